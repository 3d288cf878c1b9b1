"""The benchmark cases. Each does its set-up and returns the work to time, which returns its answer."""

import tempfile
from functools import partial
from pathlib import Path

import baselines
import dask
import numpy as np
from datasets import N_SIGNALS, falling, labelled, opened, planted
from threadpoolctl import threadpool_limits

import xcca

N_MODES = 5
SHARED = Path(__file__).resolve().parents[3] / "shared"
PAPER_GRID = {"x": np.linspace(0.0001, 0.2, 51), "y": np.linspace(0, 0.2, 51)}
SAMPLED_CELLS = [(i, 7 * i % 51) for i in range(0, 51, 2)]
DAILY = (6000, (30_000, 15_000))
SMALL_GRID = np.geomspace(1e-3, 1, 5)


def fit(store, folder, **options):
    return lambda: xcca.cca(*opened(folder, store), dim="time", n_modes=N_MODES, **options).correlation


def configured(settings, case, folder):
    dask.config.set({f"xcca.{name}": value for name, value in settings.items()})
    return case(folder)


def daily(folder):
    x, y = falling(*DAILY)
    return lambda: xcca.cca(x, y, n_pcs=20, n_modes=N_MODES).all_correlations


def daily_scikit_learn(folder):
    x, y = falling(*DAILY)
    return lambda: baselines.pca_cca(x, y, 20)


def bare_tall(folder):
    return lambda: baselines.bare_tall(*(data.data for data in opened(folder, "tall")), N_MODES)


def bare_wide(folder):
    return lambda: baselines.bare_wide(*(data.data for data in opened(folder, "wide")), N_SIGNALS, N_MODES)


def tall_search(folder):
    grid = np.geomspace(1e-4, 10, 20)
    return lambda: xcca.cca_cv(*opened(folder, "tall"), ridge=grid, cv=10, n_modes=N_MODES).best_cv_score


def tall_save(folder):
    result = xcca.cca(*opened(folder, "tall"), n_modes=N_MODES)

    def work():
        with tempfile.TemporaryDirectory() as scratch:
            xcca.save(result, Path(scratch, "result.zarr"))
        return result.correlation

    return work


def xeofs_fit(store, folder, **options):
    from xeofs.cross import CCA

    def work():
        model = CCA(n_modes=N_MODES, random_state=0, **options)
        # xeofs needs labels on every dimension.
        sets = [
            data.assign_coords({dim: data[dim].values for dim in data.dims}) for data in opened(folder, store)
        ]
        model.fit(*(data.load() for data in sets), "time")
        # xeofs gives n / (n - 1) times the Pearson correlation.
        return model.cross_correlation_coefficients() * (1 - 1 / sets[0].sizes["time"])

    return work


def cca_zoo_fit(store, folder, shrinkage=0.0):
    from cca_zoo.linear import RidgeCCA

    def work():
        views = [data.values for data in opened(folder, store)]
        u, v = RidgeCCA(N_MODES, shrinkage=shrinkage).fit(views).transform(views)
        return np.corrcoef(u.T, v.T).diagonal(N_MODES)

    return work


def in_memory(n, p, q):
    return [planted((n, width), -1, seed).compute().astype(float) for seed, width in enumerate((p, q), 1)]


def small_search(folder):
    x, y = in_memory(50_000, 64, 32)
    return lambda: xcca.cca_cv(x, y, ridge=SMALL_GRID, cv=5, n_modes=1).best_cv_score


def cca_zoo_search(folder):
    from cca_zoo.linear import RidgeCCA
    from cca_zoo.model_selection import GridSearchCV

    views, shrinkages = in_memory(50_000, 64, 32), list(SMALL_GRID / (1 + SMALL_GRID))
    grid = {"shrinkage__0": shrinkages, "shrinkage__1": shrinkages}
    return lambda: GridSearchCV(RidgeCCA(1), grid, cv=5).fit(views).best_score_


def nutrimouse():
    return [xcca.read_table(SHARED / "data" / "nutrimouse" / f"{name}.csv") for name in ("gene", "lipid")]


def nutrimouse_search(folder):
    genes, lipids = nutrimouse()
    return lambda: xcca.cca_cv(genes, lipids, ridge=PAPER_GRID, cv="loo").cv_score.values[
        *np.transpose(SAMPLED_CELLS)
    ]


def nutrimouse_literal(folder):
    x, y = (data.values for data in nutrimouse())
    threadpool_limits(1)  # On matrices this small, more threads only slow the loop down.
    return lambda: [
        baselines.literal_leave_one_out(x, y, PAPER_GRID["x"][i], PAPER_GRID["y"][j])
        for i, j in SAMPLED_CELLS
    ]


def nutrimouse_sparse(folder):
    genes, lipids = nutrimouse()
    net = xcca.solvers.ElasticNet
    solver = {"x": net(max_nonzero=11, nonnegative=True), "y": net(max_nonzero=8)}
    return lambda: xcca.sparse_cca(genes, lipids, solver=solver, n_modes=3, n_restarts=10).correlation


def seeded(folder):
    return lambda: xcca.seeded_cca(*opened(folder, "seeded")).correlation


def permutations(folder):
    x, y = in_memory(1000, 100, 50)
    return lambda: xcca.permutation_test(x, y, n_permutations=999, n_modes=1).null_correlation.mean()


def permutations_literal(folder):
    (x, y), rng = in_memory(1000, 100, 50), np.random.default_rng(0)
    threadpool_limits(1)
    return lambda: np.mean([baselines.literal_cca(x[rng.permutation(1000)], y)[0][0] for _ in range(999)])


def generated(specs, folder, n_signals=N_SIGNALS, memory_limit=None, **options):
    x, y = labelled(*(planted(*spec, seed, n_signals) for seed, spec in enumerate(specs, 1)))

    def work():
        with dask.config.set({"xcca.memory-limit": memory_limit}):
            result = xcca.cca(x, y, n_modes=N_MODES, **options)
        assert memory_limit is None or result.attrs["route"] == "large"
        return result.correlation

    return work


def tall_specs(n, rows):
    return [((n, width), (rows, width)) for width in (256, 128)]


def tiny_chunks(folder, read_only):
    x, y = opened(folder, "tiny")
    if read_only:
        return lambda: dask.compute(x.data.sum(), y.data.sum())
    return lambda: xcca.cca(x, y, n_modes=N_MODES).correlation


def on_cluster(case, folder, trims=True):
    from distributed import Client

    if not trims:
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    work = case(folder)
    return lambda: client and work()


CASES = {
    "tall bare": bare_tall,
    "tall": partial(fit, "tall"),
    "tall gaps": partial(fit, "gaps"),
    "tall single": partial(configured, {"precision": "single"}, partial(fit, "tall")),
    "tall search": tall_search,
    "tall save": tall_save,
    "tall cluster": partial(on_cluster, partial(fit, "tall")),
    "tall cluster untrimmed": partial(on_cluster, partial(fit, "tall"), trims=False),
    "tall cca-zoo": partial(cca_zoo_fit, "tall"),
    "tall xeofs": partial(xeofs_fit, "tall", use_pca=False),
    "tall 10x": partial(fit, "tall_10x"),
    "wide bare": bare_wide,
    "wide": partial(fit, "wide", n_pcs=N_SIGNALS),
    "wide single": partial(configured, {"precision": "single"}, partial(fit, "wide", n_pcs=N_SIGNALS)),
    "wide grid": partial(fit, "grid", n_pcs=N_SIGNALS),
    "wide cca-zoo": partial(cca_zoo_fit, "wide", shrinkage=0.5),
    "wide xeofs": partial(xeofs_fit, "wide", n_pca_modes=N_SIGNALS),
    "wide 10x": partial(fit, "wide_10x", n_pcs=N_SIGNALS),
    "daily": daily,
    "daily exact": partial(configured, {"route": "wide"}, daily),
    "daily scikit-learn": daily_scikit_learn,
    "search cca-zoo": cca_zoo_search,
    "search": small_search,
    "nutrimouse literal": nutrimouse_literal,
    "nutrimouse": nutrimouse_search,
    "sparse": nutrimouse_sparse,
    "seeded ridge": partial(fit, "seeded", ridge=1.0),
    "seeded": seeded,
    "permutations literal": permutations_literal,
    "permutations": permutations,
    "chunks read": partial(tiny_chunks, read_only=True),
    "chunks": partial(tiny_chunks, read_only=False),
    "chunks cluster read": partial(on_cluster, partial(tiny_chunks, read_only=True)),
    "chunks cluster": partial(on_cluster, partial(tiny_chunks, read_only=False)),
    "large": partial(
        generated,
        [((50_000, width), (5000, 5000)) for width in (50_000, 5000)],
        n_signals=100,
        n_pcs=50,
        memory_limit="8GB",
    ),
    "beyond memory": partial(generated, tall_specs(30_000_000, 25_000)),
}

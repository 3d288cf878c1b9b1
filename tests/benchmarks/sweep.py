"""Time xcca beside its peers on shapes from 100 to 100,000 samples and features, and draw the ratios.

    python tests/benchmarks/sweep.py                # both jobs, then docs/images/performance-sweep.png
    python tests/benchmarks/sweep.py ridge          # one job; the other keeps its stored figures

Each fit runs in a forked process, so this needs Linux. A peer is stopped once it has clearly lost.
"""

import argparse
import itertools
import json
import multiprocessing
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import baselines
import numpy as np
import sklearn.decomposition  # noqa: F401  (so that no peer is timed while it is imported)
import xarray as xr
from cca_zoo.linear import RidgeCCA
from datasets import falling
from xeofs.cross import CCA

import xcca

SIZES = (100, 1000, 10_000, 100_000)
MOST_VALUES = 10**8
N_PCS, N_MODES, RIDGE = 20, 5, 1.0
MOST_SECONDS = 60
# A peer is stopped at this multiple of xcca's time.
PATIENCE = 1.5
EQUAL_ACCURACY = 1e-7
PICTURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "performance-sweep.png"


def with_xcca(x, y, **options):
    return xcca.cca(x, y, n_modes=N_MODES, **options).score_correlation.values


def with_scikit_learn(x, y, solver):
    return baselines.pca_cca(x, y, N_PCS, solver)[:N_MODES]


def with_xeofs(x, y):
    sets = [
        xr.DataArray(table, {"sample": np.arange(len(table)), name: np.arange(table.shape[1])})
        for name, table in (("x", x), ("y", y))
    ]
    model = CCA(n_modes=N_MODES, n_pca_modes=N_PCS, random_state=0, sample_name="row").fit(*sets, "sample")
    return model.cross_correlation_coefficients().values * (1 - 1 / len(x))


def with_cca_zoo(x, y):
    u, v = RidgeCCA(N_MODES, shrinkage=RIDGE / (1 + RIDGE)).fit([x, y]).transform([x, y])
    return np.corrcoef(u.T, v.T).diagonal(N_MODES)


def contenders(job, n, width):
    """xcca's fit, and those of the peers by name."""
    if job == "ridge":
        return partial(with_xcca, ridge=RIDGE), {"cca-zoo": with_cca_zoo}
    solver = "covariance_eigh" if width <= min(n, 1000) else "randomized"
    peers = {"scikit-learn": partial(with_scikit_learn, solver=solver), "xeofs": with_xeofs}
    return partial(with_xcca, n_pcs=N_PCS), peers


def timed(fit, tables, most_seconds):
    """The time of the fastest run, and the answer; None if the first run passes `most_seconds`."""

    def work():
        warnings.simplefilter("ignore")
        # A first run pays for fresh memory, so any under 3 s is repeated.
        times = []
        while len(times) < 5 and sum(times) < (3 if len(times) < 2 else 1):
            start = time.perf_counter()
            answer = fit(*tables)
            times.append(time.perf_counter() - start)
            sender.send((min(times), np.asarray(answer, float)))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    if not receiver.poll(most_seconds):
        if not process.is_alive():
            raise RuntimeError("A fit failed; see above.")
        process.kill()
    process.join()
    outcome = None
    while receiver.poll():
        outcome = receiver.recv()
    return outcome


def measure(job, n, width):
    tables = falling(n, (width - width // 3, width // 3))
    own, peers = contenders(job, n, width)
    cell = {"n": n, "width": width}
    if (outcome := timed(own, tables, MOST_SECONDS)) is None:
        return cell
    cell["seconds"], answer = outcome
    patience = max(1.5, PATIENCE * cell["seconds"])
    for name, fit in peers.items():
        if (outcome := timed(fit, tables, patience)) and outcome[0] < cell.get("peer_seconds", np.inf):
            cell |= {"peer": name, "peer_seconds": outcome[0], "error": abs(outcome[1] - answer).max()}
    return cell | {"ratio": cell["seconds"] / cell.get("peer_seconds", patience)}


def caption(cell):
    if "seconds" not in cell:
        return f"over {MOST_SECONDS} s"
    if "peer" not in cell:
        return f"{cell['seconds']:.2g} s\n< {cell['ratio']:.2g} x\npeers stopped"
    error = "" if cell["error"] <= EQUAL_ACCURACY else f"\noff by {cell['error']:.0e}"
    return f"{cell['seconds']:.2g} s\n{cell['ratio']:.2g} x\n{cell['peer']}{error}"


def draw(cells_by_job):
    import matplotlib.pyplot as plt
    from matplotlib.colors import LogNorm

    figure, panels = plt.subplots(1, 2, figsize=(11, 5), layout="constrained", sharey=True)
    for panel, (job, title) in zip(
        panels, [("n_pcs", f"n_pcs={N_PCS}"), ("ridge", f"ridge={RIDGE:g}")], strict=True
    ):
        ratios = np.full((len(SIZES), len(SIZES)), np.nan)
        for cell in cells_by_job.get(job, []):
            row, column = SIZES.index(cell["n"]), SIZES.index(cell["width"])
            ratios[row, column] = cell.get("ratio", np.nan)
            panel.text(column, row, caption(cell), ha="center", va="center", fontsize=9)
        image = panel.imshow(ratios, "RdBu_r", LogNorm(1 / 8, 8), aspect="auto", origin="lower", alpha=0.6)
        labels = [f"{size:,}" for size in SIZES]
        panel.set_xticks(range(len(SIZES)), labels)
        panel.set_yticks(range(len(SIZES)), labels)
        panel.set(title=title, xlabel="features of both sets")
    panels[0].set_ylabel("samples")
    bar = figure.colorbar(image, ax=panels, label="xcca's time over the fastest peer's")
    bar.set_ticks([1 / 8, 1 / 2, 1, 2, 8], labels=["1/8", "1/2", "1", "2", "8"])
    bar.minorticks_off()
    figure.savefig(PICTURE, dpi=90)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("jobs", nargs="*", default=["n_pcs", "ridge"])
    parser.add_argument("--figures", type=Path, default=Path(tempfile.gettempdir(), "xcca-sweep.json"))
    parser.add_argument("--most-values", type=float, default=MOST_VALUES)
    arguments = parser.parse_args()
    figures = json.loads(arguments.figures.read_text()) if arguments.figures.exists() else {}
    for job in arguments.jobs:
        figures[job] = [
            cell for cell in figures.get(job, []) if cell["n"] * cell["width"] > arguments.most_values
        ]
        for n, width in itertools.product(SIZES, SIZES):
            if n * width <= arguments.most_values:
                figures[job].append(measure(job, n, width))
                print(job, f"{n:,} x {width:,}:", caption(figures[job][-1]).replace("\n", ", "), flush=True)
                arguments.figures.write_text(json.dumps(figures))
    draw(figures)


if __name__ == "__main__":
    main()

"""The search for counts of weights, against a literal loop of fits."""

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, assert_close, assert_same_fit, field, related, route, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st

import xcca
from xcca.solvers import ElasticNet, Ridge, Threshold

pytestmark = pytest.mark.filterwarnings("ignore:The best max_nonzero:xcca.XccaWarning")
EXACT = {"tol": 1e-13, "max_iter": 500}
SETS = dict(zip(("rna", "protein", "lipid"), related(45, (9, 7, 5)), strict=True))


def literal_correlations(sets, solver, confounds=None, **options):
    """The pooled held-out correlations (set, set) of three contiguous folds."""
    scores, n = [], len(next(iter(sets.values())))
    for tested in np.split(np.arange(n), 3):
        taught = np.delete(np.arange(n), tested)
        old, new = ({name: table[rows] for name, table in sets.items()} for rows in (taught, tested))
        known = [None if confounds is None else confounds[rows] for rows in (taught, tested)]
        fit = xcca.multiset_cca(old, solver=solver, n_modes=1, confounds=known[0], **EXACT, **options)
        found = xcca.transform(fit, confounds=known[1], **new)
        scores.append([found[f"{name}_scores"].values[:, 0] for name in sets])
    products = np.hstack(scores) @ np.hstack(scores).T
    return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize(
    "make", [Threshold, lambda k: Threshold(k, True), lambda k: ElasticNet(max_nonzero=k, l1_ratio=0.3)]
)
def test_every_cell_is_that_of_refitting(make, name):
    x, y = related(45, (9, 6))
    options = {"confounds": np.random.default_rng(1).normal(size=(45, 2)), "missing": "mean"}
    x, grids = with_gaps(x, 0.03), {"x": [2, 5], "y": [3, 6]}
    with route(name):
        result = xcca.sparse_cca_cv(x, y, max_nonzero=grids, solver=make(1), cv=3, **EXACT, **options)
    expected = [
        [
            literal_correlations({"x": x, "y": y}, {"x": make(i), "y": make(j)}, **options)[0, 1]
            for j in grids["y"]
        ]
        for i in grids["x"]
    ]
    assert_close(result.cv_score.transpose("x_max_nonzero_grid", "y_max_nonzero_grid"), expected, 1e-6)
    best = {key: result[f"{key}_max_nonzero"].item() for key in "xy"}
    assert result.best_cv_score == result.cv_score.max() == result.cv_score.loc[best["x"], best["y"]]
    solver = {key: make(count) for key, count in best.items()}
    fit = xcca.sparse_cca(x, y, solver=solver, n_modes=1, **EXACT, **options)
    assert_same_fit(result[list(fit)].drop_vars("n_iter"), fit.drop_vars("n_iter"), 1e-6)


def test_three_sets_share_a_count_and_weight_their_pairs():
    connections = {("rna", "protein"): 1, ("lipid", "rna"): 3}
    result = xcca.sparse_cca_cv(SETS, max_nonzero=[4, 2, 2], connections=connections, cv=3, **EXACT)
    assert result.cv_score.max_nonzero_grid.values.tolist() == [2, 4]
    tables = [literal_correlations(SETS, Threshold(k), connections=connections) for k in (2, 4)]
    assert_close(result.cv_score, [(table[0, 1] + 3 * table[0, 2]) / 4 for table in tables], 1e-6)
    assert result.rna_max_nonzero == result.lipid_max_nonzero == result.cv_score.idxmax()
    assert result.correlation.dims == ("set", "other_set", "mode")


def test_named_sets_have_their_own_grids_through_a_store(tmp_path):
    grids, solver = {"rna": np.array([2, 9]), "lipid": 3}, {"protein": Ridge(1)}
    result = xcca.sparse_cca_cv(SETS, max_nonzero=grids, solver=solver, cv=3, n_modes=2, **EXACT)
    xcca.save(result, tmp_path / "fit.zarr")
    xr.testing.assert_identical(loaded := xcca.load(tmp_path / "fit.zarr"), result)
    assert loaded.cv_score.dims == ("rna_max_nonzero_grid", "lipid_max_nonzero_grid")
    expected = literal_correlations(SETS, solver | {"rna": Threshold(2), "lipid": Threshold(3)})
    score = loaded.cv_score.sel(rna_max_nonzero_grid=2, lipid_max_nonzero_grid=3)
    assert_close(score, expected[np.triu_indices(3, 1)].mean(), 1e-6)
    assert_close(xcca.transform(loaded, rna=SETS["rna"]).rna_scores, result.rna_scores)
    assert xcca.select(loaded, "rna").max_nonzero == result.rna_max_nonzero


def test_the_default_grids_end_at_all_features_and_a_dataset_is_one_set():
    x = xr.Dataset({"sst": field(30, 3, 4), "wind": field(30, 3, 4, seed=1)})
    result = xcca.sparse_cca_cv(x, field(30, 2, 2, seed=2), dim="time", standardize=True)
    assert result.x_max_nonzero_grid.values.tolist() == [1, 2, 5, 10, 20, 24]
    assert result.y_max_nonzero_grid.values.tolist() == [1, 2, 4]
    assert (result.attrs["n_folds"], result.sizes["mode"]) == (10, 1)
    assert xcca.sparse_cca_cv(SETS).max_nonzero_grid.values.tolist() == [1, 2, 5, 9]


@settings(derandomize=True, max_examples=6, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([8, 60]))
def test_chunks_order_offsets_and_units_change_nothing(seed, width):
    rng = np.random.default_rng(seed)
    (x, y), folds, order = related(40, (width, 5), seed), np.arange(40) % 4, rng.permutation(40)
    changed = uneven((x[order] + 100) * 10.0 ** rng.uniform(-2, 2, width), seed)
    with dask.config.set(scheduler="threads"):
        result = xcca.sparse_cca_cv(changed, y[order], cv=folds[order])
    assert_close(result.cv_score, xcca.sparse_cca_cv(x, y, cv=folds).cv_score, 1e-7)


def test_a_planted_mode_is_found_without_its_count_and_noise_scores_low():
    rng = np.random.default_rng(0)
    z, x, y = (rng.normal(size=(1100, width)) for width in (1, 1000, 300))
    assert xcca.sparse_cca_cv(x[:100], y[:100], cv=5, max_nonzero=[5, 50]).best_cv_score < 0.3
    x[:, :20] += 0.6 * z
    y[:, :20] += 0.6 * z
    new = xcca.transform(xcca.sparse_cca_cv(x[:100], y[:100], cv=5), x=x[100:], y=y[100:])
    assert xr.corr(new.x_scores, new.y_scores) > 0.83


def test_the_upper_edge_is_named():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(100, 1)) + rng.normal(size=(2, 100, 20))
    with pytest.warns(xcca.XccaWarning, match=r"max_nonzero of x \(3\) lies on the upper edge"):
        xcca.sparse_cca_cv(x, y, max_nonzero={"x": [1, 3], "y": 5})


def test_a_set_that_is_constant_in_a_fold_cannot_be_scored():
    with pytest.raises(xcca.InputError, match="No count of weights can be scored"):
        xcca.sparse_cca_cv(related(30)[0], np.arange(30) < 5, cv=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_nonzero": []}, "cannot be searched"),
        ({"max_nonzero": [0, 2]}, "max_nonzero=0"),
        ({"max_nonzero": [[1, 2], [3]]}, r"max_nonzero=\[1, 2\]"),
        ({"max_nonzero": "all"}, "max_nonzero='all'"),
        ({"max_nonzero": {"z": 2}}, "max_nonzero names 'z'"),
        ({"max_nonzero": {"x": range(1, 999), "y": range(1, 999)}}, "combinations"),
        ({"max_nonzero": {"y": 2}, "solver": {"y": Ridge(1)}}, "has no count of weights"),
        ({"solver": ElasticNet(0.1)}, "No solver has a count"),
        ({"solver": [Threshold(), Threshold()]}, "one solver for each set"),
        ({"cv": 1}, "cv=1"),
    ],
)
def test_bad_options_are_refused_unread(options, message):
    reads = Reads()
    with pytest.raises(xcca.InputError, match=message):
        xcca.sparse_cca_cv(*(reads(table, 10) for table in related(30)), **options)
    assert not reads.seen

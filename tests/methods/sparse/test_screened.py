"""Wide sets that are not held: as components under a linear solver, or screened for a sparse one."""

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, assert_close, assert_same_fit, related, with_gaps
from sklearn import linear_model

import xcca
from xcca.solvers import ElasticNet, LeastSquares, Ridge, Threshold

SMALL = {"xcca.memory-limit": "2MB"}
EXACT = {"n_modes": 2, "tol": 1e-13}


def planted(n=50, widths=(3000, 6), seed=0):
    """Two signals in a few features of each set, at both of its ends, in unlike units."""
    rng = np.random.default_rng(seed)
    signals, tables = rng.normal(size=(n, 2)), [rng.normal(size=(n, width)) for width in widths]
    for table in tables:
        few, some = max(2, table.shape[1] // 50), max(2, table.shape[1] // 80)
        table[:, :few] += 2 * signals[:, :1]
        table[:, -some:] += 1.5 * signals[:, 1:]
    return [10 + table * rng.uniform(0.5, 2, table.shape[1]) for table in tables]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    "solver",
    [
        Threshold(8),
        Threshold(8, True),
        ElasticNet(max_nonzero=4),
        ElasticNet(0.4),
        [Threshold(9), Threshold(3)],
    ],
    ids=str,
)
def test_a_screened_set_gives_the_fit_of_a_held_one(solver, standardize):
    (x, y), reads = planted(), Reads()
    options = {**EXACT, "solver": {"x": solver, "y": Ridge(0.5)}, "standardize": standardize}
    with dask.config.set(SMALL):
        result = xcca.sparse_cca(reads(x, (50, 700)), y, **options)
    expected = xcca.sparse_cca(x, y, **options)
    assert_same_fit(result.drop_vars("n_iter"), expected.drop_vars("n_iter"), 1e-5)
    assert ((result.x_weights == 0) == (expected.x_weights == 0)).all()
    assert 6 <= max(reads.seen) <= 10


def test_screening_with_three_sets_gaps_confounds_weights_and_a_cluster(client):
    rna, protein, lipid = planted(widths=(3000, 2500, 6))
    rna[:, 5:9], rna[:, 20], rna[:, 21], protein[7] = with_gaps(rna[:, 5:9]), np.nan, 3, np.nan
    weights = xr.DataArray(np.arange(2500) % 3, dims="protein_feature")
    sets = {"rna": xr.DataArray(rna, dims=("sample", "gene")), "protein": protein, "lipid": lipid}
    options = {
        **EXACT,
        "solver": {"rna": Threshold(10), "protein": Threshold(6)},
        "confounds": np.random.default_rng(1).normal(size=(50, 2)),
        "missing": "mean",
        "feature_weights": {"protein": weights},
    }
    expected = xcca.multiset_cca(sets, **options).drop_vars("n_iter")
    with dask.config.set({"xcca.memory-limit": "3MB"}):
        result = xcca.multiset_cca(sets | {"rna": sets["rna"].chunk(sample=20, gene=1000)}, **options)
    assert_same_fit(result.drop_vars("n_iter"), expected, 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_screening_noise_ends_at_an_optimum_over_all_features(seed):
    x, y = (np.random.default_rng([seed, width]).normal(size=(40, width)) for width in (4000, 30))
    with dask.config.set(SMALL):
        result = xcca.sparse_cca(x, y, solver=Threshold(10), n_modes=1, tol=1e-13)
    pulls = np.abs(np.corrcoef(x.T, result.y_scores.values.T)[-1, :-1])
    assert np.flatnonzero(result.x_weights).tolist() == sorted(np.argsort(-pulls)[:10])


@pytest.mark.parametrize(
    "options", [{"n_restarts": 2}, {"center": False}, {"solver": {"x": linear_model.Lasso(0.1)}}], ids=str
)
def test_what_cannot_be_screened_is_refused_unread(options):
    (x, y), reads = planted(), Reads()
    with dask.config.set(SMALL), pytest.raises(xcca.InputError, match="would take about"):
        xcca.sparse_cca(reads(x, (50, 700)), y, **{"solver": Threshold(3), "n_modes": 1} | options)
    assert not reads.seen


@pytest.mark.parametrize("other", [Threshold(3), Threshold(3, nonnegative=True), LeastSquares()], ids=str)
def test_a_ridge_goes_through_the_gram_matrix(other):
    (x, y), reads = planted(), Reads()
    options = {**EXACT, "solver": {"x": Ridge(50), "y": other}, "standardize": True}
    with dask.config.set(SMALL):
        result = xcca.sparse_cca(reads(x, (50, 700)), y, **options)
    assert reads.seen == {2}
    held = xcca.sparse_cca(x, y, center={"x": x.mean(axis=0)}, **options)
    assert_same_fit(result.drop_vars("n_iter"), held[list(result)].drop_vars("n_iter"), 1e-6)


@pytest.mark.parametrize("widths", [(12, 9, 7), (90, 70, 7)])
def test_n_pcs_is_a_fit_to_the_leading_components(widths):
    sets = dict(zip("abc", related(40, widths), strict=True))
    centred = {name: table - table.mean(axis=0) for name, table in sets.items()}
    reduced = {name: centred[name] @ np.linalg.svd(centred[name], False)[2][:4].T for name in "ab"}
    options = {"solver": {"b": Ridge(1), "c": Threshold(3)}, "n_modes": 3, "tol": 1e-13}
    result = xcca.multiset_cca(sets, n_pcs={"a": 4, "b": 4}, **options)
    expected = xcca.multiset_cca(sets | reduced, **options)
    assert_close(result.correlation, expected.correlation, 1e-6)
    assert_close(np.abs(result.b_scores), np.abs(expected.b_scores), 1e-5)
    assert (result.a_n_pcs, result.b_n_pcs, "c_n_pcs" in result) == (4, 4, False)
    assert_close(xcca.transform(result, a=sets["a"]).a_scores, result.a_scores)


@pytest.mark.parametrize("n_pcs", [3, 0.7])
def test_n_pcs_of_two_sets_is_that_of_cca(n_pcs):
    x, y = related(40, (90, 8))
    result, expected = xcca.multiset_cca({"x": x, "y": y}, n_pcs=n_pcs), xcca.cca(x, y, n_pcs=n_pcs)
    assert_close(result.x_weights, expected.x_weights)
    assert result.x_n_pcs == expected.x_n_pcs


def test_n_pcs_is_refused_beside_a_sparse_solver_or_more_modes():
    sets = dict(zip("ab", related(30), strict=True))
    with pytest.raises(xcca.InputError, match="n_pcs cannot go with the solver of b"):
        xcca.multiset_cca(sets, solver={"b": Threshold(2)}, n_pcs=2)
    with pytest.raises(xcca.InputError, match="n_modes=3 is too many"):
        xcca.multiset_cca(sets, n_pcs=2, n_modes=3)

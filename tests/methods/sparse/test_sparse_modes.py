"""Which mode a sparse fit ends at: thresholds, connections, starts, cycles, and too few samples."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, related, uneven

import xcca
from xcca.methods.sparse.few_samples import decisive_samples
from xcca.solvers import ElasticNet, Threshold

SETS = dict(zip("abc", related(60, (8, 6, 5)), strict=True))
CHAIN = np.array([[0, 1, 0], [1, 0, 2.0], [0, 2, 0]])


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("width", [12, 200])
def test_threshold_weights_are_shrunk_covariances_in_every_mode(width, nonnegative):
    x, y = related(40, (width, 5))
    solver = {"x": Threshold(4, nonnegative), "y": Threshold()}
    result = xcca.sparse_cca(x, y, solver=solver, n_modes=2, tol=1e-14)
    tables, std = [x - x.mean(axis=0), y - y.mean(axis=0)], x.std(axis=0)
    for mode in (1, 2):
        a, b = (result[f"{name}_weights"].sel(mode=mode).values for name in "xy")
        covariances = tables[0].T @ tables[1] @ b / std
        sizes = covariances.clip(0) if nonnegative else np.abs(covariances)
        expected = np.sign(covariances) * (sizes - np.sort(sizes)[-5]).clip(0) / std
        assert_close(a / np.linalg.norm(a), expected / np.linalg.norm(expected), 1e-6)
        assert np.array_equal(a != 0, expected != 0)
        first = result.sel(mode=[1])
        tables = [xcca.deflate(first, x=x).values, xcca.deflate(first, y=y).values]


def test_a_threshold_without_a_count_is_mca_of_standardized_sets():
    x, y = related(40, (70, 5))
    result, expected = xcca.sparse_cca(x, y, solver=Threshold(), n_modes=1), xcca.mca(x, y, standardize=True)
    assert_close(result.x_loadings[:, 0], expected.x_loadings[:, 0])


def test_copies_of_a_feature_do_not_cancel_out():
    x, y = related(40)
    result = xcca.sparse_cca(np.outer(x[:, 0], [1, -2, 3]), y, solver=Threshold(2), n_modes=1)
    assert np.flatnonzero(result.x_weights).tolist() == [0, 1]
    with pytest.raises(xcca.InputError, match="max_nonzero=0"):
        Threshold(0)


def test_connections_weight_the_targets():
    result = xcca.multiset_cca(SETS, connections=CHAIN, n_modes=1, tol=1e-14)
    scores = np.array([result[f"{name}_scores"].values[:, 0] for name in SETS])
    for table, target, found in zip(SETS.values(), CHAIN @ scores, scores, strict=True):
        centred = table - table.mean(axis=0)
        fitted = centred @ np.linalg.lstsq(centred, target)[0]
        assert_close(found, fitted / fitted.std(ddof=1), 1e-6)
    assert json.loads(result.attrs["parameters"])["connections"] == CHAIN.tolist()


def test_every_form_of_connections_gives_one_fit():
    table = pd.DataFrame(CHAIN + np.eye(3), list("abc"), list("abc")).loc[list("cab"), list("bca")]
    forms = [CHAIN.tolist(), table, xr.DataArray(table), {("b", "a"): 1, ("b", "c"): 2}]
    first, *others = (xcca.multiset_cca(SETS, connections=form, n_modes=2) for form in forms)
    for other in others:
        xr.testing.assert_identical(other, first)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        (np.triu(CHAIN), "both sides"),
        (-CHAIN, "0 or more"),
        ({("a", "b"): 1, ("b", "a"): 2, ("b", "c"): 1}, "one finite weight"),
        ({("a", "b"): 1}, "does not link 'c'"),
        ({("a", "z"): 1}, "has the key"),
        ({"ab": 1}, "has the key"),
        (np.ones(9), "a row and a column"),
        (pd.DataFrame(CHAIN, list("xyz"), list("xyz")), "a row and a column"),
    ],
)
def test_bad_connections(connections, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.multiset_cca(SETS, connections=connections)


def test_the_default_start_finds_a_planted_mode_for_every_seed():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        z, x, y = (rng.normal(size=(2100, width)) for width in (1, 1000, 300))
        x[:, :20] += 0.6 * z
        y[:, :20] += 0.6 * z
        fit = xcca.sparse_cca(x[:100], y[:100], solver=ElasticNet(max_nonzero=20), n_modes=1)
        found.append(np.corrcoef(x[100:] @ fit.x_weights.values, y[100:] @ fit.y_weights.values, False)[0, 1])
    assert np.mean(found) >= 0.75
    assert min(found) > 0.6


def test_a_choice_of_features_that_cycles_is_ended(monkeypatch):
    def converged(seed):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(40, 3))
        x, y = (0.4 * z @ rng.normal(size=(3, width)) + rng.normal(size=(40, width)) for width in (120, 20))
        fit = xcca.sparse_cca(x, y, solver=ElasticNet(max_nonzero=8, l1_ratio=1), n_modes=4, max_iter=150)
        assert max(fit.x_cardinality.max(), fit.y_cardinality.max()) <= 8
        return fit.converged.all()

    assert converged(3)
    monkeypatch.setattr("xcca.methods.sparse.alternating._PATIENCE", 150)
    with pytest.warns(xcca.XccaWarning, match="did not converge"):
        assert not converged(3)


@pytest.mark.parametrize("width", [6, 100])
@pytest.mark.parametrize("solver", [Threshold(2), ElasticNet(max_nonzero=2)], ids=str)
def test_a_mode_of_two_samples_names_them(solver, width):
    x, y = np.random.default_rng(0).normal(size=(2, 60, width))
    x[:, 0] = y[:, 3] = np.isin(np.arange(60), [7, 30])
    x[2] = np.nan
    x, y = (
        xr.DataArray(t, {"id": [f"s{i}" for i in range(60)]}, ("id", f"f{k}")) for k, t in enumerate([x, y])
    )
    if width > 60:
        x = x.copy(data=uneven(x.values))
    with pytest.warns(xcca.XccaWarning, match=r"Mode 1 rests on 2 of the 59 samples \('s7', 's30'\)"):
        xcca.sparse_cca(x, y, solver=solver, n_modes=1, n_restarts=30)


@pytest.mark.parametrize("n", [12, 24, 60, 500])
def test_ordinary_scores_rest_on_all_samples(n):
    rng = np.random.default_rng(n)
    pairs = (rng.normal(size=n) * rng.uniform(0, 4) + rng.normal(size=(2, n)) for _ in range(500))
    assert sum(len(decisive_samples(*pair)) > 0 for pair in pairs) <= 2

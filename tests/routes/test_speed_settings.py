"""The dask config values xcca.route and xcca.precision, and the quick way with few gaps."""

import dask
import numpy as np
import pandas as pd
import pytest
from helpers import Reads, assert_close, assert_same_fit, literal_score, related, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st

import xcca

X, Y = related(60)


@pytest.mark.parametrize("name", ["tall", "wide", "large"])
@pytest.mark.parametrize("widths", [(5, 3), (80, 3)])
def test_a_named_route_is_taken(name, widths):
    x, y = related(60, widths)
    with dask.config.set({"xcca.route": name}):
        result = xcca.cca(x, y, n_pcs=2)
    assert result.attrs["route"] == name
    assert_same_fit(result, xcca.cca(x, y, n_pcs=2), 1e-7)


@pytest.mark.parametrize(
    ("config", "method", "message"),
    [
        ({"xcca.route": "fast"}, xcca.cca, "'fast'. Use 'auto', 'tall', 'wide' or 'large'"),
        ({"xcca.precision": 32}, xcca.cca, "32. Use 'double' or 'single'"),
        ({"xcca.route": "large"}, xcca.cca, "count of components"),
        ({"xcca.route": "wide"}, xcca.correlations, "all covariances"),
        ({"xcca.route": "wide", "xcca.memory-limit": "100kB"}, xcca.cca, "'auto' in place of 'wide'"),
    ],
)
def test_bad_settings_are_refused_before_any_read(config, method, message):
    counter = Reads()
    with dask.config.set(config), pytest.raises(xcca.InputError, match=message):
        method(counter(X, 20), Y)
    assert not counter.counts


def in_single(x, y, **options):
    with dask.config.set({"xcca.precision": "single"}):
        return xcca.cca(x, y, **options)


@pytest.mark.parametrize(
    ("shape", "chunks", "reads"), [((3000, 12), (500, -1), 1), ((40, 900), (-1, 200), 2)]
)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_single_precision_is_close_and_costs_no_read(shape, chunks, reads, dtype):
    (x, y), counter = related(shape[0], (shape[1], 3)), Reads()
    x[:, 1], x[:, 2] = np.nan, 3.3
    x = (x + 1e4).astype(dtype)
    found, exact = in_single(counter(x, chunks), y, ridge=0.1), xcca.cca(x, y, ridge=0.1)
    assert counter.seen == {reads}
    assert 1e-13 < abs(found.correlation - exact.correlation).max() < 1e-6
    assert found.attrs["x_rank"] == exact.attrs["x_rank"]
    assert_same_fit(found, exact, 1e-4)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (np.c_[X, X[:, 0] + 1e-3 * X[::-1, 1]], {}),
        (X + 1e3 * X[::-1, :1], {"confounds": X[::-1, :1]}),
        (X * 1e30, {}),
        (X * [1, 1, 1, 1e-22, 1e-60], {}),
        (related(60, (200,))[0] + 1e3 * Y[:, :1], {"ridge": 0.1}),
    ],
)
def test_single_precision_returns_to_double_where_it_would_lose_digits(x, options):
    assert_close(in_single(x, Y, **options).correlation, xcca.cca(x, Y, **options).correlation, 1e-12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([0.002, 0.03, 0.2]), st.sampled_from([0, 1e6]), st.integers(0, 99))
def test_few_gaps_and_many_give_the_correlations_of_each_pair(share, offset, seed):
    rng, (x, y) = np.random.default_rng(seed), related(400, (6, 3), seed)
    x[rng.random(x.shape) < share], x[:150, 4], x[:, 5] = np.nan, np.nan, np.nan
    found = xcca.correlations(uneven(x + offset, seed), y)
    expected = pd.DataFrame(np.c_[x, y]).corr().to_numpy()
    assert_close(found.xx, expected[:6, :6])
    assert_close(found.xy, expected[:6, 6:])


def test_loadings_beside_few_gaps_use_the_samples_that_hold_each_feature():
    x, y = related(400)
    x[[3, 50, 51], [0, 0, 2]] = np.nan
    result = xcca.cca(uneven(x), y, missing="pairwise")
    expected = pd.DataFrame(np.c_[x, result.x_scores]).corr().to_numpy()
    assert_close(result.x_loadings, expected[:5, 5:])


def test_folds_of_a_collinear_set_fill_gaps_from_their_own_samples():
    x, y = related(900)
    x[:, 4], y = x[:, 3], with_gaps(y)
    splits = [(np.setdiff1d(np.arange(900), test), test) for test in np.split(np.arange(900), 3)]
    result = xcca.cca_cv(uneven(x), y, ridge=[0], cv=3, missing="mean")
    assert_close(result.best_cv_score, literal_score(x[:, :4], y, splits))

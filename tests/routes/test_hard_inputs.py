"""Hard inputs give the right answer or an InputError with the remedy, in every method."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, field, related, route, uneven

import xcca

pytestmark = pytest.mark.filterwarnings("ignore:The best", "ignore:The stopping rule ended")
TIGHT = {"tol": 1e-10, "max_iter": 3000, "n_restarts": 1}


def first_pair(result):
    return result.assign(correlation=result.correlation[0, 1])


# With these options, each method is classical CCA.
CLASSICAL = {
    "cca": lambda x, y, **options: xcca.cca(x, y, **options),
    "cca_cv": lambda x, y, **options: xcca.cca_cv(x, y, ridge=[0], cv=3, **options),
    "ols": lambda x, y, **options: xcca.ols(x, y, **options),
    "sparse_cca": lambda x, y, **options: xcca.sparse_cca(
        x, y, solver=xcca.solvers.LeastSquares(), **TIGHT, **options
    ),
    "multiset_cca": lambda x, y, **options: first_pair(
        xcca.multiset_cca({"x": x, "y": y}, **TIGHT, **options)
    ),
    "permutation_test": lambda x, y, **options: xcca.permutation_test(x, y, n_permutations=3, **options),
    "bootstrap": lambda x, y, **options: xcca.bootstrap(x, y, n_resamples=50, **options),
}
METHODS = CLASSICAL | {
    "mca": lambda x, y, **options: xcca.mca(x, y, **options),
    "correlations": lambda x, y, **options: xcca.correlations(x, y, **options),
    "seeded_cca": lambda x, y, **options: xcca.seeded_cca(x, y, **options),
    "pls": lambda x, y, **options: xcca.pls(x, y, **options),
}
X, Y = related(40)
SST, RAIN = field(40, 2, 2), field(40, 1, 3, seed=1)


def by_qr(x, y, ranks=(None, None)):
    bases = []
    for table, rank in zip((x, y), ranks, strict=True):
        centred = (table - table.mean(axis=0))[:, :rank]
        bases.append(np.linalg.qr(centred / np.abs(centred).max(axis=0))[0])
    return np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)


def in_calendar(data, calendar):
    return data.assign_coords(time=xr.date_range("2000", periods=40, calendar=calendar, use_cftime=True))


def infinite(table):
    return np.where(np.arange(len(table))[:, None] == 5, np.inf, table)


REFUSED = {
    "no common samples": (SST, RAIN.assign_coords(time=RAIN.time + 100), r"1990.*2090.*align='position'"),
    "labels of another type": (SST, RAIN.assign_coords(time=RAIN.time.astype(str)), r"1990.*'1990'"),
    "duplicate labels": (SST, RAIN.assign_coords(time=RAIN.time // 2), "repeats the sample labels 995"),
    "two calendars": (in_calendar(SST, "noleap"), in_calendar(RAIN, "360_day"), "convert_calendar"),
    "calendar and numpy dates": (
        in_calendar(SST, "noleap"),
        RAIN.assign_coords(time=pd.date_range("2000", periods=40)),
        "convert_calendar",
    ),
    "unequal lengths": (X, Y[:-1], "40 samples and y has 39"),
    "unknown chunks": (da.from_array(X, 9)[da.from_array(X[:, 0], 9) < 99], Y, "compute_chunk_sizes"),
    "complex": (X * 1j, Y, "complex"),
    "text": (X.astype(str), Y, "not numbers"),
    "a text column": (pd.DataFrame(X).assign(diet="fish"), Y, "Column 'diet'.*set_index"),
    "dates": (X, np.arange(40).astype("datetime64[D]"), "not numbers"),
    "a path": ("x.csv", Y, "read_table"),
    "none": (None, X, "NoneType"),
    "no y": (X, None, "y is (missing|of type NoneType)"),
    "infinity": (infinite(X), Y, "x holds infinite"),
    "infinity in chunks": (X, uneven(-infinite(Y)), "y holds infinite"),
    "infinity in a wide set": (infinite(related(40, (50,))[0]), Y, "x holds infinite"),
    "no samples": (X[:0], Y[:0], "0 samples"),
    "one sample": (X[:1], Y[:1], "1 samples"),
    "two samples": (X[:2], Y[:2], "2 samples"),
    "no features": (X[:, :0], Y, "no features"),
    "all constant": (np.ones((40, 2)), Y, "Nothing in x varies"),
    "all missing": (X, Y * np.nan, "Only 0 of 40"),
    "too large": (X * 1e200, Y, "too large"),
    "too small": (X * 1e-200, Y, "too small"),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", REFUSED)
def test_refused(method, case):
    x, y, message = REFUSED[case]
    with pytest.raises(xcca.InputError, match=message):
        METHODS[method](x, y, dim="time")


SHARES = np.exp(X / 3) / np.exp(X / 3).sum(axis=1, keepdims=True)
ACCEPTED = {
    "one feature": (X[:, 0], Y[:, 0], by_qr(X[:, :1], Y[:, :1])),
    "a set against itself": (X, X, np.ones(5)),
    "duplicated columns": (np.c_[X, X[:, :2]], Y, by_qr(X, Y)),
    "rows that sum to 1": (SHARES, Y, by_qr(SHARES, Y, (4, None))),
    "float32 rows that sum to 1": (SHARES.astype("float32"), Y, by_qr(SHARES, Y, (4, None))),
    "units 1e12 apart": (X * [1e6, 1e-6, 1, 1e6, 1e-6], Y * [1e-12, 1, 1], by_qr(X, Y)),
    "values near 1e150": (X * 1e150, Y * 1e150, by_qr(X, Y)),
    "values near 1e-150": (X * 1e-150, Y * 1e-150, by_qr(X, Y)),
    "both extremes": (X * [1e150, 1e-150, 1, 1, 1], Y * 1e-150, by_qr(X, Y)),
    "repeated labels in one order": (pd.DataFrame(X, [0, 1] * 20), pd.DataFrame(Y, [0, 1] * 20), by_qr(X, Y)),
    "empty chunks": (da.from_array(X, ((0, 25, 0, 15), (2, 0, 3))), Y, by_qr(X, Y)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ACCEPTED)
def test_accepted(method, case):
    x, y, expected = ACCEPTED[case]
    result = METHODS[method](x, y)
    if method in CLASSICAL:
        assert_close(result.correlation, expected, 1e-6)
    else:
        values = result.xy if method == "correlations" else result.correlation
        assert (abs(values) <= 1).all() and abs(values).max() >= min(expected) - 1e-9


@pytest.mark.parametrize("method", CLASSICAL)
@pytest.mark.parametrize("degree", [6, 8, 10])
def test_polynomial_bases_agree_with_qr(method, degree):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 1, 300)
    x, y = (
        t[:, None] ** np.arange(1, degree + 1),
        np.c_[np.sin(25 * t), np.cos(19 * t)] + rng.normal(size=(300, 2)),
    )
    assert degree < 10 or np.linalg.cond((x - x.mean(axis=0)) / x.std(axis=0)) > 5e6
    assert_close(CLASSICAL[method](uneven(x), y).correlation, by_qr(x, y), 1e-6)


def test_only_an_ill_conditioned_set_is_read_again():
    t = np.linspace(0, 1, 200)[:, None]
    for degree, reads in [(3, 1), (10, 2)]:
        counter = Reads()
        xcca.cca(counter(t ** np.arange(1, degree + 1), (50, -1)), np.sin(30 * t))
        assert counter.seen == {reads}


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("width", [6, 60])
def test_a_ridge_sees_small_features_beside_huge_ones(name, width):
    x, y = related(30, (width, 3))
    with route(name):
        result = xcca.cca(uneven(x * np.r_[1e12, np.ones(width - 1)]), y, ridge=0.5)
    # So large a feature feels no penalty.
    xx, xy = np.cov(x.T) + np.diag(np.r_[0, np.full(width - 1, 0.5)]), np.cov(x.T, y.T)[:width, width:]
    squares = np.linalg.eigvals(
        np.linalg.solve(np.cov(y.T) + 0.5 * np.eye(3), xy.T @ np.linalg.solve(xx, xy))
    )
    assert_close(result.correlation, np.sqrt(np.sort(squares.real)[::-1]), 1e-8)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("cca", {"ridge": -1}, "ridge=-1"),
        ("cca", {"ridge": (0, np.nan)}, "ridge=nan"),
        ("cca", {"ridge": [1, 2, 3]}, "cca_cv"),
        ("cca", {"ridge": {"z": 1}}, "names 'z'"),
        ("cca", {"ridge": "0.1"}, "finite number"),
        ("cca", {"n_modes": 4}, "3 or fewer"),
        ("cca", {"n_modes": 0}, "1 or more"),
        ("cca", {"n_modes": 3, "n_pcs": 2}, "2 or fewer"),
        ("cca", {"n_pcs": 2.5}, "n_pcs=2.5"),
        ("cca", {"n_pcs": True}, "n_pcs=True"),
        ("cca", {"compat": "r"}, "Did you mean 'R'"),
        ("cca", {"compat": "R", "n_pcs": 2}, "cannot go with n_pcs"),
        ("cca", {"missing": "pairwize"}, "Did you mean 'pairwise'"),
        ("cca", {"align": "label"}, "Did you mean 'labels'"),
        ("cca", {"standardize": "yes"}, "True or False"),
        ("cca", {"feature_weights": "coslat"}, "finds no latitude"),
        ("cca", {"feature_weights": "cos"}, "'coslat'"),
        ("cca", {"feature_weights": {"y": np.array([1, -1, 1])}}, "not negative"),
        ("cca", {"feature_weights": {"y": np.ones(4)}}, "4 values"),
        ("cca", {"confounds": "site"}, "not a coordinate"),
        ("cca", {"dim": ("a", "b")}, "dim="),
        ("mca", {"n_modes": 9}, "too many"),
        ("cca_cv", {"ridge": [0.1, -1]}, "ridge=-1"),
        ("cca_cv", {"ridge": []}, "not a grid"),
        ("cca_cv", {"ridge": ([1, 2], [3, 4])}, "one for each set"),
        ("cca_cv", {"ridge": np.linspace(0, 1, 5000)}, "25,000,000 cells"),
        ("cca_cv", {"cv": 41}, "41 folds of 40"),
        ("cca_cv", {"cv": 1}, "2 or more"),
        ("cca_cv", {"cv": 2.5}, "whole number"),
        ("cca_cv", {"cv": "LOO"}, "may also be 'auto', 'loo'"),
        ("cca_cv", {"cv": np.zeros(40)}, "1 folds"),
        ("cca_cv", {"cv": np.arange(7)}, "7 labels"),
        ("cca_cv", {"cv": np.arange(40) % 2, "shuffle": True}, "shuffle"),
        ("cca_cv", {"cv": 2, "gap": 19}, "smaller gap"),
        ("cca_cv", {"n_pcs": [1, 2, 1.0]}, "also 1.0"),
        ("cca_cv", {"cv": [(range(30), range(20, 40))]}, "also train"),
        ("cca_cv", {"cv": [(range(30), [99])]}, "positions among 40"),
        ("cca", {"feature_weights": (np.ones(5), np.ones(3))}, "does not fit"),
        ("cca_cv", {"gap": -1}, "gap=-1"),
        ("cca_cv", {"score_modes": 4}, "too many"),
        ("cca_cv", {"refine": 1000}, "refine=1000"),
    ],
)
def test_bad_options_are_refused_before_any_read(method, options, message):
    counter = Reads()
    with pytest.raises(xcca.InputError, match=message):
        getattr(xcca, method)(counter(X, 10), counter(Y, 10), **options)
    assert not counter.counts


def test_an_unclear_sample_dimension_is_refused():
    with pytest.raises(xcca.InputError, match="dim="):
        xcca.cca(SST, RAIN)


def test_more_modes_than_the_ranks_allow_warn():
    with pytest.warns(xcca.XccaWarning, match="allow only 1"):
        assert xcca.cca(X[:, [0, 0]], Y, n_modes=2).sizes["mode"] == 1


def test_a_bad_memory_limit_is_named():
    with dask.config.set({"xcca.memory-limit": "lots"}), pytest.raises(xcca.InputError, match="8GB"):
        xcca.cca(X, Y)

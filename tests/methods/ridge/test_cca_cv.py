"""The search against a literal refit of each fold, and against the paper's numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, assert_same_fit, literal_score, reference, related, route, uneven, with_gaps
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit

import xcca

pytestmark = pytest.mark.filterwarnings("ignore:The best .* upper edge")
ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])
GRID = {"x": [0, 0.1, 5], "y": [0.01, 1]}
PAPER_GRID = {"x": np.linspace(0.0001, 0.2, 51), "y": np.linspace(0, 0.2, 51)}


def literal_surface(x, y, splits, **options):
    splits = list(splits)
    return [[literal_score(x, y, splits, (a, b), **options) for b in GRID["y"]] for a in GRID["x"]]


def with_gap(splits, gap):
    return [(train[np.abs(train[:, None] - test).min(axis=1) > gap], test) for train, test in splits]


@ROUTES
@pytest.mark.parametrize("n", [31, 1700])
@pytest.mark.parametrize(
    ("cv", "splitter", "gap"),
    [
        (4, KFold(4), 0),
        (3, KFold(3), 2),
        (TimeSeriesSplit(2), TimeSeriesSplit(2), 0),
        (ShuffleSplit(2, random_state=0), ShuffleSplit(2, random_state=0), 1),
    ],
)
def test_each_kind_of_fold_matches_a_literal_refit(name, n, cv, splitter, gap):
    x, y = related(n if name == "tall" else 31 + n % 7)
    with route(name) if len(x) < 100 else pytest.MonkeyPatch.context():
        result = xcca.cca_cv(uneven(x), uneven(y, 1), ridge=GRID, cv=cv, gap=gap)
    assert_close(result.cv_score, literal_surface(x, y, with_gap(splitter.split(x), gap)))


@ROUTES
@pytest.mark.parametrize("cv", ["loo", "auto"])
def test_leave_one_out(name, cv):
    x, y = related(20)
    with route(name):
        result = xcca.cca_cv(x, y, ridge=GRID, cv=cv, score_modes=2)
    assert_close(result.cv_score, literal_surface(x, y, LeaveOneOut().split(x), modes=2))


@pytest.mark.parametrize("n", [30, 900])
def test_folds_from_labels_in_any_form(n):
    x, y = related(n)
    sites = np.random.default_rng(0).choice(["north", "south", "east"], n)
    expected = literal_surface(x, y, [(sites != site, sites == site) for site in set(sites)])
    x = xr.DataArray(x, {"id": np.arange(n), "site": ("id", sites)}, ("id", "gene"))
    for cv in ("site", x.site[::-1], sites, pd.Series(sites)):
        assert_close(xcca.cca_cv(x.chunk(id=n // 3 + 1), y, ridge=GRID, cv=cv, dim="id").cv_score, expected)


def test_folds_from_a_part_of_the_date():
    x, y = related(36)
    x = xr.DataArray(x, {"time": pd.date_range("2000", periods=36, freq="MS")}, ("time", "site"))
    assert_close(
        xcca.cca_cv(x, y, ridge=GRID, cv="time.year", dim="time").cv_score,
        literal_surface(x.values, y, KFold(3).split(y)),
    )


def test_shuffling_follows_the_seed():
    x, y = related(120)
    first, again, other = (xcca.cca_cv(x, y, ridge=GRID, shuffle=True, seed=seed) for seed in (1, 1, 2))
    assert first.attrs["n_folds"] == 10
    assert first.cv_score.equals(again.cv_score)
    assert not first.cv_score.equals(other.cv_score)


@ROUTES
def test_a_grid_of_components_has_no_penalty(name):
    x, y = related(30, (8, 5))
    with route(name):
        result = xcca.cca_cv(x, y, n_pcs={"x": [1, 3, 6], "y": [2, 4]}, cv=5)
    splits = list(KFold(5).split(x))
    expected = [[literal_score(x, y, splits, n_pcs=(a, b)) for b in (2, 4)] for a in (1, 3, 6)]
    assert result.cv_score.dims == ("x_ridge_grid", "y_ridge_grid", "x_n_pcs_grid", "y_n_pcs_grid")
    assert_close(result.cv_score[0, 0], expected)
    assert result.x_ridge == 0
    assert (
        result.cv_score.sel(x_n_pcs_grid=result.x_n_pcs, y_n_pcs_grid=result.y_n_pcs) == result.best_cv_score
    )


def test_the_result_is_the_fit_at_the_best_cell():
    x, y = related(30, (40, 6))
    result = xcca.cca_cv(x, y, ridge=[0.1, 3, 100], n_modes=2)
    assert result.best_cv_score == result.cv_score.max()
    plain = xcca.cca(x, y, ridge=(result.x_ridge, result.y_ridge), n_modes=2)
    assert_same_fit(plain, result.drop_vars(["cv_score", "best_cv_score"]))


def test_refining_adds_cells_around_the_best_one():
    x, y = related(30, (40, 6))
    coarse, fine = (xcca.cca_cv(x, y, ridge=[0.01, 10, 1e4], cv=5, refine=zooms) for zooms in (0, 2))
    assert fine.best_cv_score > coarse.best_cv_score
    assert_close(
        fine.cv_score.sel(x_ridge_grid=coarse.x_ridge_grid, y_ridge_grid=coarse.y_ridge_grid), coarse.cv_score
    )
    assert_close(
        fine.best_cv_score, literal_score(x, y, KFold(5).split(x), (fine.x_ridge.item(), fine.y_ridge.item()))
    )


def test_a_degenerate_cell_is_nan_and_the_search_goes_on():
    scores = xcca.cca_cv(*related(15, (30, 3)), ridge=[0, 1]).cv_score
    assert scores[0].isnull().all()
    assert scores[1].notnull().all()
    with pytest.raises(xcca.InputError, match="Every cell"):
        xcca.cca_cv(*related(15, (30, 3)), ridge=[0])


def test_a_best_cell_on_the_upper_edge_warns():
    with pytest.warns(xcca.XccaWarning, match="ridge of x.*upper edge"):
        xcca.cca_cv(*related(20, (15, 3)), ridge={"x": [1e-6, 1e-1], "y": 0})


@ROUTES
def test_a_feature_that_is_constant_within_one_training_fold(name):
    x, y = related(24)
    x[6:, 0] = 0.1
    with route(name):
        result = xcca.cca_cv(x, y, ridge=[1e-3, 1], cv=4)
    assert_close(result.cv_score[0, 1], literal_score(x, y, KFold(4).split(x), (1e-3, 1)))


@ROUTES
@pytest.mark.parametrize("confounded", [False, True])
def test_gaps_and_confounds_are_learnt_inside_each_fold(name, confounded):
    x, y, confounds = related(32, (6, 3, 2))
    x, y, confounds = with_gaps(x), with_gaps(y, seed=1), confounds if confounded else None
    with route(name):
        result = xcca.cca_cv(uneven(x), y, ridge=GRID, cv=4, missing="mean", confounds=confounds)
    assert_close(result.cv_score, literal_surface(x, y, KFold(4).split(x), confounds=confounds))


@given(st.integers(0, 10_000), st.sampled_from(["tall", "wide"]))
def test_chunks_order_offsets_and_units_do_not_change_the_default_search(seed, name):
    rng = np.random.default_rng(seed)
    x, y = related(16, (6, 3), seed)
    order, unit = rng.permutation(16), 10 ** rng.uniform(-8, 8)
    with route(name):
        moved = xcca.cca_cv(uneven((x[order, ::-1] + 100) * unit, seed), y[order])
    assert_close(moved.cv_score, xcca.cca_cv(x, y).cv_score, 1e-7)


def test_nutrimouse(shared, nutrimouse):
    genes, lipids = nutrimouse
    result = xcca.cca_cv(genes, lipids, ridge=PAPER_GRID, cv="loo")
    assert_close([result.x_ridge, result.y_ridge, result.best_cv_score], [0.008096, 0.004, 0.9605546], 1e-7)
    assert_close(result.cv_score[2, 16], 0.9217989, 1e-7)
    assert_close(xcca.cca_cv(genes[:, ::-1] + 100, lipids, ridge=PAPER_GRID).cv_score, result.cv_score, 1e-7)
    sample = reference(shared, "nutrimouse")["cv_default_sample"]
    for name in ("tall", "wide"):
        with route(name):
            sampled = xcca.cca_cv(genes.chunk(), lipids, ridge={"x": sample["x_grid"], "y": sample["y_grid"]})
        assert_close(sampled.cv_score, sample["score"], 1e-7)


def test_nutrimouse_as_in_r(shared, nutrimouse):
    result = xcca.cca_cv(*nutrimouse, ridge=PAPER_GRID, compat="R")
    assert_close([result.x_ridge, result.y_ridge, result.best_cv_score], [0.008096, 0.064, 0.8852923], 1e-7)
    expected = reference(shared, "nutrimouse")["cv_compat"]["score"]
    assert np.isclose(result.cv_score, expected, rtol=0, atol=1e-7).mean() >= 0.98


def test_compat_scores_uncentred_rows_on_the_grid_of_r():
    x, y = related(14, (4, 3))
    result = xcca.cca_cv(x + 3, y, compat="R")
    assert_close(result.x_ridge_grid, np.linspace(0.001, 1, 5))
    scores = []
    for training, (row,) in LeaveOneOut().split(x):
        covariance = np.cov(x[training].T, y[training].T)
        roots = [
            np.linalg.inv(np.linalg.cholesky(block + np.eye(len(block))).T)
            for block in (covariance[:4, :4], covariance[4:, 4:])
        ]
        left, _, right = np.linalg.svd(roots[0].T @ covariance[:4, 4:] @ roots[1], full_matrices=False)
        scores.append([(x[row] + 3) @ roots[0] @ left[:, 0], y[row] @ roots[1] @ right[0]])
    assert_close(result.cv_score[-1, -1], np.corrcoef(np.transpose(scores))[0, 1])


def test_the_default_grid_reaches_small_features_beside_huge_ones():
    signal, shared, huge, noise = np.random.default_rng(0).normal(size=(4, 300))
    x, y = np.c_[1e6 * huge, signal + 3 * shared, shared], signal + 0.2 * noise
    assert xcca.cca_cv(x, y).best_cv_score >= xcca.cca_cv(x, y, ridge=[0]).best_cv_score - 1e-3


def test_folds_from_a_list_of_positions():
    x, y = related(30)
    splits = list(KFold(3).split(x))[:2]
    assert_close(xcca.cca_cv(x, y, ridge=GRID, cv=splits).cv_score, literal_surface(x, y, splits))

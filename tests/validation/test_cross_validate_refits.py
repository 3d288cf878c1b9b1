"""Every held-out value equals that of a literal loop that refits."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, assert_same_fit, literal_score, related, route, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from refitting import assert_equals_refits, contiguous, pooled, refitted

import xcca
from xcca.routes import tall
from xcca.validation import wide_hindcasts

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*upper edge of its grid"),
    pytest.mark.filterwarnings("ignore:.*gap.*:xcca.XccaWarning"),
]

# By name: the fitting function, its options, and whether it tunes on folds.
METHODS = {
    "classical": ("cca", {}, False),
    "ridge": ("cca", {"ridge": (0.5, 2), "n_modes": 2}, False),
    "components": ("cca", {"n_pcs": (3, 2)}, False),
    "mca": ("mca", {"n_modes": 2}, False),
    "ols": ("ols", {}, False),
    "pls": ("pls", {"n_projections": 1}, False),
    "seeded": ("seeded_cca", {"n_projections": 1}, False),
    "sparse": ("sparse_cca", {"solver": xcca.solvers.Threshold(2), "n_modes": 2, "tol": 1e-13}, False),
    "tuned ridge": ("cca_cv", {"ridge": [0.01, 3, 100], "n_modes": 2}, True),
    "tuned by skill": ("cca_cv", {"n_pcs": [2, 3], "n_modes": [1, 2], "score": "skill"}, True),
    "tuned pls": ("pls", {"n_projections": "cv", "max_projections": 2}, True),
    "tuned seeded": ("seeded_cca", {"n_projections": "cv", "max_projections": 2}, True),
    "tuned sparse": ("sparse_cca_cv", {"max_nonzero": [1, 3], "tol": 1e-13}, True),
}
PATHS = ["rows", "moments", "wide", "wide, fold by fold"]


@contextmanager
def path(name):
    """Take one of the ways from data to held-out values, whatever the shapes."""
    most = 0 if name == "wide, fold by fold" else 10**9
    with (
        route("wide" if name.startswith("wide") else "tall"),
        mock.patch.object(tall, "keeps_rows", lambda job: name == "rows"),
        mock.patch.object(wide_hindcasts, "_MOST_OPERATOR_VALUES", most),
    ):
        yield


def check(x, y, splits, name, way, *, lazy=False, via="regression", **options):
    method, own, nested = METHODS[name]
    sets = [uneven(table, seed) for seed, table in enumerate([x, y])] if lazy else [x, y]
    options |= own
    with path(way):
        result = xcca.cross_validate(
            *sets, method=method, cv=splits, via=via, keep_predictions=True, **options
        )
        assert (result.y_held_out.chunks is not None) == lazy
    result = result.compute()
    options |= {"via": via} if "score" in own else {}
    whole = getattr(xcca, method)(x, y, **options, **({"cv": splits} if nested else {}))
    assert_close(result.x_weights, whole.x_weights, 1e-7)
    fits, expected = refitted(x, y, splits, method, whole, via, nested, **options)
    assert_equals_refits(result, expected)
    choices = [str(key) for key in result if str(key).startswith(("x_fold_", "y_fold_"))]
    assert choices or not nested
    for key in choices:
        assert_close(result[key], [fit[key.replace("fold_", "")].item() for fit in fits])


@pytest.mark.parametrize("way", PATHS[:3])
@pytest.mark.parametrize("name", METHODS)
def test_each_method_on_each_route(name, way):
    x, y = related(45, (6, 3))
    check(x + 100, y - 50, contiguous(45, 3), name, way, via="modes" if way == "moments" else "regression")


@settings(max_examples=20)
@given(
    name=st.sampled_from(list(METHODS)),
    way=st.sampled_from(PATHS),
    gaps=st.sampled_from([None, "mean", "pairwise"]),
    flags=st.lists(st.booleans(), min_size=5, max_size=5),
    seed=st.integers(0, 1000),
)
def test_combinations_of_options(name, way, gaps, flags, seed):
    confounded, standardize, lazy, through_modes, overlapping = flags
    rng, n = np.random.default_rng(seed), 60
    x, y = related(n, (5, 3), seed)
    options = {"standardize": standardize, "via": "modes" if through_modes else "regression"}
    if confounded:
        options["confounds"] = rng.normal(size=(n, 2)) + 5
        x, y = (table + options["confounds"] @ rng.normal(size=(2, table.shape[1])) for table in (x, y))
    if gaps:
        x, y, options["missing"] = with_gaps(x, 0.05, seed), with_gaps(y, 0.05, seed + 1), gaps
    splits = contiguous(n, 3)
    if overlapping:
        splits = [(np.sort(order[20:]), np.sort(order[:16])) for order in map(rng.permutation, [n] * 3)]
    check(x, y, splits, name, way, lazy=lazy, **options)


@pytest.mark.parametrize("way", PATHS[2:])
@pytest.mark.parametrize("via", ["regression", "modes"])
@pytest.mark.parametrize("name", ["ridge", "components"])
def test_wide_sets_with_gaps_and_confounds(name, via, way):
    x, y = related(24, (40, 70))
    x[:, :5], y[:, 30:40] = with_gaps(x[:, :5]), with_gaps(y[:, 30:40])
    splits = [*contiguous(24, 3), (np.arange(4, 24), np.arange(1))]
    confounds = np.random.default_rng(0).normal(size=(24, 1))
    options = {"confounds": confounds} if name == "ridge" else {}
    check(x, y + 280, splits, name, way, via=via, lazy=via == "modes", missing="mean", **options)


@pytest.mark.parametrize("way", PATHS[:3])
def test_an_ensemble_is_held_out_year_by_year(way):
    x, y = related(18, (4, 3))
    members = x + np.random.default_rng(0).normal(size=(3, 18, 4))
    sets = xr.DataArray(members, dims=("member", "time", "a")), xr.DataArray(y, dims=("time", "b"))
    options = {"ridge": 0.3, "n_modes": 2}
    with path(way):
        result = xcca.cross_validate(*sets, dim=("member", "time"), cv=3, keep_predictions=True, **options)
    assert (result.held_out_fold == xr.DataArray(np.repeat([1, 2, 3], 6), dims="time")).all()
    flat = members.reshape(-1, 4), np.tile(y, (3, 1))
    years = np.tile(np.arange(18), 3)
    splits = [[np.flatnonzero(np.isin(years, part)) for part in split] for split in contiguous(18, 3)]
    _, expected = refitted(*flat, splits, "cca", xcca.cca(*flat, **options), **options)
    assert_equals_refits(result.stack(sample=("member", "time")).transpose("sample", ...), expected)


@pytest.mark.parametrize("way", PATHS[:3])
@pytest.mark.parametrize("method", ["multiset_cca", "sparse_cca_cv"])
def test_three_sets(method, way):
    sets, splits = dict(zip("abc", related(45, (5, 4, 3)), strict=True)), contiguous(45, 3)
    options = {"n_modes": 2, "tol": 1e-13} | ({"max_nonzero": [2]} if method == "sparse_cca_cv" else {})
    with path(way):
        result = xcca.cross_validate(sets, method=method, cv=3, **options)
    scores = {name: np.empty((45, 2)) for name in sets}
    for training, testing in splits:
        fit = getattr(xcca, method)({name: table[training] for name, table in sets.items()}, **options)
        new = xcca.transform(fit, **{name: table[testing] for name, table in sets.items()})
        keys = [f"{name}_scores" for name in sets]
        signs = np.sign(sum((fit[key].values * result[key].values[training]).sum(axis=0) for key in keys))
        for name in sets:
            scores[name][testing] = new[f"{name}_scores"].values * signs
    for name in sets:
        assert_close(result[f"{name}_held_out_scores"], scores[name], 1e-6)
    assert_close(
        result.held_out_correlation.sel(set="a", other_set="c"), pooled(scores["a"], scores["c"]), 1e-6
    )
    assert result.fold_correlation.dims == ("fold", "set", "other_set", "mode")
    assert "skill" not in result and ("a_fold_max_nonzero" in result) == (method == "sparse_cca_cv")


def test_a_category_that_training_lacks_is_treated_alike_on_every_route():
    x, y = related(48, (5, 3))
    sites = np.repeat(list("abcd"), 12)
    x, y = (with_gaps(table + 10 * (sites == "b")[:, None], 0.05) for table in (x, y))
    options = {"cv": sites, "confounds": sites, "ridge": 1, "missing": "mean", "keep_predictions": True}
    results = []
    for way in PATHS:
        with path(way):
            results.append(xcca.cross_validate(x, y, **options))
    for result in results[1:]:
        assert_same_fit(result, results[0])
    design = (sites[:, None] == np.unique(sites)).astype(float)
    score = literal_score(x, y, contiguous(48, 4), (1, 1), confounds=design)
    assert_close(results[0].held_out_correlation[0], score)
    assert_close(results[0].y_error_std, np.sqrt(np.nanmean(np.square(results[0].y_held_out - y), axis=0)))


def test_nearly_collinear_features_that_are_held_as_factors():
    x, y = related(60, (5, 3))
    x[:, 4] = x[:, 3] + 1e-5 * x[:, 4]
    check(x, y, contiguous(60, 3), "classical", "moments")


def test_skill_is_on_the_users_scale_where_y_is_read_standardized():
    x, y = related(30, (4, 50))
    y, splits = y * np.arange(1, 51), contiguous(30, 3)
    result = xcca.cross_validate(x, y, method="ols", cv=splits)
    expected = refitted(x, y, splits, "ols", result)[1]
    assert_equals_refits(result, {name: expected[name] for name in ("skill", "y_skill", "y_error_std")})

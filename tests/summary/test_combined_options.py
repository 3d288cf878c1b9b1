"""Gaps, confounds, routes, folds and methods together, against literal residuals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, literal_residuals, literal_score, related, route, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st

import xcca
from xcca.solvers import Ridge

pytestmark = pytest.mark.filterwarnings("ignore:The best")
ROUTES = st.sampled_from(["tall", "wide"])
SEEDS = st.integers(0, 10_000)
FITS = {
    "cca": lambda x, y, **options: xcca.cca(x, y, ridge=(0.3, 0), **options),
    "n_pcs": lambda x, y, **options: xcca.cca(x, y, n_pcs=2, standardize=True, **options),
    "mca": xcca.mca,
    "ols": xcca.ols,
    "pls": lambda x, y, **options: xcca.pls(x, y, n_projections=1, **options),
    "seeded": lambda x, y, **options: xcca.seeded_cca(x, y, n_seeds=2, n_projections=2, **options),
    "sparse": lambda x, y, **options: xcca.sparse_cca(x, y, solver=Ridge(0.2), n_modes=2, **options),
}


def study(n, seed, share=0.05):
    """Sets with gaps, which a site and an age move by far more than they share; and the design of these."""
    rng = np.random.default_rng(seed)
    site, age = np.arange(n) * 4 // n, rng.normal(50, 10, n)
    design = np.column_stack([np.ones(n), np.eye(4)[site], age - 50])
    x, y = (
        with_gaps(table + design @ rng.normal(size=(6, table.shape[1])) * 5, share, seed + index)
        for index, table in enumerate(related(n, (5, 3), seed))
    )
    return x, y, pd.DataFrame({"site": site.astype(str), "age": age}), design


def residuals(table, design):
    return literal_residuals(table, design, np.arange(len(table)))


@settings(max_examples=40)
@given(st.sampled_from(sorted(FITS)), ROUTES, st.booleans(), st.sampled_from([0, 1e4]), SEEDS)
def test_a_fit_with_gaps_and_confounds_is_the_fit_of_the_residuals(method, name, lazy, offset, seed):
    x, y, known, design = study(60, seed)
    expected = FITS[method](residuals(x, design), residuals(y, design))
    x = uneven(x + offset, seed) if lazy else x + offset
    with route(name):
        result = FITS[method](x, y, confounds=known, missing="mean")
    for key in ("correlation", "x_weights", "y_scores", "x_loadings", "y_cross_patterns", "x_std"):
        assert_close(result[key], expected[key], 1e-7)
    assert_close(xcca.transform(result, x=x, confounds=known).x_scores, result.x_scores, 1e-8)


@pytest.mark.filterwarnings("ignore:Some features of")
@given(st.booleans(), SEEDS)
def test_pairwise_covariances_are_those_of_the_residuals(as_rows, seed):
    x, y, known, design = study(400, seed, 0.02)
    x, y = (
        np.column_stack([table, np.random.default_rng(seed + p).normal(size=(400, p))])
        for p, table in enumerate((x, y), 1)
    )
    gappy = [np.where(np.isnan(table), np.nan, residuals(table, design)) for table in (x, y)]
    options = {"ridge": 0.1, "missing": "pairwise"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("xcca.routes.tall._FEW_COLUMNS", 0 if as_rows else 500)
        result, expected = (
            xcca.cca(uneven(x, seed), y, confounds=known, **options),
            xcca.cca(*gappy, **options),
        )
    for key in ("correlation", "x_weights", "y_scores", "x_loadings", "y_cross_patterns", "x_std"):
        assert_close(result[key], expected[key], 1e-8)


@settings(max_examples=30)
@given(
    ROUTES,
    st.sampled_from([48, 1200]),
    st.sampled_from(["sites", "mixed"]),
    st.sampled_from([0, 0.05]),
    SEEDS,
)
def test_folds_learn_gaps_and_confounds_as_a_literal_loop_does(name, n, cut, share, seed):
    n = 48 if name == "wide" else n  # 1,200 samples are held as moments, and 48 as rows.
    x, y, known, design = study(n, seed, share)
    labels = np.arange(n) * 4 // n if cut == "sites" else np.arange(n) % 3
    splits = [(labels != label, labels == label) for label in np.unique(labels)]
    with route(name) if n < 100 else pytest.MonkeyPatch.context():
        result = xcca.cca_cv(uneven(x, seed), y, ridge=[0.5], cv=labels, confounds=known, missing="mean")
    assert_close(result.best_cv_score, literal_score(x, y, splits, (0.5, 0.5), confounds=design[:, 1:]), 1e-8)


def shares(rng):
    return rng.dirichlet([3] * 6, 80)


def smooth_spectra(rng):
    bands = np.exp(-(((np.linspace(0, 1, 20) - np.linspace(0, 1, 5)[:, None]) / 0.2) ** 2))
    return rng.normal(size=(100, 5)) @ bands + 0.01 * rng.normal(size=(100, 20))


@pytest.mark.parametrize("kind", [shares, smooth_spectra])
def test_a_few_gaps_in_collinear_features_add_no_more_than_marking_their_samples_would(kind):
    """A filled gap can free its sample, as a feature that marks it does. It must do nothing worse."""
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x = kind(rng)
        y = rng.normal(size=(len(x), 3))
        gappy = x.copy()
        gappy.flat[rng.choice(x.size, 1 + seed % 4, replace=False)] = np.nan
        marked = np.column_stack([x, np.eye(len(x))[:, np.isnan(gappy).any(axis=1)]])
        spans = [np.linalg.svd(t - t.mean(axis=0), full_matrices=False) for t in (marked, y)]
        u, v = (vectors[:, values > 1e-9] for vectors, values, _ in spans)
        assert xcca.cca(gappy, y, n_modes=1).correlation.item() < np.linalg.norm(u.T @ v, 2) + 0.02


def test_unstable_pairs_give_way_to_the_mean_unless_they_were_asked_for():
    rng = np.random.default_rng(81)
    x, y = shares(rng), rng.normal(size=(80, 3))
    x[3, 2] = np.nan
    assert xcca.cca(x, y).attrs["gaps"] == "mean"
    assert xcca.cca(x[:, :4], y).attrs["gaps"] == "pairwise"
    with pytest.warns(xcca.XccaWarning, match="nearly collinear.*missing='mean'"):
        assert xcca.cca(x, y, missing="pairwise", ridge=0.01).attrs["gaps"] == "pairwise"


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("missing", ["auto", "raise", "mean", "drop_samples", "drop_features"])
def test_the_gaps_of_a_feature_of_weight_zero_count_under_no_policy(name, missing):
    x, y = related(40)
    x[:25, 4], x[7, :4] = np.nan, np.nan
    x[7, 4] = 1  # It alone must not keep this sample in.
    options = {"ridge": 0.1, "missing": missing}
    with route(name):
        result = xcca.cca(
            x, y, feature_weights={"x": xr.DataArray([1, 1, 1, 1, 0.0], dims="x_feature")}, **options
        )
    assert (result.attrs["gaps"], result.attrs["n_samples"]) == ("none", 39)
    assert_close(result.x_scores, xcca.cca(x[:, :4], y, **options).x_scores)

"""Figures of held-out values, tests, searches and summaries. The tests set the variables."""

import json

import numpy as np
import pytest
import xarray as xr
from drawing import drawn, heights, marked, mesh, tables, ticks, words
from helpers import field
from numpy.testing import assert_allclose

import xcca
from xcca import plot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def fit():
    return xcca.cca(*tables(), n_modes=3)


@pytest.fixture(scope="module")
def gridded():
    return xcca.cca(field(), field(seed=1, name="rain"), dim="time", n_pcs=3)


def uniform(*shape, low=0.0):
    return np.random.default_rng(0).uniform(low, 1, shape)


def made_by(result, function, **parameters):
    return result.assign_attrs(method=function, parameters=json.dumps(parameters))


def levels(ax):
    return np.array(ax.collections[0].get_segments())[:, 0, 1]


def test_cv_by_skill_stars_the_chosen_number_of_modes(fit):
    grids = {"x_ridge_grid": [0.0], "y_ridge_grid": [0.0], "n_modes_grid": [1, 2, 3, 4]}
    result = made_by(
        fit.assign(cv_score=xr.DataArray([[[0.1, 0.5, 0.5, 0.4]]], grids)), "cca_cv", score="skill"
    )
    ax = plot.cv(result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Modes", "Held-out skill")
    assert_allclose(marked(ax, "*"), [[3, 0.5]])


def test_cv_of_counts_of_weights(fit):
    grids = {"x_max_nonzero_grid": [1, 3, 10, 30], "y_max_nonzero_grid": [1, 2]}
    result = fit.assign(cv_score=xr.DataArray(np.ones((4, 2)), grids), x_max_nonzero=10, y_max_nonzero=2)
    ax = drawn(plot.cv(result))
    assert (ax.get_ylabel(), ax.get_xscale()) == ("y: non-zero weights", "log")
    assert_allclose(marked(ax, "*"), [[10, 2]])
    shared = fit.assign(cv_score=xr.DataArray([1.0, 1, 1], {"max_nonzero_grid": [1, 2, 3]}), x_max_nonzero=2)
    assert plot.cv(shared).get_xlabel() == "Non-zero weights"
    assert_allclose(marked(plot.cv(shared), "*"), [[2, 1]])
    named = fit.assign(cv_score=xr.DataArray([0.2, 0.1], {"rna_seq_max_nonzero_grid": [1, 2]}))
    named.attrs["sets"] = ["rna_seq", "protein"]
    assert plot.cv(named).get_xlabel() == "rna_seq: non-zero weights"


def test_maps_of_skill(gridded):
    values = uniform(4, 5, low=-3)
    dims = gridded.y_mean.dims
    result = gridded.assign(y_skill=(dims, values), y_error_std=(dims, abs(values), {"units": "mm"}))
    (ax,) = drawn(plot.maps(result, kind="skill")).axes
    assert_allclose(mesh(ax).get_array(), values)
    assert (mesh(ax).get_clim(), ax.get_title()) == ((-1, 1), "rain")
    (ax,) = plot.maps(result, kind="error_std").axes
    assert mesh(ax).get_clim() == (0, abs(values).max()) and "Held-out RMS error (mm)" in words(ax)


def test_bars_of_skill_put_the_best_first(fit):
    result = fit.assign(y_skill=("q", [0.1, -2, 0.5, 0.3]))
    for figure in (plot.maps, plot.weights):
        assert ticks(figure(result, kind="skill").axes[0].yaxis) == ["q2", "q3", "q0", "q1"]


def test_scree_with_held_out_correlations(fit):
    held_out, folds = [0.8, 0.3, -0.2], uniform(5, 3, low=-1)
    result = fit.assign(held_out_correlation=("mode", held_out), fold_correlation=(("fold", "mode"), folds))
    ax = plot.scree(result)
    assert_allclose(heights(ax), [*fit.correlation.values, *held_out])
    assert_allclose(marked(ax, "o")[:, 1], folds.ravel())
    assert {"Fitted", "Held out"} <= words(ax) and ax.get_ylim()[0] < folds.min()
    assert "One fold" not in words(
        plot.scree(result.assign(fold_correlation=np.sign(result.fold_correlation)))
    )
    assert_allclose(heights(plot.scree(result.sel(mode=2))), [fit.correlation[1], 0.3])


@pytest.mark.parametrize("dims", [("permutation", "mode"), ("permutation",)])
def test_a_tuned_test_compares_held_out_scores_with_the_null(fit, dims):
    null = uniform(*(99, 3)[: len(dims)])
    result = fit.assign(tested_correlation=("mode", [0.7, 0.2, 0.1]), null_correlation=(dims, null))
    ax = plot.scree(made_by(result, "permutation_test", method="cca_cv"))
    assert_allclose(heights(ax)[3:], [0.7, 0.2, 0.1])
    assert_allclose(levels(ax), np.quantile(null, 0.95, axis=0) * np.ones(3))
    assert ax.collections[0].get_segments()[0][:, 0].mean() == pytest.approx(ax.patches[3].get_center()[0])
    assert "Held out" in words(ax)


def test_the_null_of_mca_is_on_the_scale_of_its_bars():
    result = xcca.mca(*tables())
    ax = plot.scree(result.assign(null_covariance=result.covariance.expand_dims(permutation=9)))
    assert_allclose(levels(ax), heights(ax))


def test_selection_frequencies_and_weight_ratios(fit):
    values = uniform(5, 3)
    result = fit.assign(
        x_selection_frequency=(("p", "mode"), values), x_weight_ratio=(("p", "mode"), -9 * values)
    )
    for kind, scale in (("weight_ratio", -9), ("selection_frequency", 1)):
        ax = plot.weights(result, kind=kind, mode=2, set="x")
        assert_allclose([bar.get_width() for bar in ax.patches], scale * np.sort(values[:, 1])[::-1])
    assert ax.get_xlim() == (0, 1)


def test_pair_draws_held_out_scores(fit):
    u, v = uniform(2, 30, 3)
    u[:10] = v[:10] = np.nan
    dims = fit.x_scores.dims
    ax = plot.pair(fit.assign(x_held_out_scores=(dims, u), y_held_out_scores=(dims, v)), mode=2, hue="group")
    u, v = u[10:, 1], v[10:, 1]
    assert_allclose(ax.collections[0].get_offsets(), np.c_[u, v])
    assert ax.get_title() == f"Mode 2: held-out r = {u @ v / np.linalg.norm(u) / np.linalg.norm(v):.3f}"


def test_the_components_of_a_summary(gridded):
    names = {"x_patterns": "x_components", "x_scores": "x_component_scores", "mode": "component"}
    summary = made_by(gridded[["x_patterns", "x_scores", "y_mean"]].rename(names), "summarize")
    summary["x_component_variance_fraction"] = ("component", [0.4, 0.2, 0.1])
    ax, series = drawn(plot.maps(summary, mode=2)).axes
    assert_allclose(mesh(ax).get_array(), summary.x_components[..., 1])
    assert_allclose(series.lines[0].get_ydata(), summary.x_component_scores[:, 1])
    assert (ax.get_title(), series.get_title("left")) == ("sst (20% of variance)", "Component 2")
    assert_allclose(heights(plot.scree(summary)), [0.4, 0.2, 0.1])
    assert_allclose(marked(plot.scree(summary, cumulative=True), "o")[:, 1], [0.4, 0.6, 0.7])
    for figure in (plot.maps, plot.scree):
        with pytest.raises(xcca.InputError, match="n_pcs"):
            figure(summary[["y_mean"]])

import numpy as np
import pytest
from summary_cases import assert_same_result, by_site, climate, patients, reloaded

import xcca
from xcca import InputError, XccaWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*edge:xcca.XccaWarning")
CONFOUNDS = ["age", "scanner"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cca_cv", "ridge": [0.01, 1.0], "n_modes": 2},
        {"method": "pls", "n_projections": 2},
        {"method": "sparse_cca", "solver": xcca.solvers.Threshold(2), "n_modes": 1},
    ],
)
def test_cross_validation_of_sites_equals_that_of_the_pooled_data(options):
    x, y = patients(240)
    x[::17, 0] = np.nan
    parts = [xcca.summarize(*sets, confounds=CONFOUNDS, missing="mean") for sets in by_site(x, y).values()]
    found = xcca.cross_validate(reloaded(xcca.merge_summaries(parts, as_folds=True)), **options)
    expected = xcca.cross_validate(x, y, cv="site", confounds=CONFOUNDS, missing="mean", **options)
    assert_same_result(found, expected, "patient")


def test_what_cross_validation_of_a_tall_summary_lacks():
    with pytest.raises(InputError, match="has no folds"):
        xcca.cross_validate(xcca.summarize(*patients()))
    with pytest.raises(InputError, match="has no folds"):
        xcca.cross_validate(xcca.summarize(*patients()), method="cca_cv")
    with pytest.raises(InputError, match="needs the data"):
        xcca.cross_validate(xcca.summarize(*patients(), cv=3), keep_predictions=True)
    with pytest.warns(XccaWarning, match="no skill"):
        assert "skill" not in xcca.cross_validate(xcca.summarize(*patients(gaps=0.05), cv=3))


def test_cross_validation_of_a_wide_summary_has_skill_only_for_all_of_y():
    x, y = climate()
    options = {"n_pcs": {"x": 3}, "cv": 5, "keep_predictions": True}
    whole = xcca.summarize(x, y[:, 0, :3], n_pcs={"x": 1.0}, dim="time")
    expected = xcca.cross_validate(x, y[:, 0, :3], dim="time", **options)
    assert_same_result(xcca.cross_validate(whole, **options), expected)
    cut = xcca.cross_validate(xcca.summarize(x, y, n_pcs=6, dim="time"), n_pcs=2, cv=5)
    assert "skill" not in cut
    assert cut.held_out_correlation[0] > 0.9
    assert cut.x_held_out_scores.notnull().all()


@pytest.mark.parametrize("function", [xcca.permutation_test, xcca.bootstrap])
@pytest.mark.parametrize("method", ["cca", "cca_cv", "mca"])
def test_a_tall_summary_is_not_resampled(function, method):
    with pytest.raises(InputError, match="row for each sample"):
        function(xcca.summarize(*patients(), cv=3), method=method)


def test_a_wide_summary_is_permuted_as_the_data_is():
    x, y = climate()
    options = {"n_pcs": 3, "n_permutations": 19}
    summary = xcca.summarize(x, y, n_pcs=6, dim="time", confounds="time")
    expected = xcca.permutation_test(x, y, dim="time", confounds="time", **options)
    assert_same_result(xcca.permutation_test(summary, **options), expected)


def test_a_wide_summary_is_bootstrapped_within_its_components():
    x, y = climate()
    summary = xcca.summarize(x, y[:, 0, :3], n_pcs={"x": 6}, dim="time")
    options = {"n_pcs": {"x": 3}, "n_modes": 1, "n_resamples": 50}
    found = xcca.bootstrap(summary, **options)
    expected = xcca.bootstrap(summary.x_component_scores, y[:, 0, :3], dim="time", **options)
    for name in ("correlation_lower", "correlation_upper"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-9)
    assert "y_loadings_lower" in found and "x_loadings_lower" not in found

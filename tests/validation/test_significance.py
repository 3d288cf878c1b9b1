import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, related, route, uneven, with_gaps
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xcca


def test_mmreg_matches_the_printed_table(shared):
    table = pd.read_csv(shared / "data" / "mmreg" / "mmreg.csv")
    result = xcca.cca(table.iloc[:, :3], table.iloc[:, 3:])
    tests = xcca.significance(result)
    printed = [
        ("wilks", "statistic", 7, [0.7543611, 0.9614300, 0.9891858]),
        ("wilks", "f_value", 6, [11.715733, 2.944459, 2.164612]),
        ("wilks", "df1", 9, [15, 8, 3]),
        ("wilks", "df2", 3, [1634.653, 1186, 594]),
        ("wilks", "p_value", 7, [0, 0.0029051, 0.0910922]),
        ("pillai", "statistic", 8, [0.25424936, 0.03887348, 0.01081416]),
        ("pillai", "f_value", 6, [11.000571, 2.934093, 2.163421]),
        ("hotelling", "statistic", 8, [0.31429738, 0.03980175, 0.01093238]),
        ("hotelling", "f_value", 6, [12.376333, 2.948647, 2.167041]),
        ("roy", "statistic", 7, [0.2153759, np.nan, np.nan]),
        ("roy", "f_value", 5, [32.61008, np.nan, np.nan]),
        ("roy", "df1", 9, [5, np.nan, np.nan]),
        ("roy", "df2", 9, [594, np.nan, np.nan]),
    ]
    for test, name, digits, values in printed:
        np.testing.assert_array_equal(tests[name].sel(test=test).round(digits), values, f"{test} {name}")
    np.testing.assert_array_equal(result.y_redundancy.round(7), [0.1130458, 0.0070132, 0.0009804])


@pytest.mark.parametrize("width", [1, 2, 5])
def test_one_response_gives_the_f_test_of_a_regression(width):
    x, y, confounds = related(40, (width, 1, 3))
    reduced = np.column_stack([np.ones(40), confounds])
    before, after = (np.linalg.lstsq(design, y)[1][0] for design in (reduced, np.hstack([reduced, x])))
    f_value = (before - after) / width / (after / (36 - width))
    tests = xcca.significance(xcca.cca(x, y, confounds=confounds))
    assert_close(tests.f_value, np.full((4, 1), f_value))
    assert_close(tests.p_value, np.full((4, 1), stats.f.sf(f_value, width, 36 - width)))


def test_wilks_lambda_is_a_ratio_of_determinants():
    x, y = related(50)
    joint = np.cov(x, y, rowvar=False)
    ratio = np.linalg.det(joint) / np.linalg.det(joint[:5, :5]) / np.linalg.det(joint[5:, 5:])
    assert_close(xcca.significance(xcca.cca(x, y)).statistic.sel(test="wilks", mode=1), ratio)


@given(st.integers(0, 99), st.sampled_from(["tall", "wide"]))
def test_order_units_chunks_and_duplicated_columns_change_nothing(seed, name):
    x, y = related(30, seed=seed)
    order = np.random.default_rng(seed).permutation(30)
    with route(name):
        changed = xcca.cca(uneven(1e6 * y[order] + 5, seed), np.hstack([x, x[:, :2]])[order])
    xr.testing.assert_allclose(xcca.significance(changed), xcca.significance(xcca.cca(x, y)), rtol=1e-8)


def test_modes_that_were_not_kept_still_count():
    x, y = related(40)
    result = xcca.cca(x, y)
    tests = xcca.significance(result)
    xr.testing.assert_equal(xcca.significance(xcca.cca(x, y, n_modes=2)), tests.sel(mode=[1, 2]))
    xr.testing.assert_equal(xcca.significance(result.sel(mode=2)), tests.sel(mode=[2]))


def test_a_set_against_itself_has_p_values_of_zero():
    x = related(30)[0]
    assert (xcca.significance(xcca.cca(x, x)).p_value.sel(mode=1) < 1e-50).all()


def test_a_loaded_fit_is_tested_and_the_tests_are_saved(tmp_path):
    result = xcca.cca(*related(40))
    xcca.save(result, tmp_path / "fit.zarr")
    xcca.save(xcca.significance(xcca.load(tmp_path / "fit.zarr")), tmp_path / "tests.zarr")
    xr.testing.assert_identical(xcca.load(tmp_path / "tests.zarr"), xcca.significance(result))


@pytest.mark.parametrize(
    "fit",
    [
        lambda x, y: xcca.cca(x, y, ridge=(0, 0.1)),
        lambda x, y: xcca.cca(x, y, n_pcs=2),
        lambda x, y: xcca.cca_cv(x, y, ridge=[0], cv=3),
        xcca.mca,
        xcca.correlations,
    ],
)
def test_other_fits_are_sent_to_the_permutation_test(fit):
    result = fit(*related(30))
    with pytest.raises(xcca.InputError, match="permutation_test"):
        xcca.significance(result)


def test_saturated_ranks_are_refused_and_pairwise_gaps_get_a_warning():
    with pytest.warns(xcca.XccaWarning):
        saturated = xcca.cca(*related(8))
    with pytest.raises(xcca.InputError, match="permutation_test"):
        xcca.significance(saturated)
    x, y = related(200)
    gappy = xcca.cca(with_gaps(x, 0.02), y)
    with pytest.warns(xcca.XccaWarning, match="too small"):
        xcca.significance(gappy)


def test_parts_of_results_are_refused():
    result = xcca.cca(*related(30))
    for part in (result.correlation, result.drop_vars("all_correlations"), result.isel(all_modes=[0]), None):
        with pytest.raises(xcca.InputError, match="whole"):
            xcca.significance(part)


@pytest.mark.parametrize("labels", [[0, 1, 2], ["a", "b", "c"]])
def test_relabelled_modes_are_refused(labels):
    result = xcca.cca(*np.random.default_rng(0).normal(size=(2, 30, 3)))
    with pytest.raises(xcca.InputError, match="numbered them 1 to 3"):
        xcca.significance(result.assign_coords(mode=labels))

"""`permutation_test` and `bootstrap` with other methods than `cca`, with ensembles, and from summaries."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from benchmarks import calibration
from helpers import Reads, assert_close, related

import xcca
from xcca.solvers import Ridge, Threshold
from xcca.summary.draws import GivenOrders, GroupedSamples, OrderedSamples, generator

pytestmark = pytest.mark.filterwarnings("ignore:The best .* upper edge")
permute = partial(xcca.permutation_test, n_permutations=4)
draw = partial(xcca.bootstrap, n_resamples=9, confidence=0.8)
ORDERS = [generator(0, number).permutation(40) for number in range(4)]
SPARSE = {"solver": Threshold(3), "n_modes": 1}


@pytest.mark.parametrize(
    ("method", "options", "statistic"),
    [
        ("mca", {"n_modes": 1}, "covariance"),
        ("ols", {}, "correlation"),
        ("pls", {"n_projections": 1}, "correlation"),
        ("seeded_cca", {"n_projections": 1}, "correlation"),
        ("sparse_cca", SPARSE, "correlation"),
    ],
)
def test_the_null_of_a_fixed_method_is_its_fit_to_each_permutation(method, options, statistic):
    x, y = related(40, (8, 4))
    result = permute(x, y, method=method, **options)
    expected = [getattr(xcca, method)(x, y[rows], **options)[statistic][0] for rows in ORDERS]
    assert_close(result[f"null_{statistic}"][:, 0], expected, 1e-5)
    assert json.loads(result.attrs["parameters"]).keys() >= {"method", *options}


@pytest.mark.parametrize("width", [8, 60])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cca_cv", {"ridge": [0.1, 10]}),
        ("cca_cv", {"n_pcs": [1, 3]}),
        ("sparse_cca_cv", {"max_nonzero": [2, 3]}),
        ("seeded_cca", {"n_projections": "cv", "max_projections": 2}),
    ],
)
def test_a_search_is_repeated_within_five_folds(width, method, options):
    x, y = related(40, (width, 4))
    result, search = permute(x, y, method=method, **options), partial(getattr(xcca, method), cv=5, **options)
    expected = []
    for rng in (generator(0, number) for number in range(4)):
        rows = np.concatenate([start + rng.permutation(8) for start in range(0, 40, 8)])
        expected.append(search(x, y[rows]).best_cv_score)
    assert_close(result.null_correlation[:, 0], expected, 1e-6)
    assert_close(result.tested_correlation[0], search(x, y).best_cv_score, 1e-6)


def test_leave_one_out_is_permuted_across_its_folds():
    x, y = related(40)
    options = {"ridge": [1.0], "cv": "loo"}
    expected = [xcca.cca_cv(x, y[rows], **options).best_cv_score for rows in ORDERS]
    assert_close(permute(x, y, method="cca_cv", **options).null_correlation[:, 0], expected, 1e-7)


def test_a_search_by_skill_is_tested_by_its_held_out_correlation():
    result = permute(*related(40), method="cca_cv", score="skill", n_pcs=[2], n_modes=[1, 2])
    assert result.tested_correlation[0] > result.null_correlation.max()


def test_three_sets_are_tested_by_their_mean_correlation():
    sets, options = (
        dict(zip("abc", related(40, (5, 4, 3)), strict=True)),
        {"solver": Ridge(1.0), "n_modes": 1},
    )
    result, limits = (each(sets, method="multiset_cca", **options) for each in (permute, draw))
    assert_close(result.tested_correlation, result.correlation.values[np.triu_indices(3, 1)].mean(0), 1e-5)
    assert result.p_value == 0.2
    assert (
        (limits.correlation_lower <= limits.correlation) & (limits.correlation <= limits.correlation_upper)
    ).all()


@pytest.mark.parametrize("widths", [(5, 3), (3, 5)])
@pytest.mark.parametrize("repeats", [False, True])
def test_the_callers_orders_are_those_of_y(widths, repeats):
    x, y = related(40, widths)
    orders = np.maximum(ORDERS, 3 * repeats)
    result = xcca.permutation_test(x, y, permutations=orders)
    assert_close(result.null_correlation[:, 0], [xcca.cca(x, y[rows]).correlation[0] for rows in orders])


def test_orders_skip_the_samples_that_are_left_out():
    taken = GivenOrders(np.array([[1, 2, 3, 0], [1, 1, 0, 2]])).take(np.array([0, 2, 3]))
    assert taken.orders.tolist() == [[1, 2, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pca"}, "method='pca'"),
        ({"method": "mca", "ridge": 1}, "no option 'ridge'"),
        ({"method": "cca_cv", "cv": 1}, "cv=1"),
        ({"permutations": np.add(ORDERS, 1)}, "subtract 1"),
        ({"permutations": np.transpose(ORDERS)}, "transpose"),
        ({"permutations": ORDERS, "blocks": 2}, "Leave blocks out"),
    ],
)
def test_bad_options_are_refused_before_any_read(options, message):
    counted = Reads()
    with pytest.raises(xcca.InputError, match=message):
        permute(*(counted(table, 10) for table in related(40)), **options)
    assert not counted.seen


@pytest.mark.parametrize(
    ("method", "width", "options"),
    [("cca", 5, {"n_modes": 1}), ("mca", 60, {"n_modes": 1}), ("sparse_cca", 8, SPARSE)],
)
def test_ratios_and_frequencies_are_those_of_literal_refits(method, width, options):
    x, y = related(40, (width, 4))
    result, weights = draw(x, y, method=method, **options), []
    for number in range(9):
        rows = getattr(OrderedSamples(40), "half" if "solver" in options else "resample")(
            generator(0, number)
        )
        fits = getattr(xcca, method)(
            x[rows], y[rows], **options | ({} if "solver" in options else {"n_modes": 4})
        )
        likeness = sum(
            np.corrcoef((table[rows] @ np.c_[result[name], fits[name]]).T)[0, 1:]
            for table, name in ((x, "x_weights"), (y, "y_weights"))
        )
        best = np.abs(likeness).argmax()
        weights.append(fits.x_weights.values[:, best] * np.sign(likeness[best]))
    errors = np.std(weights, axis=0, ddof=1)
    assert_close(result.x_weight_ratio[:, 0] * errors, result.x_weights[:, 0], 1e-5)
    if "solver" in options:
        assert_close(result.x_selection_frequency[:, 0], np.mean(np.not_equal(weights, 0), axis=0))


def test_halves_keep_groups_whole():
    rows = GroupedSamples(np.arange(24) % 6).half(generator(0, 0))
    assert len(rows) == 12 and len(set(rows % 6)) == 3


@pytest.mark.parametrize("ridge", [1, 100])
def test_intervals_of_noise_get_a_warning(ridge):
    x, y, _ = calibration.independent(np.random.default_rng(0), 40, (200, 100))
    with pytest.warns(xcca.XccaWarning, match="describe noise"):
        assert draw(x, y, ridge=ridge, n_modes=1, n_resamples=30).correlation_lower == 0


def test_float32_shares_keep_their_rank_in_resamples():
    rng = np.random.default_rng(1)
    shares, y = rng.dirichlet([3] * 4, 40), rng.normal(size=(40, 2))
    y[:, 0] += 20 * shares[:, 0]
    single, double = (pd.DataFrame(shares.astype(kind)).assign(age=np.arange(40)) for kind in ("f4", "f8"))
    assert_close(draw(single, y).correlation_lower, draw(double, y).correlation_lower, 1e-4)
    assert_close(permute(single, y).null_correlation, permute(double, y).null_correlation, 1e-4)


def test_blocks_that_are_mostly_single_samples_get_a_warning():
    with pytest.warns(xcca.XccaWarning, match="alone in their group"):
        permute(*related(40), blocks=np.maximum(np.arange(40), 9))


@pytest.mark.parametrize("options", [{}, {"method": "sparse_cca", "solver": Threshold(2)}])
def test_copies_of_the_samples_change_no_resample(options):
    x, y = (xr.DataArray(table, dims=("time", name)) for table, name in zip(related(40), "ab", strict=True))
    options = {"n_modes": 1, "blocks": 2, **options}
    for function, name in ((permute, "null_correlation"), (draw, "x_loadings_upper")):
        members = function(x.expand_dims(member=3), y, dim=("member", "time"), **options)
        assert_close(members[name], function(x, y, dim="time", **options)[name], 1e-5)


@pytest.mark.parametrize("broadcast", [False, True])
def test_ensemble_members_are_not_new_years(broadcast):
    x, y, options = calibration.ensemble(
        np.random.default_rng(0), partial(calibration.independent, widths=(48, 48))
    )
    y = y.expand_dims(member=6) if broadcast else y
    assert xcca.cca_cv(x, y, ridge=0, n_pcs=10, **options).best_cv_score < 0.5
    assert xcca.permutation_test(x, y, n_modes=1, n_pcs=10, **options).p_value > 0.01


def test_members_cannot_be_parted_or_tested_classically():
    x, y, options = calibration.ensemble(np.random.default_rng(0))
    with pytest.raises(xcca.InputError, match="blocks parts samples"):
        permute(x, y, blocks="member", **options)
    with pytest.raises(xcca.InputError, match="permutation_test"):
        xcca.significance(xcca.cca(x, y, **options))


def test_a_wide_summary_serves_and_a_tall_one_is_refused():
    x, y = related(40, (60, 4))
    site = pd.Categorical(np.arange(40) % 2)
    summary, options = xcca.summarize(x, y, n_pcs={"x": 6}, confounds=site), {"n_pcs": {"x": 3}, "n_modes": 1}
    assert_close(
        permute(summary, **options).null_correlation,
        permute(x, y, confounds=site, **options).null_correlation,
    )
    limits = draw(summary, **options)
    assert "y_weight_ratio" in limits and "x_loadings_lower" not in limits
    for function in (permute, draw):
        with pytest.raises(xcca.InputError, match="summary"):
            function(xcca.summarize(*related(40)))


@pytest.mark.parametrize(
    "make",
    [
        calibration.cycle,
        calibration.late_start,
        partial(calibration.anomalies, width=20),
        partial(calibration.ensemble, unequal=True),
    ],
)
@pytest.mark.filterwarnings("ignore:.* wholly missing")
def test_hard_nulls_are_seldom_rejected(make):
    # A test at 5% rejects more than 6 of 40 in 0.3% of trials.
    assert calibration.rejection_rates(make, 1, 40)[0] <= 6 / 40


@pytest.mark.parametrize("name", list(calibration.METHODS)[:3])
def test_tuned_tests_find_a_mode_and_not_noise(name):
    rate = partial(calibration.refitted_rates, calibration.METHODS[name], n_modes=1)
    assert rate(calibration.NOISE, runs=3) <= 1 / 3
    assert rate(calibration.PLANTED, runs=1) == 1

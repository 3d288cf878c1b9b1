import warnings
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from benchmarks import calibration
from helpers import (
    Reads,
    assert_close,
    assert_same_fit,
    field,
    literal_cca,
    related,
    route,
    uneven,
    with_gaps,
)
from hypothesis import given
from hypothesis import strategies as st

import xcca
from xcca.engine import execute
from xcca.summary.draws import GroupedSamples, OrderedSamples, generator
from xcca.validation.intervals import percentile_limits

quick = partial(xcca.bootstrap, n_resamples=12, confidence=0.8)
LIMITS = [
    f"{name}_{side}" for name in ("correlation", "x_loadings", "y_loadings") for side in ("lower", "upper")
]


def resamples(blocks):
    return [blocks.resample(generator(0, draw)) for draw in range(12)]


def between(first, second):
    return np.corrcoef(first, second, rowvar=False)[: first.shape[1], first.shape[1] :]


def literal_refit(result, tables, confounds, **penalties):
    """Matched correlations and each set's loadings, from the rows of one resample."""
    design = np.column_stack([np.ones(len(confounds)), confounds])
    tables = [table - design @ np.linalg.lstsq(design, table)[0] for table in tables]
    values, *weights = literal_cca(*tables, **penalties)
    scores = [table @ own[:, values > 1e-9] for table, own in zip(tables, weights, strict=True)]
    fitted = [tables[0] @ result.x_weights.values, tables[1] @ result.y_weights.values]
    chosen, signs = [], []
    for row in sum(map(between, fitted, scores)):
        chosen.append(max(set(range(len(row))) - set(chosen), key=np.abs(row).__getitem__))
        signs.append(np.sign(row[chosen[-1]]))
    return values[chosen], *(
        between(t, own[:, chosen] * signs) for t, own in zip(tables, scores, strict=True)
    )


def assert_limits(result, refits):
    spreads = [np.quantile(np.arctanh(values), [0.1, 0.9], axis=0) for values in zip(*refits, strict=True)]
    fits = [result[name].values for name in ("correlation", "x_loadings", "y_loadings")]
    mirrored = [np.tanh(2 * np.arctanh(fit) - each[::-1]) for fit, each in zip(fits, spreads, strict=True)]
    lower = np.clip(mirrored[0][0], 0, fits[0])
    # A later mode that the undrawn samples do not bear out starts at 0.
    lower[1:] *= result.correlation_lower.values[1:] > 0
    expected = [lower, np.maximum(mirrored[0][1], fits[0])]
    for fit, spread, mirror in zip(fits[1:], spreads[1:], mirrored[1:], strict=True):
        ends = np.array([np.tanh(spread), mirror])
        expected += [
            np.where(fit < 0, ends[:, 0].min(axis=0), ends[0, 0]),
            np.where(fit < 0, ends[0, 1], ends[:, 1].max(axis=0)),
        ]
    for name, values in zip(LIMITS, expected, strict=True):
        assert_close(result[name], values, 1e-8)


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("n_confounds", [0, 2])
@pytest.mark.parametrize(
    ("widths", "penalties"),
    [((5, 3), {}), ((50, 40), {"ridge": (3, 20)}), ((50, 4), {"n_pcs": (4, None)})],
)
def test_limits_are_those_of_literal_refits(name, n_confounds, widths, penalties):
    x, y, confounds = related(36, (*widths, n_confounds))
    with route(name):
        options = {"n_modes": 3, "confounds": confounds if n_confounds else None, **penalties}
        result, fit = quick(uneven(x), y, **options), xcca.cca(x, y, **options)
    assert_same_fit(result.drop_vars([*LIMITS, "x_weight_ratio", "y_weight_ratio"]), fit)
    refits = [
        literal_refit(result, (x[at], y[at]), confounds[at], **penalties)
        for at in resamples(OrderedSamples(36))
    ]
    assert_limits(result, refits)


@pytest.mark.parametrize("missing", ["pairwise", "mean"])
def test_each_resample_treats_its_gaps_as_a_fit_does(missing):
    x, y = related(300)
    x, y = with_gaps(x, 0.02), with_gaps(y, 0.02, seed=1)
    result, refits = quick(x, y, missing=missing, n_modes=1), []
    for rows in resamples(OrderedSamples(300)):
        with warnings.catch_warnings(action="ignore", category=xcca.XccaWarning):
            fit = xcca.cca(x[rows], y[rows], missing=missing, n_modes=1)
        sign = np.sign(np.vdot(fit.x_loadings, result.x_loadings))
        refits.append((fit.correlation.values, sign * fit.x_loadings.values, sign * fit.y_loadings.values))
    assert_limits(result, refits)


def test_modes_that_swap_are_matched():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 2))
    y = x + 0.3 * rng.normal(size=(400, 2))
    result = xcca.bootstrap(x, y, n_resamples=60)
    # Resamples turn these two modes freely. A matched one is never more than 45 degrees off.
    strongest = np.abs(result.x_loadings).argmax("x_feature")
    assert (result.x_loadings_lower.isel(x_feature=strongest) > 0).all()


def test_groups_are_drawn_whole_and_runs_wrap_around():
    labels = np.arange(23) % 6
    counts = np.bincount(GroupedSamples(labels).resample(generator(0, 1)), minlength=23)
    assert (counts == counts[labels]).all() and counts[:6].sum() == 6 and counts.max() > 1
    rows = OrderedSamples(23, 5).resample(generator(0, 1))
    assert len(rows) == 23 and (np.delete(np.diff(rows), np.s_[4::5]) % 23 == 1).all()


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_blocks_of_unequal_size_follow_the_samples_that_count(name):
    x, y = related(51)
    y[7] = np.nan
    family, kept = np.arange(51) % 14, np.delete(np.arange(51), 7)
    for blocks, drawn in [(family, GroupedSamples(family[kept])), (4, OrderedSamples(50, 4))]:
        with route(name):
            result = quick(x, y, blocks=blocks)
        rows = [kept[at] for at in resamples(drawn)]
        assert_limits(result, [literal_refit(result, (x[at], y[at]), x[at, :0]) for at in rows])


@given(st.integers(0, 99), st.sampled_from(["tall", "wide"]), st.sampled_from([1e-140, 1, 1e140]))
def test_routes_chunks_offsets_and_units_change_nothing(seed, name, unit):
    x, y = related(40, seed=seed)
    x[:, 0] = np.arange(40) < 2
    confounds = xr.DataArray(np.where(np.arange(40) == 9, "rare", "usual"), dims="sample")
    with route(name):
        changed = quick(uneven(unit * (x + 50), seed), y * [1e-6, 1, 1e6], confounds=confounds)
    assert_same_fit(changed[LIMITS], quick(x, y, confounds=confounds)[LIMITS], 1e-8)


def test_ill_conditioned_sets_keep_their_directions():
    t = np.linspace(0, 1, 200)
    powers = t[:, None] ** np.arange(1, 10)
    y = np.cos(9 * np.pi * t)[:, None] + related(200, (2,))[0] / 9
    expected = quick(np.linalg.qr(powers - powers.mean(axis=0))[0], y)
    assert_close(quick(powers, y).correlation_lower, expected.correlation_lower, 1e-6)


def test_modes_that_resamples_lack_have_no_limits():
    result = quick(*related(20, (30, 25)), ridge=1)
    assert result.correlation_lower[:8].notnull().all() and result.x_loadings_upper[:, :8].notnull().all()
    assert result.correlation_upper[-3:].isnull().all() and result.x_loadings_lower[:, -3:].isnull().all()


def test_percentiles_skip_gaps_up_to_a_half():
    values = np.random.default_rng(0).normal(size=(4, 10))
    values[1, :5] = values[2, :6] = values[3] = np.nan
    limits = percentile_limits(values, 0.9)
    assert_close(limits[:, :2], np.nanquantile(values[:2], [0.05, 0.95], axis=1))
    assert np.isnan(limits[:, 2:]).all()


@pytest.mark.parametrize(("widths", "reads"), [((5, 3), {1}), ((50, 40), {3}), ((50, 3), {1, 3})])
def test_only_wide_sets_are_read_once_more(widths, reads):
    counted = Reads()
    quick(*(counted(table, (30, 4)) for table in related(30, widths)), ridge=1, n_modes=2)
    assert counted.seen == reads


def test_the_large_route_agrees_where_its_sketch_is_complete():
    x, y = related(40, (12, 11))
    with route("large"):
        result = quick(uneven(x), y, n_pcs=3)
    assert_same_fit(result[LIMITS], quick(x, y, n_pcs=3)[LIMITS], 1e-8)


@pytest.mark.parametrize("widths", [(5, 3), (50, 3)])
def test_a_seed_gives_one_answer_on_a_cluster(client, monkeypatch, widths):
    x, y = related(40, widths)
    with dask.config.set(scheduler="synchronous"):
        expected, other = quick(x, y, ridge=1, seed=3), quick(x, y, ridge=1, seed=4)
    monkeypatch.setattr(execute, "_is_short", lambda seconds: False)
    assert_same_fit(quick(uneven(x), y, ridge=1, seed=3), expected)
    assert (other.x_loadings_lower != expected.x_loadings_lower).all()


def test_masked_datasets_get_limits_on_their_grid_and_are_saved(tmp_path):
    x = xr.Dataset({"sst": field().where(lambda sst: sst.lon > 0), "wind": field(seed=1)})
    result = quick(x.chunk(time=7, lon=2), field(seed=2), dim="time", n_pcs=3, standardize=True)
    xr.testing.assert_equal(result.x_loadings_lower_sst.isnull(), result.x_loadings_sst.isnull())
    assert xcca.select(result, "x").loadings_upper_wind.dims == ("lat", "lon", "mode")
    xcca.save(result, tmp_path / "limits.zarr")
    xr.testing.assert_identical(xcca.load(tmp_path / "limits.zarr"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 1}, "n_resamples=1"),
        ({"n_resamples": 10**12}, "memory limit"),
        ({"confidence": 95}, "confidence=95"),
        ({"confidence": 1}, "confidence=1"),
        ({"seed": None}, "seed=None"),
        ({"blocks": np.zeros(30)}, "one block"),
        ({"n_modes": 4}, "n_modes=4"),
    ],
)
def test_bad_arguments_are_refused_before_any_read(options, message):
    counted = Reads()
    with pytest.raises(xcca.InputError, match=message):
        quick(*(counted(table, 10) for table in related(30)), **options)
    assert not counted.seen


def test_poor_resamples_get_a_warning():
    with pytest.warns(xcca.XccaWarning, match="only 5 blocks"):
        quick(*related(60), blocks=12)
    with pytest.warns(xcca.XccaWarning, match="few distinct samples"):
        quick(*related(12))


def test_intervals_hold_a_correlation_that_the_fit_overstates():
    assert (calibration.coverages((100, (10, 5), 0.7), None, 30, n_resamples=80) >= 0.8).all()


def test_too_few_resamples_for_the_level_get_a_warning():
    x, y = np.random.default_rng(0).normal(size=(2, 50, 2))
    xcca.bootstrap(x, y, n_resamples=39)
    with pytest.warns(xcca.XccaWarning, match="Use 1999 at the very least"):
        xcca.bootstrap(x, y, n_resamples=39, confidence=0.999)

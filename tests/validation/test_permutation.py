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
from xcca.linalg.largest import largest_singular_values
from xcca.summary.draws import Exchange, GroupedSamples, OrderedSamples, generator
from xcca.validation.residuals import Blus
from xcca.validation.stepwise import Variates

quick = partial(xcca.permutation_test, n_permutations=19)


def literal_null(x, y, blocks, **penalties):
    orders = (blocks.permutation(generator(0, draw)) for draw in range(19))
    return [literal_cca(x, y[rows], **penalties)[0][0] for rows in orders]


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize(
    ("widths", "penalties"),
    [((5, 3), {}), ((50, 40), {"ridge": (3, 20)}), ((50, 40), {"n_pcs": (4, 3), "ridge": (1, 0)})],
)
def test_the_first_mode_is_a_refit_of_each_permutation(name, widths, penalties):
    x, y = related(30, widths)
    with route(name):
        result, fit = quick(x, y, n_modes=2, **penalties), xcca.cca(x, y, n_modes=2, **penalties)
    assert_close(result.null_correlation.sel(mode=1), literal_null(x, y, OrderedSamples(30), **penalties))
    assert_same_fit(result.drop_vars(["p_value", "null_correlation"]), fit)


def test_p_values_count_the_data_and_never_fall():
    result = quick(*related(40, (6, 6)))
    counted = (1 + (result.null_correlation >= result.correlation).sum("permutation")) / 20
    assert result.null_correlation.dims == ("permutation", "mode")
    assert (np.diff(counted) < 0).any()
    assert_close(result.p_value, np.maximum.accumulate(counted.values))


def test_later_modes_are_refits_without_the_earlier_ones():
    x, y = related(800, (6, 5))
    _, a, b = literal_cca(x, y)
    centred = x - x.mean(axis=0)
    rest = centred - centred @ a[:, :2] @ np.linalg.lstsq(centred @ a[:, :2], centred)[0]
    expected = literal_null(rest, y @ b[:, 2:], OrderedSamples(800), n_pcs=(4, 3))
    assert_close(quick(x, y).null_correlation.sel(mode=3), expected)


def test_leading_modes_do_not_depend_on_how_many_are_kept():
    x, y = related(450, (30, 25))
    assert_close(quick(x, y, n_modes=1).null_correlation, quick(x, y).null_correlation[:, :1], 1e-11)


@pytest.mark.parametrize("case", ["plain", "tied", "tiny", "zero"])
def test_single_precision_loses_no_digits(case):
    rng = np.random.default_rng(0)
    fixed, moved = (np.linalg.qr(rng.normal(size=(300, width)))[0] for width in (40, 30))
    moved = {"plain": moved, "tied": fixed[:, :30], "tiny": moved * 1e-200, "zero": moved * 0}[case]
    orders = [np.arange(300), *(rng.permutation(300) for _ in range(200))]
    expected = [np.linalg.svd(fixed.T @ moved[rows], compute_uv=False)[:1] for rows in orders]
    np.testing.assert_allclose(largest_singular_values(fixed, moved, orders, 1), expected, rtol=1e-12)


def test_uncorrelated_residuals_are_theils():
    table, confounds = related(20)
    design = np.linalg.qr(np.column_stack([np.ones(20), confounds]))[0]
    maker, kept = np.eye(20) - design @ design.T, np.arange(4, 20)
    values, vectors = np.linalg.eigh(maker[4:, 4:])
    expected = (vectors / np.sqrt(values)) @ vectors.T @ maker[4:] @ table
    blus = Blus(design, np.arange(4), kept)
    assert_close(blus.of(maker @ table), expected)
    assert_close(blus.restored(expected), maker @ table)


def test_removing_modes_and_confounds_keeps_each_sets_cross_products():
    *tables, confounds = related(25, (6, 4, 2))
    design = np.linalg.qr(np.column_stack([np.ones(25), confounds]))[0]
    free = [0.02 * (table - design @ (design.T @ table)) for table in tables]
    variates = Variates.of(free, design, Exchange(OrderedSamples(25)))
    *reduced, exchange = variates.without(2)
    assert exchange.blocks.n == 25 - 1 - 2 - 2
    for short, whole in zip(reduced, (variates.fixed[:, 2:], variates.moved[:, 2:]), strict=True):
        assert_close(short.T @ short, whole.T @ whole)


def test_runs_move_whole_and_groups_keep_their_members():
    rows = OrderedSamples(23, 5).permutation(generator(0, 1))
    assert sorted(rows) == list(range(23)) != list(rows)
    assert (np.diff(rows)[rows[1:] % 5 > 0] == 1).all()
    labels = np.arange(23) % 4
    rows = GroupedSamples(labels).permutation(generator(0, 1))
    assert sorted(rows) == list(range(23)) != list(rows)
    assert (labels[rows] == labels).all()


def test_blocks_follow_the_samples_that_count():
    x, y = related(41)
    x[7] = np.nan
    site = xr.DataArray(np.array(list("abc"))[np.arange(41) % 3], {"sample": np.arange(41)})
    labelled = xr.DataArray(x, {"sample": site["sample"], "site": site}, ("sample", "feature"))
    kept = np.delete(np.arange(41), 7)
    for blocks, rows in [
        ("site", GroupedSamples(kept % 3)),
        (site[::-1], GroupedSamples(kept % 3)),
        (6, OrderedSamples(40, 6)),
    ]:
        null = quick(labelled, y, blocks=blocks).null_correlation.sel(mode=1)
        assert_close(null, literal_null(x[kept], y[kept], rows))


def test_ties_count_against_the_data():
    x, y = related(24)
    swap = np.r_[1, 0, 2:24]
    y[1] = y[0]
    assert xcca.permutation_test(x, y, permutations=[swap] * 5, n_modes=1).p_value == 1


@given(st.integers(0, 99), st.sampled_from(["tall", "wide"]), st.sampled_from([1e-140, 1, 1e140]))
def test_routes_chunks_units_and_confound_effects_change_nothing(seed, name, unit):
    x, y, age = related(30, (5, 3, 1), seed)
    site = np.arange(30) % 3
    confounds = xr.Dataset({"age": ("sample", age[:, 0]), "site": ("sample", site.astype(str))})
    with route(name):
        changed = quick(
            uneven(unit * (x + 50 * age + site[:, None]), seed), y[:, ::-1] + 9, confounds=confounds
        )
    assert_close(changed.null_correlation, quick(x, y, confounds=confounds).null_correlation, 1e-8)


def test_a_huge_ridge_still_tests_the_covariance():
    x, y = related(40)
    assert_close(quick(x * 1e-100, y * 1e-100, ridge=1).p_value, quick(x, y, ridge=1e14).p_value)


@pytest.mark.parametrize("missing", ["pairwise", "mean"])
def test_gaps_move_with_their_samples(missing):
    x, y = related(150)
    x, y = with_gaps(x, 0.03), with_gaps(y, 0.03, seed=1)
    filled = [np.where(np.isnan(table), np.nanmean(table, axis=0), table) for table in (x, y)]
    result = quick(x, y, missing=missing)
    assert_close(result.null_correlation.sel(mode=1), literal_null(*filled, OrderedSamples(150)))
    assert_close(result.get("tested_correlation", result.correlation), literal_cca(*filled)[0])
    assert_close(result.correlation, xcca.cca(x, y, missing=missing).correlation)


@pytest.mark.parametrize(("widths", "reads"), [((5, 3), {1}), ((50, 40), {2})])
def test_no_chunk_is_read_for_a_permutation(widths, reads):
    counted = Reads()
    quick(*(counted(table, (30, 4)) for table in related(30, widths)), ridge=1, n_modes=2)
    assert counted.seen == reads


def test_a_seed_gives_one_answer_on_a_cluster(client, monkeypatch):
    x, y = related(60)
    with dask.config.set(scheduler="synchronous"):
        expected, other = quick(x, y, seed=3), quick(x, y, seed=4)
    monkeypatch.setattr(execute, "_is_short", lambda seconds: False)
    assert_same_fit(quick(uneven(x), y, seed=3), expected)
    assert (other.null_correlation != expected.null_correlation).all()


def test_datasets_are_tested_and_saved(tmp_path):
    x = xr.Dataset({"sst": field(), "wind": field(seed=1)})
    result = quick(x.chunk(time=7), field(seed=2), dim="time", n_pcs=0.5, feature_weights="coslat", blocks=3)
    assert result.p_value.sel(mode=1) == 0.05
    xcca.save(result, tmp_path / "test.zarr")
    xr.testing.assert_identical(xcca.load(tmp_path / "test.zarr"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_permutations": 0}, "n_permutations=0"),
        ({"n_permutations": 10**14}, "memory limit"),
        ({"seed": -1}, "seed=-1"),
        ({"blocks": 2.5}, "blocks=2.5"),
        ({"blocks": True}, "blocks=True"),
        ({"blocks": 16}, "two whole runs"),
        ({"blocks": "site"}, "run length"),
        ({"blocks": np.arange(30)}, "group of its own"),
        ({"ridge": -1}, "ridge=-1"),
    ],
)
def test_bad_arguments_are_refused_before_any_read(options, message):
    counted = Reads()
    with pytest.raises(xcca.InputError, match=message):
        quick(*(counted(table, 10) for table in related(30)), **options)
    assert not counted.seen


def test_too_little_freedom_or_memory_is_reported():
    x, y = related(30)
    with pytest.warns(xcca.XccaWarning, match="only 6 distinct"):
        quick(x, y, blocks=10)
    pair = (np.arange(30) // 2).astype(str)
    with pytest.raises(xcca.InputError, match="Nothing can be permuted"):
        quick(x, y, blocks=pair, confounds=xr.DataArray(pair, dims="sample"))
    with dask.config.set({"xcca.memory-limit": "5kB"}), pytest.raises(xcca.InputError, match="Permuting 30"):
        quick(x, y)


@pytest.mark.parametrize(
    ("make", "mode"),
    [
        (calibration.independent, 1),
        (calibration.one_mode, 2),
        (calibration.confounded, 1),
        (partial(calibration.series, blocks=50), 1),
    ],
)
def test_true_nulls_are_rejected_at_about_the_level(make, mode):
    # 99% of the counts of a 5% test in 150 runs lie from 2 to 15.
    assert 2 / 150 <= calibration.rejection_rates(make, mode, 150)[0] <= 15 / 150


def test_series_need_blocks():
    assert calibration.rejection_rates(calibration.series, 1, 20)[0] > 0.5

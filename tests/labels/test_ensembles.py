"""Sets that are broadcast over ensemble members, by xcca or by the user."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, literal_cca
from label_cases import MONTHS, noise, on_numpy_and_dask, series

import xcca
from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions

BOTH = ("member", "time")
RUNS = xr.DataArray(noise(4, 30, 3), {"member": list("abcd"), "time": MONTHS[:30]}, (*BOTH, "cell"))
SEEN = series(noise(30, 2, seed=1), MONTHS[:30], "gauge")
YEAR_OF_SAMPLE = np.tile(np.arange(30), 4)


def inputs_of(x, y, dim=BOTH, **options):
    return gather({"x": x, "y": y}, DataOptions(dim, **options))


@on_numpy_and_dask
@pytest.mark.parametrize(
    "seen",
    [
        SEEN,
        SEEN[::-1].to_dataset(name="rain"),
        SEEN.assign_coords(member=7),
        SEEN.to_pandas(),
        SEEN.to_pandas().rename_axis(index=None),
        SEEN.values,
        SEEN.expand_dims(member=4),
        xr.concat([SEEN] * 4, "member").T,
        SEEN.broadcast_like(RUNS, exclude=["cell"]).copy(),
    ],
)
def test_members_share_the_observations(held, seen):
    seen = held(seen) if hasattr(seen, "chunk") else seen
    inputs = inputs_of(held(RUNS), seen)
    assert list(inputs.units) == list(YEAR_OF_SAMPLE) and list(inputs.repeated) == [False, True]
    assert inputs.n_unpaired == 0
    fit = xcca.cca(held(RUNS), seen, dim=BOTH)
    assert_close(fit.correlation, literal_cca(RUNS.values.reshape(120, 3), SEEN.values[YEAR_OF_SAMPLE])[0])
    assert fit.y_scores.dims == (*BOTH, "mode") and list(fit.member) == list("abcd")


@on_numpy_and_dask
def test_observations_first_with_a_lag_confounds_and_folds(held):
    trend = pd.Series(np.arange(30.0) ** 2, MONTHS[:30])
    options = {"dim": BOTH[::-1], "lag": 1, "confounds": trend}
    fit = xcca.cca(held(SEEN), held(RUNS), **options)
    flat = [SEEN.values[:-1].repeat(4, 0), RUNS[:, 1:].transpose("time", ...).values.reshape(-1, 3)]
    assert_close(fit.correlation, xcca.cca(*flat, confounds=trend.values[:-1].repeat(4)).correlation)
    assert_close(
        xcca.transform(fit, x=SEEN, y=RUNS, confounds=trend).y_scores.transpose("time", ...), fit.y_scores
    )
    assert xcca.predict(fit, y=RUNS[:, 1:], confounds=trend).indexes["time"].equals(MONTHS[:29])
    codes = inputs_of(RUNS, SEEN).sample_codes("cv", pd.Series(np.arange(30) // 10, MONTHS[:30])[::-1])
    assert list(codes) == list(YEAR_OF_SAMPLE // 10)


@on_numpy_and_dask
def test_copies_along_one_dimension(held):
    stacked = [data.stack(s=BOTH) for data in (RUNS, SEEN.expand_dims(member=list("abcd")))]
    joined = [xr.concat(list(RUNS.drop_vars("member")), "time"), xr.concat([SEEN] * 4, "time")]
    for (x, y), dim in [(stacked, "s"), (joined, "time")]:
        inputs = inputs_of(held(x), held(y), dim)
        assert list(inputs.units) == list(YEAR_OF_SAMPLE) and list(inputs.repeated) == [False, True]


def test_the_advice_on_stacked_members_works():
    stacked = RUNS.stack(s=BOTH)
    with pytest.raises(xcca.InputError, match=r"Unstack x and give dim=\('member', 'time'\)"):
        xcca.cca(stacked, SEEN, dim={"x": "s", "y": "time"})
    assert xcca.cca(stacked.unstack(), SEEN, dim=BOTH).attrs["n_samples"] == 120


def test_unlabelled_copies_in_any_order_and_number():
    rows = np.random.default_rng(0).permutation(np.r_[YEAR_OF_SAMPLE, :7])
    assert list(inputs_of(noise(127, 3) + noise(30, 3, seed=2)[rows], SEEN.values[rows], None).units) == list(
        pd.factorize(rows)[0]
    )


@pytest.mark.parametrize(
    "y",
    [
        np.eye(12)[np.arange(120) % 12] - 1 / 12,
        np.arange(120) % 20,
        np.log(1 + np.arange(120) % 5),
        noise(120).round(1),
        np.r_[noise(119, 2), noise(1, 2)],
    ],
)
def test_classes_counts_and_chance_repeats_are_no_units(y):
    alike = noise(120, 3, seed=2)[np.unique(y, axis=0, return_inverse=True)[1].ravel()]
    assert inputs_of(noise(120, 3, seed=1) + alike, y, None).units is None


def test_the_levels_of_a_design_are_no_units():
    dose, x = np.repeat(np.geomspace(0.1, 50, 10), 8), noise(80, 12)
    for response in (x, x + dose[:, None]):
        fit = xcca.cca(response, dose)
        assert "n_units" not in fit.attrs
        assert_close(fit.correlation, xcca.cca(response, np.round(dose * 1e9)).correlation, 1e-7)
        assert xcca.significance(fit).df2[0] == 80 - 13


def test_a_curved_response_to_doses_is_still_fitted_and_tested():
    dose = np.repeat(np.geomspace(0.1, 50, 10), 8)
    x = noise(80, 12) + np.log(dose)[:, None] * noise(12, seed=1) * 3
    with pytest.warns(xcca.XccaWarning, match="10 count as independent"):
        fit = xcca.cca(x, dose)
    assert_close(fit.correlation, xcca.cca(x, np.round(dose * 1e9)).correlation, 1e-7)
    with pytest.warns(xcca.XccaWarning, match="need independent samples"):
        assert xcca.significance(fit).p_value[0] < 0.001


@on_numpy_and_dask
def test_masks_and_shared_beginnings_do_not_mislead(held):
    ocean = xr.DataArray(noise(4, 30, 200), RUNS.coords, RUNS.dims)
    ocean[..., 20:180] = np.nan
    ocean[:, :10] = ocean[0, :10]
    assert inputs_of(held(ocean), held(RUNS)).units is None
    assert list(inputs_of(held(RUNS), held(xr.concat([ocean[0]] * 4, RUNS.member))).repeated) == [False, True]


@on_numpy_and_dask
def test_classes_that_seldom_change_and_records_that_never_overlap_are_no_units(held):
    state = xr.DataArray(np.tile(np.arange(30) % 2, (4, 1)), RUNS.coords, BOTH)
    assert inputs_of(RUNS, held(state)).units is not None
    state[2, 7] = 0
    assert inputs_of(RUNS, held(state)).units is None
    relay = RUNS.where(xr.DataArray(np.arange(30) // 8 == np.arange(4)[:, None], RUNS.coords, BOTH))
    assert inputs_of(RUNS, held(relay)).units is None


def test_finding_units_reads_few_chunks():
    counter, values = Reads(), noise(10, 40, 50)
    x, y = (xr.DataArray(counter(v, (1, 4, 10)), dims=(*BOTH, "cell")) for v in (values, values[[0] * 10]))
    assert list(inputs_of(x, y).repeated) == [False, True]
    assert len(counter.counts) <= 25  # of 1,000


@pytest.mark.parametrize(
    ("y", "dim", "message"),
    [
        (SEEN, ("member", "tiem"), "does not name"),
        (RUNS.rename(time="date", cell="gauge"), BOTH, r"rename\({'date': 'time'}\)"),
        (noise(120, 2), BOTH, "to which of the sample dimensions"),
        (SEEN[:2], BOTH, "leaves 2 samples"),
    ],
)
@pytest.mark.filterwarnings("ignore:Only the")
def test_unclear_broadcasts_are_refused(y, dim, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.cca(RUNS, y, dim=dim)

"""Text is read as dates in one format, or not at all."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from label_cases import noise, on_numpy_and_dask, series

import xcca
from xcca.labels.dates import parse_text_dates

DAYS = pd.date_range("2021", periods=365)
FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y"),
    *("%d-%b-%Y", "%B %d, %Y", "%d%b%Y", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"),
]


@pytest.mark.parametrize("form", FORMATS)
@given(st.dates(pd.Timestamp("1970").date(), pd.Timestamp("2060").date()))
def test_a_month_of_days_is_read_back(form, start):
    days = pd.date_range(start, periods=31)
    assert parse_text_dates(list(days.strftime(form))).equals(days)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["2021-01-01", "2021-01-01 06:00"], ["2021-01-01 00:00", "2021-01-01 06:00"]),
        (["1/13/2021 12:30 AM", "1/13/2021 12:30 PM"], ["2021-01-13 00:30", "2021-01-13 12:30"]),
        (["01.02.2021"], ["2021-02-01"]),
        (["01/01/2021", "02/02/2021"], ["2021-01-01", "2021-02-02"]),
        (["May 2021", "June 2021"], ["2021-05-01", "2021-06-01"]),
        (["198012", "198101"], ["1980-12-01", "1981-01-01"]),
        (["2021-01-01T00:00+01:00", "2021-07-01T00:00+02:00"], ["2020-12-31 23:00Z", "2021-06-30 22:00Z"]),
    ],
)
def test_special_spellings(texts, expected):
    assert list(parse_text_dates(texts)) == [pd.Timestamp(text) for text in expected]


@pytest.mark.parametrize(
    "texts",
    [[], ["s1"], ["1981"], ["2021.5"], ["1-2"], ["100001"], ["13/01/2021", "01/13/2021"], ["2021-01-01", ""]],
)
def test_other_text_is_no_date(texts):
    assert parse_text_dates(texts) is None


def test_an_open_order_is_refused_and_can_be_settled():
    texts = ["01/01/2021", "01/02/2021"]
    with pytest.raises(xcca.InputError, match="date_format='%d/%m/%Y'"):
        parse_text_dates(texts)
    assert parse_text_dates(texts, "%d/%m/%Y")[1].month == 2
    with pytest.raises(xcca.InputError, match="'01/01/2021' is not a date"):
        parse_text_dates(texts, "%Y-%m-%d")


@on_numpy_and_dask
@pytest.mark.parametrize(
    "other",
    [
        DAYS,
        DAYS.strftime("%m/%d/%Y"),
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.to_period(),
        DAYS.date,
        DAYS.tz_localize("UTC"),
    ],
)
def test_day_first_text_pairs_with_any_spelling(held, other):
    values = noise(365, 2)
    fit = xcca.cca(
        held(series(values, list(DAYS.strftime("%d/%m/%Y")))), series(values, other)[::-1], dim="time"
    )
    assert fit.correlation.min() > 1 - 1e-9 and fit.attrs["n_samples"] == 365


def test_text_is_never_parsed_value_by_value():
    firsts = pd.date_range("2021", periods=12, freq="MS").strftime("%d/%m/%Y")
    typed, daily = series(noise(12, 2), list(firsts)), series(noise(365, 2), DAYS)
    with pytest.raises(xcca.InputError, match="either way round"):
        xcca.cca(typed, daily, dim="time")
    mixed = [day.strftime("%d/%m/%Y" if day.day % 2 else "%Y-%m-%d") for day in DAYS]
    with pytest.raises(xcca.InputError, match="no sample label in common"):
        xcca.cca(series(noise(365, 2), mixed), daily, dim="time")
    # One spelling on both sides needs no reading.
    assert (
        xcca.cca(typed, series(noise(12, 2, seed=1), list(firsts))[::-1], dim="time").attrs["n_samples"] == 12
    )

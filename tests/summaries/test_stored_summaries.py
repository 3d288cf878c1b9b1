"""Summaries that an earlier version saved. The fixtures are never written again."""

from pathlib import Path

import numpy as np
import xarray as xr
from summary_cases import assert_same_result

import xcca

FIXTURES = Path(__file__).parents[1] / "fixtures"
OPTIONS = {"confounds": ["age", "site"], "missing": "mean", "standardize": True}


def stored_data(rows=range(30)):
    """Irregular values from a formula, which no change of a random generator can alter."""
    rows = np.array(rows)
    values = np.sin(np.square(rows[:, None] + 1) * np.sqrt([2, 3, 5, 7, 11, 13])) + np.cos(rows)[:, None]
    values[rows % 11 == 3, 1] = values[rows % 13 == 5, 4] = np.nan
    coords = {"id": rows, "age": ("id", rows % 7), "site": ("id", np.where(rows % 3, "a", "b"))}
    x = xr.DataArray(values[:, :4], coords | {"gene": list("pqrs")}, ("id", "gene"))
    return x, xr.DataArray(values[:, 4:], {"id": rows, "score": list("uv")}, ("id", "score"))


def test_a_stored_tall_summary_fits_validates_and_merges():
    summary = xcca.load(FIXTURES / "tall_summary_format_2.zarr")
    assert_same_result(xcca.cca(summary, ridge=0.1), xcca.cca(*stored_data(), ridge=0.1, **OPTIONS), "id")
    search = {"ridge": [0.1], "cv": 3}
    assert_same_result(xcca.cca_cv(summary, **search), xcca.cca_cv(*stored_data(), **search, **OPTIONS), "id")
    merged = xcca.merge_summaries([summary, xcca.summarize(*stored_data(range(30, 50)), **OPTIONS)])
    assert_same_result(xcca.cca(merged), xcca.cca(*stored_data(range(50)), **OPTIONS), "id")


def test_a_stored_wide_summary_fits():
    summary = xcca.load(FIXTURES / "wide_summary_format_2.zarr")
    assert_same_result(xcca.cca(summary, n_pcs={"x": 2}), xcca.cca(*stored_data(), n_pcs={"x": 2}, **OPTIONS))

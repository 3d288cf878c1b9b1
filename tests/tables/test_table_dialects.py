"""A random table, written by pandas in any dialect, reads back equal."""

import csv
import sys
import tempfile
from operator import methodcaller
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from xcca import InputError, read_table
from xcca.tables import _bulk, _grid

DIALECTS = {
    "commas": {},
    "tabs": {"sep": "\t", "na_rep": "NA"},
    "bars": {"sep": "|", "lineterminator": "\r\n"},
    "spaces": {"sep": " ", "na_rep": "NaN"},
    "semicolons": {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
    "tabs and decimal commas": {"sep": "\t", "decimal": ",", "encoding": "utf-16"},
    "quoted text": {"quoting": csv.QUOTE_NONNUMERIC},
    "all quoted": {"quoting": csv.QUOTE_ALL, "decimal": ","},
    **{method: {"compression": method} for method in ("gzip", "bz2", "xz", "zip", "tar", "zstd")},
}
# Shrinking a failure would take minutes.
QUICK = settings(max_examples=10, phases=[Phase.generate])
WORDS = st.text("abXé ,;\t|\"'#\n", max_size=5).map(lambda middle: f"w{middle}z")


@st.composite
def frames(draw):
    """Numbers of any size with gaps, under distinct ids, and a column of text among them."""
    ids = draw(st.lists(WORDS, min_size=3, max_size=12, unique=True))
    names = draw(st.lists(WORDS, min_size=2, max_size=6, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = len(ids), len(names)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(
        *draw(st.sampled_from([(0, 1), (-200, 200)])), shape
    )
    if draw(st.booleans()):
        values = np.vectorize(lambda value: float(f"{value:.5g}"))(values)
    values[1:][rng.random(shape)[1:] < draw(st.sampled_from([0, 0.3]))] = np.nan
    values[0, 0] = 0.25  # shows the decimal mark
    frame = pd.DataFrame(values, pd.Index(ids, name="id"), names)
    notes = [draw(WORDS) for _ in ids]
    frame.insert(draw(st.integers(0, len(names))), "note", notes)
    return frame


def assert_holds(table, frame, digits=None):
    numbers = frame.drop(columns="note")
    np.testing.assert_allclose(table, numbers.to_numpy(), rtol=10.0**-digits if digits else 0)
    assert table["sample"].values.tolist() == frame.index.tolist()
    assert table["feature"].values.tolist() == numbers.columns.tolist()
    assert table["note"].values.tolist() == frame["note"].tolist()


@pytest.mark.parametrize("dialect", DIALECTS)
@QUICK
@given(frame=frames(), by_columns=st.booleans(), in_bulk=st.booleans(), block=st.sampled_from([7, 2**16]))
def test_text_round_trips(dialect, frame, by_columns, in_bulk, block):
    options = DIALECTS[dialect]
    if dialect == "zstd":
        pytest.importorskip("zstandard")
    if dialect == "spaces":  # the last resort, which any other delimiter in the labels may overrule
        plain = methodcaller("translate", str.maketrans("\t,;|", "TCSB"))
        frame = frame.assign(note=frame["note"].map(plain)).rename(index=plain, columns=plain)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(_grid, "_BLOCK_CELLS", block):
        path = Path(folder, "table")
        if by_columns:
            mark = options.get("decimal", ".")
            turned = frame.map(
                lambda cell: repr(cell).replace(".", mark) if cell == cell != str(cell) else cell
            )
            turned.T.rename_axis("id").to_csv(path, **options)
        else:
            frame.to_csv(path, **options)
        parse = _bulk.parse_plain if in_bulk else mock.Mock(return_value=None)
        with mock.patch.object(_bulk, "parse_plain", parse):
            assert_holds(read_table(path, samples="columns" if by_columns else "rows"), frame)


@QUICK
@given(frame=frames(), by_columns=st.booleans())
def test_workbooks_round_trip(frame, by_columns):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.xlsx")
        (frame.T.rename_axis("id") if by_columns else frame).to_excel(path)
        # openpyxl writes 16 digits.
        assert_holds(read_table(path, samples="columns" if by_columns else "rows"), frame, digits=15)


@QUICK
@given(frame=frames(), ids_as_column=st.booleans())
def test_parquet_round_trips(frame, ids_as_column):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        (frame.reset_index() if ids_as_column else frame).to_parquet(path)
        assert_holds(read_table(path), frame)


def test_parquet_takes_the_options_of_text(tmp_path, monkeypatch):
    path = tmp_path / "counts.parquet"
    counts = {"gene": ["a", "b"], "kind": ["x", None], "p": pd.array([1, None], "Int64"), "q": [3.0, -999]}
    pd.DataFrame(counts).to_parquet(path)
    table = read_table(path, samples="columns", missing_values=-999)
    np.testing.assert_array_equal(
        table.sel(sample=["p", "q"], feature=["a", "b"]), [[1, np.nan], [3, np.nan]]
    )
    assert table["kind"].values.tolist() == ["x", ""]
    with pytest.raises(InputError, match=r"skip_rows=1.*parquet"):
        read_table(path, skip_rows=1)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"counts\.parquet.*\[parquet\]"):
        read_table(path)


def test_the_bulk_parser_agrees_with_float():
    def parse(cells, gaps):
        return _bulk.parse_plain(_bulk.as_arrow([cell.strip() for cell in cells]), ".", gaps)

    rng = np.random.default_rng(0)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-30, 30, 3000)
    cells = [
        format(value, form) for value in values for form in (".3g", ".9g", ".14g", ".17g", "+.6E", ".25f")
    ]
    cells += ["5e-324", "1e308", " 1.00000000000000000001 ", "5.", ".5", "NA", "", "", "", "NA"]
    expected = [float(cell) if cell.strip("NA") else np.nan for cell in cells]
    np.testing.assert_array_equal(parse(cells, ["NA", ""]), expected)
    for word in ("1-2", "True", "1_0", "1.5x", "1e", "1 2", "0x10", "1.2.3", "1d3", "1,5"):
        assert parse([word, word], [""]) is None

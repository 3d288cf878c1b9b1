import datetime
import gzip
import importlib
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcca._errors import InputError, XccaWarning
from xcca.tables import read_table

CLEAN = "plot,soil,pH,mass\n11,sablé,5.25,1234.5\n12,clay,,20.5\n15,peat,-6.5,870\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [
    ["plot", "soil", "pH", "mass"],
    [11, "sablé", 5.25, 1234.5],
    [12, "clay", None, 20.5],
    [15, "peat", -6.5, 870],
]
EXPECTED = xr.DataArray(
    [[5.25, 1234.5], [np.nan, 20.5], [-6.5, 870]],
    dims=("sample", "feature"),
    coords={"sample": [11, 12, 15], "feature": ["pH", "mass"], "soil": ("sample", ["sablé", "clay", "peat"])},
)


def ids_of(table):
    return table["sample"].values.tolist() if "sample" in table.coords else None


def numbered(name, n_rows):
    return f"{name},a\n" + "".join(f"{row + 1},0.5\n" for row in range(n_rows))


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234", "1.234"),
    "french thousands": GERMAN.replace("1234", "1\u202f234"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": "Soil survey, 2024\n\n" + CLEAN,
    "preamble": "Device,pH meter,2\nOperator,me\n\n" + CLEAN,
    "padded title": "Soil survey;;;\n;;;\n" + GERMAN,
    "comments": "# a, b, c, d, e\n" + CLEAN + "# end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": CLEAN.replace("\n", ",\n").replace("mass,", "mass"),
    "empty first column": re.sub(r"(?m)^(?=.)", ",", CLEAN),
    "write.csv": CLEAN.replace("plot", '""'),
    "write.table": CLEAN.replace("plot,", ""),
    "row numbers before the ids": "".join(
        f"{row or ''},{line}\n" for row, line in enumerate(CLEAN.splitlines())
    ),
    "ids saved as floats": re.sub(r"(?m)^\d+", r"\g<0>.0", CLEAN),
    **{
        f"gap {gap}": CLEAN.replace(",,", f",{gap},")
        for gap in ("NA", "n/a", "NaN", "#N/A", "NULL", "-", ".")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, spelling):
    table = read(SPELLINGS[spelling])
    xr.testing.assert_identical(table, EXPECTED)
    assert table.dtype == np.float64
    assert table["sample"].dtype == np.int64


@pytest.mark.parametrize("corner", ["plot,", "gene,", ",", ""])
def test_samples_in_columns(read, corner):
    content = f"Title\n{corner}11,12,15\nsoil,sablé,clay,peat\npH,5.25,,-6.5\nmass,1234.5,20.5,870\n"
    xr.testing.assert_identical(read(content, samples="columns"), EXPECTED)


def test_numbers_round_trip_exactly(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 4)) * 10.0 ** rng.integers(-300, 300, size=(50, 4))
    frame = pd.DataFrame(values)
    np.testing.assert_array_equal(read(frame.to_csv()), values)
    np.testing.assert_array_equal(read(frame.to_csv(sep=";", decimal=",")), values)


@pytest.mark.parametrize(
    ("content", "options", "ids", "features"),
    [
        ("id,a\n007,1.5\n010,2\n", {}, ["007", "010"], ["a"]),
        ("tube,a\n007,1.5\n010,2\n", {}, ["007", "010"], ["a"]),
        ("id,a\n1,1.5\n2,2\n2b,3\n", {}, ["1", "2", "2b"], ["a"]),
        ("when,a\n2020_01,1.5\n2020_02,2\n", {}, ["2020_01", "2020_02"], ["a"]),
        ("country,a\nNA,1.5\nZA,2\n", {}, ["NA", "ZA"], ["a"]),
        ("id,a\n9007199254740993,1\n9007199254740992,2\n", {}, [2**53 + 1, 2**53], ["a"]),
        ("id,a\np\u00a01,1\n", {}, ["p 1"], ["a"]),
        ("study,tube,a\nx,p,1\nx,q,2\n", {}, ["p", "q"], ["a"]),
        ("a,subject_id\n1.5,8\n2.5,3\n", {}, [8, 3], ["a"]),
        ("a,note\n1.5,wet\n2.5,dry\n", {}, None, ["a"]),
        ("a,b\n1,2\n1,3\n", {}, None, ["a", "b"]),
        ("a\n1.5\n2.5\n", {}, None, ["a"]),
        (numbered("dough", 12), {}, list(range(1, 13)), ["a"]),
        ("dough,1100,1102\n7,0.1,0.2\n3,0.3,0.4\n", {}, [7, 3], [1100, 1102]),
        ("1100.5,1102\n0.1,0.2\n0.3,0.4\n", {}, None, [1100.5, 1102.0]),
        ("id;1100,5;1102\np;0,1;0,2\n", {}, ["p"], [1100.5, 1102.0]),
        ("id,01,02\np,1,2\n", {}, ["p"], ["01", "02"]),
        ("1.5,2.5\n1.1,3.5\n2.1,2\n", {"skip_rows": 0}, None, [1.5, 2.5]),
        ('"a"\n"p" 1.5\n"q" 2\n', {}, ["p", "q"], ["a"]),
        ("Title\nid,a\np,1.5\nq,2\n", {}, ["p", "q"], ["a"]),
        ("id\tk;a;b\tk;c;d\np\t1\t2\nq\t3\t4\n", {}, ["p", "q"], ["k;a;b", "k;c;d"]),
        ("taxon,a\nk;a;b,1\nk;c;d,2\n", {}, ["k;a;b", "k;c;d"], ["a"]),
        ('id,"a\nb"\np,1\nq,2\n', {}, ["p", "q"], ["a\nb"]),
        ("h,a\n170,1\n165,2\n", {"index": "h"}, [170, 165], ["a"]),
        ("h,a\n170,1\n165,2\n", {"index": 0}, [170, 165], ["a"]),
        ("h,a\n170,1\n165,2\n", {"index": -1}, [1, 2], ["h"]),
        ("h,a\n170,1\n165,2\n", {"index": None}, None, ["h", "a"]),
        ("h,a\n170,1\n165,2\n", {"index": False}, None, ["h", "a"]),
        (",a\n1,1\n2,2\n", {"index": None}, None, ["a"]),
        ("w,x,y\nid,a,b\np,1,2\n", {"skip_rows": 1}, ["p"], ["a", "b"]),
    ],
)
def test_ids_and_feature_names(read, content, options, ids, features):
    table = read(content, **options)
    assert ids_of(table) == ids
    assert table["feature"].values.tolist() == features


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("id;a\np;1,234\n", {}, [1.234]),
        ("id\ta\np\t1.234\n", {}, [1.234]),
        ("id;a\np;1.234\nq;0.5\n", {}, [1.234, 0.5]),
        ("id\ta\np\t1.250\nq\t0\n", {}, [1.25, 0]),
        ("id\ta\np\t1.251\nq\t7\n", {}, [1.251, 7]),
        ("id;a\np;1.234\n", {"decimal": ","}, [1234]),
        ("id\ta\np\t1,234\n", {"decimal": "."}, [1234]),
        ("a\n1,5\n2,5\n", {"delimiter": ";"}, [1.5, 2.5]),
        ("id,a\np,n.d.\nq,-999.0\nr,1\n", {"missing_values": ["n.d.", -999]}, [np.nan, np.nan, 1]),
        ("id,a\np,-999.0\nq,1\n", {"missing_values": "-999"}, [np.nan, 1]),
        ("id,a\np,-Inf\nq,1E3\n", {}, [-np.inf, 1000]),
        ("id,a\np,\nq,NA\n", {}, [np.nan, np.nan]),
    ],
)
def test_values(read, content, options, expected):
    np.testing.assert_array_equal(read(content, **options).sel(feature="a"), expected)


def test_text_keeps_any_column_as_written(read):
    table = read("id,batch,dose,a\np,01,5 mg,1\nq,2,10 mg,2\n", text=["batch", 2])
    assert table["batch"].values.tolist() == ["01", "2"]
    assert table["dose"].values.tolist() == ["5 mg", "10 mg"]
    assert table["feature"].values.tolist() == ["a"]


def test_an_empty_column_is_not_taken_for_labels(read):
    assert read("id,site,a\np,,1\nq,,2\n")["feature"].values.tolist() == ["site", "a"]


def test_code_pages(read):
    with pytest.warns(XccaWarning, match="row 2.*'sablé'.*encoding="):
        xr.testing.assert_identical(read(CLEAN.encode("cp1252")), EXPECTED)
    assert ids_of(read("id,a\nЖюля,1\n".encode("cp1251"), encoding="cp1251")) == ["Жюля"]


@pytest.mark.parametrize(
    ("content", "message", "shape"),
    [
        ("height,a\n170,1.5\n165,2\n", "column 1.*index='height'.*index=None", (2, 2)),
        (numbered("dose", 12), "index='dose'", (12, 2)),
        ("id,subject,a\np,1,1.5\nq,1,2\n", r"column 2.*text=\['subject'\]", (2, 2)),
        ("id,a,b\np,12%,1\nq,15%,2\n", "row 2, column 2.*'12%'", (2, 1)),
        ("id,a,b\np,low,1\nq,low,2\nr,0.5,3\n", "row 4, column 2.*'0.5'", (3, 1)),
        *(
            (f"id,a,b\np,{cell},1\n", "row 2, column 2.*text", (1, 1))
            for cell in ("5.1mg", "5.1 ± 0.2", "1.5D+03")
        ),
        ("cover,b\n12%,1\n15%,2\n", "row 2, column 1.*'12%'", (2, 1)),
        ("id,end date,a\np,45352,1.5\nq,45365,2\n", r"column 2.*text=\['end date'\]", (2, 2)),
        ("id,a\np,1\nq,-999\n", r"row 3, column 2.*missing_values=\[-999\]", (2, 1)),
        ("id,a\np,1\nq,2\nTotal,3\n", "row 4.*'Total'", (3, 1)),
        ("id,a\np,1\nq,2\nSource: our survey,\n", "row 4.*note", (3, 1)),
        ("a,b\n1.5,2\n,\n3,4\n", "row 3.*empty row", (2, 2)),
        ("id,sample,a\np,gut,1\nq,gut,2\n", "'sample_label'", (2, 1)),
    ],
)
def test_doubts_are_warned_about(read, content, message, shape):
    with pytest.warns(XccaWarning, match="table.csv.*" + message):
        assert read(content).shape == shape


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Title\n\n" + CLEAN.replace("20.5", "lost"), {}, r"row 5, column 4 \('mass'\): 'lost'"),
        ("id,p,q,r\na,1,2,3\nb,4,5,x\n", {"samples": "columns"}, r"row 3 \('b'\), column 4: 'x'"),
        ("a,b\n1.5,1\nlost,2\n2.5,3\n", {}, "row 3, column 1.*'lost'"),
        ("id,a\np,1_000\nq,2\n", {}, "row 2, column 2.*'1_000'"),
        ("id,a\n,mg\np,1\nq,2\n", {}, "row 2, column 2.*'mg'"),
        ("id\ta\np\t1,234\n", {}, "row 2, column 2.*decimal="),
        ("id;a\np;1.234\n", {}, "row 2, column 2.*decimal="),
        ("id\ta\np\t12.500\nq\t987\n", {}, "row 2, column 2.*thousands"),
        ("id;a\np;12,500\nq;987\n", {}, "row 2, column 2.*thousands"),
        ("code,a\n101,1\n102,2\n102,3\n", {}, "row 4, column 1.*also in row 3"),
        (CLEAN.encode().replace(b"peat", b"p\xe9at"), {}, "row 4.*0xe9"),
        (CLEAN.replace("peat", "pe\0at"), {}, "row 4.*control code"),
        ("id;a;b\np;0,5;1.234\n", {}, "row 2, column 3.*decimal="),
        ("id;a;b\np;0,5;0.5\n", {}, "row 2, column 3.*decimal mark"),
        ("a\n1,5\n2,5\n", {}, "row 2.*one number or two"),
        ("id,a,a\np,1,2\n", {}, "row 1, column 3.*column 2"),
        ("id,a,,b\np,1,2,3\n", {}, "row 1, column 3.*no name"),
        ("id,a\np,1\nq,2\np,3\n", {}, "row 4, column 1.*'p'.*row 2.*index=None"),
        ("id,a\n1,1\n,2\n", {}, "row 3, column 1.*no id"),
        ("id,a\n-,-\np,1\n", {}, "row 2, column 1.*no id"),
        ("id,a\n1,1\nNA,2\n", {}, "row 3, column 1.*no id"),
        ("1.5,2.5\n1.1,3.5\n2.1,2\n", {}, "row 1.*header.*skip_rows=0"),
        ("p,1.5,2.5\nq,1.1,3.5\nr,2.1,2\n", {}, "row 1.*header"),
        ("kind\np,x\nq,y\n", {}, "row 1.*title or the header"),
        (CLEAN + "16,peat,1\n", {}, "row 5, column 4.*3 cell"),
        (CLEAN + "16,peat,1,2,3\n", {}, "row 5, column 5.*5 cell"),
        ('id,a,b\np,1,"x\nq,2,y\n', {}, "row 2.*quote"),
        ("", {}, "empty"),
        ("\n,,\n", {}, "empty"),
        (CLEAN, {"skip_rows": 9}, "empty"),
        ("a,b\n", {}, "no samples"),
        (bytes(range(256)), {}, "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, r"\.xls"),
        (b"PK\x03\x04 cut short", {}, "xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], {}, "gzip"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "row 2.*encoding="),
        (CLEAN, {"index": "site"}, "'site'.*'plot'"),
        (CLEAN, {"text": [9]}, "9.*text="),
    ],
)
def test_refusals_name_the_file_and_the_place(read, content, options, message):
    with pytest.raises(InputError, match="table.csv.*" + message) as refusal:
        read(content, **options)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("samples", "cols"),
        ("index", True),
        ("text", [1.5]),
        ("delimiter", "tab"),
        ("decimal", ";"),
        ("encoding", "ansi-ish"),
        ("sheet", "Data"),
        ("missing_values", [None]),
        ("skip_rows", -1),
        ("skip_footer", None),
        ("header", 0),
        ("columns", []),
        ("drop", [None]),
        ("date_format", True),
    ],
)
def test_bad_options_are_named(read, option, value):
    with pytest.raises(InputError, match=f"^{option}="):
        read(CLEAN, **{option: value})


def test_bad_paths(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv cannot be read"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="path="):
        read_table(pd.DataFrame())


def test_workbook_with_a_title_and_a_margin(workbook):
    path = workbook(data=[["Soil survey"], [], *([None, *row] for row in ROWS)])
    xr.testing.assert_identical(read_table(path), EXPECTED)
    xr.testing.assert_identical(read_table(path, decimal=",", skip_rows=2), EXPECTED)


def test_workbook_with_samples_in_columns(workbook):
    path = workbook(data=zip(*ROWS, strict=True))
    xr.testing.assert_identical(read_table(path, samples="columns"), EXPECTED)


def test_choosing_a_sheet(workbook):
    xr.testing.assert_identical(read_table(workbook(notes=[["Read me"]], data=ROWS)), EXPECTED)
    path = workbook(notes=[["Read me", "2.5"]], data=ROWS)
    xr.testing.assert_identical(read_table(path, sheet="data"), EXPECTED)
    xr.testing.assert_identical(read_table(path, sheet=2), EXPECTED)
    for sheet in (None, "other"):
        with pytest.raises(InputError, match="'notes', 'data'"):
            read_table(path, sheet=sheet)


def test_workbook_dates_and_flags_are_text(workbook):
    table = read_table(workbook(data=[["date", "wet", "a"], [datetime.date(2024, 3, 1), True, 0.1]]))
    assert (ids_of(table), table["wet"].item(), table.item()) == (["2024-03-01"], "TRUE", 0.1)


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "formula"), ("#DIV/0!", "not a number")])
def test_workbook_cells_without_a_value(workbook, cell, message):
    with pytest.raises(InputError, match=f"table.xlsx, row 5, column 3.*{message}"):
        read_table(workbook(data=[*ROWS, [16, "peat", cell, 1]]))


def test_workbook_formulas_give_their_stored_result(workbook, tmp_path):
    path = workbook(data=[["id", "a"], ["p", "=1+1"]])
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as computed:
        for name in source.namelist():
            computed.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>2</v>", source.read(name)))
    assert read_table(tmp_path / "computed.xlsx").item() == 2


def test_text_files_need_no_openpyxl(monkeypatch, tmp_path):
    monkeypatch.setattr("xcca.tables", sys.modules["xcca.tables"])  # to be put back afterwards
    for name in list(sys.modules):
        if name.startswith("xcca.tables"):
            monkeypatch.delitem(sys.modules, name)
        elif name.startswith("openpyxl"):
            monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "t.csv").write_text(CLEAN, encoding="utf-8")
    xr.testing.assert_equal(importlib.import_module("xcca.tables").read_table(tmp_path / "t.csv"), EXPECTED)


@pytest.mark.filterwarnings("ignore:The .float_precision. argument")  # older pandas rounds without it
def test_real_tables_read_as_pandas_reads_them_when_told_how(shared):
    paths = sorted((shared / "data").glob("*/*.[ct]sv"))
    assert paths
    for path in paths:
        folder = path.parent.name
        frame = pd.read_csv(
            path,
            sep={"grasslands": ";", "infant_gut": "\t"}.get(folder, ","),
            index_col={"mmreg": None, "pulp": None, "infant_gut": "Sample"}.get(folder, 0),
            float_precision="round_trip",
        ).select_dtypes("number")
        table = read_table(path)
        np.testing.assert_array_equal(table, frame.to_numpy(float), err_msg=str(path))
        assert table["feature"].values.astype(str).tolist() == frame.columns.tolist()
        assert ids_of(table) == (None if folder in ("mmreg", "pulp") else frame.index.tolist())


@pytest.mark.parametrize(("folder", "n_samples"), [("grasslands", 48), ("infant_gut", 103)])
def test_real_tables_pair_by_id(shared, folder, n_samples):
    tables = [read_table(path) for path in (shared / "data" / folder).glob("*.[ct]sv")]
    assert xr.align(*tables, exclude=["feature"])[0].sizes["sample"] == n_samples

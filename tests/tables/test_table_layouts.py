"""Tables as instruments and archives write them. Where a message gives advice, the advice is followed."""

import ast
import datetime
import re

import numpy as np
import pandas as pd
import pytest

from xcca import InputError, XccaWarning, read_table

BY_COLUMNS = {"samples": "columns"}
GAP_CODES = """
-9 -9.99 -99 -99.9 -99.99 -999 -999.9 -999.99 -9999 -99999 -8888 99 99.9 99.99 999 999.9 9999 99999 -32768
32767 65535 -2147483648 1e20 -1e30 1e35 -9.99e8 -9.99e33 9.96921e36 9.969209968386869e36 -3.4028235e38
-99.90000153
"""


def labels(table):
    samples = table["sample"].values.tolist() if "sample" in table.coords else None
    return samples, table["feature"].values.tolist()


def advice_in(message, *options):
    """The values that a message proposes for these options."""
    found = {option: re.search(rf"\b{option}=(\[.*?\]|\w+)", str(message)) for option in options}
    assert all(found.values()), message
    return {option: ast.literal_eval(match[1]) for option, match in found.items()}


@pytest.mark.parametrize(
    ("content", "samples", "coordinates"),
    [
        (",id,a\n7,p,1\n2,q,2\n", ["p", "q"], []),
        (",tube,a\n1,p,1\n0,q,2\n", ["p", "q"], []),
        (",a,sample_id\n7,1,21\n2,2,20\n", [21, 20], []),
        (",Unnamed: 0,id,a\n0,7,p,1\n1,2,q,2\n", ["p", "q"], []),
        ("Unnamed: 0,id,a\n7,p,1\n2,q,2\n", ["p", "q"], []),
        (",date,a\n7,2001-01-05,1\n2,2001-01-02,2\n", ["2001-01-05", "2001-01-02"], []),
        (",year,a\n7,1990,1\n2,1985,2\n", [1990, 1985], []),
        ('"id" "a"\n"7" "p" 1\n"2" "q" 2\n', ["p", "q"], []),
        ('"","X","id","a"\n"1",7,"p",1\n"2",2,"q",2\n', ["p", "q"], ["X"]),
        ("index,id,a\n7,p,1\n2,q,2\n", ["p", "q"], ["index"]),
        ("a,date\n1.5,31/01/2020\n2,01/02/2020\n", ["31/01/2020", "01/02/2020"], []),
        ("FID IID a\n1 11 1\n1 12 2\n", [11, 12], ["FID"]),
        ("#FID\tIID\ta\n1\t11\t1\n2\t12\t2\n", [11, 12], ["#FID"]),
        ("id,subject_id,a\np,4,1\nq,4,2\n", ["p", "q"], ["subject_id"]),
        ("id,year,month,a\np,2001,1,1\nq,2001,2,2\n", ["p", "q"], ["year", "month"]),
        ("SEAS YR a\nDJF 2001 1\nDJF 2002 2\nJFM 2002 2\n", None, ["SEAS", "YR"]),
        ("year,a\n1981,1\n1982,2\n", [1981, 1982], []),
        ("time,a\n2001.04,1\n2001.13,2\n", [2001.04, 2001.13], []),
        ("time,a\n0,1\n0.5,2\n1,2\n1.5,2\n", [0, 0.5, 1, 1.5], []),
        ("date,a\n20210101,1\n20210201,2\n", [20210101, 20210201], []),
        (
            "date,time,a\n2021-01-01,06:00,1\n2021-01-01,12:00,2\n",
            ["2021-01-01 06:00", "2021-01-01 12:00"],
            [],
        ),
        ("date,hour,a\n2001-01-01,0,1\n2001-01-01,6,2\n", None, ["date", "hour"]),
        ("year,doy,a\n2001,365,1\n2001,366,2\n", None, ["year", "doy"]),
        ("year,month,day,a\n2001,2,29,1\n2001,2,30,2\n", ["2001-02-29", "2001-02-30"], []),
    ],
)
def test_ids_and_times_are_not_features(read, content, samples, coordinates):
    table = read(content)
    assert labels(table) == (samples, ["a"])
    assert [name for name in table.coords if name not in table.dims] == coordinates


@pytest.mark.parametrize(
    ("content", "dates"),
    [
        ("YR MON a\n2001 12 1\n2002 1 2\n", ["2001-12", "2002-01"]),
        ("YR;MON;a\n2.001;12;1,0\n2.002;1;2,0\n", ["2001-12", "2002-01"]),
        ("a,Day,Month,Year\n1,31,1,2001\n2,1,2,2001\n", ["2001-01-31", "2001-02-01"]),
        ("year,doy,a\n2000,60,1\n2001,60,2\n", ["2000-02-29", "2001-03-01"]),
        (
            "#YY MM DD hh mm a\n#yr mo dy hr mn m/s\n2001 1 2 3 0 1\n2001 1 2 3 30 2\n",
            ["2001-01-02 03:00", "2001-01-02 03:30"],
        ),
    ],
)
def test_parts_of_a_date_become_the_ids(read, content, dates):
    table = read(content)
    assert table.indexes["sample"].equals(pd.DatetimeIndex(dates))
    assert table.values.tolist() == [[1], [2]]


@pytest.mark.parametrize("name", ["time", "year", "day", "mm", "min", "ID_7", "FID", "LIPID"])
def test_measurements_with_such_names_stay_features(read, name):
    assert labels(read("id,year,mm\np,2001,3\nq,2002,5\n"))[1] == ["mm"]
    assert labels(read(f"id,{name}\np,3.5\nq,1\nr,7\ns,2\n"))[1] == [name]


def test_a_year_that_is_asked_for_is_a_feature(read):
    assert labels(read("id,year,a\np,1990,1\nq,1985,2\n", columns=["year", "a"]))[1] == ["year", "a"]


def test_row_numbers_beside_words_are_doubted(read):
    content = ",tube,a\n" + "".join(f"{3 * row + 5},t{row},1.5\n" for row in range(12))
    with pytest.warns(XccaWarning, match="old row numbers.*index='tube'"):
        read(content)


def test_date_format(read):
    content = "when,a\n01/02/2021,1\n01/03/2021,2\n"
    assert read(content, date_format="%d/%m/%Y").indexes["sample"].month.tolist() == [2, 3]
    assert read(content, date_format="%m/%d/%Y").indexes["sample"].day.tolist() == [2, 3]
    with pytest.raises(InputError, match=r"table\.csv.*'01/02/2021' is not a date"):
        read(content, date_format="%Y-%m-%d")
    with pytest.raises(InputError, match="no ids"):
        read("a,b\n1.5,2\n", date_format="%Y")


@pytest.mark.parametrize(
    "code",
    GAP_CODES.split(),
)
def test_gap_codes_are_named(read, code):
    content = "id,a,b\n" + "".join(f"s{n},{code if n == 3 else 1 + n / 7},{n / 3}\n" for n in range(9))
    with pytest.warns(XccaWarning, match="row 5, column 2") as caught:
        read(content)
    table = read(content, **advice_in(caught[0].message, "missing_values"))
    assert np.argwhere(table.isnull().values).tolist() == [[3, 0]]


def test_all_gap_codes_are_named_at_once(read):
    with pytest.warns(XccaWarning) as caught:
        read("id,a,b\np,-9999,1.5\nq,-999,1e20\nr,1.5,2\n")
    assert set(advice_in(caught[0].message, "missing_values")["missing_values"]) == {-9999, -999, 1e20}


@pytest.mark.parametrize("seed", range(3))
def test_sound_values_are_not_taken_for_codes(read, seed):
    rng = np.random.default_rng(seed)
    counts = rng.negative_binomial(0.3, 0.3 / (0.3 + rng.lognormal(3, 2, 4000)), (12, 4000))
    assert (counts.max(axis=0) == 99).any()
    percentages = rng.uniform(40, 100, (12, 500)).round(1)
    for values in (counts, percentages, rng.normal(0, 30, (40, 200)).round()):
        frame = pd.DataFrame(values).rename(index="s{}".format, columns="f{}".format)
        np.testing.assert_array_equal(read(frame.to_csv()), values)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,a,b\np,1,2\nq,3,4\nMean,2,3\nSD,1,1\n", {}),
        ("id,a,b\nTotal,4,6\np,1,2\nq,3,4\n", {}),
        ("id,a,b\np,1,2\n#r,9,9\nq,3,4\n", {}),
        (
            "xmlns:cpt=x\ncpt:row=T\n\ta\tb\ncpt:Y\t10\t11\ncpt:X\t-6\t-7\np\t1\t2\nq\t3\t4\n",
            {},
        ),
        ("id,a,b\nlatitude,10,11\np,1,2\nq,3,4\n", {}),
        ("gene,Length,p,q\na,2100,1,3\nb,870,2,4\n", BY_COLUMNS),
        ("gene,p,q,Total\na,1,3,4\nb,2,4,6\n", BY_COLUMNS),
        (
            '# Program:featureCounts; Command:"-a" "x\nGeneid\tChr\tStart\tStrand\tLength\tp\tq\n'
            "a\t1\t11\t+\t2100\t1\t3\nb\t1;1\t5;90\t-;-\t870\t2\t4\n",
            BY_COLUMNS,
        ),
    ],
)
def test_false_samples_are_named(read, content, options):
    with pytest.warns(XccaWarning, match="read as a sample") as caught:
        read(content, **options)
    table = read(content, **options, **advice_in(caught[0].message, "drop"))
    assert labels(table) == (["p", "q"], ["a", "b"])
    assert table.values.tolist() == [[1, 2], [3, 4]]


def test_one_of_several_measures_is_proposed(read):
    content = "Protein IDs,Score,Intensity,LFQ intensity A,LFQ intensity B\nP1,9.5,7,3,4\nP2,1.5,3,1,2\n"
    with pytest.warns(XccaWarning) as caught:
        read(content, samples="columns")
    assert read(content, samples="columns", **advice_in(caught[0].message, "columns")).shape == (2, 2)
    assert len(read(content, samples="columns", columns=["Score", "LFQ*"])) == 3


def test_rows_that_share_a_name_are_numbered(read):
    with pytest.warns(XccaWarning, match="share a name"):
        table = read("gene,p\na,1\na,2\na.1,3\na,4\n", samples="columns")
    assert labels(table)[1] == ["a", "a.2", "a.1", "a.3"]


def test_a_comment_above_wavelengths_is_not_the_header(read):
    assert labels(read("# by me, in May, here\nnm,1100,1102\np,.1,.2\nq,.2,.4\n")) == (
        ["p", "q"],
        [1100, 1102],
    )


def test_dates_without_a_header(read):
    content = "YR MON ANOM ANOM\n1950 11 0.9 1\n1950 12 0.4 2\n1951 1 -0.3 2\n"
    with pytest.raises(InputError) as refusal:
        read(content)
    table = read(content, **advice_in(refusal.value, "header", "skip_rows"))
    assert (table.indexes["sample"].month.tolist(), labels(table)[1]) == ([11, 12, 1], [2, 3])


def test_a_total_is_known_by_its_values(read):
    with pytest.warns(XccaWarning, match="row 5.*skip_footer=1"):
        read("a,b\n1.5,2\n2.5,3\n1,7\n5,12\n")


@pytest.mark.parametrize("content", ["a\n1.5\n#N/A\n2.5\n", "a,b\n1.5,1\n#N/A,#N/A\n2.5,1\n"])
def test_a_gap_from_a_spreadsheet_is_no_comment(read, content):
    np.testing.assert_array_equal(read(content)[:, 0], [1.5, np.nan, 2.5])


@pytest.mark.parametrize(
    "content",
    [
        "id,kind\n1,text\n2,image\n3,audio\n",
        "id,stay,a\np,5d,\nq,3d,1\nr,4d,2\n",
        "id,a\n#1,NA\n#2,1\n#3,3\n",
        "# one, two\nid,kind\np,x\nq,y\nr,z\n",
    ],
)
def test_no_sample_is_lost_to_a_row_of_types_or_a_comment(read, content):
    assert len(read(content)) == 3


def test_a_thirteenth_month_is_doubted(read):
    rows = "".join(f"{year},{month},0.5\n" for year in (2001, 2002) for month in range(1, 14))
    with pytest.warns(XccaWarning, match="month.*suggests labels"):
        read("year,month,a\n" + rows)


def test_states_and_numbered_ids_are_samples(read):
    assert len(read("state,a\nSD,1.5\nND,2\nMAX,3\n")) == 3
    assert labels(read("id,a\n#1,1.5\n#2,2\n#3,3\n"))[0] == ["#1", "#2", "#3"]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("id,a,b\np,1,2\n# swapped, see log\nq,3,4\n", {}),
        ('id,a,b\np,1,2\n# 5" pipe,"open\nq,3,4\n', {}),
        ("# one, two, three\nid,a,b\np,1,2\nq,3,4\n", {}),
        ("# a remark, of two\n" * 300 + "id\ta\tb\np\t1\t2\nq\t3\t4\n", {}),
        ("# made by me\n# id a b\np 1 2\nq 3 4\n", {}),
        ("# id,a,b\np,1,2\nq,3,4\n", {}),
        ("#SampleID\ta\tb\n#q2:types\tnumeric\tnumeric\np\t1\t2\nq\t3\t4\n", {}),
        ("id,a,b\nstring,float64,int\np,1,2\nq,3,4\n", {}),
        ("id  a\tb\np  1\t2\nq  3\t4\n", {}),
        ("id a b\np 1,0 2,0\nq 3,0 4,0\n", {}),
        ("id,a,b\np,1,2\nq,3,4\n\nSource: us\nas of May\n\n", {"skip_footer": 2}),
        (
            '!Series_title\t"toy"\n!Sample_n\t"1"\t"1"\n"ID_REF"\t"p"\t"q"\n"a"\t1\t3\n"b"\t2\t4\n!table_end\n',
            BY_COLUMNS,
        ),
        ("row,gene,p,q\n1,a,1,3\n2,b,2,4\n", BY_COLUMNS | {"drop": "row"}),
        ("id,a,kit,b,b2,b2\np,1,1,2,x,x\nq,3,redo,4,1,1\n", {"columns": ["a", "b"]}),
        ("id,a,b,kit\np,1,2,1\nq,3,4,redo\n", {"drop": "kit"}),
        ("id,z,a,b\np,0,1,2\nq,x,3,4\n", {"columns": "a.."}),
        ("id,z,a,b\np,0,1,2\nq,x,3,4\n", {"columns": "-z"}),
        ("id,b,z,a\np,2,0,1\nq,4,x,3\n", {"columns": [3, 1]}),
        ("id,a,b\np,1,2\nQC1,0,0\nq,3,4\nQC2,0,0\n", {"drop": "QC*"}),
        ("protein,Score,p,q,Count\na,9,1,3,1\nb,8,2,4,1;2\n", BY_COLUMNS | {"columns": "p..q"}),
    ],
)
def test_layouts(read, content, options):
    table = read(content, **options)
    assert labels(table) == (["p", "q"], ["a", "b"])
    assert table.values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("#1.2\n2\t2\nName\tDescription\tp\tq\na\tpump\t1\t3\nb\t\t2\t4\n", "Description", ["pump", ""]),
        (
            "# from biom\n#OTU ID\tp\tq\ttaxonomy\na\t1\t3\tk; x\nb\t2\t4\tk; y\n",
            "taxonomy",
            ["k; x", "k; y"],
        ),
        (
            "#mpa_v30\nclade_name\tNCBI_tax_id\tp\tq\na\t2\t1\t3\nb\t2|12\t2\t4\n",
            "NCBI_tax_id",
            ["2", "2|12"],
        ),
        ("#1.3\n2\t2\t1\t1\nid\tsym\tp\tq\nsex\tna\tm\tf\na\tx\t1\t3\nb\ty\t2\t4\n", "sym", ["x", "y"]),
        ("id,Description,p,q\na,na,1,3\nb,na,2,4\n", "Description", ["na", "na"]),
        ("id,p,q,Reverse\na,1,3,\nb,2,4,+\n", "Reverse", ["", "+"]),
        ("id,kind,p,q\nsex,na,f,m\na,x,1,3\nb,y,2,4\n", "kind", ["x", "y"]),
    ],
)
def test_text_columns_label_the_features(read, content, name, values):
    table = read(content, samples="columns")
    assert labels(table) == (["p", "q"], ["a", "b"])
    assert table.values.tolist() == [[1, 2], [3, 4]]
    assert (table[name].dims, table[name].values.tolist()) == (("feature",), values)


def test_a_sample_of_many_words_is_not_lost(read):
    with pytest.raises(InputError, match=r"missing_values=\['n\.d\.'\]"):
        read("id,p,q\na,1,n.d.\nb,2,n.d.\nc,3,n.d.\n", samples="columns")
    with pytest.warns(XccaWarning, match="column 3.*labels of the features"):
        read("id,p,q\na,1,lost\nb,2,lost\nc,3,1.5\n", samples="columns")


@pytest.mark.parametrize(
    ("content", "options", "samples"),
    [
        (
            " 2001 2003\n 2001 .5 1 2 3\n 2002 .1 2 3 4\n 2003 .2 3 4 6\n -99.9\n toy index\n",
            ["header", "skip_rows", "skip_footer"],
            [2001, 2002, 2003],
        ),
        ("p,1.5,2.5\nq,1.1,3.5\nr,2.1,2\n", ["header"], ["p", "q", "r"]),
        ("id,a,b\np,1,2\nq,3,4\nr,5,6\n\nSource: us\nin May, June, July\n", ["skip_footer"], ["p", "q", "r"]),
        ("by,me,today\nid,a,b,c,d\np,1,2,1,1\nq,3,4,2,2\nr,5,6,1,3\n", ["skip_rows"], ["p", "q", "r"]),
        ("id,a,b\nunit,mg,kg\np,1,2\nq,3,4\n", ["drop"], ["p", "q"]),
        ("id,a,b\n,mg,kg\np,1,2\nq,3,4\n", ["drop"], ["p", "q"]),
        ("id,a,b\np,1,2\nq,3,4\n,4,6\n", ["drop"], ["p", "q"]),
        (
            "YR,MON,a\n-,-,-\n2001,1,1\n2001,2,2\n",
            ["drop"],
            pd.to_datetime({"year": [2001] * 2, "month": [1, 2], "day": 1}).to_numpy().tolist(),
        ),
        ("id,a,,b\np,1,x,2\nq,3,y,4\n", ["drop"], ["p", "q"]),
    ],
)
def test_the_advice_of_a_refusal_reads_the_table(read, content, options, samples):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert labels(read(content, **advice_in(refusal.value, *options)))[0] == samples


def test_no_header(read):
    assert labels(read("1.5,2.5,\n3.5,4.5,\n", header=False)) == (None, [0, 1])
    assert labels(read("Title\n7,2.5,x\n3,4.5,x\n", header=False, index=0, drop=2)) == ([7, 3], [1])
    assert read("1.5,2.5\n3.5,4.5\n", header=False, samples="columns").values.tolist() == [
        [1.5, 3.5],
        [2.5, 4.5],
    ]
    spectra = "".join(f"{400 + 2 * row} 0.{row}1 0.5\n" for row in range(6))
    assert labels(read(spectra, header=False, samples="columns")) == (None, list(range(400, 412, 2)))
    with pytest.warns(XccaWarning, match="header=False"):
        read("Title\n1.5,0.2,0.7\n1.1,0.3,0.1\n", skip_rows=1)


@pytest.mark.parametrize(
    ("columns", "features"),
    [("1101..1104", [1102, 1104]), ("-1100..1102", ["1104", "fat"]), (["1104.0", "11*"], [1104, 1100, 1102])],
)
def test_ranges_of_numbered_columns(read, columns, features):
    assert labels(read("id,1100,1102,1104,fat\np,1,2,3,4\n", columns=columns))[1] == features


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1.5,2.5,0.1\n3.5,4.5,0.2\n", {}, "one cell more than the header"),
        ("id,a\np,1\n", {"drop": "z"}, "no row or column 'z'"),
        ("id,a\np,1\n", {"drop": "p"}, "nothing left"),
        ("id,a\np,1\n", {"columns": "b..c"}, r"no column 'b\.\.c'"),
        ("id,1100\np,1\n", {"columns": 1100}, "write the name as '1100'"),
        ("# only a remark\n", {}, "no samples"),
        (b"$FL2@(#) SPSS DATA FILE\0\0", {}, "SPSS.*read_spss"),
        (b"MATLAB 5.0 MAT-file, Platform\0\0", {}, "MATLAB.*loadmat"),
        ("xmlns:cpt=x\ncpt:field=sst, cpt:row=Y, cpt:col=X\n\t1\t2\n5\t1\t2\n", {}, "CPT.*cptio"),
        ('{"a": [1, 2]}', {}, "JSON"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match="table.csv.*" + message):
        read(content, **options)


@pytest.mark.parametrize(("text", "value"), [("1.234,5", 1234.5), ("1,5", 1.5), ("1,234.5", 1234.5)])
def test_a_number_cell_has_no_decimal_mark(workbook, text, value):
    path = workbook(data=[["id", "a", "b"], ["p", 1.125, text], ["q", 12.5, 2.375]])
    assert read_table(path).values.tolist() == [[1.125, value], [12.5, 2.375]]


def test_midnight_is_spelled_like_the_other_times(workbook):
    times = [datetime.datetime(2021, 1, 1, hour) for hour in (0, 6)]
    rows = [["time", "day", "a"], *([time, time.date(), 1] for time in times)]
    table = read_table(workbook(data=rows))
    assert labels(table)[0] == ["2021-01-01 00:00:00", "2021-01-01 06:00:00"]
    assert table["day"].values.tolist() == ["2021-01-01"] * 2


@pytest.mark.parametrize("samples", ["rows", "columns"])
@pytest.mark.parametrize(
    ("usual", "rare", "expected"),
    [
        ("1.234", "0,5", "decimal="),
        ("1.234", "1.234,5", 1234),
        ("7", "0,5", 7),
        ("7", "lost", "'lost'"),
        ("7", "1-2", "'1-2'"),
    ],
)
def test_a_cell_that_the_excerpt_misses_still_counts(read, samples, usual, rare, expected):
    frame = pd.DataFrame(usual, [f"s{n}" for n in range(500)], [f"f{n}" for n in range(3)]).rename_axis("id")
    frame.iloc[1, 1] = rare
    content = (frame if samples == "rows" else frame.T.rename_axis("id")).to_csv(sep="\t")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(content, samples=samples)
    else:
        assert read(content, samples=samples)[0, 0] == expected


@pytest.mark.parametrize(
    "content",
    [
        "Year,Month,a\n2001,Jan,1\n2001,February,2\n",
        ",Jahr,Monat,a\n7,2001,1,1\n3,2001,2,2\n",
        "ANO,MES,a\n2001,1,1\n2001,2,2\n",
    ],
)
def test_months_by_name_and_in_other_languages_make_dates(read, content):
    table = read(content)
    assert list(table.indexes["sample"]) == list(pd.to_datetime(["2001-01", "2001-02"]))
    assert labels(table)[1] == ["a"]


def test_numbered_ids_beside_old_row_numbers_warn(read):
    content = pd.DataFrame({"eid": np.arange(12) * 7 % 12 + 1000, "a": np.arange(12) / 7}).to_csv()
    with pytest.warns(XccaWarning, match="index='eid'"):
        read(content)
    assert labels(read(content, index="eid"))[1] == ["a"]
    assert labels(read(pd.DataFrame({"a": np.arange(12) * 3, "b": np.arange(12) * 5}).to_csv()))[1] == [
        "a",
        "b",
    ]


def test_a_time_that_rises_unevenly_beside_ids_warns(read):
    content = "id,time,ph\np,0.5,7.1\nq,3.2,6.4\nr,3.9,7.7\ns,21.4,6.9\n"
    with pytest.warns(XccaWarning, match="always rise") as caught:
        read(content)
    assert labels(read(content, **advice_in(caught[0].message, "columns")))[1] == ["time", "ph"]
    assert labels(read(content, **advice_in(caught[0].message, "text")))[1] == ["ph"]

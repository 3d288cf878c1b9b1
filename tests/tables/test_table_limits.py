"""Small files that would exhaust the memory."""

import gzip
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from xcca import InputError
from xcca.tables import _limits

READ_UNDER_CAPS = """
import resource, sys
import psutil
from xcca import InputError, read_table

memory = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        print(read_table(path).shape)
    except InputError as error:
        print(error)
"""


def workbook_reaching(path, value):
    book = openpyxl.Workbook()
    for row in (["id", "a", "b"], ["p", 1.5, 2], ["q", 2.5, 3], ["r", 0.5, 9]):
        book.active.append(row)
    book.active.cell(2**20, 2**14, value).font = openpyxl.styles.Font(bold=True)
    book.save(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_small_files_stay_small(tmp_path):
    # 1 GB of rows, as the members of one gzip file.
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"1,1\n" * 2**22) * 64)
    (tmp_path / "twice.gz").write_bytes(gzip.compress((tmp_path / "rows.gz").read_bytes()))
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"1," * 6_000_000))
    with zipfile.ZipFile(tmp_path / "sheet.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 40_000_000)
    workbook_reaching(tmp_path / "styled.xlsx", None)
    workbook_reaching(tmp_path / "filled.xlsx", "x")
    expected = {
        "rows.gz": "rows.gz expands to more than 200 times",
        "twice.gz": "twice.gz expands to more than 200 times",
        "line.gz": "line.gz has more than 5,000,000 columns",
        "sheet.xlsx": "sheet.xlsx expands to more than 200 times",
        "styled.xlsx": "(3, 2)",
        "filled.xlsx": "filled.xlsx, row 1048576, column 16384",
    }
    paths = [tmp_path / name for name in expected]
    lines = subprocess.check_output([sys.executable, "-c", READ_UNDER_CAPS, *paths], text=True).splitlines()
    for line, message in zip(lines, expected.values(), strict=True):
        assert message in line


@pytest.mark.parametrize("unit", ["bytes", "rows", "columns", "cells"])
def test_each_limit_is_named(read, monkeypatch, unit):
    monkeypatch.setattr(_limits, f"MOST_{unit.upper()}", 2)
    with pytest.raises(InputError, match=f"table.csv has more than 2 {unit}.*zarr"):
        read("id,a,b\np,1,2\nq,3,4\n")


def test_an_archive_of_several_files_is_refused(tmp_path, read):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv", "__MACOSX/._a.csv"):
            archive.writestr(name, "id,a\np,1\n")
    with pytest.raises(InputError, match="archive of 2 files"):
        read((tmp_path / "two.zip").read_bytes())

"""Formats that are not read, and what reads them."""

import re

from xcca._errors import InputError

# A pattern for the start of the file, what the file is, and its reader.
_FOREIGN_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", "pandas.read_excel"),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "pandas.read_excel"),
    (rb"\$FL[23]@", "an SPSS file", "pandas.read_spss"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "scipy.io.loadmat (h5py from version 7.3)"),
    (rb"<stata_dta>", "a Stata file", "pandas.read_stata"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "pandas.read_sas"),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file", "pyreadr.read_r"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "xarray.open_dataset"),
    (rb"\x89HDF", "an HDF5 file", "xarray.open_dataset (NetCDF), anndata.read_h5ad or h5py"),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB file", "xarray.open_dataset and cfgrib"),
    (rb"ARROW1\0|FEA1\0", "a Feather file", "pandas.read_feather"),
    (rb"\x93NUMPY|PK\x03\x04.{26,300}\x93NUMPY", "a NumPy file", "numpy.load"),
    (rb"SQLite format 3\0", "an SQLite database", "pandas.read_sql"),
    (rb"%%MatrixMarket", "a Matrix Market file", "scipy.io.mmread"),
    (rb"##TITLE=.*##JCAMP", "a JCAMP-DX file", "the package jcamp"),
    (rb"(?i:(%[^\n]*\n|\s)*@relation\s)", "an ARFF file", "scipy.io.arff.loadarff"),
    (rb"\s*(\[\s*)?\{\s*\"[^\"\n]*\"\s*:", "a JSON file", "pandas.read_json"),
    (rb"(?i:\s*<(!doctype html|html|table)\b)", "a web page", "pandas.read_html"),
    (rb"\s*<\?xml", "an XML file", "pandas.read_xml"),
    (
        rb"xmlns:cpt.*cpt:(row=Y|nfields=(?!1\s))",
        "CPT's text for grids or several fields",
        "the package cptio",
    ),
)


def refuse_foreign_format(path: str, head: bytes) -> None:
    for pattern, kind, reader in _FOREIGN_FORMATS:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(
                f"{path} is {kind}, which is not read as a table. Read it with {reader} and give xcca the "
                "array, or save it as CSV or xlsx."
            )

"""Labelled arrays from CSV, TSV, xlsx and parquet files."""

from xcca.tables._read import read_table

__all__ = ["read_table"]

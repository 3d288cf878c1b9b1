"""Labelled arrays from CSV, TSV and xlsx files."""

from xcca.tables._read import read_table

__all__ = ["read_table"]

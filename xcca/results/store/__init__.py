"""Datasets in zarr stores, written and read without loss. docs/store.md describes the format."""

from xcca.results.store.reading import read
from xcca.results.store.targets import StoreLike, is_url
from xcca.results.store.writing import check_target, write

__all__ = ["StoreLike", "check_target", "is_url", "read", "write"]

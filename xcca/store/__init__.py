"""Datasets in zarr stores, written and read without loss. docs/store.md describes the format."""

from xcca.store.reading import read
from xcca.store.targets import StoreLike, is_url
from xcca.store.writing import check_target, write

__all__ = ["StoreLike", "check_target", "is_url", "read", "write"]

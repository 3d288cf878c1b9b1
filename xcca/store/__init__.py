"""Datasets in zarr stores, written and read without loss. docs/store.md describes the format."""

from xcca.store.targets import StoreLike, check_target, is_url

__all__ = ["StoreLike", "check_target", "is_url"]

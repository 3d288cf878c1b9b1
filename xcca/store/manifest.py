"""The manifest: an exact description of the Dataset, and so of every file that belongs to the store."""

import json
from typing import Any

from xcca._errors import InputError
from xcca._version import FORMAT_VERSION, __version__
from xcca.store.chunks import Grid
from xcca.store.keys import Keys

MANIFEST = "xcca_manifest"
CONSOLIDATED = ".zmetadata"  # written last: a store is complete once it has this file
ATTRS = ".zattrs"
GROUP = ".zgroup"

Manifest = dict[str, Any]


def read_manifest(keys: Keys, file: str, store_name: str) -> Manifest | None:
    """The manifest in `file`, CONSOLIDATED or ATTRS. None if that is absent, cut short or not xcca's."""
    try:
        attrs = json.loads(keys.get(file) or b"")
        if file == CONSOLIDATED:
            attrs = attrs["metadata"][ATTRS]
        text, version = attrs[MANIFEST], attrs["format_version"]
        if version <= FORMAT_VERSION:
            return dict(json.loads(text))
    except (ValueError, KeyError, TypeError):
        return None
    raise InputError(
        f"store={store_name} has format_version {version}, which is newer than the {FORMAT_VERSION} "
        f"that xcca {__version__} knows. Upgrade xcca."
    )


def listed_files(manifest: Manifest | None) -> set[str]:
    if manifest is None:
        return set()
    files = {CONSOLIDATED, ATTRS, GROUP}
    for entry in manifest["variables"]:
        if "array" in entry:
            grid = Grid.from_entry(entry)
            files.update([f"{grid.name}/.zarray", f"{grid.name}/{ATTRS}", *grid.keys()])
    return files


def own_files(keys: Keys, store_name: str) -> set[str]:
    """The files that xcca wrote here. Either copy of the manifest will do, as one may be damaged."""
    attrs, consolidated = (read_manifest(keys, file, store_name) for file in (ATTRS, CONSOLIDATED))
    return listed_files(attrs) | listed_files(consolidated)

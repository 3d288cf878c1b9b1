"""What every place of a result does: find the result, and refuse to replace what xcca did not write."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from xcca._errors import InputError
from xcca.store.keys import Keys
from xcca.store.manifest import Manifest, array_entries, read_manifests
from xcca.store.metadata import GROUP_FILES, MANIFEST

# Writes the arrays, and returns the files that will complete the store.
WriteArrays = Callable[[Keys], dict[str, bytes]]

CLAIMED = ".xcca-arrays"  # names the root's arrays while no manifest does
_IN_ARRAY = re.compile(r"zarr\.json|\.zarray|\.zattrs|c(/\d+)*|\d+(\.\d+)*")
# What desktops leave, and a write of zarr's that was cut off.
_LITTER = re.compile(r"(.*/)?(\.DS_Store|Thumbs\.db)|.*\.[0-9a-f]{32}\.partial")


class StoreContents(NamedTuple):
    """What a place holds."""

    result: Keys | None
    folders: set[str]  # all that xcca may have written in the root
    in_use: set[str]  # the folders of the result in the root, if there is one
    foreign: set[str]  # files


@dataclass(frozen=True)
class Place(ABC):
    """The place of a result, where a whole result loads at every moment of a save."""

    root: Keys

    @abstractmethod
    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None: ...

    @abstractmethod
    def probe(self) -> None:
        """Find out before a long fit what else would stop its save."""

    def copies(self) -> list[Keys]:
        """Where the result may be, in order of preference."""
        return [self.root]

    def files(self) -> set[str]:
        return self.root.listing(deep=True)

    def find(self) -> tuple[Keys, list[Manifest]]:
        """Where the result is, and the copies of its manifest: none if there is no result."""
        try:
            copies = self.copies()
        except (OSError, InputError):  # a web server or a public bucket may not list
            copies = [self.root]
        return next(((keys, found) for keys in copies if (found := read_manifests(keys))), (self.root, []))

    def check(self, overwrite: bool) -> StoreContents:
        """What a save would replace. Raises InputError unless it may."""
        contents = self.contents()
        # A second look, since another save may have been between two steps.
        if contents.foreign and (foreign := contents.foreign & (contents := self.contents()).foreign):
            fault = f"holds files that xcca did not write, such as {min(foreign)!r}"
            raise self.refusal(
                f"already exists and {fault if contents.folders else 'is not an xcca store'}, so even "
                "overwrite=True does not replace it. Choose another path, or move what is there"
            )
        if contents.result and not overwrite:
            raise self.refusal("already exists. Pass overwrite=True to replace it, or choose another path")
        if contents.result and not self.root.path.store.supports_deletes:
            raise self.refusal("cannot delete the result that it holds. Save to a new store")
        return contents

    def contents(self) -> StoreContents:
        files, result = self.files(), None
        folders: set[str] = set()
        in_use: set[str] = set()
        with suppress(json.JSONDecodeError):
            folders |= set(json.loads(self.root.get(CLAIMED) or b"") if CLAIMED in files else ())
        for keys in self.copies():
            # Any copy of the manifest will do, as one may be damaged.
            for manifest in read_manifests(keys) if files or keys is not self.root else ():
                result = result or keys
                (in_use if keys is self.root else folders).update([MANIFEST, *array_entries(manifest)])
        folders |= in_use
        return StoreContents(result, folders, in_use, {key for key in files if not _is_own(key, folders)})

    def refusal(self, reason: str) -> InputError:
        return InputError(f"store={self.root.name} {reason}.")


def _is_own(key: str, folders: set[str]) -> bool:
    folder, _, rest = key.partition("/")
    is_known = (
        key in GROUP_FILES or _LITTER.fullmatch(key) or (folder in folders and _IN_ARRAY.fullmatch(rest))
    )
    return key.startswith(".xcca-") or bool(folders and is_known)

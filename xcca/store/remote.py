"""Saves to a store that cannot rename, and that other saves may be writing to."""

import json
from contextlib import suppress
from dataclasses import dataclass

from zarr.storage import FsspecStore

from xcca._errors import InputError
from xcca.store.keys import Keys, overtaken, unreachable_as_input_error
from xcca.store.metadata import GROUP_FILES, MANIFEST
from xcca.store.places import CLAIMED, Place, StoreContents, WriteArrays
from xcca.store.tickets import SAVE_NAME, Ticket

_FORMAT_1_DRAFT = ".xcca-incoming"


@dataclass(frozen=True)
class SharedPrefix(Place):
    """A path in a remote store.

    A first result is written in place. Any other goes to a draft of its own, which is the result from the
    moment that it is complete until it has been copied to the root.
    """

    def copies(self) -> list[Keys]:
        names = self.root.listing(deep=False)
        drafts = [self.root / name for name in sorted(filter(SAVE_NAME.fullmatch, names), reverse=True)]
        return [*drafts, self.root, *(self.root / name for name in names & {_FORMAT_1_DRAFT})]

    def check(self, overwrite: bool) -> StoreContents:
        store = self.root.path.store
        if isinstance(store, FsspecStore) and set("*?[") & set(store.path + self.root.path.path):
            # fsspec expands patterns when it deletes, which could hit another store.
            raise self.refusal("contains one of * ? [. Choose a name without them")
        return super().check(overwrite)

    def probe(self) -> None:
        """Only a write shows that the bucket exists and that we may write to it."""
        self.root.put({".xcca-probe": b""})
        self.root.delete([".xcca-probe"])

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        ticket = Ticket.next_in(self.root)
        try:
            self._save(write, arrays, overwrite, ticket)
        except BaseException:
            with suppress(OSError, InputError):
                self._undo(ticket)
            raise
        with suppress(OSError, InputError):  # the result is saved, and the next save removes the ticket
            ticket.release(finished=True)

    def _save(self, write: WriteArrays, arrays: set[str], overwrite: bool, ticket: Ticket) -> None:
        with unreachable_as_input_error(self.root.name):
            alone = ticket.take()  # if not, a stalled write may yet land in the root, so a draft is kept
        old = self.check(overwrite)  # another save may have just finished
        if alone:
            _tidy(old, ticket)
        if alone and old.result is None:
            _claim(arrays, ticket)
            group_files = write(ticket.keys)
            ticket.keys.put(group_files)
        else:
            draft = ticket.keys / ticket.name
            group_files = write(draft)
            old = self.check(overwrite)  # writing may have taken hours
            draft.put(group_files)
            try:
                _claim(arrays | old.folders, ticket)
                _discard_drafts(ticket, keep=draft)
                _clear_root(old.folders, ticket)
                draft.copy_to(ticket.keys, sorted(draft.listing(deep=True) - GROUP_FILES))
                ticket.keys.put(group_files)
            except OSError as error:
                error.add_note(
                    f"The new result is whole, and xcca.load opens store={self.root.name}. Other programs "
                    "cannot until a save to it succeeds."
                )
                raise
        if not ticket.is_held():  # the last write may have stalled until another save had ended
            current = self.find()[0]
            if any(current.get(key) != contents for key, contents in group_files.items()):
                raise overtaken(self.root.name)
        elif alone:
            with suppress(InputError):  # a save that begins now does this itself
                _discard_drafts(ticket, keep=None)
                ticket.keys.delete([CLAIMED])

    def _undo(self, ticket: Ticket) -> None:
        """Remove what a failed save wrote. A save that has overtaken it does that itself."""
        if not ticket.is_held():
            return
        successor = Ticket(self.root, f"{ticket.name}_undo")  # stops this save's tasks, but no other save
        try:
            if successor.take():
                _tidy(self.contents(), successor)
        finally:
            ticket.release()
            successor.release()


def _claim(folders: set[str], ticket: Ticket) -> None:
    ticket.keys.put({CLAIMED: json.dumps(sorted({MANIFEST, *folders})).encode()})


def _tidy(contents: StoreContents, ticket: Ticket) -> None:
    """Remove all that unfinished saves left, but for the result."""
    if contents.folders and not contents.in_use:
        _clear_root(contents.folders, ticket)
    elif unused := contents.folders - contents.in_use:
        ticket.keys.delete_folders(unused)
    ticket.keys.delete({CLAIMED} & ticket.keys.listing(deep=False))
    _discard_drafts(ticket, keep=contents.result)


def _clear_root(folders: set[str], ticket: Ticket) -> None:
    ticket.keys.delete(GROUP_FILES)  # first, so that no reader opens what is left
    ticket.keys.delete_folders(folders & ticket.keys.listing(deep=False))


def _discard_drafts(ticket: Ticket, keep: Keys | None) -> None:
    """The oldest goes first, so that it never becomes the result."""
    names = ticket.keys.listing(deep=False)
    drafts = sorted(name for name in names if SAVE_NAME.fullmatch(name) and name <= ticket.name)
    for name in [*names & {_FORMAT_1_DRAFT}, *drafts]:
        if keep is None or (ticket.keys / name).path.path != keep.path.path:
            (ticket.keys / name).delete(GROUP_FILES)
            ticket.keys.delete_folders([name])

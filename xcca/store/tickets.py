"""One writer at a time, in a store that has neither locks nor renames.

A save writes a ticket that is numbered above all that it sees, and deletes the lower ones. Each write is
announced by a marker, and goes ahead only if the ticket is still there. So once a save holds the highest
ticket and sees no marker, no earlier save, nor any task that one left behind, can write again.
"""

import os
import re
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import psutil

from xcca.store.keys import Keys, overtaken

# A save's draft has this name, and its ticket and markers start with it.
SAVE_NAME = re.compile(r"\.xcca-(\d{6})-\w+")
_MARKER = re.compile(r"(\.xcca-\d{6}-\w+)\.(\w+)-(\d+)-(\d+)-\w+\.writing")
_LONGEST_WAIT_SECONDS = 5.0
_LONGEST_WRITE_SECONDS = 900

_markers_in_use: set[str] = set()


@dataclass(frozen=True)
class Ticket:
    """A save's right to write to a store, until a later save takes it."""

    root: Keys
    name: str

    @classmethod
    def next_in(cls, root: Keys) -> "Ticket":
        seen = [int(found[1]) for name in root.listing(deep=False) if (found := SAVE_NAME.match(name))]
        return cls(root, f".xcca-{max(seen, default=0) + 1:06d}-{uuid.uuid4().hex[:12]}")

    @property
    def keys(self) -> Keys:
        """The root, to be changed only while the ticket is held."""
        return replace(self.root, guard=self._writing)

    def take(self) -> bool:
        """Stop all earlier saves. Returns whether their last writes are known to have ended."""
        self.root.put({self._file: b""})
        saves = {name: found[0] for name in self.root.listing(deep=False) if (found := SAVE_NAME.match(name))}
        if any(save > self.name for save in saves.values()):
            raise overtaken(self.root.name)
        self.root.delete(name for name in saves if name.endswith(".ticket") and name != self._file)
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while True:
            markers = [marker for marker in self._markers() if marker[1] < self.name]
            abandoned = [marker[0] for marker in markers if _is_abandoned(marker)]
            self.root.delete(abandoned)
            if len(abandoned) == len(markers) or time.monotonic() > deadline:
                return len(abandoned) == len(markers)
            time.sleep(0.05)

    def is_held(self) -> bool:
        return self.root.get(self._file) is not None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        marker = f"{self.name}.{_host()}-{os.getpid()}-{int(time.time())}-{uuid.uuid4().hex[:8]}.writing"
        _markers_in_use.add(marker)
        try:
            self.root.put({marker: b""})
            if not self.is_held():
                raise overtaken(self.root.name)
            yield
        finally:
            _markers_in_use.discard(marker)
            self.root.delete([marker])

    def release(self, *, finished: bool = False) -> None:
        """Give the ticket up. If every task has `finished`, its markers are those of workers that died."""
        left = [marker[0] for marker in self._markers() if marker[1] == self.name] if finished else []
        self.root.delete([self._file, *left])

    @property
    def _file(self) -> str:
        return f"{self.name}.ticket"

    def _markers(self) -> list[re.Match[str]]:
        return [found for name in self.root.listing(deep=False) if (found := _MARKER.fullmatch(name))]


def _host() -> str:
    """Stands for all processes that see each other's ids. Containers may share a name but not those."""
    processes = os.path.realpath("/proc/self/ns/pid").rpartition("/")[2]
    return f"{zlib.crc32(f'{socket.gethostname()} {processes}'.encode()):08x}"


def _is_abandoned(marker: re.Match[str]) -> bool:
    _, host, process, started = marker.groups()
    if host == _host() and int(process) == os.getpid():
        return marker[0] not in _markers_in_use
    has_ended = host == _host() and not psutil.pid_exists(int(process))
    return has_ended or time.time() - int(started) > _LONGEST_WRITE_SECONDS

"""Keep bytes in a temporary file without a name, so that they take no memory and no crash leaves them behind."""

import os
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import NamedTuple

ROOM_LEFT = 500_000_000  # bytes: inputs are unpacked there too, and the products may go to the same disk
_BETWEEN_LOOKS = 5_000_000  # bytes written before it asks again how much room there is


def open_nameless(owner: object) -> int:
    """The descriptor of a new, empty file in the temporary folder. The file goes when `owner` does."""
    with tempfile.TemporaryFile() as file:
        descriptor = os.dup(file.fileno())
    weakref.finalize(owner, os.close, descriptor)
    return descriptor


class Spool:
    """A file that only grows. It goes when the last of its pieces does."""

    def __init__(self) -> None:
        self.descriptor, self._size, self._failed, self._lock = -1, 0, False, threading.Lock()
        self._room_until = -1

    def put(self, content: bytes) -> "Spooled | bytes":
        """Where the content now is, or the content itself once the temporary folder has had no room to spare."""
        with self._lock:
            if not self._failed:
                with suppress(OSError):
                    if self._has_room(len(content)) and os.pwrite(self.descriptor, content, self._size) == len(content):
                        self._size += len(content)
                        return Spooled(self, self._size - len(content), len(content))
            self._failed = True
        return content

    def _has_room(self, size: int) -> bool:
        if self._size + size > self._room_until:
            disk = os.fstatvfs(self._opened())
            if disk.f_blocks and disk.f_bavail * disk.f_frsize - size < ROOM_LEFT:
                return False
            self._room_until = self._size + size + _BETWEEN_LOOKS
        return True

    def _opened(self) -> int:
        if self.descriptor < 0:
            self.descriptor = open_nameless(self)
        return self.descriptor


class Spooled(NamedTuple):
    spool: Spool
    offset: int
    size: int


def fetch(kept: Spooled | bytes) -> bytes:
    """What `Spool.put` was given."""
    return os.pread(kept.spool.descriptor, kept.size, kept.offset) if isinstance(kept, Spooled) else kept

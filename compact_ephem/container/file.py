"""Bytes by position, from a file or from memory."""

from __future__ import annotations

import os
import weakref
from _thread import allocate_lock
from typing import Any

from ..model.errors import EphemerisError, FormatError, InputError
from .system import after_fork, may_keep_open, open_to_read, read_at

Place = str | os.PathLike[str] | bytes | bytearray | memoryview

# A small file is read whole, so that thousands can be open with no descriptor each.
_READ_WHOLE_BYTES = 1 << 18
_FINGERPRINT_PAGES, _PAGE_BYTES = 256, 4096
_KEPT: set[int] = set()  # the descriptors that files keep


def _release(descriptor: int) -> None:
    _KEPT.discard(descriptor)
    os.close(descriptor)


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


class FileBytes:
    """Reads by position, which shares no state with a forked process, and which turns a file cut
    short behind our back into an error where a memory map would crash.

    A file keeps its descriptor if `may_keep_open` allows it. If not, it is opened for each read, and must
    then still be the same file.
    """

    def __init__(self, place: Place) -> None:
        self._lock = allocate_lock()
        self._descriptor: int | None = None
        self._data: bytes | None = None
        self._stamp: tuple[int, ...] | None = None  # of a file that keeps no descriptor
        self.path: str | None = None
        _ALL.add(self)
        if isinstance(place, bytes | bytearray | memoryview):
            self.name, self._data = "<bytes>", bytes(place)
            self.size = len(self._data)
            return
        if not isinstance(place, str | os.PathLike):
            raise InputError(f"expected a path or bytes, not {type(place).__name__}")
        self.name = os.fspath(place)
        self.path = os.path.abspath(self.name)  # noqa: PTH100 - pathlib is slow to import
        try:
            self._descriptor = open_to_read(self.name)
        except (OSError, ValueError) as error:
            raise InputError(getattr(error, "strerror", None) or str(error), path=self.name) from error
        self._release = weakref.finalize(self, _release, self._descriptor)
        _KEPT.add(self._descriptor)
        status = os.fstat(self._descriptor)
        self.size = status.st_size
        if self.size <= _READ_WHOLE_BYTES:
            data = self.read(0, self.size)
            self.close()
            self._data = data
        elif not may_keep_open(len(_KEPT)):
            self.close()
            self._stamp = _stamp(status)

    def _read_anew(self, offset: int, size: int) -> bytes:
        try:
            descriptor = open_to_read(str(self.path))
        except OSError as error:
            raise InputError(f"it cannot be opened again: {error.strerror}", path=self.name) from error
        try:
            if _stamp(os.fstat(descriptor)) != self._stamp:
                raise FormatError("it has changed while it was open")
            return read_at(descriptor, offset, size)
        finally:
            os.close(descriptor)

    def read(self, offset: int, size: int) -> bytes:
        if offset < 0 or size < 0 or offset + size > self.size:
            raise FormatError(f"truncated: bytes up to {offset + size} are needed, and it has {self.size}")
        with self._lock:
            if self._data is not None:
                return self._data[offset : offset + size]
            if self._descriptor is not None:
                data = read_at(self._descriptor, offset, size)
            elif self._stamp is not None:
                data = self._read_anew(offset, size)
            else:
                raise EphemerisError(f"{self.name} is closed")
        if len(data) < size:
            raise FormatError("it was cut short while it was open")
        return data

    def head(self, size: int) -> bytes:
        return self.read(0, min(size, self.size))

    def close(self) -> None:
        with self._lock:
            if self._descriptor is not None:
                self._release()
            self._descriptor = self._data = self._stamp = None

    def _fingerprint(self) -> tuple[int, bytes]:
        """Of the whole of a file up to 1 MiB, and of that much spread from end to end of a larger.

        It is no CRC, which is blind to a change in a block that ends with its own CRC.
        """
        import hashlib

        page, digest = min(self.size, _PAGE_BYTES), hashlib.sha256()
        pages = min(_FINGERPRINT_PAGES, self.size // _PAGE_BYTES + 2)
        for number in range(pages):
            digest.update(self.read((self.size - page) * number // (pages - 1), page))
        return self.size, digest.digest()

    def __getstate__(self) -> dict[str, Any]:
        return {"place": self._data or self.path, "name": self.name, "fingerprint": self._fingerprint()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        FileBytes.__init__(self, state["place"])
        self.name = state["name"]
        if self._fingerprint() != state["fingerprint"]:
            raise FormatError(f"{self.name} has changed since it was pickled")


_ALL: weakref.WeakSet[FileBytes] = weakref.WeakSet()


def _unlock_after_fork() -> None:
    """The thread that held a lock does not exist in the child."""
    for file in _ALL:
        file._lock = allocate_lock()


after_fork(_unlock_after_fork)

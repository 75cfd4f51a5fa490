"""Reads a `.ceph` file: only the header at first, and a track when it is asked for."""

from __future__ import annotations

import zlib
from itertools import pairwise
from struct import Struct
from typing import Any

from ..._native.codec import CHECKSUM_BYTES, Blocks, Index, TrackReader
from ...model.checks import MAX_TRACKS
from ...model.errors import FormatError, in_file
from ...model.layers import SeriesLayer
from ...model.tracks import Provenance, Track
from ..archive import Archive, Key, bodies_and_centers, check_distinct, keys_of, naming
from ..file import FileBytes

MAGIC = b"\x89CEPH\r\n\x1a"
VERSION = 1
# Magic, version, index entries, file size, and the offset and size of the provenance.
HEADER = Struct("<8sIIQQI")
# Key, and the offset and size of a track.
ENTRY = Struct("<QQI")
HEADER_BYTES = HEADER.size + CHECKSUM_BYTES
ENTRY_BYTES = ENTRY.size + CHECKSUM_BYTES
# What a file's tracks may unpack to. Each packed field has its limit, but a small file could hold thousands
# of full ones: see "Limits" in spec/ceph.md.
_NUMBERS_IN_ANY_FILE, _NUMBERS_A_BYTE = 1 << 24, 64


def index_key(key: Key) -> int:
    if isinstance(key, int):
        return key % (1 << 32)
    kind, name = key
    return (1 if kind == "signal" else 2) << 32 | zlib.crc32(name.encode("utf-8", "replace"))


def check_version(version: int) -> None:
    if version > VERSION:
        raise FormatError(f"it has format version {version}, and needs a newer compact_ephem")
    if version < 1:
        raise FormatError(f"damaged: there is no format version {version}")


def _read_series(*arguments: Any) -> SeriesLayer:
    from .series_codec import decode_series  # here, since a file of granules needs none of it

    return decode_series(*arguments)


class CephArchive(Archive):
    kind = "ceph"

    def __init__(self, file: FileBytes) -> None:
        super().__init__(file)
        magic, version, self._entries, size, *self._provenance = HEADER.unpack(file.read(0, HEADER.size))
        if magic != MAGIC:
            raise FormatError("damaged: its signature has changed, as in a transfer in text mode")
        check_version(version)
        Blocks(file).read(0, HEADER_BYTES)
        if file.size < size:
            raise FormatError(f"truncated: it has {file.size} of its {size} bytes")
        if file.size > size:
            raise FormatError(f"damaged: it has {file.size - size} bytes after its end")
        if self._entries > min(2 * MAX_TRACKS, (size - HEADER_BYTES) // ENTRY_BYTES):
            raise FormatError(f"damaged: its index claims {self._entries} entries")
        self._index = Index(file, HEADER_BYTES, self._entries)
        self._reader = TrackReader(file, _read_series, _NUMBERS_IN_ANY_FILE + _NUMBERS_A_BYTE * size)

    def find(self, key: Key) -> Track | None:
        wanted, match = index_key(key), None
        try:  # not `naming`, which would take as long as a small track does
            # Names can share a hash, so each entry with the key is tried.
            for place in self._index.places(wanted):
                track = self._reader.track(place)
                if key == track.label[0] or key in keys_of(track.label):
                    if match:
                        check_distinct([key, key])
                    match = track
                elif wanted not in map(index_key, keys_of(track.label)):
                    raise FormatError("damaged: the index does not match the tracks")
        except FormatError as error:
            raise in_file(self.file.name, error) from None
        return match

    def tracks(self) -> tuple[Track, ...]:
        with naming(self.file):
            entries = self._index.entries()
            places = sorted({entry[1:] for entry in entries})
            if any(offset + size > following for (offset, size), (following, _) in pairwise(places)):
                raise FormatError("damaged: the blocks of two tracks overlap")
            tracks = tuple(map(self._reader.track, places))
            expected = sorted(
                (index_key(key), *place)
                for track, place in zip(tracks, places, strict=True)
                for key in keys_of(track.label)
            )
            if entries != expected:
                raise FormatError("damaged: the index does not match the tracks")
            check_distinct([key for track in tracks for key in keys_of(track.label)])
        return tracks

    def known_bodies(self) -> set[int]:
        """It decodes no layer, since Skyfield asks before its first apparent place."""
        with naming(self.file):
            places = {entry[1:] for entry in self._index.entries() if entry[0] < 1 << 32}
            tracks = list(map(self._reader.outline, places))
        return bodies_and_centers(tracks)

    def track_bytes(self) -> list[int]:
        """A track's block follows its chunks, so each track ends where its block does."""
        ends = sorted({offset + size for _, offset, size in self._index.entries()})
        return [end - begin for begin, end in pairwise([HEADER_BYTES + self._entries * ENTRY_BYTES, *ends])]

    def provenance(self) -> Provenance:
        from ..provenance import decode_provenance

        with naming(self.file):
            return decode_provenance(Blocks(self.file).read(*self._provenance))

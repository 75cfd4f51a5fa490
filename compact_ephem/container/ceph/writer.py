"""Writes a `.ceph` file."""

from typing import BinaryIO

from ..._native.codec import MAX_BLOCK_BYTES
from ...model.errors import InputError
from ...model.names import describe
from ...model.tracks import Catalog
from ..archive import keys_of
from ..provenance import encode_provenance
from .blocks import seal
from .reader import ENTRY, ENTRY_BYTES, HEADER, HEADER_BYTES, MAGIC, VERSION, index_key
from .track_codec import encode_track


def write(file: BinaryIO, catalog: Catalog) -> None:
    def append(data: bytes) -> int:
        offset = file.tell()
        file.write(data)
        return offset

    file.seek(HEADER_BYTES + ENTRY_BYTES * sum(len(keys_of(track.label)) for track in catalog.tracks))
    entries = []
    for track in catalog.tracks:
        block = seal(encode_track(track, append))
        if len(block) > MAX_BLOCK_BYTES:
            raise InputError(f"{describe(track.label)} needs a block of more than {MAX_BLOCK_BYTES} bytes")
        offset = append(block)
        entries += [(index_key(key), offset, len(block)) for key in keys_of(track.label)]
    provenance = seal(encode_provenance(catalog.provenance))
    offset = append(provenance)
    file.seek(0)
    file.write(
        seal(HEADER.pack(MAGIC, VERSION, len(entries), offset + len(provenance), offset, len(provenance)))
    )
    for entry in sorted(entries):
        file.write(seal(ENTRY.pack(*entry)))

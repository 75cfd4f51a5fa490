"""The fields of a .ceph file, found by spec/ceph.md without the package's reader."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


class Field(NamedTuple):
    offset: int
    size: int
    name: str
    value: Any


class _Walk:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0
        self.fields: list[Field] = []

    def take(self, name: str, size: int, value: Any = None) -> Any:
        self.fields.append(Field(self.at, size, name, value))
        self.at += size
        return value

    def number(self, name: str, code: str) -> Any:
        return self.take(name, struct.calcsize(code), struct.unpack_from("<" + code, self.data, self.at)[0])

    def doubles(self, *names: str) -> None:
        for name in names:
            self.number(name, "d")

    def _count_here(self) -> tuple[int, int]:
        size = next(n + 1 for n in range(9) if self.data[self.at + n] < 128)
        return size, sum((self.data[self.at + n] & 127) << 7 * n for n in range(size))

    def count(self, name: str) -> int:
        return self.take(name, *self._count_here())

    def signed(self, name: str) -> int:
        size, code = self._count_here()
        return self.take(name, size, -(code + 1) // 2 if code % 2 else code // 2)

    def blob(self, name: str) -> None:
        head, size = self._count_here()
        self.take(name, head + size, self.data[self.at + head : self.at + head + size])

    def packed(self, name: str) -> None:
        self.blob(f"{name}, coded")
        self.blob(f"{name}, plain")

    @contextmanager
    def block(self, offset: int, size: int) -> Iterator[None]:
        resume, self.at = self.at, offset
        yield
        assert self.at == offset + size - 4
        self.take("CRC-32", 4, offset)
        self.at = resume

    def granules(self) -> None:
        self.doubles("start", "stop", "step")
        granules, _, per_chunk = map(self.count, ("granules", "degree", "granules in a chunk"))
        if self.count("lengths follow"):
            self.packed("lengths")
        offset = self.count("offset of the first chunk")
        for _ in range(0, granules, per_chunk):
            if size := self.count("size of a chunk"):
                with self.block(offset, size):
                    self.count("order of prediction")
                    for name in ("seeds", "scales", "residuals"):
                        self.packed(name)
            offset += size

    def segment(self, is_body: bool) -> None:
        self.doubles("start", "stop", *["bounds"] * 3, *["slack"] * 3)
        self.count("evidence")
        if is_body:
            self.signed("center")
            for _ in range(self.count("references")):
                self.signed("body referred to")
                self.count("segment referred to")
                self.doubles("factor")
            if self.count("rotation follows"):
                self.doubles(*["rotation"] * 9)
        for _ in range(self.count("layers")):
            kind, size = self.count("kind of layer"), self.count("size of the layer")
            if kind == 0:
                self.granules()
            else:
                self.take("series", size, self.data[self.at : self.at + size])

    def track(self) -> None:
        is_body = self.count("kind of track") == 0
        self.blob("name")
        if is_body:
            self.signed("NAIF id")
        else:
            self.blob("unit")
            self.blob("time unit")
        for _ in range(self.count("segments")):
            self.segment(is_body)


def fields(data: bytes) -> list[Field]:
    """Every field of a sound file, in order. The value of a CRC-32 is the offset of its block."""
    walk = _Walk(data)
    with walk.block(0, 40):
        walk.take("magic", 8)
        _, entries = walk.number("version", "I"), walk.number("index entries", "I")
        walk.number("size of the file", "Q")
        offset, size = walk.number("offset of the provenance", "Q"), walk.number("its size", "I")
    with walk.block(offset, size):
        walk.take("provenance", size - 4, zlib.decompress(data[offset : offset + size - 4]))
    for entry in range(entries):
        with walk.block(40 + 24 * entry, 24):
            key = walk.number("key", "Q")
            offset, size = walk.number("offset of the track", "Q"), walk.number("its size", "I")
        if key < 2 << 32:
            with walk.block(offset, size):
                walk.track()
    return sorted(walk.fields)


def altered(data: bytes, name: str, start: bytes, occurrence: int = 0) -> bytes:
    """The file with other bytes at the start of a field, and with its checksums right."""
    found = fields(data)
    offset = [field.offset for field in found if field.name == name][occurrence]
    result = bytearray(data)
    result[offset : offset + len(start)] = start
    for field in found:
        if field.name == "CRC-32":
            struct.pack_into("<I", result, field.offset, zlib.crc32(result[field.value : field.offset]))
    return bytes(result)

"""The fields of a .ceph file, found by spec/ceph.md without the package's reader."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any, NamedTuple


class Field(NamedTuple):
    """`code` is `count`, `signed`, `blob`, `bytes`, or one of struct's.

    An offset or a size has an `extent`: the two places in the file whose distance it is.
    """

    offset: int
    size: int
    name: str
    code: str
    value: Any
    extent: tuple[int, int] | None = None


class _Walk:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0
        self.fields: list[Field] = []

    def take(self, name: str, code: str, size: int, value: Any) -> Any:
        if self.at + size > len(self.data):
            raise ValueError(f"{name} runs past the end")
        self.fields.append(Field(self.at, size, name, code, value))
        self.at += size
        return value

    def number(self, name: str, code: str) -> Any:
        (value,) = struct.unpack_from("<" + code, self.data, self.at)
        return self.take(name, code, struct.calcsize(code), value)

    def doubles(self, name: str, count: int = 1) -> list[float]:
        return [self.number(name, "d") for _ in range(count)]

    def raw(self, name: str, size: int) -> None:
        self.take(name, "bytes", size, self.data[self.at : self.at + size])

    def _count_here(self) -> tuple[int, int]:
        size = 1
        while self.data[self.at + size - 1] > 127:
            size += 1
        return size, sum((self.data[self.at + n] & 127) << 7 * n for n in range(size))

    def count(self, name: str) -> int:
        return self.take(name, "count", *self._count_here())

    def signed(self, name: str) -> int:
        size, code = self._count_here()
        return self.take(name, "signed", size, -(code + 1) // 2 if code % 2 else code // 2)

    def blob(self, name: str) -> None:
        head, size = self._count_here()
        self.take(name, "blob", head + size, self.data[self.at + head : self.at + head + size])

    def packed(self, name: str) -> None:
        self.blob(f"{name}, coded")
        self.blob(f"{name}, plain")

    def measured_from(self, begin: int) -> int:
        """The latest field is a distance from `begin`; gives where that ends."""
        end = begin + self.fields[-1].value
        self.fields[-1] = self.fields[-1]._replace(extent=(begin, end))
        return end

    def place(self, of: str) -> tuple[int, int]:
        offset = self.number(f"offset of the {of}", "Q")
        self.measured_from(0)
        size = self.number(f"size of the {of}", "I")
        self.measured_from(offset)
        return offset, size

    @contextmanager
    def block(self, offset: int, size: int) -> Iterator[None]:
        resume, self.at = self.at, offset
        yield
        if self.at != offset + size - 4:
            raise ValueError(f"the fields at {offset} do not fill their block")
        self.take("CRC-32", "I", 4, offset)
        self.at = resume

    def granules(self) -> None:
        for name in ("start of the layer", "stop of the layer", "step"):
            self.doubles(name)
        granules, _, per_chunk = map(self.count, ("granules", "degree", "granules in a chunk"))
        if self.count("lengths follow"):
            self.packed("lengths")
        self.count("offset of the first chunk")
        offset = self.measured_from(0)
        for _ in range(0, granules, per_chunk):
            size = self.count("size of a chunk")
            end = self.measured_from(offset)
            if size:
                with self.block(offset, size):
                    self.count("order of prediction")
                    for name in ("seeds", "scales", "residuals"):
                        self.packed(name)
            offset = end

    def series(self) -> None:
        names = ("start of the layer", "stop of the layer", "step of a series", "cycle step")
        *_, step, cycle_step = (self.number(name, "d") for name in names)
        _, _, terms, count, _ = map(self.count, ("component", "real", "terms", "amplitudes", "fine bits"))
        self.packed("terms")
        if not step:
            self.raw("raw amplitudes", 16 * count)
        if not cycle_step:
            self.raw("raw cycles", 8 * terms)
        if phases := self.count("phases"):
            self.raw("raw phases", 8 * phases * self.count("coefficients in a phase"))
            self.packed("multipliers")

    def segment(self, is_body: bool) -> None:
        for name, count in (("start", 1), ("stop", 1), ("bounds", 3), ("slack", 3)):
            self.doubles(name, count)
        self.count("evidence")
        if is_body:
            self.signed("center")
            for _ in range(self.count("references")):
                self.signed("body referred to")
                self.count("segment referred to")
                self.doubles("factor")
            if self.count("rotation follows"):
                self.doubles("rotation", 9)
        for _ in range(self.count("layers")):
            kind = self.count("kind of layer")
            self.count("size of the layer")
            self.measured_from(self.at)
            (self.granules, self.series)[kind]()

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

    def file(self) -> None:
        with self.block(0, 40):
            self.raw("magic", 8)
            _, entries = self.number("version", "I"), self.number("index entries", "I")
            self.number("size of the file", "Q")
            self.measured_from(0)
            offset, size = self.place("provenance")
        with self.block(offset, size):
            self.raw("provenance", size - 4)
        for entry in range(entries):
            with self.block(40 + 24 * entry, 24):
                key = self.number("key", "Q")
                offset, size = self.place("track")
            if key < 2 << 32:
                with self.block(offset, size):
                    self.track()


def fields(data: bytes) -> list[Field]:
    """Every field, in order. The value of a CRC-32 is the offset of its block.

    Raises `ValueError` unless the fields fill the file, end to end.
    """
    walk = _Walk(data)
    try:
        walk.file()
    except (IndexError, OverflowError, struct.error) as error:
        raise ValueError("the file cannot be walked") from error
    found = sorted((field for field in walk.fields if field.size), key=lambda field: field.offset)
    places = {*accumulate((field.size for field in found), initial=0)}
    if (
        any(field.offset + field.size != following.offset for field, following in pairwise(found))
        or max(places) != len(data)
        or not all(places.issuperset(field.extent) for field in found if field.extent)
    ):
        raise ValueError("the fields do not lie end to end")
    return found


def encoded(code: str, value: Any) -> bytes:
    if code == "bytes":
        return bytes(value)
    if code == "blob":
        return encoded("count", len(value)) + value
    if code == "signed":
        return encoded("count", 2 * value if value >= 0 else -2 * value - 1)
    if code == "count":
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + encoded(code, value >> 7)
    return struct.pack("<" + code, value)


def replaced(data: bytes, found: list[Field], target: Field, new: bytes) -> bytes:
    """The file with `new` for one of its fields, and with every other offset, size and checksum right."""
    parts = [new if field is target else data[field.offset : field.offset + field.size] for field in found]
    old_places = [*(field.offset for field in found), len(data)]
    place: dict[int, int] = {}
    # A count that grows by a byte moves all that follows it.
    while place != (place := dict(zip(old_places, accumulate(map(len, parts), initial=0), strict=True))):
        for number, field in enumerate(found):
            if field.extent and field is not target:
                parts[number] = encoded(field.code, place[field.extent[1]] - place[field.extent[0]])
    result = bytearray().join(parts)
    for field in found:
        if field.name == "CRC-32":
            at = place[field.offset]
            result[at : at + 4] = encoded("I", zlib.crc32(result[place[field.value] : at]))
    return bytes(result)


def altered(data: bytes, name: str, value: Any, occurrence: int = 0) -> bytes:
    """The file with another value in the field of this name."""
    found = fields(data)
    target = [field for field in found if field.name == name][occurrence]
    return replaced(data, found, target, encoded(target.code, value))

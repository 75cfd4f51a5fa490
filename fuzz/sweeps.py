"""Edge values in each field in turn. Random mutation takes far longer to try one count at one value."""

import math
import struct
from collections.abc import Iterable, Iterator
from typing import Any

from formats.generate.anatomy import Field, encoded, fields, replaced

EDGE_DOUBLES = (0.0, -0.0, 5e-324, 2e-60, 1e-20, 0.5, -1.0, 1e9, 1e18, 9e59, -9e59, 1e308, math.inf, math.nan)
_SPK_WORDS = (0, 1, 2, 16, 50, 3000, 5e-324, -9e59, 1e300)
_SPK_SUMMARY = 1024 + 24


def _edge_values(field: Field) -> Iterable[Any]:
    if field.code in ("blob", "bytes"):
        return [b"", field.value[:-1], field.value + b"\0", b"\xff" * len(field.value)]
    if field.code == "d":
        return EDGE_DOUBLES
    most = 256**field.size - 1 if field.code in ("I", "Q") else 2**31 - 1
    return {0, 1, abs(field.value - 1), field.value + 1, field.value + 2, 255, most} - {field.value}


def ceph(data: bytes) -> Iterator[bytes]:
    """The first field of each name."""
    found = fields(data)
    for field in {field.name: field for field in reversed(found) if field.name != "CRC-32"}.values():
        for value in _edge_values(field):
            yield replaced(data, found, field, encoded(field.code, value))


def spk(data: bytes) -> Iterator[bytes]:
    """The span of the first segment, and its last words, which describe the rest."""
    first, last = struct.unpack_from("<2i", data, _SPK_SUMMARY + 32)
    for at in (_SPK_SUMMARY, _SPK_SUMMARY + 8, *range(8 * max(first - 1, last - 17), 8 * last, 8)):
        for value in _SPK_WORDS:
            yield data[:at] + struct.pack("<d", value) + data[at + 8 :]

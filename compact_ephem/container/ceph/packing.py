"""Writes the primitives of a `.ceph` block: varints, doubles, text and packed integers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._native.codec import encode_integers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Packer:
    """Appends primitives to `data`. `_native.codec.Unpacker` reads them."""

    def __init__(self) -> None:
        self.data = bytearray()

    def count(self, value: int) -> None:
        """An unsigned integer, seven bits a byte."""
        value = int(value)
        while value > 0x7F:
            self.data.append(value & 0x7F | 0x80)
            value >>= 7
        self.data.append(value)

    def signed(self, value: int) -> None:
        self.count(2 * int(value) if value >= 0 else -2 * int(value) - 1)

    def doubles(self, values: ArrayLike) -> None:
        self.data += np.asarray(values, "<f8").tobytes()

    def blob(self, data: bytes | bytearray) -> None:
        self.count(len(data))
        self.data += data

    def text(self, text: str) -> None:
        self.blob(text.encode("utf-8", "replace"))

    def integers(self, values: ArrayLike, lengths: ArrayLike | None = None) -> None:
        """Entropy-coded rows of `lengths`, by default of one value each. The lengths are not stored."""
        flat = np.ascontiguousarray(values, np.int64).ravel()
        rows = np.ones(flat.size, np.int64) if lengths is None else np.ascontiguousarray(lengths, np.int64)
        for stream in encode_integers(flat, rows):
            self.blob(stream)

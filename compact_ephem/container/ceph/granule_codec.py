"""Writes a layer of granules to a `.ceph` file: a short description, and chunks that are read on demand."""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..._native.codec import Blocks, ChunkedUnits, predict_granules
from ...model.layers import GranuleLayer
from ...numerics.array_types import Int64Array
from ..file import FileBytes
from .blocks import seal
from .packing import Packer

_TYPICAL_CHUNK_VALUES = 1 << 14  # decoded in under a millisecond, with 0.3% of overhead
_SPARSE_CHUNK_VALUES = 1 << 17  # where nearly all are zero, and cost only memory


def _encode_chunk(units: Int64Array, ticks: Int64Array | None, first: int) -> bytes:
    """`first` is the number of the chunk's first granule in its layer, whose `ticks` these are."""
    granules, components, count = units.shape
    scales = np.gcd.reduce(units.reshape(granules, -1), axis=1)
    if not scales.any():
        return b""
    filled, packed_scales, attempts = units[scales > 0], Packer(), []
    packed_scales.integers(scales)
    seed_rows, rows = np.full(components, 3), np.full(len(filled) * components, count)
    for order in (3, 1, 0):
        values, seeds = filled.copy(), np.zeros((components, 3), np.int64)
        predict_granules(values, scales, ticks, first, order, seeds)
        packer = Packer()
        packer.count(order)
        packer.integers(seeds, seed_rows)
        packer.data += packed_scales.data
        packer.integers(values, rows)
        attempts.append(packer.data)
    return seal(min(attempts, key=len))


class _EncodedUnits:
    """The `units` of a layer as the chunks that a file would hold, decoded only if they are asked for."""

    __slots__ = "data", "per_chunk", "shape", "sizes", "ticks"

    def __init__(self, layer: GranuleLayer) -> None:
        self.shape = granules, components, count = layer.units.shape
        units = np.ascontiguousarray(layer.units[np.arange(granules)], np.int64)
        filled = max(1, int(np.count_nonzero(units.any(axis=(1, 2)))))
        values = min(_SPARSE_CHUNK_VALUES, _TYPICAL_CHUNK_VALUES * granules // filled)
        self.per_chunk = min(granules, values // (components * count))
        self.ticks = None if layer.ticks is None else np.ascontiguousarray(layer.ticks, np.int64)
        chunks = [
            _encode_chunk(units[first : first + self.per_chunk], self.ticks, first)
            for first in range(0, granules, self.per_chunk)
        ]
        self.data, self.sizes = b"".join(chunks), tuple(map(len, chunks))

    def __getitem__(self, rows: Int64Array, /) -> Int64Array:
        blocks, offsets = Blocks(FileBytes(self.data)), list(accumulate(self.sizes, initial=0))
        return ChunkedUnits(blocks, self.shape, self.per_chunk, offsets, self.ticks)[rows]


def encoded(layer: GranuleLayer) -> GranuleLayer:
    """The same layer in the little memory that it takes in a file, and ready to be written."""
    return replace(layer, units=_EncodedUnits(layer))


def encode_granules(layer: GranuleLayer, append: Callable[[bytes], int]) -> bytes:
    """The layer's description. Its chunks go to `append`, which returns their offset in the file."""
    units = layer.units if isinstance(layer.units, _EncodedUnits) else _EncodedUnits(layer)
    packer = Packer()
    packer.doubles([layer.start, layer.stop, layer.step])
    for number in (units.shape[0], units.shape[2] - 1, units.per_chunk, layer.ticks is not None):
        packer.count(number)
    if layer.ticks is not None:
        packer.integers(np.diff(layer.ticks))
    packer.count(append(units.data))
    for size in units.sizes:
        packer.count(size)
    return bytes(packer.data)

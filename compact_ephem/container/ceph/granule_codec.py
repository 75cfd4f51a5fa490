"""Writes a layer of granules to a `.ceph` file: a short description, and chunks that are read on demand."""

from collections.abc import Callable

import numpy as np

from ..._native.codec import predict_granules
from ...model.layers import GranuleLayer
from ...numerics.array_types import Int64Array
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
    attempts = []
    for order in (3, 1, 0):
        values, seeds = units[scales > 0], np.zeros((components, 3), np.int64)
        predict_granules(values, scales, ticks, first, order, seeds)
        packer = Packer()
        packer.count(order)
        packer.integers(seeds, [3] * components)
        packer.integers(scales)
        packer.integers(values, np.full(values.size // count, count))
        attempts.append(packer.data)
    return seal(min(attempts, key=len))


def encode_granules(layer: GranuleLayer, append: Callable[[bytes], int]) -> bytes:
    """The layer's description. Its chunks go to `append`, which returns their offset in the file."""
    granules, components, count = layer.units.shape
    units = np.ascontiguousarray(layer.units[np.arange(granules)], np.int64)
    filled = max(1, int(np.count_nonzero(units.any(axis=(1, 2)))))
    values = min(_SPARSE_CHUNK_VALUES, _TYPICAL_CHUNK_VALUES * granules // filled)
    per_chunk = min(granules, values // (components * count))
    ticks = None if layer.ticks is None else np.ascontiguousarray(layer.ticks, np.int64)
    chunks = [
        _encode_chunk(units[first : first + per_chunk], ticks, first)
        for first in range(0, granules, per_chunk)
    ]
    packer = Packer()
    packer.doubles([layer.start, layer.stop, layer.step])
    for number in (granules, count - 1, per_chunk, layer.ticks is not None):
        packer.count(number)
    if layer.ticks is not None:
        packer.integers(np.diff(layer.ticks))
    packer.count(append(b"".join(chunks)))
    for chunk in chunks:
        packer.count(len(chunk))
    return bytes(packer.data)

"""The tables that a segment's layers become: tiles for granules and SPK records, and a sum for series.

A table answers three questions of the evaluator: which of its slots to fill when some are missing
(`worth_making`), how much room those take (`planned_bytes`), and how to fill them (`make`). The tables that a
catalogue has by the thousand are native: see `cython_ext/tiles/tile_tables.pxi`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._native import chain, series
from ...model.errors import FormatError
from ...model.layers import GranuleLayer, RecordLayer, SeriesLayer

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ...model.tracks import Segment
    from ...numerics.array_types import Float64Array, Int64Array
    from .cache import TileCache

_ZERO_NEIGHBOURS = 4096  # tiles beside a series that are found to be zero in about the time of one miss
_MANY_RESIDUAL_MISSES = 4096  # in one batch, whose further dates will want the tiles between them too


def _vectors(coefficients: Float64Array) -> Float64Array:
    expansions = np.zeros((len(coefficients), coefficients.shape[2], 4))
    expansions[..., :3] = coefficients.transpose(0, 2, 1)
    return expansions


class RecordTiles(chain.TileTable):
    """Each SPK record is a tile as it stands."""

    def __init__(self, segment: Segment, julian: bool, layer: RecordLayer) -> None:
        count, size = layer.records.shape
        stop = layer.start + count * layer.interval
        super().__init__(segment, julian, layer.start, stop, count, tick=layer.interval)
        self._layer = layer
        self.typical_count = self.working_count = (size - 2) // layer.components

    def edges(self) -> Float64Array:
        return self._layer.start + self._layer.interval * np.arange(self.tiles + 1)

    def make_batch(self, tiles: Int64Array, cache: TileCache) -> None:
        records = self._layer.records[tiles]
        coefficients = records[:, 2:].reshape(len(tiles), self._layer.components, -1)
        velocity = _vectors(coefficients[:, 3:]) if self._layer.components == 6 else None
        position, times = _vectors(coefficients[:, :3]), np.ascontiguousarray(records[:, :2])
        self.store(tiles, cache, position, None, velocity, times)


class ResidualTiles(chain.GranuleTiles):
    """The granules beside a series. Those that are zero take no memory, and none is trimmed: any two ways of
    evaluating the segment, and the C reader too, then agree as closely as their series do.
    """

    def __init__(self, segment: Segment, julian: bool, layer: GranuleLayer) -> None:
        super().__init__(segment, julian, layer, sparse=True)
        self.typical_count = layer.units.shape[2]

    def worth_making(self, missing: Int64Array, room: int) -> Int64Array:
        many = len(missing) > _MANY_RESIDUAL_MISSES
        near = self.missing_near(missing, _ZERO_NEIGHBOURS if many or self.has_missed else 1)
        self.mark_zero_tiles(near, self.layer.stored(self.granules_needed(near)))
        if many or not self.has_missed:
            self.has_missed = True
            return self.with_neighbours(missing, _ZERO_NEIGHBOURS if many else 1, room)
        return super().worth_making(missing, room)

    def make_batch(self, tiles: Int64Array, cache: TileCache) -> None:
        self.store(tiles, cache, self.granule_expansions(self.layer, tiles))


def series_evaluators(layers: Sequence[SeriesLayer]) -> list[series.Evaluator]:
    evaluators = [series.Evaluator(layer) for layer in layers]
    if any(evaluator.is_too_fast for evaluator in evaluators):
        raise FormatError("a series is too fast to be evaluated")
    return evaluators


class SeriesTable(series.SeriesSum):
    """A segment's series, none with phases. The native side decides when a block of its spline pays."""

    def worth_making(self, missing: Int64Array, room: int) -> Int64Array:
        return missing

    def planned_bytes(self, blocks: int) -> int:
        return blocks * self.block_bytes

    def make(self, blocks: Int64Array, cache: TileCache) -> None:
        if len(blocks):
            self.write_blocks(blocks, cache)

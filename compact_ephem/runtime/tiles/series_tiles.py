"""A segment's series as Chebyshev tiles, for whoever needs it to be a few long polynomials.

The certifier and the exporters do, and so do series with phases, which have no spline. A tile is the
polynomial through the value and two derivatives at each end, which neighbours share, and values between.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._native.chain import TileTable, halvings
from ..._native.series import span_coordinate
from ...model.layers import GranuleLayer, SeriesLayer
from ...model.tracks import Segment
from ...numerics.array_types import Float64Array, Int64Array
from .cache import TileCache
from .filling import ALL_TIME, ChainRunner
from .series_bounds import SeriesBounds, taylor_at_one
from .tables import SeriesTable, series_evaluators

_TILES_AT_ONCE = 500  # so that the intermediate arrays stay in the processor's cache
# Interpolation takes half of a tile's error. A quarter goes to the numbers that define it, in equal parts to
# values, first derivatives and second derivatives.
_NODE_SHARE = 1 / 4 / 3
_WORST_ROUND_OFF = 64  # times the allowance of those numbers' spline: see docs/series-evaluation.md

# From tiles, fractions of a tile and a count of derivatives, to values with shape (n, derivatives, 3).
# Derivatives are in a tile's own x.
NodeValues = Callable[[Float64Array, Float64Array, int], Float64Array]


class Interpolation(NamedTuple):
    nodes: Float64Array  # between the ends
    ends: Float64Array  # from coefficients to the value and two derivatives at −1, then at 1
    inverse: Float64Array  # from those six and the values at the nodes to coefficients

    def gains(self) -> Float64Array:
        """Row k bounds the change in a tile's derivative k, for unit errors in all the values, all the first
        derivatives and all the second derivatives that define it.
        """
        by_number = self.ends[3:] @ np.abs(self.inverse)
        kinds = np.array([0, 1, 2, 0, 1, 2, *[0] * len(self.nodes)])
        return np.array([by_number[:, kinds == kind].sum(axis=1) for kind in range(3)]).T


@cache
def interpolation(degree: int) -> Interpolation:
    """The nodes are the zeros of Gegenbauer's C^(5.5), for which (1 − x²)³ C is nearly level."""
    k = np.arange(1, degree - 5)
    nodes = np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 10) / (4 * (k + 5.5) * (k + 4.5))), -1))
    orders = np.arange(degree + 1)
    right = (taylor_at_one(degree + 1, 3) * [1, 1, 2]).T.round()
    ends = np.vstack((right * (-1.0) ** (orders + np.arange(3)[:, None]), right))
    conditions = np.vstack((ends, np.cos(np.arccos(nodes)[:, None] * orders)))
    scales = np.abs(conditions).max(axis=1)
    return Interpolation(nodes, ends, np.linalg.inv(conditions / scales[:, None]) / scales)


def _summed_values(layers: Sequence[SeriesLayer], tile_count: int) -> NodeValues:
    evaluators = series_evaluators(layers)

    def values(tiles: Float64Array, fractions: Float64Array, orders: int) -> Float64Array:
        x, out = span_coordinate(tiles, fractions, 0, tile_count), np.zeros((len(tiles), orders, 3))
        for evaluator, layer in zip(evaluators, layers, strict=True):
            evaluator.add(x, out.transpose(1, 0, 2), layer.component, layer.real)
        return out / (float(tile_count) ** np.arange(orders))[:, None]

    return values


def _spline_values(
    layers: Sequence[SeriesLayer], tile_count: int, allowance: Float64Array, cache: TileCache
) -> NodeValues:
    """On an axis where a tile is two long, so that derivatives are in its own x."""
    unlimited = (np.inf,) * 3  # round-off has its own room in the bounds
    table = SeriesTable(
        partial(series_evaluators, layers),
        0,
        2 * tile_count,
        False,
        unlimited,
        allowance,
        None,
        cache.largest_slab,
        True,
    )
    runner = ChainRunner(cache, [[(*ALL_TIME, [(table, 1.0)])]], julian=False)

    def values(tiles: Float64Array, fractions: Float64Array, orders: int) -> Float64Array:
        out = np.empty((len(tiles), 1, 3 * orders))
        runner.fill(2 * tiles, 2 * fractions, 0, out)
        return out.reshape(-1, orders, 3)

    return values


def _coefficients(data: Float64Array, scheme: Interpolation) -> Float64Array:
    """The polynomials through `data`, which is used up, with shape (degree + 1, tiles, 3)."""
    columns = data.reshape(len(data), -1)
    base = columns[0].copy()  # the rest is smaller than the value, and rounds less
    for rows in (columns[0:4:3], columns[6:]):
        rows -= base
    coefficients = scheme.inverse @ columns
    # Rounding in the high coefficients is degree⁴ times larger in the ends' second derivatives.
    coefficients += scheme.inverse[:, :6] @ (columns[:6] - scheme.ends @ coefficients)
    coefficients[0] += base
    return coefficients.reshape(data.shape)


class SeriesExpander:
    """`tile_count` equal tiles of a sum of layers, within `error` of it, and C² at their joins."""

    def __init__(
        self,
        layers: Sequence[SeriesLayer],
        error: Sequence[float],
        tile_count: int,
        degree: int,
        cache: TileCache,
    ) -> None:
        self._scheme = interpolation(degree)
        if any(len(layer.phases) for layer in layers):
            self._values = _summed_values(layers, tile_count)
        else:
            radius = (layers[0].stop - layers[0].start) / tile_count / 2
            limits = _NODE_SHARE * np.array(error) * radius ** np.arange(3)
            allowance = (limits[:, None] / self._scheme.gains()).min(axis=0)
            self._values = _spline_values(layers, tile_count, allowance, cache.node_cache())

    def polynomials(self, tiles: Int64Array) -> Float64Array:
        """Chebyshev coefficients on the given tiles, with shape (tiles, degree + 1, 4)."""
        nodes, count = self._scheme.nodes, len(self._scheme.inverse)
        result = np.zeros((len(tiles), count, 4))
        for first in range(0, len(tiles), _TILES_AT_ONCE):
            starts = tiles[first : first + _TILES_AT_ONCE].astype(np.float64)
            ends = self._values(np.add.outer(starts, [0, 1]).ravel(), np.zeros(2 * len(starts)), 3)
            between = self._values(starts.repeat(len(nodes)), np.tile((nodes + 1) / 2, len(starts)), 1)
            data = np.concatenate([part.reshape(len(starts), -1, 3) for part in (ends, between)], axis=1)
            coefficients = _coefficients(np.ascontiguousarray(data.transpose(1, 0, 2)), self._scheme)
            result[first : first + len(starts), :, :3] = coefficients.transpose(1, 0, 2)
        return result


class SeriesTiles(TileTable):
    """A segment's series, and its granules if it has any, together on one grid of tiles within `error`."""

    def __init__(
        self,
        segment: Segment,
        julian: bool,
        layers: Sequence[SeriesLayer],
        error: Sequence[float],
        cache: TileCache,
    ) -> None:
        self._granules = next((layer for layer in segment.layers if isinstance(layer, GranuleLayer)), None)
        bounds = SeriesBounds(layers, segment.slack, error)
        granules, levels = bounds.min_tiles, 0
        if self._granules:
            granules = self._granules.units.shape[0]
            levels = max(halvings(self._granules), (-(-bounds.min_tiles // granules) - 1).bit_length())
        super().__init__(segment, julian, layers[0].start, layers[0].stop, granules, levels)
        self.group = 1
        if self._granules:
            self.working_count = max(self.working_count, self._granules.units.shape[2])
        node_error = np.minimum(error, np.array(segment.slack) / _WORST_ROUND_OFF).tolist()
        self._series = SeriesExpander(layers, node_error, self.tiles, bounds.degree(self.tiles), cache)

    def make_batch(self, tiles: Int64Array, cache: TileCache) -> None:
        position = self._series.polynomials(tiles)
        if self._granules:
            rest = self.granule_expansions(self._granules, tiles)
            position, rest = (position, rest) if position.shape[1] >= rest.shape[1] else (rest, position)
            position[:, : rest.shape[1]] += rest
        self.store(tiles, cache, position)

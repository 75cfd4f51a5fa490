"""Certifies a series with one trial of residual granules after another, without measuring it all again."""

from dataclasses import replace

import numpy as np

from ...model.layers import GranuleLayer
from ...model.tracks import Bounds, Segment
from ...numerics.array_types import BoolArray, Float64Array, Int64Array
from ...runtime.segment import SegmentStates
from ...runtime.tiles.cache import TileCache
from ..certifier import Certifier
from ..job import Job

_CACHE_BYTES = 48 << 20  # Tuned: the series is read in order, and then again only where it fails.
_EXACT_SLACK = 2.0**-40  # of the series' own, for the granules' tiles, so that trimming them changes nothing


def widened(chosen: BoolArray, reach: int = 1) -> BoolArray:
    """The chosen granules, and all within `reach` of one."""
    wider = chosen.copy()
    for apart in range(1, reach + 1):
        wider[apart:] |= chosen[:-apart]
        wider[:-apart] |= chosen[apart:]
    return wider


class _GranulesOnSeries(SegmentStates):
    """The states of a segment's last layer, added to those of all the rest."""

    def __init__(self, segment: Segment, components: int, rest: SegmentStates) -> None:
        slack = Bounds(*(_EXACT_SLACK * size for size in segment.slack))
        granules = replace(segment, layers=segment.layers[-1:], slack=slack)
        super().__init__([(granules, 1.0)], components, TileCache(_CACHE_BYTES))
        self._rest = rest

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        return self._rest(t, dt) + super().__call__(t, dt)

    def degrees(self, t: Float64Array) -> Int64Array:
        return np.maximum(self._rest.degrees(t), super().degrees(t))


class ResidualCertifier(Certifier):
    """Measures `base` with any `count` equal granules, which are tiled apart, so that its own tiles are kept.

    `alone` is the errors of each interval with no granules. They are not measured again where all are empty.
    """

    def __init__(self, job: Job, base: Segment, count: int, degree: int) -> None:
        # Empty granules put the series' tiles on their grid.
        units = np.broadcast_to(np.int64(0), (count, job.label.components, degree + 1))
        padded = replace(base, layers=(*base.layers, GranuleLayer(base.start, base.stop, 1.0, units)))
        referred = [(other, link.factor) for link, other in job.referred if other.layers]
        self._base, self._count, self._components = base, count, job.label.components
        self.base_states = SegmentStates(
            [(padded, 1.0), *referred], self._components, TileCache(_CACHE_BYTES), "rough tiles"
        )
        super().__init__(job, base)
        middles = ((self.starts + self.stops) / 2 - base.start) / job.duration
        self._granules = np.minimum((middles * count).astype(np.int64), count - 1)
        self.alone = super().errors(base)

    def _states(self, segment: Segment) -> SegmentStates:
        if segment is self._base:
            return self.base_states
        return _GranulesOnSeries(segment, self._components, self.base_states)

    def failing(self, limits: Bounds) -> BoolArray:
        """The granules in which `base` alone exceeds the limits."""
        failing = np.zeros(self._count, bool)
        failing[self._granules[(self.alone > limits).any(axis=1)]] = True
        return failing

    def errors(self, segment: Segment, rows: Int64Array | None = None) -> Float64Array:
        rows = np.arange(len(self.starts)) if rows is None else rows
        layer, errors = segment.layers[-1], self.alone[rows]
        assert isinstance(layer, GranuleLayer)
        near, filled = np.zeros((2, self._count), bool)
        near[self._granules[rows]] = True
        filled[layer.stored(np.flatnonzero(widened(near)))] = True
        if (changed := widened(filled)[self._granules[rows]]).any():
            errors[changed] = super().errors(segment, rows[changed])
        return errors

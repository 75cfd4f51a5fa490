"""Bounds on the distance between a segment and its source. See docs/error-budget.md.

The edges of the segment's tiles and the knots of the source cut the span into intervals. If the source
is a polynomial on each, so is the difference, and its values at D + 1 nodes fix it, for degree D. It
is resampled at more nodes, where Ehlich and Zeller's inequality turns the largest norm into a bound:
the evidence is "proved". For any other source the same calculation, at more nodes and with a margin,
is a dense sampling: the evidence is "sampled".
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from .._native.chain import halvings
from .._native.granules import GranuleStates, interval_times, polynomial_bounds
from ..model.layers import GranuleLayer
from ..model.tracks import Bounds, Segment
from ..numerics.array_types import Float64Array, Int64Array
from ..numerics.chebyshev_basis import chebyshev_nodes
from ..numerics.polynomial_bound import ehlich_zeller_bound, measurable, sliver_length
from ..runtime.segment import SegmentStates
from ..runtime.tiles.cache import TileCache
from .job import Job

# Nodes per coefficient, M / (D + 1), in the first pass and in the second, which takes only the intervals
# that matter. Derived: 1 / cos(πD / 2M) then overstates the maximum by under 41% and 0.5%.
_COARSE_DENSITY, _FINE_DENSITY = 2, 16
# A source that is no polynomial is taken for one of this least degree, or of this much more than the
# tile's, and the result is raised by this factor. Tuned: time and size against a peak between the nodes.
_SAMPLED_DEGREE, _SAMPLED_EXTRA_DEGREE, _SAMPLED_MARGIN = 15, 4, 1.03
# Differences are resampled in single precision. This allows for its rounding: about 800 of its epsilons.
_FLOAT32_MARGIN = 1 + 1e-4
_NODE_MULTIPLE = 4  # Tuned: counts of nodes are rounded up to this, so that more intervals share a batch.
_NATIVE_NODES = 16  # the native kernel resamples at so many nodes at once
_FEW_INTERVALS = 256  # Tuned: so few are all measured at the same count of nodes, to save calls.
_INTERVALS_AT_ONCE, _CACHE_BYTES = 2048, 64 << 20  # Tuned: memory against time.

States = SegmentStates | GranuleStates


def intervals(
    start: float, stop: float, *edge_lists: Float64Array | None
) -> tuple[Float64Array, Float64Array]:
    """The starts and stops of the intervals into which all the edges cut a span, without the slivers."""
    edges = np.concatenate([[start, stop], *(edges for edges in edge_lists if edges is not None)])
    edges.sort()
    edges = edges[edges.searchsorted(start) : edges.searchsorted(stop, "right")]
    starts, stops = edges[:-1], edges[1:]
    wide = measurable(stops - starts, start, stop)
    return starts[wide], stops[wide]


@lru_cache(maxsize=128)
def _places(count: int) -> Float64Array:
    """Chebyshev nodes, in radii from the start of an interval."""
    return 1 + chebyshev_nodes(count)


@lru_cache(maxsize=128)
def _resampler(count: int, density: int) -> tuple[np.ndarray, float]:
    """The matrix from values at `count` nodes to `density` times as many, and the bound's factor there."""
    coefficients = np.linalg.inv(chebyshev.chebvander(chebyshev_nodes(count), count - 1))
    matrix = chebyshev.chebvander(chebyshev_nodes(count * density), count - 1) @ coefficients
    factor = ehlich_zeller_bound(_FLOAT32_MARGIN, count - 1, count * density)
    padded = np.pad(matrix, ((0, -len(matrix) % _NATIVE_NODES), (0, 0)))  # with rows of zeros
    return np.ascontiguousarray(padded.T, np.float32), factor


def _polynomial_bounds(differences: Float64Array, limits: Float64Array) -> Float64Array:
    """Bounds (n, 3) from differences (n, nodes, 3, components) at Chebyshev nodes.

    A bound is made tight only if it might be the largest, or might exceed `limits`.
    """
    count = differences.shape[1]
    coarse, fine = _resampler(count, _COARSE_DENSITY), _resampler(count, _FINE_DENSITY)
    return polynomial_bounds(np.ascontiguousarray(differences), *coarse, *fine, limits)


class Certifier:
    """Measures segments against the job's source. All must have the same tile edges as `segment`."""

    def __init__(self, job: Job, segment: Segment) -> None:
        self._job = job
        arc = job.arc
        self.starts, self.stops = intervals(arc.start, arc.stop, arc.knots, self._states(segment).edges())

    def _states(self, segment: Segment) -> States:
        """The segment's states, with those of the segments that it refers to."""
        layer = segment.layers[0] if len(segment.layers) == 1 else None
        if isinstance(layer, GranuleLayer) and segment.rotation is None and not self._job.referred:
            units = layer.units
            held = units if isinstance(units, np.ndarray) else units[np.arange(units.shape[0])]
            span = layer.start, layer.stop
            return GranuleStates(*span, layer.step, held, layer.ticks, halvings(layer), segment.slack)
        parts = [(segment, 1.0), *((other, link.factor) for link, other in self._job.referred)]
        parts = [(part, factor) for part, factor in parts if part.layers]
        return SegmentStates(parts, self._job.label.components, TileCache(_CACHE_BYTES), "rough tiles")

    def errors(self, segment: Segment, rows: Int64Array | None = None) -> Float64Array:
        """Bounds (n, 3) on the intervals `rows`, by default all, with the job's margin in them."""
        job, states = self._job, self._states(segment)
        starts, stops = (self.starts, self.stops) if rows is None else (self.starts[rows], self.stops[rows])
        margin = job.margin(segment.slack)
        bounds, limits = np.empty((len(starts), 3)), np.array(job.limits) - margin
        for first in range(0, len(starts), _INTERVALS_AT_ONCE):
            part = slice(first, first + _INTERVALS_AT_ONCE)
            bounds[part] = self._batch(states, starts[part], stops[part], limits)
        if job.arc.samples is not None:
            self._raise_to_table_rows(states, starts, stops, bounds)
        return bounds + margin

    def _batch(
        self, states: States, starts: Float64Array, stops: Float64Array, limits: Float64Array
    ) -> Float64Array:
        """Bounds (n, 3) on some intervals, before the job's margin is added."""
        degrees = states.degrees((starts + stops) / 2)
        if len(starts) <= _FEW_INTERVALS:
            return self._bounds(states, starts, stops, self._node_count(max(degrees.tolist()), 1), limits)
        by_degree = [self._node_count(degree, _NODE_MULTIPLE) for degree in range(degrees.max() + 1)]
        counts = np.array(by_degree)[degrees]
        bounds = np.empty((len(starts), 3))
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            alike = counts == count
            bounds[alike] = self._bounds(states, starts[alike], stops[alike], count, limits)
        return bounds

    def _node_count(self, degree: int, multiple: int) -> int:
        """How many nodes fix the difference between the source and a tile of this degree."""
        if (own := self._job.arc.degree) is None:
            own, multiple = max(degree + _SAMPLED_EXTRA_DEGREE, _SAMPLED_DEGREE), _NODE_MULTIPLE
        return (max(degree, own) // multiple + 1) * multiple

    def _bounds(
        self, states: States, starts: Float64Array, stops: Float64Array, count: int, limits: Float64Array
    ) -> Float64Array:
        """Bounds (n, 3) on intervals where `count` nodes fix the difference."""
        t, dt = interval_times(starts, stops, _places(count))
        differences = self._job.states(t, dt)
        differences -= states(t, dt)
        differences = differences.reshape(-1, count, *differences.shape[1:])
        if self._job.arc.degree is None:
            return _SAMPLED_MARGIN * _polynomial_bounds(differences, limits / _SAMPLED_MARGIN)
        return _polynomial_bounds(differences, limits)

    def _raise_to_table_rows(
        self, states: States, starts: Float64Array, stops: Float64Array, bounds: Float64Array
    ) -> None:
        """Make `bounds` hold at a table's own rows too, even where its interpolant misses them."""
        assert self._job.arc.samples is not None
        t, dt, values = self._job.arc.samples
        span = self.starts[0], self.stops[-1]
        times = np.clip(t + dt, *span)
        owners = np.searchsorted(starts, times, "right") - 1
        # A row in a sliver counts for the interval before it.
        held = (owners >= 0) & (times <= stops[owners] + 2 * sliver_length(*span))
        if held.any():
            misses = np.linalg.norm(states(t[held], dt[held])[:, 0] - values[held], axis=1)
            np.maximum.at(bounds[:, 0], owners[held], misses)


def certified(job: Job, segment: Segment, errors: Float64Array | None = None) -> Segment:
    """The segment with its bounds: the largest of `errors`, which are measured here if not given.

    It does not check them against the tolerance: `meets_limits` does.
    """
    if errors is None:
        errors = Certifier(job, segment).errors(segment)
    evidence = "sampled" if job.arc.degree is None else "proved"
    return replace(segment, bounds=Bounds(*errors.max(axis=0).tolist()), evidence=evidence)  # type: ignore[arg-type]


def bare_segment(job: Job) -> Segment:
    """The job's segment, with its references but as yet no layers."""
    references = tuple(link for link, _ in job.referred)
    return Segment(job.arc.start, job.arc.stop, (), job.arc.center, references)


def meets_limits(job: Job, segment: Segment) -> bool:
    """Whether the segment's bounds are within the job's tolerances and aims."""
    return all(bound <= limit for bound, limit in zip(segment.bounds, job.limits, strict=True))

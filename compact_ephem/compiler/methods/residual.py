"""Turns a series that is nearly within the limits into a segment that is certified to be.

What the series leaves goes into short granules, which stay empty wherever they are not needed.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model.errors import ToleranceError
from ...model.layers import GranuleLayer, SeriesLayer
from ...model.tracks import Bounds, Segment
from ...numerics.array_types import BoolArray, Float64Array, Int64Array
from ...runtime.segment import SegmentStates
from ...runtime.tiles.cache import TileCache
from ...runtime.tiles.series_bounds import SeriesBounds
from ..certifier import Certifier, certified, meets_limits
from ..job import Job, arc_states
from .granules.constrained_fit import GranuleFit, fit_granules
from .granules.halving import achievable, most_granules
from .granules.plan import CERTIFIED_FIT_SHARE, Plan, relaxed_limits
from .granules.quantiser import Quantiser

# The degree of residual granules, and how many of the series' tiles one spans. Tuned: a short granule is
# cheap to fill, but there are more to record, and a reader has more tiles to make.
_DEGREE, _TILES_PER_GRANULE = 13, 2
# Of the job's room, the most that a granule may miss by at its nodes. Tuned: more forces a finer step.
_RESIDUAL_FIT_SHARE = 0.7
# A fit within this share at its nodes is certified only after rounding. Tuned: that saves a pass, but
# wastes more if the rounding then fails.
_SAFE_SHARE = 0.2
# How far two ways of summing a long series may differ, in machine epsilons of its largest value. Tuned:
# it is an allowance, and more denies a series to more of the tightest tolerances.
_SUM_EPSILONS = 12
_CACHE_BYTES = 48 << 20  # Tuned: the series is read in order, and then again only where it fails.
# Mending shares errors across a join, so granules are also fitted this far from any that the series fails.
# Tuned: time against a few bytes.
_SPARE_NEIGHBOURS = 3
_EXACT_SLACK = 2.0**-40  # of the series' own, for the granules' tiles, so that trimming them changes nothing


def with_series_round_off(job: Job, intervals: float) -> Job | None:
    """The job with the round-off of a long sum added to its noise; None if the margin then takes over half
    of a limit.

    For the derivatives, that round-off is taken to vary as fast as a grid of `intervals` can show.
    """
    size = _SUM_EPSILONS * np.finfo(float).eps * job.probed.largest[0]
    noise = size * (np.pi * intervals / job.duration) ** np.arange(3)
    job = replace(job, arc=replace(job.arc, noise=Bounds(*(noise + job.arc.noise).tolist())))
    return None if np.any(2 * job.margin(job.slack) > job.limits) else job


def _widened(chosen: BoolArray, reach: int = 1) -> BoolArray:
    """The chosen granules, and all within `reach` of one."""
    widened = chosen.copy()
    for apart in range(1, reach + 1):
        widened[apart:] |= chosen[:-apart]
        widened[:-apart] |= chosen[apart:]
    return widened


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
        return np.maximum(self._rest.degrees(t), _DEGREE)


class _ResidualCertifier(Certifier):
    """Measures `base` with any `count` equal granules, which are tiled apart so that its own tiles are kept.

    `alone` is the errors of each interval with no granules. They are not measured again where all are empty.
    """

    def __init__(self, job: Job, base: Segment, count: int) -> None:
        # Empty granules put the series' tiles on their grid.
        units = np.broadcast_to(np.int64(0), (count, job.label.components, _DEGREE + 1))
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
        filled[layer.stored(np.flatnonzero(_widened(near)))] = True
        if (changed := _widened(filled)[self._granules[rows]]).any():
            errors[changed] = super().errors(segment, rows[changed])
        return errors


def _residual_job(job: Job, base: Segment, fitted: SegmentStates) -> Job:
    """A job whose source is what `fitted` leaves, in the axes of the layers of `base`."""

    def states(t: Float64Array, dt: Float64Array) -> Float64Array:
        left = arc_states(job.arc, t, dt) - fitted(t, dt)
        return left if base.rotation is None else left @ base.rotation

    arc = replace(job.arc, states=states, concurrent=True)
    return replace(job, arc=arc, referred=(), positions_alone=job.follows_positions_alone)


def _partial_plan(left: Job, chosen: BoolArray) -> Plan:
    """Equal granules, of which only those chosen are fitted. The rest are empty, with errors of zero."""
    count, numbers = len(chosen), np.flatnonzero(chosen)
    fit = GranuleFit(np.zeros((count, left.label.components, _DEGREE + 1)), np.zeros((count, 3)))
    fit.coefficients[numbers], fit.errors[numbers] = fit_granules(
        left, numbers, np.ones_like(numbers), count, _DEGREE
    )
    return Plan(np.arange(count + 1), fit)


def _patched(
    job: Job, base: Segment, certifier: _ResidualCertifier, chosen: BoolArray
) -> Segment | Float64Array:
    """`base` with what it needs of the chosen granules; or if those will not do, their errors."""
    plan = _partial_plan(_residual_job(job, base, certifier.base_states), chosen)
    errors, margin = plan.fit.errors, job.margin(job.slack)
    if np.any(errors > _RESIDUAL_FIT_SHARE * job.room):
        return errors
    quantiser = Quantiser(job, base, plan, certifier)
    if job.arc.samples is None and np.all(errors <= _SAFE_SHARE * (job.limits - margin)):
        with suppress(ToleranceError):
            segment = quantiser.quantise(errors + margin)
            if np.all(segment.bounds <= relaxed_limits(job, errors + margin).max(axis=0)):
                return segment
    # A granule beside one that is not fitted is mended towards zero, so its error says nothing of the fit.
    errors = np.where(_widened(~chosen)[:, None], 0, quantiser.fit_errors())
    if np.all(errors <= CERTIFIED_FIT_SHARE * job.room + margin):
        with suppress(ToleranceError):
            segment = quantiser.quantise(errors)
            if chosen.all() or np.all(segment.bounds <= relaxed_limits(job, errors).max(axis=0)):
                return segment
        if not chosen.all():
            return _patched(job, base, certifier, np.ones_like(chosen))
    return errors


def with_residual(job: Job, base: Segment, most_halvings: int = 64) -> Segment:
    """`base`, certified, with whatever granules it needs to keep within the job's limits.

    `base` is `bare_segment(job)` with series on the span of the arc, and perhaps a rotation; its slack
    is set here. Granules that do not fit are all halved, up to `most_halvings` times, which by default is
    no limit. Raises `ToleranceError` if no granules of one length will do.
    """
    base = replace(base, slack=job.slack)
    series = [layer for layer in base.layers if isinstance(layer, SeriesLayer)]
    count = -(-SeriesBounds(series, base.slack).min_tiles // _TILES_PER_GRANULE)
    most = min(most_granules(job, _DEGREE), count << most_halvings)
    while True:
        certifier = _ResidualCertifier(job, base, count)
        if meets_limits(job, alone := certified(job, base, certifier.alone)):
            return alone
        chosen = _widened(certifier.failing(job.limits), _SPARE_NEIGHBOURS)
        if isinstance(outcome := _patched(job, base, certifier, chosen), Segment):
            return outcome
        count *= 2
        if count > most:
            needed = achievable(job, outcome, _RESIDUAL_FIT_SHARE)
            raise job.refusal("granules of one length cannot follow what the series leaves", needed)

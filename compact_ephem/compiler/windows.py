"""Cuts a long arc into *windows*, which are fitted apart, and joins them by *bridges*.

A bridge is a short segment of one granule, which takes the place of the last of one window and the first
of the next. At each end it has that window's own position, velocity and acceleration, so the track stays
C². It is certified like any other segment. No window waits for another, so all can be fitted at once.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..model.layers import GranuleLayer
from ..model.tracks import Bounds, Segment
from ..numerics.array_types import Float64Array, Int64Array, Rows
from ..numerics.chebyshev_basis import basis
from ..numerics.exact import time_ulp
from ..runtime.segment import SegmentStates
from ..sources.query.selection import clipped
from .certifier import bare_segment, certified
from .job import Job, scattered_fractions
from .methods.granules.plan import equal_granules
from .methods.granules.planner import survey
from .scheduling import Work

# All of these are tuned. None affects a bound.
# The most coefficients that a window would have in each component, as granules. The memory of a fit goes
# as this, and so does the time to decode a window. A lower figure makes a larger file, since each window
# stores the same strong terms again. So an arc of a few windows is left whole.
WINDOW_COEFFICIENTS, _UNCUT_WINDOWS = 500_000, 3.6
# Only an arc that may fill a window is surveyed. It is taken to need at most this many coefficients between
# two knots, or its own degree's count if that is more; and without knots, this many for each radian.
_COEFFICIENTS_PER_KNOT, _COEFFICIENTS_PER_RADIAN = 16, 100
# A bridge goes from one window's error to the other's. Its lengths are tried in this order, in units of
# the time that this takes at the limits of velocity and acceleration: for most bodies, an hour.
_BRIDGE_LENGTHS = (8, 4, 16, 2, 64, 1)
_BRIDGE_DEGREES, _BRIDGE_PLACES = (13, 41), 6  # tried at each length
_SHORTEST_BRIDGE_ULPS, _LONGEST_BRIDGE_WINDOWS = 1 << 20, 0.25
_UNIT_BITS = 56  # of a bridge's largest coefficient, so that rounding moves its ends by round-off alone
_EXACT_SLACK = 2.0**-20  # of a window's own, for reading its end


def part_of(job: Job, start: float, stop: float) -> Job:
    """The job between two times on its axis."""
    if (start, stop) == (job.arc.start, job.arc.stop):
        return job  # which keeps its probes
    return replace(job, arc=clipped(job.arc, start, stop))


def _most_coefficients(job: Job) -> float:
    """A quick and high estimate of a component's coefficients, which spares most arcs a second survey."""
    if job.arc.knots is not None:
        return len(job.arc.knots) * max(_COEFFICIENTS_PER_KNOT, (job.arc.degree or 0) + 1)
    _, speed, acceleration = job.probed.largest.tolist()
    return _COEFFICIENTS_PER_RADIAN * job.duration * acceleration / speed if speed else 0.0


class Windows(NamedTuple):
    """The parts of a job, and roughly how many coefficients each would have in a component, as granules."""

    jobs: list[Job]
    coefficients: float


def cut_into_windows(job: Job, may_cut: bool = True) -> Windows:
    """The job as the fewest windows of one length. Most jobs are one window."""
    coefficients = _most_coefficients(job)
    found = survey(job) if coefficients > WINDOW_COEFFICIENTS and job.probed.largest.any() else None
    coefficients = found.granules * (found.degree + 1) if found else coefficients
    if not (may_cut and found and coefficients > _UNCUT_WINDOWS * WINDOW_COEFFICIENTS):
        return Windows([job], coefficients)
    count = math.ceil(coefficients / WINDOW_COEFFICIENTS)
    edges = np.linspace(job.arc.start, job.arc.stop, count + 1).tolist()
    return Windows([part_of(job, start, stop) for start, stop in pairwise(edges)], coefficients / count)


class _SparseUnits:
    """The `units` of a granule layer, of which only the granules that are not empty are kept."""

    def __init__(self, units: Rows) -> None:
        self.shape = units.shape
        every = units if isinstance(units, np.ndarray) else units[np.arange(units.shape[0])]
        self._filled = np.flatnonzero(every.any(axis=(1, 2)))
        self._units = every[self._filled]

    def stored_rows(self, rows: Int64Array) -> Int64Array:
        return rows[np.isin(rows, self._filled)]

    def __getitem__(self, rows: Int64Array, /) -> Int64Array:
        units = np.zeros((len(rows), *self.shape[1:]), np.int64)
        held = np.isin(rows, self._filled)
        units[held] = self._units[self._filled.searchsorted(rows[held])]
        return units


def without_empty_granules(work: Work, job: Job) -> Segment:
    """The segment that `work` makes, in the little memory that it may keep until the file is written.

    Nearly all the granules beside a series are empty. As arrays they would take 14 kB for a year of the Moon.
    """
    segment = work(job)
    if len(segment.layers) < 2 or not isinstance(last := segment.layers[-1], GranuleLayer):
        return segment
    return replace(segment, layers=(*segment.layers[:-1], replace(last, units=_SparseUnits(last.units))))


def _state(job: Job, window: Segment, time: float) -> Float64Array:
    """The window's value and two derivatives, with shape (3, components), to round-off."""
    exact = replace(window, slack=Bounds(*(_EXACT_SLACK * size for size in window.slack)))
    states = SegmentStates([(exact, 1.0)] if window.layers else [], job.label.components, form="sum")
    return states(np.array([time]), np.zeros(1))[0]


def _pinned_granule(job: Job, degree: int, ends: Float64Array) -> GranuleLayer:
    """One granule that follows the job's arc, but has the states `ends`, of shape (2, 3, components)."""
    (coefficients,) = equal_granules(job, 1, degree).fit.coefficients
    at_ends = basis(np.array([-1.0, 1.0]), degree).transpose(1, 0, 2).reshape(6, -1)
    wanted = (ends * (job.duration / 2) ** np.arange(3)[:, None]).reshape(6, -1)
    step = 2.0 ** (math.frexp(np.abs(coefficients).max() or 1.0)[1] - _UNIT_BITS)
    # The high coefficients are rounded first, since the ends magnify their rounding. Hermite's quintic
    # then makes up what is missing there.
    coefficients = np.rint(coefficients / step) * step
    coefficients[:, :6] += np.linalg.solve(at_ends[:, :6], wanted - at_ends @ coefficients.T).T
    units = np.rint(coefficients / step).astype(np.int64)
    return GranuleLayer(job.arc.start, job.arc.stop, step, units[None])


def _bridge(job: Job, before: Segment, after: Segment) -> Segment | None:
    """A certified bridge over the instant at which two windows meet; None if none is found."""
    reached = np.maximum(before.bounds, after.bounds)
    limits = np.where(np.isfinite(job.asked), job.asked, np.maximum(job.limits, reached))
    crossing = max(reached[0] / limits[1], math.sqrt(reached[0] / limits[2]))
    # However loose those limits, a briefer bridge would magnify its round-off into a jump in acceleration.
    aims = replace(job, asked=Bounds(job.asked.position, math.inf, math.inf)).limits
    crossing = max(crossing, aims.position / aims.velocity)
    shortest = _SHORTEST_BRIDGE_ULPS * time_ulp(before.start, after.stop)
    longest = _LONGEST_BRIDGE_WINDOWS * (after.stop - after.start)
    # Both windows may be near their bounds at one place, so several are tried.
    places = scattered_fractions(_BRIDGE_PLACES + 1)[1:].tolist()
    for place, multiple in product(places, _BRIDGE_LENGTHS):
        length = min(max(multiple * crossing, shortest), longest)
        start, stop = float(after.start - place * length), float(after.start + (1 - place) * length)
        part = part_of(job, start, stop)
        ends = np.array([_state(job, before, start), _state(job, after, stop)])
        for degree in _BRIDGE_DEGREES:
            layer = _pinned_granule(part, degree, ends)
            bridge = certified(part, replace(bare_segment(part), layers=(layer,)))
            if np.all(bridge.bounds <= limits):
                return bridge
    return None


def joined(job: Job, windows: Sequence[Segment]) -> list[Segment] | None:
    """The job's windows, shortened, and the bridges between them, in order. None if a bridge is not found."""
    segments = [windows[0]]
    for before, after in pairwise(windows):
        if (bridge := _bridge(job, before, after)) is None:
            return None
        segments[-1:] = replace(segments[-1], stop=bridge.start), bridge, replace(after, start=bridge.stop)
    return segments

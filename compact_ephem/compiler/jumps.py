"""Cuts a source at its manoeuvres, and where it jumps by more than a smooth segment could follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._native.granules import jump_sizes
from ..model.checks import MAX_SEGMENTS
from ..model.tracks import BodyLabel
from ..numerics.array_types import Float64Array
from ..numerics.exact import time_ulp
from ..sources.query.selection import clipped
from .job import Job

# A smooth curve misses each side of a jump by half of it. So a jump of over this share of the tolerance
# is cut. Tuned: more saves segments, but needs very short granules at the jump.
_LARGEST_SHARE = 0.45
# A change of velocity of over this many times its limit is a manoeuvre, unless more knots than a base
# plus one in so many have one: then it is the source's roughness. Tuned: segments against short granules.
_MANOEUVRE, _FEW_MANOEUVRES, _KNOTS_PER_MANOEUVRE = 30.0, 8, 20
# Each side of a knot is read this far from it, since the knot's time is rounded. Tuned.
INSET_ULPS = 16
# A piece this brief, a quarter of a second in our century, may hide a jump. Tuned: granules cannot
# resolve much less.
_BRIEF_ULPS = 1 << 21
_MAX_CUTS = MAX_SEGMENTS - 1
# A jump under this many round-offs is the source's noise, and no more than so many cuts are made for noise
# or for manoeuvres. Tuned: each cut takes milliseconds, and a hundred bytes.
_NOISE_ROUND_OFFS, _MOST_DOUBTFUL_CUTS = 1000, 10_000
_KNOTS_AT_ONCE = 1 << 11  # Tuned: memory against time.
_OFFER_MARGIN = 1.01  # so that an offered tolerance is clear of the largest jump


@dataclass(frozen=True)
class _OneSidedStates:
    """States that, at either end of a piece, come from that piece and not from its neighbour."""

    states: Callable[[Float64Array, Float64Array], Float64Array]
    start: float
    stop: float
    inset: float

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        inward = np.maximum(0, (self.start - t) - dt + self.inset)
        inward += np.minimum(0, (self.stop - t) - dt - self.inset)
        states = self.states(t, dt + inward)
        states[:, :2] -= inward[:, None, None] * states[:, 1:]  # the time is too short for more to matter
        return states


def _jump_sizes(job: Job, starts: Float64Array, stops: Float64Array, inset: float) -> Float64Array:
    """How far the states after each stop lie from where those before its start were heading."""
    sizes = np.empty((len(starts), 3))
    for first in range(0, len(starts), _KNOTS_AT_ONCE):
        part = slice(first, first + _KNOTS_AT_ONCE)
        t, dt = np.empty((2, len(starts[part]), 2))
        t[:, 0], t[:, 1], dt[:] = starts[part], stops[part], (-inset, inset)
        sizes[part] = jump_sizes(job.states(t.ravel(), dt.ravel()), stops[part] - starts[part] + 2 * inset)
    return sizes


def _cuts(job: Job, knots: Float64Array, inset: float) -> Float64Array:
    """The times at which to cut. A polynomial source may jump at any knot, and any source across a brief
    piece.
    """
    (brief,) = (knots[1:] - knots[:-1] < _BRIEF_ULPS * inset / INSET_ULPS).nonzero()
    starts = stops = knots[: 0 if job.arc.degree is None else None]
    if 0 < 2 * len(brief) <= len(knots) + 1:  # if most are brief, that is just the source's usual step
        starts, stops = np.append(starts, knots[brief]), np.append(stops, knots[brief + 1])
    jumps = _jump_sizes(job, starts, stops, inset)
    largest = jumps.max(axis=0, initial=0).tolist()
    if largest[1] <= _MANOEUVRE * job.limits.velocity and all(
        size <= _LARGEST_SHARE * asked for size, asked in zip(largest, job.asked, strict=True)
    ):
        return knots[:0]
    cut = (jumps > _LARGEST_SHARE * np.array(job.asked)).any(axis=1)
    noise = cut & (jumps[:, 0] < _NOISE_ROUND_OFFS * job.round_off[0])
    if cut.sum() > _MAX_CUTS or noise.sum() > _MOST_DOUBTFUL_CUTS:
        needed = _OFFER_MARGIN * np.array(largest) / _LARGEST_SHARE
        raise job.refusal(f"the source jumps at {cut.sum()} joins", needed)
    corners = jumps[:, 1] > _MANOEUVRE * job.limits.velocity
    most = min(_FEW_MANOEUVRES + len(knots) // _KNOTS_PER_MANOEUVRE, _MOST_DOUBTFUL_CUTS)
    if isinstance(job.label, BodyLabel) and corners.sum() <= most:
        cut |= corners
    return np.union1d(starts[cut], stops[cut])


def cut_at_jumps(job: Job) -> list[Job]:
    """The job as one job for each smooth part of its arc."""
    arc = job.arc
    if arc.knots is None or arc.smooth:
        return [job]
    inset = INSET_ULPS * time_ulp(arc.start, arc.stop)
    inner = arc.knots[(arc.knots > arc.start + 2 * inset) & (arc.knots < arc.stop - 2 * inset)]
    if not len(cuts := _cuts(job, inner, inset)):
        return [job]
    return [
        replace(
            job,
            arc=replace(clipped(arc, start, stop), states=_OneSidedStates(arc.states, start, stop, inset)),
        )
        for start, stop in pairwise([arc.start, *cuts.tolist(), arc.stop])
    ]

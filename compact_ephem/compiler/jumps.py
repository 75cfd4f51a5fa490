"""Cuts a polynomial source where it jumps by more than a smooth segment could follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..model.arrays import Float64Array
from .job import Job
from .selection import clipped

_MAX_CUTS = 10_000
_KNOTS_AT_ONCE = 1 << 15
_LARGEST_SHARE = 0.45  # of the tolerance; a smooth curve misses each side by half the jump


def _carried(states: Float64Array, by: Float64Array | float) -> Float64Array:
    """States moved along their own derivatives, by a time too short for more to matter."""
    states[:, :2] += np.reshape(by, (-1, 1, 1)) * states[:, 1:]
    return states


@dataclass(frozen=True)
class _OwnSide:
    """States that, at either end of a piece, come from that piece and not from its neighbour."""

    states: Callable[[Float64Array, Float64Array], Float64Array]
    start: float
    stop: float
    inset: float

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        inward = np.maximum(0, (self.start - t) - dt + self.inset) + np.minimum(
            0, (self.stop - t) - dt - self.inset
        )
        return _carried(self.states(t, dt + inward), -inward)


def _jump_sizes(job: Job, knots: Float64Array, inset: float) -> Float64Array:
    before, after = (_carried(job.states(knots, np.array(side)), -side) for side in (-inset, inset))
    return np.linalg.norm(after - before, axis=2)


def cut_at_jumps(job: Job) -> list[Job]:
    arc = job.arc
    if arc.degree is None or arc.knots is None:
        return [job]
    inset = 16 * float(np.spacing(max(abs(arc.start), abs(arc.stop))))
    knots = arc.knots[(arc.knots > arc.start + 2 * inset) & (arc.knots < arc.stop - 2 * inset)]
    if not len(knots):
        return [job]
    batches = np.array_split(knots, -(-len(knots) // _KNOTS_AT_ONCE))
    jumps = np.concatenate([_jump_sizes(job, batch, inset) for batch in batches])
    cuts = knots[(jumps > _LARGEST_SHARE * np.array(job.asked)).any(axis=1)]
    if len(cuts) > _MAX_CUTS:
        raise job.refusal(f"the source jumps at {len(cuts)} joins", 1.01 * jumps.max(axis=0) / _LARGEST_SHARE)
    if not len(cuts):
        return [job]
    return [
        replace(job, arc=replace(clipped(arc, start, stop), states=_OwnSide(arc.states, start, stop, inset)))
        for start, stop in pairwise([arc.start, *cuts.tolist(), arc.stop])
    ]

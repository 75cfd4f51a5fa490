"""Keeps each of a polynomial source's own pieces as one granule.

That suits a source whose pieces meet roughly, as Hermite interpolants do in acceleration. A smooth fit
needs many coefficients to follow each such join. Here the joins are left open, and the reader's mending
closes them at no cost. Mending bends a granule less the higher its degree, so the granules are padded
with zeros, which cost next to nothing, until it keeps within the room.
"""

import math

import numpy as np

from ...._native.chain import Tiling, expand_granules
from ....model.layers import MAX_DEGREE, MIN_GRANULE_DEGREE
from ....numerics.array_types import Float64Array, Int64Array
from ...job import Job
from .constrained_fit import GranuleFit, position_operator, sample_granules
from .plan import Plan, failing_granules

# All of these are tuned. None affects a bound, since every plan is certified.
_PADDED_DEGREES = (15, 23, 31, 47, 63, 95, 127)  # a higher degree makes more tiles for a reader
# Padding stops once mending uses this share of the room, or a step of it leaves this share of the error.
_MENDED_SHARE, _LEAST_GAIN = 0.25, 0.8
_DROPPED_SHARE = 0.05  # of the room, for the last coefficients of the source
# The shortest piece gets this many ticks times the square of its count of nodes, so that no node falls
# beyond a knot. More ticks cost bits, and the most leave room for halving.
_TICKS_PER_SQUARED_NODE, _MOST_TICKS = 2, 1 << 32
_MOST_COEFFICIENTS = 1 << 23  # of the padded granules: it limits the memory


def _inner_knots(job: Job) -> Float64Array:
    knots = job.arc.knots
    assert knots is not None
    return knots[knots.searchsorted(job.arc.start, "right") : knots.searchsorted(job.arc.stop)]


def source_coefficients(job: Job) -> float:
    """How many coefficients a polynomial source has for each component; infinity for any other."""
    if job.arc.degree is None or job.arc.knots is None or job.arc.degree > MAX_DEGREE:
        return math.inf
    return (len(_inner_knots(job)) + 1) * (job.arc.degree + 1)


def _ticks(job: Job, nodes: int) -> Int64Array:
    """The source's knots, rounded to ticks."""
    fractions = np.concatenate([[0], (_inner_knots(job) - job.arc.start) / job.duration, [1]])
    pieces, fineness = len(fractions) - 1, _TICKS_PER_SQUARED_NODE * nodes**2
    if np.abs(fractions * pieces - np.arange(pieces + 1)).max() < 1 / (2 * fineness):
        return np.arange(pieces + 1)
    lengths = np.diff(fractions)
    usual = np.median(lengths)
    total = math.ceil(usual * fineness / max(lengths.min(), fineness / _MOST_TICKS)) / usual
    # Pieces of one length are best given one count of ticks, since the coder then predicts them well.
    ticks = np.append(0, np.rint(lengths * total).cumsum())
    if np.abs(ticks - fractions * ticks[-1]).max() > 1:
        ticks = np.rint(fractions * total)
    return np.unique(ticks.astype(np.int64))


def _resized(coefficients: Float64Array, degree: int) -> Float64Array:
    """The coefficients, cut or padded to `degree`."""
    resized = np.zeros((*coefficients.shape[:2], degree + 1))
    resized[..., : coefficients.shape[2]] = coefficients[..., : degree + 1]
    return resized


def _mended(ticks: Int64Array, coefficients: Float64Array) -> Float64Array:
    """The granules as a reader would mend them, if they were not rounded."""
    granules, components, _ = coefficients.shape
    step = math.ldexp(1, math.frexp(np.abs(coefficients).max())[1] - 60)
    every, units = np.arange(granules), np.rint(coefficients / step).astype(np.int64)
    mended = expand_granules(Tiling(0, 1, granules, 0, ticks), every, every, units, step, (0, 0, 0))
    return mended[..., :components].transpose(0, 2, 1)


def _largest_norms(states: Float64Array) -> Float64Array:
    """The largest norms (granules, 3) of states (granules, components, nodes × 3)."""
    return np.sqrt(np.square(states).sum(axis=1).reshape(len(states), -1, 3).max(axis=1))


def _pieces(job: Job, ticks: Int64Array, degree: int) -> tuple[GranuleFit, Float64Array]:
    """Each piece's own polynomial, and the factors (granules, 3) from derivatives in t to those in x."""
    nodes, matrix, rows = position_operator(degree)
    states, radii = sample_granules(job, ticks[:-1], np.diff(ticks), int(ticks[-1]), nodes[1:-1])
    states = states.reshape(len(radii), -1, *states.shape[1:])
    per_x, first = radii[:, None] ** np.arange(3), states[:, 0, 0].copy()
    states[:, :, 0] -= first[:, None]  # so that the product rounds smaller numbers
    samples = (
        (states * per_x[:, None, :, None]).transpose(0, 3, 1, 2).reshape(len(radii), states.shape[3], -1)
    )
    coefficients = samples @ matrix[:, 3:-3].T
    errors = _largest_norms(samples - coefficients @ rows[3:-3].T) / per_x
    coefficients[:, :, 0] += first
    return GranuleFit(coefficients, errors), per_x


def record_plan(job: Job) -> Plan | None:
    """The source's pieces as granules; None if it has none, or mending would take them out of the room."""
    if source_coefficients(job) * job.label.components > _MOST_COEFFICIENTS:
        return None
    own_degree = max(job.arc.degree or 0, MIN_GRANULE_DEGREE)
    ticks = _ticks(job, len(position_operator(own_degree).nodes))
    own, per_x = _pieces(job, ticks, own_degree)
    dropped = np.abs(own.coefficients[..., ::-1]).sum(axis=1).cumsum(axis=1).max(axis=0)
    needed = (
        own_degree
        if math.isfinite(min(job.asked[1:]))
        else (dropped > _DROPPED_SHARE * job.room[0]).sum() - 1
    )
    kept = _resized(own.coefficients, least := max(int(needed), MIN_GRANULE_DEGREE))
    best, least_share = None, math.inf
    for degree in (least, *(degree for degree in _PADDED_DEGREES if degree > least)):
        if len(kept) * job.label.components * (degree + 1) > _MOST_COEFFICIENTS:
            break
        padded, widest = _resized(kept, degree), max(degree, own_degree)
        changes = _resized(_mended(ticks, padded), widest) - _resized(own.coefficients, widest)
        errors = own.errors + _largest_norms(changes @ position_operator(widest).basis.T) / per_x
        if (share := (errors / job.room).max()) > _LEAST_GAIN * least_share:
            break
        best, least_share = Plan(ticks, GranuleFit(padded, errors), degree - least), share
        if share < _MENDED_SHARE:
            break
    return None if best is None or failing_granules(job, best.fit.errors).any() else best

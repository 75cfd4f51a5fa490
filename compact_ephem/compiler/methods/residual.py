"""Turns a series that is nearly within the limits into a segment that is certified to be.

What the series leaves goes into short granules, which stay empty wherever they are not needed.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model.errors import ToleranceError
from ...model.layers import SeriesLayer
from ...model.tracks import Bounds, Segment
from ...numerics.array_types import BoolArray, Float64Array
from ...runtime.segment import SegmentStates
from ...runtime.tiles.series_bounds import SeriesBounds
from ..certifier import certified, meets_limits
from ..job import Job, arc_states
from .granules.constrained_fit import GranuleFit, fit_granules
from .granules.halving import achievable, most_granules
from .granules.plan import CERTIFIED_FIT_SHARE, Plan, relaxed_limits
from .granules.quantiser import Quantiser
from .residual_certifier import ResidualCertifier, widened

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
# Mending shares errors across a join, so granules are also fitted this far from any that the series fails.
# Tuned: time against a few bytes.
_SPARE_NEIGHBOURS = 3


def with_series_round_off(job: Job, intervals: float) -> Job | None:
    """The job with the round-off of a long sum added to its noise; None if the margin then takes over half
    of a limit.

    For the derivatives, that round-off is taken to vary as fast as a grid of `intervals` can show.
    """
    size = _SUM_EPSILONS * np.finfo(float).eps * job.probed.largest[0]
    noise = size * (np.pi * intervals / job.duration) ** np.arange(3)
    job = replace(job, arc=replace(job.arc, noise=Bounds(*(noise + job.arc.noise).tolist())))
    return None if np.any(2 * job.margin(job.slack) > job.limits) else job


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


def _rounded(job: Job, quantiser: Quantiser, errors: Float64Array) -> Segment | None:
    """The quantiser's segment, if it meets the limits as far as the fit's `errors` relax them."""
    with suppress(ToleranceError):
        segment = quantiser.quantise(errors)
        if np.all(segment.bounds <= relaxed_limits(job, errors).max(axis=0)):
            return segment
    return None


def _patched(
    job: Job, base: Segment, certifier: ResidualCertifier, plan: Plan, chosen: BoolArray
) -> Segment | Float64Array:
    """`base` with what it needs of the plan's `chosen` granules; or if those will not do, their errors."""
    quantiser, margin = Quantiser(job, base, plan, certifier), job.margin(job.slack)
    is_safe = job.arc.samples is None and np.all(plan.fit.errors <= _SAFE_SHARE * (job.limits - margin))
    if is_safe and (segment := _rounded(job, quantiser, plan.fit.errors + margin)):
        return segment
    # A granule beside one that is not fitted is mended towards zero, so its error says nothing of the fit.
    errors = np.where(widened(~chosen)[:, None], 0, quantiser.fit_errors())
    if np.any(errors > CERTIFIED_FIT_SHARE * job.room + margin):
        return errors
    if chosen.all():
        return quantiser.quantise(errors)
    if segment := _rounded(job, quantiser, errors):
        return segment
    every = np.ones_like(chosen)  # since the failure has spread beyond those chosen
    plan = _partial_plan(_residual_job(job, base, certifier.base_states), every)
    return _patched(job, base, certifier, plan, every)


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
    certifier = ResidualCertifier(job, base, count, _DEGREE)
    if meets_limits(job, alone := certified(job, base, certifier.alone)):
        return alone
    left, failing = _residual_job(job, base, certifier.base_states), certifier.failing(job.limits)
    while True:
        chosen = widened(failing.repeat(count // len(failing)), _SPARE_NEIGHBOURS)
        plan = _partial_plan(left, chosen)
        errors = plan.fit.errors
        if np.all(errors <= _RESIDUAL_FIT_SHARE * job.room):
            if count > len(failing):
                certifier = ResidualCertifier(job, base, count, _DEGREE)
            if isinstance(outcome := _patched(job, base, certifier, plan, chosen), Segment):
                return outcome
            errors = outcome
        count *= 2
        if count > most:
            needed = achievable(job, errors, _RESIDUAL_FIT_SHARE)
            raise job.refusal("granules of one length cannot follow what the series leaves", needed)

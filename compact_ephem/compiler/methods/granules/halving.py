"""Halves the granules that do not fit, and refuses a tolerance that no halving would meet."""

import math

import numpy as np

from ....model.checks import MAX_GRANULES, MAX_TICKS
from ....model.errors import ToleranceError
from ....numerics.array_types import BoolArray, Float64Array
from ....numerics.exact import time_ulp
from ...job import Job, scattered_fractions
from .constrained_fit import GranuleFit, fit_granules
from .plan import NODE_FIT_SHARE, Plan, failing_granules

# All of these are tuned. None affects a bound, since every plan is certified.
# Where halving stops, and the tolerance is refused. Beyond these, granules follow noise or fill memory:
# a count for a source without knots; or else a base, and so many for each knot.
_MOST_WITHOUT_KNOTS, _MOST_BESIDES_KNOTS, _MOST_PER_KNOT = 1 << 17, 1024, 16
_MAX_COEFFICIENTS, _SHORTEST_RADIUS_ULPS = 1 << 28, 1 << 16
# A refusal offers this many times the fit's error, and this many round-offs, so that the offer is met.
_OFFERED_ERRORS, _OFFERED_ROUND_OFFS = 2, 3
# A look ahead follows this many granules. More take longer, and estimate the final count better. A compile
# is refused early only if that estimate is this many times the most that is allowed.
_FOLLOWED_GRANULES, _SURE_EXCESS = 64, 2
# While all fail and each spans over this many knots, there is nothing to find yet, and so few are followed.
_LONG_GRANULE_KNOTS, _FOLLOWED_LONG_GRANULES = 32, 4


def achievable(job: Job, errors: Float64Array, fit_share: float) -> Float64Array:
    """The tolerances to offer if a fit that may use `fit_share` of the room is left with `errors`."""
    return _OFFERED_ERRORS * errors.max(axis=0) / fit_share + _OFFERED_ROUND_OFFS * job.round_off


def most_granules(job: Job, degree: int) -> int:
    """The most granules that are worth trying: far more than the source has knots would follow its noise."""
    knots = job.arc.knots
    most = _MOST_WITHOUT_KNOTS if knots is None else _MOST_BESIDES_KNOTS + _MOST_PER_KNOT * len(knots)
    return min(most, MAX_GRANULES, _MAX_COEFFICIENTS // (job.label.components * (degree + 1)))


def _is_too_short(job: Job, length: int, total: int) -> bool:
    """Whether a granule of `length` ticks out of `total` is too short to be halved."""
    radius = length * job.duration / total / 2
    return total > MAX_TICKS or radius < _SHORTEST_RADIUS_ULPS * time_ulp(job.arc.start, job.arc.stop)


def _refusal(job: Job, errors: Float64Array) -> ToleranceError:
    return job.refusal("the source has noise or jumps of that size", achievable(job, errors, NODE_FIT_SHARE))


def halved(job: Job, plan: Plan, chosen: BoolArray, errors: Float64Array) -> Plan:
    """The plan with its `chosen` granules cut in two. If they cannot be, the refusal rests on `errors`."""
    ticks = plan.ticks * (2 if (np.diff(plan.ticks)[chosen] & 1).any() else 1)
    too_short = _is_too_short(job, np.diff(ticks)[chosen].min(), int(ticks[-1]))
    if too_short or len(chosen) + chosen.sum() > most_granules(job, plan.degree):
        raise _refusal(job, errors)
    ticks = np.sort(np.concatenate([ticks, (ticks[:-1] + ticks[1:])[chosen] // 2]))
    fresh = np.repeat(chosen, 1 + chosen)
    fit = GranuleFit(*(np.repeat(column, 1 + chosen, axis=0) for column in plan.fit))
    refit = fit_granules(job, ticks[:-1][fresh], np.diff(ticks)[fresh], int(ticks[-1]), plan.degree)
    fit.coefficients[fresh], fit.errors[fresh] = refit
    return Plan(ticks // np.gcd.reduce(ticks), fit)


def look_ahead(job: Job, plan: Plan, leniency: float) -> None:
    """Refuse the job if halving would end in more than `leniency` times the most granules.

    Only a sample of the failing granules is halved at each depth, and each stands for those left out. So
    noise is found in milliseconds, and not after the whole arc has been fitted at every depth.
    """
    firsts, lengths, total, errors = (
        plan.ticks[:-1],
        np.diff(plan.ticks),
        int(plan.ticks[-1]),
        plan.fit.errors,
    )
    count, weight, knots = float(len(firsts)), 1.0, 0 if job.arc.knots is None else len(job.arc.knots)
    while len(failing := np.flatnonzero(failing_granules(job, errors))):
        count += weight * len(failing)
        are_long = len(failing) == len(errors) and count * _LONG_GRANULE_KNOTS < knots
        if len(failing) > (followed := _FOLLOWED_LONG_GRANULES if are_long else _FOLLOWED_GRANULES):
            weight *= len(failing) / followed
            failing = failing[np.argsort(scattered_fractions(len(failing)))[:followed]]
        firsts, lengths = firsts[failing], lengths[failing]
        if (lengths & 1).any():
            firsts, lengths, total = 2 * firsts, 2 * lengths, 2 * total
        if count > leniency * most_granules(job, plan.degree) or _is_too_short(job, lengths.min(), total):
            raise _refusal(job, errors)
        firsts, lengths = np.append(firsts, firsts + lengths // 2), np.tile(lengths // 2, 2)
        errors = fit_granules(job, firsts, lengths, total, plan.degree).errors


def halved_until_fit(job: Job, plan: Plan, most_bits: float = math.inf) -> Plan:
    """Halve granules until each fits, or until the plan costs more than `most_bits`."""
    has_looked = False
    while (failing := failing_granules(job, plan.fit.errors)).any():
        if most_bits < math.inf and plan.bits(job) > most_bits:
            break
        if failing.sum() > _FOLLOWED_GRANULES and not has_looked:
            look_ahead(job, plan, _SURE_EXCESS)
            has_looked = True
        plan = halved(job, plan, failing, plan.fit.errors)
    return plan

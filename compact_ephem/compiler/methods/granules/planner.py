"""Chooses the lengths and the degree of granules, for the fewest bytes.

A *survey* judges equal granules of some length from a sample of them. If the best length suits the
whole arc, that is the plan. If not, it competes with plans that begin as one granule, and halve each
granule that does not fit, so that lengths vary as the motion does. A source that is too rough for any of
these to save much may keep its own records as granules.
"""

import math
import statistics
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._native.granules import interpolated, needed_counts, survey_times, typical_step
from ....model.errors import ToleranceError
from ....model.layers import MAX_DEGREE, MIN_GRANULE_DEGREE
from ....numerics.array_types import Float64Array
from ....numerics.chebyshev_basis import chebyshev_nodes
from ...job import Job
from .constrained_fit import fit_granules
from .halving import halved_until_fit, look_ahead, most_granules
from .plan import Plan, equal_granules, failing_granules
from .record_plan import record_plan, source_coefficients
from .rounding_noise import estimated_bits, noise_gains

# All of these are tuned. None affects a bound, since every plan is certified.
# A survey looks at this many granules, each at this many nodes, which must exceed the highest degree.
# More take longer, and are more likely to include the worst granule.
_SURVEYED_GRANULES, _SURVEY_NODES = 16, 288
# Shorter granules need no higher a degree than longer ones did. So they get only this many nodes for each
# coefficient that those had, in multiples of the last figure.
_NODES_PER_KNOWN_COEFFICIENT, _NODE_MULTIPLE = 1.2, 32
# A surveyed degree drops terms whose root sum of squares is this share of the room. It is then raised by
# a few, for the constraints at the ends, and must leave some to spare for granules that were not seen.
_DROPPED_SHARE, _EXTRA_DEGREES, _SPARE_DEGREES = 0.12, 2, 16
# The count of granules grows by this factor between surveys, until this many bring no gain: time against
# a few bytes.
_COUNT_GROWTH, _MOST_SURVEYS_WITHOUT_GAIN = 1.3, 3
# With under this many granules of over this degree, the size depends on where the joins happen to fall. So
# each count is tried, and none is held against those after it.
_FEW_GRANULES, _HIGH_DEGREE = 8, 28
# Degrees keep this many binary digits. Fewer waste coefficients, and more need more operators.
_DEGREE_DIGITS = 5
# Under this spread of degrees, granules of varying length would gain too little for their slower look-up.
_EVEN_SPREAD = 1.5
# The factors by which a surveyed degree is raised before granules are halved, and the degrees that are
# tried for granules of varying length. Each costs one more fit.
_DEGREE_GROWTHS, _VARYING_DEGREES = (1.06, 1.15, 1.3), (14, 28, 56)
# The source's own records are tried if the survey needs this share of their coefficients. Less costs time.
_RECORD_SHARE = 0.5
# A source with more knots than this is too long to plan merely to try an offer, so it is sampled.
_MOST_KNOTS_TRIED = 1000


class Survey(NamedTuple):
    """The estimated size and the degree of so many equal granules.

    `spread` is the highest degree that a sampled granule needs, over the median.
    """

    bits: float
    granules: int
    degree: int
    spread: float

    @property
    def is_even(self) -> bool:
        """Whether granules of varying length have little to gain."""
        return self.spread < _EVEN_SPREAD


def _rounded_degree(degree: int) -> int:
    """The degree rounded up to one of a few values, since each has its own operator to compute."""
    grain = 1 << max(0, degree.bit_length() - _DEGREE_DIGITS)
    return min(MAX_DEGREE, -(-(degree + 1) // grain) * grain - 1)


@cache
def _survey_tables(nodes: int) -> tuple[Float64Array, Float64Array]:
    """Falling Chebyshev nodes, in radii from a granule's start, and the cosines of their transform."""
    quarter = np.sin(np.pi / 2 * np.arange(nodes + 1) / nodes)  # a larger angle would be rounded more
    half = np.concatenate([quarter[:0:-1], -quarter[:-1]])
    return 1 + chebyshev_nodes(nodes)[::-1], np.concatenate([half, -half])


def _survey_of(job: Job, count: int, nodes: int) -> Survey | None:
    """The survey of `count` equal granules; None if they would need more than the highest degree."""
    sampled, radius = min(count, _SURVEYED_GRANULES), job.duration / count / 2
    places, cosines = _survey_tables(nodes)
    states = job.states(*survey_times(job.arc.start, job.arc.stop, count, sampled, places))
    coefficients = interpolated(states, cosines)
    counts = needed_counts(coefficients, radius, job.room, _DROPPED_SHARE)
    needed = [max(MIN_GRANULE_DEGREE, kept + _EXTRA_DEGREES) for kept in counts]
    if nodes < _SURVEY_NODES and max(needed) * _NODES_PER_KNOWN_COEFFICIENT > nodes:
        return _survey_of(job, count, _SURVEY_NODES)  # these granules hold a feature that the others missed
    if max(needed) > MAX_DEGREE - _SPARE_DEGREES:
        return None
    degree = _rounded_degree(max(needed))
    step = typical_step(noise_gains(degree, job.label.components), radius, job.limits)
    bits = estimated_bits(coefficients, degree, np.array([step] * sampled), 3) * count / sampled
    return Survey(bits, count, degree, max(needed) / statistics.median(needed))


def survey(job: Job) -> Survey | None:
    """The best equal granules, judged from a sample of them; None if no length will do."""
    best, count, worse, nodes = None, 1, 0, _SURVEY_NODES
    most = most_granules(job, MIN_GRANULE_DEGREE)
    while count <= most and worse < _MOST_SURVEYS_WITHOUT_GAIN:
        if found := _survey_of(job, count, nodes):
            multiples = math.ceil(_NODES_PER_KNOWN_COEFFICIENT * (found.degree + 1) / _NODE_MULTIPLE)
            nodes = min(_NODE_MULTIPLE * multiples, _SURVEY_NODES)
        is_few = count < _FEW_GRANULES and found is not None and found.degree > _HIGH_DEGREE
        if found and (best is None or found.bits < best.bits):
            best, worse = found, 0
        elif best and not is_few:
            worse += 1
        count = count + 1 if is_few else math.ceil(count * _COUNT_GROWTH) if best else 2 * count
    return best


def _surveyed_plan(job: Job, found: Survey) -> Plan:
    """The surveyed granules, fitted.

    Equal granules are faster to look up, so a slightly higher degree is tried before any has to be halved.
    """
    plan = equal_granules(job, found.granules, found.degree)
    (failing,) = failing_granules(job, plan.fit.errors).nonzero()
    for growth in _DEGREE_GROWTHS if len(failing) else ():
        degree = _rounded_degree(int(found.degree * growth) + _EXTRA_DEGREES)
        refit = fit_granules(job, failing, np.ones_like(failing), found.granules, degree)
        if not failing_granules(job, refit.errors).any():
            return equal_granules(job, found.granules, degree)
    return plan


def records_may_pay(job: Job, found: Survey | None) -> bool:
    """Whether the survey saves so little that the source's own records might be smaller."""
    needed = found.granules * (found.degree + 1) if found else math.inf
    return needed > _RECORD_SHARE * source_coefficients(job)


def lone_record_plan(job: Job) -> Plan | None:
    """The plan for an arc that is a single polynomial, which needs no survey; None for any other."""
    return record_plan(job) if source_coefficients(job) == (job.arc.degree or 0) + 1 else None


def plan_granules(job: Job) -> Plan:
    """The cheapest plan whose fit leaves room for rounding."""
    return lone_record_plan(job) or plan_from_survey(job, survey(job))


def _mildest(refusals: list[ToleranceError]) -> ToleranceError:
    return min(refusals, key=lambda refusal: math.prod(refusal.achievable.values()))


def plan_from_survey(job: Job, found: Survey | None) -> Plan:
    """The cheapest of the source's records, the surveyed plan and those of varying length. If all fail, the
    mildest refusal is raised.
    """
    records = record_plan(job) if records_may_pay(job, found) else None
    plans, refusals = [records] if records else [], []

    def add_halved(first: Plan) -> Plan | None:
        try:
            plan = halved_until_fit(job, first, min((plan.bits(job) for plan in plans), default=math.inf))
        except ToleranceError as refusal:
            refusals.append(refusal)
            return None
        if failing_granules(job, plan.fit.errors).any():
            return None
        plans.append(plan)
        return plan

    surveyed = add_halved(_surveyed_plan(job, found)) if found else None
    if not (found and found.is_even and surveyed and surveyed.is_uniform):
        for degree in _VARYING_DEGREES:
            add_halved(equal_granules(job, 1, degree))
    if not plans:
        raise _mildest(refusals)
    return plans[0] if len(plans) == 1 else min(plans, key=lambda plan: plan.bits(job))


def check_plannable(job: Job) -> None:
    """Refuse a job that `plan_granules` would refuse. A long source is judged by a sample of it."""
    if job.arc.knots is None or len(job.arc.knots) <= _MOST_KNOTS_TRIED:
        plan_granules(job)
        return
    refusals = []
    for degree in _VARYING_DEGREES:
        try:
            return look_ahead(job, equal_granules(job, 1, degree), leniency=1 / 2)
        except ToleranceError as refusal:
            refusals.append(refusal)
    raise _mildest(refusals)

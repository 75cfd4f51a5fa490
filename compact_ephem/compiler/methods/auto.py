"""The method `auto`: the smallest of granules, a series, and a series with residual granules.

"The default fitter" in docs/architecture.md follows it through its modules.
"""

from ...model.errors import ToleranceError
from ...model.tracks import Segment
from ..job import Job
from ..oversize import track_bytes
from .granules.fitter import granule_segment, planned_segment
from .granules.planner import lone_record_plan, plan_from_survey, records_may_pay, survey
from .residual import with_residual, with_series_round_off

# All of these are tuned. None affects a bound.
# A series is fitted only if its spectrum promises to save this share of the granules' size, and this many
# bits, and if the granules take at least the last figure. Lower values spend more time on small gains.
_LEAST_SAVED_SHARE, _LEAST_SAVED_BITS, _FEWEST_BITS = 0.25, 8 * 1000, 8 * 3000
# Granules follow each revolution anew, so an arc that turns by over so many radians needs only these bits.
_MANY_RADIANS, _FEWEST_PERIODIC_BITS = 60, 8 * 1400
# That promise assumes a largest error of this many times the root mean square.
_ASSUMED_PEAK_TO_RMS = 3
# A series under this share of the granules' estimated size wins without their being made. More saves
# time, but trusts the estimate further.
_SURE_SHARE = 0.8
# The granules' count of coefficients tells how fast the arc moves, and so how often to sample it. More
# samples take longer, and fewer would alias. The most take about 1 GB of memory.
_SAMPLES_PER_COEFFICIENT, _MOST_SAMPLES = 1.4, 1 << 23
_MOST_HALVINGS = 2  # of residual granules: each doubles the tiles that a reader must make


def _bits(job: Job, segment: Segment) -> int:
    """The segment's size in a `.ceph` file."""
    return 8 * track_bytes(job.label, [segment])


def _series_segment(job: Job, coefficients: int, granule_bits: float) -> Segment | None:
    """A certified segment of series; None as soon as it is clear that granules would be smaller."""
    intervals = int(_SAMPLES_PER_COEFFICIENT * coefficients)
    most_bits = min((1 - _LEAST_SAVED_SHARE) * granule_bits, granule_bits - _LEAST_SAVED_BITS)
    fewest_bits = _FEWEST_PERIODIC_BITS if job.duration > _MANY_RADIANS * job.radian_time else _FEWEST_BITS
    if granule_bits < fewest_bits or intervals > _MOST_SAMPLES:
        return None
    if (series_job := with_series_round_off(job, intervals)) is None:
        return None
    job = series_job
    from .harmonic.even_samples import EvenSamples
    from .harmonic.stages import fitted_series

    samples = EvenSamples(job, intervals)
    if samples.spectral_bits(job.limits.position / _ASSUMED_PEAK_TO_RMS) > most_bits:
        return None
    base = fitted_series(job, samples, granule_bits)
    del samples
    try:
        return base and with_residual(job, base, _MOST_HALVINGS)
    except ToleranceError:
        return None


def auto_segment(job: Job) -> Segment:
    """The smallest certified segment that is found for the job."""
    if not job.probed.largest.any():
        return granule_segment(job)
    if lone := lone_record_plan(job):
        return planned_segment(job, lone)
    found = survey(job)
    if found is None:
        return planned_segment(job, plan_from_survey(job, None))
    plan = None if found.is_even and not records_may_pay(job, found) else plan_from_survey(job, found)
    granule_bits = min(found.bits, plan.bits(job)) if plan else found.bits
    series = _series_segment(job, found.granules * (found.degree + 1), granule_bits)
    if series and _bits(job, series) < _SURE_SHARE * granule_bits:
        return series
    try:
        granules = planned_segment(job, plan or plan_from_survey(job, found))
    except ToleranceError:
        if series is None:
            raise
        return series
    return series if series and _bits(job, series) < _bits(job, granules) else granules

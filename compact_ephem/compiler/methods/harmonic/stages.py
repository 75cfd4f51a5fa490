"""Fits a job's series in stages, each with a finer step, until the error is small enough.

Each stage minimises error² + price × bits, where the price of a bit goes as the step squared. So a
coarse step admits only the strongest terms, and each finer one admits more.
"""

import math
from dataclasses import replace

import numpy as np

from ...._native.bands import SEARCH
from ....model.tracks import Segment
from ...certifier import bare_segment
from ...job import Job
from .band_matrices import TAPER
from .bands import SignalFit
from .even_samples import EvenSamples

# All of these are tuned. None affects a bound, since the series is certified afterwards.
# The first step is the largest sample over this, so that the first stage takes only the strongest lines.
_FIRST_STEP_DIVISOR = 8
# The most by which the step changes between stages. A larger ratio saves stages, but lets the side lobes
# of a line that is still to be fitted become terms.
_MOST_STEP_RATIO = 2.2
# The step falls by the excess to this power. It is under 1 because part of the error is only that the
# bands have not yet converged, and a step that falls too far costs bits.
_FALL_EXPONENT = 0.7
_PASSES = 2  # over a band in each stage: more fit it better, and take longer
# The fit ends after this many stages whose excess is under this ratio; more stages shave off a few bytes.
# It is given up after the last figure.
_CLOSE_STAGES, _CLOSE_EXCESS, _MOST_STAGES = 2, 1.3, 70
_SMALL_BITS = 8 * 10_000  # a series of fewer gets one more such stage, since those bytes are a larger share
# A series may miss on a share of its span, since granules there cost less than a finer step everywhere.
# Patching one interval with a granule costs a fixed number of bits. So the more bits the series takes,
# the more intervals it pays to patch, up to this share.
_MISSES_PER_BIT, _MOST_MISSED_SHARE = 1 / 320, 0.015
# Samples are skipped as far as only lines under this many steps would alias: time against false terms.
_LEAST_LINE = 1.5
# The error is judged from a few samples until its excess is under this ratio, and then from enough to see so
# many misses. Its derivatives are judged from the last count. More take longer, and aim a little better.
_FEW_LOOKS, _NEAR_EXCESS, _MISSES_SEEN, _RATE_LOOKS = 1000, 12, 150, 4000


def _excess(job: Job, fits: list[SignalFit], missed_share: float, is_near: bool) -> float:
    """The error of the finished series over the error that is allowed, ignoring the worst `missed_share`
    of the span. Unless the fit `is_near` its end, a few samples will do.
    """
    stride = max(fit.stride for fit in fits)
    residuals = [fit.residual[:: stride // fit.stride] for fit in fits]
    count = len(residuals[0])
    tapered = int((1 - min(fit.edge for fit in fits) + TAPER) / 2 * count)
    looks = max(_FEW_LOOKS, _MISSES_SEEN / max(missed_share, 1 / count) * is_near)
    apart = max(1, int(count / looks))
    powers, squares, random = np.zeros(3), np.zeros(1), np.random.default_rng(0)
    for fit, residual in zip(fits, residuals, strict=True):
        inner, weight = residual[tapered:-tapered], (fit.step / fits[0].step) ** 2
        neighbours = np.array(
            [inner[first : len(inner) - 2 + first : 1 + count // _RATE_LOOKS] for first in range(3)]
        )
        powers += [weight * np.square(np.diff(neighbours, order, axis=0)[0]).sum() for order in range(3)]
        # Rounding is still to come, so noise of its size stands in for it.
        errors = random.standard_normal(inner[::apart].shape, np.float32)
        errors *= math.sqrt(fit.rounding_variance())
        errors += inner[::apart]
        squares = squares + weight * np.einsum("nc,nc->n", errors, errors)
    # The size of each derivative of the error, for an error of size 1.
    interval = job.duration / (count - 1)
    rates = np.sqrt(powers / powers[0]) / interval ** np.arange(3) if powers[0] else np.array([1, 0, 0])
    rank = int((1 - missed_share) * (len(squares) - 1))
    error = fits[0].step * math.sqrt(np.partition(squares, rank)[rank])
    return float(error * (rates / (job.limits - job.margin(job.slack))).max())


def fitted_series(job: Job, samples: EvenSamples, most_bits: float) -> Segment | None:
    """A segment of series that is nearly within the job's limits, unless that costs more than `most_bits`."""
    fits = [SignalFit(signal, job.watch) for signal in samples.signals]
    first = step = samples.largest / _FIRST_STEP_DIVISOR
    close_stages, excess = 0, math.inf
    for _ in range(_MOST_STAGES):
        for number, fit in enumerate(fits):
            stride = samples.stride(number, _LEAST_LINE * step)
            fit.set_step(step, min(stride, fit.stride) if len(fit.terms) else stride)
            fit.shrink_span()
            fit.improve(SEARCH, _PASSES)
        bits = sum(fit.bits() for fit in fits)
        if bits > most_bits:
            return None
        missed_share = min(_MISSES_PER_BIT * bits / samples.intervals, _MOST_MISSED_SHARE)
        excess = _excess(job, fits, missed_share, excess < _NEAR_EXCESS)
        # For the progress bar alone: the last stages take nearly all the time.
        job.watch(0.7 * (math.log(first / step) / math.log(first / step * max(excess, 2))) ** 4)
        close_stages += excess < _CLOSE_EXCESS
        if close_stages >= _CLOSE_STAGES + (bits < _SMALL_BITS):
            break
        step /= min(
            _MOST_STEP_RATIO, max(excess, 1 / _MOST_STEP_RATIO) ** (_FALL_EXPONENT if excess > 1 else 1)
        )
    else:
        return None
    for fit in fits:
        fit.finish()
    layers = [fit.stored(job.arc.start, job.arc.stop, 2 * number) for number, fit in enumerate(fits)]
    layers = [layer for layer in layers if len(layer.cycles)]
    return replace(bare_segment(job), layers=tuple(layers), rotation=samples.rotation) if layers else None

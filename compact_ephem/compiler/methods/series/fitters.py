"""The methods `poisson`, `drifting` and `template`: a paper's series, and granules of what it leaves."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev

from ....analysis.cancelling import watched_by
from ....analysis.drifting.fit import drifting_series
from ....analysis.drifting.fundamentals import Fundamental
from ....analysis.drifting.target import MAX_TERMS, checked_target
from ....analysis.poisson.fit import MAX_AMPLITUDE_DEGREE, search_poisson
from ....analysis.poisson.polynomial_arguments import argument_phases
from ....analysis.sampling import FitWarning, SampledSignal, frequency_list
from ....analysis.template import solve_template
from ....analysis.trend import MAX_TREND
from ....model.errors import InputError
from ....model.layers import SeriesLayer
from ....model.names import describe
from ....model.options import whole_number
from ....model.tracks import BodyLabel, Segment
from ....numerics.array_types import Float64Array
from ....numerics.exact import J2000_JD
from ....numerics.mean_plane import mean_plane
from ....runtime.series import Series
from ...certifier import bare_segment
from ...job import Job
from ..granules.fitter import granule_segment
from ..residual import with_residual, with_series_round_off
from .resampling import as_samples, even_values, steps_needed, time_unit

# Takes one signal and the error to aim at.
Fitter = Callable[[SampledSignal, float], Series]

# The defaults of the options. The last three are those of `fit_poisson`.
POISSON_TERMS, DRIFTING_TERMS, _DEGREE, _TREND, _HARMONICS = 500, 100, 3, 6, 40
# The rest are tuned. None affects a bound, since residual granules hold whatever a series misses.
_FEWEST_ROWS = 32  # a shorter table is stored as granules
# Shares of the tolerance for the fit and for its rounding. More of either makes the series smaller, and
# fills more residual granules.
_SERIES_FIT_SHARE, _ROUNDING_SHARE = 0.75, 0.1
_PEAK_TO_RMS = 4  # of a sum of many small terms, such as the amplitudes' rounding errors
_DRIFTING_TRIES = 3  # of an automatic fit, each to a lower rms error
# A drifting fit with options starts with at least this many terms, and doubles them. Fewer cost more fits,
# and more may be more than are needed. It keeps this many samples for each term, so as not to follow noise.
_FIRST_TERMS, _SAMPLES_PER_TERM = 6, 4
# A series is kept if it leaves under this share of the variance about a straight line.
_MOST_UNEXPLAINED = 0.5


def poisson_segment(job: Job) -> Segment:
    """A series with polynomial amplitudes, by Kudryavtsev's method: see `analysis/poisson`."""
    option = job.options.get
    terms = whole_number(option("terms", POISSON_TERMS), "terms", 1)
    degree = whole_number(option("degree", _DEGREE), "degree", 0, MAX_AMPLITUDE_DEGREE)
    trend = whole_number(option("trend", _TREND), "trend", 0)

    def fit(samples: SampledSignal, goal: float) -> Series:
        # At most half as many unknowns as there are numbers in the samples.
        numbers = 1 if samples.real else 2
        most_terms = (len(samples.t) // 2 - trend - 1) * numbers // (2 * degree + 2)
        arguments, harmonics = _arguments(job, samples), option("harmonics", _HARMONICS)
        limit = max(1, min(terms, most_terms))
        return search_poisson(samples, limit, goal, degree, trend, arguments, harmonics, True)[0]

    return _segment(job, fit)


def drifting_segment(job: Job) -> Segment:
    """A series with varying frequencies, by Fu and Laskar's method: see `analysis/drifting`."""
    options = dict(job.options)
    terms = whole_number(options.pop("terms", DRIFTING_TERMS), "terms", 1, MAX_TERMS)
    nominal = (
        frequency_list(options.pop("frequencies"), "frequencies") if "frequencies" in options else np.zeros(0)
    )
    if len(nominal) and "fundamentals" in options:
        raise InputError("give the number of fundamentals or their frequencies, not both")
    if len(nominal):
        options["fundamentals"] = [Fundamental(near=frequency) for frequency in nominal.tolist()]
    elif "fundamentals" in options:
        whole_number(options["fundamentals"], "fundamentals", 1)

    def fit_automatically(samples: SampledSignal, goal: float) -> Series:
        # The fitter stops at an rms error, but the goal is a maximum. So the rms is lowered until it is met.
        limit, rms = min(terms, len(samples.t) // _SAMPLES_PER_TERM), goal / _PEAK_TO_RMS
        for _ in range(_DRIFTING_TRIES):
            series = drifting_series(samples.t, checked_target(samples.t, samples.y, limit, rms), {})
            found = series.diagnostics
            if found["max_error"] <= goal or found["rms_error"] > rms:
                break
            rms = found["rms_error"] * goal / found["max_error"] / 2
        return series

    def fit(samples: SampledSignal, goal: float) -> Series:
        # The fitter stops at an rms error, but the goal is a maximum. So terms are doubled until it is met.
        for halvings in range(max(0, int(math.log2(terms / _FIRST_TERMS))), -1, -1):
            limit = min(terms >> halvings, len(samples.t) // _SAMPLES_PER_TERM)
            series = drifting_series(samples.t, checked_target(samples.t, samples.y, limit), options)
            if series.diagnostics["max_error"] <= goal:
                break
        options["fundamentals"] = series.diagnostics["frequencies"]  # a body's z follows those of its x + iy
        return series

    return _segment(job, fit if options else fit_automatically, fastest=np.abs(nominal).max(initial=0))


def template_segment(job: Job) -> Segment:
    """A series at the user's frequencies: see `analysis/template.py`."""
    options = dict(job.options)
    if "frequencies" not in options:
        raise InputError("the method template needs frequencies; `analyze` finds them in a longer span")
    frequencies = frequency_list(options.pop("frequencies"), "frequencies")
    unknowns = 2 * len(frequencies) + whole_number(options.get("trend", 1), "trend", 0, MAX_TREND) + 1

    def fit(samples: SampledSignal, goal: float) -> Series:
        return solve_template(samples, frequencies, options.get("trend", 1), options.get("search"))[0]

    return _segment(job, fit, fastest=np.abs(frequencies).max(), as_given=True, fewest_rows=unknowns + 2)


def _arguments(job: Job, samples: SampledSignal) -> dict[str, Chebyshev] | None:
    """The given arguments, which for a body are polynomials of the Julian date, on the samples' axis."""
    if "arguments" not in job.options:
        return None
    origin = J2000_JD if isinstance(job.label, BodyLabel) else 0.0
    span = (origin + end / time_unit(job) for end in (job.arc.start, job.arc.stop))
    names, phases = argument_phases(job.options["arguments"], *span)
    return {
        name: Chebyshev(row, (samples.start, samples.stop)) for name, row in zip(names, phases, strict=True)
    }


def _segment(
    job: Job, fit: Fitter, *, fastest: float = 0.0, as_given: bool = False, fewest_rows: int = _FEWEST_ROWS
) -> Segment:
    """The certified segment of the series that `fit` finds, or of granules if a series does not help.

    The samples will resolve `fastest`, in radians per day for a body. `as_given` is for frequencies that
    the user chose: it rounds none of them, fits every row of a table, and fits a body's x, y and z in ICRF.
    """
    if job.arc.samples is not None and len(job.arc.samples.t) < fewest_rows:
        return _without_series(job, f"a span of under {fewest_rows} rows is too short for a series")
    try:
        with watched_by(job.watch):
            base, helps = _fitted(job, fit, fastest, as_given)
    except InputError as error:
        raise InputError(f"{describe(job.label)}: {error}") from error
    if not base.layers:
        return granule_segment(replace(job, options={}))
    if not helps:
        return _without_series(job, "the series explains little of it")
    cycles = max(
        np.abs(layer.cycles).max(initial=0) for layer in base.layers if isinstance(layer, SeriesLayer)
    )
    # A grid of 4 × cycles intervals has the fastest term at its Nyquist frequency.
    if (series_job := with_series_round_off(job, 4 * cycles)) is None:
        return _without_series(job, "the tolerance is too near the round-off of a series")
    return with_residual(series_job, base)


def _without_series(job: Job, reason: str) -> Segment:
    """Warn, and use granules: a stray piece of a table, or a body's centre, should not stop the rest."""
    warnings.warn(f"{describe(job.label)}: {reason}, so it is stored as granules", FitWarning, stacklevel=1)
    return granule_segment(replace(job, options={}))


def _fitted(job: Job, fit: Fitter, fastest: float, as_given: bool) -> tuple[Segment, bool]:
    """The job's series, of which there are none if zero will do; and whether they are worth having."""
    steps = steps_needed(job, _SERIES_FIT_SHARE * job.asked.position, fastest, every_row=as_given)
    # What a fit leaves varies about as fast as the grid, so a tolerance on a derivative implies one on
    # the value.
    rate = steps / job.duration
    tol = max(float(np.min(job.asked / rate ** np.arange(3))), job.round_off[0])
    if tol < job.asked.position:
        steps = steps_needed(job, _SERIES_FIT_SHARE * tol, fastest, every_row=as_given)
    values, rotation = even_values(job, steps), None
    parts = [slice(0, values.shape[1])]
    if isinstance(job.label, BodyLabel) and as_given:
        parts = [slice(axis, axis + 1) for axis in range(3)]
    elif isinstance(job.label, BodyLabel):
        rotation = mean_plane(values)
        values, parts = values @ rotation, [slice(0, 2), slice(2, 3)]

    layers, before, after = [], 0.0, 0.0  # mean squares about a straight line, and about the series
    for part in parts:
        share = tol * math.sqrt((part.stop - part.start) / values.shape[1])
        samples = as_samples(job, values[:, part])
        samples.require_unaliased(fastest)
        if np.abs(samples.y).max() > _SERIES_FIT_SHARE * share:
            series = _constant(samples, _SERIES_FIT_SHARE * share) or fit(samples, _SERIES_FIT_SHARE * share)
            before += float(np.var(samples.y - np.polyval(np.polyfit(samples.x, samples.y, 1), samples.x)))
            after += series.diagnostics["rms_error"] ** 2
            layer = _rounded(series.layer, _ROUNDING_SHARE * share, not as_given)
            layers.append(replace(layer, start=job.arc.start, stop=job.arc.stop, component=part.start))
        job.watch(0.7 * part.stop / values.shape[1])  # fitting takes about this share of the time
    helps = after <= max(_MOST_UNEXPLAINED * before, job.asked.position**2)
    return replace(bare_segment(job), layers=tuple(layers), rotation=rotation), helps


def _constant(samples: SampledSignal, goal: float) -> Series | None:
    """The mean, if that is near enough. Such a signal has no line for a fitter to follow."""
    mean = samples.y.mean()
    if np.abs(samples.y - mean).max() > goal:
        return None
    terms = np.zeros(1), np.zeros(1, np.int64), np.array([mean], complex)
    return Series(
        SeriesLayer(samples.start, samples.stop, *terms, samples.real), {"rms_error": samples.y.std()}
    )


def _rounded(layer: SeriesLayer, error: float, round_cycles: bool) -> SeriesLayer:
    """The layer in whole steps, which the containers store in few bits, at a cost of about `error`."""
    parts = np.ascontiguousarray(layer.amplitudes, np.complex128).view(np.float64)
    count = max(1, int(np.count_nonzero(parts)))
    step = _step(error / _PEAK_TO_RMS / math.sqrt(count / 12), parts)
    layer = replace(layer, amplitudes=(np.rint(parts / step) * step).view(np.complex128), step=step)
    if not round_cycles:
        return layer
    # An error δ in cycles moves a term by up to 2πδ times its amplitude.
    moving = np.repeat(layer.cycles != 0, layer.degrees + 1)
    step = _step(
        error / (math.tau * max(float(np.linalg.norm(layer.amplitudes[moving])), error)), layer.cycles
    )
    return replace(layer, cycles=np.rint(layer.cycles / step) * step, cycle_step=step)


def _step(wanted: float, values: Float64Array) -> float:
    """The power of two under `wanted`, so that its multiples are exact; or a larger one, if `values` would
    overflow 64 bits in such steps.
    """
    return 2.0 ** math.floor(math.log2(max(wanted, np.abs(values).max(initial=0) * 2.0**-58)))

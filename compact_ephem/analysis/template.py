"""Least squares on a template's frequencies, for a span too short to find them (Xi & Vienne)."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from .._native.series import Evaluator, span_coordinate
from ..model.errors import InputError
from ..model.layers import SeriesLayer
from ..model.options import whole_number
from ..numerics.array_types import BoolArray, Complex128Array, Float64Array
from ..numerics.blocked_qr import triangular_factor
from ..runtime.series import Series, evaluate_layer, turn_to_time_zero
from .cancelling import checkpoint
from .fit_warnings import LEAST_EXPLAINED, MOST_TERM_POWER, ROUNDING, cancelling, little_explained
from .naff.lines import find_lines
from .naff.units import plain_frequencies, unit_of_times
from .noise import Neighbourhoods
from .sampling import FitWarning, Missing, SampledSignal, check_samples, frequency_list, positive_number
from .trend import MAX_TREND, powers_of_time
from .window import BIN_CYCLES, MOST_BINS, HannWindow, as_parts

MAX_TERMS = 1000
MAX_CONDITION = 1e13  # derived: beyond it, rounding alone leaves under three digits

# The rest are tuned.
INSEPARABLE = 10.0  # a term draws a warning if the others enlarge its error this much; lower warns more
# Only lines that turn this often over the span, and lie this many bins clear of all others, are searched
# for. Lower values search more lines, but their peaks are pulled by the trend and by their neighbours.
FAST_TURNS, ISOLATION_BINS = 10, 3
SEARCH_ROUNDS = 5  # each costs a whole fit; they end sooner if no frequency moves
_LEAST_SIGNIFICANCE = 4  # standard errors in a found line's amplitude; lower may take noise for a line
_WHITE_ERRORS = 2.5  # the noise near a line must differ from white by so many standard errors to be used
_BAND_EDGE = 0.999  # of the reach: a peak beyond it was stopped by the band's end, and is no maximum
# A block of the QR has so many entries, which stay in the cache, but has at least so many rows.
_BLOCK_ENTRIES, _FEWEST_BLOCK_ROWS = 100_000, 1000


@dataclass(frozen=True)
class _Solution:
    """A fit whose `layer` has the template's terms and then the trend.

    The variances of the amplitudes, and the `covariance` of the trend, are those for noise of variance 1.
    """

    layer: SeriesLayer
    residual: NDArray[Any]
    condition: float
    inflation: Float64Array
    amplitude_variances: Float64Array
    covariance: NDArray[Any]


def _columns(x: Float64Array, cycles: Float64Array, trend: int, real: bool) -> NDArray[Any]:
    """exp(iωt) for each term, or cos ωt and −sin ωt for a real signal; then the trend's T_l."""
    waves = np.zeros((len(cycles), x.shape[1], 2))
    for wave, one in zip(waves, cycles[:, None], strict=True):
        unit = SeriesLayer(-1.0, 1.0, one, np.zeros(1, np.int64), np.ones(1, complex))
        Evaluator(unit).add(x, wave[None], 0, False)
    columns = np.vstack((waves[..., 0], -waves[..., 1])) if real else waves.view(complex)[..., 0]
    return np.vstack((columns, chebyshev.chebvander(x[0], max(trend, 0)).T[: trend + 1])).T


def _without_chord(x: Float64Array, y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """y less nearly its chord, and the chord's two coefficients.

    A mean longitude is 1e8 times its smallest terms, and an ill-conditioned fit would magnify any
    rounding of it. The chord and x are cut to 24 bits, so that the large part is subtracted exactly.
    """
    unit = 2.0 ** (math.frexp(max(abs(y[0]), abs(y[-1]), 1e-200))[1] - 24)
    chord = np.round(np.array([y[-1] + y[0], y[-1] - y[0]]) / (2 * unit)) * unit
    leading = np.round(x[0] * 2**24) / 2**24
    return y - (chord[0] + chord[1] * leading) - chord[1] * (x[0] - leading + x[1]), chord


def _solve(samples: SampledSignal, frequencies: Float64Array, trend: int) -> _Solution:
    """The least squares of Xi & Vienne's eqs 11 to 14. A `trend` of −1 means none.

    They solve the normal equations, which would square a condition number of 1e6. So this uses QR.
    """
    count, real = len(frequencies), samples.real
    cycles = frequencies * (samples.duration / (2 * math.tau))
    x = span_coordinate(samples.t, np.zeros(len(samples.t)), samples.start, samples.stop)
    y, chord = _without_chord(x, samples.y) if trend > 0 else (samples.y, np.zeros(0))
    waves = count * (1 + real)
    width = waves + trend + 1
    rows = max(_FEWEST_BLOCK_ROWS, _BLOCK_ENTRIES // width)

    def blocks() -> Iterator[NDArray[Any]]:
        for first in range(0, len(y), rows):
            checkpoint()
            part = slice(first, first + rows)
            yield np.column_stack((_columns(x[:, part].copy(), cycles, trend, real), y[part]))

    triangle = triangular_factor(blocks(), width + 1, y.dtype)
    singular = np.linalg.svd(triangle[:width, :width], compute_uv=False)
    if not singular[0] < MAX_CONDITION * singular[-1]:
        raise InputError(
            f"the span is too short for this template: its condition number is over {MAX_CONDITION:.0e}; "
            "drop one of its closest or slowest frequencies, or lower the trend"
        )
    solution = scipy.linalg.solve_triangular(triangle[:width, :width], triangle[:width, -1])
    inverse = scipy.linalg.solve_triangular(triangle[:width, :width], np.eye(width))
    variances = (np.abs(inverse[:waves]) ** 2).sum(axis=1).reshape(1 + real, count).sum(axis=0)

    amplitudes = solution[:count] + 1j * solution[count:waves] if real else solution[:count]
    degrees = np.append(np.zeros(count, np.int64), np.arange(trend + 1)[-1:])
    coefficients: Complex128Array = np.concatenate((amplitudes, solution[waves:]))
    cycles = np.append(cycles, 0.0)[: len(degrees)]
    layer = SeriesLayer(samples.start, samples.stop, cycles, degrees, coefficients, real)
    residual = y - evaluate_layer(layer, samples.t)[0]
    coefficients[count : count + len(chord)] += chord
    # An amplitude that is fitted by itself has the variance 1 / n, or 4 / n for a real signal.
    inflation = np.sqrt(variances / ((4 if real else 1) / len(y)))
    covariance = inverse[waves:] @ inverse[waves:].conj().T
    return _Solution(layer, residual, singular[0] / singular[-1], inflation, variances, covariance)


def _checked_frequencies(frequencies: ArrayLike, samples: SampledSignal, trend: int) -> Float64Array:
    """The template, refused if the samples cannot determine its terms."""
    given = frequency_list(frequencies, "frequencies", MAX_TERMS)
    values, counts = np.unique(np.abs(given) if samples.real else given, return_counts=True)
    if counts.max() > 1:
        signs = " (a real signal cannot tell it from its negative)" if samples.real else ""
        raise InputError(f"the template has the frequency {values[counts.argmax()]} twice{signs}")
    if 0 in given and (samples.real or trend >= 0):
        raise InputError("the frequency 0 is the trend's constant: leave it out, and set trend to 0 or more")
    samples.require_unaliased(given)
    samples.require_count((2 * len(given) + (trend + 2) * (2 - samples.real)), "this template")
    return given


def _nearest_distances(frequencies: Float64Array, real: bool) -> Float64Array:
    """The distance from each frequency to the nearest other one, to 0, or to a mirror image."""
    values = np.abs(frequencies) if real else frequencies
    distances = np.abs(values[:, None] - values)
    np.fill_diagonal(distances, np.abs(values))
    return distances.min(axis=1)


def _search_fast_lines(
    samples: SampledSignal, template: Float64Array, trend: int, reach: float
) -> tuple[Float64Array, BoolArray]:
    """Move each fast, isolated line to the peak within `reach` of its template value (section 4.4).

    Returns all the frequencies, and which of them were found by the search.
    """
    fast = np.abs(template) >= FAST_TURNS * samples.resolution
    fast &= _nearest_distances(template, samples.real) >= 2 * reach + ISOLATION_BINS * samples.resolution
    frequencies, found = template.copy(), fast.copy()
    for _ in range(SEARCH_ROUNDS if fast.any() else 0):
        solution, settled = _solve(samples, frequencies, trend), True
        for j in np.flatnonzero(fast):
            layer, one = solution.layer, slice(j, j + 1)
            own = replace(
                layer, cycles=layer.cycles[one], degrees=layer.degrees[one], amplitudes=layer.amplitudes[one]
            )
            signal = solution.residual + evaluate_layer(own, samples.t)[0]
            sign = np.sign(template[j]) if samples.real else 1.0
            centre = sign * template[j]
            lines = find_lines(replace(samples, y=signal), 1, band=(centre - reach, centre + reach))
            found[j] = len(lines) == 1 and abs(lines.frequencies[0] - centre) < _BAND_EDGE * reach
            found[j] = found[j] and abs(lines.amplitudes[0]) > _LEAST_SIGNIFICANCE * lines.amplitude_errors[0]
            new = sign * lines.frequencies[0] if found[j] else template[j]
            # A move of under a tenth of the standard error is not worth another round.
            precision = max(lines.frequency_errors.sum() / 10, 1e-9 * samples.resolution)
            settled &= abs(new - frequencies[j]) <= precision
            frequencies[j] = new
        if settled:
            break
    if (lost := template[fast & ~found]).size:
        message = f"no line was found within {reach:.6g} of {_listed(lost)}; the template's value is kept"
        warnings.warn(message, FitWarning, stacklevel=4)
    return frequencies, found


def _listed(frequencies: Float64Array) -> str:
    """The first few frequencies, for a message."""
    return ", ".join(f"{frequency:.6g}" for frequency in frequencies[:12]) + ", ..." * (len(frequencies) > 12)


def _diagnostics(samples: SampledSignal, solution: _Solution, count: int) -> dict[str, Any]:
    """The amplitudes, the trend and the errors that `fit_template` reports."""
    layer, misses = solution.layer, np.abs(solution.residual)
    size = len(solution.covariance)
    norm = float(scipy.linalg.norm(misses))
    noise = norm / math.sqrt(len(misses) - count * (1 + samples.real) - size)
    to_powers = powers_of_time(samples, size)
    trend = to_powers @ layer.amplitudes[count:]
    return {
        "amplitudes": layer.amplitudes[:count] * turn_to_time_zero(layer)[:count],
        "amplitude_errors": noise * np.sqrt(solution.amplitude_variances),
        "trend": trend.real if samples.real else trend,
        "trend_errors": noise * np.sqrt(np.abs(np.diag(to_powers @ solution.covariance @ to_powers.T))),
        "condition_number": float(solution.condition),
        "inflation": solution.inflation,
        "inseparable": solution.inflation > INSEPARABLE,
        "rms_error": norm / math.sqrt(len(misses)),
        "max_error": float(misses.max()),
    }


def fit_template(
    t: ArrayLike,
    y: ArrayLike,
    frequencies: ArrayLike,
    trend: int | None = 1,
    *,
    search: float | None = None,
    missing: Missing = "refuse",
) -> Series:
    """Fit lines of known frequencies, and a polynomial, to a span that is too short to find them.

    The model is P(t) + Σ_j a_j exp(i ω_j t), or its real part.

    Parameters
    ----------
    t : array_like, shape (n,)
        Times in any unit, rising or falling. They may be uneven, or have gaps.
    y : array_like, shape (n,)
        The signal, real or complex. Do not remove its trend first: a slow line would lose part of itself.
    frequencies : array_like, shape (terms,)
        The template: up to 1000 frequencies ω_j, in radians per unit of t.
    trend : int or None, default 1
        The degree of P, up to 12. None fits no polynomial.
    search : float, optional
        First move each fast, isolated frequency to the peak that `naff` finds within this distance of it,
        in radians per unit of t.
    missing : {"refuse", "drop"}, default "refuse"
        Whether a NaN or a masked value is an error, or is left out.

    Returns
    -------
    Series
        The template's terms in order, and then P. Its `diagnostics` hold:

        - `frequencies`, as used, and `searched`, which marks those that the search found;
        - `amplitudes`, the complex a_j, with the phase at t = 0, and `amplitude_errors`;
        - `trend`, in powers of t from the constant up, and `trend_errors`;
        - `inflation`, how many times the other terms and P enlarge each amplitude's error, and
          `inseparable`, which marks where that is over 10;
        - `condition_number`, and the `rms_error` and `max_error` at the samples.

        The errors of the amplitudes and the trend are standard errors, from the residual's power near each
        frequency. An amplitude's is that of the complex number.

    Raises
    ------
    InputError
        If a frequency is repeated, is past the Nyquist frequency, or is 0 and so duplicates the constant;
        if the samples are faulty or too few; or if the condition number is over 1e13.

    Warns
    -----
    FitWarning
        If terms are inseparable or cancel, if the lines explain under half of what P alone would leave,
        or if the search finds no line near a frequency.

    Notes
    -----
    This is the least squares of Xi & Vienne (2020, eqs 11 to 14), solved by QR. `search` follows their
    section 4.4.

    Examples
    --------
    The slower line completes a third of a turn:

    >>> t = np.linspace(0, 100, 201)
    >>> y = 5 + 0.1 * np.sin(0.02 * t + 0.3) + 0.02 * np.sin(0.43 * t)
    >>> series = ce.fit_template(t, y, [0.02, 0.43], trend=0)
    >>> print(abs(series.diagnostics["amplitudes"]).round(9))
    [0.1  0.02]
    """
    samples = check_samples(t, y, missing=missing, minimum=3)
    frequencies = plain_frequencies(frequencies, "frequencies", unit_of_times(t))
    series, residual = solve_template(samples, frequencies, trend, search)
    found = series.diagnostics
    factors = _noise_factors(samples, residual, np.append(found["frequencies"], 0.0), len(found["trend"]))
    found["amplitude_errors"] *= factors[:-1]
    found["trend_errors"] *= factors[-1]
    _warn_if_misleading(samples, series)
    return series


def solve_template(
    samples: SampledSignal, frequencies: ArrayLike, trend: int | None, search: float | None
) -> tuple[Series, NDArray[Any]]:
    """The series of `fit_template`, with errors for white noise, and its residual.

    It warns of faults in the template, but not of a poor fit, for which the compiler has its own remedy.
    """
    degree = -1 if trend is None else whole_number(trend, "trend", 0, MAX_TREND)
    used = _checked_frequencies(frequencies, samples, degree)
    searched = np.zeros(len(used), bool)
    if search is not None:
        used, searched = _search_fast_lines(samples, used, degree, positive_number(search, "search"))
    solution = _solve(samples, used, degree)
    diagnostics = {"frequencies": used, "searched": searched, **_diagnostics(samples, solution, len(used))}
    if (mixed := solution.inflation > INSEPARABLE).any():
        warnings.warn(
            f"a span of {samples.duration:.6g} cannot separate the terms at {_listed(used[mixed])}: "
            f"their sum is fitted, but each amplitude is up to {solution.inflation.max():.2g} times "
            "less certain than it would be alone; drop one of them, lower trend, or use a longer span",
            FitWarning,
            stacklevel=3,
        )
    return Series(solution.layer, diagnostics), solution.residual


def _noise_factors(
    samples: SampledSignal, residual: NDArray[Any], frequencies: Float64Array, trend_size: int
) -> Float64Array:
    """The noise near each frequency over the residual's rms, or 1 where white noise could differ as much.

    The last frequency is the trend's. There is no window, as in the fit, so the leakage of lines that the
    template lacks counts as noise.
    """
    cycles = frequencies * (BIN_CYCLES / samples.resolution)
    cycles = np.abs(cycles) if samples.real else cycles
    scale, highest = float(np.abs(residual).max()), float(np.abs(cycles).max())
    if scale < np.finfo(float).tiny or (highest > MOST_BINS * BIN_CYCLES and not samples.even):
        return np.ones(len(cycles))
    window, scaled = HannWindow(samples, 0, highest), as_parts(residual[None] / scale)
    near = Neighbourhoods(window, window.transform(scaled), cycles[None])
    absorbed = np.append(np.ones(len(cycles) - 1), trend_size)  # bins: one for each complex unknown
    white = (scaled**2).sum() / (len(residual) - samples.real * (len(cycles) - 1) - absorbed.sum())
    ratios = (near.mean_noise / near.share_left(absorbed[None, :, None]))[0, :, 0] / white
    coloured = np.abs(np.log(np.maximum(ratios, np.finfo(float).tiny))) > _WHITE_ERRORS / math.sqrt(near.bins)
    # A shoulder is a line that the template lacks. The term beside it has absorbed about twice as much.
    blends = (2 * near.shoulders(2)[0]) ** 2 / (near.noise_power * white)
    return np.sqrt(np.where(coloured, ratios * near.student_factor, 1.0) + blends)


def _warn_if_misleading(samples: SampledSignal, series: Series) -> None:
    """Warn if the lines explain little of what a polynomial alone would leave, or if they cancel."""
    found, scale = series.diagnostics, float(np.abs(samples.y).max())
    if found["rms_error"] <= ROUNDING * scale:
        return
    rest = samples.y / scale
    if size := len(found["trend"]):
        basis = chebyshev.chebvander(samples.x, size - 1)
        rest = rest - basis @ np.linalg.solve(basis.T @ basis, rest @ basis)
    variance = float(np.mean(np.abs(rest) ** 2))
    if (share := 1 - (found["rms_error"] / scale) ** 2 / variance) < LEAST_EXPLAINED:
        remedy = (
            "check that the frequencies are in radians per unit of t, let search move them, or look for "
            "missing lines with naff"
        )
        warnings.warn(little_explained(share, remedy), FitWarning, stacklevel=3)
    # A line of under a turn rightly exceeds what it adds to the signal, and `inflation` speaks for it.
    turning = np.abs(found["frequencies"]) > samples.resolution
    power = float((np.abs(found["amplitudes"][turning] / scale) ** 2).sum()) / (1 + samples.real)
    if power > MOST_TERM_POWER * variance and not found["inseparable"].any():
        remedy = "drop one of the closest frequencies, or use a longer span"
        warnings.warn(cancelling(power / variance, remedy), FitWarning, stacklevel=3)

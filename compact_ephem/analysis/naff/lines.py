"""`naff` and `sliding_naff`. The method itself is in search.py."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.options import whole_number
from ...numerics.array_types import Float64Array, Int64Array
from ...runtime.arguments import thread_count
from ..cancelling import on_threads
from ..sampling import FitWarning, Missing, SampledSignal, positive_number
from .batches import analyse, analyse_incomplete, check_signals, reshaped
from .diagnosis import near_nyquist
from .results import FrequencyMap, Lines
from .search import MAX_TERMS, Plan
from .units import RADIANS, FrequencyUnit, parse_unit, plain_frequencies, unit_of_times


def find_lines(
    samples: SampledSignal,
    terms: int,
    window_order: int = 1,
    band: tuple[float, float] | None = None,
    separation: float = 0.5,
    refine: bool = True,
    trend: int | None = None,
) -> Lines:
    """`naff`, on checked samples and without its warnings."""
    plan = Plan(samples, terms, window_order, band, separation, refine, trend, RADIANS)
    return analyse(plan, samples.y[None], 1, diagnose=False)[0][0]


def warn_of_aliasing(
    samples: SampledSignal, frequencies: Float64Array, unit: FrequencyUnit = RADIANS, which: str = ""
) -> None:
    """Warn if a line is so near the Nyquist frequency that it may be an alias. `which` names a signal."""
    if (suspects := frequencies[samples.near_nyquist(frequencies * unit.radians)]).size:
        warnings.warn(near_nyquist(samples, suspects[0], unit) + which, FitWarning, stacklevel=3)


def naff(
    t: ArrayLike,
    z: ArrayLike,
    terms: int = 10,
    *,
    trend: int | None = None,
    window_order: int = 1,
    band: tuple[float, float] | None = None,
    separation: float = 0.5,
    refine: bool = True,
    missing: Missing = "refuse",
    frequency_unit: str | None = None,
    time_unit: str | None = None,
    threads: int | None = None,
) -> Any:
    """Find the strongest lines of a signal, by Laskar's numerical analysis of fundamental frequencies.

    Parameters
    ----------
    t : array_like, shape (n,)
        Times in any unit, rising or falling. They may be uneven, or have gaps.
    z : array_like, shape (n,) or (..., n)
        The signal, real or complex; or many signals at the same times.
    terms : int, default 10
        How many lines to find, up to 1000. Fewer are returned if only rounding is left.
    trend : int, optional
        The degree, up to 12, of a polynomial that is fitted together with the lines: 1 suits a mean
        longitude. A real signal always has its constant fitted.
    window_order : int, default 1
        The weight is (1 + cos πx) to this power, from 0 to 50, where x runs from −1 to 1. A higher order
        leaks less into distant lines, but blurs close ones.
    band : (float, float), optional
        The lowest and highest frequency to search. By default the search ends at π over the median
        step. Uneven times have no Nyquist frequency, so their band may go far higher.
    separation : float, default 0.5
        The least distance between lines, in units of 2π / span.
    refine : bool, default True
        Also adjust all the frequencies whenever the lines are refitted. Otherwise each stays at the peak
        where it was found.
    missing : {"refuse", "drop"}, default "refuse"
        Whether a NaN or a masked value is an error, or is left out as a gap.
    frequency_unit : str, optional
        The unit of the frequencies and of `band`, such as "arcsec/yr", "deg/d" or "Hz". An angle alone,
        such as "cycles", is per unit of t. The default is radians per unit of t.
    time_unit : str, optional
        The unit of t, such as "s", "d", "yr" or "kyr", if `frequency_unit` names a time. Years are Julian.
        An Astropy quantity `t` gives its own.
    threads : int, optional
        How many threads share the work, where there are many signals. The default is one.

    Returns
    -------
    Lines
        The `frequencies` and the complex `amplitudes` at t = 0, strongest first. It also has `periods`,
        `frequency_errors`, `amplitude_errors`, `trend`, `real`, `rms` and `series`, and the methods
        `identify` and `to_table`.

        For many signals the arrays have the signals' axes in front, and are filled up to `terms` with NaN.
        Index the result for one signal's `Lines`, with its `series` and `identify`.

    Raises
    ------
    InputError
        If times repeat or are out of order, a value is not finite, the samples are too few for the
        terms, or the band lies past the Nyquist frequency of times on a grid.

    Warns
    -----
    FitWarning
        If the lines explain under half of the variance in the band; if one line that drifts or decays
        has become a comb of several; if large lines cancel; if the lines are too many for the samples;
        or if a line may be an alias. For many signals, each warning names the first that it applies to.

    Notes
    -----
    Each frequency maximises |⟨r, exp(iσt)⟩|, where r is the signal less the earlier lines, and the
    scalar product is weighted by the window (Fu & Laskar 2019, Theorem 1 and eq. 3).
    `compact_ephem.analysis.naff.search` gives each step, and where it departs from Laskar's.

    Examples
    --------
    >>> t = np.linspace(0, 1000, 2001)
    >>> lines = ce.naff(t, 3 + 2 * np.cos(0.31 * t + 1) + 0.5 * np.cos(1.1 * t), terms=2)
    >>> print(lines.frequencies.round(9), abs(lines.amplitudes).round(9), lines.trend.round(9))
    [0.31 1.1 ] [2.  0.5] [3.]

    The tunes of three particles, in cycles a turn:

    >>> turns = np.arange(1024)
    >>> z = np.exp(2j * np.pi * np.outer([0.27, 0.28, 0.31], turns))
    >>> print(ce.naff(turns, z, terms=1, frequency_unit="cycles").frequencies[:, 0].round(12))
    [0.27 0.28 0.31]
    """
    time_unit, threads = unit_of_times(t, time_unit), thread_count(threads)
    unit = parse_unit(frequency_unit, time_unit)
    band = plain_frequencies(band, "band", time_unit, unit)
    signals = check_signals(t, z, missing)
    options = (terms, window_order, band, separation, refine, trend, unit)
    found, problems = analyse(Plan(signals.samples, *options), signals.values, threads, diagnose=True)
    problems = analyse_incomplete(signals, options, found, threads) | problems
    for row, message in problems.values():
        warnings.warn(signals.name(row) + message, FitWarning, stacklevel=2)
    return reshaped(found, signals.shape) if signals.shape else found[0]


def _window_slices(samples: SampledSignal, window: float, stride: float) -> list[slice]:
    """The samples of each window. `window` and `stride` are in the unit of t."""
    t, span = samples.t, samples.duration
    if window > span + samples.step / 2:
        raise InputError(f"the span is too short: it is {span:.6g}, and the window is {window:.6g}")
    if samples.even:
        length, hop = min(round(window / samples.step), len(t) - 1), max(1, round(stride / samples.step))
        return [slice(first, first + length + 1) for first in range(0, len(t) - length, hop)]
    stride, margin = max(stride, samples.step), 1e-3 * samples.step
    starts = samples.start + stride * np.arange(max(0, span - window + margin) // stride + 1)
    return list(map(slice, np.searchsorted(t, starts - margin), np.searchsorted(t, starts + window + margin)))


def sliding_naff(
    t: ArrayLike,
    z: ArrayLike,
    window: float,
    *,
    terms: int = 1,
    stride: float | None = None,
    trend: int | None = None,
    window_order: int = 1,
    band: tuple[float, float] | None = None,
    separation: float = 0.5,
    refine: bool = True,
    missing: Missing = "refuse",
    frequency_unit: str | None = None,
    time_unit: str | None = None,
    threads: int | None = None,
) -> FrequencyMap:
    """Measure frequencies against time, by `naff` in a window that slides along the signal.

    Parameters
    ----------
    t : array_like, shape (n,)
        Times in any unit, rising or falling. They may be uneven, or have gaps.
    z : array_like, shape (n,) or (..., n)
        The signal, real or complex; or many signals at the same times.
    window : float
        The length of each window, in the unit of t. It is the span of the options below.
    terms : int, default 1
        How many lines to find in each window, up to 1000.
    stride : float, optional
        The time from the start of one window to that of the next; by default a quarter of `window`.
        Both are rounded to whole steps where the times are even.
    trend : int, optional
        The degree, up to 12, of a polynomial that is fitted together with the lines: 1 suits a mean
        longitude. A real signal always has its constant fitted.
    window_order : int, default 1
        The weight is (1 + cos πx) to this power, from 0 to 50, where x runs from −1 to 1. A higher order
        leaks less into distant lines, but blurs close ones.
    band : (float, float), optional
        The lowest and highest frequency to search. By default the search ends at π over the median
        step. Uneven times have no Nyquist frequency, so their band may go far higher.
    separation : float, default 0.5
        The least distance between lines, in units of 2π / span.
    refine : bool, default True
        Also adjust all the frequencies whenever the lines are refitted. Otherwise each stays at the peak
        where it was found.
    missing : {"refuse", "drop"}, default "refuse"
        Whether a NaN or a masked value is an error, or is left out as a gap.
    frequency_unit : str, optional
        The unit of the frequencies and of `band`, such as "arcsec/yr", "deg/d" or "Hz". An angle alone,
        such as "cycles", is per unit of t. The default is radians per unit of t.
    time_unit : str, optional
        The unit of t, such as "s", "d", "yr" or "kyr", if `frequency_unit` names a time. Years are Julian.
        An Astropy quantity `t` gives its own.
    threads : int, optional
        How many threads share the work, where there are many signals or windows. The default is one.

    Returns
    -------
    FrequencyMap
        `times` holds the windows' centres. `frequencies`, `frequency_errors` and complex `amplitudes`
        have the shape (..., windows, terms), and a column follows one line. A window is skipped if gaps
        have left it with under half of its length or of its samples. Of many signals, one that lacks a
        value in a window has NaN there.

    Raises
    ------
    InputError
        As `naff` does, and if the window is longer than the span.

    Warns
    -----
    FitWarning
        If a line is within 5% of the Nyquist frequency, and so may be an alias.

    Notes
    -----
    This is the first step of Fu & Laskar (2019, section 3.1), whose d is `window`.

    Examples
    --------
    >>> t = np.linspace(0, 400, 801)
    >>> chirp = ce.sliding_naff(t, np.exp(1j * (t + 1e-4 * t**2)), window=100, stride=100)
    >>> print(chirp.times, chirp.frequencies[:, 0].round(6))
    [ 50. 150. 250. 350.] [1.01 1.03 1.05 1.07]
    """
    time_unit, threads = unit_of_times(t, time_unit), thread_count(threads)
    unit = parse_unit(frequency_unit, time_unit)
    band = plain_frequencies(band, "band", time_unit, unit)
    signals = check_signals(t, z, missing)
    samples = signals.samples
    window = positive_number(window, "window")
    stride = window / 4 if stride is None else positive_number(stride, "stride")
    parts = _window_slices(samples, window, stride)
    if not samples.even:
        # The 90th percentile stands for the number of samples in a window that has no gap.
        enough = max(2, np.percentile([part.stop - part.start for part in parts], 90) / 2)
        parts = [
            part for part in parts if len(ts := samples.t[part]) >= enough and ts[-1] - ts[0] >= window / 2
        ]
    if not parts:
        raise InputError(f"the window, {window:.6g}, is too short for these samples and their gaps")
    shape = (len(signals.values), len(parts), whole_number(terms, "terms", 1, MAX_TERMS))
    frequencies, amplitudes, errors = (
        np.full(shape, np.nan),
        np.full(shape, np.nan, complex),
        np.full(shape, np.nan),
    )
    by_window = len(parts) >= len(signals.values)  # the threads share whichever there are more of

    def analyse_window(number: int) -> None:
        plan = Plan(samples.part(parts[number]), terms, window_order, band, separation, refine, trend, unit)
        found, _ = analyse(
            plan, signals.values[:, parts[number]], 1 if by_window else threads, diagnose=False
        )
        frequencies[:, number], errors[:, number] = found.frequencies, found.frequency_errors
        amplitudes[:, number] = found._coefficients[:, -terms:]

    on_threads(analyse_window, range(len(parts)), threads if by_window else 1)
    for row in range(len(frequencies) if terms > 1 else 0):
        columns = _following_order(frequencies[row], samples.nyquist / unit.radians)
        for array in (frequencies, amplitudes, errors):
            array[row] = np.take_along_axis(array[row], columns, axis=1)
    warn_of_aliasing(samples, frequencies, unit)
    times = np.array([(samples.t[part][0] + samples.t[part][-1]) / 2 for part in parts])
    return FrequencyMap(
        times, *(each.reshape(signals.shape + shape[1:]) for each in (frequencies, amplitudes, errors))
    )


def _following_order(frequencies: Float64Array, nyquist: float) -> Int64Array:
    """For each window, the order of its lines in which a column follows one line."""
    from scipy.optimize import linear_sum_assignment

    terms = frequencies.shape[1]
    order, latest = np.full(frequencies.shape, terms - 1), np.full(terms, np.nan)
    highest = max(nyquist, np.abs(np.nan_to_num(frequencies)).max())
    for row, lines in enumerate(frequencies):
        lines = lines[~np.isnan(lines)]  # if any is missing, the last is, and it fills the columns left over
        # A line takes the column that last had the nearest frequency, or else the first one unused.
        # An unused column costs more than any distance, and the cost sends strong lines to early columns.
        unused = 4 * highest * (1 + np.arange(terms) * np.arange(len(lines), 0, -1)[:, None])
        distances = np.sqrt(np.abs(lines[:, None] - latest) * highest)
        columns = linear_sum_assignment(np.where(np.isnan(latest), unused, distances))[1]
        latest[columns], order[row, columns] = lines, np.arange(len(lines))
    return order

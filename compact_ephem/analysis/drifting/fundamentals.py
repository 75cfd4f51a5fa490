"""Fundamental frequencies that vary with time: given, or sampled by sliding NAFF (Fu & Laskar, 3.1)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.options import whole_number
from ...numerics.array_types import Float64Array
from ..naff.lines import FrequencyMap, find_lines, sliding_naff
from ..sampling import SampledSignal, check_samples, positive_number

MAX_FREQUENCY_DEGREE = 60
_WINDOWS = 129  # the most in which a frequency is measured, as in both of the paper's examples

# The rest are tuned.
_WINDOWS_PER_COEFFICIENT = 16  # of the frequency's polynomial; more average better, but each costs a NAFF
# By default a window is this many times shorter than the span, but holds at least so many periods and so
# many steps. A longer one measures a frequency more exactly, but averages more of its drift.
_WINDOWS_IN_SPAN, _TURNS_IN_WINDOW, _STEPS_IN_WINDOW = 32, 12, 64
# Where several lines must be told apart, the window is longer, and they must lie this many bins apart.
_WINDOWS_IN_SPAN_FOR_SEVERAL, _SEPARATION_BINS = 8, 2.0
_FEWEST_TURNS = 2  # in a window; a real line with fewer overlaps its mirror image
_INSIDE_BAND = 0.99  # of the band's half-width: a peak beyond it was stopped by the band's end

Rate = float | Polynomial | Chebyshev


@dataclass(frozen=True, eq=False, kw_only=True)
class Fundamental:
    """One fundamental frequency of `fit_drifting`: either given, or measured in a signal.

    Parameters
    ----------
    frequency : float or NumPy polynomial of t, optional
        The frequency, in radians per unit of t. If it is given, `signal` and `near` must not be.
    signal : array_like, shape (n,), optional
        The signal in which to measure it, at the fit's times. The default is the signal being fitted.
    near : float, optional
        Follow, from window to window, the line that passes near this frequency, in radians per unit of t.
        By default each window's strongest line is taken.
    degree : int, optional
        The degree of its polynomial (M_n of Fu & Laskar's eq. 7), in place of the fit's `frequency_degree`.
    harmonics : int, optional
        Its largest multiplier (K_n of eq. 9), in place of the fit's `harmonics`.
    window : float, optional
        The length of its windows, in the unit of t, in place of the fit's `window`.
    libration : bool, default False
        Whether it is the frequency of a libration, which counts in neither `order` nor `dalembert`.

    Examples
    --------
    >>> t = np.linspace(0, 1000, 2001)
    >>> z = np.exp(0.9j * t) + 0.1 * np.exp(0.92j * t)
    >>> given = {"g": 0.9, "r": ce.Fundamental(frequency=0.02, libration=True)}
    >>> series = ce.fit_drifting(t, z, terms=2, fundamentals=given, dalembert=1, degree=0)
    >>> series.to_table()["multipliers"].to_pylist()
    [[1, 0], [1, 1]]
    """

    frequency: Rate | None = None
    signal: ArrayLike | None = None
    near: float | None = None
    degree: int | None = None
    harmonics: int | None = None
    window: float | None = None
    libration: bool = False


Fundamentals = int | Sequence[Fundamental | Rate | ArrayLike] | Mapping[str, Fundamental | Rate | ArrayLike]


def named_fundamentals(
    given: Fundamentals, samples: SampledSignal, window: float | None
) -> dict[str, Fundamental]:
    """The `fundamentals` option of `fit_drifting`, in any of its forms, as `Fundamental`s by name."""
    if isinstance(given, Integral):
        given = _strongest(samples, whole_number(given, "fundamentals", 1, 64), window)
    if isinstance(given, str) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"fundamentals must be a count, or a list or mapping of them, not {given!r}")
    named = given if isinstance(given, Mapping) else {f"nu{n + 1}": f for n, f in enumerate(given)}  # type: ignore[arg-type]
    return {name: _as_fundamental(item) for name, item in named.items()}


def _as_fundamental(item: Fundamental | Rate | ArrayLike) -> Fundamental:
    """A number or a polynomial stands for a given frequency, and an array for a signal."""
    if isinstance(item, Fundamental):
        return item
    if isinstance(item, Real | Polynomial | Chebyshev):
        return Fundamental(frequency=item)
    return Fundamental(signal=item)


def _strongest(samples: SampledSignal, count: int, window: float | None) -> list[Fundamental]:
    """The strongest lines of the middle window that are far enough apart to be followed one by one."""
    if count == 1:
        return [Fundamental()]
    window = window or samples.duration / _WINDOWS_IN_SPAN_FOR_SEVERAL
    middle = _around(samples, (samples.start + samples.stop) / 2, window)
    lines = find_lines(middle, count, separation=_SEPARATION_BINS, refine=False)
    return [Fundamental(near=frequency, window=window) for frequency in lines.frequencies] or [Fundamental()]


def _around(samples: SampledSignal, centre: float, window: float) -> SampledSignal:
    """The samples of the window that is centred on the time `centre`."""
    reach = window / 2 + samples.step / 2
    return samples.part(slice(*np.searchsorted(samples.t, (centre - reach, centre + reach))))


def frequency_of(
    name: str,
    fundamental: Fundamental,
    t: ArrayLike,
    fitted: SampledSignal,
    span: tuple[float, float],
    window_order: int,
) -> tuple[Chebyshev, FrequencyMap | None]:
    """ν(t) as a Chebyshev series on the span (eq. 7), and the samples that it was fitted to, if any."""
    if fundamental.frequency is not None:
        if fundamental.signal is not None or fundamental.near is not None:
            raise InputError(f"fundamental {name} has a given frequency, so it takes no signal and no near")
        return _given(name, fundamental.frequency, span), None
    near = fundamental.near
    if near is not None and not (isinstance(near, Real) and math.isfinite(near)):
        raise InputError(f"fundamental {name}: near must be a finite frequency, not {near!r}")
    degree = whole_number(fundamental.degree, f"the degree of {name}", 0, MAX_FREQUENCY_DEGREE)
    try:
        samples = (
            fitted
            if fundamental.signal is None
            else replace(fitted, y=check_samples(t, fundamental.signal).y)
        )
        window = _window(samples, fundamental)
        measured = _sample(samples, window, near, span, window_order, degree)
    except InputError as error:
        raise InputError(f"fundamental {name}: {error}") from error
    return _smooth(measured.times, measured.frequencies[:, 0], degree, span, window), measured


def _given(name: str, frequency: Rate, span: tuple[float, float]) -> Chebyshev:
    """A given frequency, as a Chebyshev series on the span."""
    if isinstance(frequency, Real):
        frequency = Polynomial([float(frequency)])
    if not isinstance(frequency, Polynomial | Chebyshev) or not np.isfinite(frequency.coef).all():
        raise InputError(f"the frequency of {name} must be a finite number or a NumPy polynomial of t")
    return frequency.convert(span, Chebyshev)


def _window(samples: SampledSignal, fundamental: Fundamental) -> float:
    """The length of the windows: as given, or else short against the span and long against the period."""
    span = samples.duration
    found = [fundamental.near] if fundamental.near else find_lines(samples, 1, refine=False).frequencies
    if not len(found):
        raise InputError("the signal has no line whose frequency could be followed")
    period = math.tau / max(abs(found[0]), 1e-300)
    if fundamental.window is None:
        shortest = max(_TURNS_IN_WINDOW * period, _STEPS_IN_WINDOW * samples.step)
        window = min(span / 2, max(span / _WINDOWS_IN_SPAN, shortest))
    else:
        window = positive_number(fundamental.window, "window")
    if samples.real and window < _FEWEST_TURNS * period:
        raise InputError(
            f"the span or the window is too short: a window of {window:.6g} must hold "
            f"{_FEWEST_TURNS} periods of {period:.6g}"
        )
    return window


def _sample(
    samples: SampledSignal,
    window: float,
    near: float | None,
    span: tuple[float, float],
    window_order: int,
    degree: int,
) -> FrequencyMap:
    """The leading frequency of evenly spaced windows whose centres lie in the span."""
    reach = window / 2 + samples.step / 4
    used = (samples.t >= span[0] - reach) & (samples.t <= span[1] + reach)
    steps = used.sum() - 1 - round(window / samples.step)
    hops = min(_WINDOWS - 1, _WINDOWS_PER_COEFFICIENT * (degree + 1))
    measured = sliding_naff(
        samples.t[used],
        samples.y[used],
        window,
        stride=max(1, steps // hops) * samples.step,
        window_order=window_order,
        band=None if near is None else (near - math.tau / window, near + math.tau / window),
    )
    if near is not None:
        _follow(measured, samples, window, near, window_order)
    found = ~np.isnan(measured.frequencies[:, 0])
    if not found.any():
        raise InputError("no window has a line whose frequency could be followed")
    return replace(measured, **{field: values[found] for field, values in vars(measured).items()})


def _follow(
    measured: FrequencyMap, samples: SampledSignal, window: float, near: float, window_order: int
) -> None:
    """Measure again, in place, wherever the line has drifted to the edge of the band about `near`."""
    width = math.tau / window
    frequencies, sizes = measured.frequencies[:, 0], np.nan_to_num(np.abs(measured.amplitudes[:, 0]))
    sure = np.flatnonzero((np.abs(frequencies - near) < _INSIDE_BAND * width) & (sizes >= sizes.max() / 2))
    if not len(sure):
        raise InputError(f"no window has a line within {width:.3g} of the frequency {near:.6g}")
    # Start from the strong, unclipped peak that is nearest to the middle, and work outward.
    first = sure[np.argmin(np.abs(sure - len(sizes) / 2))]
    for rows in (range(first + 1, len(sizes)), range(first - 1, -1, -1)):
        last = frequencies[first]
        for row in rows:
            if not max(abs(last - near), abs(frequencies[row] - near)) < width / 2:
                part, band = _around(samples, measured.times[row], window), (last - width, last + width)
                length = min(window, part.duration)  # a gap may have taken one end
                again = sliding_naff(part.t, part.y, length, window_order=window_order, band=band)
                for field in ("frequencies", "amplitudes", "frequency_errors"):
                    getattr(measured, field)[row] = getattr(again, field)[0]
            last = last if np.isnan(frequencies[row]) else frequencies[row]


def _smooth(
    times: Float64Array, frequencies: Float64Array, degree: int, span: tuple[float, float], window: float
) -> Chebyshev:
    """The Chebyshev series through the measured frequencies, by least squares (eq. 7).

    No window is centred near an end of the samples, and the series would be free to swing there. So
    the measurements are first extended to the span's ends along straight lines.
    """
    if len(times) == 1:
        return Chebyshev(np.r_[frequencies, np.zeros(degree)], span)
    hop = float(np.median(np.diff(times)))
    points, values = [times], [frequencies]
    for end, edge, outward in ((times[0], span[0], -hop), (times[-1], span[1], hop)):
        nearby = np.argsort(np.abs(times - end))[: max(2, round(window / hop / 2))]
        beyond = end + outward * np.arange(1, round((edge - end) / outward) + 1)
        points.append(beyond)
        values.append(Polynomial.fit(times[nearby], frequencies[nearby], 1)(beyond))
    # A fit to n evenly spaced points swings between them if its degree is over about 2√n.
    stable = min(degree, int(2 * math.sqrt(sum(map(len, points)) - 1)) - 1)
    curve = Chebyshev.fit(np.concatenate(points), np.concatenate(values), stable, span)
    return Chebyshev(np.r_[curve.coef, np.zeros(degree - stable)], span)

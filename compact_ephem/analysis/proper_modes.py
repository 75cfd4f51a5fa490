"""Proper modes: the combinations of the planets' z or ζ that each turn at one fundamental frequency."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.optimize
from numpy.typing import ArrayLike

from ..model.errors import InputError
from ..numerics.array_types import Complex128Array, Float64Array
from .even_grid import filled, grid_places, on_even_grid
from .sampling import check_samples, frequency_list, positive_number

# All are tuned.
_KAISER_BETA = 6.0  # higher leaks less between modes, but needs a longer window to separate them
_WINDOWS_IN_SPAN = 5  # by default; shorter windows suffer less from drift, and separate fewer modes
_HOPS_IN_WINDOW = 8  # more overlap averages better, and costs time and memory
_FFT_PADDING = 4  # more places the frequencies better, and costs memory
_MOST_CONDITION = 1e8  # of the matrix of shapes; beyond it, inverting loses over half the digits


@dataclass(frozen=True, eq=False)
class ProperModes:
    """The result of `proper_modes`. The planets' signals are `shapes @ signals`.

    Each mode belongs to one planet, and is scaled to equal its part of that planet's signal. Modes come
    in the order of their planets, unless their frequencies were given.

    Attributes
    ----------
    signals : complex array, shape (modes, times)
        Each row turns at about one frequency.
    frequencies : array, shape (modes,)
        Those frequencies, roughly, in radians per unit of t.
    shapes : complex array, shape (planets, modes)
        How much of each mode is in each planet's signal.
    """

    signals: Complex128Array
    frequencies: Float64Array
    shapes: Complex128Array


def proper_modes(
    t: ArrayLike, signals: ArrayLike, *, window: float | None = None, frequencies: ArrayLike | None = None
) -> ProperModes:
    """Separate the planets' signals into as many modes, each of which turns at one fundamental frequency.

    Parameters
    ----------
    t : array_like, shape (times,)
        Evenly spaced times, in any unit. They may be rounded, and have gaps of up to a tenth of the span.
    signals : complex array_like, shape (planets, times)
        Each planet's z = e exp(iϖ), or each planet's ζ = sin(i/2) exp(iΩ).
    window : float, optional
        The length, in the unit of t, of the windows in which the modes are measured; by default a fifth
        of the span. It must be long enough to separate them, and too short for them to drift much.
    frequencies : array_like, shape (planets,), optional
        The modes' rough frequencies, in radians per unit of t. They spare the search, and set the order
        of the modes.

    Returns
    -------
    ProperModes
        The modes' `signals`, their rough `frequencies`, and the matrix of `shapes`, such that
        `shapes @ signals` gives back the planets' signals.

    Raises
    ------
    InputError
        If the signals are not complex or not evenly sampled, the window is too short or too long, or the
        signals hold too few independent modes.

    Notes
    -----
    Fu & Laskar (2019, section 5) measure each fundamental frequency in a proper mode, as Laskar (1990)
    defines it. Here the modes come from the data alone: a mode's shape is the leading singular vector
    of the planets' amplitudes at its frequency, over all windows.

    Examples
    --------
    >>> t = np.arange(1000.0)
    >>> modes = np.exp(1j * np.outer([0.9, -0.4], t))
    >>> found = ce.proper_modes(t, np.array([[1, 0.3], [-0.2, 1]]) @ modes)
    >>> print(found.frequencies.round(1), np.allclose(found.signals, modes, atol=1e-3))
    [ 0.9 -0.4] True
    """
    rows = np.asarray(signals)
    if rows.ndim != 2 or rows.dtype.kind != "c" or not len(rows):
        raise InputError(f"signals must be complex, of shape (planets, times), not {rows.dtype} {rows.shape}")
    checked = [check_samples(t, row) for row in rows]
    samples = on_even_grid(checked[0], "proper_modes")
    # A gap is the same in every signal, so zeros there leave the modes' shapes as they are.
    values = filled(grid_places(samples), np.array([planet.y for planet in checked]))
    window = samples.duration / _WINDOWS_IN_SPAN if window is None else positive_number(window, "window")
    length = round(window / samples.step)
    if not 4 * len(rows) <= length < values.shape[1]:
        raise InputError(f"the span or the window is too short: {samples.duration:.6g} and {window:.6g}")

    scales = np.linalg.norm(values, axis=1, keepdims=True) + np.finfo(float).tiny
    windows = np.lib.stride_tricks.sliding_window_view(values / scales, length, axis=1)
    windows = windows[:, :: length // _HOPS_IN_WINDOW + 1] * np.kaiser(length, _KAISER_BETA)
    if frequencies is None:
        nominal = _find_frequencies(windows, samples.step)
    else:
        nominal = frequency_list(frequencies, "frequencies")
        if len(nominal) != len(rows):
            raise InputError(f"frequencies must be {len(rows)} numbers, one for each signal")
        samples.require_unaliased(nominal)
    lines = windows @ np.exp(-1j * np.outer(samples.step * np.arange(length), nominal))
    shapes = np.column_stack([_direction(lines[:, :, n]) for n in range(len(rows))])
    if np.linalg.cond(shapes) > _MOST_CONDITION:
        raise InputError(
            f"the signals do not hold {len(rows)} independent modes that the window can separate"
        )
    # Give each planet the mode in which it takes most part. With S the matrix of shapes, that part is
    # |S_ij S⁻¹_ji|, which does not depend on how the planets or the modes are scaled.
    owned = scipy.optimize.linear_sum_assignment(-np.abs(shapes * np.linalg.inv(shapes).T))[1]
    if frequencies is None:
        shapes, nominal, owned = shapes[:, owned], nominal[owned], np.arange(len(rows))
    shapes = shapes * scales
    shapes /= shapes[np.argsort(owned), np.arange(len(rows))]
    return ProperModes(np.linalg.solve(shapes, rows), nominal, shapes)


def _find_frequencies(windows: Complex128Array, step: float) -> Float64Array:
    """Take the strongest line, project its shape out of all planets, and repeat.

    A mode's sidebands share its shape, so they go with it and are not taken for modes.
    """
    length = scipy.fft.next_fast_len(_FFT_PADDING * windows.shape[2])
    spectra = scipy.fft.fft(windows, length)
    peaks = []
    for _ in windows:
        peaks.append(np.argmax(np.sum(np.abs(spectra) ** 2, axis=(0, 1))))
        shape = _direction(spectra[:, :, peaks[-1]])
        spectra -= shape[:, None, None] * np.tensordot(shape.conj(), spectra, 1)
    return math.tau * scipy.fft.fftfreq(length, step)[peaks]


def _direction(line: Complex128Array) -> Complex128Array:
    """The leading singular vector of one line's amplitudes, of shape (planets, windows)."""
    return np.linalg.svd(line, full_matrices=False)[0][:, 0]

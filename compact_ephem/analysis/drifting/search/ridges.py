"""The phase of a signal's strongest drifting line, from a ridge of its spectrogram.

No one window suits every line: a long one separates neighbours, and a short one follows a fast drift. So
windows of every length are tried, and the phase that explains most of the signal for its degree is kept.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from ....numerics.array_types import Float64Array, Int64Array
from ....numerics.elementwise import unit_phasors
from ...cancelling import checkpoint
from ...even_grid import filled
from ...moments import SignalArray
from ...spectrum import vertex_offset
from .model import PHASE_WIDTH, Points

# All are tuned.
# A coefficient of a phase counts as this share of a term. Less lets a phase absorb the beat of two lines.
COEFFICIENT_SHARE = 0.1
_MODULATED_SHARE = 0.002  # the same, where that is wanted
_WINDOWS_IN_SPAN = (4, 8, 16, 32, 64, 128, 256)
# A line that sweeps evenly over B bins needs about √B windows. Up to so many times that are tried, where B
# bins hold this share of the power. More cost time.
_WINDOW_MARGIN, _OCCUPIED_SHARE = 4, 0.9
_FEWEST_STEPS = 12  # in a window
_PADDING = 2  # points of a window's spectrum in one of its bins
_LONGEST_JUMP = 3  # of those points, from a window to the next, which is half a window later
_JUMP_COST = 0.02  # of the highest power, for a jump of one point; more keeps a ridge straight at a crossing
_STRONGEST_COLUMNS = 512  # frequencies that a ridge may pass through; more cost time
_NODES_IN_WINDOW = 8  # where the phase is measured


@dataclass(frozen=True, eq=False)
class Ridge:
    """A line's `phase`, and the `gain` from fitting it with a constant amplitude."""

    phase: Float64Array
    gain: float
    coefficient_share: float = COEFFICIENT_SHARE

    @property
    def degree(self) -> int:
        return int(np.flatnonzero(self.phase).max(initial=1))

    @property
    def merit(self) -> float:
        """The gain for each term's worth of unknowns."""
        return self.gain / (1 + self.coefficient_share * (self.degree - 1))


def strongest_ridge(points: Points, values: SignalArray, modulated: bool = False) -> Ridge:
    """The best of the ridges that windows of each length find in `values`.

    A `modulated` line may need a high degree, and short windows although it fills few bins.
    """
    share = _MODULATED_SHARE if modulated else COEFFICIENT_SHARE
    scale = float(np.abs(values).max())
    signal = filled(points.places, (values / scale).astype(np.float32 if points.real else np.complex64))
    best = Ridge(np.zeros(PHASE_WIDTH), 0.0)
    powers = np.sort(np.abs(scipy.fft.fft(signal, scipy.fft.next_fast_len(len(signal)))) ** 2)[::-1].cumsum()
    occupied = 1 + np.searchsorted(powers, _OCCUPIED_SHARE * powers[-1])
    for count in _WINDOWS_IN_SPAN:
        checkpoint()
        hop = len(signal) // (2 * count)
        if 2 * hop >= _FEWEST_STEPS and (modulated or count <= _WINDOW_MARGIN * np.sqrt(occupied)):
            ridge = _coherent_phase(points, signal, _rough_phase(signal, hop), hop, share)
            best = max(best, ridge, key=lambda each: each.merit)
    return Ridge(best.phase, best.gain * scale**2, share)


def _rough_phase(signal: SignalArray, hop: int) -> Float64Array:
    """The integral of the ridge's frequency, at each point of the grid. A window is two hops long."""
    real, size = not np.iscomplexobj(signal), scipy.fft.next_fast_len(2 * hop * _PADDING, real=True)
    taper = np.hanning(2 * hop + 2)[1:-1].astype(np.float32)
    windows = sliding_window_view(np.pad(signal, hop), 2 * hop)[::hop] * taper
    spectra = scipy.fft.rfft(windows, size) if real else scipy.fft.fftshift(scipy.fft.fft(windows, size), 1)
    heights = np.abs(spectra)
    columns = np.sort(np.argsort(-heights.max(axis=0))[:_STRONGEST_COLUMNS])
    path = columns[_best_path(heights[:, columns] ** 2, columns)].clip(1, heights.shape[1] - 2)
    before, top, after = (heights[np.arange(len(path)), path + shift].astype(float) for shift in (-1, 0, 1))
    peaked = (top > before) & (top > after)
    places = path.astype(float) - (0 if real else size // 2)
    places[peaked] += vertex_offset(before[peaked], top[peaked], after[peaked])
    rates = np.interp(np.arange(len(signal)), hop * np.arange(len(path)) - 0.5, 2 * np.pi / size * places)
    return np.cumsum(rates) - rates / 2


def _best_path(power: Float64Array, columns: Int64Array) -> Int64Array:
    """In each row of `power` an index, so that the path gathers the most power (Viterbi's algorithm)."""
    indices = np.arange(len(columns))
    sources = (indices + np.arange(-_LONGEST_JUMP, _LONGEST_JUMP + 1)[:, None]).clip(0, len(columns) - 1)
    jumps = np.abs(columns[sources] - columns)
    costs = np.where(jumps > _LONGEST_JUMP, np.inf, _JUMP_COST * power.max() * jumps**2)
    totals = np.ascontiguousarray(power, float)
    for earlier, later in pairwise(totals):
        later += (earlier.take(sources) - costs).max(axis=0)
    path = [totals[-1].argmax()]
    for earlier in totals[-2::-1]:
        options = sources[:, path[-1]]
        path.append(options[(earlier[options] - costs[:, path[-1]]).argmax()])
    return np.array(path[::-1])


def _coherent_phase(
    points: Points, signal: SignalArray, rough: Float64Array, hop: int, coefficient_share: float
) -> Ridge:
    """Measure what `rough` lacks in the demodulated signal, and fit the sum at the degree of most merit."""
    run = max(1, 2 * hop // _NODES_IN_WINDOW)
    starts = np.arange(0, len(signal), run)
    sums = np.add.reduceat(signal * unit_phasors(-rough, np.complex64), starts)
    smooth = np.convolve(sums, np.hanning(_NODES_IN_WINDOW + 3), "same")
    centres = (starts + np.append(starts[1:], len(signal)) - 1) / 2
    rough_at_nodes = np.interp(centres, np.arange(len(signal)), rough)
    measured = rough_at_nodes + np.unwrap(np.angle(smooth))

    # A fit to n evenly spaced points swings between them if its degree is over about 2√n.
    width = min(PHASE_WIDTH, int(2 * np.sqrt(len(starts))))
    polynomials = chebyshev.chebvander(points.x[0] + points.step * centres, width - 1)
    weights = np.abs(smooth) + 1e-3 * np.abs(smooth).max() + 1e-30
    q, r = np.linalg.qr(polynomials * weights[:, None])
    shares = q.T @ (measured * weights)
    curves = np.cumsum(q * shares, axis=1) / weights[:, None]  # a column for each degree
    means = sums @ unit_phasors(rough_at_nodes[:, None] - curves, np.complex64) / len(points)
    gains = (2 if points.real else 1) * np.abs(means) ** 2
    degree = 1 + int(np.argmax(gains[1:] / (1 + coefficient_share * np.arange(width - 1))))
    phase = np.zeros(PHASE_WIDTH)
    phase[1 : degree + 1] = scipy.linalg.solve_triangular(
        r[: degree + 1, : degree + 1], shares[: degree + 1]
    )[1:]
    return Ridge(phase, float(gains[degree]), coefficient_share)

"""Fits one real or complex signal, a narrow band of frequency at a time.

Any term of a band is, on the span, a sum of the few dozen sinusoids of a twice-padded FFT that lie
around it. So those bins of the residual's spectrum give the term's exact product with the residual, and a
fixed matrix turns them into a short vector for which the products are the same. Each band is then a small
dense problem, which `_native.bands` solves. Alternate bands hardly interact, and are solved together.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special
from numpy.polynomial import chebyshev

from ..._native import bands as native
from ..._native.bands import Task
from ...model.arrays import BoolArray, Float64Array, Int64Array
from ...model.layers import SeriesLayer
from .terms import NO_TERMS, EvenGrid, Terms, merged

# All in cycles, which count turns in half the span.
_BIN = 0.25
_REACH = 10  # of a band's terms from its centre
_MARGIN = 8  # of its bins beyond that, for the width of a term of high degree
_SPACINGS = (16, 14.5, 15.5, 14, 15)  # of the centres, in turn, so that no edge stays
_PROBE = 0.125

_USABLE_SHARE = 0.92  # of Nyquist's frequency
_LEAST_PEAK = 0.9  # in steps: an empty band with no higher bin gets no term
_BANDS_AT_ONCE = 256
import os
ALPHA=float(os.environ.get("ALPHA",0)); END=float(os.environ.get("END",0))


class _Tables(NamedTuple):
    nodes: Float64Array
    polynomials: Float64Array
    offsets: Float64Array
    probes: Float64Array
    from_bins: Float64Array


@cache
def _tables() -> _Tables:
    nodes, weights = (half[native.NODE_COUNT // 2 :].copy() for half in scipy.special.roots_jacobi(native.NODE_COUNT,ALPHA,ALPHA))
    roots = np.sqrt(weights*(1+END/(1.0005-nodes)))

    def atoms(offsets: Float64Array) -> Float64Array:
        angles = 2 * np.pi * offsets[:, None] * nodes
        return np.hstack([np.cos(angles) * roots, np.sin(angles) * roots])

    polynomials = np.ascontiguousarray(chebyshev.chebvander(nodes, native.HIGHEST_DEGREE + 1).T * roots)
    offsets = np.arange(-_REACH, _REACH, _PROBE)
    bins = atoms(np.arange(-_REACH - _MARGIN, _REACH + _MARGIN + _BIN, _BIN))
    return _Tables(nodes, polynomials, offsets, atoms(offsets), np.linalg.pinv(bins, 1e-7).T)


class SignalFit:
    """The terms so far for `samples` on `grid`, of shape (points, 1 or 2), and the residual that they leave."""

    def __init__(self, grid: EvenGrid, samples: Float64Array, watch: Callable[[], None]) -> None:
        self._grid, self._samples, self._watch = grid, samples, watch
        self.real = samples.shape[1] == 1
        self.terms, self.step, self.residual = NO_TERMS, 1.0, samples
        self._solver = native.Solver(*_tables()[:4])
        self._turn = 0
        self._w=(1-np.linspace(-1,1,len(samples))**2)**ALPHA

    @property
    def layer(self) -> SeriesLayer:
        return self.terms.layer(self.step, self.real)

    def set_step(self, step: float) -> None:
        """The step sets the price of a bit. A real term has half the power, so its own step is larger."""
        step *= np.sqrt(1 + self.real)
        self.terms = self.terms._replace(values=self.terms.values * (self.step / step))
        self.step = float(step)

    def _spectrum(self) -> np.ndarray:
        """Means of residual × exp(−2πi cycles x), in steps, by the trapezoid rule. A real one is doubled."""
        count = self._grid.intervals
        values = self.residual[:, 0] if self.real else self.residual.view(np.complex128)[:, 0]
        values = values * ((1 + self.real) / (count * self.step))*self._w
        values[[0, -1]] /= 2
        padded = np.zeros(2 * count, values.dtype)
        padded[: count // 2 + 1], padded[-count // 2 :] = values[count // 2 :], values[: count // 2]
        return scipy.fft.rfft(padded) if self.real else scipy.fft.fft(padded, overwrite_x=True)

    def _bands(self, parity: int) -> Float64Array:
        """Rows of a centre, and the lowest and highest offset from it."""
        spacing = _SPACINGS[self._turn % len(_SPACINGS)]
        last = int((_USABLE_SHARE * self._grid.intervals / 4 - _REACH) / spacing)
        numbers = np.arange(0 if self.real else -last, last + 1)
        centres = spacing * numbers[numbers % 2 == parity]
        lowest = np.where(self.real & (centres == 0), 0.0, -_REACH)
        return np.column_stack([centres, lowest, np.full(len(centres), _REACH)])

    def _bins(self, spectrum: np.ndarray, centres: Float64Array) -> np.ndarray:
        width = round((_REACH + _MARGIN) / _BIN)
        places = np.rint(centres / _BIN).astype(np.int64)[:, None] + np.arange(-width, width + 1)
        if not self.real:
            return spectrum[places]
        bins = spectrum[np.abs(places)]
        return np.conjugate(bins, out=bins, where=places < 0)

    def _improve_alternate(self, task: Task, passes: int, parity: int) -> None:
        terms, starts, bands = self.terms, self.terms.starts, self._bands(parity)
        members: Int64Array = np.searchsorted(terms.cycles, bands[:, :1] + bands[:, 1:])
        fitting = native.fits(np.diff(members)[:, 0], np.diff(starts[members])[:, 0])
        spectrum, values = self._spectrum(), terms.values.view(np.float64).reshape(-1, 2)
        parts, changes = [], np.zeros(len(terms.cycles) + 1, np.int64)
        for first in range(0, len(bands), _BANDS_AT_ONCE):
            self._watch()
            rows = np.arange(first, min(first + _BANDS_AT_ONCE, len(bands)))
            bins = self._bins(spectrum, bands[rows, 0])
            wanted: BoolArray = members[rows, 0] < members[rows, 1]
            if task in (Task.SEARCH, Task.SETTLE):
                wanted |= np.abs(bins).max(axis=1) > _LEAST_PEAK
            wanted &= fitting[rows]
            if not wanted.any():
                continue
            rows, bins = rows[wanted], bins[wanted]
            residuals = np.stack([bins.real @ _tables().from_bins, bins.imag @ _tables().from_bins], axis=1)
            cycles, degrees, found = self._solver.improve(
                task, passes, self.real, bands[rows], residuals, members[rows], terms.cycles, terms.degrees, starts, values
            )
            parts.append(Terms(cycles.copy(), degrees.copy(), found.view(np.complex128)[:, 0].copy()))
            np.add.at(changes, members[rows], np.broadcast_to([1, -1], (len(rows), 2)))
        if parts:
            self.terms = merged([terms.taken(np.flatnonzero(np.cumsum(changes[:-1]) == 0)), *parts])
            self.residual = self._samples - self._grid.sum(self.layer, 0.01 * self.step)

    def improve(self, task: Task, passes: int = 1) -> None:
        """Visit every band once."""
        for parity in range(2):
            self._improve_alternate(task, passes, parity)
        self._turn += 1

    def highest_peak(self) -> float:
        return float(np.abs(self._spectrum()).max()) * self.step

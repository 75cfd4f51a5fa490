"""Fits one real or complex signal, a narrow band of frequency at a time.

One FFT of the residual gives each band its share of it, as a short vector: see `band_matrices.py`. Each
band is then a small dense least-squares problem, which `cython_ext/band_fit` solves.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...._native import bands as native
from ....model.layers import SeriesLayer
from ....numerics.array_types import Float64Array
from .band_matrices import TAPER, solver_tables, taper_weight
from .long_fft import spectrum_of
from .trial_terms import NO_TERMS, even_sum, held, unit_layer

# All of these are tuned. None affects a bound, since the series is certified afterwards.
# Cycles between the bands' centres. They are used in turn, so that no line stays at the edge of a band.
# Closer bands overlap more, which converges in fewer sweeps but makes each slower.
_SPACINGS = (16, 13.5, 15)
_USABLE_SHARE = 0.92  # of Nyquist's frequency: nearer to it, a band's bins would take in aliases
_SUM_NOISE = 0.01  # in steps: the round-off allowed in the residual. Less makes the sum slower.
# The span shrinks while a weighted error near an end is over this many times the typical one, by this much
# of x at a time, at most this often. What it gives up costs residual granules, and saves terms.
_END_RATIO, _SHRINK_X, _MOST_SHRINKS = 25, 0.005, 30
# The first few shrinks cost little, and need only this ratio. With no limit on them, an orbit whose error
# grows towards an end, as Pallas's does, would lose much of its span.
_EARLY_END_RATIO, _EARLY_SHRINKS = 12, 3
# The estimate of size: the bits of a coefficient beyond those that grow with it, and of a frequency.
_COEFFICIENT_BITS, _FREQUENCY_BITS = 5, 8
# The mean square that rounding adds, in steps²: for a term, and for each degree of its amplitude.
_TERM_VARIANCE, _DEGREE_VARIANCE = 0.21, 0.1


class SignalFit:
    """The terms so far for even `samples` of shape (points, 1 or 2), both ends included.

    While the step is large, only every `stride`th sample is used.
    """

    def __init__(self, samples: Float64Array, watch: Callable[[], None]) -> None:
        self._samples, self._watch = samples, watch
        self.real = samples.shape[1] == 1
        self.terms, self.step, self.stride = NO_TERMS.copy(), 1.0, 1
        self._residual: NDArray[np.float32] | None = None
        self._kept_taper = 0, 0.0, np.zeros(0, np.float32)
        self._sweeps = self._shrinks = 0

    @property
    def layer(self) -> SeriesLayer:
        """The terms as they are now, on the span from −1 to 1."""
        return unit_layer(self.terms, self.step, self.real)

    def set_step(self, step: float, stride: int = 1) -> None:
        """Set the step, and so the price of a bit. A real term has half the power, so its step is √2
        larger.
        """
        step *= math.sqrt(1 + self.real)
        self.terms["values"] *= self.step / step
        if stride != self.stride:
            self._residual = None
        if self._residual is not None:
            self._residual *= self.step / step
        self.step, self.stride = float(step), stride

    @property
    def residual(self) -> NDArray[np.float32]:
        """What the terms leave of the samples that are used, in steps."""
        if self._residual is None:
            samples = self._samples[:: self.stride]
            sums = even_sum(self.layer, len(samples) - 1, _SUM_NOISE * self.step, self._watch)
            self._residual = native.residual_in_steps(samples, sums, self.step)
        return self._residual

    @property
    def edge(self) -> float:
        """The largest |x| that the fit looks at."""
        return 1 - _SHRINK_X * self._shrinks

    def _taper(self) -> NDArray[np.float32]:
        """The weights of the samples from either end inward, until they reach 1."""
        intervals = len(self.residual) - 1
        if self._kept_taper[:2] != (intervals, self.edge):
            weights = taper_weight(np.arange(1, self.edge - TAPER, -2 / intervals), self.edge)
            self._kept_taper = intervals, self.edge, weights.astype(np.float32)
        return self._kept_taper[2]

    def shrink_span(self) -> None:
        """Stop fitting the ends of the span, as far in as their error would dominate the fit.

        An error that many bands have built up there together is more than any one of them can remove,
        and their attempts spread ripples over the whole span. Residual granules will cover the ends.
        """
        residual = self.residual
        middle = residual[len(residual) // 4 : -len(residual) // 4]  # which has the typical error
        typical = np.vdot(middle, middle) / len(middle)
        while self._shrinks < _MOST_SHRINKS:
            most = typical * (_EARLY_END_RATIO if self._shrinks < _EARLY_SHRINKS else _END_RATIO) ** 2
            taper = self._taper()
            ends = residual[: len(taper)], residual[: -len(taper) - 1 : -1]
            if all((np.einsum("nc,nc->n", end, end) * taper).max() <= most for end in ends):
                return
            self._shrinks += 1

    def _spectrum(self) -> np.ndarray:
        """Weighted means of residual × exp(−2πi cycles x), doubled if it is real. It is used up."""
        count, taper = len(self.residual) - 1, self._taper()
        values = (self.residual if self.real else self.residual.view(np.complex64))[:, 0]
        self._residual = None
        values *= (1 + self.real) / count
        values[: len(taper)] *= taper
        values[: -len(taper) - 1 : -1] *= taper
        padded = np.zeros(2 * count, values.dtype)
        padded[: count // 2 + 1], padded[-count // 2 :] = values[count // 2 :], values[: count // 2]
        del values
        return spectrum_of(padded)

    def improve(self, task: int, passes: int = 1) -> None:
        """Sweep over the bands once, doing `task` in each. `_native/bands.pyi` lists the tasks."""
        spacing = _SPACINGS[self._sweeps % len(_SPACINGS)]
        self._sweeps += 1
        # Nyquist's frequency, in cycles, is a quarter of the count of intervals.
        last = int((_USABLE_SHARE * (len(self.residual) - 1) / 4 - native.REACH) / spacing)
        tables = solver_tables(spacing, self.edge)
        self.terms = native.improve(
            self.terms, task, passes, self.real, tables, spacing, last, self._spectrum(), self._watch
        )

    def finish(self) -> None:
        """Round the frequencies, and then the amplitudes."""
        self.improve(native.SNAP)
        self.improve(native.ROUND)
        # The solver holds only so many terms of one band, and leaves any more unrounded.
        self.terms["values"] = np.rint(self.terms["values"])

    def stored(self, start: float, stop: float, component: int) -> SeriesLayer:
        """The finished layer, between two times on the track's axis, and from this component on."""
        cycle_step = 2.0 ** -(native.DIGITS + 1)
        return replace(
            self.layer, start=start, stop=stop, component=component, step=self.step, cycle_step=cycle_step
        )

    def bits(self) -> float:
        """Roughly what the terms would cost."""
        sizes = np.log2(1 + 2 * np.abs(self.terms["values"][held(self.terms)]) ** 2)
        return float(sizes.sum() + _COEFFICIENT_BITS * len(sizes) + _FREQUENCY_BITS * len(self.terms))

    def rounding_variance(self) -> float:
        """What `finish` is expected to add to the mean square of each column of the residual, in steps²."""
        degrees = int(self.terms["degree"].sum())
        return (_TERM_VARIANCE * len(self.terms) + _DEGREE_VARIANCE * degrees) / 2

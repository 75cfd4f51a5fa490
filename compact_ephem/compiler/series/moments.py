"""Sums of Chebyshev polynomials times exponentials over all samples, by non-uniform FFT."""

from collections.abc import Iterator

import finufft
import numpy as np
import scipy.fft
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ...model.arrays import Complex128Array, Float64Array
from .sampling import Samples

Values = NDArray[np.inexact]

PADDING = 4  # spectrum points in one bin, which is π on the axis of x


class Grid:
    """Sample times mapped onto x in [−1, 1]. Frequencies are in radians per unit of x."""

    def __init__(self, samples: Samples) -> None:
        self.size, self.x, self.even = len(samples.t), samples.x, samples.even
        self.step = 2 / (self.size - 1)
        # Clustered times have a tiny median step, and say little of such frequencies.
        self.nyquist = min(np.pi * samples.nyquist / samples.resolution, 16 * np.pi / self.step)
        # FINUFFT refuses to promise more than the rounding of its largest phase allows.
        self._options = {"eps": max(1e-13, 4e-16 * self.nyquist), "nthreads": 1, "upsampfac": 2.0}

    def moments(self, values: Values, frequencies: Float64Array, count: int) -> Complex128Array:
        """Σ_i values_i T_p(x_i) exp(i ω x_i), with shape (frequencies, count)."""
        result = np.empty((len(frequencies), count), complex)
        if not frequencies.any():
            result[:] = [product.sum() for product in self._times_chebyshev(values, count)]
            return result
        if self.even:
            plan = finufft.Plan(2, (self.size,), isign=1, **self._options)
            plan.setpts(self._angles(frequencies))
        else:
            plan = finufft.Plan(3, 1, isign=1, **self._options)
            plan.setpts(self.x, s=np.ascontiguousarray(frequencies))
        for p, product in enumerate(self._times_chebyshev(values, count)):
            result[:, p] = plan.execute(np.ascontiguousarray(product, complex))
        if self.even:
            result *= self._centring(frequencies)[:, None]
        return result

    def synthesis(self, frequencies: Float64Array, coefficients: Complex128Array) -> Complex128Array:
        """Σ_jp coefficients[j, p] T_p(x_i) exp(i ω_j x_i) at every sample."""
        total = np.zeros(self.size, complex)
        if not len(frequencies):
            return total
        if self.even:
            plan = finufft.Plan(1, (self.size,), isign=1, **self._options)
            plan.setpts(self._angles(frequencies))
            coefficients = coefficients * self._centring(frequencies)[:, None]
        else:
            plan = finufft.Plan(3, 1, isign=1, **self._options)
            plan.setpts(np.ascontiguousarray(frequencies), s=self.x)
        for p, polynomial in enumerate(self._times_chebyshev(np.ones(self.size), coefficients.shape[1])):
            total += polynomial * plan.execute(np.ascontiguousarray(coefficients[:, p]))
        return total

    def power(self, values: Values, degree: int) -> tuple[Float64Array, Float64Array]:
        """Frequencies up to Nyquist's, and the power that an amplitude of `degree` takes at each.

        Low degrees count for more, so that a line's peak has a summit and not a plateau.
        """
        real = not np.iscomplexobj(values)
        length = 2 * scipy.fft.next_fast_len(int(PADDING * self.nyquist / np.pi) + 1, real=True)
        spacing = 2 * np.pi / (length * self.step) if self.even else 2 * self.nyquist / length
        frequencies = spacing * np.arange(0 if real else -length // 2, length // 2)
        scaled = values / max(np.abs(values).max(), np.finfo(float).tiny)
        power = np.zeros(len(frequencies))
        for order, polynomial in enumerate(legendre.legvander(self.x, degree).T):
            # Single precision is enough to find the strongest peaks of a residual.
            product = (scaled * polynomial).astype(np.float32 if real else np.complex64)
            if not self.even:
                spectrum = finufft.nufft1d1(
                    spacing * self.x, product.astype(complex), length, isign=-1, eps=1e-6, nthreads=1
                )[-len(frequencies) :]
            elif real:
                spectrum = scipy.fft.rfft(product, length)[:-1]
            else:
                spectrum = scipy.fft.fftshift(scipy.fft.fft(product, length))
            power += (2 * order + 1) * (1 - order / (degree + 2)) * np.abs(spectrum) ** 2
        return frequencies, power

    def _times_chebyshev(self, values: Values, count: int) -> Iterator[Values]:
        previous, current = self.x * values, values
        for _ in range(count):
            yield current
            previous, current = current, 2 * self.x * current - previous

    def _angles(self, frequencies: Float64Array) -> Float64Array:
        angles = frequencies * self.step
        return angles - 2 * np.pi * np.round(angles / (2 * np.pi))

    def _centring(self, frequencies: Float64Array) -> Complex128Array:
        """FINUFFT counts samples from number size // 2, which is past x = 0 when the size is even."""
        return np.exp(0.5j * self.step * (1 - self.size % 2) * frequencies)

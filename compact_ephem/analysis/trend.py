"""A polynomial that is fitted together with NAFF's lines, by projecting it out of signal and lines."""

import numpy as np
import scipy.linalg
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ..numerics.array_types import Complex128Array, Float64Array
from .sampling import SampledSignal
from .window import HannWindow

MAX_TREND = 12  # the trend is reported in powers of t, which lose digits as the degree rises


def powers_of_time(samples: SampledSignal, size: int) -> Float64Array:
    """The matrix from `size` Chebyshev coefficients on the span to those of 1, t, t² and so on."""
    matrix = np.eye(size)
    for degree in range(1, size):
        powers = Chebyshev.basis(degree, (samples.start, samples.stop)).convert(kind=Polynomial).coef
        matrix[: len(powers), degree] = powers
    return matrix


class Trend:
    """Polynomials q_1 … q_degree, orthonormal under the window and orthogonal to the constant.

    The rows of `basis` are their values at the samples.
    """

    def __init__(self, window: HannWindow, degree: int) -> None:
        self._weights, self.degree = window.weights, degree
        self._to_chebyshev = np.zeros((1, 0))
        self.basis = np.zeros((0, len(window.weights)))
        if degree:
            columns = chebyshev.chebvander(window.x[0], degree)
            triangle = np.linalg.qr(columns * np.sqrt(window.weights)[:, None], mode="r")
            self._to_chebyshev = scipy.linalg.solve_triangular(triangle, np.eye(degree + 1))[:, 1:]
            self.basis = np.ascontiguousarray((columns @ self._to_chebyshev).T)

    def remove(self, signals: Float64Array) -> Float64Array:
        """Take the polynomials out of signals in parts, and return how much of each was taken."""
        if not self.degree:
            return np.zeros((*signals.shape[:-1], 0))
        shares = (signals * self._weights) @ self.basis.T
        signals -= shares @ self.basis
        return shares

    def chebyshev(self, shares: Float64Array) -> Complex128Array:
        """The Chebyshev coefficients of each signal's sum of the polynomials."""
        return np.array([1, 1j])[: shares.shape[1]] @ (shares @ self._to_chebyshev.T)

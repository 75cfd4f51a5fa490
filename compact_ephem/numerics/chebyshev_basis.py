"""Chebyshev polynomials: their nodes, values and derivatives."""

import numpy as np
from numpy.polynomial import chebyshev

from .array_types import Float64Array


def chebyshev_nodes(count: int) -> Float64Array:
    """The zeros of T_count, in rising order."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def differentiation(degree: int) -> Float64Array:
    """The square matrix from Chebyshev coefficients to those of the derivative in x (Fu, eq. 7)."""
    n = np.arange(degree + 1)
    matrix = np.triu((n[:, None] + n) % 2 * (2.0 * n))
    matrix[0] /= 2
    return matrix


def basis(x: Float64Array, degree: int) -> Float64Array:
    """T_n, T_n′ and T_n″ at `x`, with shape (3, len(x), degree + 1): the transposes of Fu's eq. 24."""
    values, derivative = chebyshev.chebvander(x, degree), differentiation(degree)
    return np.stack([values, values @ derivative, values @ derivative @ derivative])

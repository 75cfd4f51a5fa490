"""Piecewise Chebyshev polynomials, as the `states` of an arc."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..model.arrays import Float64Array, Int64Array, Rows
from ..model.exact import two_sum

_EPOCHS_AT_ONCE = 4096


@cache
def _derivative_matrix(size: int) -> Float64Array:
    """Takes a row of T_k(x) to the row of T_k'(x), on the right."""
    matrix = np.zeros((size, size))
    matrix[: max(1, size - 1)] = chebyshev.chebder(np.eye(size))
    return matrix


def locate(knots: Float64Array, t: Float64Array, dt: Float64Array) -> Int64Array:
    """The piece that holds each `t + dt`, where `t` is the rounded sum. A knot starts its piece."""
    index = np.clip(np.searchsorted(knots, t, "right") - 1, 0, len(knots) - 2)
    return index - ((t == knots[index]) & (dt < 0) & (index > 0))


@dataclass(frozen=True, eq=False)
class Pieces:
    """`coefficients`, of shape (pieces, columns, degree + 1), between `knots`.

    With `has_rates`, the second half of the columns is the derivative of the first, as its source
    states it.
    """

    knots: Float64Array
    coefficients: Rows
    factor: float = 1.0
    has_rates: bool = False

    @property
    def degree(self) -> int:
        return self.coefficients.shape[2] - 1

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        t, dt = two_sum(t, dt)
        states = np.empty((len(t), 3, self.coefficients.shape[1] // (2 if self.has_rates else 1)))
        for first in range(0, len(t), _EPOCHS_AT_ONCE):
            part = slice(first, first + _EPOCHS_AT_ONCE)
            states[part] = self._evaluate(t[part], dt[part])
        return states * self.factor

    def _evaluate(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        index = locate(self.knots, t, dt)
        radius = (self.knots[index + 1] - self.knots[index]) / 2
        values = chebyshev.chebvander(((t - self.knots[index]) - radius + dt) / radius, self.degree)
        slopes = values @ _derivative_matrix(self.degree + 1)
        basis = np.stack([values, slopes, slopes @ _derivative_matrix(self.degree + 1)], axis=1)
        coefficients = self.coefficients[index].transpose(0, 2, 1)
        states = basis[:, :, 1:] @ coefficients[:, 1:]
        states[:, 0] += coefficients[:, 0]  # the largest term last, so that it is rounded once
        states[:, 1] /= radius[:, None]
        states[:, 2] /= radius[:, None] ** 2
        if self.has_rates:
            value, rate = np.split(states, 2, axis=2)
            return np.concatenate([value[:, :1], rate[:, :2]], axis=1)
        return states

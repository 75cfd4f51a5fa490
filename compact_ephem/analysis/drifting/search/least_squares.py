"""Least squares for a model's amplitudes, phases and offsets, by the normal equations.

The unknowns are, in order: Re a and Im a of each term, the fitted coefficients of the phases, and the
offsets of the loose terms. Each solution corrects the last, so rounding in the equations does not build up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg

from ....numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array
from ...cancelling import checkpoint
from ...moments import SignalArray
from .model import Model, Points, Terms, mean_square

# All are tuned.
# Terms whose summed power is the signal's add this share to the error. More keeps neighbouring terms from
# growing and cancelling, and costs some accuracy.
_AMPLITUDE_PENALTY = 0.1
# A step of one radian adds this share to the error. More keeps a weak line's phase steadier, and converges
# more slowly. After a failed step it grows by the factor, up to so many times.
_DAMPING, _DAMPING_GROWTH, _DAMPING_TRIES = 3e-3, 30, 4
_LEAST_GAIN = 0.03  # of the error: Gauss–Newton stops after a step that gains less
_JITTER = 1e-12  # of the diagonal; it keeps the equations regular, and more slows the convergence
# A fit of at least so many terms works in single precision, at twice the speed, while its error is over
# this share of the signal's power. It then needs more on the diagonal.
SINGLE_TERMS, _SINGLE_ERROR, _SINGLE_JITTER = 24, 1e-9, 3e-6
_BLOCK_ENTRIES = 1 << 22  # of the Jacobian at once; more cost memory, and fewer cost calls


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and its mean square `error` at the points."""

    model: Model
    points: Points
    error: float

    @property
    def penalty(self) -> float:
        """What a unit of Σ|a|² adds to the error."""
        return _AMPLITUDE_PENALTY * min(self.error / self.points.power, 0.1)

    @property
    def single(self) -> bool:
        """Whether single precision is enough."""
        return len(self.model) >= SINGLE_TERMS and self.error > _SINGLE_ERROR * self.points.power


@dataclass(frozen=True, eq=False)
class Extension:
    """Unknowns that a model might gain: `terms`, `coefficients` of phases, offsets of `released`."""

    terms: Terms
    coefficients: BoolArray
    released: BoolArray


def solved(model: Model, points: Points, like: Fit | None = None, shrunk: bool = True) -> Fit:
    """The best amplitudes, with the precision of a fit `like` this one, and if `shrunk` its penalty."""
    terms, real = model.terms, points.real
    if not len(terms):
        return Fit(model, points, points.power)
    penalty, single = (like.penalty * shrunk, like.single) if like else (0.0, False)
    matrix: Any = 0.0
    gradient: Any = 0.0
    for block in _blocks(points, len(terms)):
        functions = terms.functions(model.phases, block, np.complex64 if single else complex)
        rows = _amplitude_rows(functions, real) if real else functions
        conjugates = rows if real else rows.conj()
        matrix = matrix + (conjugates @ rows.T).astype(points.y.dtype)
        gradient = gradient + conjugates @ _residual(block, terms, functions).astype(rows.dtype)
    start = terms.amplitudes.view(float) if real else terms.amplitudes
    triangle = factor(matrix / len(points), penalty + single * _SINGLE_JITTER)
    step = scipy.linalg.cho_solve(triangle, gradient / len(points) - penalty * start, check_finite=False)
    model = replace(model, terms=replace(terms, amplitudes=(start + step).view(complex)))
    residual = _residual(points, model.terms, functions) if block is points else model.residual(points)
    return Fit(model, points, mean_square(residual))


def refined(fit: Fit, steps: int) -> Fit:
    """After damped Gauss–Newton steps, with the amplitudes solved for again at each (variable projection)."""
    damping = _DAMPING
    for _ in range(steps if len(fit.model) and fit.error else 0):
        matrix, gradient = normal_equations(fit)
        turning = _amplitude_turning(fit.model)
        matrix += turning.T @ turning
        # First try to hand the amplitudes' turning over to the phases. If that fails, only hold it still.
        pulls = [turning.T @ (turning @ unknowns(fit.model)) / 2] if len(turning) else []
        for pull in pulls + [np.zeros(len(gradient))] * _DAMPING_TRIES:
            triangle = factor(matrix, stiffness(fit, damping))
            step = scipy.linalg.cho_solve(triangle, gradient - pull, check_finite=False)
            trial = solved(stepped(fit.model, step), fit.points, fit)
            gain = _objective(fit, fit.penalty) - _objective(trial, fit.penalty)
            if gain > 0 or (step @ gradient < _LEAST_GAIN * fit.error and not pull.any()):
                break
            damping *= 1 if pull.any() else _DAMPING_GROWTH
        if gain <= _LEAST_GAIN * fit.error:
            return trial if gain > 0 else fit
        fit, damping = trial, max(_DAMPING, damping / _DAMPING_GROWTH**0.5)
    return fit


def normal_equations(fit: Fit, extension: Extension | None = None) -> tuple[Float64Array, Float64Array]:
    """JᵀJ and Jᵀr, as means over the points. The extension's unknowns follow the model's."""
    model, points, dtype = fit.model, fit.points, np.complex64 if fit.single else complex
    terms, products = model.terms, 0.0
    width = len(unknowns(model)) + (2 * len(extension.terms) if extension else 0)
    for block in _blocks(points, width):
        functions = terms.functions(model.phases, block, dtype)
        rates = (1j * terms.amplitudes).astype(dtype)
        slopes = (rates * terms.multipliers.T).astype(dtype) @ functions
        polynomials = block.polynomials.astype(functions.real.dtype, copy=False)
        parts: list[np.ndarray] = []
        for part in (Extension(terms, model.free, terms.loose), *([extension] if extension else [])):
            fundamentals, degrees = np.nonzero(part.coefficients)
            values = part.terms.functions(model.phases, block, dtype) if parts else functions
            parts += [
                _amplitude_rows(values, points.real),
                _real_rows(slopes[fundamentals] * polynomials[degrees], points.real),
                _real_rows(
                    functions[part.released] * rates[part.released, None] * polynomials[1], points.real
                ),
            ]
        parts.append(_real_rows(_residual(block, terms, functions)[None].astype(dtype), points.real))
        rows = np.concatenate(parts)
        products = products + (rows @ rows.T).astype(float)
    products = np.asarray(products) / len(points)
    if fit.single:
        products[np.diag_indices(len(products))] *= 1 + _SINGLE_JITTER
    gradient = products[-1, :-1].copy()
    gradient[: 2 * len(terms)] -= fit.penalty * terms.amplitudes.view(float)
    return products[:-1, :-1], gradient


def unknowns(model: Model) -> Float64Array:
    terms = model.terms
    return np.concatenate(
        [terms.amplitudes.view(float), model.phases[model.free], terms.offsets[terms.loose]]
    )


def stepped(model: Model, step: Float64Array) -> Model:
    """The model with `step` added to its unknowns."""
    terms, free = model.terms, model.free
    amplitudes, coefficients, offsets = np.split(
        unknowns(model) + step, np.cumsum([2 * len(terms), free.sum()])
    )
    phases = model.phases.copy()
    phases[free] = coefficients
    terms = replace(terms.changed(terms.loose, offsets=offsets), amplitudes=amplitudes.view(complex))
    return replace(model, phases=phases, terms=terms)


def stiffness(fit: Fit, damping: float = _DAMPING, counts: tuple[int, int] | None = None) -> Float64Array:
    """What the penalty and the damping add to the diagonal, for `counts` terms and other unknowns."""
    terms, others = counts or (len(fit.model), len(unknowns(fit.model)) - 2 * len(fit.model))
    return np.repeat([fit.penalty + _JITTER, damping * fit.error], [2 * terms, others])


def factor(matrix: np.ndarray, added: Float64Array | float) -> tuple[np.ndarray, bool]:
    """Cholesky's factor, for `cho_solve`, of the upper triangle of `matrix` with more on its diagonal."""
    diagonal, jitter = matrix.diagonal().real, _JITTER
    while True:
        regular = matrix.copy()
        np.fill_diagonal(regular, diagonal + added + jitter * np.where(diagonal > 0, diagonal, 1.0))
        try:
            return scipy.linalg.cho_factor(regular, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            if jitter > 1:
                raise
            jitter *= 1e3


def whitened(
    matrix: Float64Array, vector: Float64Array, rows: Int64Array
) -> tuple[Float64Array, Float64Array]:
    """These rows of a matrix and a vector, for combinations of their unknowns that are orthonormal."""
    triangle = factor(matrix[np.ix_(rows, rows)], 0.0)[0]
    both = np.c_[matrix[rows], vector[rows]]
    both = scipy.linalg.solve_triangular(triangle, both, trans="T", check_finite=False)
    return both[:, :-1], both[:, -1]


def running_squares(matrix: Float64Array, vector: Float64Array, rows: Int64Array) -> Float64Array:
    """The `whitened` vector's sum of squares over none of these rows, the first, the first two and so on."""
    return np.r_[0, np.cumsum(whitened(matrix, vector, rows)[1] ** 2)] if len(rows) else np.zeros(1)


def _amplitude_turning(model: Model) -> Float64Array:
    """The gradient of Im(a_l ā_0) / |a_0| for each a_l of a fundamental's own line, as a row.

    An amplitude that turns can stand in for an error in the phase. Left free, the two would drift apart to
    mimic a missing term, and the frequency would be wrong.
    """
    amplitudes, rows, size = model.terms.amplitudes, [], len(unknowns(model))
    for n in np.flatnonzero(model.fitted).tolist():
        own = np.flatnonzero(model.own_terms(n))
        own = own[np.argsort(-np.abs(amplitudes[own]))]
        for term in own[1:]:
            row = np.zeros(len(amplitudes), complex)
            row[[term, own[0]]] = 1j * amplitudes[own[0]], -1j * amplitudes[term]
            rows.append(np.pad(row.view(float), (0, size - 2 * len(row))) / (abs(amplitudes[own[0]]) or 1.0))
    return np.reshape(rows, (len(rows), size))


def _objective(fit: Fit, penalty: float) -> float:
    return fit.error + penalty * float(np.sum(np.abs(fit.model.terms.amplitudes) ** 2))


def _blocks(points: Points, width: int) -> Iterator[Points]:
    size = max(1024, _BLOCK_ENTRIES // max(width, 64))
    for first in range(0, len(points), size):
        checkpoint()
        yield points if len(points) <= size else points.part(slice(first, first + size))


def _residual(points: Points, terms: Terms, functions: Complex128Array) -> SignalArray:
    values = terms.amplitudes.astype(functions.dtype) @ functions
    return points.y - (values.real if points.real else values)


def _amplitude_rows(functions: Complex128Array, real: bool) -> Float64Array:
    """The derivatives by Re a and Im a of each term, as `_real_rows`."""
    plain = _real_rows(functions, real)
    rows = np.empty((2 * len(plain), plain.shape[1]), plain.dtype)
    rows[::2] = plain
    if real:
        np.negative(functions.imag, out=rows[1::2])
    else:
        np.multiply(functions, 1j, out=rows[1::2].view(functions.dtype))
    return rows


def _real_rows(columns: Complex128Array, real: bool) -> Float64Array:
    """Each of the Jacobian's columns as a row of real numbers."""
    return columns.real if real else columns.view(columns.real.dtype)

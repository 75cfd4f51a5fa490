"""Weighted least squares on Kudryavtsev's basis T_l(x) exp(i φ_j(x)), without forming the basis.

The paper has powers of t where this has T_l(x), which span the same functions. It projects under a Hann
window (eqs 3 and 4) and then orthogonalises. Here the normal equations are solved with no window,
which would leave large errors at the ends of the span.

The scalar product of two basis functions is made of a few moments of the weights (see moments.py), at
the sum or the difference of their frequencies. So the cost hardly depends on the number of samples.
Frequencies are in radians per unit of x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ...numerics.array_types import Complex128Array, Float64Array
from ..cancelling import checkpoint
from ..moments import SampleGrid, SignalArray

_PANEL = 512  # columns factored in one call. Tuned: more are faster, but Ctrl-C waits for the call to end
# Close terms are nearly dependent, so a ridge is added to the diagonal. It must also outweigh the error of
# the moments, which grows with the samples. Tuned: a larger ridge biases the amplitudes, and a smaller one
# fails, and costs another factorisation with a ridge that is `_RIDGE_GROWTH` times as large.
_LEAST_RIDGE, _RIDGE_PER_SAMPLE, _RIDGE_GROWTH = 1e-12, 2e-15, 30


@dataclass(frozen=True, eq=False)
class PoissonBasis:
    """Functions T_l(x) exp(i φ_j(x)) for l up to `degree`, where φ_j has the mean rate `frequencies[j]`.

    Where phases are not linear, function (j, l) is exp(i ω_j x) Σ_p envelopes[j, p, l] T_p(x).
    """

    frequencies: Float64Array
    degree: int
    envelopes: Complex128Array | None = None

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def width(self) -> int:
        """How many Chebyshev polynomials multiply each exp(i ω_j x)."""
        return self.degree + 1 if self.envelopes is None else self.envelopes.shape[1]

    def envelope_products(self, j: int, width: int) -> Complex128Array:
        """Chebyshev coefficients of envelope (j, l) times T_b, for b under `width`, as [p, l, b]."""
        table = _product_table(self.width, width)
        return table if self.envelopes is None else self.envelopes[j].T @ table

    def project(self, grid: SampleGrid, values: SignalArray) -> Complex128Array:
        """Inner products of `values` with each function (Kudryavtsev, eqs 3 and 4): (terms, degree + 1)."""
        moments = grid.moments(values, -self.frequencies, self.width)
        return moments if self.envelopes is None else np.einsum("jp,jpl->jl", moments, self.envelopes.conj())

    def sum(self, grid: SampleGrid, amplitudes: Complex128Array, real: bool) -> SignalArray:
        """The series (eq. 1) at every sample, or its real part."""
        if self.envelopes is not None:
            amplitudes = np.einsum("jpl,jl->jp", self.envelopes, amplitudes)
        return grid.synthesis(self.frequencies, amplitudes, real)


class NormalEquations:
    """The factored Gram matrix of some terms and a secular polynomial of degree `trend`.

    Unknowns are the real and imaginary parts of each coefficient. For a `real` signal the model is
    the real part of the series. With linear phases and symmetric weights, even and odd functions are
    orthogonal, and the matrix falls into two blocks that take a quarter of the time to factor.

    `penalties` adds each term's squared coefficients, times its entry, to the mean square that is minimised.
    """

    def __init__(
        self,
        grid: SampleGrid,
        weights: Float64Array,
        terms: PoissonBasis,
        trend: int,
        real: bool,
        penalties: Float64Array,
    ) -> None:
        self._penalties = penalties * weights.sum()
        self._grid, self._weights, self.terms, self._real = grid, weights, terms, real
        self._secular = PoissonBasis(np.zeros(1), trend)
        self._split = 2 * len(terms) * (terms.degree + 1)
        degrees = np.r_[np.tile(np.arange(terms.degree + 1), len(terms)), np.arange(trend + 1)]
        parities = 2 if terms.envelopes is None and grid.symmetric(weights) else 1
        parity = (degrees[:, None] + [0, 1]).ravel() % parities
        self._blocks = [np.flatnonzero(parity == block) for block in range(parities)]
        ridge = max(_LEAST_RIDGE, _RIDGE_PER_SAMPLE * grid.size) * weights.sum()
        while True:
            try:
                self._factors = [_cholesky(gram.T) for gram in self._grams(ridge)]
                return
            except np.linalg.LinAlgError:
                ridge *= _RIDGE_GROWTH

    def solve(self, values: SignalArray, present: Complex128Array) -> tuple[Complex128Array, Complex128Array]:
        """What to add to the `present` amplitudes, and to the secular coefficients, to fit their residual."""
        weighted = self._weights * values
        right = [basis.project(self._grid, weighted).ravel() for basis in (self.terms, self._secular)]
        right[0] = right[0] - (self._penalties[:, None] * present).ravel()
        solution = np.concatenate(right).view(float)
        for block, factor in zip(self._blocks, self._factors, strict=True):
            solution[block] = scipy.linalg.cho_solve((factor, True), solution[block], check_finite=False)
        amplitudes, secular = (part.view(complex) for part in np.split(solution, [self._split]))
        return amplitudes.reshape(len(self.terms), self.terms.degree + 1), secular

    def _grams(self, ridge: float) -> list[Float64Array]:
        """The upper triangle of each block of the Gram matrix, with `ridge` added to its diagonal."""
        grams = [np.zeros((len(block), len(block))) for block in self._blocks]

        def place(rows: Float64Array, top: int, left: int) -> None:
            for gram, block in zip(grams, self._blocks, strict=True):
                down = slice(*np.searchsorted(block, (top, top + rows.shape[0])))
                across = slice(*np.searchsorted(block, (left, left + rows.shape[1])))
                gram[down, across] = rows[block[down] - top].take(block[across] - left, axis=1)

        for j, rows in enumerate(self._rows(self.terms, self.terms)):
            place(rows, j * len(rows), j * len(rows))
        place(next(self._rows(self._secular, self.terms)).T, 0, self._split)
        place(next(self._rows(self._secular, self._secular)), self._split, self._split)
        penalties = np.repeat(self._penalties, 2 * (self.terms.degree + 1))
        diagonal = ridge + np.r_[penalties, np.zeros(2 * self._secular.width)]
        for gram, block in zip(grams, self._blocks, strict=True):
            gram[np.diag_indices_from(gram)] += diagonal[block]
        return grams

    def _rows(self, left: PoissonBasis, right: PoissonBasis) -> Iterator[Float64Array]:
        """For each left term j, its products with the right terms from number j on."""
        first, second = np.triu_indices(len(left), m=len(right))
        signs = (-1, 1) if self._real else (-1,)
        frequencies = [right.frequencies[second] + sign * left.frequencies[first] for sign in signs]
        count = left.width + right.width - 1
        moments = self._grid.moments(self._weights, np.concatenate(frequencies), count)
        moments = moments.reshape(len(signs), len(first), count)
        offset = 0
        for j in range(len(left)):
            pairs = moments[:, offset : offset + len(right) - j]
            offset += len(right) - j
            envelopes = left.envelope_products(j, right.width)
            products = _products(envelopes.conj(), pairs[0], right, j)
            mirrored = _products(envelopes, pairs[1], right, j) if self._real else 0.0
            # Re(a b) = Re a Re b − Im a Im b turns both kinds of product into four real ones.
            plus, minus = products + mirrored, products - mirrored
            rows = np.stack([plus.conj(), 1j * minus.conj()], axis=1).reshape(2 * (left.degree + 1), -1)
            yield np.ascontiguousarray(rows).view(float) / len(signs)


@lru_cache(maxsize=4)
def _product_table(first: int, second: int) -> Complex128Array:
    """T_a T_b = (T_{a+b} + T_{|a−b|}) / 2, as [p, a, b]."""
    p, a, b = np.ogrid[: first + second - 1, :first, :second]
    return 0.5 * (p == a + b) + 0.5 * (p == np.abs(a - b)) + 0j


def _products(
    left: Complex128Array, moments: Complex128Array, right: PoissonBasis, j: int
) -> Complex128Array:
    """Σ_pb moments[k, p] left[p, l, b] right.envelopes[k, b, m], as [l, k, m], for k from j on."""
    products = (moments @ left.reshape(len(left), -1)).reshape(len(moments), *left.shape[1:])
    if right.envelopes is not None:
        products = products @ right.envelopes[j:]
    return products.transpose(1, 0, 2)


def _cholesky(matrix: Float64Array) -> Float64Array:
    """The lower Cholesky factor, in place, of a matrix given by its lower triangle."""
    for start in range(0, len(matrix), _PANEL):
        checkpoint()
        stop = start + _PANEL
        panel = matrix[start:, start:stop]
        panel -= (matrix[start:stop, :start] @ matrix[start:, :start].T).T
        corner = scipy.linalg.cholesky(panel[:_PANEL], lower=True, check_finite=False)
        panel[:_PANEL] = corner
        if stop < len(matrix):
            below = panel[_PANEL:]
            below[:] = scipy.linalg.blas.dtrsm(1.0, corner, below, side=1, lower=1, trans_a=1)
    return matrix


def expand_envelopes(nonlinear_phases: Float64Array, degree: int, width: int) -> Complex128Array:
    """`width` Chebyshev coefficients of T_l(x) exp(i ψ_j(x)), as [j, p, l].

    ψ_j is the part of phase j that is not linear. Row j of `nonlinear_phases` has its Chebyshev coefficients.
    """
    nodes = chebyshev.chebpts1(width)
    transform = chebyshev.chebvander(nodes, width - 1).T * (2 / width)
    transform[0] /= 2
    # The constant phase stays apart: it may be huge, and its round-off would then look like high degrees.
    varying = nonlinear_phases[:, 1:] @ chebyshev.chebvander(nodes, nonlinear_phases.shape[1] - 1).T[1:]
    carriers = np.exp(1j * nonlinear_phases[:, :1]) * np.exp(1j * varying)
    return transform @ (carriers[:, :, None] * chebyshev.chebvander(nodes, degree))

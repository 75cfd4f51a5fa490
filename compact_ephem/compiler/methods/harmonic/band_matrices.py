"""The fixed matrices of the band solver.

A band holds the terms within `REACH` cycles of its centre. Shifted to zero frequency, such a term
turns so slowly that it is a polynomial in x of degree under `NODES`. Its values at Gauss nodes then say
all about it, however many samples the signal has. Those values are its *vector*: the real parts and then
the imaginary parts at the positive nodes, each times the root of the node's weight. The dot product of
two vectors is the weighted mean of the functions' product over the span.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import chebyshev

from ...._native.bands import BINS_EACH_SIDE, BINS_PER_CYCLE, NEAR, NODES, PROBES_PER_CYCLE, TOP_DEGREE
from ....numerics.array_types import Complex128Array, Float64Array

# The weight falls to zero over this much of x at each end, with a zero of this order. Without that, the
# error at the ends leaks into every band, and thousands of terms go to fitting what a few residual
# granules can hold. Tuned: a wider taper leaks less, and leaves more to granules.
TAPER, _TAPER_ORDER = 0.03, 3
# The fine quadrature's positive nodes, inside the taper and on it. Tuned: enough for the product of two
# polynomials and the wave between the farthest bands that are coupled.
_INNER_NODES, _TAPER_NODES = 220, 80
# The bins' waves are nearly dependent, so singular values under this share are dropped. Tuned: a lower
# cut-off is truer to the band, but magnifies round-off.
_SINGULAR_CUTOFF = 1e-7


class _Rule(NamedTuple):
    """The positive nodes of a quadrature for `taper_weight`, and the roots of their weights."""

    nodes: Float64Array
    roots: Float64Array

    def waves(self, cycles: np.ndarray) -> Float64Array:
        """The vectors of exp(2πi cycles x)."""
        return _vectors(np.exp(2j * np.pi * cycles[:, None] * self.nodes) * self.roots)

    def polynomials(self, edge: float) -> Complex128Array:
        """T_n(x / edge) at the nodes, times the roots of the weights, and times i for odd n."""
        factors = 1j ** (np.arange(NODES) % 2)
        return np.asarray((chebyshev.chebvander(self.nodes / edge, NODES - 1) * factors).T * self.roots)


def taper_weight(x: Float64Array, edge: float) -> Float64Array:
    """The weight of the fit: 1 for most of the span, falling smoothly to 0 at ±`edge`."""
    return scipy.special.betainc(_TAPER_ORDER, _TAPER_ORDER, np.clip((edge - np.abs(x)) / TAPER, 0, 1))


def _vectors(values: np.ndarray) -> Float64Array:
    """Rows of complex values as their real parts, then their imaginary parts."""
    return np.hstack([values.real, values.imag])


_legendre_rule = cache(scipy.special.roots_legendre)


@cache
def _fine_rule(edge: float) -> _Rule:
    """A dense quadrature for the tapered weight, made of Gauss–Legendre rules."""
    inner, inner_weights = (half[_INNER_NODES:] * (edge - TAPER) for half in _legendre_rule(2 * _INNER_NODES))
    outer, outer_weights = (part * TAPER / 2 for part in _legendre_rule(_TAPER_NODES))
    nodes = np.concatenate([inner, edge - TAPER / 2 + outer])
    return _Rule(nodes, np.sqrt(np.concatenate([inner_weights, outer_weights]) * taper_weight(nodes, edge)))


@cache
def _gauss_rule(edge: float) -> _Rule:
    """The Gauss quadrature for the tapered weight, by Golub and Welsch's method in x²."""
    fine = _fine_rule(edge)
    even = np.linalg.qr(fine.polynomials(edge)[::2].real.T)[0]
    squares, vectors = np.linalg.eigh(even.T * fine.nodes**2 @ even)
    return _Rule(np.sqrt(squares), np.abs(vectors[0]) * np.linalg.norm(fine.roots))


@cache
def _basis(edge: float) -> Complex128Array:
    """Row q is, on the fine rule, the polynomial whose vector is 1 at q and 0 elsewhere."""
    return np.linalg.inv(_vectors(_gauss_rule(edge).polynomials(edge))) @ _fine_rule(edge).polynomials(edge)


@cache
def _from_bins(edge: float) -> Float64Array:
    """The matrix from the bins of a weighted spectrum around a band's centre to the band's vector.

    On the span, any term of the band is a sum of those bins' waves. So the function of least norm that
    has these bins has the same product with each term as the signal has, and can stand in for it.
    """
    waves = _fine_rule(edge).waves(np.arange(-BINS_EACH_SIDE, BINS_EACH_SIDE + 1) / BINS_PER_CYCLE)
    return np.linalg.pinv(waves, _SINGULAR_CUTOFF).T @ _vectors(_basis(edge)).T


def _coupling(cycles: float, edge: float) -> Float64Array:
    """The matrix from a band's vector to what it adds to the vector of the band `cycles` above it."""
    shift = np.exp(-2j * np.pi * cycles * _fine_rule(edge).nodes)
    return _vectors(_basis(edge) * shift) @ _vectors(_basis(edge)).T


@lru_cache(maxsize=36)
def solver_tables(spacing: float, edge: float) -> bytes:
    """`ce_band_tables` of bands.h, for centres `spacing` apart."""
    rule = _gauss_rule(edge)
    doubles = rule.nodes, chebyshev.chebvander(rule.nodes, TOP_DEGREE + 1).T * rule.roots, _from_bins(edge)
    floats = [
        rule.waves(np.arange(NODES) / PROBES_PER_CYCLE).T,
        *(_coupling(spacing * distance, edge) for distance in range(1, NEAR + 1)),
    ]
    singles = [part.astype(np.float32).tobytes() for part in floats]
    return b"".join([part.tobytes() for part in doubles] + singles)

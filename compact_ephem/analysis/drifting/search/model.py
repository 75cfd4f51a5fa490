"""What the search changes, and the samples that it works on.

Phases are Chebyshev series of x, so rates are in radians per unit of x, and one bin is π. A gain or a
cost is a change in the mean square error.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ....numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array
from ....numerics.elementwise import unit_phasors
from ....runtime.series import evaluate_layer
from ...moments import SignalArray
from ..fundamentals import MAX_FREQUENCY_DEGREE
from ..solve import Representation

PHASE_WIDTH = MAX_FREQUENCY_DEGREE + 2  # coefficients in a row of `phases`, the unused T₀ included
BIN = math.pi

# A phase's coefficients count for one unknown each up to this degree, and then for up to so many. Tuned:
# cheaper ones lower the error, and make the frequencies less true.
_CHEAP_DEGREE, _DEAREST = 8, 6

_TERM_FIELDS = ("multipliers", "degrees", "offsets", "loose", "amplitudes")


@dataclass(frozen=True, eq=False)
class Points:
    """Values `y` at `x`, which lie `places` steps along a grid whose step in x is `step`."""

    x: Float64Array
    y: SignalArray
    places: Int64Array
    step: float

    def __len__(self) -> int:
        return len(self.x)

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.y)

    @property
    def numbers(self) -> int:
        """How many real numbers the values are."""
        return len(self) * (1 if self.real else 2)

    @property
    def nyquist(self) -> float:
        return math.pi / self.step

    @cached_property
    def power(self) -> float:
        return mean_square(self.y)

    @cached_property
    def polynomials(self) -> Float64Array:
        """T_p(x), with shape (PHASE_WIDTH, points)."""
        return np.ascontiguousarray(chebyshev.chebvander(self.x, PHASE_WIDTH - 1).T)

    def part(self, rows: slice | Int64Array) -> "Points":
        return Points(self.x[rows], self.y[rows], self.places[rows], self.step)

    def thinned(self, count: int) -> "Points":
        """One point at random from each of `count` equal runs. Unlike every nth point, these do not alias."""
        if 1.5 * count > len(self):
            return self
        edges = np.linspace(0, len(self), count + 1).astype(np.int64)
        return self.part(np.random.default_rng(0).integers(edges[:-1], edges[1:]))


@dataclass(frozen=True, eq=False)
class Terms:
    """Functions T_l(x) exp(i (k·Φ(x) + ωx)), with k in `multipliers`, l in `degrees` and ω in `offsets`.

    A term is `loose` if its ω is fitted. Otherwise ω is 0, and the term is a combination of the fundamentals.
    """

    multipliers: Int64Array
    degrees: Int64Array
    offsets: Float64Array
    loose: BoolArray
    amplitudes: Complex128Array

    @classmethod
    def of(cls, multipliers: Int64Array, degrees: Any = 0, offsets: Float64Array | None = None) -> "Terms":
        """Terms with no amplitude yet. They are loose if they have `offsets`."""
        zeros = np.zeros(len(multipliers))
        loose = np.full(len(zeros), offsets is not None)
        offsets = zeros if offsets is None else offsets
        return cls(multipliers, zeros.astype(np.int64) + degrees, offsets, loose, zeros.astype(complex))

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, rows: Any) -> "Terms":
        return Terms(*(getattr(self, name)[rows] for name in _TERM_FIELDS))

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in _TERM_FIELDS))

    @property
    def secular(self) -> BoolArray:
        """Which terms have no phase: the constant, and the rest of a polynomial trend."""
        return ~self.multipliers.any(axis=1) & ~self.loose

    def changed(self, rows: Any, **values: Any) -> "Terms":
        """A copy in which these rows have new values."""
        copy = self[np.arange(len(self))]
        for name, value in values.items():
            getattr(copy, name)[rows] = value
        return copy

    def phases(self, fundamentals: Float64Array) -> Float64Array:
        """The Chebyshev coefficients of each term's phase."""
        phases = self.multipliers @ fundamentals
        phases[:, 1] += self.offsets
        return phases

    def functions(self, fundamentals: Float64Array, points: Points, dtype: type = complex) -> Complex128Array:
        """Their values, with shape (terms, points)."""
        radians = np.c_[self.multipliers, self.offsets] @ np.vstack(
            [fundamentals @ points.polynomials, points.x]
        )
        values = unit_phasors(radians, dtype)
        for row in np.flatnonzero(self.degrees):
            values[row] *= points.polynomials[self.degrees[row]]
        return values


@dataclass(frozen=True, eq=False)
class Model:
    """Terms, and the `phases` of their fundamentals.

    Coefficients 1 to `fitted[n]` of row n are fitted, and the others stay as they are. The first `shared`
    fundamentals came from several signals, and are never dropped.
    """

    phases: Float64Array
    fitted: Int64Array
    terms: Terms
    shared: int = 0

    @classmethod
    def empty(cls, shared_phases: Float64Array | None = None) -> "Model":
        phases = np.zeros((0, PHASE_WIDTH)) if shared_phases is None else shared_phases
        count = len(phases)
        return cls(phases, np.zeros(count, np.int64), Terms.of(np.zeros((0, count), np.int64)), count)

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def free(self) -> BoolArray:
        """Which coefficients of `phases` are fitted."""
        columns = np.arange(PHASE_WIDTH)
        return (columns >= 1) & (columns <= self.fitted[:, None])

    @property
    def weights(self) -> Float64Array:
        """Σ |a k_n|² for each fundamental: about the cost of an error of one radian in its phase."""
        return np.abs(self.terms.amplitudes) ** 2 @ self.terms.multipliers**2

    @property
    def used(self) -> BoolArray:
        """Which fundamentals some term has."""
        return np.asarray(self.terms.multipliers.any(axis=0))

    def own_terms(self, n: int) -> BoolArray:
        """Which terms are the line of fundamental n itself, at any l."""
        k = self.terms.multipliers
        return (k[:, n] == 1) & (np.abs(k).sum(axis=1) == 1) & ~self.terms.loose

    def with_fundamental(self, phase: Float64Array, amplitude: complex = 0j) -> "Model":
        """With one more fundamental, and a term for its own line."""
        terms = replace(self.terms, multipliers=np.pad(self.terms.multipliers, ((0, 0), (0, 1))))
        own = Terms.of(np.eye(len(self.phases) + 1, dtype=np.int64)[-1:]).changed(0, amplitudes=amplitude)
        fitted = np.append(self.fitted, np.flatnonzero(phase).max(initial=1))
        return Model(np.vstack([self.phases, phase]), fitted, terms + own, self.shared)

    def with_fundamentals(self, rows: BoolArray | Int64Array) -> "Model":
        """With only these fundamentals, in this order."""
        terms = replace(self.terms, multipliers=self.terms.multipliers[:, rows])
        return Model(self.phases[rows], self.fitted[rows], terms, self.shared)

    def without_unused(self) -> "Model":
        return self.with_fundamentals(self.used | (np.arange(len(self.phases)) < self.shared))

    def representation(self, rms: float = math.inf) -> Representation:
        terms, width = self.terms, np.flatnonzero(self.phases.any(axis=0)).max(initial=1) + 1
        phases, multipliers = self.phases[:, :width].copy(), terms.multipliers.copy()
        return Representation(phases, multipliers, terms.degrees, terms.amplitudes, rms, terms.offsets)

    def residual(self, points: Points) -> SignalArray:
        return points.y - evaluate_layer(self.representation().layer((-1.0, 1.0), points.real), points.x)[0]


def phase_prices(degrees: Int64Array) -> Float64Array:
    """What none of the coefficients of these degrees, the first, the first two and so on count for.

    High ones count for more. They mostly patch the ends of the span, where they make a frequency swing.
    """
    return np.r_[0, np.cumsum(np.clip((degrees / _CHEAP_DEGREE) ** 2, 1, _DEAREST))]


def mean_square(values: SignalArray) -> float:
    return float(np.vdot(values, values).real / len(values))

"""Fu & Laskar's basis T_l(x) exp(i k·Φ(x)) (eq. 14), and the choice of terms from it.

Row n of `phases` holds the Chebyshev coefficients of Φ_n in radians, so rates are in radians per unit of x.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from ...model.errors import InputError
from ...numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array
from ...numerics.elementwise import unit_phasors
from ..cancelling import checkpoint
from ..moments import SignalArray

# The search holds every carrier at every sample. These limit that table, and so trade memory for order.
_USUAL_ENTRIES = 1 << 24  # 256 MB, where the user gives no order
_MOST_ENTRIES = 1 << 26  # 1 GB
_MOST_SIDEBANDS = 1000

# The rest are tuned.
# Samples are thinned to no fewer than this, and the Nyquist frequency stays this many times the fastest
# candidate's. Lower values make the search faster, but tell the candidates apart less well.
_FEWEST_SAMPLES, _OVERSAMPLING = 4096, 1.25
# A candidate is dropped once the chosen terms leave less than this share of its squared norm. Lower admits
# more candidates, whose gains are then mostly rounding.
_DEPENDENT = 1e-11
_EQUAL_GAINS = 1e-9  # gains this close differ by rounding alone, and the simpler candidate wins
_NEGLIGIBLE_NORM = 1e-7  # a vector with only this share outside the orthonormal set adds no direction
_CARRIERS_AT_ONCE = 256  # limits the temporary arrays
_NODES = np.linspace(-1, 1, 33)  # where a frequency's maximum is sought


def angles(phases: Float64Array, x: Float64Array) -> Float64Array:
    """Φ_n(x), with shape (fundamentals, times)."""
    return np.asarray(chebyshev.chebval(x, phases.T), float)


def top_rates(phases: Float64Array, multipliers: Int64Array) -> Float64Array:
    """The largest |k·Φ′| on the span, for each row k."""
    return np.abs(multipliers @ chebyshev.chebval(_NODES, chebyshev.chebder(phases.T))).max(axis=1)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The index vectors k that the search may choose: each is a row of `carriers` plus a row of `sidebands`.

    A sideband holds the multipliers of the librations, and a carrier those of the other fundamentals.
    `degrees[carrier, sideband]` is L_k, or −1 where k is excluded. Every `stride`-th sample is enough
    to tell the candidates apart.
    """

    carriers: Int64Array
    sidebands: Int64Array
    degrees: Int64Array
    stride: int


@dataclass(frozen=True, eq=False)
class IndexRules:
    """Which index vectors k are allowed.

    |k_n| ≤ harmonics[n] (eq. 9). Over the fundamentals that are not `librations`, Σ |k_n| ≤ order, and
    Σ k_n = dalembert (section 5).
    """

    harmonics: Int64Array
    librations: BoolArray
    order: int | None
    dalembert: int | None

    def candidates(self, phases: Float64Array, count: int, real: bool) -> tuple[Int64Array, Int64Array, int]:
        """The carriers, sidebands and stride of the allowed vectors that `count` even samples do not alias.

        If no order was given, it rises for as long as the search would fit in `_USUAL_ENTRIES`.
        """
        nyquist = np.pi * (count - 1) / 2
        ranges = [range(-k, k + 1) for k in np.where(self.librations, self.harmonics, 0)]
        if np.prod([float(len(r)) for r in ranges]) > _MOST_SIDEBANDS:
            raise InputError(
                f"the librations make over {_MOST_SIDEBANDS} combinations: lower their harmonics"
            )
        sidebands = np.array(list(product(*ranges)))
        reach = top_rates(phases, sidebands).max()
        carriers, stride = sidebands[:0], 1
        for order, shell in enumerate(self._shells()):
            if self.dalembert is not None:
                shell = shell[shell.sum(axis=1) == self.dalembert]
            elif real:  # k and −k make the same real term
                shell = shell[shell @ phases[:, 1] >= 0]
            wider = np.r_[carriers, shell[top_rates(phases, shell) + reach < nyquist]]
            top = top_rates(phases, wider).max(initial=0.0) + reach
            thinning = max(1, int(min(count / _FEWEST_SAMPLES, nyquist / (_OVERSAMPLING * top + 1))))
            entries = len(wider) * count // thinning
            if self.order is None and order > 1 and len(carriers) and entries > _USUAL_ENTRIES:
                break
            if entries > _MOST_ENTRIES:
                raise InputError(
                    f"order {order} gives {len(wider)} combinations at {count // thinning} samples, "
                    "too many to hold: lower order or harmonics"
                )
            carriers, stride = wider, thinning
        if not len(carriers):
            raise InputError("no combination of the fundamentals meets order, harmonics and dalembert")
        return carriers, sidebands, stride

    def _shells(self) -> Iterator[Int64Array]:
        """The carriers of order 0, of order 1, and so on."""
        limits = np.where(self.librations, 0, self.harmonics)
        shell = np.zeros((1, len(limits)), np.int64)
        for _ in range(1 + (limits.sum() if self.order is None else min(self.order, limits.sum()))):
            yield shell
            if self.order is None and len(shell) * _FEWEST_SAMPLES > 16 * _MOST_ENTRIES:
                return
            # Only the last non-zero index, or a later one, moves outward: no vector is made twice.
            grown = []
            for n, unit in enumerate(np.eye(len(limits), dtype=np.int64)):
                rows = shell[~shell[:, n + 1 :].any(axis=1) & (np.abs(shell[:, n]) < limits[n])]
                grown += [rows[rows[:, n] >= 0] + unit, rows[rows[:, n] <= 0] - unit]
            shell = np.concatenate(grown)


def select_terms(
    x: Float64Array, z: SignalArray, phases: Float64Array, candidates: Candidates
) -> Iterator[tuple[Int64Array, int, float]]:
    """Choose terms by orthogonal least squares. Yields each term's k and l, and the rms that remains.

    Each step takes the candidate that removes most of the residual: its correlation with the residual is
    divided by its norm once the chosen terms are projected out. The paper (section 3.1) chooses as NAFF
    does, by the correlation alone. A real signal takes each term together with its conjugate.
    """
    radians = angles(phases, x)
    degrees = np.arange(candidates.degrees.max() + 1)
    conjugates = np.empty((len(candidates.carriers), len(x)), complex)
    for first in range(0, len(conjugates), _CARRIERS_AT_ONCE):
        rows = slice(first, first + _CARRIERS_AT_ONCE)
        conjugates[rows] = unit_phasors(-candidates.carriers[rows] @ radians)
    sidebands = unit_phasors(candidates.sidebands @ radians).T
    envelopes = (sidebands[:, :, None] * chebyshev.chebvander(x, degrees[-1])[:, None]).reshape(len(x), -1)

    def correlate(vector: SignalArray) -> Complex128Array:
        return conjugates @ (envelopes.conj() * vector[:, None])

    # Each candidate's squared norm: in `full`, and what is `left` once the chosen terms are projected out.
    full = np.sum(np.abs(envelopes) ** 2, axis=0)
    left = np.where((degrees <= candidates.degrees[:, :, None]).reshape(len(conjugates), -1), full, 0.0)
    residual, correlations = z.astype(complex), correlate(z)
    basis = _Orthonormal(len(x))
    while True:
        checkpoint()
        gains = np.where(left > _DEPENDENT * full, np.abs(correlations) ** 2 / np.maximum(left, 1e-300), 0.0)
        # Candidates are listed simplest first, so take the first of those that gain the most.
        best = gains >= (1 - _EQUAL_GAINS) * gains.max()
        carrier, envelope = np.unravel_index(np.argmax(best), gains.shape)
        if gains[carrier, envelope] == 0:
            return
        function = conjugates[carrier].conj() * envelopes[:, envelope]
        for part in (function,) if np.iscomplexobj(z) else (function, function.conj()):
            if (direction := basis.add(part)) is not None:
                share, overlaps = np.vdot(direction, residual), correlate(direction)
                residual -= share * direction
                correlations -= share * overlaps
                left -= np.abs(overlaps) ** 2
        left[carrier, envelope] = 0.0
        sideband, degree = divmod(int(envelope), len(degrees))
        rms = float(np.linalg.norm(residual) / np.sqrt(len(x)))
        yield candidates.carriers[carrier] + candidates.sidebands[sideband], degree, rms


class _Orthonormal:
    """A growing orthonormal set, by Gram–Schmidt done twice."""

    def __init__(self, size: int) -> None:
        self._rows, self._count = np.empty((32, size), complex), 0

    def add(self, vector: Complex128Array) -> Complex128Array | None:
        """The new direction, or None if `vector` has none."""
        rows, norm = self._rows[: self._count], np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (rows @ vector.conj()).conj() @ rows
        if np.linalg.norm(vector) <= _NEGLIGIBLE_NORM * norm:
            return None
        if self._count == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self._rows[self._count] = vector / np.linalg.norm(vector)
        self._count += 1
        return self._rows[self._count - 1]

"""Amplitudes of chosen terms by QR, and Gauss–Newton refinement of the fundamentals' phases."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ...model.layers import SeriesLayer
from ...numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array
from ...numerics.blocked_qr import triangular_factor
from ...numerics.elementwise import unit_phasors
from ...runtime.series import evaluate_layer
from ..cancelling import checkpoint
from ..moments import SignalArray
from ..reweighting import REWEIGHTINGS, raised_weights
from .basis import angles

# All are tuned.
_BLOCK = 1024  # samples in a block of the QR; more cost memory, and fewer cost calls
_RANK_CUT = 1e-13  # smaller singular values, over the largest, count as 0; lower admits more rounding
# Gauss–Newton takes at most so many steps, and goes on only while each cuts the rms to this share. Each
# step costs two QRs or more.
_STEPS, _STEP_GAIN = 8, 0.98
# The damping starts at this share of the residual's norm, and grows by this factor after each of so many
# failed tries. More damping is safer, but converges more slowly.
_FIRST_DAMPING, _DAMPING_GROWTH, _DAMPING_TRIES = 0.3, 10, 4


@dataclass(frozen=True, eq=False)
class Representation:
    """Σ_j amplitudes[j] T_l(x) exp(i multipliers[j]·Φ(x)), with l = degrees[j] (Fu & Laskar, eq. 17).

    The paper has no `offsets`. They add ω_j x to the phase of term j.
    """

    phases: Float64Array
    multipliers: Int64Array
    degrees: Int64Array
    amplitudes: Complex128Array
    rms: float
    offsets: Float64Array | None = None

    def __len__(self) -> int:
        return len(self.degrees)

    def layer(self, span: tuple[float, float], real: bool) -> SeriesLayer:
        """Each T_l is a term of its own, as the paper counts them: its lower coefficients are zero."""
        amplitudes = np.zeros(np.sum(self.degrees + 1), complex)
        amplitudes[np.cumsum(self.degrees + 1) - 1] = self.amplitudes
        cycles = np.zeros(len(self)) if self.offsets is None else self.offsets / (2 * np.pi)
        if not len(self.phases):
            return SeriesLayer(*span, cycles, self.degrees, amplitudes, real)
        return SeriesLayer(
            *span, cycles, self.degrees, amplitudes, real, phases=self.phases, multipliers=self.multipliers
        )


def solve_amplitudes(
    x: Float64Array, z: SignalArray, phases: Float64Array, multipliers: Int64Array, degrees: Int64Array
) -> Representation:
    """The least-squares fit of the terms that `multipliers` and `degrees` name."""
    terms = Representation(phases, multipliers, degrees, np.zeros(len(degrees), complex), np.inf)
    triangle = _triangle(x, z, terms, np.zeros(phases.shape, bool))
    solution = _solution(triangle)
    rms = np.linalg.norm(triangle[:, :-1] @ solution - triangle[:, -1]) / np.sqrt(len(x))
    return Representation(phases, multipliers, degrees, solution.view(complex), float(rms))


def lower_maximum(x: Float64Array, z: SignalArray, fit: Representation, most_rms: float) -> Representation:
    """New amplitudes by Lawson's iteration, as far as that keeps the rms error within `most_rms`."""
    errors, weights = _errors(x, z, fit), np.ones(len(x))
    best, lowest = fit, errors.max()
    for _ in range(REWEIGHTINGS if lowest else 0):
        weights = raised_weights(weights, errors)
        triangle = _triangle(x, z, fit, np.zeros(fit.phases.shape, bool), weights)
        fit = replace(fit, amplitudes=_solution(triangle).view(complex))
        errors = _errors(x, z, fit)
        rms = float(np.sqrt(np.mean(errors**2)))
        if errors.max() < lowest and rms <= most_rms:
            best, lowest = replace(fit, rms=rms), errors.max()
        if not lowest:
            break
    return best


def refine_phases(x: Float64Array, z: SignalArray, fit: Representation, free: BoolArray) -> Representation:
    """Correct the `free` coefficients of the phases by damped Gauss–Newton steps. The paper has no such step.

    The amplitudes are projected out of each step (variable projection, in Kaufman's form). The damping
    is in proportion to the residual, so a phase that barely affects the fit stays where it was measured.
    """
    damping, skipped = _FIRST_DAMPING, 2 * len(fit)
    for _ in range(_STEPS):
        projected = _triangle(x, z, fit, free)[skipped:, skipped:]
        for _ in range(_DAMPING_TRIES):
            penalty = damping * fit.rms * np.sqrt(len(x)) * np.eye(free.sum(), free.sum() + 1)
            system = np.r_[projected, penalty]
            phases = fit.phases.copy()
            phases[free] += np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
            trial = solve_amplitudes(x, z, phases, fit.multipliers, fit.degrees)
            if trial.rms < fit.rms:
                break
            damping *= _DAMPING_GROWTH
        if not trial.rms < _STEP_GAIN * fit.rms:
            return trial if trial.rms < fit.rms else fit
        fit = trial
    return fit


def _errors(x: Float64Array, z: SignalArray, fit: Representation) -> Float64Array:
    """The size of the error at each sample."""
    return np.abs(z - evaluate_layer(fit.layer((-1.0, 1.0), not np.iscomplexobj(z)), x)[0])


def _solution(triangle: Float64Array) -> Float64Array:
    """The least-squares solution, from the R of a matrix whose last column is the right-hand side."""
    return np.asarray(np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=_RANK_CUT)[0], float)


def _triangle(
    x: Float64Array, z: SignalArray, fit: Representation, free: BoolArray, weights: Float64Array | None = None
) -> Float64Array:
    """R of the real matrix whose columns are ∂/∂amplitudes, ∂/∂phases[free] and z."""
    fundamentals, phase_degrees = np.nonzero(free)
    vectors, which = np.unique(fit.multipliers, axis=0, return_inverse=True)

    def blocks() -> Iterator[Float64Array]:
        for first in range(0, len(x), _BLOCK):
            checkpoint()
            block = slice(first, first + _BLOCK)
            polynomials = chebyshev.chebvander(x[block], max(fit.degrees.max(), free.shape[1]))
            carriers = unit_phasors(vectors @ angles(fit.phases, x[block])).T
            functions = polynomials[:, fit.degrees] * carriers[:, which]
            if fit.offsets is not None:
                functions *= unit_phasors(np.outer(x[block], fit.offsets))
            slopes = 1j * functions @ (fit.amplitudes[:, None] * fit.multipliers)
            columns = np.c_[
                np.stack([functions, 1j * functions], axis=2).reshape(len(functions), -1),
                slopes[:, fundamentals] * polynomials[:, phase_degrees],
                z[block],
            ]
            if weights is not None:
                columns *= np.sqrt(weights[block, None])
            yield from (columns.real, columns.imag) if np.iscomplexobj(z) else (columns.real,)

    return triangular_factor(blocks(), 2 * len(fit) + len(phase_degrees) + 1)

"""More unknowns for a model, chosen by what they gain once all its present ones have adjusted."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ....numerics.array_types import BoolArray, Float64Array, Int64Array
from .candidates import complexity, keys
from .least_squares import Extension, Fit, factor, normal_equations, running_squares, stiffness, whitened
from .model import PHASE_WIDTH, Model, Terms, phase_prices
from .ridges import COEFFICIENT_SHARE

# All are tuned.
_COEFFICIENT_STEP = 8  # how far a phase's degree may rise in one round
# A term's gain is divided by 1 plus these: so much for each unit of its order and of its l, and so much if
# it is loose. More prefers simple terms, at some cost in the error.
_ORDER_HANDICAP, _LOOSE_HANDICAP = 0.015, 0.15
# A round takes terms down to this share of its best gain, or if they are loose, to this. Less takes fewer
# rounds, and more terms that only make up for others not yet refined.
_WEAKEST_TERM, _WEAKEST_LOOSE = 0.02, 0.2
# A line that gains this share of the error leads it. Such lines are taken one a round, so that the drift
# of each is fitted before a comb of steady lines can take its place.
LEADING_SHARE = 0.15
_LEAST_INDEPENDENCE = 1e-3  # of a candidate's squared norm is added to it, so that near copies gain little


class Growth:
    """The normal equations of the unknowns that a model might gain, with the model's own eliminated.

    Choosing one eliminates it too. That is orthogonal least squares, on the linearised model.
    """

    def __init__(self, fit: Fit, candidates: Terms) -> None:
        model = fit.model
        self.model, self._candidates, self.error = model, candidates, fit.error
        beyond = np.arange(PHASE_WIDTH) - model.fitted[:, None]
        self._coefficients = (beyond > 0) & (beyond <= _COEFFICIENT_STEP) & (model.weights > 0)[:, None]
        self._released = _releasable(model)
        matrix, gradient = normal_equations(fit, Extension(candidates, self._coefficients, self._released))
        own = len(stiffness(fit))
        triangle = factor(matrix[:own, :own], stiffness(fit))[0]
        crossed = np.c_[matrix[:own, own:], gradient[:own]]
        if own:
            crossed = scipy.linalg.solve_triangular(triangle, crossed, trans="T", check_finite=False)
        removed = crossed.T @ crossed
        self._matrix, self._gradient = (
            matrix[own:, own:] - removed[:-1, :-1],
            gradient[own:] - removed[-1, :-1],
        )
        others = len(self._gradient) - 2 * len(candidates)
        added = (
            stiffness(fit, counts=(len(candidates), others)) + _LEAST_INDEPENDENCE * matrix.diagonal()[own:]
        )
        self._matrix[np.diag_indices(len(added))] += added
        simplicity = complexity(candidates.multipliers, fit.points.real) + candidates.degrees
        self._handicaps = 1 + _ORDER_HANDICAP * simplicity + _LOOSE_HANDICAP * candidates.loose
        self._open = np.ones(len(candidates), bool)

    def term_gains(self) -> Float64Array:
        """What each candidate would gain."""
        count, diagonal = 2 * len(self._candidates), self._matrix.diagonal()
        a, b, c = diagonal[:count:2], self._matrix.diagonal(1)[:count:2], diagonal[1:count:2]
        u, v = self._gradient[:count].reshape(-1, 2).T
        determinants = np.where(self._open & (a * c > b * b), a * c - b * b, np.inf)
        return (c * u * u - 2 * b * u * v + a * v * v) / determinants

    def free_phases(self, price: float) -> float:
        """Raise degrees and release offsets where each unknown gains `price`. Returns the highest merit."""
        first, fitted, best = 2 * len(self._candidates), self.model.fitted.copy(), 0.0
        owners = np.nonzero(self._coefficients)[0]
        for n in np.argsort(-self.model.weights):
            rows = first + np.flatnonzero(owners == n)
            gains = running_squares(self._matrix, self._gradient, rows)
            if count := int(np.argmax(gains - price * phase_prices(fitted[n] + 1 + np.arange(len(rows))))):
                best = max(best, gains[count] / (1 + COEFFICIENT_SHARE * count))
                # A shared phase is held until this point, and then freed whole.
                fitted[n] = max(fitted[n] + count, np.flatnonzero(self.model.phases[n]).max(initial=0))
                self._eliminate(rows[:count])
        released = []
        for row, term in enumerate(np.flatnonzero(self._released), first + len(owners)):
            if (gain := self._gradient[row] ** 2 / self._matrix[row, row]) > price:
                best = max(best, gain)
                released.append(term)
                self._eliminate(np.array([row]))
        self.model = replace(self.model, fitted=fitted, terms=self.model.terms.changed(released, loose=True))
        return best

    def add_terms(self, most: int, goal: float) -> None:
        """Add up to `most` terms, best first, but none once the error should be down to `goal`."""
        chosen: list[int] = []
        top = self.term_gains().max(initial=0.0)
        while top and len(chosen) < most and not (chosen and self.error <= goal):
            gains = self.term_gains()
            best = int(np.argmax(gains / self._handicaps))
            weakest = _WEAKEST_LOOSE if self._candidates.loose[best] else _WEAKEST_TERM
            if gains[best] < weakest * top:
                break
            loose = self._candidates.loose
            if loose[best] and loose[chosen].any() and gains[best] > LEADING_SHARE * self.error:
                break
            chosen.append(best)
            self._open[best] = False
            self._eliminate(np.array([2 * best, 2 * best + 1]))
        self.model = replace(self.model, terms=self.model.terms + self._candidates[np.array(chosen, int)])

    def _eliminate(self, rows: Int64Array) -> None:
        matrix, gradient = whitened(self._matrix, self._gradient, rows)
        self._matrix -= matrix.T @ matrix
        self._gradient -= gradient @ matrix
        self.error -= float(gradient @ gradient)


def _releasable(model: Model) -> BoolArray:
    """Combinations that may only have matched by chance: those of order 2 or more, with l = 0 alone."""
    terms = model.terms
    hashes = keys(terms.multipliers)
    alone = ~np.isin(hashes, hashes[terms.degrees > 0])
    own = (terms.multipliers.sum(axis=1) == 1) & (np.abs(terms.multipliers).sum(axis=1) == 1)
    return ~terms.loose & alone & ~own & ~terms.secular

"""Fewer unknowns for a model: without the terms and coefficients that its others can stand in for."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ....numerics.array_types import Float64Array, Int64Array
from .least_squares import (
    Fit,
    factor,
    normal_equations,
    refined,
    running_squares,
    solved,
    stepped,
    stiffness,
    unknowns,
    whitened,
)
from .model import phase_prices

# Both are tuned.
_COST_MARGIN = 2.0  # a removal is undone if it costs this many times what was allowed
_REPAIR_STEPS = 4  # of Gauss–Newton, before it is undone


def pruned(fit: Fit, term_price: float, price: float, limit: int, most_error: float = np.inf) -> Fit:
    """Drop terms that gain under `term_price`, and top coefficients of phases that gain under `price`.

    More terms are dropped if there are over `limit`, but none that would take the error past `most_error`.
    """
    model = fit.model
    if not len(model):
        return fit
    removal, kept, allowed = _Removal(fit), np.ones(len(model), bool), 0.0
    while kept.sum() > 1:
        costs = np.where(kept, removal.term_costs(len(model)), np.inf)
        term = int(np.argmin(costs))
        if kept.sum() <= limit and (costs[term] >= term_price or removal.error + costs[term] > most_error):
            break
        kept[term], allowed = False, allowed + max(costs[term], term_price)
        removal.remove(np.array([2 * term, 2 * term + 1]))

    fitted, starts = model.fitted.copy(), 2 * len(model) + np.cumsum(model.fitted) - model.fitted
    for n in np.flatnonzero(fitted):
        rows = starts[n] + np.arange(fitted[n] - 1, 0, -1)  # from the top down, sparing the mean frequency
        savings = price * phase_prices(np.arange(fitted[n], 1, -1))
        if count := int(np.argmin(removal.running_costs(rows) - savings)):
            fitted[n], allowed = fitted[n] - count, allowed + savings[count]
            removal.remove(rows[:count])
    if not allowed:
        return fit

    moved = stepped(model, removal.values - unknowns(model))
    smaller = replace(moved, fitted=fitted, terms=moved.terms[kept])
    smaller.phases[model.free & ~smaller.free] = 0.0
    trial = solved(smaller.without_unused(), fit.points, fit)
    bound = min(fit.error + _COST_MARGIN * allowed, most_error)
    if trial.error > min(bound, fit.error + _COST_MARGIN * (removal.error - fit.error) + price):
        trial = refined(trial, _REPAIR_STEPS)  # the costs are those of the linearised model
    if trial.error <= bound:
        return trial
    if len(model) <= limit:
        return fit
    strongest = np.sort(np.argsort(-np.abs(model.terms.amplitudes))[:limit])
    plain = solved(replace(model, terms=model.terms[strongest]).without_unused(), fit.points, fit)
    return min(trial, refined(plain, _REPAIR_STEPS), key=lambda each: each.error)


class _Removal:
    """The best `values` of a linearised model's unknowns, and its `error`, as some are set to zero."""

    def __init__(self, fit: Fit) -> None:
        matrix = normal_equations(fit)[0]
        self._inverse = scipy.linalg.cho_solve(factor(matrix, stiffness(fit)), np.eye(len(matrix)))
        self.values, self.error = unknowns(fit.model), fit.error

    def term_costs(self, count: int) -> Float64Array:
        diagonal = self._inverse.diagonal()[: 2 * count]
        a, b, c = diagonal[::2], self._inverse.diagonal(1)[: 2 * count : 2], diagonal[1::2]
        u, v = self.values[: 2 * count].reshape(-1, 2).T
        return (c * u * u - 2 * b * u * v + a * v * v) / np.where(a * c > b * b, a * c - b * b, np.inf)

    def running_costs(self, rows: Int64Array) -> Float64Array:
        """The cost of removing none of these, the first, the first two, and so on."""
        return running_squares(self._inverse, self.values, rows)

    def remove(self, rows: Int64Array) -> None:
        inverse, values = whitened(self._inverse, self.values, rows)
        self._inverse -= inverse.T @ inverse
        self.values -= values @ inverse
        self.error += float(values @ values)

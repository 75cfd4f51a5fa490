"""A second search, for a signal that is mostly one line whose frequency swings to and fro.

Such a line is also a comb of steady ones. Its phase needs so high a degree that the comb's first terms seem
the better bargain, and the rounds cannot undo that choice.
"""

from dataclasses import replace

import numpy as np

from .least_squares import Fit
from .model import Model, Terms, mean_square
from .ridges import strongest_ridge
from .rounds import Search

# All are tuned.
# The line must hold this share of the power, and this many times that of the fit's strongest term. With
# less, more searches are made in vain.
_LEAST_SHARE, _LEAST_GATHERING = 0.4, 1.1
_CLOSE_ENOUGH = 1e-10  # of the power: a comb with less error is seldom beaten
_TRIAL_TERMS = 6  # with which it must already beat the first search; more cost time
_MOST_ERROR = 0.25  # of the first search's; with more, a phase could win by absorbing its neighbours' beats


def with_modulated_line(fit: Fit, start: Model, limit: int, goal: float, floor: float) -> Fit:
    """The fit that grew from `start`, or a far better one that begins with a modulated line."""
    points, terms = fit.points, fit.model.terms
    values = replace(fit.model, terms=terms[terms.secular]).residual(points)
    if not 0 < _CLOSE_ENOUGH * mean_square(values) < fit.error:
        return fit
    ridge = strongest_ridge(points, values, modulated=True)
    strongest = np.max(np.abs(terms.amplitudes[~terms.secular]) ** 2, initial=0.0) / (2 if points.real else 1)
    if ridge.gain < max(_LEAST_SHARE * mean_square(values), _LEAST_GATHERING * strongest):
        return fit
    # The line cannot be refined beside a trend that is not fitted yet.
    degrees = terms.degrees[terms.secular][: limit - 1]
    trend = Terms.of(np.zeros((len(degrees), len(start.phases)), np.int64), degrees)
    model = replace(start, terms=trend).with_fundamental(ridge.phase)
    trial = Search(points, min(limit, len(trend) + _TRIAL_TERMS), goal, floor).run(model)
    if trial.error > _MOST_ERROR * fit.error:
        return fit
    if trial.error <= max(goal, floor) or limit <= len(trend) + _TRIAL_TERMS:
        return trial
    return min(trial, Search(points, limit, goal, floor).run(trial.model), key=lambda each: each.error)

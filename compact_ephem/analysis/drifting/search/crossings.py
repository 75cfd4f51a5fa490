"""A second look at two lines whose frequencies meet.

No window tells them apart there, so a ridge may slip by a turn, or leave on the wrong line. The sign of
that is a phase of high degree, which has to follow the kink.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev

from ....numerics.array_types import Float64Array
from .least_squares import Fit, refined, solved
from .model import BIN, PHASE_WIDTH

# All are tuned.
_MOST_TERMS, _MOST_LINES = 12, 3  # in a model, and in its pairs, that are looked at; more cost time
_SMOOTH_DEGREE = 5  # of a phase that is not suspect, and of one that is tried in its place
_MEETING = 10 * BIN  # two frequencies meet if they come this close
_DOUBTFUL = 0.2  # a phase is not trusted within this distance in x of the meeting, or half of it of an end
_STEPS = 6  # of Gauss–Newton on each trial

_NODES = np.linspace(-1, 1, 201)
_VALUES = chebyshev.chebvander(_NODES, PHASE_WIDTH - 1).T


def uncrossed(fit: Fit) -> Fit:
    """The fit, or a better one in which two of its strongest lines pass smoothly by or through each other."""
    model = fit.model
    if len(model) > _MOST_TERMS:
        return fit
    strongest = np.argsort(-model.weights)[:_MOST_LINES]
    best = fit
    for pair in map(list, combinations(strongest[model.fitted[strongest] > 0], 2)):
        values = model.phases[pair] @ _VALUES
        gaps = np.abs(np.gradient(values[0] - values[1], _NODES))
        if model.fitted[pair].max() <= _SMOOTH_DEGREE or gaps.min() > _MEETING:
            continue
        meeting = _NODES[np.argmin(gaps)]
        for tails in (values, values[::-1]):
            phases, fitted = model.phases.copy(), model.fitted.copy()
            phases[pair] = _smooth(np.where(meeting > _NODES, values, tails), meeting)
            fitted[pair] = _SMOOTH_DEGREE
            trial = refined(solved(replace(model, phases=phases, fitted=fitted), fit.points, fit), _STEPS)
            best = min(best, trial, key=lambda each: each.error)
    return best


def _smooth(values: Float64Array, meeting: float) -> Float64Array:
    """Phases of low degree through the rows of `values`, each of which may jump at the meeting."""
    trusted = (np.abs(_NODES - meeting) > _DOUBTFUL) & (np.abs(_NODES) < 1 - _DOUBTFUL / 2)
    columns = np.c_[_VALUES[: _SMOOTH_DEGREE + 1].T, meeting > _NODES]
    phases = np.zeros((len(values), PHASE_WIDTH))
    phases[:, 1 : _SMOOTH_DEGREE + 1] = np.linalg.lstsq(columns[trusted], values.T[trusted])[0][1:-1].T
    return phases

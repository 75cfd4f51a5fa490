"""The fundamentals that several signals share, each measured in its proper mode."""

from contextlib import suppress

import numpy as np
import scipy.signal

from ....model.errors import InputError
from ....numerics.array_types import Complex128Array, Float64Array
from ....numerics.elementwise import unit_phasors
from ...even_grid import filled
from ...proper_modes import proper_modes
from .candidates import simple_combinations
from .model import PHASE_WIDTH, Model, Points, mean_square
from .relations import mismatches
from .ridges import strongest_ridge
from .rounds import Search

# All are tuned.
_LEAST_SINGULAR_VALUE = 1e-4  # over the largest: with less, a signal is taken for a sum of the others
_LEAST_COHERENCE = 0.25  # of a mode's power must lie in one line, or else the mode is noise or a mixture
# A mode's line is fitted with so many terms for its sidebands, on so many averages. More cost time.
_TERMS, _AVERAGES = 10, 512
_MODE_ERROR = 1e-5  # of its power, where that fit stops; with less, the phase would follow the mode's faults
# Real signals are made complex by Hilbert's transform. This share of the span is tapered at each end for
# that, and then left out.
_TAPER = 0.04
_CARRIER = 0.25  # of their Nyquist frequency, where the line is put; at 0 it would be taken for a constant
_SAME_PHASE = 1e-3  # rad²: a mode this near to a combination of the others is no fundamental


def shared_phases(signals: list[Points]) -> Float64Array:
    """A row for each independent fundamental. They are in the signals' order, if each signal has its own."""
    points, phases = signals[0], np.zeros((0, PHASE_WIDTH))
    inside = np.abs(points.x) < 1 - 2 * _TAPER if points.real else slice(None)
    x, places = points.x[inside], points.places[inside]
    for mode in _modes(signals):
        phase = _phase(Points(x, mode[inside], places - places[0], points.step))
        if (
            phase is not None
            and mismatches(phases, simple_combinations(len(phases)), phase).min() > _SAME_PHASE
        ):
            phases = np.vstack([phases, phase])
    return phases


def _modes(signals: list[Points]) -> Complex128Array:
    """The proper modes, or where there are none, the signals themselves."""
    places = signals[0].places
    rows = filled(places, np.array([each.y - each.y.mean() if each.real else each.y for each in signals]))
    if signals[0].real:
        rows = scipy.signal.hilbert(rows * scipy.signal.windows.tukey(rows.shape[1], 2 * _TAPER))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + np.finfo(float).tiny
    powers, directions = np.linalg.eigh(rows @ rows.conj().T)
    if not (independent := powers > _LEAST_SINGULAR_VALUE**2 * powers[-1]).all():
        rows = directions[:, independent][:, ::-1].conj().T @ rows
    with suppress(InputError):  # the span is too short for them, or the modes are not independent
        rows = proper_modes(np.arange(rows.shape[1]), rows).signals
    return rows[:, places]


def _phase(mode: Points) -> Float64Array | None:
    """The phase of the mode's line, or None if it has none."""
    ridge = strongest_ridge(mode, mode.y)
    if ridge.gain <= _LEAST_COHERENCE * mode.power:
        return None
    run = max(1, len(mode) // _AVERAGES)
    # Moved to a low and nearly steady frequency, the line and its sidebands are held by a few averages.
    carrier = np.eye(PHASE_WIDTH)[1] * _CARRIER * mode.nyquist / run
    shift = ridge.phase - carrier
    slow = mode.y * unit_phasors(-np.polynomial.chebyshev.chebval(mode.x, np.trim_zeros(shift, "b")))
    places, starts, counts = np.unique(mode.places // run, return_index=True, return_counts=True)
    x, y = (np.add.reduceat(values, starts) / counts for values in (mode.x, slow))
    y /= np.sqrt(mean_square(y))
    averages = Points(x, y, places, run * mode.step)
    line = Model.empty().with_fundamental(carrier)
    model = Search(averages, min(_TERMS, len(averages) // 4), _MODE_ERROR, _MODE_ERROR).run(line).model
    strongest = np.argmax(np.abs(model.terms.amplitudes))
    return shift + model.terms[[strongest]].phases(model.phases)[0]

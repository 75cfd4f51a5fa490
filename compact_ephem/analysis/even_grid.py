"""Samples as points of an even grid, where a file has rounded their times or left some out."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from ..model.errors import InputError
from ..numerics.array_types import Float64Array, Int64Array
from .sampling import SampledSignal

# All are tuned.
_MOST_ROUNDING = 0.2  # of a step; with more, a long step could not be told from a gap
_WIDEST_GAP = 0.1  # of the span; across a wider one, the count of a line's turns is in doubt
_FEWEST_PRESENT = 0.5  # of the grid's points; with fewer, the gaps' own spectrum hides the lines
_DIFFERENCES = 6  # more remove a smooth signal better, and raise its noise


def on_even_grid(samples: SampledSignal, purpose: str) -> SampledSignal:
    """The samples with the grid's `step`, and with rounded times put back on it. Refuses what has no grid.

    Times that stray from the grid are kept if the values show that they are the true ones.
    """
    if not samples.on_grid:
        samples = _unrounded(samples, purpose)
    gap = samples.widest_gap()
    if gap and gap[1] - gap[0] > max(_WIDEST_GAP * samples.duration, 2.5 * samples.step):
        raise InputError(
            f"{purpose} takes gaps of up to a tenth of the span, but there is a gap from t = {gap[0]} to "
            f"{gap[1]}: fit each side by itself"
        )
    present = len(samples.t) / (samples.duration / samples.step + 1)
    if present < _FEWEST_PRESENT:
        raise InputError(
            f"{purpose} needs evenly spaced samples, but the sampling is uneven: "
            f"gaps take {1 - present:.0%} of the steps of {samples.step:.6g}"
        )
    return samples


def grid_places(samples: SampledSignal) -> Int64Array:
    """How many steps after the first each sample lies."""
    return np.r_[0, np.rint(np.diff(samples.t) / samples.step).astype(np.int64).cumsum()]


def filled(places: Int64Array, values: np.ndarray) -> np.ndarray:
    """The values at every point of the grid, along their last axis, with zeros in the gaps."""
    whole = np.zeros((*values.shape[:-1], places[-1] + 1), values.dtype)
    whole[..., places] = values
    return whole


def _unrounded(samples: SampledSignal, purpose: str) -> SampledSignal:
    """The samples on the grid that is nearest to their times."""
    steps = np.diff(samples.t)
    single = steps[np.abs(steps / np.quantile(steps, 0.25, method="lower") - 1) < 0.6]
    places = grid_places(replace(samples, step=float(single.mean())))
    grid = samples.start + Polynomial.fit(places, samples.t - samples.start, 1)(places)
    step = float(grid[-1] - grid[0]) / int(places[-1])
    if np.diff(places).min() < 1 or np.abs(samples.t - grid).max() > _MOST_ROUNDING * step:
        raise InputError(
            f"{purpose} needs evenly spaced samples, but the sampling is uneven: "
            f"steps run from {steps.min():.12g} to {steps.max():.12g}"
        )
    if _taken_off_grid(samples, grid, places):
        return replace(samples, step=step, on_grid=True)
    return SampledSignal(grid, samples.y, step, bool(places[-1] == len(places) - 1), True)


def _taken_off_grid(samples: SampledSignal, grid: Float64Array, places: Int64Array) -> bool:
    """Whether the values belong to the times as given, and not to the grid.

    They then differ from a smooth function of the grid by their slope times the shift in time. High
    differences remove the smooth part, and a regression looks for the rest.
    """
    values = samples.y / (np.abs(samples.y).max() or 1.0)
    unbroken = places[_DIFFERENCES:] - places[:-_DIFFERENCES] == _DIFFERENCES
    found = np.diff(values, _DIFFERENCES)[unbroken]
    expected = np.diff(np.gradient(values, grid) * (samples.t - grid), _DIFFERENCES)[unbroken]
    weighted = expected * np.hanning(len(expected))
    size = np.vdot(weighted, expected).real
    # The factor is 1 if the times are true, or up to 3 where differences understate a fast line's slope.
    return bool(0.5 * size < np.vdot(weighted, found).real < 3 * size)

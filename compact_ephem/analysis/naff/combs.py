"""Finds where NAFF has turned one changing line into a comb: a group of close lines that do not exist.

A line that drifts or decays is no finite sum of steady ones. NAFF covers it with lines a bin or so apart.
True close lines differ from such a comb in that they leave nothing but noise between them, keep their
distance unforced, and fit better than any one changing line. Frequencies are in cycles: see window.py.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from ...numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array
from ..noise import LEAST_LEFT, line_width
from ..window import BIN_CYCLES, PADDING
from .errors import significance
from .search import Fit

# All are tuned.
# A line's background is the median power within a reach of it, at so many points. The reach is its distance
# from 0, so that red noise rises on one side as it falls on the other, but is kept within these bins.
_BACKGROUND_POINTS, _BACKGROUND_BINS = 65, (16, 160)
# Lines under these shares of the signal's largest value, or of its strongest line, may come from rounding, as
# of Julian dates or to single precision.
_ROUNDING, _FAINTEST = 1e-9, 1e-4
_LEAST_TOOTH = 1e-6  # of a comb's strongest line; weaker ones may come from a slow end of the refit
_PEAK_POWER = 30  # a peak of the residual with so many times the background is no noise
_UNFINISHED = 0.05  # a group is unfinished if it leaves such a peak, of this share of its weakest line
_LONE_SHOULDER = 0.05  # a line by itself is reported only if it leaves this share of its height
_HELD = 1.01  # lines within this many separations of each other were held apart
_MOST_DEGREE, _WIDEST_BINS = 4, 60  # of the changing line that is tried in a group's place
_MISFIT_ALLOWANCE = 3  # times what the group itself leaves; higher takes true lines for a comb


def prominent_lines(fit: Fit) -> tuple[BoolArray, Float64Array]:
    """Which lines stand above the residual's background, and that background's mean power."""
    window = fit.plan.window
    centres = window.nearest_points(fit.cycles)[..., None]
    reach = np.minimum(np.clip(np.abs(centres), *np.multiply(_BACKGROUND_BINS, PADDING)), window.length // 2)
    # Points a whole number of bins apart could all fall on the zeros of a side lobe, so their step is uneven.
    offsets = np.rint(reach * 0.97 * np.linspace(-1, 1, _BACKGROUND_POINTS)).astype(np.int64)
    powers, middle = np.abs(window.at_points(fit.spectra, centres + offsets)) ** 2, _BACKGROUND_POINTS // 2
    backgrounds = np.partition(powers, middle, axis=-1)[..., middle] / math.log(2)
    least = np.sqrt(2 * significance(fit.plan.band_bins) * backgrounds * fit.overfit[:, None])
    strongest = (fit.heights * (np.abs(fit.cycles) > BIN_CYCLES)).max(axis=1, keepdims=True)
    prominent = fit.is_line & (fit.heights > np.maximum(least, np.maximum(_FAINTEST * strongest, _ROUNDING)))
    left = fit.left_by_chance(len(window.weights) / (1 + window.samples.real))
    return prominent, backgrounds / np.maximum(left, LEAST_LEFT)[:, None]


def first_comb(
    fit: Fit, prominent: BoolArray, backgrounds: Float64Array, shoulders: Float64Array
) -> tuple[int, Int64Array] | None:
    """The first signal that has a comb, and the lines of its strongest. An unsteady line counts as one."""
    plan = fit.plan
    link = (plan.window.order + 2) * BIN_CYCLES
    gaps = np.diff(np.sort(np.where(prominent, fit.cycles, np.nan), axis=1), axis=1)
    # Without `refine` any line may leave a shoulder, where its neighbours have shifted its peak.
    unsteady = prominent & plan.refine & (shoulders > _LONE_SHOULDER * fit.heights)
    for row in np.flatnonzero((gaps < link).any(axis=1) | unsteady.any(axis=1)).tolist():
        lines = np.flatnonzero(prominent[row])
        lines = lines[np.argsort(fit.cycles[row, lines])]
        groups = np.split(lines, 1 + np.flatnonzero(np.diff(fit.cycles[row, lines]) >= link))
        for group in sorted(groups, key=lambda group: -np.abs(fit.amplitudes[row, group]).max()):
            sizes = np.abs(fit.amplitudes[row, group])
            group = group[sizes > _LEAST_TOOTH * sizes.max()]
            background = float(backgrounds[row, group].max())
            if unsteady[row, group].any() or (len(group) > 1 and _is_comb(fit, row, group, background)):
                return row, group
    return None


def _is_comb(fit: Fit, row: int, group: Int64Array, background: float) -> bool:
    """Whether these close lines, in order of frequency, were held apart, are unfinished, or are one line."""
    plan, window = fit.plan, fit.plan.window
    cycles, heights = fit.cycles[row, group], fit.amplitudes[row, group] / (1 + plan.samples.real)
    if np.diff(cycles).min() < _HELD * plan.separation:
        return True
    first, last = window.nearest_points(cycles[[0, -1]])
    margin = PADDING * (window.order + 2)
    points = np.arange(first - margin, last + margin + 1)
    left = np.abs(window.at_points(fit.spectra[row : row + 1], points[None])[0]) ** 2
    peak = left[PADDING:-PADDING].max()
    high = peak > max(_PEAK_POWER * background, (_UNFINISHED * np.abs(heights).min()) ** 2)
    if plan.refine and high and (peak >= left.max() or len(group) > 2):
        return True
    if cycles[-1] - cycles[0] > _WIDEST_BINS * BIN_CYCLES:
        return False
    power = left[PADDING:-PADDING].sum() / PADDING / line_width(window.order)
    misfit = _misfit_of_one_line(cycles - cycles.mean(), heights, window.order)
    return misfit < _MISFIT_ALLOWANCE * (power + len(group) * background)


def _misfit_of_one_line(cycles: Float64Array, amplitudes: Complex128Array, order: int) -> float:
    """The power, in the spectrum, by which the lines' sum differs from exp(a complex polynomial)."""
    x = np.linspace(-1, 1, 4 * _WIDEST_BINS)
    roots = np.cos(0.5 * math.pi * x) ** (2 * order)
    roots /= np.linalg.norm(roots)
    total = np.exp(1j * math.tau * np.outer(x, cycles)) @ amplitudes
    basis = chebyshev.chebvander(x, min(len(cycles), _MOST_DEGREE))
    sizes = np.abs(total) + np.finfo(float).tiny
    # The logarithm's fit is the start, and Gauss–Newton's steps follow.
    exponent, slopes = np.zeros(len(x), complex), roots * sizes
    misses, least = slopes * (np.log(sizes) + 1j * np.unwrap(np.angle(total))), math.inf
    for _ in range(4):
        exponent += basis @ np.linalg.lstsq(slopes[:, None] * basis, misses)[0]
        line = np.exp(np.clip(exponent.real, None, math.log(10 * sizes.max())) + 1j * exponent.imag)
        slopes, misses = roots * line, roots * (total - line)
        least = min(least, float(np.vdot(misses, misses).real))
    return least

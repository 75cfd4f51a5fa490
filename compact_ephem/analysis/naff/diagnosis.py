"""What is misleading about NAFF's lines, in words that give the remedy."""

import math

import numpy as np

from ...numerics.array_types import BoolArray, Float64Array
from ..fit_warnings import LEAST_EXPLAINED, MOST_TERM_POWER, ROUNDING, cancelling, little_explained
from ..sampling import SampledSignal
from ..window import BIN_CYCLES
from .aliases import Aliases
from .combs import first_comb, prominent_lines
from .errors import LineErrors
from .search import Fit, Plan
from .units import FrequencyUnit

Problem = tuple[int, str]  # the first signal that has it, and its description

# All are tuned.
_SLOW_BINS = 3  # a comb that comes this near to the frequency 0 stands for a trend
_MOST_UNKNOWNS = 0.5  # of the numbers in the samples; a line has three


def near_nyquist(samples: SampledSignal, frequency: float, unit: FrequencyUnit) -> str:
    return (
        f"possible aliasing: the line at {unit.text(frequency)} is close to the Nyquist frequency, "
        f"{unit.text(samples.nyquist / unit.radians)}, and may be the image of a faster one"
    )


class Diagnosis:
    """Examines the fits of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._aliases = plan, Aliases(plan)

    def problems(self, fit: Fit, errors: LineErrors) -> dict[str, Problem]:
        """Each kind of problem that the fit has."""
        prominent, backgrounds = prominent_lines(fit)
        values = (
            fit.values - fit.values.mean(axis=2, keepdims=True) if self._plan.has_constant else fit.values
        )
        variances = np.vecdot(values, values).sum(axis=1) / values.shape[2]
        powers = (np.abs(fit.amplitudes) ** 2 * fit.is_line).sum(axis=1) / (1 + self._plan.samples.real)
        found = {
            "false lines": self._crowded(fit)
            or self._comb(fit, prominent, backgrounds, errors)
            or self._cancelling(fit, powers, variances),
            "unexplained": self._unexplained(fit, powers, variances),
            "alias": self._near_nyquist(fit, prominent) or self._alias(fit, prominent, errors),
        }
        return {kind: problem for kind, problem in found.items() if problem}

    def _text(self, cycles: float) -> str:
        return self._plan.unit.text(cycles * self._plan.per_cycle)

    def _comb(
        self, fit: Fit, prominent: BoolArray, backgrounds: Float64Array, errors: LineErrors
    ) -> Problem | None:
        if not (comb := first_comb(fit, prominent, backgrounds, errors.shoulders)):
            return None
        row, group = comb
        cycles = fit.cycles[row, group]
        what = f"the line at {self._text(cycles[0])} is not steady"
        if len(group) > 1:
            ends = f"from {self._text(cycles[0])} to {self._text(cycles[-1])}"
            what = f"the {len(group)} lines {ends} are a comb, whose frequencies and amplitudes mislead"
        if np.abs(cycles).min() < _SLOW_BINS * BIN_CYCLES:
            degree = self._plan.trend.degree + 1
            return row, f"{what}: this may be a trend, or a period too long for the span; try trend={degree}"
        return row, (
            f"{what}: one line there drifts or decays, or close lines are not resolved. Follow a drift with "
            "sliding_naff or fit_drifting, and a changing amplitude with fit_poisson; close lines need more "
            "terms or a longer span"
        )

    def _cancelling(self, fit: Fit, powers: Float64Array, variances: Float64Array) -> Problem | None:
        inexact = fit.mean_squares > ROUNDING**2
        if not (rows := np.flatnonzero(inexact & (powers > MOST_TERM_POWER * variances))).size:
            return None
        remedy = "raise separation, or use a longer span or a lower trend"
        return int(rows[0]), cancelling(powers[rows[0]] / variances[rows[0]], remedy)

    def _unexplained(self, fit: Fit, powers: Float64Array, variances: Float64Array) -> Problem | None:
        """Whether the lines leave most of the variance in the band, or fit it as they would noise."""
        plan, samples, left = self._plan, self._plan.samples, fit.mean_squares
        bins = len(samples.t) / (1 + samples.real)  # that are independent
        if plan.has_band and plan.band_bins < bins:
            left = left * self._share_in_band(fit)
            variances, bins = left + powers, plan.band_bins
        unexplained = left / np.maximum(variances, np.finfo(float).tiny)
        by_chance = fit.left_by_chance(bins)
        poor = (unexplained > (1 - LEAST_EXPLAINED) * by_chance) & (left > ROUNDING**2)
        if not poor.any():
            return None
        row = int(np.argmax(poor))
        remedy = "the rest may be noise, more lines (raise terms), or lines that drift (see sliding_naff)"
        if plan.has_band:
            searched = " to ".join(map(self._text, plan.searched))  # a grid cuts it at the Nyquist frequency
            remedy = f"the strongest lines may be outside the band searched, {searched}; or {remedy}"
        elif not samples.on_grid:
            end = self._text(plan.window.reach)
            remedy = f"the search ended at {end}, so give a band to go higher; or {remedy}"
        explained = 1 - unexplained[row]
        if explained < LEAST_EXPLAINED:
            return row, little_explained(explained, remedy)
        chance = f"so many lines would explain about {1 - by_chance[row]:.0%} of mere noise"
        return row, f"the fit explains {explained:.0%} of the signal's variance, but {chance}: {remedy}"

    def _crowded(self, fit: Fit) -> Problem | None:
        """Whether the lines have so many unknowns that they follow the noise, and disturb each other."""
        samples, counts = self._plan.samples, fit.is_line.sum(axis=1)
        data = len(samples.t) * (2 - samples.real)
        if not (crowded := (3 * counts > _MOST_UNKNOWNS * data) & (fit.mean_squares > ROUNDING**2)).any():
            return None
        row = int(np.argmax(crowded))
        return row, (
            f"{counts[row]} lines are too many for {len(samples.t)} samples, so they follow the noise, and "
            "their errors may be too small: ask for fewer terms"
        )

    def _share_in_band(self, fit: Fit) -> Float64Array:
        """How much of each residual's power is in the band, by Parseval's theorem."""
        window, (low, high) = self._plan.window, self._plan.searched
        points = np.arange(math.floor(low / window.spacing), math.ceil(high / window.spacing) + 1)
        inside = (
            (np.abs(window.at_points(fit.spectra, points[None])) ** 2).sum(axis=1)
            * window.spacing
            / BIN_CYCLES
        )
        whole = (fit.search.residuals**2 @ window.weights**2).sum(axis=1) * len(window.weights)
        return np.minimum(1, inside * (1 + window.samples.real) / np.maximum(whole, np.finfo(float).tiny))

    def _near_nyquist(self, fit: Fit, prominent: BoolArray) -> Problem | None:
        """Peaks of the noise fall anywhere, so only `prominent` lines count."""
        plan, frequencies = self._plan, fit.cycles * self._plan.per_cycle
        if not (
            found := np.argwhere(prominent & plan.samples.near_nyquist(frequencies * plan.unit.radians))
        ).size:
            return None
        return int(found[0, 0]), near_nyquist(plan.samples, frequencies[tuple(found[0])], plan.unit)

    def _alias(self, fit: Fit, prominent: BoolArray, errors: LineErrors) -> Problem | None:
        if self._plan.samples.even or not prominent.any():
            return None
        if suspect := self._aliases.alike(fit, prominent, errors.amplitudes):
            own, other = map(self._text, suspect[1:])
            return suspect[0], (
                f"aliasing: these times cannot tell the line at {own} from one at {other}; "
                "choose between them with a narrower band"
            )
        if suspect := self._aliases.better(fit, prominent):
            own, other = map(self._text, suspect[1:])
            remedy = "window_order=0, or " * (self._plan.window.order > 0) + "a band that leaves it out"
            what = f"the line at {own} may be an alias of one at {other}"
            return suspect[0], f"possible aliasing: {what}; compare the rms with {remedy}"
        return None

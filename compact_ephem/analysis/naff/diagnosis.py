"""What is misleading about NAFF's lines, in words that give the remedy."""

import math
from functools import cached_property

import numpy as np

from ...numerics.array_types import BoolArray, Float64Array
from ..fit_warnings import LEAST_EXPLAINED, MOST_TERM_POWER, ROUNDING, cancelling, little_explained
from ..sampling import SampledSignal
from ..spectrum import padded_transform, vertex_offset
from ..window import BIN_CYCLES, PADDING
from .combs import first_comb, prominent_lines
from .errors import LineErrors
from .search import Fit, Plan
from .units import FrequencyUnit

Problem = tuple[int, str]  # the first signal that has it, and its description

# All are tuned.
_SLOW_BINS = 3  # a comb that comes this near to the frequency 0 stands for a trend
_LEAST_ALIAS, _MOST_ALIASES = (
    0.7,
    32,
)  # the height over a line's from which its aliases are tried, and how many
_ALIAS_ERRORS = 4  # a line and its alias must differ by so many standard errors


def near_nyquist(samples: SampledSignal, frequency: float, unit: FrequencyUnit) -> str:
    return (
        f"possible aliasing: the line at {unit.text(frequency)} is close to the Nyquist frequency, "
        f"{unit.text(samples.nyquist / unit.radians)}, and may be the image of a faster one"
    )


class Diagnosis:
    """Examines the fits of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def problems(self, fit: Fit, errors: LineErrors) -> dict[str, Problem]:
        """Each kind of problem that the fit has."""
        prominent, backgrounds = prominent_lines(fit)
        values = (
            fit.values - fit.values.mean(axis=2, keepdims=True) if self._plan.has_constant else fit.values
        )
        variances = np.vecdot(values, values).sum(axis=1) / values.shape[2]
        powers = (np.abs(fit.amplitudes) ** 2 * fit.is_line).sum(axis=1) / (1 + self._plan.samples.real)
        found = {
            "changing": self._comb(fit, prominent, backgrounds, errors)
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
            remedy = f"the strongest lines may be outside the band; or {remedy}"
        elif not samples.on_grid:
            end = self._text(plan.window.reach)
            remedy = f"the search ended at {end}, so give a band to go higher; or {remedy}"
        explained = 1 - unexplained[row]
        if explained < LEAST_EXPLAINED:
            return row, little_explained(explained, remedy)
        chance = f"so many lines would explain about {1 - by_chance[row]:.0%} of mere noise"
        return row, f"the fit explains {explained:.0%} of the signal's variance, but {chance}: {remedy}"

    def _share_in_band(self, fit: Fit) -> Float64Array:
        """How much of each residual's power is in the band, by Parseval's theorem."""
        window, (low, high) = (
            self._plan.window,
            np.clip(self._plan.band, -self._plan.window.reach, self._plan.window.reach),
        )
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
        """Whether uneven times give a line an alias in the band that would fit as well, within the noise."""
        plan = self._plan
        if plan.samples.even or not prominent.any():
            return None
        low, high = np.clip(plan.band, -plan.window.reach, plan.window.reach)
        for shift, likeness in self._repeats:
            unlike = np.abs(fit.amplitudes) * math.sqrt(max(1 - likeness**2, 0))
            alike = prominent & (unlike <= _ALIAS_ERRORS * errors.amplitudes + 1e-6 * np.abs(fit.amplitudes))
            for aliases in (fit.cycles - shift, fit.cycles + shift):
                aliases = np.abs(aliases) if plan.samples.real else aliases
                apart = plan.window.distances(aliases, fit.cycles) > BIN_CYCLES / 2
                if (found := np.argwhere(alike & apart & (low <= aliases) & (aliases <= high))).size:
                    row, line = found[0]
                    own, other = self._text(fit.cycles[row, line]), self._text(aliases[row, line])
                    return int(row), (
                        f"aliasing: these times cannot tell the line at {own} from one at {other}; "
                        "choose between them with a narrower band"
                    )
        return None

    @cached_property
    def _repeats(self) -> list[tuple[float, float]]:
        """The shifts of frequency that change a line least at these times, and the lines' scalar products."""
        window = self._plan.window
        angles = (window.x[0] + 1) * (math.tau * window.spacing)
        heights = np.abs(padded_transform(window.weights, 2 * window.length + PADDING, angles))
        before, top, after = heights[:-2], heights[1:-1], heights[2:]
        peaks = np.flatnonzero((top > _LEAST_ALIAS) & (top > before) & (top >= after))
        repeats = []
        for peak in peaks[np.argsort(-top[peaks])[:_MOST_ALIASES]]:
            shift = (peak + 1 + vertex_offset(before[peak], top[peak], after[peak])) * window.spacing
            for _ in range(2):  # Newton's method, as in the search
                f0, f1, f2 = self._plan.product.overlap(shift)
                curvature = (f2 * f0.conjugate()).real - abs(f1) ** 2
                shift += (f1 * f0.conjugate()).imag / (math.tau * curvature) if curvature > 0 else 0
            repeats.append((float(shift), abs(self._plan.product.overlap(shift)[0])))
        return repeats

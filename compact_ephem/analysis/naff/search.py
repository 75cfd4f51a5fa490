"""The steps of NAFF: take the strongest line of the residual, subtract it, and refit all the lines.

Equations are those of Fu & Laskar, whose section 2 restates Laskar's method. It seeks the terms of
z(t) = Σ a_k exp(i ω_k t) (eq. 1), as follows. The names are those in cython_ext/naff, which does all
but the FFTs, and so lets threads run.

1. The scalar product ⟨f, g⟩ has a weight χ (eq. 3): `ScalarProduct`.
2. The next frequency is the σ that maximises φ(σ) = |⟨r, exp(iσt)⟩|, where r is the signal less the
   lines found so far (Theorem 1, and the paragraph after it). `highest_point` finds the maximum
   roughly, by FFT, and `maximise` finds it exactly.
3. The line ⟨r, exp(iσt)⟩ exp(iσt) is subtracted from r: `append`.
4. The lines are not orthogonal, so the amplitudes must be corrected: `refit`.

The paper leaves χ open; ours is a power of Hann's window, as in Laskar's own papers (docs/references.md).
The code departs from those papers in these ways:

- Laskar orthogonalises each new line against the earlier ones, by Gram–Schmidt. Step 4 solves the normal
  equations, which for the same frequencies gives the same amplitudes. It is put off until the end, or until
  a peak is weak enough to be leakage from the earlier lines, so a peak may be found at a slightly different
  place.
- With `refine`, that solution also corrects the frequencies, by Gauss–Newton. This removes the shift that
  each peak suffers from its neighbours.
- A peak within `separation` of an earlier line is passed over, since the two could not be told apart.
- A line of a real signal is fitted together with its mirror image at −ω.
- On uneven times, peaks of nearly the same height are compared at their tops, since all but one are aliases.
- A polynomial trend, if one is asked for, is fitted with the lines.

Frequencies are in cycles per unit of x: see analysis/window.py.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._native.line_search import LineSearch
from ...model.errors import InputError
from ...model.options import whole_number
from ...numerics.array_types import BoolArray, Complex128Array, Float64Array
from ..cancelling import checkpoint
from ..sampling import SampledSignal, positive_number
from ..trend import MAX_TREND, Trend
from ..window import BIN_CYCLES, MOST_BINS, HannWindow, as_parts
from .units import FrequencyUnit

MAX_WINDOW_ORDER = 50
MAX_TERMS = 1000  # the normal matrix has three unknowns for each
MAX_SPARSITY = 1000  # grid points for each sample; it limits the FFT, which covers the gaps too
# Under a window, lines with free frequencies take the noise as if its bins were so many times fewer. Both are
# tuned: higher values take fewer peaks of the noise for lines, and overlook weak lines in a short signal.
_WINDOW_LOSS, _MOST_OVERFIT = 4, 100


class Plan:
    """The checked options of a search, and all that it needs of the samples' times.

    Lines stay inside `band`, and at least `separation` from each other and from their mirror images at
    negative frequencies. Both are in cycles, and one cycle is `per_cycle` of the user's `unit`. If the
    signal is real or has a trend, then it `has_constant`: a first line whose frequency stays 0.
    """

    def __init__(
        self,
        samples: SampledSignal,
        terms: int,
        window_order: int,
        band: tuple[float, float] | None,
        separation: float,
        refine: bool,
        trend: int | None,
        unit: FrequencyUnit,
    ) -> None:
        self.samples, self.refine, self.unit = samples, bool(refine), unit
        self.terms = whole_number(terms, "terms", 1, MAX_TERMS)
        window_order = whole_number(window_order, "window_order", 0, MAX_WINDOW_ORDER)
        degree = 0 if trend is None else whole_number(trend, "trend", 0, MAX_TREND)
        self.separation = positive_number(separation, "separation") * BIN_CYCLES
        samples.require_count(
            3 * terms + 4 * window_order + 2 * degree + 1, f"an analysis into {terms} lines"
        )
        self.per_cycle = samples.resolution / BIN_CYCLES / unit.radians
        self.has_band, self.has_constant = band is not None, samples.real or trend is not None
        low, high = (end / self.per_cycle for end in _checked_band(band, samples, unit))
        highest = high if samples.real else max(-low, high)
        _require_short_spectrum(samples, highest, self.per_cycle)
        self.window = HannWindow(samples, window_order, highest)
        if samples.real:
            low, high = max(low, self.separation), min(high, self.window.reach - self.separation / 2)
        if low > high:
            raise InputError(
                f"the span is too short to tell a real line in the band {band} from its mirror image"
            )
        self.band = low, high
        self.product, self.trend = self.window.product(), Trend(self.window, degree)

    @property
    def searched(self) -> tuple[float, float]:
        """The part of the band that the spectrum covers."""
        return max(self.band[0], -self.window.reach), min(self.band[1], self.window.reach)

    @property
    def band_bins(self) -> float:
        """How many bins are searched, and at least one."""
        low, high = self.searched
        return max(1.0, (high - low) / BIN_CYCLES)


def _checked_band(
    band: tuple[float, float] | None, samples: SampledSignal, unit: FrequencyUnit
) -> tuple[float, float]:
    """The band's two ends, in the user's unit."""
    if band is None:
        return -math.inf, math.inf
    limits, nyquist = np.asarray(band), samples.nyquist / unit.radians
    if limits.shape != (2,) or limits.dtype.kind not in "iuf" or not limits[0] < limits[1]:
        raise InputError(f"band must be a lower and a higher frequency, not {band!r}")
    if samples.real and limits[1] <= 0:
        raise InputError(f"a real signal's lines have positive frequencies, outside the band {band}")
    if samples.on_grid and (limits[0] >= nyquist or limits[1] <= -nyquist):
        raise InputError(f"aliasing: the band {band} lies past the Nyquist frequency, {nyquist:.6g}")
    ends = np.abs(np.maximum(limits, 0) if samples.real else limits)
    if not samples.on_grid and ends.max() == math.inf > ends.min() >= nyquist:
        raise InputError(f"uneven times have no highest frequency, so the band {band} needs two finite ends")
    return float(limits[0]), float(limits[1])


def _require_short_spectrum(samples: SampledSignal, highest: float, per_cycle: float) -> None:
    """Refuse a search that would need a spectrum of too many points, out to `highest` cycles."""
    sparse = samples.duration > MAX_SPARSITY * len(samples.t) * samples.step
    if highest == math.inf and sparse:
        raise InputError(
            f"gaps, the widest {samples.widest_gap()}, are most of the span: "
            "give a band, or analyse each part"
        )
    most = max(MOST_BINS, MAX_SPARSITY * len(samples.t) / 2) * BIN_CYCLES
    if most < highest < math.inf and (sparse or not samples.on_grid):
        raise InputError(
            f"the band is too wide to search: over this span it must end under {most * per_cycle:.3g}"
        )


class Fit:
    """Lines a_j exp(2πi c_j x), or their real parts, in each of some signals, and the residuals.

    c_j is `cycles[signal, j]`, and a_j is `amplitudes[signal, j]`, where `present`. The trend, less its
    constant, is projected out of `values`. All that is in the signal's unit was divided by `scales`.
    """

    def __init__(self, plan: Plan, signals: NDArray[Any]) -> None:
        self.plan, window = plan, plan.window
        self.values = as_parts(signals)
        # The scales keep squares from overflowing. A power of 2 divides exactly.
        largest = np.maximum(self.values.max(axis=(1, 2)), -self.values.min(axis=(1, 2)))
        self.scales: Float64Array = np.ldexp(0.5, np.frexp(largest)[1])
        self.values /= self.scales[:, None, None]
        self._first_trends = plan.trend.remove(self.values)
        self.search = search = LineSearch(
            plan.product, plan.trend.basis, self.values, plan.terms, plan.band, plan.separation, plan.refine,
            plan.has_constant, checkpoint,
            spacing=window.spacing, length=window.length, periodic=window.periodic,
        )  # fmt: skip
        rows = np.arange(len(signals))
        while len(rows):
            residuals = search.residuals if len(rows) == len(signals) else search.residuals[rows]
            rows = rows[search.advance(rows, window.transform(residuals))]
        self.cycles, self.amplitudes = search.cycles, search.amplitudes
        if window.periodic and not plan.samples.real:
            self._fold()
        places = np.arange(self.cycles.shape[1])
        self.present: BoolArray = places < search.counts[:, None]
        self.is_line: BoolArray = self.present & (places >= plan.has_constant)
        self.spectra = window.transform(search.residuals)
        self.mean_squares: Float64Array = np.vecdot(search.residuals, search.residuals).sum(axis=1) / len(
            window.weights
        )

    def _fold(self) -> None:
        """Replace a line that has crossed the Nyquist frequency by its alias, if that is in the band."""
        reach, (low, high) = self.plan.window.reach, self.plan.band
        aliases = self.cycles - np.copysign(2 * reach, self.cycles)
        crossed = (np.abs(self.cycles) > reach) & (low <= aliases) & (aliases <= high)
        self.cycles[crossed] = aliases[crossed]
        if round(4 * reach) % 2:  # the steps are odd in number, so x = 0 lies between two samples
            self.amplitudes[crossed] *= -1

    @property
    def heights(self) -> Float64Array:
        """Each line's height in a spectrum, where a real line shares it with its mirror image."""
        return np.abs(self.amplitudes) / (1 + self.plan.samples.real)

    def left_by_chance(self, bins: float) -> Float64Array:
        """The share of so many independent bins of noise that as many lines as these would leave.

        The highest k of M peaks of noise each have about ln(M / k) + 1 times its mean power.
        """
        counts = self.is_line.sum(axis=1)
        return np.exp(-counts * (np.log1p(self.plan.band_bins / np.maximum(counts, 1)) + 1) / bins)

    @property
    def overfit(self) -> Float64Array:
        """How many times a fit to mere noise would lower the noise in the spectrum."""
        bins = len(self.plan.samples.t) / (1 + self.plan.samples.real)
        return 1 / np.maximum(self.left_by_chance(bins / _WINDOW_LOSS), 1 / _MOST_OVERFIT)

    def polynomials(self) -> Complex128Array:
        """Each trend's Chebyshev coefficients, the constant included. Empty unless it `has_constant`."""
        if not self.plan.has_constant:
            return np.zeros((len(self.scales), 0), complex)
        coefficients = self.plan.trend.chebyshev(self._first_trends + self.search.trends)
        coefficients[:, 0] += self.amplitudes[:, 0]
        return coefficients

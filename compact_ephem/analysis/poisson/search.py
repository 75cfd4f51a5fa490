"""The greedy search for a Poisson series: batches of spectral peaks, each followed by a full refit.

Frequencies are in radians per unit of x. analysis/spectrum.py says why this search is not NAFF's.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...numerics.array_types import Complex128Array, Float64Array, Int64Array
from ..cancelling import checkpoint
from ..moments import SampleGrid, SignalArray
from ..reweighting import raised_weights
from ..spectrum import vertex_offset
from .basis import NormalEquations, PoissonBasis, expand_envelopes
from .polynomial_arguments import Combinations, complexity

BIN_RADIANS = np.pi  # derived: 2π / span, in radians per unit of x

# The rest are tuned.
# The weakest peak of a batch has this share of the strongest one's power. Lower needs fewer rounds, but
# admits false peaks. Uneven sampling gives each line strong aliases, which vanish once it is fitted.
_WEAKEST_SHARE, _UNEVEN_WEAKEST_SHARE = 1e-3, 0.2
_MAXIMA_PER_TERM = 40  # how many local maxima are examined; most are side lobes, and more cost time
_SIDE_LOBE_MARGIN = 3  # a peak must have this many times the leakage; higher puts off true lines
_REFINEMENT_GAIN = 0.8  # refine frequencies again if the rms fell to this share; higher costs refits
_SECOND_PASS_GAIN = 1e-3  # once the rms falls to this share, the solver's own error is worth a second pass
# An envelope is first expanded with so many spare coefficients, and then cut where they fall under this.
# A lower cut is more exact, but each coefficient costs transforms.
_SPARE_COEFFICIENTS, _ENVELOPE_CUT = 32, 1e-12
_LARGE_TERM = 0.02  # of the signal's rms about its polynomial; smaller terms may cancel unremarked
_MATCHES = 24  # combinations compared at each peak; more cost time, and are ever less simple
_NEAR_BEST_GAIN = 0.95  # a simpler combination may replace the best if it removes this share as much
# How much a combination is penalised for needing an amplitude that varies. Higher prefers a well-centred
# frequency to simple multipliers.
_UNSTEADY_PENALTY = 100


@dataclass(frozen=True, eq=False)
class PoissonFit:
    """Terms with fitted amplitudes. `multipliers` has no columns where frequencies are free.

    `found_in` has, for each term, the rms of the residual in which it was found.
    """

    frequencies: Float64Array
    multipliers: Int64Array
    found_in: Float64Array
    amplitudes: Complex128Array
    secular: Complex128Array
    residual: SignalArray

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def max_error(self) -> float:
        return float(np.abs(self.residual).max())

    @property
    def rms(self) -> float:
        return float(np.linalg.norm(self.residual) / np.sqrt(len(self.residual)))


class PoissonSearch:
    """Fits of one signal, with amplitudes of one degree beside a secular polynomial of degree `trend`.

    Close terms can lower the error a little by growing large and cancelling. A `restraint` above 0 stops
    that: a term as large as the residual in which it was found then costs as much as an error of that rms.
    """

    def __init__(
        self,
        grid: SampleGrid,
        values: SignalArray,
        degree: int,
        trend: int,
        combinations: Combinations | None,
    ) -> None:
        self._grid, self._degree, self._trend, self._combinations = grid, degree, trend, combinations
        self._real = not np.iscomplexobj(values)
        self._weakest_share = _WEAKEST_SHARE if grid.even else _UNEVEN_WEAKEST_SHARE
        # A polynomial amplitude spreads a term over about this range, so a nearer term would add nothing.
        self._separation = BIN_RADIANS * (degree + 1) / 2
        # Terms keep clear of 0, where the secular polynomial is. Those of a real signal keep clear of the
        # Nyquist frequency too: a line there has a part that no sample sees, and that could be any size.
        self._excluded = [0.0, grid.nyquist] if self._real else [0.0]
        # A mean longitude dwarfs its terms: take the polynomial out first, outside any transform.
        self._secular_basis = chebyshev.chebvander(grid.x, trend)
        self.polynomial = np.linalg.lstsq(self._secular_basis, values)[0]
        # The solver's own rounding leaves a polynomial, which must not be taken for slow terms.
        rest = values - self._secular_basis @ self.polynomial
        self.polynomial += np.linalg.lstsq(self._secular_basis, rest)[0]
        self._values = values - self._secular_basis @ self.polynomial
        self.restraint = 0.0

    def empty(self) -> PoissonFit:
        """The fit that has no periodic terms."""
        columns = 0 if self._combinations is None else len(self._combinations.phases)
        amplitudes, secular = np.zeros((0, self._degree + 1), complex), np.zeros(self._trend + 1, complex)
        return PoissonFit(
            np.zeros(0), np.zeros((0, columns), np.int64), np.zeros(0), amplitudes, secular, self._values
        )

    def grow(self, fit: PoissonFit, count: int) -> PoissonFit | None:
        """A fit with up to `count` more terms, or None if the residual offers none."""
        frequencies = self._recentred(fit)
        peaks = self._peaks(fit.residual, frequencies, count)
        multipliers = np.zeros((len(peaks), 0), np.int64)
        if self._combinations is not None:
            multipliers = self._match(self._combinations, fit, peaks, count)
            peaks = self._combinations.frequencies(multipliers)
        if not len(peaks):
            return None
        return self._fit(
            np.r_[frequencies, peaks],
            np.r_[fit.multipliers, multipliers],
            np.r_[fit.found_in, np.full(len(peaks), fit.rms)],
        )

    def refine_frequencies(self, fit: PoissonFit) -> PoissonFit:
        """Move free frequencies to the centres of their lines, for as long as the rms falls quickly."""
        while self._combinations is None and len(fit):
            trial = self._fit(self._recentred(fit), fit.multipliers, fit.found_in)
            if not trial.rms < _REFINEMENT_GAIN * fit.rms:
                return trial if trial.rms < fit.rms else fit
            fit = trial
        return fit

    def strongest(self, fit: PoissonFit, count: int) -> PoissonFit:
        """A new fit with only the `count` largest terms."""
        kept = np.sort(np.argsort(-np.linalg.norm(fit.amplitudes, axis=1))[:count])
        return self._fit(fit.frequencies[kept], fit.multipliers[kept], fit.found_in[kept])

    def reweight(self, fit: PoissonFit, rounds: int, goal: float = 0.0) -> PoissonFit:
        """Lower the maximum error by Lawson's iteration: weights grow where the error is large."""
        best, weights = fit, np.ones(self._grid.size)
        for _ in range(rounds):
            if best.max_error <= goal:
                break
            errors = np.abs(fit.residual)
            if self._grid.even:  # symmetric weights cost a half to a quarter as much
                errors = np.maximum(errors, errors[::-1])
            weights = raised_weights(weights, errors)
            fit = self._corrected(fit, self._equations(fit, weights))
            best = fit if fit.max_error < best.max_error else best
        return best

    def excess(self, fit: PoissonFit) -> Float64Array:
        """How many times each large term exceeds what the signal holds at its frequency; 0 for small terms.

        What it holds is the term's fit by itself, under Hann's window, which keeps distant lines out of it.
        """
        weights = np.cos(0.5 * np.pi * self._grid.x) ** 2
        basis = chebyshev.chebvander(self._grid.x, self._degree)
        gram = basis.T @ (basis * weights[:, None])
        sizes = np.sqrt(np.vecdot(fit.amplitudes, fit.amplitudes @ gram).real / weights.sum())
        large, excess = sizes > _LARGE_TERM * self.empty().rms, np.zeros(len(fit))
        if large.any():
            # The polynomial is fitted again under the window: without one, it takes part of each line.
            values = (
                self._values
                - self._secular_basis
                @ np.linalg.lstsq(
                    self._secular_basis * np.sqrt(weights)[:, None], self._values * np.sqrt(weights)
                )[0]
            )
            held = self._terms(fit.frequencies[large], fit.multipliers[large]).project(
                self._grid, weights * values
            )
            powers = np.vecdot(held, np.linalg.solve(gram, held.T).T).real / weights.sum()
            excess[large] = sizes[large] / np.sqrt(powers + np.finfo(float).tiny) / (1 + self._real)
        return excess

    def _fit(self, frequencies: Float64Array, multipliers: Int64Array, found_in: Float64Array) -> PoissonFit:
        """The unweighted least-squares fit of these terms."""
        zeros = np.zeros((len(frequencies), self._degree + 1), complex)
        blank = replace(
            self.empty(),
            frequencies=frequencies,
            multipliers=multipliers,
            found_in=found_in,
            amplitudes=zeros,
        )
        equations = self._equations(blank, np.ones(self._grid.size))
        fit = self._corrected(blank, equations)
        # A second pass undoes the ridge's bias and the error of the moments, once they show.
        return self._corrected(fit, equations) if fit.rms < _SECOND_PASS_GAIN * blank.rms else fit

    def _equations(self, fit: PoissonFit, weights: Float64Array) -> NormalEquations:
        """The factored normal equations of a fit's terms, under `weights`."""
        terms = self._terms(fit.frequencies, fit.multipliers)
        penalties = (self.restraint / fit.found_in) ** 2
        return NormalEquations(self._grid, weights, terms, self._trend, self._real, penalties)

    def _corrected(self, fit: PoissonFit, equations: NormalEquations) -> PoissonFit:
        """The fit, plus the least-squares fit of its residual."""
        checkpoint()
        more, trend = equations.solve(fit.residual, fit.amplitudes)
        residual = fit.residual - equations.terms.sum(self._grid, more, self._real)
        residual -= self._secular_basis @ (trend.real if self._real else trend)
        return replace(fit, amplitudes=fit.amplitudes + more, secular=fit.secular + trend, residual=residual)

    def _terms(self, frequencies: Float64Array, multipliers: Int64Array) -> PoissonBasis:
        """The basis functions of these terms."""
        if self._combinations is None or not len(frequencies):
            return PoissonBasis(frequencies, self._degree)
        nonlinear_phases = self._combinations.nonlinear_phases(multipliers)
        width = _SPARE_COEFFICIENTS + self._degree + int(2 * self._combinations.excursions(multipliers).max())
        envelopes = expand_envelopes(nonlinear_phases, self._degree, width)
        needed = np.flatnonzero(np.abs(envelopes).max(axis=(0, 2)) > _ENVELOPE_CUT)[-1] + 1
        return PoissonBasis(frequencies, self._degree, envelopes[:, :needed])

    def _peaks(self, residual: SignalArray, taken: Float64Array, count: int) -> Float64Array:
        """Frequencies of the strongest peaks that are not side lobes, and are clear of those `taken`."""
        frequencies, power = self._grid.power(residual, self._degree)
        index = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        index = index[np.argsort(-power[index])[: _MAXIMA_PER_TERM * (count + len(taken))]]
        shifts = vertex_offset(power[index - 1], power[index], power[index + 1])
        centres = frequencies[index] + (frequencies[1] - frequencies[0]) * shifts
        if self._combinations is not None:
            taken, count = np.zeros(0), 2 * count + 8  # spare peaks, since some will match nothing new
        peaks, heights = np.zeros(0), np.zeros(0)
        for centre, height in zip(centres, power[index], strict=True):
            if len(peaks) == count or (len(peaks) and height < self._weakest_share * heights[0]):
                break
            if np.abs(np.r_[self._excluded, taken, peaks] - centre).min() < self._separation:
                continue
            leakage = np.sqrt(heights) * (self._degree + 1) / np.abs(peaks - centre)
            if height > _SIDE_LOBE_MARGIN * np.sum(leakage**2):
                peaks, heights = np.r_[peaks, centre], np.r_[heights, height]
        return peaks

    def _match(
        self, combinations: Combinations, fit: PoissonFit, peaks: Float64Array, count: int
    ) -> Int64Array:
        """Multipliers for up to `count` new terms, at most one for each peak.

        Of the combinations near a peak that remove about the most power, the simplest and best centred
        is taken. It is dropped if it may be leakage from a stronger one, or is too close to another term.
        """
        groups = [combinations.near(peak, BIN_RADIANS, _MATCHES) for peak in peaks]
        groups = [g[np.abs(combinations.frequencies(g)) < self._grid.nyquist] for g in groups]
        candidates = np.concatenate([fit.multipliers[:0], *groups])
        if not len(candidates):
            return candidates
        frequencies, sweeps = combinations.frequencies(candidates), combinations.excursions(candidates)
        products = self._terms(frequencies, candidates).project(self._grid, fit.residual)
        basis = chebyshev.chebvander(self._grid.x, self._degree)
        gains = np.vecdot(products, np.linalg.solve(basis.T @ basis, products.T).T).real
        bests = []
        for rows in np.split(np.arange(len(candidates)), np.cumsum([len(group) for group in groups])):
            if len(rows) and gains[rows].max() > self._weakest_share * gains.max():
                rows = rows[gains[rows] >= _NEAR_BEST_GAIN * gains[rows].max()]
                steady = np.abs(products[rows, 0]) ** 2 + np.finfo(float).tiny  # with a constant amplitude
                penalties = np.log2(1 + _UNSTEADY_PENALTY * (1 - steady / steady.max()))
                bests.append(rows[np.argmin(complexity(candidates[rows]) + penalties)])
        chosen: list[int] = []
        for best in sorted(bests, key=lambda row: -gains[row]):
            # A line whose frequency sweeps has many peaks, and leaks from both ends of its sweep.
            clear = np.abs(frequencies[chosen] - frequencies[best]) - sweeps[chosen] - sweeps[best]
            if gains[best] <= gains[chosen] @ ((self._degree + 1) / np.maximum(clear, 1)) ** 2:
                continue
            others = np.r_[[0 * candidates[best]], fit.multipliers, candidates[chosen]]
            others = (np.r_[others, -others] if self._real else others) - candidates[best]
            gaps = np.abs(combinations.frequencies(others)) + combinations.excursions(others)
            if len(chosen) < count and gaps.min() >= self._separation / 2:
                chosen.append(best)
        return candidates[chosen]

    def _recentred(self, fit: PoissonFit) -> Float64Array:
        """Each isolated free frequency, plus the mean rate of its amplitude's phase: ∫ Im(Ā A′) / ∫ |A|²."""
        if self._combinations is not None or not len(fit):
            return fit.frequencies
        amplitudes = fit.amplitudes
        if self._degree == 0:  # the residual holds the slope that the amplitude could not take
            x = self._grid.x
            slopes = self._grid.moments(fit.residual, -fit.frequencies, 2)[:, 1] / (x @ x)
            amplitudes = np.c_[amplitudes, slopes * (2 if self._real else 1)]
        nodes, weights = legendre.leggauss(self._degree + 2)
        values = chebyshev.chebval(nodes, amplitudes.T)
        rates = chebyshev.chebval(nodes, chebyshev.chebder(amplitudes.T))
        powers = np.abs(values) ** 2 @ weights + np.finfo(float).tiny
        shifts = (values.conj() * rates).imag @ weights / powers
        ordered = np.sort(np.r_[-np.inf, self._excluded, fit.frequencies, np.inf])
        place = np.searchsorted(ordered, fit.frequencies)
        room = np.minimum(fit.frequencies - ordered[place - 1], ordered[place + 1] - fit.frequencies)
        isolated = room > 2 * self._separation
        return fit.frequencies + np.where(isolated, np.clip(shifts, -BIN_RADIANS, BIN_RADIANS), 0.0)

"""The procedure of Fu & Laskar's section 3.1, which `fit_drifting` follows when it is given options."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.options import whole_number
from ...numerics.array_types import BoolArray, Float64Array, Int64Array
from ..even_grid import grid_places
from ..moments import SignalArray
from ..naff.lines import FrequencyMap
from ..sampling import positive_number
from .basis import Candidates, IndexRules, select_terms, top_rates
from .fundamentals import Fundamental, Fundamentals, frequency_of, named_fundamentals
from .solve import Representation, refine_phases, solve_amplitudes
from .target import Target

# All are tuned.
# The default K for a lone fundamental, for one of several, and for a libration. Candidates, and so time
# and memory, grow as the product of the 2K + 1.
_LONE_HARMONICS, _SHARED_HARMONICS, _LIBRATION_HARMONICS = 16, 10, 3
_FIRST_TERMS = 24  # in the rough fit that first corrects the phases; more are slower, and hide their errors
# The phases are refined and the terms chosen again up to so many times, while that cuts the rms to this
# share. Each round costs a whole search.
_ROUNDS, _ROUND_GAIN = 3, 0.95
# Phases are refined on this many samples, and so many more for each unknown. The search keeps so many for
# each term. Fewer are faster, but let the fit follow the samples and not the signal.
_FEWEST_REFINING_SAMPLES, _SAMPLES_PER_UNKNOWN, _SAMPLES_PER_TERM = 2048, 16, 8
_GOAL_CUT = 0.99  # a goal that failed on all samples falls to at most this share; lower may waste terms
_ROUNDING_FLOOR = 1e-15  # of the signal's rms: the search stops there, whatever the tolerance

Degrees = int | Callable[[tuple[int, ...]], int]


def fit_by_procedure(
    t: ArrayLike,
    target: Target,
    *,
    fundamentals: Fundamentals = 1,
    window: float | None = None,
    window_order: int = 1,
    frequency_degree: int = 9,
    harmonics: int | None = None,
    degree: Degrees = 9,
    order: int | None = None,
    dalembert: int | None = None,
    refine: bool = True,
) -> tuple[Representation, dict[str, FrequencyMap | None]]:
    """The fit, and by each fundamental's name its measurements, if any. The options are `fit_drifting`'s."""
    everything, samples, span = target.everything, target.samples, target.span
    window = None if window is None else positive_number(window, "window")
    named = named_fundamentals(fundamentals, samples, window)
    named = {
        name: _completed(f, window, frequency_degree, harmonics, len(named)) for name, f in named.items()
    }
    found = {name: frequency_of(name, f, t, everything, span, window_order) for name, f in named.items()}
    phases, free = _phases([(curve, measured is not None) for curve, measured in found.values()])
    fastest = top_rates(phases, np.eye(len(phases), dtype=np.int64))
    samples.require_unaliased(fastest * 2 / (span[1] - span[0]))
    rules = IndexRules(
        np.array([f.harmonics for f in named.values()]),
        np.array([f.libration for f in named.values()]),
        None if order is None else whole_number(order, "order", 1),
        None if dalembert is None else whole_number(dalembert, "dalembert", -100, 100),
    )
    steps = int(grid_places(samples)[-1])
    candidates = _with_degrees(rules.candidates(phases, steps + 1, samples.real), degree)
    goal = max(target.goal, _ROUNDING_FLOOR * target.size)
    problem = _Problem(target.x, samples.y, candidates, target.limit, goal)
    fit = problem.refined(phases, free) if refine and free.any() else problem.choose(phases)
    return fit, {name: measured for name, (_, measured) in found.items()}


@dataclass(frozen=True, eq=False)
class _Problem:
    """Samples to be fitted by at most `limit` candidates, or until the rms error is `goal`."""

    x: Float64Array
    z: SignalArray
    candidates: Candidates
    limit: int
    goal: float

    def choose(self, phases: Float64Array) -> Representation:
        """Choose terms on thinned samples, and then fit their amplitudes on all the samples."""
        multipliers, degrees, goal = [], [], self.goal
        for k, degree, rms in select_terms(*self._thinned(), phases, self.candidates):
            multipliers.append(k)
            degrees.append(degree)
            if len(degrees) == self.limit:
                break
            if rms <= goal:
                fit = solve_amplitudes(self.x, self.z, phases, np.array(multipliers), np.array(degrees))
                if fit.rms <= self.goal:
                    return fit
                goal = rms * min(_GOAL_CUT, self.goal / fit.rms)
        if not degrees:  # the signal is zero
            multipliers, degrees = [np.zeros(len(phases), np.int64)], [0]
        return solve_amplitudes(self.x, self.z, phases, np.array(multipliers), np.array(degrees))

    def refined(self, phases: Float64Array, free: BoolArray) -> Representation:
        """Refine the `free` coefficients of the phases, and choose the terms again, in turn.

        Many terms of an earlier choice served only to make up for errors in the phases.
        """
        if self.limit > _FIRST_TERMS:  # a rough fit is enough to show the phases' worst errors
            phases = self._better_phases(replace(self, limit=_FIRST_TERMS).choose(phases), free)
        fit = self.choose(phases)
        for _ in range(_ROUNDS):
            phases = self._better_phases(fit, free)
            kept = solve_amplitudes(self.x, self.z, phases, fit.multipliers, fit.degrees)
            if kept.rms > _ROUND_GAIN * fit.rms:
                fit = min(fit, kept, key=self._cost)
                break
            fit = min(kept, self.choose(phases), key=self._cost)
        # Small terms that make up for an error in a phase also hide it from refinement. Try without them.
        sizes = np.abs(fit.amplitudes)
        large = sizes > np.sqrt(self.goal * sizes.max())
        if fit.rms <= self.goal and 0 < large.sum() < len(fit):
            few = solve_amplitudes(self.x, self.z, fit.phases, fit.multipliers[large], fit.degrees[large])
            return min(fit, self.choose(self._better_phases(few, free)), key=self._cost)
        return fit

    def _better_phases(self, fit: Representation, free: BoolArray) -> Float64Array:
        """The fit's phases after Gauss–Newton refinement, if there are samples enough for that."""
        unknowns = 2 * len(fit) + free.sum()
        if unknowns > len(self.x) / 2:
            return fit.phases
        # Samples at random places do not alias, so few will do.
        count = min(len(self.x), _FEWEST_REFINING_SAMPLES + _SAMPLES_PER_UNKNOWN * unknowns)
        kept = np.sort(np.random.default_rng(0).choice(len(self.x), count, replace=False))
        x, z = self.x[kept], self.z[kept]
        start = solve_amplitudes(x, z, fit.phases, fit.multipliers, fit.degrees)
        return refine_phases(x, z, start, free).phases

    def _cost(self, fit: Representation) -> tuple[float, int, float]:
        """Ranks fits: by their rms until they meet the goal, and then by their number of terms."""
        return max(fit.rms, self.goal), len(fit), fit.rms

    def _thinned(self) -> tuple[Float64Array, SignalArray]:
        """As few evenly spaced samples as the search needs."""
        stride = max(1, min(self.candidates.stride, len(self.x) // (_SAMPLES_PER_TERM * self.limit)))
        return self.x[::stride], self.z[::stride]


def _completed(
    fundamental: Fundamental, window: float | None, degree: int, harmonics: int | None, count: int
) -> Fundamental:
    """The fundamental, with the fit's options in place of any that it does not set itself."""
    usual = _LONE_HARMONICS if count == 1 else _SHARED_HARMONICS
    shared = _LIBRATION_HARMONICS if fundamental.libration else harmonics
    highest = next(k for k in (fundamental.harmonics, shared, usual) if k is not None)
    return replace(
        fundamental,
        window=window if fundamental.window is None else fundamental.window,
        degree=degree if fundamental.degree is None else fundamental.degree,
        harmonics=whole_number(highest, "harmonics", 0, 1000),
    )


def _phases(frequencies: list[tuple[Chebyshev, bool]]) -> tuple[Float64Array, BoolArray]:
    """Chebyshev coefficients of each phase (eqs 23 and 24), and which of them were measured."""
    phases = np.zeros((len(frequencies), max(len(curve) for curve, _ in frequencies) + 1))
    free = np.zeros(phases.shape, bool)
    for n, (curve, measured) in enumerate(frequencies):
        integral = curve.integ().coef[1:]
        phases[n, 1 : len(integral) + 1], free[n, 1 : len(integral) + 1] = integral, measured
    return phases, free


def _with_degrees(vectors: tuple[Int64Array, Int64Array, int], degree: Degrees) -> Candidates:
    """The candidates, with L_k for each index vector (eq. 10)."""
    carriers, sidebands, stride = vectors
    if callable(degree):
        each = [[degree(tuple(k)) for k in (carrier + sidebands).tolist()] for carrier in carriers]
        degrees = np.array([[whole_number(value, "degree(k)", -1, 60) for value in row] for row in each])
        if degrees.max() < 0:
            raise InputError("degree(k) is -1 for every k, which leaves no candidate")
    else:
        degrees = np.full((len(carriers), len(sidebands)), whole_number(degree, "degree", 0, 60))
    used = degrees.max(axis=1) >= 0
    return Candidates(carriers[used], sidebands, degrees[used], stride)

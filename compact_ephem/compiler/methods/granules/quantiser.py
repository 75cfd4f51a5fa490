"""Rounds each granule as coarsely as the certifier allows.

Rounding errors are random, so one step for all granules would have to suit the unluckiest. Instead each
starts with a coarse step, which is made finer until the granule passes. The steps are numbered by
*level*: level 0 is the coarsest, and the next eight are 15/16, 14/16, … 8/16 of it, and so on down.
The levels are kept by `StepSearch`, in cython_ext/granule_fit/rounding.pxi.
"""

from dataclasses import replace

import numpy as np

from ...._native.chain import Tiling
from ...._native.granules import StepSearch
from ....model.layers import GranuleLayer
from ....model.tracks import Bounds, Segment
from ....numerics.array_types import Float64Array, Int64Array
from ...certifier import Certifier, certified
from ...job import SLACK_SHARE, Job
from .plan import HEADROOM, Plan, relaxed_limits
from .rounding_noise import noise_gains

# The first step, in typical steps. Tuned: a coarser start saves under 1%, and takes twice as long. Beside
# a series it is coarser, since rounding cannot add more error than the small residual has. So it is
# for padded granules, whose mending hides much of the noise.
_FIRST_STEP, _FIRST_RESIDUAL_STEP, _FIRST_PADDED_STEP = 0.9, 4.0, 4.0


class Quantiser:
    """Adds the granules of `plan` to `base`, a segment that may already have series.

    Beside series, a granule is left as zeros unless the series alone fails there.
    """

    def __init__(self, job: Job, base: Segment, plan: Plan, certifier: Certifier | None = None) -> None:
        self._job, self._ticks = job, None if plan.is_uniform else plan.ticks
        first_step = _FIRST_RESIDUAL_STEP if base.layers else _FIRST_STEP
        self._search = StepSearch(
            plan.fit.coefficients,
            plan.radii(job),
            noise_gains(plan.rounded_degree, job.label.components),
            job.limits,
            _FIRST_PADDED_STEP if plan.padding else first_step,
        )
        if not base.layers:
            # Long granules have derivatives far inside their limits. A slack in proportion to the limits
            # would hide that in the bounds, so it is in proportion to the expected errors.
            base = replace(base, slack=Bounds(*(SLACK_SHARE * size for size in self._search.expected)))
        self._base = base
        # Its units are the search's own, and so are always as they are rounded now.
        self._current = self._segment(self._search.unit, self._search.units)
        self._certifier = certifier or Certifier(job, self._current)
        edges = Tiling(job.arc.start, job.arc.stop, len(plan.ticks) - 1, 0, self._ticks).edges()[1:-1]
        # The granule to which each of the certifier's intervals belongs.
        self._owners = edges.searchsorted((self._certifier.starts + self._certifier.stops) / 2)

    def _segment(self, step: float, units: Int64Array) -> Segment:
        layer = GranuleLayer(self._job.arc.start, self._job.arc.stop, step, units, self._ticks)
        return replace(self._base, layers=(*self._base.layers, layer))

    def _round_and_measure(self) -> float:
        """Round the granules whose steps have changed, and certify them. Returns the share measured."""
        rows = self._search.round_changed(self._owners)
        self._search.record(self._owners[rows], self._certifier.errors(self._current, rows))
        return len(rows) / len(self._owners)

    def fit_errors(self) -> Float64Array:
        """Certified errors (granules, 3) at the finest step: the least that `quantise` can reach."""
        self._search.begin_at_finest()
        self._round_and_measure()
        return self._search.errors.copy()

    def quantise(self, fit_errors: Float64Array) -> Segment:
        """The certified segment. `fit_errors` (granules, 3) show where an aim must be relaxed."""
        job, search = self._job, self._search
        search.begin(relaxed_limits(job, fit_errors), filled=not self._base.layers)
        while True:
            job.watch(1 - 0.6 * self._round_and_measure())  # rounding takes about this share of the time
            if not search.refine():
                break
        if (search.errors > job.asked).any():
            needed = HEADROOM * search.errors.max(axis=0)
            raise job.refusal("double precision does not hold it so closely", needed)
        if not (bits := int(np.bitwise_or.reduce(search.units, axis=None))):
            return certified(job, self._base, search.errors if self._base.layers else None)
        # Divide the units by their common power of two. Any other factor could change a coefficient
        # from the very double that was certified.
        divisor = bits & -bits
        return certified(job, self._segment(search.unit * divisor, search.units // divisor), search.errors)

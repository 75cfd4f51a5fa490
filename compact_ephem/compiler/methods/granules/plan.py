"""A plan: granules that are fitted, but not yet rounded."""

from typing import NamedTuple

import numpy as np

from ...._native.granules import raised_limits, typical_steps
from ....numerics.array_types import BoolArray, Float64Array, Int64Array
from ...job import Job
from .constrained_fit import GranuleFit, fit_granules
from .rounding_noise import estimated_bits, noise_gains

# Of the job's room, the most that a fit may use before rounding: at its own nodes, and once certified.
# Tuned: more allows longer granules, but forces a finer step on the worst. Most granules use far less.
NODE_FIT_SHARE, CERTIFIED_FIT_SHARE = 0.6, 0.85
# An aim that the fit alone misses is relaxed to this many times the fit's error, and a refusal offers as
# many times the error that was reached. Tuned: less would force very fine steps.
HEADROOM = 1.5


def with_neighbours(values: np.ndarray) -> np.ndarray:
    """The largest of each row and the two beside it."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return np.maximum(np.maximum(padded[:-2], padded[2:]), values)


def relaxed_limits(job: Job, errors: Float64Array) -> Float64Array:
    """The limits (granules, 3), with each aim raised where the fit's `errors` come near it."""
    return raised_limits(errors, HEADROOM, job.limits, job.asked)


class Plan(NamedTuple):
    """Granule i runs from `ticks[i]` to `ticks[i + 1]`, and the last tick is the arc's end.

    The last `padding` coefficients of every granule are zero.
    """

    ticks: Int64Array
    fit: GranuleFit
    padding: int = 0

    @property
    def degree(self) -> int:
        return self.fit.coefficients.shape[2] - 1

    @property
    def rounded_degree(self) -> int:
        """The highest degree that rounding changes."""
        return self.degree - self.padding

    @property
    def is_uniform(self) -> bool:
        return int(self.ticks[-1]) == len(self.ticks) - 1

    def radii(self, job: Job) -> Float64Array:
        """Half of each granule's duration, on the track's axis."""
        return (self.ticks[1:] - self.ticks[:-1]) * (job.duration / int(self.ticks[-1]) / 2)

    def bits(self, job: Job) -> float:
        """An estimate of the plan's size, once rounded."""
        degree, limits = self.rounded_degree, relaxed_limits(job, self.fit.errors)
        steps = typical_steps(noise_gains(degree, job.label.components), self.radii(job), limits)
        # The coder predicts derivatives only between granules of one length. The two ends matter little.
        inner = np.diff(self.ticks[1:-1])
        predicted = 3 if self.is_uniform or (len(inner) > 1 and (inner == inner[0]).all()) else 1
        return estimated_bits(self.fit.coefficients, degree, steps, predicted)


def equal_granules(job: Job, count: int, degree: int) -> Plan:
    """The fit of `count` granules of one length."""
    ticks = np.arange(count + 1)
    return Plan(ticks, fit_granules(job, ticks[:-1], np.ones(count, np.int64), count, degree))


def failing_granules(job: Job, errors: Float64Array) -> BoolArray:
    """Which granules leave too little room for rounding."""
    return np.asarray((errors > NODE_FIT_SHARE * job.room).any(axis=1))

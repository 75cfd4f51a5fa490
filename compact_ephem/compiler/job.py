"""One arc to be made into one segment, and its error budget, which docs/error-budget.md explains."""

import copy
import math
import operator
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._native.granules import first_not_finite, state_norms
from ..model.errors import InputError, ToleranceError
from ..model.names import describe
from ..model.tracks import BodyLabel, Bounds, Label, Reference, Segment
from ..numerics.array_types import Float64Array
from ..sources.protocol import Arc
from .tolerance import LOOSEST, OPTION_NAMES, size_text

# The slack, as a share of the limits. Tuned: more lets a reader take shorter cuts, but leaves less for
# rounding. This much costs 0.01 bit a coefficient.
SLACK_SHARE = 1 / 256
# The round-off of a position, a velocity and an acceleration, in machine epsilons of its largest size.
# Tuned: it is an allowance and not a proof, and more would refuse tolerances that can be met.
_ROUND_OFF_EPSILONS = (2, 8, 8)
# The least tolerance that is accepted, and the least aim, in round-offs. Tuned: nearer to the round-off,
# the fit has too little room, and granules multiply. A refusal blames the source if the tolerance is
# under the last multiple of the source's own noise.
_LEAST_TOL_ROUND_OFFS, _LEAST_AIM_ROUND_OFFS, _BLAMED_NOISES = 2.8, 8, 3
# A derivative that was not asked for aims at `tol` over a time: an hour, or one of this many parts of a
# body's span, of a signal's span, or of the time in which the velocity turns by a radian. Tuned: a
# longer time gives better derivatives, and a larger file.
_AIM_SECONDS, _BODY_SPAN_PARTS, _SIGNAL_SPAN_PARTS, _RADIAN_PARTS = 3600.0, 100, 1e5, 50
# Tuned: more probes find the largest state more surely, and take longer. Few are kept, since a catalogue has
# many jobs.
_PROBES, _KEPT_PROBES = 257, 17
# Velocities are compared with positions over this share of the time in which the velocity turns by a radian.
# They disagree if in that whole time they would drift by this share of the tolerance, and the difference is
# over this many round-offs. Tuned: a false alarm costs a few bytes, and a missed one many.
_COMPARED_RADIANS, _DRIFT_SHARE, _DRIFT_ROUND_OFFS = 1e-3, 0.5, 10
_STATES_PER_CALL = 1 << 16  # Tuned: few enough that Ctrl-C is seen soon, however slow the source.
_TINY = 1e-300
_ONE_CALLER = threading.RLock()


def _unwatched(fraction: float | None = None) -> None:
    """The `watch` of a job that nobody follows or cancels."""
    pass


def scattered_fractions(count: int) -> Float64Array:
    """Points of [0, 1), in steps of the golden ratio, so that they keep in step with no period."""
    return np.arange(count) * (math.sqrt(5) - 1) / 2 % 1


_PROBE_FRACTIONS = scattered_fractions(_PROBES)


def arc_states(arc: Arc, t: Float64Array, dt: Float64Array) -> Float64Array:
    """`arc.states`, called by one thread at a time unless the arc allows more."""
    if arc.concurrent:
        return arc.states(t, dt)
    with _ONE_CALLER:
        return arc.states(t, dt)


class Probed(NamedTuple):
    """The first few of the probes' states, and the largest and the median norm of each derivative in all."""

    states: Float64Array
    largest: Float64Array
    median: Float64Array


@dataclass(frozen=True, eq=False)
class Job:
    """What a method is given. It returns a certified segment that covers `arc`.

    Times are on the track's axis: for a body, TDB seconds from J2000. Errors come in threes, for the
    value and its first two derivatives: for a body, in km, km/s and km/s².

    `asked` is the user's tolerances, with infinity for any that was not given. `options` are the
    method's own. `referred` pairs the references that the segment will have with the segments that
    they name. `watch` is called now and then, with the fraction done or with nothing, and raises if the
    job is cancelled. While `offers.py` tries a looser tolerance in `asked`, `first_asked` keeps the user's.
    `positions_alone` settles `follows_positions_alone`, for a residual, which is too small to show it.
    """

    label: Label
    arc: Arc
    asked: Bounds
    options: Mapping[str, Any] = field(default_factory=dict)
    referred: tuple[tuple[Reference, Segment], ...] = ()
    watch: Callable[..., None] = _unwatched
    first_asked: Bounds | None = None
    positions_alone: bool | None = None

    @property
    def duration(self) -> float:
        """The arc's length on the track's axis: in seconds, for a body."""
        return self.arc.stop - self.arc.start

    def watched_by(self, watch: Callable[..., None]) -> "Job":
        """The job with another `watch`. Unlike `replace`, this keeps what has been found out about it."""
        job = copy.copy(self)
        vars(job)["watch"] = watch
        return job

    def states(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        """The source's states, with shape t.shape + (3, components). `t` and `dt` broadcast."""
        if t.ndim != 1 or t.shape != dt.shape:
            both = np.empty((2, *np.broadcast(t, dt).shape))
            both[0], both[1] = t, dt
            return self.states(*both.reshape(2, -1)).reshape(*both.shape[1:], 3, self.label.components)
        states = np.empty((len(t), 3, self.label.components))
        for first in range(0, len(t), _STATES_PER_CALL):
            self.watch()
            rows = slice(first, first + _STATES_PER_CALL)
            states[rows] = arc_states(self.arc, t[rows], dt[rows])
        if (row := first_not_finite(states)) >= 0:
            raise InputError(f"the source of {describe(self.label)} is not finite at t = {t[row] + dt[row]}")
        return states

    @cached_property
    def probed(self) -> Probed:
        """What states at times scattered over the arc tell of its size and speed."""
        states = self.states(np.full(_PROBES, self.arc.start, np.float64), _PROBE_FRACTIONS * self.duration)
        norms = state_norms(states)
        norms.sort()
        return Probed(states[:_KEPT_PROBES].copy(), norms[:, -1].copy(), norms[:, _PROBES // 2].copy())

    @property
    def probes(self) -> Float64Array:
        """States (n, 3, components) at a few times scattered over the arc."""
        return self.probed.states

    @cached_property
    def round_off(self) -> Float64Array:
        """What the rounding of doubles may add to an evaluation, plus the source's own noise."""
        return math.ulp(1.0) * self.probed.largest * _ROUND_OFF_EPSILONS + self.arc.noise

    @property
    def radian_time(self) -> float:
        """The usual time in which the velocity turns by a radian; infinite if it does not turn."""
        _, speed, acceleration = self.probed.median.tolist()
        return speed / acceleration if speed and acceleration else math.inf

    @cached_property
    def follows_positions_alone(self) -> bool:
        """Whether a fit should ignore the source's velocities: they are not the derivative of its
        positions, as with two-line elements, and no tolerance holds the file to them.
        """
        if self.positions_alone is not None:
            return self.positions_alone
        if math.isfinite(min(self.asked[1:])):
            return False
        time = min(self.radian_time, self.duration)
        step = _COMPARED_RADIANS * time
        t = np.full(_KEPT_PROBES, self.arc.start, np.float64)
        dt = _PROBE_FRACTIONS[:_KEPT_PROBES] * (self.duration - step)
        # The trapezoidal rule with its end correction, whose own error goes as the fifth power of the step.
        before, after = np.array([[1, step / 2, step**2 / 12], [1, -step / 2, step**2 / 12]])
        misses = before @ self.states(t, dt) - after @ self.states(t, dt + step)
        miss = sorted(math.hypot(*row) for row in misses.tolist())[_KEPT_PROBES // 2]
        least = _DRIFT_SHARE * _COMPARED_RADIANS * self.asked.position
        return miss > max(least, _DRIFT_ROUND_OFFS * float(self.round_off[0]))

    @cached_property
    def limits(self) -> Bounds:
        """The errors to work to: the tolerances that were asked, and an aim for each that was not.

        The aim is `tol` per hour, or per hour squared. An orbit that turns in minutes gets a shorter
        time than the hour, or else its derivatives would decide the file's size. Unlike a tolerance, an
        aim is relaxed where the source is too rough for it.
        """
        time = self.duration / _SIGNAL_SPAN_PARTS
        if isinstance(self.label, BodyLabel):
            time = min(_AIM_SECONDS, self.duration / _BODY_SPAN_PARTS)
        time = min(time, self.radian_time / _RADIAN_PARTS)
        aims = (
            self.asked.position,
            self.asked.position / max(time, _TINY),
            self.asked.position / max(time**2, _TINY),
        )
        return Bounds._make(
            asked if math.isfinite(asked) else min(max(aim, _LEAST_AIM_ROUND_OFFS * round_off), LOOSEST)
            for asked, aim, round_off in zip(self.asked, aims, self.round_off.tolist(), strict=True)
        )

    @cached_property
    def slack(self) -> Bounds:
        """How far a reader's result may lie from the exact sum of the segment's layers."""
        return Bounds(*(SLACK_SHARE * limit for limit in self.limits))

    def margin(self, slack: Bounds) -> Float64Array:
        """What is added to a measured error to make the recorded bound.

        The slack of every segment in the sum counts twice: the tiles that were measured may lie that far
        on one side of the exact sum, and a reader's result as far on the other.
        """
        slacks = np.array(slack)
        for link, segment in self.referred:
            slacks = slacks + abs(link.factor) * np.array(segment.slack)
        return self.round_off + 2 * slacks

    @cached_property
    def room(self) -> Float64Array:
        """What the fit and its rounding may use together: what was asked, less the margin."""
        return np.array(self.asked) - self.margin(self.slack)

    def refusal(self, reason: str, achievable: Float64Array) -> ToleranceError:
        """The error for a job that cannot meet `asked`. It offers `achievable`, rounded up to two digits."""
        is_body = isinstance(self.label, BodyLabel)
        asked = self.first_asked or self.asked
        offers = {order: size for order, size in enumerate(self.asked) if size > asked[order]}
        for order in np.flatnonzero(achievable > self.asked).tolist():
            scale = 10.0 ** (math.floor(math.log10(achievable[order])) - 1)
            offers[order] = math.ceil(achievable[order] / scale) * scale
        wanted, offered = (
            " and ".join(f"{OPTION_NAMES[k]} {size_text(sizes[k], k, is_body)}" for k in offers)
            for sizes in (asked, offers)
        )
        return ToleranceError(
            f"{describe(self.label)} cannot meet {wanted}: {reason}; it can meet {offered}",
            achievable={OPTION_NAMES[order]: size for order, size in offers.items()},
        )

    def check_reachable(self) -> None:
        """Refuse at once a tolerance that is too near the round-off for any method."""
        floor = _LEAST_TOL_ROUND_OFFS * self.round_off
        if any(map(operator.gt, floor.tolist(), self.asked)):
            if np.any(_BLAMED_NOISES * np.array(self.arc.noise) > self.asked):
                raise self.refusal("the source does not agree with itself so closely", floor)
            raise self.refusal("double precision does not hold it so closely", floor)

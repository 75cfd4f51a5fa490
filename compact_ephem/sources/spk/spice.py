"""One SPK segment, evaluated by SPICE. No kernel is loaded, and the pool is left as it was found."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import erfa
import numpy as np
from numpy.polynomial import chebyshev

from ...container.spk import Summary
from ...model.errors import InputError, import_extra
from ...model.names import describe_body
from ...model.tracks import Bounds
from ...numerics.array_types import Float64Array, Int64Array
from ...numerics.exact import DAY_SECONDS, J2000_JD, two_sum
from ..frames import SPICE_FRAMES, inertial_rotation
from ..piecewise import PiecewiseChebyshev, piece_index
from ..protocol import Arc
from ..text import PlainFile
from .record_layout import RecordLayout

MAX_KNOTS = 5_000_000
ITRF93_FRAME = 13000
_TWO_LINE_ELEMENTS = 10
_EPOCHS_AT_ONCE = 8192
_PROBES = 200
_NOISE_PROBES = 60
# The most that an orbit turns in one piece: at its usual rate, and where it is fastest.
_RADIANS_PER_PIECE = 1.5
_RADIANS_AT_PERICENTRE = 1.0
_ORBIT_DEGREE = 23  # which follows so short a piece of any conic to round-off
_TAIL_TERMS = 6
_MOST_WIDENING = 10  # how far the stated noise may be raised, so that fewer states need SPICE itself
_LEAST_SECONDS_PER_RADIAN = 1.0  # no real orbit turns faster
_SPICE_LOCK = threading.RLock()  # CSPICE is not thread-safe


@contextmanager
def _leap_seconds(spice: Any) -> Iterator[None]:
    """Put ERFA's leap seconds in SPICE's pool for a while, unless the user's are there.

    Two-line elements need UTC.
    """
    steps = [row for row in erfa.leap_seconds.get().tolist() if row[0] >= 1972]
    dates = [(sum(erfa.cal2jd(year, month, 1)) - J2000_JD) * DAY_SECONDS for year, month, _ in steps]
    variables = {
        "DELTET/DELTA_T_A": [erfa.TTMTAI],
        "DELTET/K": [1.657e-3],
        "DELTET/EB": [1.671e-2],
        "DELTET/M": [6.239996, 1.99096871e-7],
        "DELTET/DELTA_AT": [
            value for step, date in zip(steps, dates, strict=True) for value in (step[2], date)
        ],
    }
    with ExitStack() as added:
        for name, values in variables.items():
            if not spice.expool(name):
                added.callback(spice.dvpool, name)
                spice.pdpool(name, values)
        yield


@dataclass(frozen=True, eq=False)
class SpiceSegment:
    """One segment of a kernel. Calling it with seconds from J2000 asks SPICE for its states."""

    file: PlainFile
    summary: Summary

    def error(self, reason: str) -> InputError:
        what = f"a segment of {describe_body(self.summary.target)}, of SPK type {self.summary.type},"
        return InputError(f"{what} {reason}", path=self.file.original)

    def __call__(self, times: Float64Array) -> Float64Array:
        """Positions and velocities of shape (n, 2, 3): in ICRF, but a segment in ITRF93 stays in that."""
        spice = import_extra(
            "spiceypy", "spice", f"SPK type {self.summary.type} in frame {self.summary.frame}"
        )
        states = np.empty((len(times), 6))
        times = np.clip(times, self.summary.start, self.summary.stop)
        descriptor = np.append(self.summary[:2], np.array(self.summary[2:], np.int32).view(np.float64))
        try:
            with _SPICE_LOCK, ExitStack() as held:
                handle = spice.dafopr(os.fspath(self.file.path))
                held.callback(spice.dafcls, handle)
                if self.summary.type == _TWO_LINE_ELEMENTS:
                    held.enter_context(_leap_seconds(spice))
                for first in range(0, len(times), _EPOCHS_AT_ONCE):
                    part = slice(first, first + _EPOCHS_AT_ONCE)
                    states[part] = spice.cyice.spkpvn_v(handle, descriptor, times[part])[1]
                frame = self.summary.frame
                rotation = np.eye(3) if frame == ITRF93_FRAME else inertial_rotation(SPICE_FRAMES[frame - 1])
        except spice.utils.exceptions.SpiceyError as error:
            raise self.error(f"cannot be evaluated: {error.short} {error.long}") from error
        if not (abs(states) < 1e60).all():
            raise self.error("is damaged: its states are not finite")
        return states.reshape(-1, 2, 3) @ rotation.T


class _Resampled:
    """The Chebyshev coefficients of a segment's positions and velocities, piece by piece.

    A piece is sampled once, when it is first needed. That gives the accelerations, frees the times
    from the single double that SPICE takes, and is many times faster than asking SPICE again.
    """

    def __init__(self, segment: SpiceSegment, knots: Float64Array, degree: int) -> None:
        self._segment, self._knots = segment, knots
        self.shape = (len(knots) - 1, 6, degree + 1)
        self._coefficients = np.empty(self.shape)
        self._known = np.zeros(self.shape[0], bool)
        self.tails = np.zeros(self.shape[0])  # the largest of each piece's last coefficients of position

    def __reduce__(self) -> tuple[Any, ...]:
        return _Resampled, (self._segment, self._knots, self.shape[2] - 1)

    def __getitem__(self, rows: Int64Array, /) -> Float64Array:
        if len(needed := np.unique(rows[~self._known[rows]])):
            self._coefficients[needed] = self._sample(
                self._knots[needed, None], self._knots[needed + 1, None]
            )
            self.tails[needed] = np.linalg.norm(self._coefficients[needed, :3, -_TAIL_TERMS:], axis=1).max(
                axis=1
            )
            self._known[needed] = True
        return self._coefficients[rows]

    def _sample(self, starts: Float64Array, stops: Float64Array) -> Float64Array:
        size = self.shape[2]
        nodes, radii = chebyshev.chebpts1(size), (stops - starts) / 2
        to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
        to_slopes = chebyshev.chebval(nodes, chebyshev.chebder(to_coefficients)).T
        # The times are rounded and kept off the knots; each state is then carried to its exact node.
        times = np.clip(
            starts + radii * (1 + nodes), np.nextafter(starts, np.inf), np.nextafter(stops, -np.inf)
        )
        shift_seconds = (radii * (1 + nodes) - (times - starts))[:, :, None]
        states = self._segment(times.ravel()).reshape(len(starts), size, 6)
        first = states[:, :1].copy()
        changes = states - first
        changes[..., :3] += shift_seconds * states[..., 3:]
        changes[..., 3:] += shift_seconds * (to_slopes @ changes[..., 3:]) / radii[:, :, None]
        coefficients = to_coefficients @ changes
        coefficients[:, :1] += first
        return coefficients.transpose(0, 2, 1)


class _Orbit:
    """A segment that is a formula, as pieces that follow it to within `noise`: SPICE's own round-off.

    In a piece that does not converge so far, each state comes from SPICE itself.
    """

    def __init__(self, segment: SpiceSegment, knots: Float64Array) -> None:
        self._segment, self._knots = segment, knots
        self._resampled = _Resampled(segment, knots, _ORBIT_DEGREE)
        self._pieces = PiecewiseChebyshev(knots, self._resampled, has_rates=True)
        times = _probe_times(knots, _NOISE_PROBES)
        misses = np.linalg.norm(self._pieces(times, 0 * times)[:, :2] - segment(times), axis=2)
        position, velocity = 5 * np.quantile(misses, 0.9, axis=0)
        # Round-off shows in the last coefficients too, and is no reason to ask SPICE for every state.
        tail = 2 * _TAIL_TERMS * np.quantile(self._resampled.tails[piece_index(knots, times, 0 * times)], 0.9)
        if 0 < position < tail < _MOST_WIDENING * position:
            position, velocity = tail, velocity * tail / position
        self.noise = Bounds(float(position), float(velocity), 0.0)

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        t, dt = two_sum(t, dt)
        states = self._pieces(t, dt)
        rough = self._resampled.tails[piece_index(self._knots, t, dt)] > self.noise.position / _TAIL_TERMS
        if rough.any():
            states[rough, :2] = self._segment(t[rough])
            states[rough, :2] += dt[rough, None, None] * states[rough, 1:]
        return states


def _probe_times(knots: Float64Array, count: int) -> Float64Array:
    """Spread by the golden ratio, so that no period aliases."""
    return knots[0] + (knots[-1] - knots[0]) * (np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1)


def _seconds_per_radian(segment: SpiceSegment, times: Float64Array) -> Float64Array:
    """Distance over speed: about the time to turn through a radian. It is shortest at a pericentre."""
    distance, speed = np.linalg.norm(segment(times), axis=2).T
    return (distance + 1e-6) / (speed + 1e-30)


def _orbit_knots(segment: SpiceSegment, knots: Float64Array) -> Float64Array:
    """Add knots until no piece holds more than a fraction of a revolution."""
    span = knots[-1] - knots[0]
    probed = _seconds_per_radian(segment, _probe_times(knots, _PROBES))
    if (usual := np.median(probed)) < _LEAST_SECONDS_PER_RADIAN:
        raise segment.error(f"is no real orbit: it crosses its own radius in {usual:.2g} s")
    counts = np.ceil(np.diff(knots) / (_RADIANS_PER_PIECE * usual)).clip(1, MAX_KNOTS + 1).astype(np.int64)
    if counts.sum() > MAX_KNOTS:
        raise segment.error(f"needs more than the limit of {MAX_KNOTS:,} pieces")
    knots = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), knots)
    if probed.max() < 1.5 * probed.min() and span > 10 * probed.max():
        return knots
    turning = _seconds_per_radian(segment, knots)
    for _ in range(24):
        long = np.flatnonzero(
            np.diff(knots) > _RADIANS_AT_PERICENTRE * np.minimum(turning[:-1], turning[1:]) + 1.0
        )
        if not len(long) or len(knots) > MAX_KNOTS:
            break
        middles = (knots[long] + knots[long + 1]) / 2
        knots = np.insert(knots, long + 1, middles)
        turning = np.insert(turning, long + 1, _seconds_per_radian(segment, middles))
    return knots


def spice_arc(segment: SpiceSegment, layout: RecordLayout) -> Arc:
    """The arc of a segment that only SPICE can read."""
    start, stop, _, center, *_ = segment.summary
    segment = replace(segment, summary=segment.summary._replace(stop=min(stop, layout.latest_seconds)))
    close = 64 * np.spacing(max(abs(start), abs(stop)))
    inner = layout.knots[(layout.knots > start + close) & (layout.knots < stop - close)]
    knots = np.concatenate([[start], inner[np.diff(inner, prepend=start) > close], [stop]])
    segment(knots[[0, -1]])  # a segment that SPICE cannot read is found now, and stops only its own body
    if layout.degree is None:
        knots = _orbit_knots(segment, knots)
        orbit = _Orbit(segment, knots)
        return Arc(start, stop, orbit, center, knots, noise=orbit.noise)
    degree = max(layout.degree, 1)
    return Arc(
        start,
        stop,
        PiecewiseChebyshev(knots, _Resampled(segment, knots, degree), has_rates=True),
        center,
        knots,
        degree,
    )

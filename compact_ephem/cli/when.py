"""The times that `eval` is asked for: some dates, or a range of them."""

import re
from typing import NamedTuple

import numpy as np

from ..interop import epochs
from ..model import exact
from ..model.arrays import Float64Array
from ..model.calendar import parse_date
from ..model.errors import InputError
from ..sources import times

_MOST_ROWS = 100_000  # more are for `export`


class When(NamedTuple):
    """`at`, or else the other three, as they were typed."""

    at: tuple[str, ...]
    start: str | None
    stop: str | None
    step: str | None


def _complain(message: str, row: int) -> InputError:
    return InputError(message)


def _reading(text: str, scale: str) -> times.Clock:
    if re.fullmatch(r"(?i)\s*(JD)?\s*[-+]?\d{1,15}(\.\d*)?\s*", text):
        jd, jd2 = np.array(parse_date(text))[:, None]
        clock = times.clock_of_days(jd, jd2, 0.0)
        return times.stretch_leap_days(clock) if scale == "utc" else clock
    if scale != "utc" and re.search(r"(?i)(\d\s*z|:[\d.,]+\s*[-+][\d:]+)\s*$", text):
        raise InputError(f"{text!r} has a time zone, so it is in UTC: add --scale utc")
    return times.parse_dates([text], scale, _complain)


def _epochs(clock: times.Clock) -> list[int]:
    """Microseconds from J2000 on a clock whose days all have 86400 s."""
    rests = np.rint((clock.seconds + clock.fractions) * epochs.MICROSECONDS)
    return [
        epochs.microseconds((day - 0.5) * exact.DAY_SECONDS) + int(rest)
        for day, rest in zip(clock.days, rests, strict=True)
    ]


def body_dates(when: When, scale: str) -> tuple[Float64Array, Float64Array, list[str]]:
    """Two-part Julian dates in TDB, and the dates as text in their own scale.

    A range steps along the clock, so that a leap second does not move it off midnight.
    """
    scale = times.scale_named(scale)
    readings = [_reading(str(text), scale) for text in when.at or (when.start, when.stop)]
    clock, texts = times.Clock(*np.hstack(readings)), list(when.at)
    instants = times.to_tdb(clock, scale, _complain)
    if when.step is not None:
        (first, last), step = _epochs(clock), epochs.step_microseconds(when.step)
        if last < first or clock.seconds.max() >= exact.DAY_SECONDS:
            raise InputError("--stop must not be before --start, and neither may be in a leap second")
        epochs.check_rows((last - first) // step, _MOST_ROWS)
        grid = epochs.on_grid(first, step, first, last)
        seconds, rests = epochs.seconds_of(grid)
        instants = times.to_tdb(
            times.clock_of_seconds(seconds + exact.DAY_SECONDS / 2, rests), scale, _complain
        )
        texts = epochs.iso_dates(grid).tolist()
        texts = texts if rests.any() else [text.removesuffix(".000000") for text in texts]
    return *exact.julian_dates(*instants), texts


def signal_times(when: When, name: str) -> Float64Array:
    try:
        t = np.array([float(str(text)) for text in when.at or (when.start, when.stop)])
    except ValueError:
        raise InputError(f"the times of the signal {name} are numbers on its own axis") from None
    if when.step is None:
        return t
    if not -np.inf < t[0] <= t[1] < np.inf:
        raise InputError("--start and --stop must be finite, and in that order")
    return epochs.signal_grid(t[0], epochs.signal_step(when.step), t[0], t[1], _MOST_ROWS)

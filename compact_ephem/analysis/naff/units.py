"""The units in which NAFF's user gives and gets frequencies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...numerics.exact import DAY_SECONDS
from ..sampling import unit_name

_YEAR = 365.25 * DAY_SECONDS  # Julian
# Each unit's names, and how many of it make a turn or how many seconds it has.
_ANGLES = {
    ("rad", "radian", "radians"): math.tau,
    ("cycles", "cycle", "turns", "rev", "1"): 1.0,
    ("deg", "degree", "degrees", "°"): 360.0,
    ("arcmin", "′", "'"): 21_600.0,
    ("arcsec", "″", '"', "''"): 1_296_000.0,
    ("mas",): 1.296e9,
}
_TIMES = {
    ("ns",): 1e-9,
    ("us", "µs", "μs"): 1e-6,
    ("ms",): 1e-3,
    ("s", "second", "seconds"): 1.0,
    ("min", "minute", "minutes"): 60.0,
    ("h", "hour", "hours"): 3600.0,
    ("d", "day", "days"): DAY_SECONDS,
    ("yr", "year", "years", "a"): _YEAR,
    ("cy", "century", "centuries"): 100 * _YEAR,
    ("kyr", "ka"): 1e3 * _YEAR,
    ("Myr", "Ma"): 1e6 * _YEAR,
    ("Gyr", "Ga"): 1e9 * _YEAR,
}
_HERTZ = {
    ("Hz",): 1.0,
    ("nHz",): 1e-9,
    ("uHz", "µHz", "μHz"): 1e-6,
    ("mHz",): 1e-3,
    ("kHz",): 1e3,
    ("MHz",): 1e6,
    ("GHz",): 1e9,
}


@dataclass(frozen=True)
class FrequencyUnit:
    """A frequency of 1 is so many `radians` per unit of t, and its period is `turn` of the unit's time."""

    name: str | None = None
    radians: float = 1.0
    turn: float = math.tau

    def text(self, frequency: float) -> str:
        """A frequency in this unit, for a message."""
        return f"{frequency:.6g} {self.name or ''}".strip()


RADIANS = FrequencyUnit()


def parse_unit(frequency_unit: Any, time_unit: Any) -> FrequencyUnit:
    """The unit "angle/time", or "angle" alone for that angle per unit of t. `time_unit` is the unit of t."""
    name, time_unit = _name(frequency_unit, "frequency_unit"), _name(time_unit, "time_unit")
    if name is None:
        return RADIANS
    angle, slash, time = (word.strip() for word in name.partition("/"))
    hertz = name.endswith("Hz")
    turn = 1.0 if hertz else _size(angle, _ANGLES, "angle")
    if not hertz and (not slash or time == time_unit):
        return FrequencyUnit(name, math.tau / turn, turn)
    seconds = 1 / _size(name, _HERTZ, "frequency") if hertz else _size(time, _TIMES, "time")
    if time_unit is None:
        raise InputError(f"frequencies in {name} need time_unit, the unit of t, such as 'd' or 'kyr'")
    return FrequencyUnit(name, math.tau / turn * (_size(time_unit, _TIMES, "time") / seconds), turn)


def unit_of_times(t: Any, time_unit: Any = None) -> str | None:
    """`time_unit`, or else the unit that `t` carries as an Astropy quantity. The two must agree."""
    given, own = _name(time_unit, "time_unit"), unit_name(t)
    if len({names for names in _TIMES if given in names or own in names}) > 1:
        raise InputError(f"time_unit is {given!r}, but t is a quantity in {own}")
    return given or own


def plain_frequencies(values: Any, name: str, time_unit: str | None, unit: FrequencyUnit = RADIANS) -> Any:
    """An option in `unit`, if it is an Astropy quantity or a list of them. Anything else is left as it is."""
    if isinstance(values, list | tuple) and any(map(unit_name, values)):
        return tuple(plain_frequencies(each, name, time_unit, unit) for each in values)
    if (own := unit_name(values)) is None:
        return values
    if time_unit is None:
        raise InputError(f"{name} is in {own}, but t has no unit: make t a quantity too")
    return (np.asarray(values) * (parse_unit(own, time_unit).radians / unit.radians)).tolist()


def _name(unit: Any, option: str) -> str | None:
    """The name of a unit that was given as text, or as one of Astropy's."""
    if hasattr(unit, "is_equivalent"):
        return str(unit)
    if not isinstance(unit, str | None):
        raise InputError(f"{option} must be the name of a unit, not {unit!r}")
    return unit


def _size(name: str, units: dict[tuple[str, ...], float], kind: str) -> float:
    for names, size in units.items():
        if name in names:
            return size
    raise InputError(f"{name!r} is no unit of {kind}: use one of {', '.join(names[0] for names in units)}")

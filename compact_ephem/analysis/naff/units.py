"""The units in which NAFF's user gives and gets frequencies."""

import math
from dataclasses import dataclass

from ...model.errors import InputError
from ...numerics.exact import DAY_SECONDS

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
_HERTZ = {"Hz": "cycles/s", "kHz": "cycles/ms", "MHz": "cycles/us"}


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


def parse_unit(frequency_unit: str | None, time_unit: str | None) -> FrequencyUnit:
    """The unit "angle/time", or "angle" alone for that angle per unit of t. `time_unit` is the unit of t."""
    for option, value in (("frequency_unit", frequency_unit), ("time_unit", time_unit)):
        if not isinstance(value, str | None):
            raise InputError(f"{option} must be the name of a unit, not {value!r}")
    if frequency_unit is None:
        return RADIANS
    angle, slash, time = (word.strip() for word in _HERTZ.get(frequency_unit, frequency_unit).partition("/"))
    turn, ratio = _size(angle, _ANGLES, "angle"), 1.0
    if slash and time != time_unit:
        if time_unit is None:
            raise InputError(
                f"frequencies in {frequency_unit} need time_unit, the unit of t, such as 'd' or 'kyr'"
            )
        ratio = _size(time_unit, _TIMES, "time") / _size(time, _TIMES, "time")
    return FrequencyUnit(frequency_unit, math.tau / turn * ratio, turn)


def _size(name: str, units: dict[tuple[str, ...], float], kind: str) -> float:
    for names, size in units.items():
        if name in names:
            return size
    raise InputError(f"{name!r} is no unit of {kind}: use one of {', '.join(names[0] for names in units)}")

"""What the keywords of an STK ephemeris say of its times, axes, centre, units and interpolation.

The meanings and the defaults are those of STK's help, "Ephemeris File Format (*.e)".
"""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import erfa
import numpy as np

from ...epochs.clock_readings import MAX_DAYS, Clock, clock_of_days, clock_of_texts, to_tdb
from ...epochs.scales import RowError
from ...model.errors import InputError, quoted
from ...model.names import describe_body
from ...numerics.exact import DAY_SECONDS, TwoPart, two_product, two_sum
from ..frames import ALIGNED
from ..identity import Roster, center_option, listed_center
from ..tabulated import MAX_STATED_DEGREE, StatedInterpolation
from ..text import StrPath, split_numerals, to_number, warn_of_line
from .syntax import NumberedText

Meaning = TypeVar("Meaning")

EARTH, _SUN = 399, 10
_READ = (
    *("NumberOfEphemerisPoints", "ScenarioEpoch", "CentralBody", "CoordinateSystem", "CoordinateSystemEpoch"),
    *("DistanceUnit", "TimeFormat", "TimeScale", "InterpolationMethod", "InterpolationSamplesM1"),
    "InterpolationOrder",
)
_WITHOUT_EFFECT = re.compile(
    r"blockingfactor|messagelevel|computevelocity|smoothdata|ephemerisname"
    r"|(numberof)?(covariance|stateerror|trendingcontrol)\w*"
)
_MISSPELT = 0.8  # difflib's likeness, from which an unknown keyword is taken for a slip. Tuned.
_UNITS_KM = {"Meters": 1e-3, "Kilometers": 1.0, "Centimeters": 1e-5, "Millimeters": 1e-6, "Feet": 0.3048e-3}
_UNITS_KM |= {"KiloFeet": 0.3048, "NauticalMiles": 1.852, "StatuteMiles": 1.609344}
_UNITS_KM |= {"Meter": 1e-3, "Kilometer": 1.0, "m": 1e-3, "km": 1.0, "ft": 0.3048e-3}
# The three kinds of TimeFormat: a unit in seconds, a calendar's scale, or a scale and the origin of its days.
_ELAPSED = {"EpSec": 1.0, "EpMin": 60.0, "EpHr": 3600.0, "EpDay": DAY_SECONDS}
_CALENDARS = dict.fromkeys(("UTCG", "ISO-YMD", "ISO-YD"), "utc")
_CALENDARS |= {"TAIG": "tai", "TDTG": "tt", "TDBG": "tdb", "GPSG": "gps"}
_DAY_COUNTS = {
    "JDate": ("utc", 0.0),
    "ModJDate": ("utc", erfa.DJM0),
    "JED": ("tt", 0.0),
    "JDTDB": ("tdb", 0.0),
}
_FRAMES = {"ICRF": "J2000", "J2000": "EME2000"}
_FRAMES_OF_BODY = {
    _SUN: {"Inertial": "J2000", "J2000_Ecliptic": "EME2000_ECLIPTIC", "EclipticJ2000ICRF": "ECLIPJ2000"},
    EARTH: {
        **{"Inertial": "J2000", "Fixed": "ITRF", "ITRF": "ITRF", "AlignmentAtEpoch": ALIGNED},
        **{"MeanOfDate": "MOD", "TrueOfDate": "TOD", "TEMEOfDate": "TEME", "TrueOfDateRotating": "TIRS"},
        **{"MeanOfEpoch": "MOD", "TrueOfEpoch": "TOD", "TEMEOfEpoch": "TEME"},
    },
}
# The values that a polynomial takes from each row. STK's variation of parameters is not followed.
_METHODS = {"Lagrange": 1, "Hermite": 2, "LagrangeVOP": 0}
_DEFAULT_SAMPLES_M1 = 5


def _clock(texts: Sequence[str], scale: str, row_error: RowError, *, in_file: bool = True) -> Clock:
    """STK also takes hours, minutes and seconds of one digit, which a blank may pad."""
    padded = (re.sub(r"(?<=:) ?(?=\d(?!\d))", "0", text) for text in texts)
    return clock_of_texts(padded, scale, row_error, in_file=in_file)


class Keywords:
    """The keywords of one file, and the option `epoch`, which stands in for a missing ScenarioEpoch."""

    def __init__(
        self, keywords: Mapping[str, NumberedText], path: StrPath, epoch: str | float | None
    ) -> None:
        self._keywords, self._path, self._epoch_option = keywords, path, epoch
        known = {keyword.lower(): keyword for keyword in _READ}
        for keyword, line in keywords.items():
            if keyword not in known and not _WITHOUT_EFFECT.fullmatch(keyword):
                message = f"the keyword {quoted(keyword)} is not known"
                if alike := difflib.get_close_matches(keyword[:100], known, 1, _MISSPELT):
                    raise self.error(keyword, f"{message}; is it {known[alike[0]]}?")
                warn_of_line(f"{message}, and is ignored", path, line.number)
        formats = [*_ELAPSED, *_CALENDARS, *_DAY_COUNTS]
        self._time_format = self._choice("TimeFormat", {name: name for name in formats}, "EpSec")

    def get(self, keyword: str, default: str = "") -> str:
        line = self._keywords.get(keyword.lower())
        if line is not None and not line.text:
            raise self.error(keyword, f"{keyword} has no value")
        return default if line is None else line.text

    def error(self, keyword: str, message: str) -> InputError:
        line = self._keywords.get(keyword.lower())
        return InputError(message, path=self._path, line=line.number if line else None)

    def _choice(
        self, keyword: str, meanings: Mapping[str, Meaning], default: str, value: str = "", where: str = ""
    ) -> Meaning:
        value = value or self.get(keyword, default)
        for name, meaning in meanings.items():
            if name.lower() == value.lower():
                return meaning
        message = f"{keyword} {quoted(value)} is not supported{where}; these are: {', '.join(meanings)}"
        raise self.error(keyword, message)

    def count(self, keyword: str) -> int | None:
        """A keyword's whole number, or None if it is absent."""
        if not (text := self.get(keyword)):
            return None
        if (number := to_number(text)) is None or number < 0 or not number.is_integer():
            raise self.error(keyword, f"{keyword} is {quoted(text)}, which is not a count")
        return int(number)

    def unit_km(self) -> float:
        return self._choice("DistanceUnit", _UNITS_KM, "Meters")

    def center(self, option: str | int | None, roster: Roster) -> int:
        if not (stated := self.get("CentralBody")):
            return EARTH if option is None else center_option(option)
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stated)  # as in SolarSystemBarycenter
        center = roster.center(stated if listed_center(spaced) is None else spaced)
        if option is not None and center_option(option) != center:
            raise self.error("CentralBody", f"CentralBody is {quoted(stated)}, which --center contradicts")
        return center

    def frame(self, center: int, default: str) -> tuple[str, float | None]:
        """Our name for the axes, and any TDB seconds from J2000 at which they are frozen."""
        stated = re.sub(r"(?i)^ITRF\d{2,4}$", "ITRF", self.get("CoordinateSystem", default))
        if stated.upper() == "TEME" and center == EARTH:  # as the test program of Vallado's SGP4 writes it
            stated = "TEMEOfDate"
            if self.get("CoordinateSystemEpoch"):
                message = "TEME is taken as TEMEOfDate, and its epoch ignored; write that or TEMEOfEpoch"
                warn_of_line(message, self._path, self._keywords["coordinatesystem"].number)
        frames = _FRAMES | _FRAMES_OF_BODY.get(center, {})
        frame = self._choice("CoordinateSystem", frames, default, stated, f" about {describe_body(center)}")
        if not stated.lower().endswith("epoch"):
            return frame, None
        if (epoch := self._date("CoordinateSystemEpoch")) is None:
            raise self.error("CoordinateSystem", f"{stated} needs a CoordinateSystemEpoch")
        return frame, float(to_tdb(epoch, "utc", self._errors_of("CoordinateSystemEpoch"))[0][0])

    def interpolation(self, orders: int) -> StatedInterpolation | None:
        """For rows with so many orders. None where STK's path is no polynomial through the rows alone."""
        name = self.get("InterpolationMethod", "Lagrange").split()[0]
        taken = self._choice("InterpolationMethod", _METHODS, "", name)
        keyword = "InterpolationSamplesM1" if self.get("InterpolationSamplesM1") else "InterpolationOrder"
        samples_m1 = self.count(keyword)
        if not 0 < taken <= orders:
            return None
        rows = 1 + (_DEFAULT_SAMPLES_M1 if samples_m1 is None else samples_m1)
        most = (MAX_STATED_DEGREE + 1) // taken
        if not 2 <= rows <= most:
            raise self.error(keyword, f"for {name}, {keyword} must be from 1 to {most - 1}, not {rows - 1}")
        return StatedInterpolation(rows, taken)

    def _errors_of(self, keyword: str) -> RowError:
        return lambda message, row: self.error(keyword, f"{keyword}: {message}")

    def _date(self, keyword: str) -> Clock | None:
        text = self.get(keyword)
        return _clock([text], "utc", self._errors_of(keyword)) if text else None

    def _scenario_epoch(self) -> Clock:
        stated = self._date("ScenarioEpoch")
        if self._epoch_option is None:
            if stated is None:
                raise self.error(
                    "", "there is no ScenarioEpoch to count the times from; give --epoch, in UTC"
                )
            return stated
        given = _clock([str(self._epoch_option)], "utc", self._errors_of("--epoch"), in_file=False)
        if stated is not None and abs(np.ravel(np.subtract(stated, given)) @ [DAY_SECONDS, 1, 1]) > 1e-6:
            raise self.error("ScenarioEpoch", "--epoch contradicts ScenarioEpoch")
        return given if stated is None else stated

    def has_calendar_dates(self) -> bool:
        """Whether a row's time may be several words."""
        return self._time_format in _CALENDARS

    def scale(self) -> str:
        """The scale of the rows' times, whose seconds the velocities count."""
        elapsed = self._choice("TimeScale", {"TAI": "tai", "TDB": "tdb"}, "TAI")
        if self._time_format in _ELAPSED:
            return elapsed
        scale = _CALENDARS.get(self._time_format) or _DAY_COUNTS[self._time_format][0]
        if elapsed == "tdb" != scale:
            raise self.error("TimeScale", f"TimeScale TDB contradicts TimeFormat {self._time_format}")
        return scale

    def times(self, texts: Sequence[str], row_error: RowError) -> TwoPart:
        """TDB seconds from J2000."""
        scale = self.scale()
        if self.has_calendar_dates():
            return to_tdb(_clock(texts, scale, row_error), scale, row_error)
        unit = _ELAPSED.get(self._time_format, DAY_SECONDS)
        for row, text in enumerate(texts):
            if (number := to_number(text)) is None:
                raise row_error(f"{quoted(text)} is not a time in the format {self._time_format}", row)
            if abs(number) * unit > MAX_DAYS * DAY_SECONDS:
                raise row_error(f"the time is beyond the limit of {MAX_DAYS:.0e} days", row)
        high, low = split_numerals(texts)
        if self._time_format in _DAY_COUNTS:  # STK counts every day of UTC as 86400 s
            return to_tdb(clock_of_days(high, low, _DAY_COUNTS[self._time_format][1]), scale, row_error)
        epoch = self._scenario_epoch()
        high, lost = two_product(high, unit)
        low = lost + low * unit
        if scale == "tai":
            return to_tdb(epoch, "utc", self._errors_of("ScenarioEpoch"), (high, low))
        start, start_low = to_tdb(epoch, "utc", self._errors_of("ScenarioEpoch"))
        t, lost = two_sum(start, high)
        return two_sum(t, lost + start_low + low)

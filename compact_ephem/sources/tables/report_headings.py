"""What the headings of a table state about its columns, above all in the reports of GMAT and STK."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import erfa
import numpy as np

from ...model.errors import quoted
from ...numerics.array_types import Float64Array
from ..earth_frames import EARTH_FIXED
from ..frames import known_frame
from ..identity import names_natural_body
from .columns import Columns
from .stk_titles import ONE_OBJECT_A_FILE, TITLE

MAX_HEADING_LENGTH = 200  # a longer one is not searched for what it states
FRAME_WORDS = "[ig]cr[fs]|j2000|eme2000|ecliptic|teme|tod|ece?f|itr[fs]"  # as in the heading x_ecef_km


class TimeHeading(NamedTuple):
    """What a heading states about a column of times. `form` is one of the option `time_format`'s values.

    With `origin_jd`, the times are days of 86400 s since that date. `unit_seconds` is for time elapsed since
    an epoch that the file does not hold. The clock is `ahead_seconds` ahead of `scale`. `spelling` is a
    pattern of a date and the replacement that makes it ISO 8601. With `is_offset_date`, the times are Julian
    dates less that of an epoch which the file does not hold, and so leave out leap seconds.
    """

    scale: str | None
    form: str
    origin_jd: float | None = None
    unit_seconds: float | None = None
    ahead_seconds: float = 0.0
    spelling: tuple[str, str] | None = None
    is_offset_date: bool = False


class StateHeadings(NamedTuple):
    """What the headings or the title state about columns of states, in the spelling of the options.

    `system` is the name of a coordinate system that does not tell its frame.
    """

    body: str | None = None
    center: str | None = None
    frame: str | None = None
    units: str | None = None
    system: str | None = None


_GMAT_ORIGIN_JD = 2430000.0  # 1941-01-05T12:00
_A1_MINUS_TAI_SECONDS = 0.0343817
_GMAT_TIME = re.compile(
    r"(?:(\w+)\.(?:epoch\.)?)?(?:(a1|tai|tt|tdb|utc)(modjulian|gregorian)|elapsed(secs|days))", re.I
)
_GMAT_STATE = re.compile(r"(\w+)\.(?:(\w+)\.)?(v?[xyz])", re.I)
_GMAT_COMPONENTS = ("x", "y", "z", "vx", "vy", "vz")
_GMAT_DEFAULT_SYSTEM = "EarthMJ2000Eq"
_GMAT_CENTERS = {
    **{name: name for name in ("sun", "mercury", "venus", "earth", "moon", "mars", "jupiter", "saturn")},
    **{name: name for name in ("uranus", "neptune", "pluto")},
    **{"luna": "moon", "ssb": "0", "solarsystembarycenter": "0"},
}
# GMAT names its own coordinate systems by their origin and axes, and its users follow that, in either order.
_ORIGIN = f"(?P<origin>{'|'.join(_GMAT_CENTERS)})"
_AXES = (
    "(?P<axes>m?j2000(?:e[qc])?|eme2000|icrf|itrf|teme|(?:tod|mod|toe|moe)e[qc]|(?:body)?(?:fixed|inertial))"
)
_GMAT_SYSTEMS = [re.compile(pattern, re.I) for pattern in (f"{_ORIGIN}_?{_AXES}", f"{_AXES}(?:_?{_ORIGIN})?")]

_DAY_OF_YEAR = (r"^(\d{3})/(\d{4}) ", r"\2-\1T")
# STK's abbreviations of its date formats, which it prints as the unit of the column Time.
_STK_CALENDARS = {"utcg": "utc", "taig": "tai", "tdtg": "tt", "tdbg": "tdb", "gpsg": "gps"}
_STK_TIMES = {
    **{name: TimeHeading(scale, "iso") for name, scale in _STK_CALENDARS.items()},
    **dict.fromkeys(("iso-ymd", "iso-yd"), TimeHeading("utc", "iso")),
    **dict.fromkeys(("utcj", "utcjfour"), TimeHeading("utc", "iso", spelling=_DAY_OF_YEAR)),
    "taij": TimeHeading("tai", "iso", spelling=_DAY_OF_YEAR),
    "dd/mm/yyyy": TimeHeading(None, "iso", spelling=(r"^(\d\d?)/(\d\d?)/(\d{4})", r"\3-\2-\1")),
    "jdate": TimeHeading("utc", "jd", 0.0),
    "modjdate": TimeHeading("utc", "mjd", erfa.DJM0),
    "jed": TimeHeading("tt", "jd", 0.0),
    "epsec": TimeHeading(None, "seconds", unit_seconds=1.0),
    "epmin": TimeHeading(None, "minutes", unit_seconds=60.0),
    "ephr": TimeHeading(None, "hours", unit_seconds=3600.0),
    "epday": TimeHeading(None, "days", unit_seconds=86400.0),
    "jdateoff": TimeHeading("utc", "days", is_offset_date=True),
}
_OTHER_STK_TIMES = ("lclg", "lclj", "yyddd", "yyyyddd", "gpsz", "miselap", "epyr", "eartheptu", "suneptu")


def _name(table: Columns, number: int) -> str:
    return table.names[number - 1][:MAX_HEADING_LENGTH].strip()


def time_heading(table: Columns, number: int) -> TimeHeading | None:
    """What a column's heading states, if it is one of GMAT's or STK's."""
    name, unit = _name(table, number).lower(), table.units[number - 1].lower()
    if match := _GMAT_TIME.fullmatch(name):
        _, clock, kind, elapsed = match.groups()
        if elapsed:
            return _STK_TIMES["epsec" if elapsed == "secs" else "epday"]
        scale, ahead = ("tai", _A1_MINUS_TAI_SECONDS) if clock == "a1" else (clock, 0.0)
        if kind == "gregorian":
            return TimeHeading(scale, "iso", ahead_seconds=ahead)
        return TimeHeading(scale, "days", _GMAT_ORIGIN_JD, ahead_seconds=ahead)
    if name == "time" and unit in _STK_TIMES:
        return _STK_TIMES[unit]
    words = re.findall("[a-z]+", f"{name} {unit}")
    return next((_STK_TIMES[word] for word in words if word in (*_STK_CALENDARS, "epsec")), None)


def refuse_other_times(table: Columns, number: int) -> None:
    """Refuse STK's formats that are not read, whatever an option calls them."""
    if (unit := table.units[number - 1]).lower() in _OTHER_STK_TIMES:
        raise table.error(
            f"the times are in STK's format {unit}, which is not supported; report them as UTCG"
        )


def _gmat_system(name: str) -> tuple[str | None, str | None]:
    """The centre and the frame of a coordinate system, as far as its name gives them."""
    match = next(filter(None, (pattern.fullmatch(name) for pattern in _GMAT_SYSTEMS)), None)
    if not match:
        return None, None
    axes = re.sub("^body", "", match["axes"].lower())
    center = _GMAT_CENTERS.get((match["origin"] or "").lower())
    if axes == "inertial":  # users give that name to BodyInertial, a body's equator, and to MJ2000Eq alike
        return center, None if center in (None, "earth") else "Inertial"
    return center, {"j2000eq": "MJ2000Eq", "j2000ec": "MJ2000Ec", "fixed": "Fixed"}.get(axes, match["axes"])


def _gmat_times(table: Columns) -> dict[str, int]:
    """The best column of times of each spacecraft, and under "" the best of all."""
    ranked = []
    for number in range(1, len(table.names) + 1):
        if match := _GMAT_TIME.fullmatch(_name(table, number).lower()):
            owner, clock, kind, elapsed = match.groups("")
            # A Gregorian date is rounded to the millisecond, and a count of UTC days hides leap seconds.
            ranked.append((bool(elapsed), kind == "gregorian", clock == "utc", number, owner))
    ranked.sort(reverse=True)
    return {key: number for *_, number, owner in ranked for key in (owner, "")}


def gmat_columns(table: Columns) -> list[list[int]]:
    """For each spacecraft in a report of GMAT, the numbers of its columns: the time's, then the states'.

    Of several coordinate systems, the choice is one that is known, has velocities, and is inertial.
    """
    if not (times := _gmat_times(table)):
        return []
    found: dict[tuple[str, str], dict[str, int]] = {}
    for number in range(1, len(table.names) + 1):
        if match := _GMAT_STATE.fullmatch(_name(table, number).lower()):
            found.setdefault((match[1], match[2] or _GMAT_DEFAULT_SYSTEM.lower()), {}).setdefault(
                match[3], number
            )
    choices: dict[str, list[tuple[tuple[bool, ...], list[int]]]] = {}
    for (owner, system), held in found.items():
        names = _GMAT_COMPONENTS if len(held) == len(_GMAT_COMPONENTS) else _GMAT_COMPONENTS[:3]
        if held.keys() >= set(names):
            center, axes = _gmat_system(system)
            frame = "ITRF" if (center, axes) == ("earth", "Fixed") else known_frame(axes or "")
            demerits = (not (center and frame), len(names) == 3, frame in EARTH_FIXED)
            numbers = [times.get(owner, times[""]), *(held[name] for name in names)]
            choices.setdefault(owner, []).append((demerits, numbers))
    return [min(own)[1] for own in choices.values()]


def _gmat_body(name: str) -> str:
    """GMAT keeps the names of its own celestial bodies. Any other name may be a spacecraft's."""
    if name.lower() in _GMAT_CENTERS:
        return "moon" if name.lower() == "luna" else name
    return f"Spacecraft-{name}" if names_natural_body(name) else name


def _gmat_headings(table: Columns, numbers: Sequence[int]) -> StateHeadings | None:
    matches = [match for number in numbers if (match := _GMAT_STATE.fullmatch(_name(table, number)))]
    if len(matches) < len(numbers):
        return None
    systems = [match[2] or _GMAT_DEFAULT_SYSTEM for match in matches]
    if not _gmat_times(table) and not (matches[0][2] and any(_gmat_system(systems[0]))):
        return None  # other programs write names with dots too
    for match, system, component in zip(matches, systems, _GMAT_COMPONENTS, strict=False):
        wanted = f"{matches[0][1]}.{systems[0]}.{component.upper()}"
        if f"{match[1]}.{system}.{match[3]}".lower() != wanted.lower():
            raise table.error(f"the column {quoted(match[0])} is listed where {wanted} belongs")
    center, frame = _gmat_system(systems[0])
    return StateHeadings(_gmat_body(matches[0][1]), center, frame, "km,km/s", None if frame else systems[0])


def _stk_title(comments: str) -> StateHeadings:
    """From a title such as `Satellite-Chandra:  J2000 Position & Velocity`, which may not name the centre."""
    if not (match := TITLE.search(comments)):
        return StateHeadings()
    kind, name, system = match.groups()
    first, _, rest = system.partition(" ")
    center = _GMAT_CENTERS.get(first.lower())
    if center not in (None, "earth"):
        axes = rest
    else:
        center = "earth" if re.search(r"\b(?:earth|eci|ece?f|teme)", system, re.I) else None
        axes = re.sub(r"(?i)\b(?:earth|eci)\b", "", system)
    axes = re.sub(r"(?i)\bcentered\b", "", axes).strip()
    is_frame = known_frame(axes) or re.fullmatch("fixed|inertial|(?:mean|true|teme) ?of ?epoch", axes, re.I)
    body = f"{kind}-{name}" if names_natural_body(name) else name
    return StateHeadings(body, center, axes if is_frame else None, system=None if is_frame else axes)


def state_headings(table: Columns, numbers: Sequence[int]) -> StateHeadings:
    """What is stated about these columns of position, velocity and acceleration."""
    if stated := _gmat_headings(table, numbers):
        return stated
    headings = " ".join(f"{_name(table, number)} {table.units[number - 1]}" for number in numbers)
    words = set(re.findall(rf"(?<![a-z])(?:{FRAME_WORDS})(?![a-z])", headings.lower()))
    if "ecliptic" in words:
        words.discard("j2000")
    if len(set(map(known_frame, words))) > 1:
        raise table.error(f"the columns are in different frames: {' and '.join(sorted(words))}")
    title = _stk_title(table.comments)
    return title._replace(frame=min(words)) if words else title


def refuse_several_objects(table: Columns, time: int, t: Float64Array, positions: Float64Array) -> None:
    """STK's CSV names no object. Several show only as times that start again, under a repeated heading."""
    if not (table.names[time - 1].lower() == "time" and time_heading(table, time)):
        return
    for row in table.rows_after_breaks():
        is_restart = t[0] <= t[row] < t[row - 1]
        if is_restart and not np.all(positions[:row] == positions[row], axis=1).any():
            message = f"the times start again here, as in a report of several objects; {ONE_OBJECT_A_FILE}"
            raise table.error(message, row)
        if is_restart:
            return  # a report of one object may repeat its rows, and any conflict is found later

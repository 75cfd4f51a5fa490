"""VECTORS and ELEMENTS tables of JPL Horizons."""

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...epochs import clock_readings
from ...epochs.scales import RowError
from ...model.errors import InputError, quoted
from ...model.tracks import BodyLabel, Origin
from ...numerics.array_types import Float64Array
from ...numerics.exact import DAY_SECONDS, TwoPart, two_sum
from ..frames import LENGTH_UNITS_KM, TIME_UNITS_SECONDS, to_icrf
from ..identity import Identity, Roster, horizons_identity, label_of, option_identity
from ..protocol import Source
from ..tabulated import Table, TabulatedSource, table_arcs
from ..text import StrPath, check_line_lengths, file_sha256, parse_number, read_text, split_numerals
from .row_layouts import HorizonsRow, read_rows

MAX_LINE_LENGTH = 4000
_SETTING = re.compile(r"([A-Za-z][A-Za-z -]{4,17}?) *: (.*)")
_TIME_OF_DAY = re.compile(r"\s(\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_STATED_AU = re.compile(r"\[1 au ?= ?(1495978\d\d\.\d+) km", re.I)
_JD_ROUNDING_SECONDS = 6e-5  # that of a double, beside that of the decimals printed
_CLOCK_ROUNDING_SECONDS = 61.0  # the clock may be printed to the minute only
_FIRST_DAY_OF_UT_AS_UTC = -13879  # 1962-01-01; before it, Horizons' UT is UT1
_ASK_FOR_VECTORS = "ask Horizons for a vector table (EPHEM_TYPE=VECTORS, VEC_TABLE=2)"


class _Settings:
    """The `Name : value` lines above the table."""

    def __init__(self, lines: Sequence[str], first_line: int, path: StrPath) -> None:
        self._path = path
        self._settings = {
            " ".join(match[1].lower().split()): (match[2].partition("{")[0].strip(' ;,"'), number)
            for number, line in enumerate(lines, first_line)
            if (match := _SETTING.match(line.strip(' \t"')))
        }

    def get(self, name: str) -> str:
        return self._settings.get(name, ("", 0))[0]

    def need(self, name: str) -> str:
        if not self.get(name):
            raise self.error(
                name, f"the line '{name.capitalize()}' is missing; keep the header that Horizons prints"
            )
        return self.get(name)

    def error(self, name: str, message: str) -> InputError:
        return InputError(message, path=self._path, line=self._settings.get(name, ("", None))[1])


def _unwrap_json(text: str, path: StrPath) -> str:
    try:
        answer = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path=path, line=error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise InputError("the JSON is nested too deeply, or holds too long a number", path=path) from error
    fields = {key.lower(): value for key, value in answer.items()}
    if not isinstance(fields.get("result"), str) or fields.get("error"):
        said = fields.get("error") or fields.get("message") or "no result"
        raise InputError(f"Horizons gave no table: {' '.join(str(said).split())[:300]}", path=path)
    return fields["result"].replace("\r", "").encode(errors="replace").decode()  # no lone surrogates


def _frame(header: _Settings) -> str:
    plane = header.get("coordinate systm") or header.get("coordinate system")
    # Older answers about a body's equator have no line for the frame.
    stated = plane if "body" in plane.lower() else f"{header.need('reference frame')} {plane}"
    words = stated.lower()
    if "of date" in words or "body" in words or not re.search("icrf|j2000|fk4|b1950", words):
        raise header.error(
            "reference frame",
            f"the frame {quoted(stated)} is not supported; ask Horizons for REF_PLANE=FRAME or ECLIPTIC",
        )
    if "fk4" in words or "b1950" in words:
        raise header.error(
            "reference frame", "Horizons' FK4/B1950 frame is not supported; ask for REF_SYSTEM=ICRF"
        )
    return "ECLIPJ2000" if "ecliptic" in words else "J2000"


def _check_kind(header: _Settings, path: StrPath) -> None:
    """Refuse any table but one of geometric states about a body's centre."""
    kind = header.get("output type")
    if not kind and (
        header.get("ra format") or header.get("atmos refraction") or header.get("table cut-offs")
    ):
        raise InputError(
            f"this is an OBSERVER table, which holds sky angles and no states; {_ASK_FOR_VECTORS}", path=path
        )
    if not header.need("output type").lower().startswith("geometric"):
        raise header.error(
            "output type",
            f"the states are {quoted(kind)}, not geometric ones; ask Horizons for VEC_CORR=NONE",
        )
    site = header.get("center-site name")
    if site and not re.match("body center|bodycentric|geocentric", site, re.I):
        raise header.error(
            "center-site name",
            f"the origin is the site {quoted(site)}; ask Horizons for a centre, such as CENTER=500@399",
        )


def _target(header: _Settings) -> Identity:
    """A point on a surface has its body's name and id in the header, and must not replace that body."""
    target = horizons_identity(header.need("target body name"))
    if not (header.get("target point") or header.get("target geodetic")):
        return target
    place = re.split(r'[\s,;"]+', header.need("target geodetic"))
    return Identity(f"site on {target.name}", " ".join(["at", *place]))


def _epochs(records: Sequence[HorizonsRow], scale: str, row_error: RowError) -> TwoPart:
    """TDB seconds from J2000.

    The Julian date gives the day, whichever calendar Horizons used. The time of day is taken from the
    calendar date, which has more digits, wherever the two agree.
    """
    days, seconds, fractions = clock_readings.clock_of_days(*split_numerals([r.jd for r in records]))
    for row, record in enumerate(records):
        if match := _TIME_OF_DAY.search(record.date):
            shown = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)
            carried = round((seconds[row] - shown) / DAY_SECONDS)
            apart = abs(seconds[row] - shown - carried * DAY_SECONDS)
            # A spreadsheet may have cut the Julian date's decimals.
            decimals = max(3, len(record.jd.partition(".")[2]))
            if apart < _JD_ROUNDING_SECONDS + DAY_SECONDS / 2 * 0.1**decimals or shown >= DAY_SECONDS:
                days[row], seconds[row], fractions[row] = days[row] + carried, shown, 0.0
            elif apart > _CLOCK_ROUNDING_SECONDS:
                raise row_error("the Julian date and the time of day disagree", row)
    clock = clock_readings.Clock(days, seconds, fractions)
    if scale != "ut":
        return clock_readings.to_tdb(clock, scale, row_error)
    if days.min() >= _FIRST_DAY_OF_UT_AS_UTC:
        return clock_readings.to_tdb(clock, "utc", row_error)
    if any("delta-t" not in record.values for record in records):
        raise row_error("before 1962, Horizons' UT is UT1; ask for TIME_TYPE=TDB", int(days.argmin()))
    t, dt = clock_readings.to_tdb(clock, "tdb", row_error)
    return two_sum(t, dt + np.array([record.values["delta-t"] for record in records]))


def _from_elements(elements: Float64Array, gm: float) -> Float64Array:
    """States of shape (n, 2, 3) from rows of e, q, i, Ω, ω and the true anomaly, for any conic."""
    e, q = elements[:, :1], elements[:, 1:2]
    inclination, node, argument, anomaly = np.radians(elements[:, 2:]).T[:, :, None]
    towards_node = np.hstack([np.cos(node), np.sin(node), 0 * node])
    ahead = np.hstack(
        [-np.sin(node) * np.cos(inclination), np.cos(node) * np.cos(inclination), np.sin(inclination)]
    )
    latitude, p = argument + anomaly, q * (1 + e)
    position = p / (1 + e * np.cos(anomaly)) * (np.cos(latitude) * towards_node + np.sin(latitude) * ahead)
    velocity = np.sqrt(gm / p) * (
        (np.cos(latitude) + e * np.cos(argument)) * ahead
        - (np.sin(latitude) + e * np.sin(argument)) * towards_node
    )
    return np.stack([position, velocity], axis=1)


def _length_units_km(footer: Sequence[str]) -> dict[str, float]:
    """With the au that the notes under a table state. Before the IAU fixed it in 2012, it was 9 m shorter."""
    match = next(filter(None, map(_STATED_AU.search, footer)), None)
    return LENGTH_UNITS_KM | ({"au": float(match[1])} if match else {})


def _gm(header: _Settings, lengths: dict[str, float], length: float, duration: float, path: StrPath) -> float:
    """The GM that the elements are relative to, in the table's own units."""
    words = (header.get("keplerian gm") or header.get("system gm")).lower().split()
    if len(words) == 2 and (unit := re.fullmatch(r"(km|au)\^3/([sd])\^2", words[1])):
        gm = parse_number(words[0], "GM", path, None)
        return gm * (lengths[unit[1]] / length) ** 3 * (duration / TIME_UNITS_SECONDS[unit[2]]) ** 2
    raise header.error("keplerian gm", "the line 'Keplerian GM' is missing or damaged; velocities need it")


def _states(
    header: _Settings, records: Sequence[HorizonsRow], lengths: dict[str, float], path: StrPath
) -> Float64Array:
    """Rows of shape (n, orders, 3), in km and seconds."""
    units = re.match(r"(km|au)-([sd])\b", header.need("output units").lower())
    if not units:
        raise header.error("output units", f"the units {quoted(header.get('output units'))} are not known")
    length, duration = lengths[units[1]], TIME_UNITS_SECONDS[units[2]]

    def columns(*names: str) -> Float64Array:
        if not set(names) <= records[0].values.keys():
            raise InputError(
                f"the table holds no positions; {_ASK_FOR_VECTORS}", path=path, line=records[0].line
            )
        return np.array([[record.values[name] for name in names] for record in records])

    if "elements" in header.get("output type").lower():
        gm = _gm(header, lengths, length, duration, path)
        rows = _from_elements(columns("ec", "qr", "in", "om", "w", "ta"), gm)
    else:
        rows = columns("x", "y", "z")[:, None]
        if "vx" in records[0].values:
            rows = np.concatenate([rows, columns("vx", "vy", "vz")[:, None]], axis=1)
    return rows * np.array([length, length / duration])[: rows.shape[1], None]


def read_horizons(path: StrPath, *, body: str | int | None = None, encoding: str | None = None) -> Source:
    """Read one or more answers of Horizons, bare or in the API's JSON. `body` renames the target."""
    text = read_text(path, encoding)
    in_json = text.lstrip().startswith(("{", "//"))
    lines = (_unwrap_json(text, path) if in_json else text).split("\n")
    place = f"{path} (in its result)" if in_json else path
    check_line_lengths(lines, MAX_LINE_LENGTH, place)
    marks = [(index, line.strip(' \t,;"').upper()) for index, line in enumerate(lines) if "$$" in line]
    starts, ends = ([index for index, mark in marks if mark == name] for name in ("$$SOE", "$$EOE"))
    if not starts:
        said = next((line for line in reversed(lines) if re.search("[a-z]", line)), "")
        raise InputError(f"this answer of Horizons holds no table; it ends {quoted(said)}", path=path)
    if len(ends) != len(starts) or any(end < start for start, end in zip(starts, ends, strict=True)):
        raise InputError("a table has no $$EOE, so the file was cut short", path=place, line=starts[-1] + 1)
    tables: list[tuple[Identity, Table]] = []
    for top, start, end, bottom in zip([0, *ends], starts, ends, [*starts[1:], len(lines)], strict=False):
        header = _Settings(lines[top:start], top + 1, place)
        _check_kind(header, place)
        records, scale = read_rows(lines, top, start, end, place)

        def row_error(message: str, row: int, records: Sequence[HorizonsRow] = records) -> InputError:
            return InputError(message, path=place, line=records[row].line)

        t, dt = _epochs(records, scale, row_error)
        lengths = _length_units_km(lines[end:bottom])
        with np.errstate(all="ignore"):  # impossible values are refused later, with their row
            rows = to_icrf(_states(header, records, lengths, place), _frame(header), t)
        target = _target(header)
        center = label_of(horizons_identity(header.need("center body name"))).naif_id
        if center == label_of(target if body is None else option_identity(body)).naif_id:
            raise header.error("center body name", "a body cannot be its own centre")
        tables.append((target, Table(t, dt, rows, row_error, center)))
    roster = Roster(target for target, _ in tables)
    if body is not None:
        if len(roster.identities) > 1:
            raise InputError("the file holds several targets; choose with --bodies, not --body", path=path)
        tables = [(option_identity(body), table) for _, table in tables]
        roster = Roster([option_identity(body)])
    bodies: dict[BodyLabel, list[Table]] = {}
    for target, table in tables:
        bodies.setdefault(roster[target], []).append(table)
    origin = Origin(Path(path).name, file_sha256(path), "\n".join(lines[: starts[0]]).strip())
    return TabulatedSource(
        origin, {label: partial(table_arcs, *held) for label, held in bodies.items()}, roster
    )

"""STK ephemeris files: their rows, in each format of coordinates, and the segments that those make."""

import re
from collections.abc import Callable
from pathlib import Path

import erfa
import numpy as np

from ...epochs.scales import per_tdb_second
from ...model.errors import InputError, quoted
from ...model.tracks import Origin
from ...numerics.array_types import Float64Array
from ..identity import Identity, Roster, names_natural_body, option_identity
from ..protocol import Source
from ..tabulated import Table, TabulatedSource, table_arcs
from ..text import StrPath, file_sha256, parse_number, read_text, warn_of_line, without_cells
from .keywords import Keywords
from .syntax import EphemerisText, NumberedText, read_ephemeris_text

MAX_BOUNDARIES = 100_000
# Eci and Ecf are STK 4's names for J2000 and Fixed. LLA is geodetic, and LLR geocentric.
_ROW_FORMAT = re.compile(r"ephemeris(|eci|ecf)timepos(?:vel|velacc)?|ephemeris(ll[ar])timepos(?:vel)?")
_SAME_TIME_SECONDS = 1e-6  # a boundary's time may be written with other digits than its row's


def _error_maker(lines: list[NumberedText], path: StrPath) -> Callable[[str, int], InputError]:
    return lambda message, row: InputError(message, path=path, line=lines[row].number)


def _counted_rows(
    parts: EphemerisText, keywords: Keywords, path: StrPath, ends_its_line: bool
) -> list[NumberedText]:
    """The rows that STK would read: no more than NumberOfEphemerisPoints."""
    rows, stated = parts.rows, keywords.count("NumberOfEphemerisPoints")
    if not rows or stated == 0:
        raise InputError("this STK ephemeris has no states", path=path)
    if not parts.has_end and not (stated == len(rows) and ends_its_line):
        raise InputError("the file was cut short: it has no END Ephemeris", path=path, line=rows[-1].number)
    if stated is not None and stated != len(rows):
        message = f"NumberOfEphemerisPoints is {stated}, and there are {len(rows)} rows"
        left_out = "; those after this one are left out, as STK leaves them" * (stated < len(rows))
        warn_of_line(message + left_out, path, rows[:stated][-1].number)
    return rows[:stated]


def _split(
    rows: list[NumberedText], width: int, dated: bool, path: StrPath
) -> tuple[list[str], Float64Array]:
    """Each row's time as text, and its `width` numbers. With `dated`, a time may be four words."""
    times, values = [], []
    for text, number in rows:
        words = text.split()
        time_words = 4 if dated and len(words) > 1 and words[1].isalpha() else 1
        if len(words) != time_words + width:
            message = f"a row of this format has a time and {width} numbers, not {len(words) - time_words}"
            raise InputError(message, path=path, line=number)
        times.append(" ".join(words[:time_words]))
        values.append([parse_number(word, "a value", path, number) for word in words[time_words:]])
    return times, np.array(values).reshape(len(rows), -1, 3)


def _cartesian(rows: Float64Array, unit_km: float, is_geodetic: bool) -> Float64Array:
    """From latitude and longitude in degrees and a length, and any rates of the three.

    The length is a height above the WGS 84 ellipsoid, or else a distance from the centre.
    """
    rows = rows * [erfa.DD2R, erfa.DD2R, unit_km]
    latitude, longitude, length = rows[:, 0].T
    radius_m, flattening = erfa.eform(erfa.WGS84) if is_geodetic else (0.0, 0.0)
    squared_eccentricity = flattening * (2 - flattening)
    narrowing = 1 - squared_eccentricity * np.sin(latitude) ** 2
    normal = 1e-3 * radius_m / np.sqrt(narrowing)  # the radii of curvature, across the meridian and along it
    meridional = normal * (1 - squared_eccentricity) / narrowing
    up, north = erfa.ufunc.s2c(longitude, latitude), erfa.ufunc.s2c(longitude, latitude + np.pi / 2)
    states = [up * (length[:, None] + normal[:, None] * [1, 1, 1 - squared_eccentricity])]
    if rows.shape[1] > 1:
        rates = rows[:, 1] * np.column_stack([meridional + length, normal + length, np.ones(len(rows))])
        states.append(rates[:, :1] * north + rates[:, 1:2] * np.cross([0, 0, 1], up) + rates[:, 2:] * up)
    return np.stack(states, axis=1)


def _segments(table: Table, boundaries: Float64Array) -> list[Table]:
    """The table cut at its boundaries. A lone row at a boundary belongs to both sides."""

    def warn(message: str, row: int) -> None:
        place = table.row_error("", row)
        warn_of_line(message, place.path, place.line)

    t, spans, start = table.t, [], 0
    inner = np.unique(boundaries[(boundaries >= t[0]) & (boundaries <= t[-1])])
    firsts, ends = (
        t.searchsorted(inner - _SAME_TIME_SECONDS),
        t.searchsorted(inner + _SAME_TIME_SECONDS, "right"),
    )
    for first, end in zip(firsts.tolist(), ends.tolist(), strict=True):
        if first == end:
            warn("a segment boundary has no row, so the step before this one is left uncovered", first)
        spans.append((start, min(first + 1, end)))
        start = max(first, end - 1)
    spans.append((start, len(t)))
    if not (spans := [(first, end) for first, end in spans if end - first > 1]):
        raise table.row_error("no segment has two rows, so there is no path", 0)
    used = np.zeros(len(t), bool)
    for first, end in spans:
        used[first:end] = True
    repeats = np.pad((np.diff(t) == 0) & ~np.diff(table.rows, axis=0).any(axis=(1, 2)), 1)
    if (lost := ~(used | repeats[:-1] | repeats[1:])).any():
        warn(
            f"rows that are alone in their segments are left out: this one, of {lost.sum()}",
            int(lost.argmax()),
        )
    return [table.take(np.arange(first, end)) for first, end in spans]


def _identity(path: StrPath) -> Identity:
    """The file names no body, so the body takes the file's name. But Europa.e may not replace the moon."""
    stem = Path(re.sub(r"(?i)\.gz$", "", Path(path).name)).stem
    return Identity(stem if stem.strip() and not names_natural_body(stem) else f"{stem}.e")


def read_stk(
    path: StrPath,
    *,
    body: str | int | None = None,
    center: str | int | None = None,
    epoch: str | float | None = None,
    frame_bias: bool = False,
    encoding: str | None = None,
) -> Source:
    """Read an STK ephemeris file. Its body is named after the file, unless `body` names it.

    `center` and `epoch` stand in for a CentralBody and a ScenarioEpoch that the file leaves to its scenario,
    and may not contradict those that it states.
    """
    text = without_cells(read_text(path, encoding))
    parts = read_ephemeris_text(text, path)
    keywords = Keywords(parts.keywords, path, epoch)
    lines = _counted_rows(parts, keywords, path, text.rstrip(" \t").endswith("\n"))
    assert parts.row_format is not None
    if not (row_format := _ROW_FORMAT.fullmatch(parts.row_format.text.lower())):
        raise InputError(
            f"the format {quoted(parts.row_format.text)} is not supported; export EphemerisTimePosVel",
            path=path,
            line=parts.row_format.number,
        )
    if len(parts.boundaries) > MAX_BOUNDARIES:
        message = f"there are more than the limit of {MAX_BOUNDARIES:,} segment boundaries"
        raise InputError(message, path=path, line=parts.boundaries[MAX_BOUNDARIES].number)
    roster = Roster([identity := _identity(path) if body is None else option_identity(body)])
    label, center_id = roster[identity], keywords.center(center, roster)
    if label.naif_id == center_id:
        raise keywords.error("CentralBody", "a body cannot be its own centre; name it with --body")
    frame, frozen_at_seconds = keywords.frame(center_id, "J2000" if row_format[1] == "eci" else "Fixed")
    is_fixed = frame == "ITRF"
    if (row_format[2] or row_format[1]) and is_fixed == (row_format[1] == "eci"):
        raise keywords.error(
            "CoordinateSystem", f"{parts.row_format.text} is not read in this CoordinateSystem"
        )

    orders, row_error = 1 + ("vel" in row_format[0]) + ("acc" in row_format[0]), _error_maker(lines, path)
    times, rows = _split(lines, 3 * orders, keywords.has_calendar_dates(), path)
    t, dt = keywords.times(times, row_error)
    if (back := np.diff(t) < 0).any():
        raise row_error("this time is earlier than the one before it", int(back.argmax()) + 1)
    if row_format[2] and (past_pole := abs(rows[:, 0, 0]) > 90).any():
        raise row_error("a latitude must be from −90 to 90 degrees", int(past_pole.argmax()))
    with np.errstate(all="ignore"):  # what overflows is refused later, with its row
        unit_km = keywords.unit_km()
        rows = _cartesian(rows, unit_km, row_format[2] == "lla") if row_format[2] else rows * unit_km
        rows = per_tdb_second(rows, keywords.scale(), t)
    table = Table(
        t,
        dt,
        rows,
        row_error,
        center_id,
        keywords.interpolation(orders),
        frame=frame,
        frozen_at_seconds=frozen_at_seconds,
        frame_bias=frame_bias,
    )
    boundaries = np.empty(0)
    if parts.boundaries:
        boundary_texts = [" ".join(line.text.split()) for line in parts.boundaries]
        boundaries = keywords.times(boundary_texts, _error_maker(parts.boundaries, path))[0]
    origin = Origin(Path(path).name, file_sha256(path), "\n".join(parts.comments))
    return TabulatedSource(origin, {label: lambda: table_arcs(*_segments(table, boundaries))}, roster)

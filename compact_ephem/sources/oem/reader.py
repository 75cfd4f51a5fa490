"""CCSDS Orbit Ephemeris Messages: what their keywords mean."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from ...epochs.clock_readings import clock_of_texts, to_tdb
from ...epochs.scales import RowError, checked_scale, per_tdb_second
from ...model.errors import InputError, quoted
from ...model.names import plain_name
from ...model.tracks import BodyLabel, Origin
from ...numerics.array_types import Float64Array
from ...numerics.exact import TwoPart
from ..earth_frames import plain_error
from ..frames import stated_frame
from ..identity import Identity, Roster, option_identity
from ..protocol import Arc, Source, unusable_arc
from ..tabulated import (
    MAX_STATED_DEGREE,
    StatedInterpolation,
    Table,
    TabulatedSource,
    round_outward,
    table_arcs,
)
from ..text import StrPath, file_sha256, read_text, warn_of_line, without_cells
from .syntax import ORIGINATOR, SegmentText, read_kvn, read_xml

MAX_SEGMENTS = 100_000
_MOST_WARNINGS = 10
_END_MARGIN_SECONDS = 1.0  # the states may end this long before STOP_TIME, which producers round
_MOST_SCALE_OFFSET_SECONDS = 100.0  # between TDB and UT1, or a navigation system's time
_MISSION_CLOCKS = ("MET", "MRT", "SCLK")  # whose readings say nothing of the date
# SANA's names. These systems' clocks are steered to within about 100 ns of this.
_SECONDS_BEHIND_GPS = {"GALILEO": 0.0, "NAVIC": 0.0, "BEIDOU": 14.0}
_JULIAN_DATE = re.compile(r"\d{7}(\.\d*)?")  # which version 1.0 allows as an epoch, and 2.0 withdrew
_KEYWORDS = {  # CCSDS 502.0-B-3, table 5-3, which allows no others
    *("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),
}


class _OemSegment:
    """Interprets one segment's keywords and rows."""

    def __init__(self, block: SegmentText, path: StrPath, frame: str | None, frame_bias: bool) -> None:
        self._block, self._path, self._frame_option, self._frame_bias = block, path, frame, frame_bias

    def _get(self, keyword: str) -> str:
        return self._block.metadata.get(keyword, ("", 0))[0]

    def _line(self, keyword: str) -> int:
        return self._block.metadata.get(keyword, ("", self._block.line))[1]

    def _error(self, keyword: str, message: str) -> InputError:
        return InputError(message, path=self._path, line=self._line(keyword))

    def _need(self, keyword: str) -> str:
        if not self._get(keyword):
            raise self._error(keyword, f"this segment has no {keyword}")
        return self._get(keyword)

    def _row_error(self, message: str, row: int) -> InputError:
        return InputError(message, path=self._path, line=self._block.lines[row])

    def identity(self, is_exported: bool) -> Identity:
        """A negative OBJECT_ID is NAIF's, as is any that `export` wrote; others are of other catalogues."""
        identifier = self._get("OBJECT_ID")
        name = self._get("OBJECT_NAME") or identifier or self._need("OBJECT_NAME")
        if re.fullmatch(r"-?\d{1,10}" if is_exported else r"-\d{1,9}", identifier):
            return Identity(name, naif_id=int(identifier))
        return Identity(name, identifier)

    def _scale(self) -> str:
        name = self._need("TIME_SYSTEM")
        if name.upper() in _SECONDS_BEHIND_GPS:
            return "gps"
        return checked_scale(name, self._path, self._line("TIME_SYSTEM"))

    def _times(self, epochs: list[str], scale: str, row_error: RowError) -> TwoPart:
        """TDB seconds from J2000."""
        if self._block.version == "1.0":
            epochs = [f"JD {text}" if _JULIAN_DATE.fullmatch(text) else text for text in epochs]
        clock = clock_of_texts(epochs, scale, row_error)
        behind_seconds = _SECONDS_BEHIND_GPS.get(self._get("TIME_SYSTEM").upper(), 0.0)
        return to_tdb(clock._replace(seconds=clock.seconds + behind_seconds), scale, row_error)

    def _epoch(self, keyword: str, scale: str) -> TwoPart | None:
        """The date in a keyword as TDB seconds from J2000, or None if the keyword is absent."""

        def row_error(message: str, row: int) -> InputError:
            return self._error(keyword, f"{keyword}: {message}")

        text = self._get(keyword)
        return self._times([text], scale, row_error) if text else None

    def _limit(self, keyword: str, scale: str, direction: int) -> float:
        """A keyword's date as one double, rounded in `direction`; infinite if the keyword is absent."""
        epoch = self._epoch(keyword, scale)
        return direction * np.inf if epoch is None else round_outward(epoch[0][0], epoch[1][0], direction)

    def _window(self) -> StatedInterpolation | None:
        """The stated interpolation. None for another method, such as PROPAGATE, or one without its degree."""
        method, degree = self._get("INTERPOLATION").upper(), self._get("INTERPOLATION_DEGREE")
        if method == "LINEAR":
            return StatedInterpolation(2, 1)
        if method not in ("LAGRANGE", "HERMITE") or not degree:
            return None
        if not re.fullmatch(r"\+?\d{1,4}", degree) or not 1 <= int(degree) <= MAX_STATED_DEGREE:
            raise self._error(
                "INTERPOLATION_DEGREE",
                f"the degree must be from 1 to {MAX_STATED_DEGREE}, not {quoted(degree)}",
            )
        if method == "LAGRANGE":
            return StatedInterpolation(int(degree) + 1, 1)
        return StatedInterpolation(max(2, int(degree) // 2 + 1), 2)

    def _frame(self, center: int) -> str:
        name, has_epoch = self._need("REF_FRAME"), bool(self._get("REF_FRAME_EPOCH"))
        try:
            return stated_frame(name, self._frame_option, center, has_epoch=has_epoch)
        except InputError as error:
            raise self._error("REF_FRAME", str(error)) from None

    def _warn_of_rows_outside(self, t: Float64Array, scale: str) -> None:
        first, last = self._limit("START_TIME", scale, -1), self._limit("STOP_TIME", scale, 1)
        if (outside := (t < first - _END_MARGIN_SECONDS) | (t > last + _END_MARGIN_SECONDS)).any():
            message = f"the states outside START_TIME and STOP_TIME, {outside.sum()} in all, are not covered"
            warnings.warn(str(self._row_error(message, int(outside.argmax()))), stacklevel=1)

    def unusable(self, error: InputError) -> Arc:
        """The arc of a segment that cannot be read. Raises `error` if not even its span is known."""
        try:
            scale, doubt_seconds = self._scale(), 0.0
        except InputError:
            scale, doubt_seconds = "tdb", _MOST_SCALE_OFFSET_SECONDS
        try:
            epochs = [*self._block.epochs, *filter(None, map(self._get, ("START_TIME", "STOP_TIME")))]
            t, _ = self._times(epochs, scale, plain_error)
            start = max(t.min(initial=np.inf), self._limit("USEABLE_START_TIME", scale, -1))
            stop = min(t.max(initial=-np.inf), self._limit("USEABLE_STOP_TIME", scale, 1))
        except InputError:
            raise error from None
        if start > stop or self._get("TIME_SYSTEM").upper() in _MISSION_CLOCKS:
            raise error
        return unusable_arc(float(start - doubt_seconds), float(stop + doubt_seconds), None, error)

    def table(self, body: BodyLabel, roster: Roster) -> Table:
        block = self._block
        scale = self._scale()
        center = roster.center(self._need("CENTER_NAME"))
        frame = self._frame(center)
        if not block.rows:
            raise self._error("", "this segment has no states")
        t, dt = self._times(block.epochs, scale, self._row_error)
        if (back := np.diff(t) < 0).any():
            raise self._row_error("this epoch is earlier than the one before it", int(back.argmax()) + 1)
        start_seconds, stop_seconds = (
            max(self._limit(keyword, scale, -1) for keyword in ("START_TIME", "USEABLE_START_TIME")),
            min(self._limit(keyword, scale, 1) for keyword in ("STOP_TIME", "USEABLE_STOP_TIME")),
        )
        ends_early = len(t) > 1 and t[-1] + max(_END_MARGIN_SECONDS, np.diff(t).max()) < stop_seconds < np.inf
        if ends_early and not block.has_covariance:  # which follows the states, and counts in STOP_TIME
            raise self._row_error(
                "the states end here, well before STOP_TIME, so the file was cut short", len(t) - 1
            )
        if len(t) > 1 and max(start_seconds, t[0]) >= min(stop_seconds, t[-1]):
            raise self._error("USEABLE_START_TIME", "the usable span and the states have no time in common")
        width = min(map(len, block.rows))
        rows = np.array([row[:width] for row in block.rows]).reshape(len(t), -1, 3)
        if center == body.naif_id or plain_name(self._get("CENTER_NAME")) == plain_name(body.name):
            raise self._error("CENTER_NAME", "a body cannot be its own centre")
        self._warn_of_rows_outside(t, scale)
        frozen = self._epoch("REF_FRAME_EPOCH", scale)
        return Table(
            t,
            dt,
            per_tdb_second(rows, scale, t),
            self._row_error,
            center,
            self._window(),
            (start_seconds, stop_seconds),
            frame,
            frozen[0][0] if frozen else None,
            self._frame_bias,
        )


def _arcs(body: BodyLabel, roster: Roster, segments: list[_OemSegment]) -> list[Arc]:
    """A segment that cannot be read matters only over its own span, as long as another can be."""
    arcs: list[Arc] = []
    errors = []
    for segment in segments:
        try:
            arcs += table_arcs(segment.table(body, roster))
        except InputError as error:
            arcs.append(segment.unusable(error))
            errors.append(error)
    if len(errors) == len(segments):
        raise errors[0]
    for instant in (arc for arc in arcs if arc.start == arc.stop):
        warnings.warn(f"{instant.defect}; this segment lasts no time, and is left out", stacklevel=1)
    return [arc for arc in arcs if arc.start < arc.stop]


def read_oem(
    path: StrPath,
    *,
    body: str | int | None = None,
    frame: str | None = None,
    frame_bias: bool = False,
    encoding: str | None = None,
) -> Source:
    """Read an OEM in KVN or XML. `body` renames its only object, and `frame` settles a doubtful REF_FRAME."""
    text = read_text(path, encoding)
    blocks, comments = (
        read_xml(text, path) if text.lstrip().startswith("<") else read_kvn(without_cells(text), path)
    )
    if not blocks:
        raise InputError("this OEM has no segment", path=path)
    if len(blocks) > MAX_SEGMENTS:
        line = blocks[MAX_SEGMENTS].line
        raise InputError(f"there are more than the limit of {MAX_SEGMENTS:,} segments", path=path, line=line)
    unknown = {
        key: line for block in blocks for key, (_, line) in block.metadata.items() if key not in _KEYWORDS
    }
    for keyword, line in list(unknown.items())[:_MOST_WARNINGS]:
        warn_of_line(f"the keyword {quoted(keyword)} is not one of an OEM's, and is ignored", path, line)
    is_exported = f"ORIGINATOR = {ORIGINATOR}" in comments
    segments = [_OemSegment(block, path, frame, frame_bias) for block in blocks]
    identities = [segment.identity(is_exported) for segment in segments]
    roster = Roster(identities)
    if body is not None:
        if len(roster.identities) > 1:
            raise InputError("the file holds several objects; choose with --bodies, not --body", path=path)
        roster = Roster(identities := [option_identity(body)] * len(segments))
    bodies: dict[BodyLabel, list[_OemSegment]] = {}
    for identity, segment in zip(identities, segments, strict=True):
        bodies.setdefault(roster[identity], []).append(segment)
    origin = Origin(Path(path).name, file_sha256(path), "\n".join(comments))
    return TabulatedSource(
        origin, {label: partial(_arcs, label, roster, held) for label, held in bodies.items()}, roster
    )

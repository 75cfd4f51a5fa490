"""Plans the records or rows of an export, keeps account of the error that they add, and calls the writer."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from importlib.metadata import version
from typing import BinaryIO

import numpy as np

from ...compiler.tolerance import size_text
from ...model.errors import InputError, ToleranceError
from ...model.lookup import made_up_id
from ...model.names import body_name, describe, listing, track_name
from ...model.tracks import BodyLabel, Label
from ...runtime.conversions import PLAIN, Conversion
from ...runtime.ephemeris import Ephemeris
from .. import time_grid
from ..stretches import Errors, Stretch, largest
from ..time_grid import Step
from ..track_choice import labels_of
from . import safe_text
from .hermite_rows import HERMITE_DEGREE, HermiteRun, runs_at_step, runs_within
from .spk_records import RecordLimits, fit_records
from .turning_frames import TurningStretch

_NOTHING = Errors(0.0, 0.0)
_ROUNDINGS = 16  # no limit may be under this many units in the last place of a position
# What an export may add without `tol`. An SPK: this many of the file's slacks, and this share of its bound
# on velocity. Rows: this share of its bound on position. If the file is exact, so many km instead.
_SPK_SLACKS, _SPK_VELOCITY_SHARE, _SPK_EXACT_KM = 2, 1 / 16, 1e-6
_ROWS_SHARE, _ROWS_EXACT_KM = 0.1, 1e-4
ONE_KIND = "a table holds bodies or signals, not both"


@dataclass(frozen=True)
class ExportedTrack:
    """One body or signal of an export.

    Attributes
    ----------
    name : str
        The body or the signal.
    centers : tuple of int
        The NAIF ids of the bodies that it is taken about.
    segments : int
        How many segments, or runs of rows, it has.
    count : int
        How many records it has in an SPK, or otherwise how many rows.
    added : (position, velocity)
        The greatest distances from the file that was exported, in km and km/s.
    bounds : (position, velocity) or None
        The greatest distances from that file's source. None if the file records no bounds.
    """

    name: str
    centers: tuple[int, ...]
    segments: int
    count: int
    added: Errors
    bounds: Errors | None


class Exporter:
    """Writes one export. Every track is planned first, so that the file's header can state the errors."""

    def __init__(
        self,
        ephemeris: Ephemeris,
        stretches: dict[Label, list[Stretch]],
        asked: Errors,
        progress: Callable[[float], None],
        turning_frame: str | None = None,
    ) -> None:
        self._frame = turning_frame
        if turning_frame:
            stretches = {
                label: [TurningStretch(own, turning_frame) for own in held]
                if isinstance(label, BodyLabel)
                else held
                for label, held in stretches.items()
            }
        self.tracks: list[ExportedTrack] = []
        self._stretches, self._asked, self._progress = stretches, asked, progress
        self._provenance = ephemeris.provenance
        self._path_errors = {
            track_name(label): max((own.path_error for own in held if own.path_error), default=None)
            for label, held in stretches.items()
        }
        bodies = (label for label in labels_of(ephemeris) if isinstance(label, BodyLabel))
        centers = {stretch.center for held in stretches.values() for stretch in held}
        self._names: dict[int | None, str] = {code: body_name(code) for code in centers if code is not None}
        for notes in ephemeris._held.notes():
            named = ((code, notes.get(str(code), {}).get("names")) for code in centers)
            self._names |= {code: names[0] for code, names in named if names and made_up_id(names[0]) == code}
        self._names |= {label.naif_id: track_name(label) for label in bodies}

    def _each(self) -> Iterator[tuple[Label, list[Stretch]]]:
        """The tracks with their stretches, reporting progress on the way."""
        for done, item in enumerate(self._stretches.items()):
            self._progress(done / (len(self._stretches) + 1))
            yield item

    def _note(self, label: Label, parts: Sequence[tuple[Stretch, int, Errors]]) -> None:
        """Add a track to `tracks`. Each part has a stretch, a count of rows or records, and the error
        added.
        """
        if not parts:
            raise InputError(f"the span of {describe(label)} is too short to hold a row or a record")
        parts = [
            (stretch, count, Errors(*np.add(own, stretch.reading_error).tolist()))
            for stretch, count, own in parts
        ]
        stretches, counts, added = zip(*parts, strict=True)
        sums = largest([Errors(*np.add(stretch.bounds, own)) for stretch, _, own in parts])
        centers = tuple(sorted({stretch.center for stretch in stretches} - {None}))
        bounds = sums if all(stretch.is_bounded for stretch in stretches) else None
        row = ExportedTrack(track_name(label), centers, len(parts), sum(counts), largest(list(added)), bounds)
        self.tracks.append(row)

    def _notes(self, meaning: str) -> list[str]:
        """The comments that state each track's errors. `meaning` says where those hold."""
        lines = [f"Exported by compact-ephem {version('compact-ephem')}.", f"Greatest errors {meaning}:"]
        for track in self.tracks:
            added, bounds = (errors_text(sizes, bool(track.centers)) for sizes in (track.added, track.bounds))
            name = safe_text.ascii_name(track.name)
            lines.append(f"  {name}: {bounds} from the source; the export adds {added}")
            if (size := self._path_errors.get(track.name)) is not None:
                size_shown = size_text(size, 0, bool(track.centers))
                lines.append(f"    Between the rows of that source, its path is known to about {size_shown}.")
        return lines

    def _room(self, stretch: Stretch) -> Errors:
        """What was asked, less the error of reading a series. A limit that cannot spare that is halved."""
        asked = np.array(self._asked)
        return Errors(*np.maximum(asked - stretch.reading_error, asked / 2).tolist())

    def _position_limit(self, label: Label, stretch: Stretch, default: float) -> float:
        """The km that may be added: the user's `tol`, or else `default`. Neither may be under the round-
        off.
        """
        floor = _ROUNDINGS * stretch.rounding
        if self._asked.position < floor:
            least = _rounded_up(floor)
            raise ToleranceError(
                f"doubles are too coarse for that tol: for {describe(label)} it needs {size_text(least)}",
                achievable={"tol": least},
            )
        return max(default if math.isinf(self._asked.position) else self._room(stretch).position, floor)

    def spk(self, file: BinaryIO, spk_type: int, exact_in_days: bool = False) -> None:
        from .spk_writer import write_spk

        segments = []
        for label, stretches in self._each():
            assert isinstance(label, BodyLabel)
            own = []
            for stretch in stretches:
                position = self._position_limit(label, stretch, _SPK_SLACKS * stretch.slack or _SPK_EXACT_KM)
                limits = RecordLimits(position, self._room(stretch).velocity, strict=True)
                if stretch.slack and math.isinf(min(self._asked)):
                    limits = RecordLimits(
                        position, _SPK_VELOCITY_SHARE * stretch.bounds.velocity, strict=False
                    )
                if (found := fit_records(stretch, spk_type, limits, exact_in_days)) is None:
                    raise ToleranceError(
                        f"no SPK records follow {describe(label)} so closely: raise tol or vtol"
                    )
                own += found
            self._note(label, [(part.stretch, part.count, part.added or _NOTHING) for part in own])
            segments += [(label, part) for part in own]
        write_spk(file, segments, self._notes("at any time") + safe_text.source_notes(self._provenance))

    def _runs(self, label: Label, stretches: list[Stretch], step: Step | None) -> list[HermiteRun]:
        """A body's rows for interpolation: at `step`, or else as far apart as the limits allow."""
        runs = []
        for stretch in stretches:
            if step is None:
                default = _ROWS_SHARE * stretch.bounds.position or _ROWS_EXACT_KM
                if isinstance(stretch, TurningStretch):
                    default = max(default, stretch.least_useful_limit())
                limits = Errors(self._position_limit(label, stretch, default), self._room(stretch).velocity)
                planned = runs_within(stretch, limits)
            else:
                limits, origin_us = self._asked, time_grid.microseconds(stretches[0].start)
                planned = runs_at_step(stretch, origin_us, time_grid.step_microseconds(step))
            for run in planned:
                if np.any(np.greater(run.added, limits)):
                    raise ToleranceError(
                        f"interpolating the rows of {describe(label)} adds {errors_text(run.added)}: "
                        f"raise tol or vtol{', or shorten the step' if step else ''}",
                        achievable={"tol": run.added.position, "vtol": run.added.velocity},
                    )
                runs.append(run)
        self._note(label, [(run.stretch, len(run.epochs), run.added) for run in runs])
        return runs

    def oem(self, file: BinaryIO, step: Step | None) -> None:
        from .oem_writer import check_years, write_oem

        if len(self._stretches) > 1:
            raise InputError(
                f"an OEM holds one body: choose, with bodies, among {listing(list(self._stretches))}"
            )
        ((label, stretches),) = self._each()
        assert isinstance(label, BodyLabel)
        check_years(stretches)
        runs = self._runs(label, stretches, step)
        notes = self._notes("with the interpolation stated below") + safe_text.source_notes(self._provenance)
        write_oem(file, label, self._names, runs, notes, self._frame or "J2000")

    def table(self, file: BinaryIO, suffix: str, step: Step | None, conversion: Conversion) -> None:
        from .table_writer import TrackRows, columns_of, row_times, write_csv, write_parquet

        kinds = {isinstance(label, BodyLabel) for label in self._stretches}
        is_limited = math.isfinite(min(self._asked))
        if len(kinds) > 1:
            raise InputError(ONE_KIND)
        if False in kinds and (is_limited or conversion != PLAIN or self._frame):
            raise InputError("tol, vtol, units and frame are for bodies, not for signals")
        interpolated = True in kinds and (step is None or is_limited)
        origin = min(stretches[0].start for stretches in self._stretches.values())
        blocks: list[TrackRows] = []
        for label, stretches in self._each():
            if interpolated:
                runs = self._runs(label, stretches, step)
                blocks += [TrackRows(label, run.stretch, run.epochs) for run in runs]
            else:
                own = (TrackRows(label, part, row_times(label, part, origin, step)) for part in stretches)
                filled = [block for block in own if len(block.times)]
                self._note(
                    label, [(block.stretch, len(block.times), _at_rows(block.stretch)) for block in filled]
                )
                blocks += filled
        parts = columns_of(blocks, self._names, conversion, (self._frame or conversion.frame).lower())
        if suffix == ".csv":
            write_csv(file, parts)
        else:
            between = f"with Hermite interpolation of degree {HERMITE_DEGREE}"
            notes = self._notes(between if interpolated else "at the rows")
            write_parquet(file, parts, notes, self._provenance)


def _at_rows(stretch: Stretch) -> Errors:
    return stretch.rotation_errors() if isinstance(stretch, TurningStretch) else _NOTHING


def _rounded_up(size: float) -> float:
    """To three digits."""
    return float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(size))


def errors_text(errors: Errors | None, is_body: bool = True) -> str:
    """The errors in words, rounded up so that the text is a bound too."""
    if errors is None:
        return "an unknown distance"
    return " and ".join(size_text(_rounded_up(size), order, is_body) for order, size in enumerate(errors))

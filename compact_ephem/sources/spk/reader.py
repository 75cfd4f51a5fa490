"""SPK kernels of every type, and compiled files, gzipped or not."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...container.file import Place
from ...container.spk import SpkArchive, Summary
from ...epochs.calendar import calendar_date
from ...model.checks import SMALLEST
from ...model.errors import InputError
from ...model.names import body_name, track_name
from ...model.tracks import BodyLabel, Label, Origin
from ...numerics.exact import DAY_SECONDS, J2000_JD
from ..compiled import EphemerisSource
from ..earth_orientation import covered_tdb_seconds
from ..frames import SPICE_FRAMES
from ..identity import horizons_identity, label_of
from ..protocol import Arc, Source, unusable_arc
from ..text import Content, PlainFile, StrPath, file_sha256, is_gzipped
from .earth_fixed import icrf_arc
from .record_layout import TYPES, RecordLayout, segment_layout
from .spice import ITRF93_FRAME, SpiceSegment, spice_arc
from .time_differences import TIME_CENTER, time_arc, time_label

_DAF_RECORD_BYTES = 1024
_END_ROUNDING_SECONDS = 1e-3  # a producer may round a segment's end past its last record
_HORIZONS_TARGET = re.compile(
    r"Target body {1,9}: (\S[^{\n]{0,80})\{.{0,80}\n ?Target SPK ID {1,9}: +(\d{1,9})"
)
_FRAME_NAMES = {10013: "IAU_EARTH", 10014: "IAU_MARS", 10020: "IAU_MOON"}


class _PlainCopySource(EphemerisSource):
    """A file that is read from a plain copy, where it has to be, and keeps its own name."""

    def __init__(self, file: PlainFile) -> None:
        super().__init__(file.path)
        self.plain = file
        self.archive.file.name = str(file.original)

    def origin(self) -> Origin:
        return replace(super().origin(), sha256=file_sha256(self.plain.original))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.plain,)


class _MixedKernel(_PlainCopySource):
    """A kernel whose segments of types 2 and 3 are read directly, and the others through SPICE."""

    def __init__(self, file: PlainFile) -> None:
        super().__init__(file)
        assert isinstance(self.archive, SpkArchive)
        self._summaries: dict[int, list[Summary]] = {}
        for summary in self.archive.summaries:
            self._summaries.setdefault(summary.target, []).append(summary)
        self._times = {
            time_label(code): code for code, held in self._summaries.items() if held[0].center == TIME_CENTER
        }
        self._word = np.dtype(_byte_order(self.archive) + "f8")

    def labels(self) -> list[Label]:
        """Horizons names a small body, which NAIF's list may lack, in the kernel's comments."""
        assert isinstance(self.archive, SpkArchive)
        named = _HORIZONS_TARGET.findall(self.archive.comments())
        codes = {track_name(label_of(horizons_identity(text))): int(code) for text, code in named}
        names = {code: name for name, code in codes.items() if body_name(code) == str(code)}
        bodies = (code for code in self._summaries if code not in self._times.values())
        return [*(BodyLabel(code, names.get(code, "")) for code in bodies), *self._times]

    def arcs(self, label: Label) -> list[Arc]:
        if not isinstance(label, BodyLabel):
            return [time_arc(arc) for arc in self.arcs(BodyLabel(self._times[label]))]
        pairs = zip(self._summaries[label.naif_id], self.track(label.naif_id).segments, strict=True)
        return [
            arc
            for number, (summary, segment) in enumerate(pairs)
            if segment.stop - segment.start > SMALLEST
            for arc in (self._usable_or_not(summary) if segment.defect else [self.arc(label, number)])
        ]

    def _usable_or_not(self, summary: Summary) -> list[Arc]:
        """The segment's arcs, with a `defect` where it cannot be read.

        So a lander's cruise can be used, though its time on the ground, in a rotating frame, cannot.
        """
        segment = SpiceSegment(self.plain, summary)
        try:
            layout = self._layout(segment)
            if summary.stop <= layout.latest_seconds + _END_ROUNDING_SECONDS:
                return _arcs(segment, layout)
            error = segment.error("is damaged: it lasts longer than its records")
            if layout.latest_seconds <= summary.start:
                raise error
            recorded = SpiceSegment(self.plain, summary._replace(stop=layout.latest_seconds))
            return [_unusable(summary, error), *_arcs(recorded, layout)]
        except InputError as error:
            return [_unusable(summary, error)]

    def _layout(self, segment: SpiceSegment) -> RecordLayout:
        summary = segment.summary
        if summary.type not in TYPES:
            raise segment.error("is of a type that SPICE does not read")
        if not 1 <= summary.frame <= len(SPICE_FRAMES) and summary.frame != ITRF93_FRAME:
            frame = _FRAME_NAMES.get(summary.frame, summary.frame)
            raise segment.error(f"is in the frame {frame}, which is neither inertial nor ITRF93")
        size = summary.last_word - summary.first_word + 1
        try:
            words = np.memmap(self.plain.path, self._word, "r", 8 * (summary.first_word - 1), (size,))
            return segment_layout(summary.type, words)
        except ValueError as error:
            raise segment.error(f"is damaged: {error}") from error


def _arcs(segment: SpiceSegment, layout: RecordLayout) -> list[Arc]:
    """A segment in ITRF93 can be used only where the Earth's orientation is known."""
    summary = segment.summary
    if summary.frame != ITRF93_FRAME:
        return [spice_arc(segment, layout)]
    first, last = covered_tdb_seconds()
    dates = (calendar_date(J2000_JD + time / DAY_SECONDS).partition("T")[0] for time in (first, last))
    error = segment.error(
        f"is in the frame ITRF93, and the Earth's orientation is known only from {' to '.join(dates)}; "
        "give a start and a stop between those"
    )
    arcs = [_unusable(summary, error)] if summary.start < first or last < summary.stop else []
    known = summary._replace(start=max(summary.start, first), stop=min(summary.stop, last))
    if known.start < known.stop:
        arcs.append(icrf_arc(spice_arc(replace(segment, summary=known), layout)))
    return arcs


def _unusable(summary: Summary, error: InputError) -> Arc:
    start, stop = (calendar_date(J2000_JD + time / DAY_SECONDS) for time in summary[:2])
    dated = InputError(f"{error} (the segment runs from {start} to {stop})")
    return unusable_arc(summary.start, summary.stop, summary.center, dated)


def _byte_order(archive: SpkArchive) -> str:
    """The first integer of a kernel, its count of doubles in a summary, is 2."""
    return "<" if archive.file.read(8, 1) == b"\2" else ">"


def read_container(place: Place) -> Source:
    """Read a compiled file, or a kernel of types 2 and 3, as a source."""
    if isinstance(place, bytes | bytearray | memoryview) or not is_gzipped(place):
        return EphemerisSource(place)
    return _PlainCopySource(PlainFile(place))


def read_spk(path: StrPath) -> Source:
    """Read a kernel. SPICE is used only if some segment needs it."""
    source = read_container(path)
    assert isinstance(source, EphemerisSource)
    segments = (segment for track in source.archive.tracks() for segment in track.segments)
    if not any(segment.defect or segment.center == TIME_CENTER for segment in segments):
        return source
    return read_packed_kernel(path)


def read_packed_kernel(path: StrPath, content: Content | None = None) -> Source:
    """Read a kernel from a copy that SPICE can open, which is one of whole records."""
    return _MixedKernel(PlainFile(path, block=_DAF_RECORD_BYTES, content=content))

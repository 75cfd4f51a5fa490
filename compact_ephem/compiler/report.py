"""What a file holds, track by track."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from ..container.archive import Archive
from ..model.layers import GranuleLayer, RecordLayer
from ..model.names import body_name, track_name
from ..model.tracks import BodyLabel, Bounds, Segment, Track
from ..runtime.spans import dates_within

_dates_within = lru_cache(maxsize=16)(dates_within)  # the bodies of a catalogue mostly share a span


@dataclass(frozen=True)
class TrackReport:
    """One body or signal of a file.

    Attributes
    ----------
    name : str
        The body or the signal.
    naif_id : int or None
        None for a signal.
    centers : tuple of int
        The NAIF ids of the bodies that its segments are about.
    span : (float, float)
        Its first and last time: Julian dates in TDB, or times on a signal's own axis.
    segments : int
        How many segments it has. A gap, a jump or a change of centre begins a new one.
    stored_as : str
        Its terms and granules in words, or the count of its segments if it has several.
    size : int or None
        In bytes. None in Parquet, where tracks share their columns.
    bounds : (position, velocity, acceleration)
        The greatest distances from the source: in km, km/s and km/s², or in a signal's own units.
    evidence : {"exact", "proved", "sampled", "unknown"}
        What stands behind the bounds of its least certain segment: see docs/error-budget.md.
    path_error : float or None
        For a track that was made from a table, an estimate of how far the true path may lie from the file
        between the rows, in the unit of position.
    """

    name: str
    naif_id: int | None
    centers: tuple[int, ...]
    span: tuple[float, float]
    segments: int
    stored_as: str
    size: int | None
    bounds: Bounds
    evidence: str
    path_error: float | None = None


@dataclass(frozen=True)
class Report:
    """What `compile`, `extract` and `merge` wrote.

    Attributes
    ----------
    path : str
        The file.
    size : int
        Its size in bytes.
    tracks : tuple of TrackReport
        One for each body or signal.
    skipped : mapping of str to str
        The name of each track that was left out, with the reason.
    seconds : float
        How long `compile` took by the clock. It is 0 from the others.
    notes : tuple of str
        What `compile` found that the bounds do not show, such as a frame bias above the tolerance.
    """

    path: str
    size: int
    tracks: tuple[TrackReport, ...]
    skipped: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    notes: tuple[str, ...] = ()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _stored_as(segment: Segment) -> str:
    """A segment's references and layers, in words."""
    if segment.defect:
        return "needs compiling"
    parts = [f"{link.factor:.6g} × {body_name(link.naif_id)}" for link in segment.references]
    terms = 0
    for layer in segment.layers:
        if isinstance(layer, GranuleLayer):
            parts.append(f"{_counted(layer.units.shape[0], 'granule')} of degree {layer.units.shape[2] - 1}")
        elif isinstance(layer, RecordLayer):
            parts.append(_counted(layer.records.shape[0], "record"))
        else:
            terms += len(layer.cycles)
    return " + ".join([_counted(terms, "term")] * (terms > 0) + parts) or "zero"


def _track_report(track: Track, size: int | None, path_error: float | None) -> TrackReport:
    label, segments = track.label, track.segments
    span = min(segment.start for segment in segments), max(segment.stop for segment in segments)
    kinds = {segment.evidence for segment in segments}
    return TrackReport(
        name=track_name(label),
        naif_id=label.naif_id if isinstance(label, BodyLabel) else None,
        centers=tuple(sorted({segment.center for segment in segments if segment.center is not None})),
        span=_dates_within(*span) if isinstance(label, BodyLabel) else span,
        segments=len(segments),
        stored_as=_stored_as(segments[0]) if len(segments) == 1 else f"{len(segments)} segments",
        size=size,
        bounds=Bounds(*map(max, zip(*(segment.bounds for segment in segments), strict=True))),
        evidence=next(kind for kind in ("unknown", "sampled", "proved", "exact") if kind in kinds),
        path_error=path_error,
    )


def file_report(archive: Archive) -> Report:
    """The report on an open file."""
    tracks = archive.tracks()
    sizes = archive.track_bytes()
    reports = (
        _track_report(track, sizes[index] if sizes else None, archive.notes_on(track.label).get("path_error"))
        for index, track in enumerate(tracks)
    )
    return Report(archive.file.name, archive.file.size, tuple(reports))

"""What a file holds, track by track."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..container.archive import Archive
from ..model.layers import GranuleLayer, RecordLayer
from ..model.names import body_name, track_name
from ..model.tracks import BodyLabel, Bounds, Segment, Track
from ..runtime.body import dates_within


@dataclass(frozen=True)
class TrackReport:
    """One body or signal. `span` is in Julian dates for a body, and `size` is None in Parquet.

    `path_error` estimates how far a table's true path may lie from the file between its rows.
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
    """A file of `size` bytes. `skipped` gives the reason for each track of the source that it lacks."""

    path: str
    size: int
    tracks: tuple[TrackReport, ...]
    skipped: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _stored_as(segment: Segment) -> str:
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


def _track_report(track: Track, size: int | None) -> TrackReport:
    label, segments = track.label, track.segments
    span = min(segment.start for segment in segments), max(segment.stop for segment in segments)
    kinds = {segment.evidence for segment in segments}
    return TrackReport(
        name=track_name(label),
        naif_id=label.naif_id if isinstance(label, BodyLabel) else None,
        centers=tuple(sorted({segment.center for segment in segments if segment.center is not None})),
        span=dates_within(*span) if isinstance(label, BodyLabel) else span,
        segments=len(segments),
        stored_as=_stored_as(segments[0]) if len(segments) == 1 else f"{len(segments)} segments",
        size=size,
        bounds=Bounds(*np.max([segment.bounds for segment in segments], axis=0).tolist()),
        evidence=next(kind for kind in ("unknown", "sampled", "proved", "exact") if kind in kinds),
    )


def file_report(archive: Archive) -> Report:
    tracks = archive.tracks()
    sizes = archive.track_bytes()
    reports = (_track_report(track, sizes[index] if sizes else None) for index, track in enumerate(tracks))
    return Report(archive.file.name, archive.file.size, tuple(reports))

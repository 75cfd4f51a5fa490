"""An open file of any container, as the runtime sees it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from ..model.checks import referred_segment
from ..model.errors import FormatError, in_file
from ..model.names import plain_name
from ..model.tracks import BodyLabel, Catalog, Label, Provenance, Segment, Track
from .file import FileBytes

# A NAIF id, a signal's exact name, or a body's own name as `plain_name` gives it.
Key = int | tuple[str, str]


def keys_of(label: Label) -> list[Key]:
    """The keys that find a track; each is unique in a file."""
    if isinstance(label, BodyLabel):
        return [label.naif_id, ("body", plain_name(label.name))] if label.name else [label.naif_id]
    return [("signal", label.name)]


def note_key(label: Label) -> str:
    """The key of a track's notes in the provenance."""
    return str(label.naif_id) if isinstance(label, BodyLabel) else f"signal {label.name}"


def bodies_and_centers(tracks: Iterable[Track]) -> set[int]:
    bodies = [(track.label.naif_id, track.segments) for track in tracks if isinstance(track.label, BodyLabel)]
    return {
        code for own, segments in bodies for code in (own, *(segment.center or 0 for segment in segments))
    }


def check_distinct(keys: list[Key]) -> None:
    if len(set(keys)) < len(keys):
        raise FormatError("damaged: two of its tracks have one id or one name")


@contextmanager
def naming(file: FileBytes) -> Iterator[None]:
    """Put the file's name in front of a `FormatError`."""
    try:
        yield
    except FormatError as error:
        raise in_file(file.name, error) from None


class Archive:
    """Finds tracks by key. Each is read once, so a segment is always the same object."""

    kind = ""

    def __init__(self, file: FileBytes) -> None:
        self.file = file
        self._notes: Mapping[str, Mapping[str, Any]] | None = None

    def find(self, key: Key) -> Track | None:
        raise NotImplementedError

    def tracks(self) -> tuple[Track, ...]:
        raise NotImplementedError

    def known_bodies(self) -> set[int]:
        """The ids of the bodies, and of their centres."""
        return bodies_and_centers(self.tracks())

    def provenance(self) -> Provenance:
        raise NotImplementedError

    def track_notes(self) -> Mapping[str, Mapping[str, Any]]:
        """The provenance's notes on tracks, by `note_key`. They are read once, when first asked for."""
        if self._notes is None:
            self._notes = {} if self.kind == "spk" else self.provenance().tracks
        return self._notes

    def notes_on(self, label: Label) -> Mapping[str, Any]:
        return self.track_notes().get(note_key(label), {})

    def track_bytes(self) -> list[int] | None:
        """The room that each of `tracks()` takes, where the container can tell."""
        return None

    def catalog(self) -> Catalog:
        return Catalog(self.tracks(), self.provenance())

    def parts(self, segment: Segment) -> list[tuple[Segment, float]]:
        """The segments whose layers, times their factors, add up to `segment`."""
        if not segment.references:
            return [(segment, 1.0)] if segment.layers else []
        with naming(self.file):
            referred = [
                (referred_segment(segment, self.find(link.naif_id), link.segment), link.factor)
                for link in segment.references
            ]
        return [(part, factor) for part, factor in [(segment, 1.0), *referred] if part.layers]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.file,)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.file.close()


class LoadedArchive(Archive):
    """An archive whose list of tracks is read when it is opened."""

    def __init__(self, file: FileBytes, tracks: tuple[Track, ...]) -> None:
        super().__init__(file)
        self._tracks = tracks
        self._by_key = {key: track for track in tracks for key in keys_of(track.label)}

    def find(self, key: Key) -> Track | None:
        return self._by_key.get(key)

    def tracks(self) -> tuple[Track, ...]:
        return self._tracks

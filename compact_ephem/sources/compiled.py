"""Whatever `open` reads, as a source: SPK types 2 and 3, `.ceph` and Parquet."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._native.granules import RecordStates, record_numbers
from ..container.archive import Archive, Key, keys_of
from ..container.file import FileBytes, Place
from ..container.recognise import open_archive
from ..model.errors import InputError
from ..model.layers import RecordLayer
from ..model.names import describe
from ..model.tracks import Label, Origin, Segment, Track
from ..numerics.array_types import Float64Array, Int64Array
from ..runtime.segment import SegmentStates
from ..runtime.tiles.cache import TileCache
from .protocol import Arc

_HASHED_BYTES = 1 << 18  # few enough to stay in the processor's cache
# The compiler reads in long runs, so a small cache serves.
_CACHE_BYTES = 64 << 20
# Tuned: the records of a segment are kept if they have up to the first of these sizes. Otherwise each call
# reads those that it needs, up to the second at once.
_KEPT_RECORD_BYTES, _READ_RECORD_BYTES = 1 << 17, 1 << 21
_READY_SEGMENTS = 256  # Tuned: only the latest are kept ready, so that a catalogue fits in memory.

Parts = tuple[tuple[Segment, float], ...]


def _sha256(file: FileBytes) -> str:
    digest = hashlib.sha256()
    for offset in range(0, file.size, _HASHED_BYTES):
        digest.update(file.read(offset, min(_HASHED_BYTES, file.size - offset)))
    return digest.hexdigest()


def _records(segment: Segment) -> RecordLayer | None:
    layer = segment.layers[0] if segment.layers else None
    return layer if isinstance(layer, RecordLayer) else None


def _record_states(layer: RecordLayer, rotation: Float64Array | None, numbers: Int64Array) -> RecordStates:
    grid = layer.records.shape[0], layer.components, layer.start, layer.interval
    return RecordStates(layer.records[numbers], numbers, *grid, rotation)


def _read_and_sum(
    layer: RecordLayer, rotation: Float64Array | None, t: Float64Array, dt: Float64Array
) -> Float64Array:
    """States from the records that hold these times, of which none is kept."""
    count, size = layer.records.shape
    numbers = record_numbers(t, dt, layer.start, layer.interval, count)
    if 8 * size * len(numbers) > _READ_RECORD_BYTES:
        halves = slice(len(t) // 2), slice(len(t) // 2, None)
        return np.concatenate([_read_and_sum(layer, rotation, t[half], dt[half]) for half in halves])
    return _record_states(layer, rotation, numbers)(t, dt) if len(t) else np.empty((0, 3, 3))


class _Reader:
    """Evaluates the segments of one file, in bounded memory. Another process gets a new one."""

    def __init__(self) -> None:
        self._cache = TileCache(_CACHE_BYTES, spline_only=True)
        self._ready: dict[Parts, Any] = {}

    def states(self, parts: Parts, components: int) -> Any:
        """What behaves as `Arc.states` for the sum of `parts`."""
        if (states := self._ready.get(parts)) is None:
            with self._cache.lock:
                if len(self._ready) >= _READY_SEGMENTS:
                    self._forget(next(iter(self._ready)))
                states = self._ready[parts] = self._new_states(parts, components)
        return states

    def _new_states(self, parts: Parts, components: int) -> Any:
        if not parts or (layer := _records(parts[0][0])) is None:
            return SegmentStates(parts, components, self._cache, form="sum")
        count, size = layer.records.shape
        if 8 * size * count > _KEPT_RECORD_BYTES:
            return partial(_read_and_sum, layer, parts[0][0].rotation)
        return _record_states(layer, parts[0][0].rotation, np.arange(count))

    def _forget(self, parts: Parts) -> None:
        if isinstance(self._ready.pop(parts), SegmentStates):
            segments = {segment for segment, _ in parts}
            keys: list[Any] = list(self._cache.tables)  # each begins with its segment
            for key in (key for key in keys if key[0] in segments):
                del self._cache.tables[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, ()


class _States:
    """One segment's states. It pickles as its `place` in a source, or without one as its `parts`."""

    __slots__ = "components", "parts", "place", "reader"

    def __init__(self, reader: _Reader, parts: Parts, components: int, place: Any = None) -> None:
        self.reader, self.parts, self.components, self.place = reader, parts, components, place

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        t, dt = np.asarray(t, np.float64), np.asarray(dt, np.float64)
        return self.reader.states(self.parts, self.components)(t, dt)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.place is None:
            return _States, (self.reader, self.parts, self.components)
        return EphemerisSource.states, self.place


def _knots(start: float, stop: float, edges: Float64Array) -> Float64Array:
    return np.concatenate([[start], edges[(start < edges) & (edges < stop)], [stop]])


@lru_cache(maxsize=4)
def _record_knots(start: float, stop: float, first: float, interval: float, count: int) -> Float64Array:
    """The bodies of a catalogue mostly have the same knots, and then share one array."""
    knots = _knots(start, stop, first + interval * np.arange(count + 1))
    knots.flags.writeable = False
    return knots


class EphemerisSource:
    def __init__(self, file: Place | Archive) -> None:
        self.archive = file if isinstance(file, Archive) else open_archive(file)
        self._reader = _Reader()

    def origin(self) -> Origin:
        """A compiled file passes on the comments and constants of its own sources."""
        earlier = self.archive.provenance().sources
        merged = Origin(
            self.archive.file.name.rpartition("/")[2],
            comments="\n".join(source.comments for source in earlier),
            constants={name: value for source in earlier for name, value in source.constants.items()},
        )
        return replace(merged, sha256=_sha256(self.archive.file))

    @property
    def track_notes(self) -> Mapping[str, Mapping[str, Any]]:
        return self.archive.track_notes()

    def labels(self) -> list[Label]:
        return [track.label for track in self.archive.tracks()]

    def track(self, key: Key) -> Track:
        track = self.archive.find(key)
        if track is None:
            raise InputError(f"it has no track {key}", path=self.archive.file.name)
        return track

    def states(self, key: Key, number: int) -> _States:
        """The states of one segment."""
        track = self.track(key)
        parts = tuple(self.archive.parts(track.segments[number]))
        # Opening an SPK reads the summaries of all its segments, which a worker has no need of.
        is_plain_kernel = self.archive.kind == "spk" and type(self) is EphemerisSource
        place = None if is_plain_kernel else (self, key, number)
        return _States(self._reader, parts, track.label.components, place)

    def arc(self, label: Label, number: int) -> Arc:
        """The arc of one segment."""
        key = keys_of(label)[0]
        segment = self.track(key).segments[number]
        if segment.defect:
            raise InputError(f"{describe(label)} cannot be read directly: {segment.defect}")
        states, span, degree = self.states(key, number), (segment.start, segment.stop), None
        if layer := _records(segment):
            count, size = layer.records.shape
            knots = _record_knots(*span, layer.start, layer.interval, count)
            degree = (size - 2) // layer.components - 1
        else:
            knots = _knots(*span, self._reader.states(states.parts, states.components).edges())
        path_error = self.archive.notes_on(label).get("path_error")
        return Arc(*span, states, segment.center, knots, degree, path_error=path_error, concurrent=True)

    def arcs(self, label: Label) -> list[Arc]:
        return [self.arc(label, number) for number in range(len(self.track(keys_of(label)[0]).segments))]

    def __reduce__(self) -> tuple[Any, ...]:
        return EphemerisSource, (self.archive,)

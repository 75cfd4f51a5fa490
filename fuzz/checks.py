"""What is done with each input. Each function gives the number of states that it read.

A refusal with one of the package's errors is a right answer. Any other exception is a finding, and
so is a number that is not finite, or one on which the two readers of a .ceph file disagree.
"""

import ctypes
import math
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import compact_ephem as ce
from compact_ephem.container.recognise import open_archive
from compact_ephem.container.spk import SpkArchive, Summary
from compact_ephem.model.layers import GranuleLayer, Layer, SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Segment, Track
from compact_ephem.numerics.exact import julian_dates
from compact_ephem.sources.protocol import Source
from compact_ephem.sources.recognise import open_source
from compact_ephem.sources.spk import record_layout
from tests.formats.c_reader import Reader, Refusal

from . import shortcuts

_NOT_TEXT = (b"PAR1", b"\x1f\x8b")  # Parquet and gzip, which are read from a file
_MOST = 8  # tracks of a file, and segments of a track
_PLACES = np.array([0, 0.381966, 0.859141, 1])
# One file in so many also gets batches, long enough for a series to plan a spline and make blocks of it.
_ONE_BATCH_IN, _BATCH_PLACES = 8, np.linspace(1e-6, 1 - 1e-6, 1500) ** 4 * 0.98 + 0.01
_CACHE_BYTES = (1 << 16, 1 << 26)  # under the first, tiles and blocks are evicted
_ROUNDING = 1e-10  # of the greatest size that a layer's coefficients allow
_LIBC = ctypes.CDLL(None)
_LIBC.malloc.restype = ctypes.c_void_p


def _times(start: float, stop: float) -> np.ndarray:
    return np.clip(start + (stop - start) * _PLACES, start, stop)


def _finite(values: np.ndarray) -> np.ndarray:
    assert np.isfinite(values).all(), "a value is not finite"
    return values


def _segments(tracks: tuple[Track, ...]) -> Iterator[tuple[Track, Segment]]:
    return ((track, segment) for track in tracks[:_MOST] for segment in track.segments[:_MOST])


def _states(ephemeris: ce.Ephemeris, track: Track, segment: Segment, t: np.ndarray) -> np.ndarray:
    """With shape (times, derivatives, 3)."""
    if isinstance(track.label, BodyLabel):
        body = ephemeris.body(track.label.naif_id, segment.center or 0)
        assert repr(body) and min(body.error_bound) >= 0
        return _finite(body.state(*julian_dates(t), order=2)).reshape(-1, 3, 3)
    z = _finite(np.array([ephemeris.signal(track.label.name)(t, derivative=k) for k in range(3)]).T)
    return np.stack([z.real, z.imag, 0 * z.real], axis=2)


def _group_states(ephemeris: ce.Ephemeris, track: Track, segment: Segment, t: np.ndarray) -> np.ndarray:
    """As `_states`, through a group that also holds the centre."""
    group = ephemeris.group([segment.center or 0, track.label[0]], segment.center or 0)
    states = _finite(group.state(*julian_dates(t), order=2))
    assert not states[:, 0].any()
    return states[:, 1].reshape(-1, 3, 3)


def _evaluated(data: bytes) -> Iterator[tuple[Track, Segment, np.ndarray, np.ndarray]]:
    choice = zlib.adler32(data)  # a CRC-32 would not tell files apart whose blocks end in their own
    with suppress(ce.EphemerisError), ce.open(data, cache_bytes=_CACHE_BYTES[choice >> 16 & 1]) as ephemeris:
        with suppress(ce.EphemerisError):  # through the index alone, before the list of tracks is checked
            ephemeris.body((1, 301, "plumless")[choice % 3]).position(2451550.0)
        for track, segment in _segments(ephemeris._archives[0].tracks()):
            t = _times(segment.start, segment.stop)
            with suppress(ce.EphemerisError):
                yield track, segment, t, _states(ephemeris, track, segment, t)
                if choice % _ONE_BATCH_IN == 0 and isinstance(track.label, BodyLabel):
                    t = segment.start + (segment.stop - segment.start) * _BATCH_PLACES
                    yield track, segment, t, _group_states(ephemeris, track, segment, t)
        assert all(ephemeris.provenance)


def container(data: bytes) -> int:
    return sum(1 for _ in _evaluated(data))


def _size_and_rate(layer: GranuleLayer | SeriesLayer) -> tuple[float, float]:
    """Bounds on a layer's value, and on the factor by which each derivative is larger."""
    radius = (layer.stop - layer.start) / 2
    if isinstance(layer, SeriesLayer):
        turning = abs(1.0 * layer.multipliers).max(initial=0) * abs(layer.phases).sum()
        rate = math.tau * abs(layer.cycles).max(initial=0) + turning * layer.phases.shape[1] ** 2
        return abs(layer.amplitudes).sum(), (rate + 1 + layer.degrees.max(initial=0) ** 2) / radius
    granules, _, count = layer.units.shape
    if granules > 1000:
        return math.inf, 1.0
    shortest = 1 / granules if layer.ticks is None else np.diff(layer.ticks).min() / layer.ticks[-1]
    units = abs(1.0 * layer.units[np.arange(granules)]).max()
    return layer.step * units * count, count**2 / (radius * shortest)


def _tolerance(tracks: tuple[Track, ...]) -> np.ndarray:
    """How far two right readers may differ in each derivative of any track."""
    segments = [segment for track in tracks for segment in track.segments]
    total = np.zeros(3)
    for segment in segments:
        total += segment.slack
        for layer in segment.layers:
            size, rate = _size_and_rate(layer)
            # Two doubles hold a time or a phase to about 30 digits.
            drift = 1e-28 * rate * (1e12 + abs(layer.start) + abs(layer.stop))
            total += size * (_ROUNDING + drift) * rate ** np.arange(3.0)
    return total * (1 + sum(abs(link.factor) for segment in segments for link in segment.references))


def _leads_to_a_cycle(tracks: tuple[Track, ...], track: Track) -> bool:
    centers = {own.label[0]: {segment.center for segment in own.segments} for own in tracks}
    bodies = {track.label[0]}
    for _ in range(len(tracks) + 1):
        bodies = {center for body in bodies for center in centers.get(body, ())}
    return bool(bodies)


def _c_states(reader: Reader, track: Track, segment: Segment, t: np.ndarray) -> np.ndarray:
    if not isinstance(track.label, BodyLabel):
        return np.array([reader.signal(track.label.name, one).values for one in t.tolist()])
    return reader.batch(track.label.naif_id, segment.center, *julian_dates(t)).reshape(-1, 3, 3)


def both_readers(data: bytes, library: ctypes.CDLL) -> int:
    """What the package evaluates, the C reader must evaluate to the same numbers."""
    if not (evaluated := list(_evaluated(data))) or not data.startswith(b"\x89CEPH"):
        return len(evaluated)
    tracks, reader = open_archive(data).tracks(), Reader(library, data)
    ends = np.array([(segment.start, segment.stop) for track in tracks for segment in track.segments])
    with suppress(ce.FormatError), np.errstate(all="ignore"):
        tolerance = _tolerance(tracks)
        for track, segment, times, states in evaluated:
            # Readers may go either way round a cycle, and a C string ends at a zero byte.
            if _leads_to_a_cycle(tracks, track) or "\0" in track.label.name:
                continue
            # A reader may widen a span by a little.
            if (clear := abs(ends.reshape(-1, 1) - times).min(axis=0) > 1e-14 * abs(times) + 1e-15).any():
                distance = abs(_c_states(reader, track, segment, times[clear]) - states[clear]).max(
                    axis=(0, 2)
                )
                assert not (distance > tolerance).any(), f"{track.label}: {distance} > {tolerance}"
    return len(evaluated)


def _c_track(reader: Reader, number: int) -> int:
    track, count = reader.track(number), 0
    name = bytes(track.name).decode()
    for place in range(min(track.segment_count, _MOST)):
        segment = reader.segment(number, place)
        for t in _times(segment.start, segment.stop).tolist():
            with suppress(Refusal):
                if track.kind:
                    _finite(reader.signal(name, t).values)
                else:
                    _finite(reader.body_seconds(track.naif_id, segment.center, t).values)
                count += 1
    with suppress(Refusal):
        reader.body_seconds(reader.find_body(name) if name else track.naif_id, 0, 1e6, order=1)
    return count


def c_reader(data: bytes, library: ctypes.CDLL) -> int:
    """The bytes get an allocation of their own, so that AddressSanitizer sees one byte too many."""
    address, count = _LIBC.malloc(ctypes.c_size_t(len(data))), 0
    ctypes.memmove(address, data, len(data))
    with suppress(Refusal):
        # Under the smaller limit the reader has to forget, and start again.
        limit = 1 << (15 if len(data) % 4 == 1 else 26)
        reader = Reader(library, (ctypes.c_char * len(data)).from_address(address), limit)
        for number in range(min(reader.track_count(), _MOST)):
            with suppress(Refusal):
                count += _c_track(reader, number)
        reader.provenance()
    _LIBC.free(ctypes.c_void_p(address))
    return count


def source(data: bytes, path: Path, **options: Any) -> int:
    """All that the compiler asks of a source."""
    path.write_bytes(data)
    count = 0
    with suppress(ce.EphemerisError):
        opened = open_source(path, **options)
        for label in islice(opened.labels(), _MOST):
            with suppress(ce.EphemerisError):
                for arc in islice(opened.arcs(label), _MOST):
                    assert arc.start <= arc.stop
                    assert arc.knots is None or (np.diff(_finite(arc.knots)) >= 0).all()
                    _finite(arc.states(_times(arc.start, arc.stop), np.zeros(len(_PLACES))))
                    count += 1
        assert opened.origin().name
    path.unlink()
    return count


@cache
def _file_in_memory() -> tuple[int, Path]:
    descriptor = os.memfd_create("input")
    return descriptor, Path(f"/proc/self/fd/{descriptor}")


def text_parser(data: bytes, read: Callable[..., Source], **options: Any) -> int:
    """A reader alone, to which `shortcuts` hands the text. Counts the sound tracks."""
    descriptor, path = _file_in_memory()
    shortcuts.content[:] = [] if data.startswith(_NOT_TEXT) else [data]
    if not shortcuts.content:
        os.ftruncate(descriptor, os.pwrite(descriptor, data, 0))
    count = 0
    with suppress(ce.EphemerisError):
        opened = read(path, **options)
        for label in islice(opened.labels(), _MOST):
            with suppress(ce.EphemerisError):
                opened.arcs(label)
                count += 1
    return count


def _decode(layer: Layer) -> None:
    """The numbers that a layer leaves in its file until they are needed."""
    if isinstance(layer, SeriesLayer):
        _finite(layer.amplitudes)
    else:
        rows = layer.units if isinstance(layer, GranuleLayer) else layer.records
        rows[np.arange(min(rows.shape[0], _MOST))]


def container_parser(data: bytes) -> int:
    """A container's reader alone: all is decoded, and nothing is evaluated. Counts the sound segments."""
    count = 0
    with suppress(ce.EphemerisError):
        archive = open_archive(data)
        for _, segment in _segments(archive.tracks()):
            with suppress(ce.EphemerisError):
                for part, _ in archive.parts(segment):
                    for layer in part.layers:
                        _decode(layer)
                count += not segment.defect
        if isinstance(archive, SpkArchive):
            count += sum(_has_layout(data, archive, summary) for summary in archive.summaries[:_MOST])
        archive.provenance()
    return count


def _has_layout(data: bytes, archive: SpkArchive, summary: Summary) -> bool:
    """Whether a segment passes the checks after which SPICE may read it."""
    if summary.type not in record_layout.TYPES:
        return False
    size, word = summary.last_word - summary.first_word + 1, f"{archive._daf.endian}f8"
    words = np.frombuffer(data, word, size, 8 * (summary.first_word - 1))
    with suppress(ValueError):
        return bool(record_layout.segment_layout(summary.type, words))
    return False

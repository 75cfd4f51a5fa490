"""`extract` and `merge`: new files from the segments of old ones, with no refit and no loss."""

import os
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import PurePath
from typing import Any

import numpy as np

from ..compiler.report import Report, file_report
from ..container.archive import Archive, keys_of, note_key
from ..container.recognise import check_output, open_archive, refuse_overwriting, write_catalog
from ..model.checks import referred_segment
from ..model.errors import InputError
from ..model.layers import GranuleLayer
from ..model.names import plain_name
from ..model.tracks import BodyLabel, Catalog, Label, Provenance, Reference, Segment, Track
from ..numerics.exact import time_ulp
from ..runtime.ephemeris import Ephemeris
from ..runtime.routes import summed_path_error
from ..sources.query.selection import Date, Names, name_list, span_on_axis
from .track_choice import Files, Routes, centers_of, choose, opened

_END_ULPS = 16  # a reader may serve times a little past an end


def _join(layer: GranuleLayer, tick: int, total: int) -> Fraction:
    """The exact time of a tick, of which `total` span the layer."""
    return Fraction(layer.start) + (Fraction(layer.stop) - Fraction(layer.start)) * tick / total


def cut_granules(layer: GranuleLayer, start: float, stop: float, keep_grid: bool) -> GranuleLayer:
    """A layer with the same values between two times on the track's axis, and as little else as possible.

    One more granule stays on each side, since a join is mended from both of its granules. Those beyond
    are dropped. Beside a series the grid must stay as it is, so with `keep_grid` they become zeros
    instead, which take almost no room.
    """
    granules, *shape = layer.units.shape
    ticks = np.arange(granules + 1) if layer.ticks is None else layer.ticks
    total = int(ticks[-1])
    margin = _END_ULPS * time_ulp(layer.start, layer.stop)
    places = (np.array([start - margin, stop + margin]) - layer.start) / (layer.stop - layer.start) * total
    low, high = np.searchsorted(ticks, places).tolist()
    first, end = max(0, low - 2), min(granules, high + 1)
    if (first, end) == (0, granules):
        return layer
    units, ticks = layer.units[np.arange(first, end)], ticks[first : end + 1]
    if keep_grid:
        whole = np.zeros((granules, *shape), np.int64)
        whole[first:end] = units
        return replace(layer, units=whole)
    ends = [_join(layer, int(tick), total) for tick in (ticks[0], ticks[-1])]
    if all(float(time) == time for time in ends):
        own_ticks = None if layer.ticks is None else ticks - ticks[0]
        return GranuleLayer(float(ends[0]), float(ends[1]), layer.step, units, own_ticks)
    # No double holds the new ends, and rounding them would shift every granule in time. So the span
    # stays, and one long granule of zeros stands for all that went on either side.
    padding = ((int(first > 0), int(end < granules)), (0, 0), (0, 0))
    return replace(layer, units=np.pad(units, padding), ticks=np.union1d(ticks, [0, total]))


def _cut(segment: Segment, start: float, stop: float) -> Segment:
    """The part of a segment between two times on the track's axis."""
    start, stop = max(start, segment.start), min(stop, segment.stop)
    layers = tuple(
        cut_granules(layer, start, stop, len(segment.layers) > 1)
        if isinstance(layer, GranuleLayer)
        else layer
        for layer in segment.layers
    )
    return replace(segment, start=start, stop=stop, layers=layers)


def _referred(archive: Archive, segment: Segment) -> list[Segment]:
    """The segments that this one refers to."""
    return [referred_segment(segment, archive.find(to.naif_id), to.segment) for to in segment.references]


def _needed_bodies(routes: Routes) -> list[int]:
    """The NAIF ids of the routes' centres, and of the bodies that their segments refer to."""
    segments = (route.links[0][0].segment for route in routes)
    return centers_of(routes) + [link.naif_id for segment in segments for link in segment.references]


def _tracks(ephemeris: Ephemeris, chosen: dict[Label, Routes], dates: tuple[Date, Date]) -> tuple[Track, ...]:
    """The chosen tracks, cut to the dates.

    A segment stays if it is in use at some time in the span, or if one that is refers to it.
    """
    winners = [route.links[0][0] for routes in chosen.values() for route in routes]
    referred = {winner.segment: _referred(winner.archive, winner.segment) for winner in winners}
    needed = {*referred, *(other for others in referred.values() for other in others)}
    kept = {}
    for label in chosen:
        tracks = ephemeris._held.tracks(keys_of(label)[0])
        kept[label] = [segment for track, _ in tracks for segment in track.segments if segment in needed]
    bodies = ((label.naif_id, segments) for label, segments in kept.items() if isinstance(label, BodyLabel))
    places = {segment: (code, number) for code, segments in bodies for number, segment in enumerate(segments)}

    def rewritten(segment: Segment, span: tuple[float, float]) -> Segment:
        links = zip(segment.references, referred.get(segment, ()), strict=True)
        references = tuple(Reference(*places[other], link.factor) for link, other in links)
        return replace(_cut(segment, *span), references=references)

    return tuple(
        Track(label, tuple(rewritten(segment, span_on_axis(label, *dates)) for segment in segments))
        for label, segments in kept.items()
    )


def _notes(ephemeris: Ephemeris, chosen: dict[Label, Routes]) -> dict[str, dict[str, Any]]:
    """The notes on the chosen tracks and their centres. A path error stays only with its segments."""
    centers = {str(code) for routes in chosen.values() for code in centers_of(routes)}
    notes = {
        key: {"names": own[key]["names"]}
        for own in ephemeris._held.notes()
        for key in sorted(centers & own.keys())
        if "names" in own[key]
    }
    for label, routes in chosen.items():
        earlier = [
            archive.notes_on(track.label) for track, archive in ephemeris._held.tracks(keys_of(label)[0])
        ]
        merged = {
            "designation": next((own["designation"] for own in earlier if "designation" in own), None),
            "names": sorted({name for own in earlier for name in own.get("names", ())}) or None,
            "path_error": summed_path_error(routes),
        }
        notes[note_key(label)] = {key: value for key, value in merged.items() if value is not None}
    return {key: own for key, own in notes.items() if own}


def _distinctly_named(tracks: tuple[Track, ...]) -> tuple[Track, ...]:
    """Two bodies of one name, from two files, each get their id after it."""
    bodies = [track.label for track in tracks if isinstance(track.label, BodyLabel) and track.label.name]
    uses = Counter(plain_name(label.name) for label in bodies)
    renamed: dict[Label, Label] = {
        own: BodyLabel(own.naif_id, f"{own.name} ({own.naif_id})")
        for own in bodies
        if uses[plain_name(own.name)] > 1
    }
    return tuple(Track(renamed.get(track.label, track.label), track.segments) for track in tracks)


def _provenance(ephemeris: Ephemeris, chosen: dict[Label, Routes], selection: dict[str, Any]) -> Provenance:
    """The new file's provenance. It names the first sources, since the bounds still refer to those."""
    earlier = ephemeris.provenance
    sources = [source for provenance in earlier for source in provenance.sources]
    sources = [source for index, source in enumerate(sources) if source not in sources[:index]]
    options = dict(earlier[0].options)
    if len(earlier) > 1:
        files = zip(ephemeris._archives, earlier, strict=True)
        options = {"merged": [{"file": PurePath(own.file.name).name, **made.options} for own, made in files]}
    if given := {name: str(value) for name, value in selection.items() if value is not None}:
        before = options.get("extracted")
        options["extracted"] = [*before, given] if isinstance(before, list) else [given]
    return Provenance(tuple(sources), options, _notes(ephemeris, chosen))


def extract(
    file: Files,
    output: str | os.PathLike[str],
    *,
    bodies: Names = None,
    start: Date = None,
    stop: Date = None,
) -> Report:
    """Copy some tracks, or a part of their span, to a new file. Values and bounds stay as they are.

    Granules outside the span are dropped, but a series cannot be cut, and is copied whole. For the
    smallest file of a short span, `compile` it.

    Parameters
    ----------
    file : path, bytes, list of those, or Ephemeris
        Compiled files, or the name of a built-in one, such as "de440".
    output : path
        The file to write. Its name ends in `.ceph` or `.parquet`.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals; by default all. A body brings its centres, and
        any body that it is stored as a multiple of.
    start, stop : float or str, optional
        Julian or ISO dates in TDB, or times on a signal's own axis.

    Returns
    -------
    Report
        What was written, as from `compile`.

    Raises
    ------
    CoverageError
        If one of `bodies` is not held, or no track reaches `start` and `stop`.
    InputError
        If a file is an SPK, which has to be compiled first, or `output` is one of the files.

    Examples
    --------
    >>> report = ce.extract("de440", "sun.ceph", bodies="sun", start="2020-01-01", stop="2030-01-01")
    >>> [(track.name, track.span) for track in report.tracks]
    [('sun', (2458849.5, 2462502.5))]
    """
    check_output(output)
    names = None if bodies is None else name_list(bodies)
    with opened(file) as ephemeris:
        for archive in ephemeris._archives:
            refuse_overwriting(output, [archive.file.name])
            if archive.kind == "spk":
                raise InputError("an SPK has to be compiled first, to a tolerance", path=archive.file.name)
        chosen, skipped = choose(ephemeris, names, (start, stop), companions=_needed_bodies)
        selection = {"bodies": names and ",".join(map(str, names)), "start": start, "stop": stop}
        tracks = _distinctly_named(_tracks(ephemeris, chosen, (start, stop)))
        write_catalog(output, Catalog(tracks, _provenance(ephemeris, chosen, selection)))
    with open_archive(os.fspath(output)) as written:
        return replace(file_report(written), skipped=skipped)


def merge(files: Files, output: str | os.PathLike[str]) -> Report:
    """Join compiled files into one, without loss. It reads as `open` reads them together.

    Parameters
    ----------
    files : list of paths or bytes, or Ephemeris
        Where they overlap, the later wins. Segments that are wholly hidden are dropped.
    output : path
        The file to write. Its name ends in `.ceph` or `.parquet`.

    Returns
    -------
    Report
        What was written, as from `compile`.

    Raises
    ------
    InputError
        If a file is an SPK, the files disagree on a signal's units or type, or `output` is one of them.

    Examples
    --------
    >>> _ = ce.extract("de440", "neptune.ceph", bodies="neptune")
    >>> _ = ce.extract("de440", "pluto.ceph", bodies="pluto")
    >>> [track.naif_id for track in ce.merge(["neptune.ceph", "pluto.ceph"], "outer.ceph").tracks]
    [8, 9]
    """
    return extract(files, output)

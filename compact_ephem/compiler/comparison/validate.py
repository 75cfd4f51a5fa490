"""`validate`: a file's bounds, checked against its source."""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from ...container.archive import keys_of
from ...container.file import Place
from ...model.errors import InputError
from ...model.tracks import Bounds, Label, Segment
from ...runtime.routes import Timeline
from ...sources.compiled import EphemerisSource
from ...sources.protocol import Arc
from ...sources.query.chains import planets_at_their_barycenters
from ...sources.query.combined import Sources
from ...sources.query.selection import Names, source_list
from ...sources.recognise import open_sources
from ..scheduling import Progress
from .distances import LargestDistances
from .results import Comparison, Difference, compare_each, failure
from .sides import BARYCENTER_HINT, Side, chosen_labels, overlapping_routes

_UNCHECKED_SHARE = 1e-9  # of a segment: a source that lacks no more than this differs only by rounding


def _validated(
    label: Label, segments: dict[Arc, Segment], source: Side, planets: Collection[int], tracks: int
) -> Difference:
    """One of `tracks` against its source. `segments` has the file's segment for each of its arcs."""
    routes = Timeline(list(segments)).routes()
    distances, problem = LargestDistances(routes[0].begin[0], routes[-1].end[0], tracks), ""
    source_routes = cache(lambda center: source.routes(label, center, planets))
    for route in routes:
        arc, unchecked = route.links[0][0], route.end[0] - route.begin[0]
        for start, stop, pair in overlapping_routes(
            [route], source_routes(arc.center), (arc.start, arc.stop)
        ):
            unchecked -= stop - start
            if not np.all(distances.measure(start, stop, pair) <= segments[arc].bounds):
                is_bounded = segments[arc].evidence != "unknown"
                problem = "it exceeds its bounds" if is_bounded else "it records no bounds"
        if unchecked > _UNCHECKED_SHARE * (arc.stop - arc.start):
            problem = problem or "the source does not cover all of it"
    center = routes[0].links[0][0].center
    if not distances.epochs:
        hint = BARYCENTER_HINT * (
            not source_routes(center)
            and bool(source.routes(label, center, planets_at_their_barycenters(True)))
        )
        return failure(label, center, f"the source does not hold it{hint}")
    bounds = Bounds(*np.max([segment.bounds for segment in segments.values()], axis=0).tolist())
    return distances.difference(label, center, bounds, problem)


def validate(
    file: Place,
    source: Any,
    *,
    bodies: Names = None,
    planets_at_barycenters: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Check the error bounds of a compiled file by sampling it against its source.

    Parameters
    ----------
    file : path or bytes
        A `.ceph` or compiled `.parquet` file, or the name of a built-in one, such as "de440".
    source : source or list of sources
        What the file was compiled from, as `compile` takes it.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals; by default all. Text is split at commas. A
        planet's name brings its barycentre too.
    planets_at_barycenters : bool, optional
        Whether a giant planet that a source lacks is put at its barycentre, as in `open`. Mercury, Venus
        and Mars need no option. The planet's true offset then shows as a difference.
    progress : callable, optional
        Called with the fraction done, after each track.
    **options
        The options of the source's reader, which `compile` lists. Give those that you compiled with.

    Returns
    -------
    Comparison
        Its `ok` is false if any track exceeds a bound, records none, or is not wholly covered by the
        source. Each of its `tracks` has the `errors` that were found, the file's `bounds`, and any
        `problem`.

    Raises
    ------
    InputError
        If `file` is an SPK, which records no bounds, or if a source or an option is not understood.
    CoverageError
        If the file lacks one of `bodies`.
    FormatError
        If the file is damaged.

    Notes
    -----
    The file's tiles and the source's records cut the span into intervals. Each is sampled just inside
    both ends, and at four or more random epochs, which are the same on every run. A table is checked at
    its rows too. docs/error-budget.md says what this check shares with the compiler's own.

    Examples
    --------
    >>> _ = ce.compile("de440", "sun.ceph", "1km", bodies="sun", start="2020-01-01", stop="2020-02-01")
    >>> result = ce.validate("sun.ceph", "de440")
    >>> (sun,) = result.tracks
    >>> result.ok, sun.errors.position <= sun.bounds.position <= 1.0
    (True, True)
    """
    compiled = EphemerisSource(file)
    with compiled.archive:
        if compiled.archive.kind == "spk":
            raise InputError("an SPK records no bounds: give the compiled file first, or use diff")
        side = Side(Sources(open_sources(source_list(source), **options)))
        planets = planets_at_their_barycenters(planets_at_barycenters)
        labels = chosen_labels(bodies, compiled.labels(), compiled.track_notes)

        def compare(label: Label) -> Difference:
            segments = compiled.track(keys_of(label)[0]).segments
            by_arc = dict(zip(compiled.arcs(label), segments, strict=True))
            return _validated(label, by_arc, side, planets, len(labels))

        return compare_each(compare, labels, progress)

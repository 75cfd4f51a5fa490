"""`diff`: how far apart two ephemerides are."""

from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np

from ...container.archive import keys_of
from ...model.errors import CoverageError
from ...model.tracks import BodyLabel, Label
from ...sources.query.chains import planets_at_their_barycenters
from ...sources.query.combined import Sources
from ...sources.query.selection import Date, LabelIndex, Names, source_list, span_on_axis
from ...sources.recognise import open_sources
from ..scheduling import Progress
from .distances import LargestDistances
from .results import Comparison, Difference, compare_each, failure
from .sides import BARYCENTER_HINT, ArcRoutes, Side, chosen_labels, overlapping_routes

_JUMP_SECONDS = 1e-6  # an OEM's times are whole microseconds


def _is_between_roundings(start: float, stop: float) -> bool:
    """Whether a span is so short that it may lie between two formats' roundings of the time of one jump.

    There they hold opposite sides of the jump, which is no difference between them.
    """
    return stop - start <= _JUMP_SECONDS + 4 * float(np.spacing(abs(stop)))


def _shared(sides: list[Side], planets: Collection[int]) -> list[Label]:
    """The tracks that both hold, and the `planets` of which one side holds only the barycentre."""
    first, second = (side.sources for side in sides)
    shared = [label for label in first.labels if second.label_of(keys_of(label)[0])]
    for (own, other), planet in product([(first, second), (second, first)], planets):
        has_only_barycenter = other.label_of(planet // 100) and not other.label_of(planet)
        if has_only_barycenter and not own.label_of(planet // 100) and (label := own.label_of(planet)):
            shared.append(label)
    return shared


def diff(
    first: Any,
    second: Any,
    *,
    bodies: Names = None,
    about: str | int | None = None,
    start: Date = None,
    stop: Date = None,
    planets_at_barycenters: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Find the largest distances in position, velocity and acceleration between two ephemerides.

    Parameters
    ----------
    first, second : source or list of sources
        Anything that `compile` takes. They are compared wherever both hold a track.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals; by default all that both hold. Without `about`,
        a planet's name brings its barycentre too.
    about : str or int, optional
        The body that the others are taken about. By default each is taken about a centre of its own
        that both sides can reach.
    start, stop : float or str, optional
        The span to compare: Julian or ISO dates in TDB, or times on a signal's own axis.
    planets_at_barycenters : bool, optional
        Whether a giant planet that a source lacks is put at its barycentre, as in `open`. Mercury, Venus
        and Mars need no option. The planet's true offset then shows as a difference.
    progress : callable, optional
        Called with the fraction done, after each track.
    **options
        The options of the sources' readers, which `compile` lists. Each source takes those that apply.

    Returns
    -------
    Comparison
        Each of its `tracks` has the largest distances as `errors`, in km, km/s and km/s², and against
        time as `profile`. They are sampled as `validate` samples, and so are not bounds. `ok` says only
        that every track could be compared.

    Raises
    ------
    CoverageError
        If the two have no track in common, or a name is unknown.
    InputError
        If a source, a date or an option is not understood.

    Notes
    -----
    A difference in acceleration is one between the force models that made the two (Fu, section 1).

    Examples
    --------
    >>> _ = ce.compile("de440", "sun.ceph", "1km", bodies="sun", start="2020-01-01", stop="2020-02-01")
    >>> (sun,) = ce.diff("sun.ceph", "de440").tracks
    >>> sun.name, sun.center, sun.errors.position < 1.0
    ('sun', 0, True)
    """
    members = open_sources(source_list(first) + source_list(second), **options)
    count = len(source_list(first))
    sides = [Side(Sources(members[:count])), Side(Sources(members[count:]))]
    labels = sides[0].sources.labels
    notes = sides[0].sources.notes(labels)
    centers = None if about is None else LabelIndex(labels, [notes]).ids(about)
    if centers == []:
        raise CoverageError(f"unknown body {about!r}")
    planets = planets_at_their_barycenters(planets_at_barycenters)
    if not (shared := _shared(sides, planets)):
        hint = BARYCENTER_HINT * bool(_shared(sides, planets_at_their_barycenters(True)))
        raise CoverageError(f"the two have no body or signal in common{hint}")
    itself = next((label for code in centers or () for label in shared if code in keys_of(label)), None)
    labels = [
        label for label in chosen_labels(bodies, shared, notes, barycenters=about is None) if label != itself
    ]
    if not labels:
        raise CoverageError("nothing but the centre is left to compare")
    # A bad date is the caller's error, and not each track's problem.
    span_on_axis(next((label for label in labels if isinstance(label, BodyLabel)), labels[0]), start, stop)

    def common(label: Label, free: list[int]) -> tuple[int | None, list[tuple[float, float, ArcRoutes]]]:
        """The first centre that both sides reach, and their overlaps about it.

        A centre that both hold comes before a planet that one would have to put at its barycentre.
        """
        own = (arc.center for side in sides for arc in side.arcs(keys_of(label)[0]))
        choices = centers if centers and isinstance(label, BodyLabel) else list(dict.fromkeys(own))
        for is_last_resort, center in product((False, True), choices):
            if center == keys_of(label)[0]:
                continue
            allowed = [code for code in free if is_last_resort or code != center]
            routes = [side.routes(label, center, allowed) for side in sides]
            if overlaps := list(overlapping_routes(routes[0], routes[1], span_on_axis(label, start, stop))):
                return center, overlaps
        return None, []

    def compare(label: Label) -> Difference:
        center, overlaps = common(label, planets)
        if not overlaps:
            hint = BARYCENTER_HINT * bool(common(label, planets_at_their_barycenters(True))[1])
            return failure(label, None, f"they do not both hold it about one centre at any date{hint}")
        if isinstance(label, BodyLabel):
            overlaps = [each for each in overlaps if not _is_between_roundings(*each[:2])] or overlaps
        distances = LargestDistances(overlaps[0][0], overlaps[-1][1], len(labels))
        for overlap in overlaps:
            distances.measure(*overlap)
        return distances.difference(label, center, None, "")

    return compare_each(compare, labels, progress)

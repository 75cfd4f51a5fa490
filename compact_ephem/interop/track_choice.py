"""Which tracks of which open files are exported, extracted or drawn, and over which span.

Names, dates and coverage are judged by `sources/query/selection.py`, as they are for `compile`. The
loop in `choose` is not `compile`'s, since the two select different things. This one keeps stored
segments, which must stay as they are, and follows them to any centre. That one cuts the arcs of a
source to the span, and needs a tolerance for each track.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..container.archive import keys_of
from ..container.file import Place
from ..model.errors import CoverageError, EphemerisError, InputError
from ..model.names import all_ids, describe, track_name, usual_id
from ..model.tracks import BodyLabel, Label
from ..runtime.ephemeris import Ephemeris, open
from ..runtime.routes import Link, Route, route_defect
from ..sources.query import selection
from ..sources.query.selection import Date, LabelIndex, Names, name_list, span_on_axis

Files = Place | Sequence[Place] | Ephemeris
Routes = list[Route[Link]]

_NOT_COVERED = "the span is not covered: {} is held for {}"


class Choice(NamedTuple):
    """The routes of each track within the span, and the reason for each track that is left out."""

    routes: dict[Label, Routes]
    skipped: dict[str, str]


@contextmanager
def opened(files: Files) -> Iterator[Ephemeris]:
    """The files as an ephemeris, which is closed afterwards unless the caller had opened it."""
    if isinstance(files, Ephemeris):
        files._cache.check_open()
        yield files
    else:
        with open(files) as ephemeris:
            yield ephemeris


def file_names(ephemeris: Ephemeris) -> list[str]:
    return [archive.file.name for archive in ephemeris._archives]


def labels_of(ephemeris: Ephemeris) -> list[Label]:
    """The tracks of all the files, each once. A body keeps the last name that any file gives it."""
    labels: dict[object, Label] = {}
    for archive in ephemeris._archives:
        for label in (track.label for track in archive.tracks()):
            key = usual_id(label.naif_id) if isinstance(label, BodyLabel) else keys_of(label)[0]
            if isinstance(label, BodyLabel) and key in labels:
                ephemeris._held.timeline(key)  # to refuse two objects of one id
            earlier = labels.setdefault(key, label)
            if not isinstance(label, BodyLabel) and label != earlier:
                raise InputError(f"the files disagree on the units or the type of {describe(label)}")
            labels[key] = label if label.name else earlier
    return list(labels.values())


def centers_of(routes: Routes) -> list[int]:
    """The NAIF ids of the centres of the routes' segments."""
    return [link.center for route in routes for link, _ in route.links if link.center is not None]


def _all_routes(ephemeris: Ephemeris, label: Label, center: int | str | None) -> Routes:
    """The routes from the track to `center`, or without one, to its own centres."""
    if center is None or not isinstance(label, BodyLabel):
        return ephemeris._held.timeline(keys_of(label)[0]).routes()
    own, other, routes = ephemeris._held.connect(label.naif_id, center)
    if own == other:
        raise InputError(f"{describe(label)} is the centre itself")
    return routes


def _within(routes: Routes, start: float, stop: float) -> Routes:
    """The parts of the routes between two times on the track's axis. All must be readable."""
    cut = (Route(max(route.begin, (start, 0)), min(route.end, (stop, 1)), route.links) for route in routes)
    kept = [route for route in cut if route.begin < route.end]
    if defect := next(filter(None, map(route_defect, kept)), None):
        raise defect
    return kept


def choose(
    ephemeris: Ephemeris,
    names: Names,
    dates: tuple[Date, Date],
    center: int | str | None = None,
    *,
    objection: Callable[[Label], str] = lambda label: "",
    companions: Callable[[Routes], Iterable[int]] = lambda routes: (),
) -> Choice:
    """The named tracks, or all, about `center` or their own centres, and the bodies that they need.

    `dates` are the user's `start` and `stop`. As in `compile`, at least one track has to reach both.
    `objection` gives the caller's reason not to take a track, or "". A track that meets an objection,
    or cannot be read, is an error if it was named, and is otherwise left out. `companions` gives the
    NAIF ids of the bodies that must go with a track's routes.
    """
    labels = labels_of(ephemeris)
    wanted = (
        labels if names is None else LabelIndex(labels, ephemeris._held.notes()).find_all(name_list(names))
    )
    if not wanted:
        raise InputError("there is no track")
    chosen: dict[Label, Routes] = {}
    problems: dict[Label, EphemerisError] = {}
    short = []
    for label in wanted:
        try:
            if reason := objection(label):
                raise InputError(reason)
            span, whole = span_on_axis(label, *dates), _all_routes(ephemeris, label, center)
            routes = _within(whole, *span)
            if not any(route.begin[0] < route.end[0] for route in routes):
                raise selection.not_covered(label, whole, _NOT_COVERED)
        except (CoverageError, InputError) as problem:
            if names is not None:
                raise
            problems[label] = problem
            continue
        chosen[label] = routes
        if selection.falls_short(label, span, (routes[0].begin[0], routes[-1].end[0])):
            short.append(selection.not_covered(label, whole, _NOT_COVERED))
    if len(short) == len(chosen):
        # Any other problem tells the user more than an objection does, so it is raised first.
        raise short[0] if short else problems[min(problems, key=lambda label: bool(objection(label)))]

    by_id = {code: own for own in labels if isinstance(own, BodyLabel) for code in all_ids(own.naif_id)}
    waiting = list(chosen.values())
    while waiting:
        for code in companions(waiting.pop()):
            if code in by_id and (body := by_id[code]) not in chosen:
                routes = _within(_all_routes(ephemeris, body, None), *span_on_axis(body, *dates))
                if routes:
                    waiting.append(chosen.setdefault(body, routes))
    skipped = {track_name(label): str(problem) for label, problem in problems.items() if label not in chosen}
    return Choice({label: chosen[label] for label in labels if label in chosen}, skipped)

"""Which segments lead from one body to another, and when.

An `Edge` is a time and a side: (t, 0) is just before t and (t, 1) just after. Closed spans, and
what is left of one when another covers part of it, are then all half-open ranges of edges.
"""

from __future__ import annotations

from bisect import bisect_right, insort
from itertools import filterfalse, pairwise
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from ..model.errors import EphemerisError, FormatError, InputError
from ..model.frozen import Frozen
from ..model.names import usual_id
from ..model.tracks import NO_ERROR, Bounds
from .tiles.filling import ALL_TIME

Edge = tuple[float, int]
_LONGEST_PATH = 100


if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Sequence

    from ..container.archive import Archive
    from ..model.tracks import Label, Segment

    # Between its two edges, a track is the sum of each segment's own layers times its factor.
    Piece = tuple[Edge, Edge, Sequence[tuple[Segment, float]]]

    class HasCenter(Protocol):
        """A segment of a file, or an arc of a source."""

        @property
        def start(self) -> float: ...
        @property
        def stop(self) -> float: ...
        @property
        def center(self) -> int | None: ...


S = TypeVar("S", bound="HasCenter")


class Link:
    """A segment, with the file in which its references are found, and the track that it belongs to."""

    __slots__ = ("archive", "center", "label", "segment", "start", "stop")

    def __init__(self, segment: Segment, archive: Archive, label: Label | None = None) -> None:
        self.start, self.stop, self.center = segment.start, segment.stop, segment.center
        self.segment, self.archive, self.label = segment, archive, label


class Route(Generic[S]):
    """From `begin` to `end`, the state is the sum of the links, each times its sign."""

    __slots__ = ("begin", "end", "links")

    def __init__(self, begin: Edge, end: Edge, links: tuple[tuple[S, float], ...]) -> None:
        self.begin, self.end, self.links = begin, end, links


class Timeline(Generic[S]):
    """The link that wins at each time: of those that hold it, the last."""

    def __init__(self, links: Sequence[S]) -> None:
        waiting = sorted((((link.start, 0), rank) for rank, link in enumerate(links)), reverse=True)
        edges = {edge for link in links for edge in ((link.start, 0), (link.stop, 1))}
        self._edges: list[Edge] = [ALL_TIME[0]]
        self._winners: list[S | None] = [None]
        begun: list[int] = []
        for edge in sorted(edges):
            while waiting and waiting[-1][0] <= edge:
                insort(begun, waiting.pop()[1])
            while begun and (links[begun[-1]].stop, 1) <= edge:
                begun.pop()
            winner = links[begun[-1]] if begun else None
            if winner is not self._winners[-1]:
                self._edges.append(edge)
                self._winners.append(winner)

    def within(self, begin: Edge, end: Edge) -> Iterator[tuple[Edge, Edge, S | None]]:
        first, last = bisect_right(self._edges, begin), bisect_right(self._edges, end)
        cuts = [begin, *self._edges[first:last], end]
        for (low, high), winner in zip(pairwise(cuts), self._winners[first - 1 : last], strict=True):
            if low < high:
                yield low, high, winner

    def routes(self) -> list[Route[S]]:
        return [Route(low, high, ((link, 1.0),)) for low, high, link in self.within(*ALL_TIME) if link]


class _Path(Frozen, Generic[S]):
    """The bodies met so far on the way from one to its centre, and on. If `stuck`, it leads no further."""

    bodies: tuple[int, ...]
    links: tuple[S, ...] = ()
    stuck: bool = False

    def extended(self, link: S | None) -> _Path[S]:
        center = None if link is None or link.center is None else usual_id(link.center)
        if link is None or center is None or center in self.bodies or len(self.links) >= _LONGEST_PATH:
            return _Path(self.bodies, self.links, stuck=True)
        return _Path((*self.bodies, center), (*self.links, link))


def _climb(
    timeline: Callable[[int], Timeline[S]], begin: Edge, end: Edge, own: _Path[S], other: _Path[S]
) -> Iterator[Route[S]]:
    """Extend the two paths until they meet, splitting the time wherever a body's segment changes."""
    for meeting in (own.bodies[-1], other.bodies[-1]):
        if meeting in own.bodies and meeting in other.bodies:
            up = [(link, 1.0) for link in own.links[: own.bodies.index(meeting)]]
            down = [(link, -1.0) for link in other.links[: other.bodies.index(meeting)]]
            yield Route(begin, end, (*up, *down))
            return
    if own.stuck and other.stuck:
        return
    own_turn = other.stuck or (not own.stuck and len(own.links) <= len(other.links))
    for low, high, link in timeline((own if own_turn else other).bodies[-1]).within(begin, end):
        paths = (own.extended(link), other) if own_turn else (own, other.extended(link))
        yield from _climb(timeline, low, high, *paths)


def find_routes(timeline: Callable[[int], Timeline[S]], target: int, center: int) -> list[Route[S]]:
    """In order of time. Both bodies climb by turns, so no track above their meeting point is read."""
    return list(_climb(timeline, *ALL_TIME, _Path((usual_id(target),)), _Path((usual_id(center),))))


def covered_spans(routes: Sequence[Route[S]]) -> list[tuple[float, float]]:
    """The spans of sorted routes, joined where they touch."""
    spans: list[tuple[float, float]] = []
    for route in routes:
        start = spans.pop()[0] if spans and spans[-1][1] >= route.begin[0] else route.begin[0]
        spans.append((start, route.end[0]))
    return spans


def route_defect(route: Route[Link]) -> EphemerisError | None:
    """The error for a segment of the route that cannot be used, if there is one."""
    for link, _ in route.links:
        if link.segment.defect:
            return (FormatError if link.segment.is_damaged else InputError)(link.segment.defect)
    return None


def usable_routes(routes: list[Route[Link]]) -> list[Route[Link]]:
    """Those that have no defect. If there are none, the first one's error is raised."""
    usable = list(filterfalse(route_defect, routes))
    if not usable and (error := route_defect(routes[0])):
        raise error
    return usable


def route_parts(route: Route[Link]) -> list[tuple[Segment, float]]:
    """The segments whose own layers, times their factors, add up to the route's state."""
    return [
        (part, sign * size) for link, sign in route.links for part, size in link.archive.parts(link.segment)
    ]


def route_piece(route: Route[Link]) -> Piece:
    return route.begin, route.end, route_parts(route)


def summed_bounds(routes: Sequence[Route[Link]]) -> Bounds:
    """The sum along each route, and of those the largest."""
    chains = ([NO_ERROR, *(link.segment.bounds for link, _ in route.links)] for route in routes)
    sums = [[sum(sizes) for sizes in zip(*chain, strict=True)] for chain in chains]
    return Bounds(*(max(sizes) for sizes in zip(*sums, strict=True)))


def summed_path_error(routes: Sequence[Route[Link]]) -> float | None:
    """Likewise for the path errors that the files record. None if no link was made from a table."""
    chains = (
        [link.archive.notes_on(link.label).get("path_error") for link, _ in route.links if link.label]
        for route in routes
    )
    known = ([size for size in chain if size is not None] for chain in chains)
    return max((float(sum(sizes)) for sizes in known if sizes), default=None)

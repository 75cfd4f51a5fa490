"""The members of a group, with a short way for the bodies of a catalogue.

Such a body is a *leaf*: it has one segment, and neither its own centre nor the group's is held about it. Its
routes are that segment followed by the routes of its centre, which it shares with the other leaves.
"""

from collections.abc import Sequence

from ..model.errors import EphemerisError
from ..model.names import is_major, usual_id
from .holdings import Holdings
from .routes import Link, Route

Routes = list[Route[Link]]
# A body's id, its own segment if it is a leaf, and its routes from there on.
Member = tuple[int, Link | None, Routes]


def member_routes(member: Member) -> Routes:
    """All the way from the body to the centre, as `Holdings.connect` gives them."""
    _, leaf, routes = member
    return [Route(one.begin, one.end, ((leaf, 1.0), *one.links)) for one in routes] if leaf else routes


class _Leaves:
    """Finds leaves, and their routes to the body `center`."""

    def __init__(self, held: Holdings, center: int) -> None:
        self._held, self._center = held, center
        self._by_center: dict[int, tuple[set[int], Routes]] = {}
        self._by_span: dict[tuple[int | None, float, float], tuple[set[int], Routes]] = {}

    def _above(self, *bodies: int) -> set[int]:
        """These bodies, and all that any of them is held about at any date, directly or not."""
        found, waiting = set(), list(bodies)
        while waiting:
            if (code := usual_id(waiting.pop())) not in found:
                found.add(code)
                tracks = self._held.tracks(code)
                waiting += {segment.center or 0 for track, _ in tracks for segment in track.segments}
                waiting += [code // 100] * (code in self._held.planets)
        return found

    def _onward(self, link: Link) -> tuple[set[int], Routes]:
        """The bodies above either centre, and the routes between the two centres within the link's span."""
        if (via := link.center or 0) not in self._by_center:
            planets = [code for code in self._held.planets if code != self._center]
            try:
                routes = self._held.routes(via, self._center, planets)
                self._by_center[via] = self._above(via, self._center), routes
            except EphemerisError:  # perhaps in a track that is not needed
                self._by_center[via] = set(), []
        above, routes = self._by_center[via]
        begin, end = (link.start, 0), (link.stop, 1)
        inside = (route for route in routes if route.begin < end and begin < route.end)
        return above, [Route(max(begin, route.begin), min(end, route.end), route.links) for route in inside]

    def member(self, code: int) -> Member | None:
        """None if the body is no leaf, or has no such route."""
        if is_major(code) or len(tracks := self._held.tracks(code)) != 1:
            return None
        track, archive = tracks[0]
        segment, *others = track.segments
        if others or segment.references or not segment.layers:
            return None
        link = Link(segment, archive, track.label)
        if not (onward := self._by_span.get(key := (link.center, link.start, link.stop))):
            onward = self._by_span[key] = self._onward(link)
        above, routes = onward
        return (code, link, routes) if routes and usual_id(code) not in above else None


def connect_all(held: Holdings, targets: Sequence[int | str], center: int | str) -> tuple[list[Member], int]:
    """Each target about one and the same centre, and that centre's id."""
    likeliest, *others = held.candidates(center)
    if others:  # a planet's name, which may mean its barycentre
        likeliest = held.connect(targets[0], center)[1]
    leaves, members, centers = _Leaves(held, likeliest), [], set()
    for target in targets:
        if member := leaves.member(target if type(target) is int else held.candidates(target)[0]):
            reached = likeliest
        else:
            code, reached, routes = held.connect(target, center)
            member = code, None, routes
        members.append(member)
        centers.add(reached)
    if len(centers) > 1:  # some reach the planet that `center` names, and others only its barycentre
        return connect_all(held, targets, min(centers))
    return members, reached

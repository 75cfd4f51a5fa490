"""Several bodies about one centre, evaluated in one call."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

from ..model.errors import CoverageError
from ..model.names import describe_body
from ..model.tracks import Bounds
from .body import Body, BodyCalls
from .conversions import Conversion
from .evaluator import piece_tables, segment_tables
from .members import Member, member_routes
from .routes import Link, Route, covered_spans, route_piece, summed_bounds, summed_path_error, usable_routes
from .tiles.cache import TileCache
from .tiles.filling import ChainRunner

_NAMES_IN_A_REPR = 4
Spans = list[tuple[float, float]]


def _common_spans(first: Spans, second: Spans) -> Spans:
    """The times that both of two sorted lists of closed spans hold."""
    common, own, other = [], 0, 0
    while own < len(first) and other < len(second):
        start, stop = max(first[own][0], second[other][0]), min(first[own][1], second[other][1])
        if start <= stop:
            common.append((start, stop))
        own, other = (own + 1, other) if first[own][1] < second[other][1] else (own, other + 1)
    return common


class Group(BodyCalls):
    """Several bodies about one centre. Made by `Ephemeris.group`.

    It has the methods of a `Body`, whose results have one more axis, before the last, for the bodies.
    A segment that several bodies need, such as the centre's, is evaluated once. The group covers the
    dates that all its bodies do.

    Examples
    --------
    >>> import compact_ephem as ce
    >>> planets = ce.builtin().group(["sun", "earth", "moon", 5])
    >>> planets.state(2460000.5).shape
    (4, 6)
    >>> [body.naif_id for body in planets.bodies]
    [10, 399, 301, 5]
    """

    def __init__(
        self,
        reopen: Callable[[], Any],
        cache: TileCache,
        members: Sequence[Member],
        center: int,
        conversion: Conversion,
    ) -> None:
        self._reopen, self._members = reopen, members
        # Leaves share their lists of routes, and all that is made from one.
        distinct = {id(routes): routes for _, _, routes in members}
        usable = {key: usable_routes(routes) for key, routes in distinct.items()}
        self._spans = reduce(_common_spans, map(covered_spans, usable.values()))
        if not self._spans:
            raise CoverageError(f"there is no date at which all of {self._names()} are held")
        shared = {key: piece_tables(map(route_piece, routes), cache, True) for key, routes in usable.items()}
        bodies = []
        for _, leaf, routes in members:
            pieces = shared[id(routes)]
            if leaf:
                own = [(table, 1.0) for table in segment_tables(leaf.segment, cache, True)]
                pieces = [(begin, end, own + terms) for begin, end, terms in pieces]
            bodies.append(pieces)
        super().__init__(
            ChainRunner(cache, bodies, True, conversion.for_kernel()), center, conversion, len(members)
        )

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """Each `Body`, in the order of the results."""
        return tuple(map(self._member, range(len(self))))

    @property
    def error_bound(self) -> Bounds:
        """The largest of the bodies' own bounds, in each derivative."""
        bounds = summed_bounds(self._all_routes())
        return Bounds(*(self._conversion.scales() * bounds).tolist())

    @property
    def path_error(self) -> float | None:
        """The largest of the bodies' own, or None if none was made from a table."""
        size = summed_path_error(self._all_routes())
        return None if size is None else size * float(self._conversion.scales()[0])

    def _all_routes(self) -> list[Route[Link]]:
        return [route for member in self._members for route in usable_routes(member_routes(member))]

    def _spans_seconds(self) -> Spans:
        return self._spans

    def _member(self, number: int) -> Body:
        """Made only when it is wanted, since evaluating the group needs none."""
        member = self._members[number]
        return Body(
            self._reopen, self._runner.cache, member[0], self.center, member_routes(member), self._conversion
        )

    def _names(self) -> str:
        names = ", ".join(describe_body(code) for code, _, _ in self._members[:_NAMES_IN_A_REPR])
        more = len(self) - _NAMES_IN_A_REPR
        return f"{names} and {more} more" if more > 0 else names

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<Group of {self._names()} {self._repr_ending()}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ..model.unpickling import restored

        naif_ids = [code for code, _, _ in self._members]
        return restored, (type(self), _restore, self._reopen, naif_ids, self.center, self.units, self.frame)


def _restore(reopen: Callable[[], Any], naif_ids: list[int], center: int, units: str, frame: str) -> Group:
    return reopen().group(naif_ids, center, units=units, frame=frame)

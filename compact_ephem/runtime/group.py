"""Several bodies about one centre, evaluated in one call."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from ..model.errors import CoverageError
from ..model.names import describe_body
from ..model.tracks import Bounds
from .body import Body, BodyCalls
from .tiles.cache import TileCache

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

    def __init__(self, reopen: Callable[[], Any], cache: TileCache, bodies: Sequence[Body]) -> None:
        self._reopen, self._bodies = reopen, tuple(bodies)
        self._spans = reduce(_common_spans, (body._spans_seconds() for body in bodies))
        if not self._spans:
            raise CoverageError(f"there is no date at which all of {self._names()} are held")
        tracks = [body._pieces for body in bodies]
        super().__init__(cache, tracks, bodies[0].center, bodies[0]._conversion, is_group=True)

    @property
    def bodies(self) -> tuple[Body, ...]:
        """Each `Body`, in the order of the results."""
        return self._bodies

    @property
    def error_bound(self) -> Bounds:
        """The largest of the bodies' own bounds, in each derivative."""
        return Bounds(*map(max, zip(*(body.error_bound for body in self._bodies), strict=True)))

    @property
    def path_error(self) -> float | None:
        """The largest of the bodies' own, or None if none was made from a table."""
        return max((size for body in self._bodies if (size := body.path_error) is not None), default=None)

    def _spans_seconds(self) -> Spans:
        return self._spans

    def _member(self, number: int) -> Body:
        return self._bodies[number]

    def _names(self) -> str:
        names = ", ".join(describe_body(body.naif_id) for body in self._bodies[:_NAMES_IN_A_REPR])
        more = len(self._bodies) - _NAMES_IN_A_REPR
        return f"{names} and {more} more" if more > 0 else names

    def __len__(self) -> int:
        return len(self._bodies)

    def __repr__(self) -> str:
        return f"<Group of {self._names()} {self._repr_ending()}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ..model.unpickling import restored

        naif_ids = [body.naif_id for body in self._bodies]
        return restored, (type(self), _restore, self._reopen, naif_ids, self.center, self.units, self.frame)


def _restore(reopen: Callable[[], Any], naif_ids: list[int], center: int, units: str, frame: str) -> Group:
    return reopen().group(naif_ids, center, units=units, frame=frame)

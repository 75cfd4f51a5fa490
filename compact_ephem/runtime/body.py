"""One body about one centre, and what it shares with a group of bodies."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.chain import Calls
from ..model.errors import CoverageError, EphemerisError
from ..model.names import describe_body
from ..model.tracks import Bounds
from .arguments import flat_times, result_array, tdb_dates, thread_count
from .conversions import PLAIN, Conversion
from .evaluator import chain_runner
from .routes import covered_spans, route_defect, route_piece, summed_bounds, summed_path_error, usable_routes
from .tiles.filling import UncoveredError

if TYPE_CHECKING:
    from collections.abc import Callable

    from .routes import Link, Route
    from .tiles.cache import TileCache
    from .tiles.filling import ChainRunner


def date_not_covered(jd: float, jd2: float, index: int, is_array: bool) -> str:
    """How the message for such a date begins."""
    from ..epochs.calendar import calendar_date

    where = f" at index {index}" if is_array else ""
    return f"JD {jd}{f' + {jd2}' if jd2 else ''} ({calendar_date(jd + jd2)} TDB){where} is not covered"


@cache
def _radec_of(frame: str) -> Callable[[Any], Any]:
    """Kept, because an import statement would cost more than the rest of a call for one date."""
    from .._native.corrections import radec

    to_icrf = None if frame == PLAIN.frame else Conversion(frame=frame).axes()
    return lambda positions: radec(positions, to_icrf)


class BodyCalls(Calls):
    """What a body and a group have in common. The methods that give states are native: see `Calls`."""

    _correction: str | None = None

    def __init__(self, runner: ChainRunner, center: int, conversion: Conversion, members: int = 0) -> None:
        """`members` is the size of a group."""
        self._runner, self._center, self._conversion = runner, center, conversion
        self._body_axis = (members,) if members else ()
        super().__init__(runner.chains, members > 0)

    @property
    def center(self) -> int:
        """The centre's NAIF id."""
        return self._center

    @property
    def units(self) -> str:
        """`km`, with seconds, or `au`, with days."""
        return self._conversion.units

    @property
    def frame(self) -> str:
        """`icrf` or `ecliptic`."""
        return self._conversion.frame

    @property
    def correction(self) -> str | None:
        """`light-time` or `apparent`, or None for geometric states."""
        return self._correction

    @property
    def coverage(self) -> tuple[tuple[float, float], ...]:
        """The first and last Julian date, in TDB, of each span that is held."""
        from .spans import dates_within

        return tuple(dates_within(*span) for span in self._spans_seconds())

    @property
    def span(self) -> tuple[float, float]:
        """The first and last Julian date, in TDB; `coverage` shows any gaps between them."""
        coverage = self.coverage
        return coverage[0][0], coverage[-1][1]

    def radec(
        self, jd: Any, jd2: Any = 0.0, *, threads: int | None = None, scale: str | None = None
    ) -> tuple[Any, Any, Any]:
        """The right ascension, declination and distance of the position at the dates `jd + jd2`.

        Parameters
        ----------
        jd, jd2, threads, scale
            As for `position`.

        Returns
        -------
        ra, dec : float or array, shape ``np.shape(jd)``
            In degrees, from 0 up to 360 and from -90 to 90. They are in ICRF whatever the `frame`, and so
            not of date. Both are NaN for a body at its own centre. A group has one more axis, for its bodies.
        distance : float or array
            In km, or in au.

        Raises
        ------
        CoverageError
            If a date is not held, or is NaN.
        InputError
            If an argument is not understood.

        Examples
        --------
        >>> import compact_ephem as ce
        >>> mars = ce.builtin().body("mars", center="earth", units="au", correction="light-time")
        >>> print("%.4f %.4f %.4f" % mars.radec(2451545.0))
        330.5240 -13.1807 1.8497
        """
        return _radec_of(self._conversion.frame)(self.position(jd, jd2, threads=threads, scale=scale))

    def _spans_seconds(self) -> list[tuple[float, float]]:
        raise NotImplementedError

    def _member(self, number: int) -> Body:
        raise NotImplementedError

    def _evaluate(
        self, jd: Any, jd2: Any, first: int, orders: int, out: Any, threads: Any, scale: Any
    ) -> Any:
        shape, whole, part = flat_times(*tdb_dates(jd, jd2, scale))
        result = result_array(out, (*shape, *self._body_axis, 3 * orders), whole, part)
        rows = np.asarray(result).reshape(len(whole), *self._body_axis or (1,), 3 * orders)
        try:
            self._runner.fill(whole, part, first, rows, thread_count(threads))
        except UncoveredError as miss:
            date = float(whole[miss.index]), float(part[miss.index % len(part)])
            if math.isfinite(sum(date)):
                raise self._member(miss.body)._refusal(
                    *date, miss.index, bool(shape), self.coverage
                ) from None
            where, kind = (
                f" at index {miss.index}" * bool(shape),
                "NaN" if math.isnan(sum(date)) else "infinite",
            )
            raise CoverageError(
                f"the epoch{where} is {kind}", index=miss.index, covered=self.coverage
            ) from None
        return result

    def _repr_ending(self) -> str:
        from .spans import spans_text

        converted = "" if self._conversion == PLAIN else f" in {self.units}, {self.frame}"
        return f"about {describe_body(self._center)}{converted}, {spans_text(self.coverage)}"


class Body(BodyCalls):
    """One body about one centre, as a function of time. Made by `Ephemeris.body`.

    By default states are in km, km/s and km/s², in ICRF, at Julian dates in TDB.

    Examples
    --------
    >>> import compact_ephem as ce
    >>> mars = ce.builtin().body("mars", center="earth")
    >>> mars.state(2460000.5).shape
    (6,)
    >>> mars.naif_id, mars.center, mars.span
    (4, 399, (2287184.5, 2688976.5))
    """

    def __init__(
        self,
        reopen: Callable[[], Any],
        cache: TileCache,
        naif_id: int,
        center: int,
        routes: list[Route[Link]],
        conversion: Conversion = PLAIN,
    ) -> None:
        self._reopen, self._naif_id = reopen, naif_id
        self._routes, self._defective = usable_routes(routes), list(filter(route_defect, routes))
        self._pieces = list(map(route_piece, self._routes))
        runner = chain_runner(cache, self._pieces, julian=True, conversion=conversion.for_kernel())
        super().__init__(runner, center, conversion)

    @property
    def naif_id(self) -> int:
        """The body's NAIF id."""
        return self._naif_id

    @property
    def error_bound(self) -> Bounds:
        """The greatest distance from the source, summed along the chain, in the body's units."""
        return Bounds(*(self._conversion.scales() * summed_bounds(self._routes)).tolist())

    @property
    def path_error(self) -> float | None:
        """How far the true path may lie from this one between the rows of its tables, or None without any.

        It is an estimate, summed along the chain, in the body's unit of length. `error_bound` leaves it out.
        """
        size = summed_path_error(self._routes)
        return None if size is None else size * float(self._conversion.scales()[0])

    def _spans_seconds(self) -> list[tuple[float, float]]:
        return covered_spans(self._routes)

    def _member(self, number: int) -> Body:
        return self

    def _refusal(
        self, jd: float, jd2: float, index: int, is_array: bool, covered: tuple[tuple[float, float], ...]
    ) -> EphemerisError:
        """The error for a date that is not held. `covered` is the coverage of whatever was asked."""
        from ..numerics.exact import DAY_SECONDS, J2000_JD
        from .spans import spans_text

        date = jd + jd2
        for route in self._defective:
            is_inside = route.begin[0] <= (date - J2000_JD) * DAY_SECONDS <= route.end[0]
            if is_inside and (error := route_defect(route)):
                return error
        problem = date_not_covered(jd, jd2, index, is_array)
        title = f"{describe_body(self._naif_id)} about {describe_body(self._center)}"
        message = f"{problem}: {title} is held for {spans_text(self.coverage)}"
        return CoverageError(message, index=index, covered=covered)

    def __repr__(self) -> str:
        return f"<Body {describe_body(self._naif_id)} {self._repr_ending()}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ..model.unpickling import restored

        return restored, (
            type(self),
            _restore,
            self._reopen,
            self._naif_id,
            self._center,
            self.units,
            self.frame,
        )


def _restore(reopen: Callable[[], Any], naif_id: int, center: int, units: str, frame: str) -> Body:
    return reopen().body(naif_id, center, units=units, frame=frame)

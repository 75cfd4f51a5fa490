"""The bodies and groups that `correction=` gives. They are made of plain ones about the barycentre."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...epochs.calendar import calendar_date
from ...model.errors import CoverageError, EphemerisError, InputError
from ...model.names import describe_body
from ...model.tracks import Bounds
from ...model.unpickling import restored
from ..body import Body, BodyCalls, date_not_covered
from ..conversions import PLAIN, Conversion
from ..group import Group, _common_spans
from ..holdings import BARYCENTER
from ..spans import spans_text
from .bounds import corrected_bounds, corrected_path_error
from .coverage import visible_spans
from .observer import APPARENT, Observer, check_barycentric, observer_at
from .runner import CorrectionRunner, holds

if TYPE_CHECKING:
    from collections.abc import Callable

    from .observer import Files


class _Corrected(BodyCalls):
    """It has no native chains of its own, so every call comes to `_evaluate`."""

    _runner: CorrectionRunner  # type: ignore[assignment]

    def __init__(
        self, reopen: Callable[[], Any], targets: Body | Group, observer: Observer, conversion: Conversion
    ) -> None:
        self._reopen, self._targets, self._observer, self._conversion = reopen, targets, observer, conversion
        self._center, self._correction = observer.body.naif_id, observer.correction
        self._body_axis = (len(targets),) if isinstance(targets, Group) else ()
        self._held_spans = _common_spans(list(targets.coverage), list(observer.group.coverage))
        if not self._held_spans:
            raise CoverageError(
                f"there is no date at which {self._title()} can be given: the observer"
                f"{' and the deflectors are' if observer.deflectors else ' is'} held for "
                f"{spans_text(observer.group.coverage)}, and what it looks at for "
                f"{spans_text(targets.coverage)}"
            )
        self._runner = CorrectionRunner(targets, observer, conversion)

    @cached_property
    def coverage(self) -> tuple[tuple[float, float], ...]:
        """The spans of the dates of arrival. Each begins when the first light that is held arrives."""
        return visible_spans(self._runner.members, self._observer.body, self._held_spans)

    @property
    def span(self) -> tuple[float, float]:
        """The first and last Julian date, in TDB; `coverage` shows any gaps between them."""
        if not self.coverage:
            raise CoverageError(f"{self._title()} is held for less than its light time, and so at no date")
        return super().span

    def _evaluate(
        self, jd: Any, jd2: Any, first: int, orders: int, out: Any, threads: Any, scale: Any
    ) -> Any:
        if first + orders == 3 and self._correction == APPARENT:
            raise InputError(
                "an apparent place has no acceleration here: that needs the rate of the observer's "
                "acceleration, which no file holds. correction='light-time' has one"
            )
        is_plain = out is None and threads is None and scale is None
        if is_plain and (state := self._runner.at_date(jd, jd2, first, orders)) is not None:
            return state
        return super()._evaluate(jd, jd2, first, orders, out, threads, scale)

    def _names(self) -> str:
        raise NotImplementedError

    def _title(self) -> str:
        return f"{self._names()} as seen from {describe_body(self._center)}"

    def _description(self) -> str:
        """Without the span, which takes an evaluation: that is slow when cold, and fails after `close`."""
        converted = "" if self._conversion == PLAIN else f" in {self.units}, {self.frame}"
        return f"{self._title()}{converted}, {self._correction}"

    def __reduce__(self) -> tuple[Any, ...]:
        naif_ids = [body.naif_id for body in self._runner.members]
        options = {"units": self.units, "frame": self.frame, "correction": self._correction}
        targets = naif_ids if self._body_axis else naif_ids[0]
        return restored, (type(self), _restore, self._reopen, targets, self._center, options)


def _restore(reopen: Callable[[], Any], targets: int | list[int], center: int, options: dict) -> Body | Group:
    ephemeris = reopen()
    return (ephemeris.group if isinstance(targets, list) else ephemeris.body)(targets, center, **options)


class CorrectedBody(_Corrected, Body):
    """A `Body` as an observer sees it."""

    _targets: Body

    @property
    def naif_id(self) -> int:
        """The body's NAIF id."""
        return self._targets.naif_id

    @cached_property
    def error_bound(self) -> Bounds:
        """The greatest distance from the same place computed from the sources, in the body's units."""
        bounds = corrected_bounds(self._targets, self._observer, self._held_spans)
        return Bounds(*(self._conversion.scales() * bounds).tolist())

    @property
    def path_error(self) -> float | None:
        """The sum of the target's and the observer's, or None if neither was made from a table."""
        size = corrected_path_error(self._targets, self._observer)
        return None if size is None else size * float(self._conversion.scales()[0])

    def _refusal(
        self, jd: float, jd2: float, index: int, is_array: bool, covered: tuple[tuple[float, float], ...]
    ) -> EphemerisError:
        needed = (self._targets, *self._observer.group.bodies)
        if lacking := next((body for body in needed if not holds(body, jd, jd2)), None):
            cause = (
                f"{self._title()} needs {describe_body(lacking.naif_id)} about the barycentre, which is "
                f"held for {spans_text(lacking.coverage)}"
            )
        else:
            start = min((first for first, last in self._targets.coverage if jd + jd2 <= last), default=jd)
            seen = f"It can be seen for {spans_text(self.coverage)}" if self.coverage else "It is never seen"
            cause = (
                f"the light that reaches {describe_body(self._center)} then left {self._names()} before "
                f"{calendar_date(start)}, when its span begins. {seen}"
            )
        message = f"{date_not_covered(jd, jd2, index, is_array)}: {cause}"
        return CoverageError(message, index=index, covered=covered)

    def _names(self) -> str:
        return describe_body(self.naif_id)

    def __repr__(self) -> str:
        return f"<Body {self._description()}>"


class CorrectedGroup(_Corrected, Group):
    """A `Group` as an observer sees it."""

    _targets: Group

    @cached_property
    def bodies(self) -> tuple[Body, ...]:
        """Each `Body`, in the order of the results."""
        return tuple(map(self._member, range(len(self))))

    @property
    def error_bound(self) -> Bounds:
        """The largest of the bodies' own bounds, in each derivative."""
        return Bounds(*map(max, zip(*(body.error_bound for body in self.bodies), strict=True)))

    @property
    def path_error(self) -> float | None:
        """The largest of the bodies' own, or None if none was made from a table."""
        return max((size for body in self.bodies if (size := body.path_error) is not None), default=None)

    def _member(self, number: int) -> Body:
        return CorrectedBody(self._reopen, self._runner.members[number], self._observer, self._conversion)

    def _names(self) -> str:
        return self._targets._names()

    def __len__(self) -> int:
        return len(self._targets)

    def __repr__(self) -> str:
        return f"<Group of {self._description()}>"


def corrected(
    files: Files,
    reopen: Callable[[], Any],
    targets: int | str | list[int | str],
    center: int | str,
    conversion: Conversion,
    correction: str,
) -> Any:
    """A group for a list of targets, and otherwise a body."""
    is_group, names = (True, targets) if isinstance(targets, list) else (False, [targets])
    try:
        plain = files.group(names, BARYCENTER) if is_group else files.body(names[0], BARYCENTER)
        naif_id = files.body(center, BARYCENTER).naif_id
    except CoverageError:
        check_barycentric(files, names, center, correction)
        raise
    kind = CorrectedGroup if is_group else CorrectedBody
    return kind(reopen, plain, observer_at(files, naif_id, correction), conversion)

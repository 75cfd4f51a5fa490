"""Corrects batches of dates, a block at a time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._native.corrections import MOST_STEPS, NOT_BEGUN, SETTLED, TOO_EARLY, UNSETTLED, Corrector
from ...model.errors import CoverageError, InputError
from ...model.names import describe_body
from ...numerics.exact import two_sum
from ..group import Group
from ..tiles.filling import UncoveredError

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...numerics.array_types import Float64Array
    from ..body import Body
    from ..conversions import Conversion
    from .observer import Observer

_FEW_DATES = 8  # tuned: up to this many are quicker one by one than as a block
_BLOCK_DATES = 1 << 11  # tuned: their geometric states stay in the processor's cache
_BLOCK_STATES = 1 << 18  # a large group takes fewer dates at once, which keeps its states within 20 MB
_THREAD_DATES = 1 << 16  # the fewest for which a plain body starts a thread
_MOST_THREADS = 8  # since a block grows with them
_THREAD_STATES = 1 << 13  # corrections that are worth a thread


def holds(body: Body, jd: float, jd2: float) -> bool:
    try:
        body.position(jd, jd2)
    except CoverageError:
        return False
    return True


def _on_threads(work: Callable[[int, int], int], rows: int, threads: int) -> None:
    if threads < 2:
        work(0, rows)
        return
    from ..tiles.workers import share

    share(work, 0, rows, threads, rows)


class CorrectionRunner:
    """Stands in for a `ChainRunner`. `targets` are about the barycentre, in km and ICRF.

    All the targets share the states of the observer and the deflectors. They are evaluated together at the
    date of arrival, and then each alone, since the light left each at a date of its own.
    """

    def __init__(self, targets: Body | Group, observer: Observer, conversion: Conversion) -> None:
        self._targets, self._observer = targets, observer
        self.members = targets.bodies if isinstance(targets, Group) else (targets,)
        self._corrector = Corrector(
            observer.group.state,
            [(deflector.gm, deflector.radius) for deflector in observer.deflectors],
            targets.state,
            [body.state for body in self.members],
            [[start for start, _ in body.coverage] for body in self.members],
            isinstance(targets, Group),
            conversion.for_kernel(),
        )
        self.at_date = self._corrector.at_date

    def fill(self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, threads: int) -> None:
        """As `ChainRunner.fill`. A date is also uncovered if its light left before the target is held."""
        threads = min(threads, _MOST_THREADS)
        dates = _BLOCK_DATES if threads == 1 else threads * _THREAD_DATES
        size = max(1, min(dates, max(dates, _BLOCK_STATES) // len(self.members)))
        dt = dt if len(dt) == len(t) else np.broadcast_to(dt, t.shape)
        if 0 < len(t) <= _FEW_DATES and self._fill_one_by_one(t, dt, first, out):
            return
        if len(t) > size and self._fill_in_order_of_time(t, dt, first, out, threads, size):
            return
        for start in range(0, len(t) or 1, size):
            rows = slice(start, start + size)
            try:
                self._fill_block(t[rows], np.ascontiguousarray(dt[rows]), first, out[rows], threads)
            except UncoveredError as miss:
                raise UncoveredError(start + miss.index, miss.body) from None

    def _fill_one_by_one(self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array) -> bool:
        """Says whether all went well. If not, a block finds the cause."""
        for row, date in enumerate(zip(t.tolist(), dt.tolist(), strict=True)):
            if (state := self.at_date(*date, first, out.shape[2] // 3)) is None:
                return False
            out[row] = state
        return True

    def _fill_in_order_of_time(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, threads: int, size: int
    ) -> bool:
        """Sort scattered dates, so that each block needs few tiles. Says whether that did the work.

        After an uncovered date it has not, because the error must name the first in the caller's order.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            dates = t + dt
        if np.all(dates[1:] >= dates[:-1]):
            return False
        order, block = np.argsort(dates), np.empty((size, *out.shape[1:]))
        for start in range(0, len(t), size):
            rows = order[start : start + size]
            try:
                self._fill_block(t[rows], dt[rows], first, block[: len(rows)], threads)
            except UncoveredError:
                return False
            out[rows] = block[: len(rows)]
        return True

    def _fill_block(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, threads: int
    ) -> None:
        rows, count = out.shape[:2]
        shared = threads if threads > 1 else None  # with None, a short batch stays in native code
        try:
            observer = self._observer.group.state(t, dt, 2, threads=shared)
            states = self._targets.state(t, dt, 2, threads=shared).reshape(rows, count, 9)
        except CoverageError as error:
            row = error.index or 0
            self._fill_block(t[:row], dt[:row], first, out[:row], threads)  # an earlier date may fail too
            lacking = (number for number, body in enumerate(self.members) if not holds(body, t[row], dt[row]))
            raise UncoveredError(row, next(lacking, 0)) from None
        if not rows:
            return
        whole, part = two_sum(t, dt)
        departures, status = np.empty((count, rows)), np.full((count, rows), NOT_BEGUN, np.uint8)
        step = partial(self._corrector.step, whole, part, observer, states, departures, status, first, out)
        threads = min(threads, status.size // _THREAD_STATES)
        _on_threads(step, rows, threads)
        for _ in range(MOST_STEPS):
            if not (unsettled := (status == UNSETTLED).any(axis=1).nonzero()[0].tolist()):
                break
            for number in unsettled:
                states[:, number] = self.members[number].state(whole, departures[number], 2, threads=shared)
            _on_threads(step, rows, threads)
        if (status != SETTLED).any():
            row, number = np.argwhere(status.T != SETTLED)[0].tolist()
            if status[number, row] == TOO_EARLY:
                raise UncoveredError(row, number)
            raise self._no_solution(number, float(whole[row]))

    def _no_solution(self, number: int, jd: float) -> InputError:
        target, observer = (describe_body(one.naif_id) for one in (self.members[number], self._observer.body))
        return InputError(
            f"the light time from {target} to {observer} has no solution at JD {jd}: the target's path jumps "
            "when the light would have left, or one of the two moves faster than light"
        )

"""Corrects batches of dates, a block at a time."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._native.corrections import MOST_STEPS, SETTLED, TOO_EARLY, UNSETTLED, Corrector
from ...model.errors import CoverageError, InputError
from ...model.names import describe_body
from ...numerics.exact import two_sum
from ..group import Group
from ..tiles.filling import UncoveredError
from ..tiles.workers import share

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...numerics.array_types import Float64Array, Int64Array
    from ..body import Body
    from ..conversions import Conversion
    from .observer import Observer

    StatesOf = Callable[[Body | Group, Float64Array, Float64Array], Float64Array]

_FEW_DATES = 8  # tuned: up to this many are quicker one by one than as a block
_BLOCK_DATES = 1 << 13  # tuned: fewer spend longer in Python, and more only take more memory
_BLOCK_STATES = 1 << 18  # a large group takes fewer dates at once, which keeps its states within 20 MB


class _LackingError(Exception):
    """A date is not held, or something must be made for it."""


def holds(body: Body, jd: float, jd2: float) -> bool:
    try:
        body.position(jd, jd2)
    except CoverageError:
        return False
    return True


def _count(bodies: Body | Group) -> int:
    return len(bodies) if isinstance(bodies, Group) else 1


def _states(bodies: Body | Group, t: Float64Array, dt: Float64Array) -> Float64Array:
    return bodies.state(t, dt, 2).reshape(len(t), _count(bodies), 9)


def _ready_states(bodies: Body | Group, t: Float64Array, dt: Float64Array) -> Float64Array:
    """The same from tiles that are made already. As in `ChainRunner`, only the calling thread makes any."""
    states = np.empty((len(t), _count(bodies), 9))
    if bodies._runner.chains.run(t, dt, 0, states, False) < len(t):
        raise _LackingError
    return states


def _order_of_time(t: Float64Array, dt: Float64Array) -> Int64Array | None:
    """None for dates that are in order. Sorting the others lets each block do with a few tiles."""
    with np.errstate(invalid="ignore", over="ignore"):
        dates = t + dt
    return None if np.all(dates[1:] >= dates[:-1]) else np.argsort(dates)


class CorrectionRunner:
    """Stands in for a `ChainRunner`. `targets` are about the barycentre, in km and ICRF.

    All the targets share the states of the observer and the deflectors. They are evaluated together at the
    date of arrival, and then each alone, since the light left each at a date of its own.
    """

    def __init__(self, targets: Body | Group, observer: Observer, conversion: Conversion) -> None:
        self._targets, self._observer = targets, observer
        self.members = targets.bodies if isinstance(targets, Group) else (targets,)
        self._block_dates = max(1, min(_BLOCK_DATES, _BLOCK_STATES // len(self.members)))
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
        dt = dt if len(dt) == len(t) else np.broadcast_to(dt, t.shape)
        self._targets._runner.cache.check_open()
        if len(t) <= _FEW_DATES and self._fill_one_by_one(t, dt, first, out):
            return
        if len(t) > self._block_dates and (order := _order_of_time(t, dt)) is not None:
            # The error must name the first uncovered date in the caller's order, which is tried next.
            with suppress(UncoveredError):
                self._fill_blocks(t, dt, first, out, threads, order)
                return
        self._fill_blocks(t, dt, first, out, threads, None)

    def _fill_one_by_one(self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array) -> bool:
        """Says whether all went well. If not, a block finds the cause."""
        for row, date in enumerate(zip(t.tolist(), dt.tolist(), strict=True)):
            if (state := self.at_date(*date, first, out.shape[2] // 3)) is None:
                return False
            out[row] = state
        return True

    def _fill_blocks(
        self,
        t: Float64Array,
        dt: Float64Array,
        first: int,
        out: Float64Array,
        threads: int,
        order: Int64Array | None,
    ) -> None:
        def fill(start: int, stop: int, states_of: StatesOf) -> None:
            if order is None:
                rows = slice(start, stop)
                self._fill_block(t[rows], np.ascontiguousarray(dt[rows]), first, out[rows], states_of)
            else:
                chosen, block = order[start:stop], np.empty_like(out[start:stop])
                self._fill_block(t[chosen], dt[chosen], first, block, states_of)
                out[chosen] = block

        def fill_if_ready(start: int, stop: int) -> int:
            try:
                fill(start, stop, _ready_states)
            except (_LackingError, UncoveredError, InputError):
                return start
            return stop

        done, size = 0, self._block_dates
        while done < len(t):
            try:
                fill(done, done + size, _states)
            except UncoveredError as miss:
                raise UncoveredError(done + miss.index, miss.body) from None
            done += size
            if (busy := min(threads, (len(t) - done) // size)) > 1:
                done = share(fill_if_ready, done, len(t), busy, size)

    def _fill_block(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, states_of: StatesOf
    ) -> None:
        try:
            observer, states = states_of(self._observer.group, t, dt), states_of(self._targets, t, dt)
        except CoverageError as error:
            if row := error.index or 0:  # an earlier date may fail too
                self._fill_block(t[:row], dt[:row], first, out[:row], states_of)
            lacking = (number for number, body in enumerate(self.members) if not holds(body, t[row], dt[row]))
            raise UncoveredError(row, next(lacking, 0)) from None
        whole, part = two_sum(t, dt)
        departures = np.empty((len(self.members), len(t)))
        status = np.full(departures.shape, UNSETTLED, np.uint8)
        step = partial(self._corrector.step, whole, part, observer, states, departures, status, first, out)
        step(begins=True)
        for _ in range(MOST_STEPS):
            if not (unsettled := (status == UNSETTLED).any(axis=1).nonzero()[0].tolist()):
                break
            for number in unsettled:
                states[:, number : number + 1] = states_of(self.members[number], whole, departures[number])
            step(begins=False)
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

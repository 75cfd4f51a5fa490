"""Runs native chains, and makes the tiles and blocks that they find missing."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._native.chain import Chains
from ...model.errors import InputError
from .tables import SeriesTable

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...numerics.array_types import Float64Array
    from .cache import TileCache

ALL_TIME = ((-math.inf, 0), (math.inf, 1))  # as two edges: see `runtime.routes`
_PLANNED_STATES = 1 << 20  # states whose missing tiles are made together
# The first of a large batch often show all that it lacks, so they are looked at alone.
_FIRST_PLANNED_STATES = 1 << 14
_NARROWING_ROWS = (4096, 16, 1)  # the first is too few for the kernel to put in order of time
_BODIES_IN_A_SHARE = 16  # of the cache, from which each table tells how many tiles it may make ahead
_THREAD_STATES = 1 << 16  # states that are worth a thread


class UncoveredError(Exception):
    """No piece of body number `body` holds the time at `index`. Callers say so in their own terms."""

    def __init__(self, index: int, body: int) -> None:
        super().__init__(index, body)
        self.index, self.body = index, body


def _rows_of(dt: Float64Array, rows: Any) -> Float64Array:
    """A single offset serves all rows."""
    return dt if len(dt) == 1 else dt[rows]


class ChainRunner:
    """The arguments are those of `Chains`.

    Only the calling thread decides what to make, and only from the dates. So a program gets the same bits on
    every run, however its `threads` are scheduled.
    """

    def __init__(
        self, cache: TileCache, bodies: list[list[Any]], julian: bool, conversion: Any = None
    ) -> None:
        self.cache = cache
        self.chains = Chains(cache, bodies, julian, conversion)
        self._room = cache.limit // (1 + len(bodies) // _BODIES_IN_A_SHARE)

    def fill(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, threads: int = 1
    ) -> None:
        """Write derivatives from the `first` up to `out`, which has shape (times, bodies, 3 × derivatives).

        `dt` may be a single value.
        """
        self.cache.check_open()
        done, planned = 0, _FIRST_PLANNED_STATES
        while (done := self._run(t, dt, first, out, threads, done)) < len(t):
            if (done := self._first_lacking(t, dt, first, out, done)) == len(t):
                break  # another thread has made it
            rows = slice(done, done + max(1, planned // out.shape[1]))
            try:
                self._fill_missing(t[rows], _rows_of(dt, rows), first, out[rows], threads)
            except UncoveredError as miss:
                raise UncoveredError(done + miss.index, miss.body) from None
            done, planned = min(rows.stop, len(t)), _PLANNED_STATES

    def _first_lacking(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, row: int
    ) -> int:
        """The first row that lacks something. How far short of it `_run` stops depends on the threads."""
        for size in _NARROWING_ROWS:
            stop = row
            while row == stop < len(t):
                stop = min(row + size, len(t))
                row += self.chains.run(
                    t[row:stop], _rows_of(dt, slice(row, stop)), first, out[row:stop], False
                )
        return row

    def _run(
        self,
        t: Float64Array,
        dt: Float64Array,
        first: int,
        out: Float64Array,
        threads: int,
        begin: int = 0,
        may_sum: bool = False,
    ) -> int:
        """Evaluate from row `begin` until something is missing. Returns the first row that is not done."""

        def run(start: int, stop: int) -> int:
            rows = slice(start, stop)
            return start + self.chains.run(t[rows], _rows_of(dt, rows), first, out[rows], may_sum)

        threads = min(threads, (len(t) - begin) * out.shape[1] // _THREAD_STATES)
        if threads < 2:
            return run(begin, len(t))
        from .workers import share

        return share(run, begin, len(t), threads, max(1, _PLANNED_STATES // out.shape[1]))

    def _fill_missing(
        self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, threads: int
    ) -> None:
        def run(sums: list[SeriesTable]) -> None:
            done = self._run(t, dt, first, out, threads)
            if done < len(t):
                for table in sums:
                    table.plan_direct_sum()
                if self._run(t, dt, first, out, threads, done, may_sum=True) < len(t):
                    raise InputError("the times changed while they were being evaluated")

        if self.while_resident(t, dt, run):
            return
        # More than the cache can hold: in order of time, each half needs half as much.
        dates = t + dt
        in_order = bool(np.all(dates[1:] >= dates[:-1]))
        order = slice(None) if in_order else np.argsort(dates)
        t, dt, results = t[order], _rows_of(dt, order), out if in_order else np.empty_like(out)
        for half in (slice(len(t) // 2), slice(len(t) // 2, None)):
            self._fill_missing(t[half], _rows_of(dt, half), first, results[half], threads)
        if not in_order:
            out[order] = results

    def while_resident(
        self, t: Float64Array, dt: Float64Array, work: Callable[[list[SeriesTable]], object]
    ) -> bool:
        """Do `work` with all that is worth making for these times present, unless that would flood the cache.

        `work` is given the series that may still have to be summed directly.
        """
        cache = self.cache
        with cache.lock:
            while True:
                cache.check_open()
                lacking, uncovered = self.chains.survey(t, dt)
                if uncovered:
                    raise UncoveredError(*uncovered)
                wanted = [
                    (table, table.worth_making(np.array(missing, np.int64), self._room))
                    for table, missing in lacking.items()
                    if missing
                ]
                size = sum(table.planned_bytes(len(numbers)) for table, numbers in wanted)
                if size > cache.limit // 2 and len(t) > 1:
                    return False
                if not cache.shrink(size):
                    break
            try:
                for table, numbers in wanted:
                    table.make(numbers, cache)
                work([table for table in lacking if isinstance(table, SeriesTable)])
            finally:
                cache.shrink()
        return True

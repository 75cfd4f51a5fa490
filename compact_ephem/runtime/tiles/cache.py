"""The memory that holds tiles and blocks of splines, within a limit."""

from __future__ import annotations

import weakref
from _thread import RLock
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._native.chain import CacheBase, SlotTable
from ...container.system import after_fork
from ...model.errors import EphemerisError, InputError

if TYPE_CHECKING:
    from collections.abc import Callable, Hashable

    from ...numerics.array_types import Int64Array

DEFAULT_CACHE_BYTES = 512 << 20
MIN_CACHE_BYTES = 64 << 10
_CACHE_LINE = 64
# Slabs grow to this size, where NumPy asks for huge pages: random access needs them.
_LARGEST_SLAB_BYTES = 16 << 20
_SLABS_IN_THE_LIMIT = 16  # at least, so that an eviction takes only a small part of what is held


class _Slab:
    """One allocation, which is filled from its start and evicted whole."""

    def __init__(self, size: int) -> None:
        memory = np.empty(size + _CACHE_LINE, np.uint8)
        self.size = size
        self.free = memory[-memory.__array_interface__["data"][0] % _CACHE_LINE :][:size]
        self.slots: list[tuple[SlotTable, Int64Array]] = []  # those that point into it


class TileCache(CacheBase):
    """Tiles and blocks live in slabs, and the oldest slab goes first; a hit then costs no bookkeeping.

    Whoever fills or evicts holds `lock`. Readers need none: see `free_when_unread`. With `spline_only`, a
    series is never summed directly, so that no result depends on the calls that came before it.
    """

    def __init__(self, limit: int = DEFAULT_CACHE_BYTES, spline_only: bool = False) -> None:
        if not isinstance(limit, int | np.integer) or limit < MIN_CACHE_BYTES:
            raise InputError(f"cache_bytes must be a whole number, at least {MIN_CACHE_BYTES}, not {limit!r}")
        self.limit, self.spline_only = int(limit), spline_only
        self.largest_slab = min(_LARGEST_SLAB_BYTES, self.limit // _SLABS_IN_THE_LIMIT)
        self.lock = RLock()
        self.used = 0
        self.tables: dict[Hashable, list[Any]] = {}  # of each segment, so that all bodies share them
        self._slabs: deque[_Slab] = deque()
        self._node_cache: TileCache | None = None
        _ALL.add(self)

    def check_open(self) -> None:
        if self.closed:
            raise EphemerisError("the ephemeris is closed")

    def node_cache(self) -> TileCache:
        """A smaller cache, for the splines from which tiles of series take their values.

        They cannot share this one: making them might evict the very tiles that a call is waiting for.
        """
        with self.lock:
            if self._node_cache is None:
                self._node_cache = TileCache(max(MIN_CACHE_BYTES, self.limit // 4), spline_only=True)
            return self._node_cache

    def store(
        self,
        table: SlotTable,
        numbers: Int64Array,
        ends: Int64Array,
        write: Callable[[slice, np.ndarray], np.ndarray],
    ) -> None:
        """Fill a table's slots `numbers`, and evict nothing. `ends` is the running total of their bytes.

        `write(rows, memory)` writes some of them at the start of `memory`, and returns their addresses.
        """
        self.check_open()
        first = placed = 0
        while first < len(numbers):
            slab = self._slab_with_room(int(ends[first]) - placed, int(ends[-1]) - placed)
            end = int(ends.searchsorted(placed + len(slab.free), "right"))
            rows, size = slice(first, end), int(ends[end - 1]) - placed
            addresses = write(rows, slab.free)
            # In this order, an interrupt cannot leave a slot that no slab knows of.
            slab.free = slab.free[size:]
            slab.slots.append((table, numbers[rows].copy()))
            table.assign(numbers[rows], addresses)
            first, placed = end, placed + size

    def _slab_with_room(self, needed: int, wished: int) -> _Slab:
        if not self._slabs or len(self._slabs[-1].free) < needed:
            size = max(needed, min(max(wished, self.used), self.largest_slab))
            self._slabs.append(_Slab(size))
            self.used += size
        return self._slabs[-1]

    def shrink(self, room: int = 0) -> bool:
        """Evict until `room` bytes are free, or nothing is left. Returns whether anything went."""
        evicted = False
        while self.used + room > self.limit and self._slabs:
            for table, numbers in self._slabs[0].slots:
                table.assign(numbers, None)
            slab = self._slabs.popleft()
            self.used -= slab.size
            self.free_when_unread(slab)
            evicted = True
        return evicted

    def close(self) -> None:
        with self.lock:
            self.closed = True
            self.shrink(self.limit + 1)
            self.tables.clear()
            if self._node_cache:
                self._node_cache.close()


_ALL: weakref.WeakSet[TileCache] = weakref.WeakSet()


def _unlock_after_fork() -> None:
    """The thread that held a lock does not exist in the child."""
    for cache in _ALL:
        cache.lock = RLock()


after_fork(_unlock_after_fork)

"""The memory that holds tiles and blocks of splines, within a limit."""

from __future__ import annotations

import weakref
from _thread import RLock
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._native.chain import CacheBase
from ...container.system import after_fork
from ...model.errors import EphemerisError, InputError

if TYPE_CHECKING:
    from collections.abc import Hashable

DEFAULT_CACHE_BYTES = 512 << 20
MIN_CACHE_BYTES = 64 << 10
# Slabs grow to this size, where NumPy asks for huge pages: random access needs them.
_LARGEST_SLAB_BYTES = 16 << 20
_SLABS_IN_THE_LIMIT = 16  # at least, so that an eviction takes only a small part of what is held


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
        self.tables: dict[Hashable, list[Any]] = {}  # of each segment, so that all bodies share them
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

    def shrink(self, room: int = 0) -> bool:
        """Evict until `room` bytes are free, or nothing is left. Returns whether anything went."""
        evicted = False
        while self.used + room > self.limit and self.slabs:
            self.slabs[0].empty_slots()
            slab = self.slabs.popleft()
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

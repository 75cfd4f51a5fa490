"""One segment on its track's own time axis: what the compiler certifies, and what the exporters read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._native.chain import TileTable
from ..model.errors import CoverageError
from ..model.tracks import Segment
from ..numerics.array_types import Float64Array, Int64Array
from .evaluator import chain_runner, merged_parts, segment_tables
from .series import add_series, is_bare_series
from .tiles.cache import TileCache
from .tiles.filling import ALL_TIME, UncoveredError

if TYPE_CHECKING:
    from .evaluator import SeriesForm


class SegmentStates:
    """Behaves as `Arc.states` for the sum of `parts`: segments' own layers, each times a factor.

    The sum is one polynomial between its `edges`, unless `form` leaves series as a "sum"; the
    edges then only show how fast it changes. The caller keeps to the segment's span.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Segment, float]],
        components: int,
        cache: TileCache | None = None,
        form: "SeriesForm" = "tiles",
    ) -> None:
        self._components, self._cache = components, cache or TileCache()
        self._tile_form: SeriesForm = "rough tiles" if form == "sum" else form
        self._bare = [part for part, _ in parts if is_bare_series(part)]
        self._tiled = merged_parts((part, factor) for part, factor in parts if not is_bare_series(part))
        self._runner = chain_runner(self._cache, [(*ALL_TIME, self._tiled)], julian=False, form=form)

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        """Shape (n, 3, components): the value and its two derivatives."""
        states = np.empty((len(t), 3, 3))
        times, offsets = np.ascontiguousarray(t, np.float64), np.ascontiguousarray(dt, np.float64)
        try:
            self._runner.fill(times, offsets, 0, states.reshape(-1, 1, 9))
        except UncoveredError as miss:
            raise CoverageError(f"the time at index {miss.index} is not finite", index=miss.index) from None
        for segment in self._bare:
            add_series(segment, t, dt, 0, states)
        return states[..., : self._components]

    def _tables(self) -> list[TileTable]:
        return [
            table
            for part, _ in self._tiled
            for table in segment_tables(part, self._cache, False, self._tile_form)
        ]

    def edges(self) -> Float64Array:
        """The sorted times between which the tiles' sum is one polynomial."""
        return np.sort(np.concatenate([[], *(table.edges() for table in self._tables())]))

    def degrees(self, t: Float64Array) -> Int64Array:
        """That polynomial's degree at each time."""
        dt, counts = np.zeros(len(t)), np.ones(len(t), np.int64)

        def look(_: object) -> None:
            for table in self._tables():
                np.maximum(counts, table.locate(t, dt)[1], out=counts)

        if self._runner.while_resident(t, dt, look):
            return counts - 1
        return np.concatenate([self.degrees(half) for half in np.array_split(t, 2)])

    def tile_around(self, t: float, dt: float) -> tuple[float, float, int]:
        """The times between which the sum is the polynomial that it is at `t + dt`, and that one's degree."""
        start, stop, count = -np.inf, np.inf, 1
        times, offsets = np.array([t]), np.array([dt])

        def look(_: object) -> None:
            nonlocal start, stop, count
            for table in self._tables():
                (tile,), (held,) = table.locate(times, offsets)
                edges = table.edges()
                start, stop, count = max(start, edges[tile]), min(stop, edges[tile + 1]), max(count, held)

        self._runner.while_resident(times, offsets, look)
        return float(start), float(stop), int(count) - 1

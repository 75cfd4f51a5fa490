from collections import deque
from typing import Any

from ..model.layers import GranuleLayer
from ..model.tracks import Segment
from ..numerics.array_types import Float64Array, Int64Array

def simd_level() -> str: ...

class Slab:
    size: int
    def empty_slots(self) -> None: ...

class CacheBase:
    closed: bool
    used: int
    largest_slab: int
    slabs: deque[Slab]
    def place(self, table: SlotTable, slot: int, size: int, wished: int) -> int: ...
    def free_when_unread(self, memory: object) -> None: ...

class SlotTable: ...

class Tiling(SlotTable):
    tiles: int
    def __init__(
        self,
        start: float,
        stop: float,
        granules: int,
        levels: int,
        ticks: Int64Array | None = None,
        julian: bool = False,
        sparse: bool = False,
        tick: float = 0,
    ) -> None: ...
    def edges(self) -> Float64Array: ...
    def locate(self, t: Float64Array, dt: Float64Array) -> tuple[Int64Array, Int64Array]: ...
    def missing_near(self, numbers: Int64Array, group: int) -> Int64Array: ...
    def granules_needed(self, numbers: Int64Array) -> Int64Array: ...
    def mark_zero_tiles(self, numbers: Int64Array, filled: Int64Array) -> None: ...

def expand_granules(
    tiling: Tiling,
    numbers: Int64Array,
    filled: Int64Array,
    units: Int64Array,
    step: float,
    slack: tuple[float, float, float],
) -> Float64Array: ...
def halvings(layer: GranuleLayer) -> int: ...

class TileTable(Tiling):
    segment: Segment
    group: int
    typical_count: int
    working_count: int
    has_missed: bool
    def __init__(
        self,
        segment: Segment,
        julian: bool,
        start: float,
        stop: float,
        granules: int,
        levels: int = 0,
        ticks: Int64Array | None = None,
        sparse: bool = False,
        tick: float = 0.0,
    ) -> None: ...
    def worth_making(self, missing: Int64Array, room: int) -> Int64Array: ...
    def with_neighbours(self, missing: Int64Array, group: int, room: int) -> Int64Array: ...
    def planned_bytes(self, tiles: int) -> int: ...
    def make(self, tiles: Int64Array, cache: CacheBase) -> None: ...
    def granule_expansions(self, layer: GranuleLayer, tiles: Int64Array) -> Float64Array: ...
    def store(
        self,
        tiles: Int64Array,
        cache: CacheBase,
        position: Float64Array,
        slack: tuple[float, float, float] | None = None,
        velocity: Float64Array | None = None,
        times: Float64Array | None = None,
    ) -> None: ...

class GranuleTiles(TileTable):
    layer: GranuleLayer
    def __init__(self, segment: Segment, julian: bool, layer: GranuleLayer, sparse: bool = False) -> None: ...

class Chains:
    def __init__(
        self, cache: CacheBase, bodies: list[list[Any]], julian: bool, conversion: Any = None
    ) -> None: ...
    def pieces_at(self, t: Float64Array, dt: Float64Array) -> Int64Array: ...
    def survey(
        self, t: Float64Array, dt: Float64Array
    ) -> tuple[dict[Any, list[int]], tuple[int, int] | None]: ...
    def run(self, t: Float64Array, dt: Float64Array, first: int, out: Float64Array, may_sum: bool) -> int: ...

class Calls:
    def __init__(self, chains: Chains, is_group: bool) -> None: ...
    def position(
        self,
        jd: Any,
        jd2: Any = 0.0,
        *,
        out: Float64Array | None = None,
        threads: int | None = None,
        scale: str | None = None,
    ) -> Float64Array: ...
    def velocity(
        self,
        jd: Any,
        jd2: Any = 0.0,
        *,
        out: Float64Array | None = None,
        threads: int | None = None,
        scale: str | None = None,
    ) -> Float64Array: ...
    def acceleration(
        self,
        jd: Any,
        jd2: Any = 0.0,
        *,
        out: Float64Array | None = None,
        threads: int | None = None,
        scale: str | None = None,
    ) -> Float64Array: ...
    def state(
        self,
        jd: Any,
        jd2: Any = 0.0,
        order: int = 1,
        *,
        out: Float64Array | None = None,
        threads: int | None = None,
        scale: str | None = None,
    ) -> Float64Array: ...

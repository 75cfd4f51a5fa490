from collections.abc import Callable, Iterable

from ..model.layers import SeriesLayer
from ..numerics.array_types import Float64Array, Int64Array
from .chain import CacheBase, SlotTable

def span_coordinate(t: Float64Array, t2: Float64Array, start: float, stop: float) -> Float64Array: ...
def allowance(slack: float, bound: float) -> float: ...
def even_samples(
    layer: Evaluator, intervals: int, noise: float, watch: Callable[[], object]
) -> Float64Array: ...

class Evaluator:
    is_too_fast: bool
    def __init__(self, layer: SeriesLayer) -> None: ...
    def add(self, x: Float64Array, out: Float64Array, component: int, real: bool) -> None: ...

class SeriesSum(SlotTable):
    block_bytes: int
    def __init__(
        self,
        evaluators: Callable[[], list[Evaluator]],
        start: float,
        stop: float,
        julian: bool,
        slack: Iterable[float],
        allowance: Iterable[float],
        rotation: Float64Array | None,
        most_block_bytes: int,
        spline_only: bool,
    ) -> None: ...
    def plan_direct_sum(self) -> None: ...
    def write_blocks(self, blocks: Int64Array, cache: CacheBase) -> None: ...

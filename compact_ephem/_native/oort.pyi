from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..numerics.array_types import Float64Array, Int64Array

NODE_TIME: int
NODE_TIME_LOW: int
NODE_STEP: int

def plainly_usable(states: Float64Array, /) -> bool: ...

class Integrator:
    def __init__(
        self,
        tide: Sequence[float],
        kicks: Sequence[float],
        drifts: Sequence[float],
        corrector: float,
        steps: float,
        reference: float,
        max_steps: float,
        watch: Callable[[], None] | None = None,
        /,
    ) -> None: ...
    def run(
        self,
        rows: Int64Array,
        states: Float64Array,
        starts: Float64Array,
        stops: Float64Array,
        ends: Float64Array,
        steps: Int64Array,
        status: NDArray[np.int8],
        tangents: Float64Array | None = None,
        indicators: Float64Array | None = None,
        energies: Float64Array | None = None,
        least: Float64Array | None = None,
        stop_q: float = 0.0,
        stop_r: float = ...,
        /,
    ) -> None: ...
    def trace(self, state: Float64Array, start: float, stop: float, /) -> Float64Array | None: ...
    def land(self, nodes: Float64Array, t: Float64Array, t_low: Float64Array, /) -> Float64Array: ...

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.array_types import Float64Array

LIGHT_SPEED: float
MOST_STEPS: int
UNSETTLED: int
SETTLED: int
TOO_EARLY: int

class Corrector:
    def __init__(
        self,
        observer_state: Callable[..., Float64Array],
        deflectors: list[tuple[float, float]],
        targets_state: Callable[..., Float64Array],
        each_state: list[Callable[..., Float64Array]],
        starts: list[list[float]],
        is_group: bool,
        conversion: tuple[list[float], list[float]] | None,
    ) -> None: ...
    def at_date(self, jd: Any, jd2: Any, first: int, orders: int) -> Float64Array | None: ...
    def step(
        self,
        whole: Float64Array,
        part: Float64Array,
        observer: Float64Array,
        states: Float64Array,
        departures: Float64Array,
        status: np.ndarray,
        first: int,
        out: Float64Array,
        begins: bool,
    ) -> None: ...

def radec(positions: Float64Array, to_icrf: Float64Array | None) -> tuple[Any, Any, Any]: ...

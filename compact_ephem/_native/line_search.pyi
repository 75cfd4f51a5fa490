from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..numerics.array_types import BoolArray, Complex128Array, Float64Array, Int64Array

class ScalarProduct:
    def __init__(self, x: Float64Array, weights: Float64Array, shares: Float64Array) -> None: ...
    def overlap(self, cycles: float) -> tuple[complex, complex, complex]: ...

class LineSearch:
    residuals: Float64Array
    trends: Float64Array
    cycles: Float64Array
    amplitudes: Complex128Array
    counts: Int64Array
    def __init__(
        self,
        product: ScalarProduct,
        basis: Float64Array,
        values: Float64Array,
        terms: int,
        band: tuple[float, float],
        separation: float,
        refine: bool,
        has_constant: bool,
        checkpoint: Callable[[], None],
        /,
        *,
        spacing: float,
        length: int,
        periodic: bool,
    ) -> None: ...
    def advance(self, rows: Int64Array, spectra: NDArray[np.complex64]) -> BoolArray: ...
    def normal_matrices(self, product: ScalarProduct) -> Float64Array: ...
    def gradients(self) -> Float64Array: ...

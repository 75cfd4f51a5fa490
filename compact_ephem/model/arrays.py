"""Array types."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Float64Array = NDArray[np.float64]
Complex128Array = NDArray[np.complex128]
Int64Array = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


class Rows(Protocol):
    """An array, or a stand-in for one that reads rows from a file when asked."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Int64Array, /) -> NDArray[Any]: ...

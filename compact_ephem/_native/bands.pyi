from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..numerics.array_types import Float64Array

# The tasks of `improve`.
SEARCH: int  # choose terms, degrees and frequencies
SNAP: int  # round the frequencies
ROUND: int  # round the amplitudes, unless they are rounded better already
# Sizes, which the headers in cython_ext/band_fit explain under the same names with CE_ in front.
NODES: int
TOP_DEGREE: int
REACH: int
DIGITS: int
NEAR: int
PROBES_PER_CYCLE: int
BINS_PER_CYCLE: int
BINS_EACH_SIDE: int
TERM: np.dtype[np.void]

def improve(
    terms: NDArray[np.void],
    task: int,
    passes: int,
    real: bool,
    tables: bytes,
    spacing: float,
    last: int,
    spectrum: np.ndarray,
    watch: Callable[[], None],
) -> NDArray[np.void]: ...
def residual_in_steps(samples: Float64Array, sums: Float64Array, step: float) -> NDArray[np.float32]: ...

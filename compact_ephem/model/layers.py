"""The layers whose sum is a segment.

Times are on the track's axis: for a body, TDB seconds from J2000. `start` and `stop` are exact
real numbers, and so is whatever is derived from them here.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .frozen import Deferrable, Frozen

if TYPE_CHECKING:
    from ..numerics.array_types import Complex128Array, Float64Array, Int64Array, Rows

MIN_GRANULE_DEGREE = 5  # six end conditions need six coefficients
MAX_DEGREE = 255


class GranuleLayer(Frozen):
    """Quantised Chebyshev granules, made C² by mending their joins when they are read.

    `units` has shape (granules, components, degree + 1) and holds int64 multiples of `step`.
    Granule i lies between the fractions `ticks[i] / ticks[-1]` and `ticks[i + 1] / ticks[-1]` of the
    span; without `ticks`, all have one length.
    """

    start: float
    stop: float
    step: float
    units: Rows
    ticks: Int64Array | None = None

    def stored(self, granules: Int64Array) -> Int64Array:
        """Those of `granules`, which rise, that may not be all zero."""
        if hasattr(self.units, "stored_rows"):  # a file can tell without decoding them
            return self.units.stored_rows(granules)
        return granules[self.units[granules].any(axis=(1, 2))]

    def stored_units(self, granules: Int64Array) -> tuple[Int64Array, Int64Array]:
        """Some of `granules`, which rise, and their units, as contiguous arrays. The others are all zero."""
        if hasattr(units := self.units, "stored_units"):
            return units.stored_units(granules)
        return granules, np.ascontiguousarray(units[granules], np.int64)


class SeriesLayer(Deferrable):
    """z(x) = Σ_j A_j(x) exp(i φ_j(x)), where x runs from −1 at `start` to 1 at `stop`.

    φ_j = 2π cycles[j] x + Σ_n multipliers[j, n] Φ_n(x), and row n of `phases` holds the Chebyshev
    coefficients of Φ_n in radians. `amplitudes` holds the Chebyshev coefficients of A_0, then of
    A_1 and so on, `degrees[j] + 1` of them for term j.

    Re z adds to `component`, and unless the layer is `real`, Im z adds to the next. A non-zero
    `step` says that both parts of each amplitude are exactly `integer * step`, and `cycle_step`
    says the same of `cycles`; such a layer is stored in far fewer bytes.
    """

    start: float
    stop: float
    cycles: Float64Array
    degrees: Int64Array
    amplitudes: Complex128Array
    real: bool = False
    component: int = 0
    phases: Float64Array = np.zeros((0, 1))
    multipliers: Int64Array = np.zeros((0, 0), np.int64)
    step: float = 0.0
    cycle_step: float = 0.0


class RecordLayer(Frozen):
    """The records of an SPK segment of type 2 or 3, as they are. It is read, and never stored.

    Each row of `records` is a midpoint, a radius, and `components` runs of Chebyshev coefficients:
    3 of position, or 6 with velocity. Record i serves from `start + i * interval`.
    """

    start: float
    interval: float
    components: int
    records: Rows


Layer = GranuleLayer | SeriesLayer | RecordLayer

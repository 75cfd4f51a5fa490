"""Which comets LPV2 may take."""

import numpy as np

from ..model.arrays import Float64Array
from .elements import inverse_axes
from .tide import Tide


def averaging_error(states: Float64Array, years: Float64Array, tide: Tide) -> Float64Array:
    return np.zeros(len(states))

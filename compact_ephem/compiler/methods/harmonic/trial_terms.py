"""The terms of a series while it is being fitted, and their sum on an even grid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...._native.bands import TERM
from ...._native.series import Evaluator, even_samples
from ....model.layers import SeriesLayer
from ....numerics.array_types import Float64Array, Int64Array

# A term is Σ_l values[l] i^l T_l(x) exp(2πi cycles x), in steps, for l up to its degree.
TrialTerms = NDArray[np.void]
NO_TERMS: TrialTerms = np.zeros(0, TERM)

_POWERS_OF_I = np.array([1, 1j, -1, -1j])


def held(terms: TrialTerms) -> tuple[Int64Array, Int64Array]:
    """The rows and columns of the terms' `values` that are in use: those up to each term's degree."""
    counts = terms["degree"] + 1
    rows = np.arange(len(terms)).repeat(counts)
    return rows, np.arange(len(rows)) - (counts.cumsum() - counts)[rows]


def unit_layer(terms: TrialTerms, step: float, real: bool) -> SeriesLayer:
    """The terms as a layer on the span from −1 to 1."""
    rows, orders = held(terms)
    parts = (terms["values"][rows, orders] * _POWERS_OF_I[orders & 3]).view(np.float64) * step
    return SeriesLayer(
        -1.0, 1.0, terms["cycles"].copy(), terms["degree"].copy(), parts.view(np.complex128), real
    )


def even_sum(layer: SeriesLayer, intervals: int, noise: float, watch: Callable[[], None]) -> Float64Array:
    """The layer at x = 2n / `intervals` − 1, both ends included, with shape (points, 1 or 2).

    It is within `noise` of the exact sum, beyond round-off.
    """
    return even_samples(Evaluator(layer), intervals, noise, watch)[:, : 2 - layer.real]

"""The terms of a series while it is being fitted, and their sum on an even grid."""

from typing import NamedTuple

import numpy as np

from ..._native.series import Evaluator, span_coordinate
from ...model.arrays import Complex128Array, Float64Array, Int64Array
from ...model.layers import SeriesLayer
from ...runtime.series_windows import SeriesWindows

_POWERS_OF_I = np.array([1, 1j, -1, -1j])
_DIRECT_TERMS = 24  # so few are summed faster than by FFT


class Terms(NamedTuple):
    """Term j is Σ_l values[starts[j] + l] i^l T_l(x) exp(2πi cycles[j] x), in steps."""

    cycles: Float64Array
    degrees: Int64Array
    values: Complex128Array

    @property
    def starts(self) -> Int64Array:
        return np.concatenate([[0], np.cumsum(self.degrees + 1)])

    def taken(self, rows: Int64Array) -> "Terms":
        counts = self.degrees[rows] + 1
        shifts = np.repeat(self.starts[rows] - (np.cumsum(counts) - counts), counts)
        return Terms(self.cycles[rows], counts - 1, self.values[shifts + np.arange(len(shifts))])

    def layer(self, step: float, real: bool) -> SeriesLayer:
        """On the span from −1 to 1."""
        orders = np.arange(len(self.values)) - np.repeat(self.starts[:-1], self.degrees + 1)
        amplitudes = ((self.values * _POWERS_OF_I[orders & 3]).view(np.float64) * step).view(np.complex128)
        return SeriesLayer(-1.0, 1.0, self.cycles, self.degrees, amplitudes, real)


NO_TERMS = Terms(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.complex128))


def merged(parts: list[Terms]) -> Terms:
    """In rising order of frequency."""
    terms = Terms(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return terms.taken(np.argsort(terms.cycles, kind="stable"))


class EvenGrid:
    """The points x = 2n / `intervals` − 1, both ends included."""

    def __init__(self, intervals: int) -> None:
        self.intervals = intervals
        self._x = span_coordinate(np.arange(intervals + 1.0), np.zeros(intervals + 1), 0, intervals)

    def sum(self, layer: SeriesLayer, noise: float) -> Float64Array:
        """The layer's values, with shape (points, 1 or 2). No term rounds by much more than `noise`."""
        width, count = 2 - layer.real, self.intervals
        total, direct = np.zeros((count + 1, width)), [layer]
        if len(layer.cycles) > _DIRECT_TERMS:
            windows = SeriesWindows(count, 0.0)
            direct = windows.split([layer], noise / np.finfo(float).eps, np.zeros(0))
            for first in range(0, count, windows.tiles):
                part = total[first : first + windows.tiles + 1]
                part[:] = windows.samples(first // windows.tiles)[windows.taps // 2 - 1 :][: len(part), :width]
        for large in direct:
            Evaluator(large).add(self._x, total[None], 0, layer.real)
        return total

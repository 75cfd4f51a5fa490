"""The window of NAFF on a set of samples: its scalar product, and spectra under it.

The scalar product is that of Fu & Laskar's eq. 3, ⟨f, g⟩ = ½ ∫ f(x) ḡ(x) χ(x) dx, where x runs from
−1 to 1 over the span. The integral is taken by the trapezoidal rule. Uneven samples are weighted by
χ alone: weights by spacing would let the few samples beside a gap outweigh the rest.

Frequencies here are in `cycles` per unit of x, as in a series layer: a line is exp(2πi c x). One bin,
2π / span, is half a cycle. Signals have the shape (signals, parts, samples): a real one has one part,
and a complex one has its real and its imaginary part.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._native.line_search import ScalarProduct
from .._native.series import span_coordinate
from ..numerics.array_types import Float64Array, Int64Array
from .sampling import SampledSignal
from .spectrum import padded_transform

Spectra = NDArray[np.complex64]

BIN_CYCLES = 0.5  # derived: 2π / span
PADDING = 2  # spectrum points in a bin. Tuned: more cost a longer FFT, and fewer may hide a peak
MOST_BINS = 1 << 23  # that a frequency of uneven samples may reach; the transform then takes about 2 GB
_MARGIN_BINS = 20  # of spectrum past the highest frequency, in which to measure the noise


def as_parts(signals: NDArray[Any]) -> Float64Array:
    """A copy of signals of shape (signals, samples), in parts."""
    parts = (signals.real, signals.imag) if signals.dtype.kind == "c" else (signals,)
    # Without `out`, the copy would keep the order in memory of a transposed array.
    return np.stack(parts, axis=1, out=np.empty((len(signals), len(parts), signals.shape[1])))


class HannWindow:
    """χ(x) ∝ (1 + cos πx)^order, scaled so that ⟨1, 1⟩ = 1. Order 1 is Hann's window, and order 0 is none.

    `x` has two rows: the samples' places, and what rounding them lost. A spectrum is an FFT of `length`
    points, `spacing` apart, out to ±`reach`. That is the Nyquist frequency, unless the samples are uneven
    and the `highest` frequency of interest is given. Off a grid, it may be far past their mean rate.
    The spectrum is `periodic` if it ends at the Nyquist frequency of a grid.
    """

    def __init__(self, samples: SampledSignal, order: int, highest: float = math.inf) -> None:
        self.samples, self.order = samples, order
        self.x = span_coordinate(samples.t, np.zeros(len(samples.t)), samples.start, samples.stop)
        self.weights = (np.cos(0.5 * math.pi * self.x[0]) ** 2) ** order
        self.weights[[0, -1]] *= 0.5  # the trapezoidal rule
        self._total = self.weights.sum()
        self.weights /= self._total
        self.reach = nyquist = samples.duration / samples.step / 4
        if not samples.even and highest < math.inf:
            self.reach = min(highest + _MARGIN_BINS * BIN_CYCLES, nyquist if samples.on_grid else math.inf)
        self.periodic = samples.on_grid and self.reach == nyquist
        self.length = scipy.fft.next_fast_len(PADDING * (round(4 * self.reach) + 1))
        self.spacing = 2 * self.reach / self.length

    def product(self, power: int = 1) -> ScalarProduct:
        """The scalar product whose weights are the window's to this power."""
        order, scale = self.order * power, (len(self.weights) - 1) / self._total**power
        shares = [math.comb(2 * order, k) / 4**order * scale for k in range(2 * order + 1)]
        return ScalarProduct(self.x, self.weights**power, np.array(shares if self.samples.even else []))

    def transform(self, signals: Float64Array) -> Spectra:
        """⟨z, exp(2πi c (x + 1))⟩ at each point c of the spectrum, to six digits: enough to choose a peak."""
        count, parts, size = signals.shape
        weighted = np.zeros((count, self.length if self.samples.even else size, parts), np.float32)
        for part in range(parts):
            np.multiply(signals[:, part], self.weights, out=weighted[:, :size, part], casting="same_kind")
        values = (weighted.view(np.complex64) if parts == 2 else weighted)[..., 0]
        angles = None if self.samples.even else (self.x[0] + 1) * (math.tau * self.spacing)
        return np.ascontiguousarray(
            padded_transform(values, self.length, angles, overwrite=True), np.complex64
        )

    def nearest_points(self, cycles: Float64Array) -> Int64Array:
        return np.rint(cycles / self.spacing).astype(np.int64)

    def at_points(self, spectra: Spectra, points: Int64Array) -> NDArray[np.complex128]:
        """Each spectrum at its row of `points`, which count from the frequency 0 in either direction."""
        rows = np.arange(len(spectra)).reshape((-1,) + (1,) * (points.ndim - 1))
        points = points % self.length
        if not self.samples.real:
            return spectra[rows, points].astype(complex)
        values = spectra[rows, np.minimum(points, self.length - points)].astype(complex)
        return np.conjugate(values, out=values, where=2 * points > self.length)

    def distances(self, first: Float64Array, second: Float64Array) -> Float64Array:
        """Differences of frequency. On a grid, those that are aliases of each other count as equal."""
        distances = np.abs(first - second)
        return np.minimum(distances, np.abs(2 * self.reach - distances)) if self.periodic else distances

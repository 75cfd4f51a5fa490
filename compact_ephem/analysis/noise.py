"""The noise near a fitted line, from the spectrum of the residual.

What disturbs a line is the residual's power near it, be that white noise, coloured noise or the leakage
of lines that were left out. Frequencies are in cycles per unit of x: see window.py.
"""

import math
from functools import cache

import numpy as np

from ..numerics.array_types import Float64Array
from .window import BIN_CYCLES, PADDING, HannWindow, Spectra

# The power within this many bins of a line is taken for its noise. Tuned: more give a steadier estimate,
# but a less local one.
NOISE_BINS = 16
_QUIET_QUANTILE = (
    0.7  # of a neighbourhood's power: under a line's shoulders, and over the zeros of side lobes
)
_SHOULDER_POWER = 20  # over the noise. Tuned: lower takes noise for a shoulder
LEAST_LEFT = 0.2  # the share of the noise that a fit is taken to leave, however crowded its lines are


def line_width(order: int) -> float:
    """The bins of noise that have a line's power: ⟨χ²⟩ / ⟨χ⟩², which is 1.5 for Hann's window."""
    return math.comb(4 * order, 2 * order) / math.comb(2 * order, order) ** 2


@cache
def absorbed_bins(order: int) -> Float64Array:
    """How many bins of white noise a fit takes from the residual, under a window of this order.

    The rows are for a line's complex amplitude and for its frequency. The columns are the two spectra of
    `Neighbourhoods`. With a weight w, a unit basis function b and a taper u, the loss is
    2 ⟨w u² b²⟩ / ⟨u²⟩ − ⟨w² b²⟩ ⟨u² b²⟩ / ⟨u²⟩, and half of that for a real unknown.
    """
    x = (np.arange(256) + 0.5) / 256
    weights = np.cos(0.5 * np.pi * x) ** (2 * order)
    squares = np.stack((np.ones_like(x), x * x))
    bases = squares / (squares @ weights)[:, None]
    tapers = (squares * weights**2 / (squares @ weights**2)[:, None]).T
    losses = 2 * (bases * weights) @ tapers - (bases @ weights**2)[:, None] * (bases @ tapers)
    return losses * [[1], [0.5]]


def _spread(window: HannWindow) -> float:
    """How many times more bins share one value of the noise than on even times, as they do with long gaps."""
    if window.samples.even:
        return 1.0
    product, step = window.product(), BIN_CYCLES / PADDING
    powers = [abs(product.overlap(step * point)[0]) ** 2 for point in range(1, NOISE_BINS * PADDING + 1)]
    # Random times put a little of a line into every bin, which `through_aliases` allows for.
    width = (1 + 2 * sum(powers)) / PADDING - 2 * NOISE_BINS * float(window.weights @ window.weights)
    return max(1.0, width / line_width(window.order))


class Neighbourhoods:
    """The residuals' `spectra` around the frequencies `cycles`, of shape (signals, lines).

    `mean_noise` has, on its last axis, the variance of white noise that would give the same mean power:
    first in the spectrum, which disturbs an amplitude, and then in its slope, which disturbs a frequency.
    They differ where the residual is larger toward the ends of the span, as leakage is.
    """

    def __init__(self, window: HannWindow, spectra: Spectra, cycles: Float64Array) -> None:
        self._window, self._cycles = window, cycles
        spread = _spread(window)
        reach = min(round(NOISE_BINS * PADDING * spread), (window.length - 1) // 2)
        self._reach = (reach + 0.5) * window.spacing
        self.bins = max(1.0, 2 * self._reach / BIN_CYCLES / spread)  # that are independent
        near = window.at_points(
            spectra, window.nearest_points(cycles)[..., None] + np.arange(-reach, reach + 1)
        )
        self._power = np.abs(near) ** 2
        # A difference of neighbouring points is the transform of the residual times 2 sin(π spacing x).
        slopes = np.abs(near[..., 1:] * np.exp(2j * np.pi * window.spacing) - near[..., :-1]) ** 2
        taper = 2 * np.sin((np.pi * window.spacing * window.x[0]).astype(np.float32)) * window.weights
        self.noise_power = float(window.weights @ window.weights)  # in the spectrum, for a variance of 1
        means = (self._power.mean(axis=-1) / self.noise_power, slopes.mean(axis=-1) / (taper @ taper))
        self.mean_noise = np.stack(means, axis=-1)

    @property
    def student_factor(self) -> float:
        """The variance of Student's t, by which an error must grow because the noise is only estimated."""
        freedom = max(4.0, 1.5 * self.bins / line_width(self._window.order))  # the factor is tuned
        return freedom / (freedom - 2)

    def shoulders(self, bins: int) -> Float64Array:
        """The height of a peak within so many bins of each line that stands far above the rest, or else 0."""
        power = self._power
        middle, rank = power.shape[-1] // 2, int(_QUIET_QUANTILE * power.shape[-1])
        lobe = min(PADDING * bins, middle // 4)
        inside = power[..., middle - lobe : middle + lobe + 1].max(axis=-1)
        wider = power[..., max(0, middle - lobe - PADDING) : middle + lobe + PADDING + 1].max(axis=-1)
        noise = np.partition(power, rank, axis=-1)[..., rank] / -math.log(1 - _QUIET_QUANTILE)
        return np.sqrt(inside) * ((inside >= wider) & (inside > _SHOULDER_POWER * noise))

    def per_bin(self, amounts: Float64Array) -> Float64Array:
        """For each line, the sum of the `amounts` of the lines in its neighbourhood, over its bins."""
        window, cycles, reach = self._window, self._cycles, self._reach
        counts = (window.distances(cycles[:, :, None], cycles[:, None]) <= reach).astype(float)
        if window.samples.real:
            mirrored = window.distances(cycles[:, :, None], -cycles[:, None]) <= reach
            counts += mirrored & (cycles[:, None] != 0)
        return counts @ amounts / self.bins

    def share_left(self, absorbed: Float64Array) -> Float64Array:
        """The share of `mean_noise` that the fit left, if each line took so many bins from each spectrum."""
        left = (1 - self.per_bin(absorbed)) * np.maximum(1 - self.through_aliases(absorbed), 0)
        return np.maximum(left, LEAST_LEFT)

    def through_aliases(self, amounts: Float64Array) -> Float64Array:
        """What all the lines' `amounts` add to every bin. Only uneven times spread a line so."""
        samples = self._window.samples
        filled = min(1.0, len(samples.t) * samples.step / samples.duration) if samples.on_grid else 0.0
        return amounts.sum(axis=1, keepdims=True) * ((1 + samples.real) / len(samples.t) * (1 - filled))

"""An arc on an even grid, as the one or two signals that its series will follow."""

import math

import numpy as np
import scipy.fft

from ....numerics import exact
from ....numerics.array_types import Float64Array
from ....numerics.mean_plane import principal_axes
from ...job import Job
from .long_fft import spectrum_of

# All of these are tuned.
_FEWEST_INTERVALS = 1024  # a sum over fewer is too far from the integral that the bands solve for
_SAMPLES_AT_ONCE = 1 << 15  # memory against time
# The window is exp(β √(1 − x²)), which is nearly Kaiser's and much quicker.
_WINDOW_BETA = 30.0  # for side lobes of 1e-12; more would widen each line
# With a stride, the highest line, plus this many bins, must make under this many turns between samples.
# Nyquist's limit is 0.5. Coming nearer saves time, and risks aliases.
_SPARE_BINS, _MOST_TURNS_PER_SAMPLE = 64, 0.45
_MOST_BINS = 1 << 17  # of those that stand for the spectrum, in the estimate of size


class EvenSamples:
    """`signals` have shape (intervals + 1, 1 or 2). A body gives x + iy and z, in the axes `rotation`."""

    def __init__(self, job: Job, least_intervals: int) -> None:
        # The count must suit the FFT, and must divide by every stride, which is a power of two.
        self._halvings = max(0, int(math.log2(least_intervals / _FEWEST_INTERVALS)))
        half = max(_FEWEST_INTERVALS, least_intervals >> self._halvings) // 2
        self.intervals = 2 * scipy.fft.next_fast_len(half, real=True) << self._halvings
        values = np.empty((self.intervals + 1, job.label.components))
        batches = [
            slice(first, first + _SAMPLES_AT_ONCE) for first in range(0, len(values), _SAMPLES_AT_ONCE)
        ]
        for rows in batches:
            times = exact.instants(
                job.arc.start, job.arc.stop, np.arange(*rows.indices(len(values))), self.intervals
            )
            values[rows] = job.states(*times)[:, 0]
        self.rotation = principal_axes(values) if values.shape[1] == 3 else None
        for rows in batches if self.rotation is not None else ():
            values[rows] = values[rows] @ self.rotation
        self.signals = [values[:, first : first + 2] for first in range(0, values.shape[1], 2)]
        self.largest = float(max(values.max(), -values.min()))
        window = np.exp(_WINDOW_BETA * np.sqrt(1 - np.linspace(-1, 1, self.intervals + 1)[:-1] ** 2))
        window /= window.sum()
        self._aliased, self._powers, self._bins_apart = [], [], 1 + self.intervals // _MOST_BINS
        for signal in self.signals:
            job.watch()
            centred = signal[:-1, 0] + 1j * signal[:-1, 1] if signal.shape[1] == 2 else signal[:-1, 0].copy()
            centred -= centred.mean()
            centred *= window
            centred = spectrum_of(centred)
            self._aliased.append(self._largest_aliased(sizes := np.abs(centred)))
            self._powers.append(np.square(sizes[:: self._bins_apart]))

    def _largest_aliased(self, sizes: Float64Array) -> Float64Array:
        """The largest line that each stride of 2, 4, 8 and so on would alias."""
        turns = _MOST_TURNS_PER_SAMPLE * self.intervals
        highest = [int(turns / 2**halvings) - _SPARE_BINS for halvings in range(1, self._halvings + 1)]
        return np.array([sizes[kept + 1 : self.intervals - kept].max() for kept in highest])

    def stride(self, signal: int, least_size: float) -> int:
        """The longest stride through a signal's samples that aliases no line above `least_size`."""
        return 1 << int(np.count_nonzero(self._aliased[signal] <= least_size))

    def spectral_bits(self, error: float) -> float:
        """The bits needed to code the spectrum, bin by bin, with this root mean square error.

        That is the rate–distortion bound, found by reverse water-filling: bins under a common level are
        dropped, and the rest are coded down to it. A series costs about as much where the spectrum is
        continuous, and less where it is made of lines.
        """
        powers = np.sort(np.concatenate(self._powers))
        errors = self._bins_apart * (np.cumsum(powers) + powers * np.arange(len(powers) - 1, -1, -1))
        level = powers[min(int(np.searchsorted(errors, error**2)), len(powers) - 1)] or error**2
        return self._bins_apart * sum(
            float(np.log2(np.maximum(own / level, 1)).sum()) * signal.shape[1] / 2
            for own, signal in zip(self._powers, self.signals, strict=True)
        )

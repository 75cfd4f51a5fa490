"""What the searches for a spectral line share: the transform, and the place of a peak between its points.

The searches stay apart, because each must maximise a different function:

- `naff/search.py` takes one line at a time, at the maximum of the windowed transform, and finds
  its frequency to rounding. `template.py` and `drifting/` call that search.
- `poisson/search.py` takes dozens of peaks at once, from the power that a polynomial amplitude could
  absorb, with no window. A rough frequency is enough, since the polynomial absorbs the error.
- `drifting/search/` lists many peaks, with and without each fundamental's drift, and follows ridges.
- `proper_modes.py` sums the power of several planets over several windows, and removes a direction in
  the space of planets rather than a line.
- The compiler's harmonic method searches narrow bands in C, and keeps a peak only if it saves bits.
"""

from typing import Any

import numpy as np
import scipy.fft

from ..numerics.array_types import Float64Array


def padded_transform(
    values: np.ndarray, size: int, angles: Float64Array | None, *, overwrite: bool = False
) -> np.ndarray:
    """Σ_j values_j exp(−i k θ_j) for `size` integers k in the FFT's order; for real values, only k ≥ 0.

    θ_j is `angles[j]` in radians, or 2π j / size where the samples are even and `angles` is None.
    The sums run along the last axis. They have about six digits, which is enough to choose a peak.
    `overwrite` lets the result take the memory of `values`.
    """
    real = not np.iscomplexobj(values)
    values = values.astype(np.float32 if real else np.complex64, copy=False)
    if angles is None:
        return scipy.fft.rfft(values, size) if real else scipy.fft.fft(values, size, overwrite_x=overwrite)
    import finufft

    sums = finufft.nufft1d1(angles, values.astype(complex), size, eps=1e-6, isign=-1, modeord=1, nthreads=1)
    return sums[..., : size // 2 + 1] if real else sums


def vertex_offset(before: Any, top: Any, after: Any) -> Any:
    """How many steps past `top` the parabola through three evenly spaced heights has its vertex."""
    return (after - before) / (2 * (2 * top - before - after))

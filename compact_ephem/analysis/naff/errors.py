"""Standard errors of NAFF's lines. benchmarks/formal_errors.py measures how often they cover the truth."""

import math

import numpy as np

from ...numerics.array_types import BoolArray, Float64Array
from ..noise import Neighbourhoods, absorbed_bins, line_width
from ..window import BIN_CYCLES
from .search import Fit

EPSILON = float(np.finfo(np.float64).eps)

# Derived: among M bins of noise, a peak has over ln M + 7 times the mean power once in a thousand signals.
_FALSE_ALARM = 7
# A second line at a third of a bin shifts the first by so many bins, for a shoulder as high as the line.
# Tuned by simulation.
_SHOULDER_BINS = 5


def significance(bins: float) -> float:
    """The power, over that of the noise, above which the highest peak in so many bins is no accident."""
    return math.log(bins) + _FALSE_ALARM


class LineErrors:
    """The standard errors of a fit's `cycles` and `amplitudes`. Three things enter them.

    - The noise near each line. Under a window the covariance is N⁻¹ N₂ N⁻¹ times the noise, where N is
      the normal matrix and N₂ has the weights squared.
    - The step that least squares would still take, were no frequency held by `refine`, `band` or
      `separation`.
    - A line's `shoulders`: the height of a peak that the residual has inside the line's main lobe, or 0.
      The line is then no pure sinusoid, and the fit has absorbed most of the departure.
    """

    def __init__(self, fit: Fit) -> None:
        plan = fit.plan
        near = Neighbourhoods(plan.window, fit.spectra, fit.cycles)
        variances, steps = _least_squares(fit)
        noise = _noise(fit, near) * near.student_factor / (1 if plan.samples.real else 2)
        self.shoulders = near.shoulders(plan.window.order + 1) * fit.is_line
        squares = variances * noise[..., [0, 0, 1]] + steps**2
        sizes, blends = (
            np.abs(fit.amplitudes) + EPSILON,
            _SHOULDER_BINS * self.shoulders * (1 + plan.samples.real),
        )
        shifts = np.hypot(np.sqrt(squares[..., 2]) / math.tau, blends * BIN_CYCLES) / sizes
        self.cycles: Float64Array = shifts + EPSILON * (np.abs(fit.cycles) + BIN_CYCLES)
        self.amplitudes: Float64Array = (
            np.sqrt(squares[..., 0] + squares[..., 1] + blends**2) + EPSILON * sizes
        )


def _least_squares(fit: Fit) -> tuple[Float64Array, Float64Array]:
    """The variance under unit noise, and the remaining step, of each line's Re a, Im a and 2π |a| c."""
    plan, (signals, lines) = fit.plan, fit.cycles.shape
    plain, squared = (fit.search.normal_matrices(each) for each in (plan.product, plan.window.product(2)))
    free = np.ones(plain.shape[:2], bool)
    free[:, : 3 * lines] = np.repeat(fit.present, 3, axis=1)
    if plan.has_constant:
        free[:, 1 if plan.samples.real else 2 : 3] = False
    both, diagonal = free[:, :, None] & free[:, None], np.arange(plain.shape[1])
    plain *= both
    # The ridge is the matrix's own rounding. An unknown that the samples do not fix gets a huge error.
    plain[:, diagonal, diagonal] += np.where(free, 4 * EPSILON, 1)
    inverse = np.linalg.inv(plain) * both
    variances = np.abs(np.vecdot(inverse @ squared, inverse))
    steps = np.vecdot(inverse, fit.search.gradients()[:, None])
    return variances[:, : 3 * lines].reshape(signals, lines, 3), steps[:, : 3 * lines].reshape(
        signals, lines, 3
    )


def _noise(fit: Fit, near: Neighbourhoods) -> Float64Array:
    """`near.mean_noise` as it was before the fit. Lines that are only peaks of the noise are given back."""
    plan = fit.plan
    amplitude, frequency = absorbed_bins(plan.window.order)

    def absorbed(lines: BoolArray) -> Float64Array:
        bins = lines[..., None] * (amplitude + frequency * plan.refine)
        if plan.has_constant:
            bins[:, 0] = amplitude + 2 * frequency * plan.trend.degree
        return bins

    powers = fit.heights**2 / near.noise_power
    rough = near.mean_noise / near.share_left(absorbed(fit.is_line))
    false = fit.is_line & (powers < significance(plan.band_bins) * rough[..., 0] * fit.overfit[:, None])
    if not false.any():
        return rough
    taken = (powers * false * line_width(plan.window.order))[..., None]
    restored = near.mean_noise + near.per_bin(taken) + near.through_aliases(taken)
    return restored / near.share_left(absorbed(fit.is_line & ~false))

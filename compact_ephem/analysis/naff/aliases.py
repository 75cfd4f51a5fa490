"""Finds lines that may be aliases of the true ones, where times are uneven but nearly repeat.

Nights and seasons are such times. Frequencies are in cycles: see window.py.
"""

import math
from functools import cached_property

import numpy as np

from ...numerics.array_types import BoolArray, Float64Array
from ..spectrum import padded_transform, vertex_offset
from ..window import BIN_CYCLES, PADDING
from .search import Fit, Plan

Suspect = tuple[int, float, float]  # a signal, one of its lines, and that line's alias

# All are tuned.
_LEAST_ALIAS, _MOST_ALIASES = 0.7, 32  # an alias is tried from this share of its line's height; and how many
_ALIAS_ERRORS = 4  # a line and its alias must differ by so many standard errors
_RIVAL_SHARE = 0.5  # of what a line keeps; lower takes a true side band for a sign of aliasing
_REFIT_LINES, _REFIT_SHIFTS, _REFIT_SAMPLES = 5, 2, 5000  # limits on `better`; higher ones cost time


class Aliases:
    """The aliases that the times of one plan give to its lines."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def alike(self, fit: Fit, prominent: BoolArray, amplitude_errors: Float64Array) -> Suspect | None:
        """The first line whose alias would fit as well, within the noise."""
        sizes = np.abs(fit.amplitudes)
        for shift, likeness in self._shifts:
            unlike = sizes * math.sqrt(max(1 - likeness**2, 0))
            alike = prominent & (unlike <= _ALIAS_ERRORS * amplitude_errors + 1e-6 * sizes)
            for signed in (-shift, shift):
                aliases, allowed = self._shifted(fit.cycles, signed)
                if (found := np.argwhere(alike & allowed)).size:
                    row, line = found[0]
                    return int(row), fit.cycles[row, line], aliases[row, line]
        return None

    def better(self, fit: Fit, prominent: BoolArray) -> Suspect | None:
        """The first line whose alias would take much of it, were the two fitted together and with no window.

        The aliases of two lines can add up to more than either, and the window all but hides the first and
        the last season, which would show the mistake.
        """
        shifts = [sign * shift for shift, _ in self._shifts[:_REFIT_SHIFTS] for sign in (-1, 1)]
        real, x = self._plan.samples.real, self._plan.window.x[0]
        thinned = slice(None, None, -(-len(x) // _REFIT_SAMPLES))
        for row in np.flatnonzero(prominent.any(axis=1)).tolist() if shifts else ():
            lines = np.flatnonzero(prominent[row])
            lines = lines[np.argsort(-np.abs(fit.amplitudes[row, lines]))[:_REFIT_LINES]]
            cycles, amplitudes = fit.cycles[row, lines], fit.amplitudes[row, lines] / (1 + real)
            residual = np.array([1, 1j])[: 2 - real] @ fit.search.residuals[row, :, thinned]
            waves = np.exp(1j * math.tau * np.outer(x[thinned], np.r_[cycles, -cycles] if real else cycles))
            waves = np.hstack((waves, x[thinned, None] * waves))  # these let the frequencies move
            inverse = np.linalg.pinv(waves)
            amplitudes = amplitudes + (corrections := inverse @ residual)[: len(lines)]
            residual = residual - waves @ corrections
            for shift in shifts:
                aliases, allowed = self._shifted(cycles, shift)
                rivals = np.exp(1j * math.tau * np.outer(x[thinned], aliases))
                rivals -= waves @ (overlaps := inverse @ rivals)
                norms = np.linalg.norm(rivals, axis=0) + np.finfo(float).eps
                taken = residual @ rivals.conj() / norms**2
                clear = np.abs(taken) * norms > _ALIAS_ERRORS * np.sqrt(np.mean(np.abs(residual) ** 2))
                large = np.abs(taken) > _RIVAL_SHARE * np.abs(amplitudes - taken * np.diagonal(overlaps))
                if (found := np.flatnonzero(allowed & clear & large)).size:
                    return row, cycles[found[0]], aliases[found[0]]
        return None

    def _shifted(self, cycles: Float64Array, shift: float) -> tuple[Float64Array, BoolArray]:
        """The lines' aliases at this shift, and which of them are in the band and are not the line itself."""
        plan, (low, high) = self._plan, self._plan.searched
        aliases = np.abs(cycles + shift) if plan.samples.real else cycles + shift
        apart = plan.window.distances(aliases, cycles) > BIN_CYCLES / 2
        return aliases, apart & (low <= aliases) & (aliases <= high)

    @cached_property
    def _shifts(self) -> list[tuple[float, float]]:
        """The shifts of frequency that change a line least at these times, and the lines' scalar products."""
        window = self._plan.window
        angles = (window.x[0] + 1) * (math.tau * window.spacing)
        heights = np.abs(padded_transform(window.weights, 2 * window.length + PADDING, angles))
        before, top, after = heights[:-2], heights[1:-1], heights[2:]
        peaks = np.flatnonzero((top > _LEAST_ALIAS) & (top > before) & (top >= after))
        shifts = []
        for peak in peaks[np.argsort(-top[peaks])[:_MOST_ALIASES]]:
            shift = (peak + 1 + vertex_offset(before[peak], top[peak], after[peak])) * window.spacing
            for _ in range(2):  # Newton's method, as in the search
                f0, f1, f2 = self._plan.product.overlap(shift)
                curvature = (f2 * f0.conjugate()).real - abs(f1) ** 2
                shift += (f1 * f0.conjugate()).imag / (math.tau * curvature) if curvature > 0 else 0
            shifts.append((float(shift), abs(self._plan.product.overlap(shift)[0])))
        return shifts

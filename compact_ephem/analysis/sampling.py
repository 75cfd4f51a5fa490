"""The checks of a sampled signal that frequency analysis and all fitters share."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.errors import InputError
from ..numerics.array_types import Float64Array

GAP_STEPS = 1.5  # on a grid, a longer step means that a sample is missing
UNEVEN_GAP_STEPS = 50.0  # derived: random times exceed so many median steps once in 2^50, or 1e15, steps
# A line within this share of the Nyquist frequency draws a warning. Tuned: wider gives more false alarms.
ALIASING_BAND = 0.05

Missing = Literal["refuse", "drop"]


class FitWarning(UserWarning):
    """A fit went through, but its terms may not mean what they seem to.

    It warns of a fit that explains little of the signal; of large terms that cancel; of one changing line
    that has become a comb of several; of a line that may be an alias; of terms of a template that the span
    cannot separate; and of a search that found no line near a template's.

    Examples
    --------
    >>> import warnings
    >>> t = np.arange(200.0)  # the Nyquist frequency is π
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ce.FitWarning)
    ...     lines = ce.naff(t, np.exp(3.1j * t), terms=1)
    >>> print(caught[0].message)
    possible aliasing: the line at 3.1 is close to the Nyquist frequency...
    """


def positive_number(value: Any, name: str) -> float:
    """An option that must be finite and above 0."""
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


@dataclass(frozen=True, eq=False)
class SampledSignal:
    """Finite values `y`, float64 or complex128, at increasing times `t` in any unit.

    The times are `on_grid` if they lie on an evenly spaced grid, to within their own rounding, and
    `even` if they also leave none of its points out. `step` is the spacing of that grid, or else the
    median spacing. `start`, `stop`, `duration` and `step` are in the unit of t.
    """

    t: Float64Array
    y: NDArray[Any]
    step: float
    even: bool
    on_grid: bool

    @property
    def real(self) -> bool:
        return self.y.dtype.kind != "c"

    @property
    def start(self) -> float:
        return float(self.t[0])

    @property
    def stop(self) -> float:
        return float(self.t[-1])

    @property
    def duration(self) -> float:
        return self.stop - self.start

    @property
    def x(self) -> Float64Array:
        """The times, from −1 to 1."""
        return ((self.t - self.start) - (self.stop - self.t)) / self.duration

    @property
    def resolution(self) -> float:
        """One bin, 2π / span: two frequencies this far apart drift by one turn over the span."""
        return math.tau / self.duration

    @property
    def nyquist(self) -> float:
        """π / step, in radians per unit of t."""
        return math.pi / self.step

    def part(self, rows: slice | NDArray[np.bool_]) -> "SampledSignal":
        """A run of consecutive samples."""
        return replace(self, t=self.t[rows], y=self.y[rows])

    def widest_gap(self) -> tuple[float, float] | None:
        """The times on either side of the widest gap, or None if there is no gap."""
        if self.even:
            return None
        at = int(np.argmax(np.diff(self.t)))
        limit = self.step * (GAP_STEPS if self.on_grid else UNEVEN_GAP_STEPS)
        return (float(self.t[at]), float(self.t[at + 1])) if self.t[at + 1] - self.t[at] > limit else None

    def require_count(self, unknowns: int, purpose: str) -> None:
        """Refuse a span with fewer real numbers than the `unknowns` real numbers to be fitted."""
        needed = unknowns if self.real else -(-unknowns // 2)
        if len(self.t) < needed:
            raise InputError(
                f"the span is too short: {purpose} needs {needed} samples, and there are {len(self.t)}"
            )

    def require_unaliased(self, frequencies: ArrayLike) -> None:
        """Refuse given frequencies that the grid cannot tell from slower ones."""
        fastest = float(np.max(np.abs(frequencies), initial=0.0))
        if self.on_grid and fastest >= self.nyquist:
            raise InputError(
                f"aliasing: a frequency of {fastest:.6g} is not under the Nyquist frequency, "
                f"{self.nyquist:.6g}; sample at steps under {math.pi / fastest:.6g}"
            )

    def near_nyquist(self, frequencies: ArrayLike) -> NDArray[np.bool_]:
        """Which found frequencies suggest that the spectrum goes on past Nyquist's, and folds back."""
        return self.on_grid & (np.abs(frequencies) > (1 - ALIASING_BAND) * self.nyquist)


def masked_as_nan(values: Any, array: NDArray[Any]) -> NDArray[Any]:
    """`array`, which was made from `values`, with NaN where they have a mask of NumPy's or of Astropy's."""
    if isinstance(values, list | tuple) and array.ndim > 1:
        return np.array([masked_as_nan(*each) for each in zip(values, array, strict=True)])
    mask = getattr(values, "mask", None)
    return np.where(mask, np.nan, array) if isinstance(mask, np.ndarray) else array


def unit_name(value: Any) -> str | None:
    """The unit of an Astropy quantity or column, if it has one."""
    unit = getattr(value, "unit", None)
    return str(unit) or None if hasattr(unit, "to_string") else None


def _numbers(values: ArrayLike, name: str, kinds: str) -> NDArray[Any]:
    """A one-dimensional array of one of NumPy's `kinds`, in double precision. Masked values become NaN."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {array.dtype}")
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not the shape {array.shape}")
    array = np.ascontiguousarray(array, np.complex128 if array.dtype.kind == "c" else np.float64)
    return masked_as_nan(values, array)


def frequency_list(values: ArrayLike, name: str, most: int = 1000) -> Float64Array:
    """An option that must be one finite frequency, or a list of them."""
    if unit := unit_name(values):
        raise InputError(f"{name} must be plain numbers, not a quantity in {unit}: convert it with to_value")
    given = _numbers([values] if np.isscalar(values) else values, name, "iuf")  # type: ignore[arg-type]
    if not np.isfinite(given).all():
        raise InputError(f"{name} must be finite, in radians per unit of t")
    if not 1 <= len(given) <= most:
        raise InputError(f"{name} must hold from 1 to {most} numbers, not {len(given)}")
    return given


def _grid(t: Float64Array) -> tuple[float, bool, bool]:
    """The `step`, `even` and `on_grid` of a `SampledSignal` with these times."""
    span = float(t[-1] - t[0])
    rounding = 4 * float(np.spacing(max(abs(t[0]), abs(t[-1]), span)))

    def lie_at(places: Float64Array) -> bool:
        step = span / places[-1]
        # Times made by adding up steps stray by more than one rounding, so allow 1e-9 of a step too.
        # However coarse the rounding, times that are off by a hundredth of a step are on no grid.
        return bool(np.abs(t - t[0] - places * step).max() <= min(rounding + 1e-9 * step, 0.01 * step))

    if lie_at(np.arange(len(t), dtype=np.float64)):
        return span / (len(t) - 1), True, True
    steps = np.diff(t)
    median = float(np.median(steps))
    for guess in (median, float(steps.min())):
        counts = np.rint(steps / guess)
        if counts.min() >= 1 and guess > 100 * rounding and lie_at(np.concatenate(([0], counts.cumsum()))):
            return span / float(counts.sum()), False, True
    return median, False, False


def check_samples(
    t: ArrayLike, y: ArrayLike, *, missing: Missing = "refuse", minimum: int = 8
) -> SampledSignal:
    """Check a signal, and put it in order of time. Times may run backward, but not both ways.

    A NaN or masked value is refused, or with `missing="drop"` left out.
    """
    if missing not in ("refuse", "drop"):
        raise InputError(f"missing must be 'refuse' or 'drop', not {missing!r}")
    times, values = _numbers(t, "t", "iuf"), _numbers(y, "the signal", "iufc")
    if len(times) != len(values):
        raise InputError(f"there are {len(times)} times but {len(values)} values")
    if not np.isfinite(times).all():
        raise InputError(f"t is NaN or infinite at index {np.argmin(np.isfinite(times))}")
    if np.isinf(values).any():
        raise InputError(f"the signal is infinite at index {np.argmax(np.isinf(values))}")
    backward = len(times) > 1 and times[-1] < times[0]
    ordered = times[1:] < times[:-1] if backward else times[1:] > times[:-1]
    if not ordered.all():
        at = int(np.argmin(ordered)) + 1
        fault = "is out of order: sort the samples by time"
        if times[at] == times[at - 1]:
            fault = "repeats: keep one value for each time, such as the mean"
        raise InputError(f"t = {times[at]} at index {at} {fault}")
    absent = np.isnan(values)
    if absent.any():
        if missing == "refuse":
            at = int(np.argmax(absent))
            raise InputError(
                f"the signal is NaN at {absent.sum()} of {len(times)} samples, "
                f"first at index {at} (t = {times[at]})"
            )
        times, values = times[~absent], values[~absent]
    if len(times) < max(minimum, 2):
        raise InputError(f"the span is too short: {len(times)} samples, where {max(minimum, 2)} are needed")
    if backward:
        times, values = times[::-1].copy(), values[::-1].copy()
    return SampledSignal(times, values, *_grid(times))

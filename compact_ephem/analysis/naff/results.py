"""What `naff` and `sliding_naff` return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...model.errors import InputError
from ...model.layers import SeriesLayer
from ...model.options import whole_number
from ...numerics.array_types import Complex128Array, Float64Array
from ...runtime.series import Series
from ..combinations import Identification, identify
from ..sampling import positive_number
from .units import RADIANS, FrequencyUnit

if TYPE_CHECKING:
    import pyarrow

# `identify` allows so many standard errors, kept within these numbers of bins. Tuned: a wider tolerance
# identifies more lines, and makes more of them ambiguous.
_MATCH_ERRORS, _MATCH_BINS = 5, (0.01, 0.5)


@dataclass(frozen=True, eq=False)
class Lines:
    """The result of `naff`: z(t) ≈ trend(t) + Σ_j amplitudes[j] exp(i frequencies[j] t), strongest first.

    Attributes
    ----------
    frequencies : array, shape (lines,)
        In radians per unit of t, or in the `frequency_unit` that was asked for. Those of a real signal
        are positive.
    amplitudes : complex array, shape (lines,)
        In the signal's unit, with the phase at t = 0.
    frequency_errors, amplitude_errors : array, shape (lines,)
        Standard errors, from the residual's power near each line. An amplitude's holds at the middle
        of the span.
    trend : array
        The polynomial's coefficients, in powers of t from the constant up. A real signal has at least
        the constant.
    real : bool
        Whether the signal is real. It is then the real part of the sum: each line stands for a
        conjugate pair, and has the pair's full amplitude.
    rms : float
        The root mean square of the residual.
    series : Series
        The whole sum, as a function of time.
    """

    frequencies: Float64Array
    amplitudes: Complex128Array
    frequency_errors: Float64Array
    amplitude_errors: Float64Array
    trend: NDArray[Any]
    real: bool
    rms: float
    series: Series
    _unit: FrequencyUnit = field(default=RADIANS, repr=False)

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def periods(self) -> Float64Array:
        """Each line's period: in years if the frequencies are in ″/yr, and by default in the unit of t."""
        return _periods(self.frequencies, self._unit)

    def identify(
        self, fundamentals: ArrayLike, *, max_order: int = 6, tolerance: float | None = None
    ) -> Identification:
        """Write each line's frequency as an integer combination k · fundamentals.

        Parameters
        ----------
        fundamentals : array_like, shape (n,)
            Up to 64 frequencies, in the unit of `frequencies`.
        max_order : int, default 6
            The largest Σ|k_n| to try.
        tolerance : float, optional
            How far a line may be from its combination, in the same unit. The default is five
            of the line's standard errors, kept between 0.01 and 0.5 of 2π / span.

        Returns
        -------
        Identification
            With `multipliers` of shape (lines, n), and `offsets`, `matches`, `identified` and
            `ambiguous` for each line.

        Raises
        ------
        InputError
            If there are over two million combinations to try.

        Examples
        --------
        >>> t = np.linspace(0, 1000, 2001)
        >>> lines = ce.naff(t, np.cos(0.31 * t) + 0.1 * np.cos(0.48 * t), terms=2)
        >>> lines.identify([0.31, 1.1]).multipliers.tolist()
        [[1, 0], [-2, 1]]
        """
        if tolerance is None:
            resolution = math.tau / (self.series.span[1] - self.series.span[0]) / self._unit.radians
            tolerances = np.clip(_MATCH_ERRORS * self.frequency_errors, *np.multiply(_MATCH_BINS, resolution))
        else:
            tolerances = np.full(len(self), positive_number(tolerance, "tolerance"))
        return identify(self.frequencies, fundamentals, tolerances, whole_number(max_order, "max_order", 1))

    def to_table(self) -> "pyarrow.Table":
        """The lines as a table.

        Returns
        -------
        pyarrow.Table
            One row a line: `frequency` and `period` in the units of `frequencies` and `periods`,
            `amplitude`, `phase` in radians at t = 0, `frequency_error` and `amplitude_error`.

        Examples
        --------
        >>> t = np.linspace(0, 100, 401)
        >>> table = ce.naff(t, np.cos(2 * np.pi * t / 8), terms=1).to_table()
        >>> round(table["period"][0].as_py(), 9)
        8.0
        """
        import pyarrow as pa

        return pa.table(_columns(self))


@dataclass(frozen=True, eq=False)
class ManyLines:
    """The result of `naff` for many signals. An index, as into the signals, gives one signal's `Lines`.

    Attributes
    ----------
    frequencies, amplitudes, frequency_errors, amplitude_errors : array, shape (..., terms)
        As in `Lines`, and NaN where a signal has fewer lines than were asked for.
    trend : array, shape (..., coefficients)
    rms : array, shape (...)
    real : bool
    """

    frequencies: Float64Array
    amplitudes: Complex128Array
    frequency_errors: Float64Array
    amplitude_errors: Float64Array
    trend: NDArray[Any]
    rms: Float64Array
    # Each signal's series: its span, the lines' cycles, and the trend's coefficients and then the lines'.
    _spans: Float64Array = field(repr=False)
    _cycles: Float64Array = field(repr=False)
    _coefficients: Complex128Array = field(repr=False)
    real: bool
    _unit: FrequencyUnit = field(repr=False)

    def __len__(self) -> int:
        return len(self.rms)

    def __getitem__(self, index: Any) -> Any:
        rest, axes = (slice(None),), self.rms.ndim
        part = self._mapped(lambda array: array[np.index_exp[index] + rest * (array.ndim - axes)])
        return part if part.rms.ndim else part._single()

    def _arrays(self) -> list[NDArray[Any]]:
        """All that has a row for each signal, in the order of the constructor."""
        return [getattr(self, each.name) for each in fields(self)[:-2]]

    def _mapped(self, change: Callable[[NDArray[Any]], Any]) -> "ManyLines":
        """The same, with each of its `_arrays` changed."""
        return replace(self, **{each.name: change(getattr(self, each.name)) for each in fields(self)[:-2]})

    def _single(self) -> Lines:
        count, size = int(np.count_nonzero(~np.isnan(self._cycles))), len(self.trend)
        if np.isnan(self.rms):
            raise InputError("this signal has too few samples, and was not analysed")
        cycles, degrees = np.zeros(count + (size > 0)), np.zeros(count + (size > 0), np.int64)
        cycles[len(cycles) - count :], degrees[: size > 0] = self._cycles[:count], size - 1
        start, stop = self._spans.tolist()
        layer = SeriesLayer(
            start, stop, cycles, degrees, self._coefficients[: size + count].copy(), self.real
        )
        frequencies, amplitudes, frequency_errors, amplitude_errors = (
            each[:count] for each in self._arrays()[:4]
        )
        rms = float(self.rms)
        series = Series(layer, {"rms_error": rms})
        return Lines(
            frequencies,
            amplitudes,
            frequency_errors,
            amplitude_errors,
            self.trend,
            self.real,
            rms,
            series,
            self._unit,
        )

    @property
    def periods(self) -> Float64Array:
        """Each line's period, as in `Lines`."""
        return _periods(self.frequencies, self._unit)

    def to_table(self) -> "pyarrow.Table":
        """The lines of all the signals as one table.

        Returns
        -------
        pyarrow.Table
            One row a line: `signal`, which counts the signals from 0 in NumPy's flat order, and then the
            columns of one signal's table.

        Examples
        --------
        >>> t = np.arange(200.0)
        >>> table = ce.naff(t, np.exp(1j * np.outer([0.3, 0.4], t)), terms=1).to_table()
        >>> table["signal"].to_pylist(), table["frequency"].to_numpy().round(9).tolist()
        ([0, 1], [0.3, 0.4])
        """
        import pyarrow as pa

        found = ~np.isnan(self.frequencies)
        signals = np.flatnonzero(found) // found.shape[-1]
        return pa.table(
            {"signal": signals} | {name: column[found] for name, column in _columns(self).items()}
        )


@dataclass(frozen=True, eq=False)
class FrequencyMap:
    """The result of `sliding_naff`: frequency against time. A row is a window, and a column follows one line.

    For many signals, all but `times` have the signals' axes in front.

    Attributes
    ----------
    times : array, shape (windows,)
        The centre of each window, in the unit of t.
    frequencies, frequency_errors : array, shape (windows, terms)
        In radians per unit of t, or in the `frequency_unit` that was asked for; NaN where a window has
        fewer lines than were asked for.
    amplitudes : complex array, shape (windows, terms)
        With the phase at the window's centre.
    """

    times: Float64Array
    frequencies: Float64Array
    amplitudes: Complex128Array
    frequency_errors: Float64Array


def _periods(frequencies: Float64Array, unit: FrequencyUnit) -> Float64Array:
    with np.errstate(divide="ignore"):
        return unit.turn / np.abs(frequencies)


def _columns(lines: Lines | ManyLines) -> dict[str, Float64Array]:
    return {
        "frequency": lines.frequencies,
        "period": lines.periods,
        "amplitude": np.abs(lines.amplitudes),
        "phase": np.angle(lines.amplitudes),
        "frequency_error": lines.frequency_errors,
        "amplitude_error": lines.amplitude_errors,
    }

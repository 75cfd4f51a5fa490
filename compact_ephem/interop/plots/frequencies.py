"""Spectra, and the drift of their lines."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import fft

from ...analysis.naff.lines import find_lines, sliding_naff, warn_of_aliasing
from ...analysis.sampling import check_samples
from ...model.errors import InputError
from ...model.tracks import BodyLabel
from ...numerics.array_types import Float64Array
from ...numerics.exact import DAY_SECONDS
from ..time_grid import MICROSECONDS, Step, signal_step, step_microseconds
from .canvas import BLUE, GREY, RED, YEAR_SECONDS, Subject, date_text, panels, shown

_MOST_SAMPLES, _FEWEST_SAMPLES = 1 << 18, 2048
_WINDOW_ORDER = 2
_MAIN_LOBE = _WINDOW_ORDER + 1  # in resolutions. With less, one drifting line would be taken for two.
_PADDING = 4  # so that a peak between two bins is drawn at its height
_MOST_LABELS, _MOST_DRIFTING_LINES = 12, 8
_WINDOWS_IN_A_SPAN = 6


class _EvenSignal(NamedTuple):
    """`z` at even times `t`. Frequencies are shown in cycles per `unit`, which is `length` long on t's
    axis.
    """

    t: Float64Array
    z: NDArray[Any]
    unit: str
    length: float
    title: str


def _even_signal(subject: Subject) -> _EvenSignal:
    """The track over its longest span without a gap, or over the start of that if it needs too many
    samples.
    """
    spans: list[tuple[float, float, int]] = []
    for stretch in subject.stretches:
        start, _, count = spans.pop() if spans and spans[-1][1] >= stretch.start else (stretch.start, 0, 0)
        spans.append((start, stretch.stop, count + stretch.sample_count() // 2 + 1))
    start, stop, count = max(spans, key=lambda span: span[1] - span[0])
    stop = min(stop, start + (stop - start) * _MOST_SAMPLES / count)
    t = np.linspace(start, stop, min(max(count, _FEWEST_SAMPLES), _MOST_SAMPLES))
    values = subject.values(t)
    z = values[:, 0] + 1j * values[:, 1] if values.shape[1] > 1 else values[:, 0]
    if not np.ptp(abs(z - z[0])):
        raise InputError(f"{subject.title} is constant, and has no frequencies")
    if not isinstance(subject.label, BodyLabel):
        unit = shown(subject.label.time_unit) or "unit of t"
        return _EvenSignal(t, z, unit, 1.0, f"{subject.title}, t from {start:.6g} to {stop:.6g}")
    turn_seconds = math.tau * (t[1] - t[0]) * z.std() / np.diff(z).std()
    unit, length = ("yr", YEAR_SECONDS) if turn_seconds > 200 * DAY_SECONDS else ("day", DAY_SECONDS)
    title = f"{subject.title}, {subject.conversion.frame} x + iy\n{date_text(start)} to {date_text(stop)}"
    return _EvenSignal(t, z, unit, length, title)


def _amplitude_spectrum(t: Float64Array, z: NDArray[Any]) -> tuple[Float64Array, Float64Array]:
    """Cycles per unit of t, and the amplitude that a line there would have."""
    weights = (1 + np.cos(np.linspace(-np.pi, np.pi, len(t)))) ** _WINDOW_ORDER
    size, step = fft.next_fast_len(_PADDING * len(t)), (t[-1] - t[0]) / (len(t) - 1)
    if np.iscomplexobj(z):
        amplitudes = abs(fft.fftshift(fft.fft(z * weights, size)))
        return fft.fftshift(fft.fftfreq(size, step)), amplitudes / weights.sum()
    varying = z - np.average(z, weights=weights)
    return fft.rfftfreq(size, step), 2 * abs(fft.rfft(varying * weights, size)) / weights.sum()


def _period_text(cycles: float, samples: _EvenSignal) -> str:
    """A line's period with its unit, or "constant" if it turns less than a tenth in the span."""
    if abs(cycles) * (samples.t[-1] - samples.t[0]) < 0.1 * samples.length:
        return "constant"
    return f"{1 / abs(cycles):.5g} {samples.unit.replace('unit of t', '')}".strip()


def _spectrum_panel(axes: Any, subject: Subject, terms: int) -> None:
    samples = _even_signal(subject)
    t = (samples.t - samples.t[0]) / samples.length
    checked = check_samples(t, samples.z)
    lines = find_lines(checked, terms, _WINDOW_ORDER)  # a comb or a poor fit shows in the picture itself
    warn_of_aliasing(checked, lines.frequencies)
    found, heights = lines.frequencies / math.tau, abs(lines.amplitudes)
    cycles, amplitudes = _amplitude_spectrum(t, samples.z)
    low, high = found.min(initial=0), found.max(initial=0)
    margin = max(0.15 * (high - low), 8 / t[-1])
    low, high = max(cycles[0], low - margin), min(cycles[-1], high + margin)
    seen = (low <= cycles) & (cycles <= high)
    axes.semilogy(cycles[seen], amplitudes[seen], color=BLUE, linewidth=0.6, label="windowed spectrum")
    axes.plot(found, heights, "o", color=RED, markersize=4, label=f"{len(lines)} lines, with their periods")
    top = max(amplitudes[seen].max(), heights.max(initial=0))
    bottom = max(heights.min(initial=top) / 300, top * 1e-16)
    axes.set(xlim=(low, high), ylim=(bottom, top * (top / bottom) ** 0.12), title=samples.title)
    axes.set(xlabel=f"cycles per {samples.unit}", ylabel=f"amplitude ({subject.unit})".removesuffix(" ()"))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    # The stronger of two lines that are close in the picture keeps its label.
    places = np.column_stack([found / (high - low) / 0.09, np.log(heights) / math.log(top / bottom) / 0.08])
    labelled: list[int] = []
    for line in range(min(len(lines), _MOST_LABELS)):
        if all(abs(places[line] - places[other]).max() > 1 for other in labelled):
            labelled.append(line)
            box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
            text = {"textcoords": "offset points", "ha": "center", "size": 8, "color": GREY, "bbox": box}
            axes.annotate(_period_text(found[line], samples), (found[line], heights[line]), (0, 6), **text)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


def draw_spectra(subjects: list[Subject], terms: int) -> Figure:
    """A panel for each track: its spectrum, and its strongest `terms` lines."""
    figure, grid = panels(len(subjects), 1, 11, 4.4 if len(subjects) == 1 else 3.2)
    for axes, subject in zip(grid, subjects, strict=True):
        _spectrum_panel(axes, subject, terms)
    return figure


def draw_drift(subjects: list[Subject], terms: int, window: Step | None) -> Figure:
    """A column for each track, and a row for each of its strongest lines."""
    if not isinstance(terms, int | np.integer) or not 1 <= terms <= _MOST_DRIFTING_LINES:
        raise InputError(f"a plot of drift shows 1 to {_MOST_DRIFTING_LINES} lines, not {terms!r}")
    figure, grid = panels(terms, len(subjects), 10 if len(subjects) == 1 else 6, 2.1 + 0.9 / terms)
    for column, subject in enumerate(subjects):
        samples = _even_signal(subject)
        t = (samples.t - samples.t[0]) / samples.length
        length = t[-1] / _WINDOWS_IN_A_SPAN
        if window is not None:
            own = step_microseconds(window) / MICROSECONDS if subject.is_body else signal_step(window)
            length = own / samples.length
        # More lines are fitted than shown, so that the next strongest do not pull at these.
        sliding = partial(sliding_naff, terms=terms + 2, window_order=_WINDOW_ORDER, separation=_MAIN_LOBE)
        found = sliding(t, samples.z, length, stride=max(length / 6, t[-1] / 100))
        times, label = subject.time_axis(samples.t[0] + found.times * samples.length)
        strengths = np.median(np.nan_to_num(abs(found.amplitudes)), axis=0)
        for row, line in enumerate(np.argsort(-strengths)[:terms]):
            axes = grid[row * len(subjects) + column]
            if not strengths[line]:
                axes.set_visible(False)
                continue
            cycles = found.frequencies[:, line] / math.tau
            middle = float(np.nanmedian(cycles))
            axes.plot(times, cycles - middle, ".-", color=BLUE, markersize=4)
            heading = f"{samples.title}, in windows of {length:.4g} {samples.unit}\n\n" * (row == 0)
            size = f"amplitude {strengths[line]:.4g} {subject.unit}"
            axes.set_title(
                f"{heading}{middle:.9g} cycles per {samples.unit} ({_period_text(middle, samples)}), {size}"
            )
            axes.set(xlabel=label, ylabel=f"change (cycles per {samples.unit})")
            axes.yaxis.set_major_formatter("{x:.3g}")
    return figure

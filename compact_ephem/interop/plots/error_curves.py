"""Error against time, under its bound."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...compiler.comparison.results import Comparison, Difference
from ...model.errors import InputError
from ...numerics import exact
from .canvas import BLUE, GREY, RED, panels, time_axis, titled

_MOST_WITH_DERIVATIVES, _MOST_TRACKS = 4, 24
_KM = {"km": 1.0, "m": 1e-3, "mm": 1e-6, "µm": 1e-9, "nm": 1e-12}
_QUANTITIES = {True: ("position", "velocity", "acceleration"), False: ("value", "rate", "acceleration")}


def _panel(axes: Any, track: Difference, order: int, title: str) -> None:
    """Draw a track's error in position, velocity or acceleration, for `order` 0, 1 or 2."""
    times, errors = track.times, track.profile[:, order]
    bound, label, unit, scale = track.bounds[order] if track.bounds else 0.0, "t", "", 1.0
    top = max(bound, errors.max())
    if track.is_body:
        t = exact.seconds(times)[0]
        times, label = time_axis(t, t[0], t[-1])
        length = next((name for name, size in _KM.items() if top >= 0.3 * size), "nm")
        unit, scale = length + ("", "/s", "/s²")[order], _KM[length]
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > 4 * np.median(steps)) + 1 if len(steps) else np.zeros(0, int)
    times, heights = np.insert(times, gaps, np.nan), np.insert(errors, gaps, np.nan) / scale
    axes.fill_between(times, heights, step="mid", color=BLUE, alpha=0.3, linewidth=0)
    axes.step(times, heights, where="mid", color=BLUE, linewidth=0.7)
    remark = f"max {errors.max() / scale:.3g} {unit}".strip()
    if track.bounds:
        axes.axhline(bound / scale, color=GREY, linestyle="--")
        over = heights > bound / scale
        axes.plot(times[over], heights[over], ".", color=RED, markersize=4)
        remark += f", bound {bound / scale:.3g} {unit}".rstrip()
    failed = track.bounds is not None and errors.max() > bound
    color = RED if failed else GREY
    axes.text(1, 1, remark, transform=axes.transAxes, ha="right", va="top", color=color, size=8)
    quantity = f"{_QUANTITIES[track.is_body][order]} ({unit})".removesuffix(" ()")
    axes.set(title=title, xlabel=label, ylabel=quantity)
    axes.locator_params("x", nbins=5, integer=True)
    axes.set_ylim(0, 1.25 * (top / scale or 1))
    axes.margins(x=0.01)  # the worst error is often at an end, where the frame would hide it


def _share_of_bound(track: Difference) -> float:
    """The largest error in position, as a share of its bound if it has one."""
    return track.profile[:, 0].max() / (track.bounds.position or 1e-300 if track.bounds else 1.0)


def draw_errors(comparison: Comparison) -> Figure:
    """A few tracks get a row each, with both derivatives; of more, the positions are shown."""
    tracks = [track for track in comparison.tracks if track.epochs]
    if not tracks:
        raise InputError("no track could be compared, so there is nothing to draw")
    bounded = any(track.bounds for track in tracks)
    title = "Error against the source" if bounded else "Distance between the two"
    if len(tracks) > _MOST_TRACKS:
        title += f": the worst {_MOST_TRACKS} of {len(tracks)} tracks"
        tracks = sorted(tracks, key=lambda track: (not track.problem, -_share_of_bound(track)))[:_MOST_TRACKS]
    if len(tracks) <= _MOST_WITH_DERIVATIVES:
        cells = [(track, order) for track in tracks for order in range(3)]
    else:
        # A track that is exactly zero has nothing to show, unless it is out of bounds in a derivative.
        cells = [(track, 0) for track in tracks if track.profile.any()] or [(tracks[0], 0)]
    figure, grid = panels(math.ceil(len(cells) / 3), 3, 4.2, 2.3, len(cells))
    for axes, (track, order) in zip(grid, cells, strict=True):
        _panel(axes, track, order, "" if order else titled(track.name, track.center))
        if track.problem and not order:
            axes.set_title(f"{titled(track.name, track.center)}\n{track.problem}", color=RED)
    key = [Patch(color=BLUE, alpha=0.4, label="largest in each short span")]
    bound = [Line2D([], [], color=GREY, linestyle="--", label="the file's bound")] if bounded else []
    figure.legend(handles=[*key, *bound], loc="outside upper right", ncols=2)
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    return figure

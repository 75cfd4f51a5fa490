"""Turns the rows of any kind of table into arcs, or says why they make no path."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import nextafter
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..epochs.scales import RowError
from ..model.checks import LARGEST, SMALLEST
from ..model.errors import InputError
from ..model.tracks import Bounds, Label, Origin
from ..numerics.array_types import BoolArray, Float64Array, Int64Array
from .earth_frames import EARTH_FIXED, earth_fixed_arc
from .earth_orientation import covered_tdb_seconds
from .frames import WITHOUT_BIAS, bias_distance, to_icrf
from .identity import Roster
from .interpolation import Interpolant, as_piecewise, distance, rate_misses, smooth_path, windowed_powers
from .protocol import Arc, ArcSamples, unusable_arc

MAX_STATED_DEGREE = 31
# An interval is undetermined if its error is this share of the distance moved, or of that from the centre.
_UNDETERMINED = 1.0
_MOST_GAP_SHARE = 0.25  # of a body's intervals; with more, its step is too long everywhere
_LEAST_GAP_STEPS = 2.5  # a hole in a signal is at least this many of its usual steps long
# Orbits are smoother in ICRF. Rows stay Earth-fixed only if that cuts the path error so many times.
_EARTH_FIXED_GAIN = 10


class StatedInterpolation(NamedTuple):
    """The interpolation that a file states.

    It goes through `rows` rows, and takes `orders` of each: 1 for Lagrange's, 2 for Hermite's.
    """

    rows: int
    orders: int


@dataclass(frozen=True, eq=False)
class Table:
    """A track's `rows`, shape (n, orders, components), at `t + dt`, where `t` is the rounded sum.

    Times are on the track's own axis, as in `Arc`. A body's table has a `center`. `row_error` makes the
    error about a row, `window` is any interpolation that the file states, and `usable` is the part of the
    span that the producer vouches for. A body's rows are in `frame`; that and the two fields after it are
    as `to_icrf` takes them.
    """

    t: Float64Array
    dt: Float64Array
    rows: Float64Array
    row_error: RowError
    center: int | None = None
    window: StatedInterpolation | None = None
    usable: tuple[float, float] = (-np.inf, np.inf)
    frame: str = "J2000"
    frozen_at_seconds: float | None = None
    frame_bias: bool = False

    def usable_steps(self) -> BoolArray:
        """Which intervals between rows overlap the usable span."""
        return (self.t[1:] > self.usable[0]) & (self.t[:-1] < self.usable[1])

    def take(self, index: Int64Array) -> "Table":
        return replace(
            self,
            t=self.t[index],
            dt=self.dt[index],
            rows=self.rows[index],
            row_error=lambda message, row: self.row_error(message, int(index[row])),
        )


class TabulatedSource:
    """A `Source` made of one function for each track, which makes that track's arcs.

    The function is called when the arcs are first asked for, so that a bad track stops no other.
    `roster` is the one that gave the bodies their labels. A lone track's are made at once, unless `lazy`.
    """

    def __init__(
        self,
        origin: Origin,
        makers: Mapping[Label, Callable[[], list[Arc]]],
        roster: Roster | None = None,
        *,
        lazy: bool = False,
    ) -> None:
        self._origin, self._makers, self.roster = origin, dict(makers), roster
        self._arcs: dict[Label, list[Arc]] = {}
        if len(makers) == 1 and not lazy:
            self.arcs(*makers)

    def origin(self) -> Origin:
        return self._origin

    def labels(self) -> Sequence[Label]:
        return list(self._makers)

    def arcs(self, label: Label) -> Sequence[Arc]:
        if label not in self._arcs:
            with np.errstate(all="ignore"):  # what overflows is refused, with its row
                self._arcs[label] = self._makers[label]()
        return self._arcs[label]

    def __reduce__(self) -> tuple[Any, ...]:
        makers: dict[Label, Callable[[], list[Arc]]] = {}
        for label in self._makers:
            try:
                makers[label] = partial(list, self.arcs(label))
            except InputError as error:
                makers[label] = partial(_refuse, str(error))
        return TabulatedSource, (self._origin, makers, self.roster)


def _refuse(message: str) -> list[Arc]:
    raise InputError(message)


def round_outward(t: float, dt: float, direction: float) -> float:
    """`t + dt` rounded down (`direction` −1) or up (+1), so that a span ending there holds it."""
    return nextafter(t, direction * np.inf) if dt * direction > 0 else float(t)


def runs(table: Table) -> list[Table]:
    """The table sorted by time and without repeated rows, split at each manoeuvre.

    Two different rows at one time mark a manoeuvre.
    """
    if (huge := ~(abs(table.rows) < LARGEST).all(axis=(1, 2))).any():
        raise table.row_error(f"a value is not a number below {LARGEST:.0e}", int(huge.argmax()))
    if (far := ~(abs(table.t) < LARGEST)).any():
        raise table.row_error(f"a time is not a number below {LARGEST:.0e}", int(far.argmax()))
    steps = np.diff(table.t)
    ordered = (steps >= 0).all() or (steps <= 0).all()
    backwards = ordered and table.t[0] > table.t[-1]
    table = table.take(np.arange(len(table.t))[::-1] if backwards else np.argsort(table.t, kind="stable"))
    if (near := (np.diff(table.t) > 0) & (np.diff(table.t) < SMALLEST)).any():
        raise table.row_error(f"two times differ by less than {SMALLEST:.0e}", int(near.argmax()))
    differs = (np.diff(table.t) != 0) | (np.diff(table.rows, axis=0) != 0).any(axis=(1, 2))
    table = table.take(np.flatnonzero(np.append(True, differs)))
    if len(table.t) == 1:
        raise table.row_error("a single row gives no path; at least two epochs are needed", 0)
    cuts = [0, *(np.flatnonzero(np.diff(table.t) == 0) + 1).tolist(), len(table.t)]
    for first, end in pairwise(cuts):
        if ordered and end - first == 1 and len(cuts) <= len(table.t) and _is_beside_impulse(table, first):
            reason = "this row is left out: it holds for no time, before or after a manoeuvre at its epoch"
            warnings.warn(str(table.row_error(reason, first)), stacklevel=1)
        elif end - first == 1 or (first and not ordered):
            raise table.row_error("two rows have this epoch and different values", first)
    return [table.take(np.arange(first, end)) for first, end in pairwise(cuts) if end - first > 1]


def _is_beside_impulse(table: Table, row: int) -> bool:
    """Whether the rows at this one's epoch differ in their rates alone."""
    together = table.rows[max(row - 1, 0) : row + 2, 0]
    return table.center is not None and bool((together == table.rows[row, 0]).all())


def _at_rounded_times(table: Table) -> Float64Array:
    """The rows carried from `t + dt` to `t` along their rates, so that the knots can be plain doubles."""
    rows = table.rows.copy()
    if table.dt.any():
        rates = np.gradient(rows[:, -1], table.t, axis=0)
        if rows.shape[1] == 1:
            path = as_piecewise(table.t, rows[:, 0], smooth_path(table.t, rows).powers)
            rates = path(table.t, np.zeros(len(rows)))[:, 1]
        rows -= table.dt[:, None, None] * np.concatenate([rows[:, 1:], rates[:, None]], axis=1)
    return rows


def _best_path(table: Table, rows: Float64Array) -> Interpolant:
    """The interpolant with the smallest error.

    Accelerations from a cruder model than the states' are left out.

    No kinks are sought in a signal: what looks like one is the rounding of its digits, or a sharp turn.
    """
    choices = (3, 2) if rows.shape[1] == 3 else (rows.shape[1],)
    paths = [smooth_path(table.t, rows[:, :orders], kinks=table.center is not None) for orders in choices]
    return min(paths, key=lambda path: float(np.median(path.errors)))


def _undetermined(table: Table, errors: Float64Array) -> BoolArray:
    """The intervals in which the interpolant's error is as large as the motion itself."""
    values = table.rows[:, 0]
    sizes = np.linalg.norm(values, axis=1)
    if table.center is None:
        scale = np.full(len(errors), np.linalg.norm(values.std(axis=0)))
    else:
        moved = maximum_filter1d(np.linalg.norm(np.diff(values, axis=0), axis=1), 3)
        scale = np.minimum(moved, np.maximum(sizes[:-1], sizes[1:]))
    return ~(errors <= _UNDETERMINED * scale + 1e-6 * sizes[1:] + 1e-90)


def _gaps(table: Table, errors: Float64Array) -> BoolArray:
    """The intervals that are holes in the table, to be left uncovered. A table with too many is refused."""
    lost = _undetermined(table, errors) & table.usable_steps()
    if table.center is None:
        if lost.mean() > 0.5:
            raise table.row_error(
                "the rows do not determine the path between them: from row to row the values vary as "
                "noise does. Use a shorter step",
                int(lost.argmax()),
            )
        steps = np.diff(table.t)
        return lost & (
            steps > _LEAST_GAP_STEPS * np.median(steps)
        )  # a jump between two usual rows is no hole
    isolated = np.append(True, lost) & np.append(lost, True)
    if isolated.any() or lost.mean() > _MOST_GAP_SHARE:
        first = int(lost.argmax())
        step = float(table.t[first + 1] - table.t[first])
        step_text = f"{step / 86400:.6g} days" if step >= 86400 else f"{step:.6g} s"
        raise table.row_error(
            f"the rows do not determine the path between them: in {lost.sum()} of {len(lost)} steps, such as "
            f"the {step_text} after this row, it is uncertain by as much as the body moves or lies from its "
            "centre. Use a shorter step, of at most a tenth of an orbit"
            + ", or check the units of the velocities and the times"
            * (table.rows.shape[1] > 1),
            first,
        )
    return lost


def _run_arcs(table: Table) -> list[Arc]:
    """The arcs of one of `runs`: a new one starts after each gap and at each kink."""
    rows = _at_rounded_times(table)
    with np.errstate(over="ignore", invalid="ignore"):
        powers, errors, breaks = _best_path(table, rows)
    if not np.isfinite(errors).all():
        raise table.row_error("the steps are too uneven to interpolate", int(np.isfinite(errors).argmin()))
    gaps = _gaps(table, errors)
    if table.window:
        stated = windowed_powers(table.t, rows[:, : table.window.orders], table.window.rows)
        powers, errors = stated, errors + distance(stated, powers)
        breaks |= table.window == StatedInterpolation(2, 1)  # straight lines have a corner at every row
    breaks[:-1] |= gaps
    breaks[1:] |= gaps
    pieces = as_piecewise(table.t, rows[:, 0], powers)
    # Lagrange's polynomial ignores the rows' velocities, but the bounds have to hold for those too.
    misses = rate_misses(table.t, rows, powers) * table.usable_steps()[:, None]
    arcs = []
    for first, last in pairwise(np.flatnonzero(breaks).tolist()):
        if gaps[first]:
            continue
        held = slice(first, last + 1)
        # An end that no other arc shares is rounded outward, to hold its row's exact time.
        start, stop = table.t[first], table.t[last]
        if first == 0 or gaps[first - 1]:
            start = round_outward(start, table.dt[first], -1)
        if last == len(gaps) or gaps[last]:
            stop = round_outward(stop, table.dt[last], 1)
        states = replace(
            pieces, knots=table.t[held], coefficients=pieces.coefficients[np.arange(first, last)]
        )
        knots = np.concatenate([[start], table.t[first + 1 : last], [stop]])
        samples = ArcSamples(table.t[held], table.dt[held], table.rows[held, 0])
        arc = Arc(
            float(start), float(stop), states, table.center, knots, pieces.degree, samples, concurrent=True
        )
        noise = Bounds(0.0, *misses[first:last].max(axis=0).tolist())
        arcs += part_of_arc(replace(arc, noise=noise), *table.usable, errors[first:last])
    return arcs


def part_of_arc(arc: Arc, start: float, stop: float, errors: Float64Array | None = None) -> list[Arc]:
    """The part of a table's arc in a span, if any; `errors` are those of its intervals."""
    start, stop = max(start, arc.start), min(stop, arc.stop)
    if start >= stop:
        return []
    assert arc.knots is not None and arc.samples is not None
    first, end = arc.knots.searchsorted(start, "right"), arc.knots.searchsorted(stop)
    kept = slice(arc.samples.t.searchsorted(start), arc.samples.t.searchsorted(stop, "right"))
    return [
        replace(
            arc,
            start=start,
            stop=stop,
            knots=np.concatenate([[start], arc.knots[first:end], [stop]]),
            samples=ArcSamples(*(part[kept] for part in arc.samples)) if kept.start < kept.stop else None,
            path_error=arc.path_error if errors is None else float(errors[first - 1 : end].max()),
        )
    ]


def _is_smoother(table: Table, inertial: Table) -> bool:
    """Whether the rows are much easier to interpolate in their own frame, as a ground station's are."""
    own, other = (np.median(_best_path(each, _at_rounded_times(each)).errors) for each in (table, inertial))
    return bool(_EARTH_FIXED_GAIN * own < other)


def _icrf_arcs(run: Table) -> list[Arc]:
    """The arcs of one of `runs`, in ICRF."""
    if run.frame == "J2000":
        return _run_arcs(run)
    options: dict[str, Any] = {"dt": run.dt, "row_error": run.row_error, "frame_bias": run.frame_bias}
    inertial = replace(run, rows=to_icrf(run.rows, run.frame, run.t, run.frozen_at_seconds, **options))
    # A file states its interpolation for its own frame, which matters where that frame turns fast.
    if run.frame in EARTH_FIXED and (run.window or _is_smoother(run, inertial)):
        return [earth_fixed_arc(arc, run.frame) for arc in _run_arcs(run)]
    if run.frame in WITHOUT_BIAS and not run.frame_bias:
        ignored = bias_distance(inertial.rows[:, 0])
        return [replace(arc, ignored_bias=ignored) for arc in _run_arcs(inertial)]
    return _run_arcs(inertial)


def _oriented_arcs(run: Table) -> list[Arc]:
    """As `_icrf_arcs`. Rows at which the Earth's orientation is unknown make arcs that are unusable."""
    if run.frame not in EARTH_FIXED:
        return _icrf_arcs(run)
    low, high = run.t.searchsorted(covered_tdb_seconds())
    try:
        return _icrf_arcs(run)
    except InputError as error:
        if not 2 <= high - low < len(run.t):
            raise
        spans = [(run.t[0], run.t[low]), (run.t[high - 1], run.t[-1])]
        clipped = [
            (max(float(start), run.usable[0]), min(float(stop), run.usable[1])) for start, stop in spans
        ]
        unknown = [unusable_arc(start, stop, run.center, error) for start, stop in clipped if start < stop]
    return unknown + _icrf_arcs(run.take(np.arange(low, high)))


def table_arcs(*tables: Table) -> list[Arc]:
    """The arcs of one track, from its tables. This is all that a reader of rows needs to call."""
    return [arc for table in tables for run in runs(table) for arc in _oriented_arcs(run)]

"""The largest distances between two routes, sampled at the same epochs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._native.granules import state_norms
from ...model.names import track_name
from ...model.tracks import BodyLabel, Bounds, Label
from ...numerics import exact
from ...numerics.array_types import Float64Array
from ...runtime.routes import Route
from ...sources.protocol import Arc
from ..certifier import intervals
from ..job import arc_states
from ..jumps import INSET_ULPS
from .results import Difference
from .sides import ArcRoutes

# Random epochs in each interval, and at least so many in a span. Tuned: time against the chance of
# missing a peak.
_EPOCHS_PER_INTERVAL, _FEWEST_EPOCHS = 4, 2000
_EPOCHS_AT_ONCE = 1 << 16
# The bins of a track's profile. A catalogue's tracks share the last figure, which bounds their memory.
_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 400, 4, 1_000_000


def _epochs(start: float, stop: float, arcs: list[Arc]) -> Iterator[tuple[Float64Array, Float64Array]]:
    """Both ends of every interval between the arcs' knots, and seeded random epochs inside each."""
    starts, stops = intervals(start, stop, *(arc.knots for arc in arcs))
    inner = max(_EPOCHS_PER_INTERVAL, _FEWEST_EPOCHS // len(starts))
    # A knot's time is rounded, so an end is sampled a little inside its own interval.
    inset = INSET_ULPS * max(exact.time_ulp(arc.start, arc.stop) for arc in arcs)
    random, batch = np.random.default_rng(0), _EPOCHS_AT_ONCE // inner
    for first in range(0, len(starts), batch):
        t = starts[first : first + batch]
        lengths = stops[first : first + batch] - t
        insets = np.minimum(inset, lengths / 2)
        inside = np.sort(random.random((len(t), inner))) * lengths[:, None]
        yield np.repeat(t, inner + 2), np.column_stack([insets, inside, lengths - insets]).ravel()


def _states(route: Route[Arc], t: Float64Array, dt: Float64Array) -> Any:
    """The route's states (n, 3, components) at the times `t + dt`."""
    if not route.links:  # a planet about the barycentre that it is put at
        return np.zeros((len(t), 3, 3))
    terms = ((arc_states(arc, t, dt), sign) for arc, sign in route.links)
    first, *others = (states if sign == 1 else sign * states for states, sign in terms)
    return sum(others, first)


class LargestDistances:
    """The largest distances so far, overall and against time."""

    def __init__(self, start: float, stop: float, tracks: int) -> None:
        """`tracks` is how many are being compared."""
        bins = min(_MOST_BINS, max(_FEWEST_BINS, _BINS_IN_ALL // tracks))
        self._start, self._width = start, (stop - start) / bins
        self.profile, self.epochs = np.zeros((3, bins)), 0
        self._seen = np.zeros(bins, bool)

    def add(self, t: Float64Array, distances: Float64Array) -> Float64Array:
        """Record distances (up to 3, n) at the times `t`, and return the largest in each derivative."""
        bins = ((t - self._start) / self._width).clip(0, len(self._seen) - 1).astype(np.int64)
        largest = np.zeros(3)
        for order, own in enumerate(distances):
            np.maximum.at(self.profile[order], bins, own)
            largest[order] = own.max(initial=0)
        self._seen[bins] = True
        self.epochs += len(t)
        return largest

    def measure(self, start: float, stop: float, pair: ArcRoutes) -> Float64Array:
        """The largest distances between two routes in a span, a table's own rows included."""
        arcs = [arc for route in pair for arc, _ in route.links]
        largest = np.zeros(3)
        for t, dt in _epochs(start, stop, arcs):
            distances = state_norms(np.subtract(_states(pair[0], t, dt), _states(pair[1], t, dt), order="C"))
            largest = np.maximum(largest, self.add(t + dt, distances))
        if len(pair[1].links) == 1 and (samples := pair[1].links[0][0].samples) is not None:
            t, dt, values = (column[(start <= samples.t) & (samples.t <= stop)] for column in samples)
            misses = _states(pair[0], t, dt)[:, :1] - pair[1].links[0][1] * values[:, None]
            largest = np.maximum(largest, self.add(t + dt, np.linalg.norm(misses, axis=2).T))
        return largest

    def difference(self, label: Label, center: int | None, bounds: Bounds | None, problem: str) -> Difference:
        times = self._start + (np.flatnonzero(self._seen) + 0.5) * self._width
        is_body = isinstance(label, BodyLabel)
        times = exact.julian_dates(times)[0] if is_body else times
        errors = Bounds(*self.profile.max(axis=1).tolist())
        name, profile = track_name(label), self.profile.T[self._seen]
        return Difference(name, center, is_body, self.epochs, errors, bounds, problem, times, profile)

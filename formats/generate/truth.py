"""What a model evaluates to, by spec/README.md in 120 digits. It shares no code with any reader.

It takes the definitions and not the shortcuts: derivatives are differences, and mending is the
weighted mean and the least-norm solution of all six conditions at once.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import mpmath
import numpy as np

from compact_ephem.model.layers import GranuleLayer, SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Catalog, Segment, Track

mp = mpmath.mp.clone()
mp.dps = 120
Real = Any
Reals = np.ndarray  # of mpmath numbers

# What "the rounding of the result" may be, as a part of its size.
ROUNDING = 2.0**-50


class State(NamedTuple):
    values: Reals  # (derivative, component)
    tolerance: Reals  # (derivative,)
    bounds: Reals


def _exact(values: Any) -> Reals:
    return np.array(values).astype(object) * mp.one


def _chebyshev(x: Real, count: int) -> Reals:
    basis = [mp.one, x]
    while len(basis) < count:
        basis.append(2 * x * basis[-1] - basis[-2])
    return np.array(basis[:count])


def _with_derivatives(function: Callable[[Real], Reals], x: Real, radius: Real = 1) -> Reals:
    """A function of x, and its two derivatives with respect to a time of which `radius` is one in x."""
    h = mp.mpf(2) ** -100
    before, here, after = function(x - h), function(x), function(x + h)
    return np.array(
        [here, (after - before) / (2 * h * radius), (after - 2 * here + before) / (h * radius) ** 2]
    )


@cache
def _end_basis(count: int, side: int) -> Reals:
    return _with_derivatives(lambda x: _chebyshev(x, count), mp.mpf(side))


@cache
def _least_change(count: int) -> Reals:
    conditions = mp.matrix(np.vstack([_end_basis(count, -1), _end_basis(count, 1)]).tolist())
    return np.array((conditions.T * (conditions * conditions.T) ** -1).tolist())


def ticks_of(layer: GranuleLayer) -> list[int]:
    return list(range(layer.units.shape[0] + 1)) if layer.ticks is None else layer.ticks.tolist()


@cache
def mended(layer: GranuleLayer, granule: int) -> Reals:
    """The coefficients of a granule, with shape (degree + 1, components)."""
    lengths, count = np.diff(ticks_of(layer)).tolist(), layer.units.shape[2]

    def raw(g: int) -> Reals:
        return _exact(layer.units[np.array([g])][0].T) * mp.mpf(layer.step)

    moves = np.zeros((2, 3, layer.units.shape[1]), object)
    for end, side in enumerate((-1, 1)):
        if 0 <= (neighbour := granule + side) < len(lengths):
            own, other = _end_basis(count, side) @ raw(granule), _end_basis(count, -side) @ raw(neighbour)
            for k in range(3):
                a, b = mp.mpf(lengths[granule]) ** k, mp.mpf(lengths[neighbour]) ** k
                mean = (own[k] / a * a**2 + other[k] / b * b**2) / (a**2 + b**2)
                moves[end, k] = mean * a - own[k]
    return raw(granule) + _least_change(count) @ np.vstack(moves)


def _granules(layer: GranuleLayer, t: Real) -> Reals:
    ticks = ticks_of(layer)
    tick = (mp.mpf(layer.stop) - layer.start) / ticks[-1]
    place = (t - layer.start) / tick
    granule = sum(place >= begin for begin in ticks[1:-1])
    radius = mp.mpf(ticks[granule + 1] - ticks[granule]) / 2
    coefficients = mended(layer, granule)
    x = (place - ticks[granule]) / radius - 1
    return _with_derivatives(lambda x: _chebyshev(x, len(coefficients)) @ coefficients, x, radius * tick)


def _series(layer: SeriesLayer, t: Real, components: int) -> Reals:
    amplitudes = np.split(_exact(layer.amplitudes), np.cumsum(layer.degrees + 1)[:-1])

    def value(x: Real) -> Reals:
        basis = _chebyshev(x, max(layer.degrees.max(initial=0) + 1, layer.phases.shape[1]))
        angles = _exact(layer.cycles) * (2 * mp.pi * x)
        if layer.multipliers.size:
            angles += _exact(layer.multipliers) @ (_exact(layer.phases) @ basis[: layer.phases.shape[1]])
        z = mp.mpc(
            sum(basis[: len(a)] @ a * mp.expj(angle) for a, angle in zip(amplitudes, angles, strict=False))
        )
        parts = [mp.zero] * layer.component + ([z.real] if layer.real else [z.real, z.imag])
        return np.array(parts + [mp.zero] * (components - len(parts)))

    radius = (mp.mpf(layer.stop) - layer.start) / 2
    return _with_derivatives(value, (t - layer.start) / radius - 1, radius)


def _own_part(segment: Segment, t: Real, components: int) -> Reals:
    total = _exact(np.zeros((3, components)))
    for layer in segment.layers:
        assert isinstance(layer, GranuleLayer | SeriesLayer)
        total += _granules(layer, t) if isinstance(layer, GranuleLayer) else _series(layer, t, components)
    return total if segment.rotation is None else total @ _exact(segment.rotation).T


def _winner(track: Track | None, t: Real) -> Segment | None:
    holding = [segment for segment in track.segments if segment.start <= t <= segment.stop] if track else []
    return holding[-1] if holding else None


def _bodies(catalog: Catalog) -> dict[int, Track]:
    return {track.label.naif_id: track for track in catalog.tracks if isinstance(track.label, BodyLabel)}


def _sum(catalog: Catalog, signed: Sequence[tuple[int, Segment]], t: Real, components: int) -> State:
    values, tolerance, bounds = _exact(np.zeros((3, 3))), _exact(np.zeros(3)), _exact(np.zeros(3))
    for sign, segment in signed:
        bounds += _exact(segment.bounds)
        referred = [
            (link.factor, _bodies(catalog)[link.naif_id].segments[link.segment])
            for link in segment.references
        ]
        for factor, part in [(1.0, segment), *referred]:
            own = _own_part(part, t, components)
            values[:, :components] += own * (sign * factor)
            tolerance += abs(factor) * (_exact(part.slack) + [ROUNDING * mp.norm(list(row)) for row in own])
    return State(values, tolerance, bounds)


def body_state(catalog: Catalog, target: int, center: int, jd: float, jd2: float) -> State | None:
    t = (mp.mpf(jd) + jd2 - 2451545) * 86400

    def path(body: int | None) -> dict[int, Any]:
        segments: dict[int, Segment | None] = {}
        while body is not None and body not in segments:
            segment = segments[body] = _winner(_bodies(catalog).get(body), t)
            body = segment.center if segment else None
        return segments

    paths = {1: path(target), -1: path(center)}
    meeting = next((body for body in paths[-1] if body in paths[1]), None)
    if meeting is None:
        return None
    below = [
        (sign, way[body]) for sign, way in paths.items() for body in list(way)[: list(way).index(meeting)]
    ]
    return _sum(catalog, below, t, 3)


def signal_state(catalog: Catalog, track: Track, t: float) -> State | None:
    segment = _winner(track, mp.mpf(t))
    return None if segment is None else _sum(catalog, [(1, segment)], mp.mpf(t), track.label.components)

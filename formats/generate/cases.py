"""The models of the conformance files. Their numbers are made up; their sizes are those of real orbits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate, chebmul, chebpow

from compact_ephem.model.layers import GranuleLayer, SeriesLayer
from compact_ephem.model.tracks import (
    BodyLabel,
    Bounds,
    Catalog,
    Label,
    Origin,
    Provenance,
    Reference,
    Segment,
    SignalLabel,
    Track,
)

DAY = 86400.0
YEAR_2650 = 237400.5 * DAY
YEAR_1550 = -164360.5 * DAY
CHUNK = 99  # the granules that the writer puts in a chunk of `chunks`
Curve = Callable[[np.ndarray], np.ndarray]


def orbit(radius: float, period_days: float, components: int = 3) -> Curve:
    def position(t: np.ndarray) -> np.ndarray:
        angle = 2 * np.pi * t / (period_days * DAY)
        z = radius * (np.exp(1j * angle) + 0.1 * np.exp(2j * angle + 1j))
        return np.array([z.real, 0.9 * z.imag, 0.4 * z.imag + 0.1 * z.real][:components]).T

    return position


def granules(
    curve: Curve, start: float, stop: float, lengths: Sequence[int], degree: int, step: float
) -> GranuleLayer:
    ticks = np.cumsum([0, *lengths])
    ends = (stop - start) * ticks / ticks[-1]
    fits = [
        chebinterpolate(lambda x, a=a, b=b: curve(a + (b - a) * (x + 1) / 2), degree).T
        for a, b in pairwise(ends)
    ]
    return GranuleLayer(
        start,
        stop,
        step,
        np.rint(np.array(fits) / step).astype(np.int64),
        None if max(lengths) == 1 else ticks,
    )


def series(
    seed: int, span: tuple[float, float], size: float, cycles: float, degrees: Sequence[int], **fields: Any
) -> SeriesLayer:
    """Terms that fall from `size`, each a third of the last, the first with about `cycles`."""
    random = np.random.default_rng(seed)
    falls = np.concatenate([3.0**-j * 0.2 ** np.arange(degree + 1) for j, degree in enumerate(degrees)])
    amplitudes = size * falls * np.exp(2j * np.pi * random.random(len(falls)))
    frequencies = cycles * np.append(1.0003, random.uniform(-2, 3, len(degrees) - 1))
    if step := fields.get("step"):
        amplitudes = np.rint(amplitudes.real / step) * step + 1j * (np.rint(amplitudes.imag / step) * step)
    if cycle_step := fields.get("cycle_step"):
        # Smaller terms have fewer digits, as a compiler leaves them.
        grids = 2.0 ** np.arange(len(degrees))
        frequencies = np.rint(frequencies / cycle_step / grids) * grids * cycle_step
    return SeriesLayer(*span, frequencies, np.array(degrees), amplitudes, **fields)


def segment(
    layers: Sequence[GranuleLayer | SeriesLayer], slack: float, rate: float, **fields: Any
) -> Segment:
    """Each derivative has `rate` times the slack of the one before."""
    slacks = slack * rate ** np.arange(3)
    span = {"start": layers[0].start, "stop": layers[0].stop} if layers else {}
    defaults = {"bounds": Bounds(*(256 * slacks).tolist()), "evidence": "proved"}
    return Segment(layers=tuple(layers), slack=Bounds(*slacks.tolist()), **span | defaults | fields)


def piece(layer: GranuleLayer, center: int | None = 0, **fields: Any) -> Segment:
    """A segment of granules, whose slack is far under what mending changes."""
    rate = 2 * layer.units.shape[0] * layer.units.shape[2] / (layer.stop - layer.start)
    return segment([layer], layer.step / 1024, rate, center=center, **fields)


def track(label: Label | int, *segments: Segment) -> Track:
    return Track(BodyLabel(label) if isinstance(label, int) else label, segments)


def arc(radius: float, first_day: float, last_day: float, center: int = 0, **fields: Any) -> Segment:
    return piece(
        granules(orbit(radius, 60), first_day * DAY, last_day * DAY, [1, 1], 6, radius * 1e-6),
        center,
        **fields,
    )


def equal_granules() -> list[Track]:
    mercury = granules(orbit(5.8e7, 88), YEAR_2650 - 100 * DAY - 0.1, YEAR_2650, [1] * 7, 12, 3e-4)
    lone = granules(orbit(1e3, 9), -DAY, DAY, [1], 5, 0.25)
    coarse = granules(orbit(4e5, 27), YEAR_1550, YEAR_1550 + 24 * DAY, [1] * 6, 7, 0.01)
    scales = np.array([1, 8, 8, 0, 3, 1000]).reshape(-1, 1, 1)
    scaled = replace(coarse, units=np.asarray(coarse.units) // np.maximum(scales, 1) * scales)
    inner = {"start": mercury.start + 3 * DAY, "stop": mercury.stop - 20 * DAY}
    return [track(1, piece(mercury, **inner)), track(2, piece(lone)), track(3, piece(scaled))]


def varying_granules() -> list[Track]:
    varied = granules(orbit(7e3, 2), 1e9 + 0.3, 1e9 + 3 * DAY, [4, 4, 4, 1, 1, 2, 7, 7, 7, 32, 3], 9, 1e-4)
    extreme = granules(orbit(1e6, 900), 0, 100 * DAY, [2**20, 2**10, 2**10, 2**20 + 1], 6, 1e-3)
    return [track(-5, piece(varied, 399)), track(-6, piece(extreme))]


def predictions() -> list[Track]:
    """Noise that spoils ever fewer derivatives at the joins, so that the writer takes each of its orders."""
    random, tracks = np.random.default_rng(7), []
    smooth = granules(orbit(4e3, 27), 0, 24 * DAY, [1] * 12, 9, 1e-3)
    for order in (0, 1, 3):
        flat_ends = chebpow([2, 0, -2], order)
        noise = [chebmul(flat_ends, random.integers(-(10**8), 10**8, 10 - 2 * order)) for _ in range(36)]
        units = smooth.units + np.rint(noise).astype(np.int64).reshape(12, 3, 10)
        tracks.append(track(100 + order, piece(replace(smooth, units=units))))
    return tracks


def order_two() -> list[Track]:
    """The first granule is zero, so that the seeds play no part."""
    layer = granules(orbit(4e3, 27), 0, 10 * DAY, [1] * 5, 9, 1e-3)
    return [track(102, piece(replace(layer, units=layer.units * np.arange(5).clip(max=1).reshape(-1, 1, 1))))]


def large_units() -> list[Track]:
    """Units that no double holds, and sums of them that wrap."""
    pluto = granules(orbit(5.9e9, 90560), 0, 6e4 * DAY, [1] * 4, 16, 1e-9)
    units = np.asarray(pluto.units) + np.random.default_rng(8).integers(0, 1024, pluto.units.shape)
    return [track(9, segment([replace(pluto, units=units)], 4e-6, 1e-8, center=0))]


def high_degree() -> list[Track]:
    return [
        track(301, piece(granules(orbit(4e5, 27), 0, 800 * DAY, [1] * 2, 255, 1e-3), 399)),
        track(302, piece(granules(orbit(4e5, 27), 0, 600 * DAY, [2, 2, 1], 104, 1e-3), 399)),
    ]


def chunks() -> list[Track]:
    """A high degree makes chunks short, and its zeros cost little. One chunk is all zeros."""
    units = np.zeros((350, 3, 128), np.int64)
    units[:148, :, :6] = granules(orbit(1e3, 400), 0, 148 * DAY, [1] * 148, 5, 0.01).units
    units[-2:, :, :12] = np.random.default_rng(9).integers(-50, 50, (2, 3, 12))
    equal = GranuleLayer(0, 350 * DAY, 0.01, units)
    # The length changes just where the second chunk begins.
    varying = replace(equal, ticks=np.cumsum([0] + [2] * CHUNK + [3] * (350 - CHUNK)))
    return [track(1, piece(equal)), track(2, piece(varying))]


def raw_series() -> list[Track]:
    span = (-400 * DAY, 330.3 * DAY)
    plane = series(1, span, 1e5, 13, [3, 0, 1, 12, 0])
    height = series(2, span, 1e4, 14, [2, 0, 0], real=True, component=2)
    trend = replace(series(3, span, 1e3, 1, [40], component=1), cycles=np.zeros(1))
    nothing = SeriesLayer(*span, np.zeros(0), np.zeros(0, np.int64), np.zeros(0, complex))
    return [track(301, segment([plane, height, trend, nothing], 1e-6, 3e-6, center=399, evidence="sampled"))]


def quantised_series() -> list[Track]:
    """A Moon over 1100 years: 7000 cycles, where one double of phase or of time is not enough."""
    span, steps = (YEAR_1550 + 0.7, YEAR_2650), {"step": 1.1e-4, "cycle_step": 2.0**-38}
    degrees = [9, 5, 5, 3, 3, 2, 2, 1, 1, 1, 0, 1, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0]
    layers = [
        series(4, span, 3.8e5, 7352, degrees, **steps),
        series(5, span, 3.4e4, 7382, degrees[3:], real=True, component=2, **steps),
        series(6, span, 5.0, 2e4, [1, 0, 0], real=True, step=1e-3),
        series(7, span, 5.0, 2e4, [1, 0, 0], real=True, component=1, cycle_step=0.001),
    ]
    return [track(301, segment(layers, 1e-7, 1e-5, center=399))]


def phased(layer: SeriesLayer, turns: float) -> SeriesLayer:
    phases = (
        2 * np.pi * np.array([[0.3, turns, 0.02, -0.003], [-1, -turns / 13.4, 0.1, 0], [5, 0.9, 0, 0.01]])
    )
    multipliers = np.random.default_rng(10).integers(-4, 5, (len(layer.cycles), 3))
    multipliers[0] = 1, 0, 0
    return replace(layer, phases=phases, multipliers=multipliers)


def phases() -> list[Track]:
    span = (YEAR_1550, YEAR_2650)
    plane = phased(series(11, span, 3.8e5, 0, [2, 1, 0, 0, 0, 0]), 7352.3)
    height = phased(
        series(12, span, 3e4, 0.4, [1, 1, 0], real=True, component=2, step=1e-3, cycle_step=1e-9), 7382.1
    )
    return [track(301, segment([plane, height], 1e-6, 1e-5, center=399))]


def rotation(angle: float) -> np.ndarray:
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]) @ [
        [0.6, -0.8, 0],
        [0.8, 0.6, 0],
        [0, 0, 1],
    ]


def residuals() -> list[Track]:
    span = (1e8, 1e8 + 700 * DAY)
    units = np.zeros((50, 3, 9), np.int64)
    units[[0, 20, 21, 40]] = np.random.default_rng(13).integers(-9, 10, (4, 3, 9))
    layers: list[Any] = [
        series(14, span, 3.8e5, 13, [3, 1, 0], step=1e-3, cycle_step=2.0**-30),
        GranuleLayer(*span, 0.01, units),
        series(15, span, 3e4, 13, [1, 0], real=True, component=2),
    ]
    return [track(301, segment(layers, 1e-5, 1e-5, center=399, rotation=rotation(0.409)))]


def mappings() -> list[Track]:
    """Earth as a multiple of a rotated Moon, whose segment serves even where a later one wins."""
    moon = track(301, arc(1e5, -30, 0, 3), arc(4e5, 0, 40, 3, rotation=rotation(0.409)), arc(3e5, 10, 20, 3))
    earth = segment(
        [],
        0,
        1,
        start=0.0,
        stop=40 * DAY,
        center=3,
        references=(Reference(301, 1, -1 / 81.30057),),
        bounds=Bounds(1e-3, 1e-8, 1e-13),
    )
    both = (Reference(301, 1, 0.25), Reference(3, 0, -2.0))
    probe = arc(1e4, 5, 35, 10, rotation=rotation(-2), references=both)
    return [track(399, earth), moon, track(3, arc(1.5e8, -30, 40)), track(-77, probe)]


def overlaps() -> list[Track]:
    spans = [(0, 30), (30, 40), (10, 20), (50, 60), (-5, 5), (12, 14)]
    arcs = [arc(1e3 * (n + 1), *span) for n, span in enumerate(spans)]
    instant = arc(50, 54, 56, start=55 * DAY, stop=55 * DAY)
    rising = [arc(1e3, 0, 60), arc(2e3, 10, 20), arc(3e3, 20, 30)]
    return [track(-1, *arcs, instant), track(-2, *rising)]


def chains() -> list[Track]:
    one_way = arc(10, 0, 30, 72)
    other_way = replace(one_way, start=10 * DAY, layers=(), center=71, references=(Reference(71, 0, -1.0),))
    still = Segment(0, 40 * DAY, center=4, evidence="exact")
    return [
        track(
            BodyLabel(-(2**31) + 1, "Deep_Probe  One"),
            arc(7e3, 0, 10, 399),
            arc(1e8, 10, 30, 10),
            arc(5e3, 30, 50, 499),
        ),
        track(3, arc(1.5e8, 0, 40)),
        track(4, arc(2.3e8, 0, 35, evidence="sampled")),
        track(10, arc(1e6, 0, 40)),
        track(399, arc(4.7e3, 0, 50, 3)),
        track(499, still),
        track(BodyLabel(2**31 - 1, "Šteins Barycentre"), arc(3e8, 0, 40, 10, evidence="unknown")),
        # Each is the other's centre, and their names have one CRC-32.
        track(BodyLabel(71, "plumless"), one_way),
        track(BodyLabel(72, "buckeroo"), other_way),
    ]


def signals() -> list[Track]:
    span = (-4e4, 0.0)
    drifting = phased(series(16, span, 0.02, 3, [6, 4, 0, 0], step=1e-9, cycle_step=2.0**-20), 65.7)
    level = granules(orbit(1, 0.1, 1), *span, [3, 3, 1, 2, 2], 14, 1e-7)
    circle = granules(orbit(1, 0.1, 2), *span, [1] * 5, 14, 1e-7)
    wave = series(17, span, 5, 40, [1, 0], real=True)
    later = series(18, (100.0, 200.0), 1, 2, [0], real=True)
    return [
        track(SignalLabel("earth.z", True, "", "kyr"), segment([drifting], 1e-12, 0.05, evidence="unknown")),
        track(SignalLabel("Δ level", False, "µm", "s"), piece(level, None), segment([later], 1e-12, 1)),
        track(SignalLabel("plumless", True), segment([circle, replace(wave, component=1)], 1e-10, 0.01)),
        track(SignalLabel("buckeroo"), segment([wave], 1e-11, 0.01)),
        track(SignalLabel("zero"), Segment(-1.0, 1.0, evidence="exact")),
    ]


def no_tracks() -> list[Track]:
    return []


CASES = (
    equal_granules,
    varying_granules,
    predictions,
    order_two,
    large_units,
    high_degree,
    chunks,
    raw_series,
    quantised_series,
    phases,
    residuals,
    mappings,
    overlaps,
    chains,
    signals,
    no_tracks,
)
PROVENANCE = Provenance(
    (Origin("made up", "0" * 64, "Line one.\nLine two, in UTF-8: µ", {"AU": 149597870.7}), Origin("no file")),
    {"tol": 0.001},
)


def catalogs() -> dict[str, Catalog]:
    return {case.__name__.replace("_", "-"): Catalog(tuple(case()), PROVENANCE) for case in CASES}

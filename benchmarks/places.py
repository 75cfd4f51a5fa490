"""Corrected places: their accuracy and speed, beside SPICE and Skyfield on the same kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import spiceypy
from skyfield.api import load, load_file

import compact_ephem as ce

from .measure import best_seconds, de440_path, publish, table

TS = load.timescale(builtin=True)
J2000, DAY, TODAY = 2451545.0, 86400.0, 2460000.5
FIRST_JD, LAST_JD = 2287186.0, 2688976.0
SUN, EARTH, MARS, SOLAR_RADIUS = 10, 399, 4, 695700.0
TARGETS = {"Moon": 301, "Sun": SUN, "Mercury": 199, "Venus": 299, "Mars": MARS, "Jupiter": 5, "Saturn": 6}
TARGETS |= {"Uranus": 7, "Neptune": 8, "Pluto": 9}
MAS_PER_RADIAN = np.degrees(3.6e6)
DATES, BATCH, CALLS = 2000, 10_000, 20


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.arctan2(lengths(np.cross(first, second)), (first * second).sum(axis=-1))


def skyfield_place(planets: Any, target: int, time: Any) -> Any:
    return planets[EARTH].at(time).observe(planets[target]).apparent()


def nearest_the_limb(kernel: ce.Ephemeris, target: int) -> np.ndarray:
    """Of four dates a day in this century, the hundred at which the target is nearest the Sun's disc."""
    jd = J2000 + np.arange(4 * 36525) / 4
    return jd[np.argsort(abs(solar_radii(kernel, target, jd) - 1))[:100]]


def solar_radii(kernel: ce.Ephemeris, target: int, jd: np.ndarray) -> np.ndarray:
    sun, body = np.moveaxis(kernel.group([SUN, target], EARTH, correction="light-time").position(jd), 1, 0)
    return angles(sun, body) / np.arcsin(SOLAR_RADIUS / lengths(sun))


def unrounded(target: int, seconds: float, light_time: float) -> np.ndarray:
    """SPICE's place, moved along the target's path by the time that it loses in rounding the departure."""
    departure = seconds - light_time
    state, lost = spiceypy.spkssb(target, departure, "J2000"), (seconds - departure) - light_time
    return state[:3] + lost * state[3:] - spiceypy.spkssb(EARTH, seconds, "J2000")[:3]


def from_spice(kernel: ce.Ephemeris, target: int, jd: np.ndarray) -> tuple[float, float, float]:
    """The largest differences: from `CN` in mm, from that without its rounding, and in velocity in µm/s."""
    seconds, ours = (jd - J2000) * DAY, kernel.body(target, EARTH, correction="light-time").state(jd)
    states, light_times = zip(
        *(spiceypy.spkez(target, t, "J2000", "CN", EARTH) for t in seconds), strict=True
    )
    position, velocity = lengths((ours - states).reshape(-1, 2, 3)).max(axis=0)
    exact = [unrounded(target, *times) for times in zip(seconds, light_times, strict=True)]
    return 1e6 * position, 1e6 * lengths(ours[:, :3] - exact).max(), 1e9 * velocity


def accuracy(kernel: ce.Ephemeris, built_in: ce.Ephemeris, planets: Any) -> str:
    # Whole seconds from J2000 that one double holds as a Julian date too.
    scattered = np.round(np.random.default_rng(1).uniform(FIRST_JD, LAST_JD, DATES) * 128) / 128
    rows = []
    for name, target in TARGETS.items():
        jd = scattered
        if target != SUN:
            jd = np.append(scattered, nearest_the_limb(kernel, target))
            jd = jd[solar_radii(kernel, target, jd) > 1]
        exact, compact = (one.body(target, EARTH, correction="apparent") for one in (kernel, built_in))
        angle = angles(exact.position(jd), skyfield_place(planets, target, TS.tdb_jd(jd)).xyz.km.T).max()
        error = lengths(compact.position(jd) - exact.position(jd)).max()
        figures = *from_spice(kernel, target, scattered), MAS_PER_RADIAN * angle, 1e3 * error
        formats = ".0f", ".1f", ".3f", ".4f", ".2f", ".2f"
        rows.append([name, *map(format, (*figures, 1e3 * compact.error_bound.position), formats)])
    header = [
        "From the Earth",
        "`CN`, mm",
        "Unrounded, mm",
        "Velocity, µm/s",
        "Skyfield, mas",
        "Built-in, m",
        "Its bound, m",
    ]
    return table(header, rows)


def speed(kernel: ce.Ephemeris, built_in: ce.Ephemeris, planets: Any) -> str:
    daily, scattered = TODAY + np.arange(BATCH), np.random.default_rng(0).uniform(FIRST_JD, LAST_JD, BATCH)
    hours = (TODAY + np.arange(100 * CALLS) / 24).tolist()

    def batch(jd: np.ndarray, targets: list[int]) -> dict[str, tuple[Callable[[], object], int]]:
        time, places = TS.tdb_jd(jd), len(jd) * len(targets)

        def theirs() -> object:
            earth = planets[EARTH].at(time)
            return [earth.observe(planets[target]).apparent() for target in targets]

        groups = (one.group(targets, EARTH, correction="apparent") for one in (kernel, built_in))
        calls = [theirs, *(partial(group.position, jd) for group in groups)]
        return dict(zip(("Skyfield", "kernel", "built-in"), ((call, places) for call in calls), strict=True))

    def singles(ephemeris: ce.Ephemeris) -> tuple[Callable[[], object], int]:
        mars = ephemeris.body(MARS, EARTH, correction="apparent")
        return (lambda: [mars.position(jd) for jd in hours]), len(hours)

    times = [TS.tdb_jd(jd) for jd in hours[:CALLS]]
    cases = {
        f"Mars, {BATCH:,} daily dates": batch(daily, [MARS]),
        f"Mars, {BATCH:,} dates scattered over 1,100 years": batch(scattered, [MARS]),
        f"All ten, {BATCH // 5:,} daily dates": batch(daily[: BATCH // 5], list(TARGETS.values())),
        "Mars, one date a call": {
            "Skyfield": (lambda: [skyfield_place(planets, MARS, time) for time in times], CALLS),
            "kernel": singles(kernel),
            "built-in": singles(built_in),
        },
    }
    rows = []
    for name, sides in cases.items():
        best = best_seconds({side: call for side, (call, _) in sides.items()}, 7)
        theirs, *ours = (1e6 * best[side] / places for side, (_, places) in sides.items())
        rows.append([name, f"{theirs:,.1f} µs", *(f"{own:.2f} µs, **{theirs / own:,.0f}×**" for own in ours)])
    return table(["Per apparent place", "Skyfield", "`de440.bsp`", "Built-in"], rows)


if __name__ == "__main__":
    spiceypy.furnsh(de440_path())
    for block, measure in ("places-accuracy", accuracy), ("places-speed", speed):
        publish(block, measure(ce.open(de440_path()), ce.builtin(), load_file(de440_path())))

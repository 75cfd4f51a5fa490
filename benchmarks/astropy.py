"""Astropy's calls on the built-in file, beside the same calls on DE440 itself."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.coordinates import get_body, get_body_barycentric_posvel, solar_system_ephemeris
from astropy.time import Time
from astropy.utils import iers

import compact_ephem as ce

from .files import FOLDER
from .measure import de440_path, in_new_process, publish, table

FIRST_JD, LAST_JD, TODAY = 2287186.0, 2688976.0, 2460000.5
SETTERS = {"ours": ce.use_in_astropy, "theirs": partial(solar_system_ephemeris.set, de440_path())}
BODIES = ("moon", "sun", "mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
CALLS = {"get_body": get_body, "get_body_barycentric_posvel": get_body_barycentric_posvel}
BATCH, ROUNDS = 10_000, 3
FIRST_PLACE = """
import time
from astropy.coordinates import get_body, solar_system_ephemeris
from astropy.time import Time
t = Time("2024-01-01", scale="tdb")
began = time.process_time()
{}
get_body("mars", t)
print(time.process_time() - began)
"""


def tdb(jd: Any) -> Time:
    """The time with its TT already found, which Astropy keeps, so that no side pays for it."""
    moment = Time(jd, format="jd", scale="tdb")
    _ = moment.tt
    return moment


def cold_and_warm(call: Callable[..., object], times: list[Time]) -> list[dict[str, float]]:
    """Each side's least CPU seconds a call: from opening the file, and for the same times again."""
    best: list[dict[str, float]] = [dict.fromkeys(SETTERS, np.inf) for _ in range(2)]
    for _ in range(ROUNDS):
        for side, setter in SETTERS.items():
            solar_system_ephemeris.get_kernel("builtin")  # closes the kernel of the round before
            marks = [time.process_time()]
            with setter():
                for _ in best:
                    for moment in times:
                        call("mars", moment)
                    marks.append(time.process_time())
            for least, seconds in zip(best, np.diff(marks), strict=True):
                least[side] = min(least[side], seconds / len(times))
    return best


def first_place_seconds() -> dict[str, float]:
    openings = {
        "ours": "import compact_ephem as ce; ce.use_in_astropy()",
        "theirs": f"solar_system_ephemeris.set({de440_path()!r})",
    }
    return {
        side: min(float(in_new_process(FIRST_PLACE.format(code)).output) for _ in range(ROUNDS))
        for side, code in openings.items()
    }


def speed() -> str:
    def cells(took: dict[str, float]) -> list[str]:
        return [
            f"{1e3 * took['ours']:,.2f} / {1e3 * took['theirs']:,.2f}",
            f"{took['theirs'] / took['ours']:.2g}",
        ]

    cases = {
        "one date a call, 20 calls an hour apart": [tdb(TODAY + hour / 24) for hour in range(20)],
        f"{BATCH:,} daily dates": [tdb(TODAY + np.arange(BATCH))],
        f"{BATCH:,} dates over 1,100 years": [
            tdb(np.random.default_rng(0).uniform(FIRST_JD, LAST_JD, BATCH))
        ],
    }
    rows = []
    for name, call in CALLS.items():
        for case, times in cases.items():
            cold, warm = cold_and_warm(call, times)
            rows.append([f"`{name}`, {case}", *cells(cold), *cells(warm)])
    rows.append(
        ["The first `get_body` in a process, our import included", *cells(first_place_seconds()), "", ""]
    )
    return table(
        ["Mars: built-in / `de440.bsp`", "Cold, ms", "Times as fast", "Warm, ms", "Times as fast"], rows
    )


def largest_angles(bodies: tuple[str, ...], times: Time, *files: Any) -> list[str]:
    """In mas, between the places from these files and from DE440."""
    places = []
    for setter in (partial(ce.use_in_astropy, *files), SETTERS["theirs"]):
        with setter():
            places.append([get_body(body, times) for body in bodies])
    return [f"{ours.separation(theirs).mas.max():.2g}" for ours, theirs in zip(*places, strict=True)]


def accuracy() -> str:
    angles = largest_angles(BODIES, tdb(np.random.default_rng(1).uniform(FIRST_JD, LAST_JD, 5000)))
    return table(["", *map(str.title, BODIES)], [["Largest angle, mas", *angles]])


def approaching_sun() -> str:
    """Of dates 0.1 day apart, those at which the Sun moves towards the Earth, to within 2°."""
    eph, jd = ce.builtin(), 2451545.0 + np.arange(0, 36525, 0.1)
    vectors = eph.body("sun").velocity(jd), eph.body("earth", "sun").position(jd)
    motion, sight = (vector / np.linalg.norm(vector, axis=1, keepdims=True) for vector in vectors)
    times = tdb(jd[(motion * sight).sum(axis=1) > np.cos(np.radians(2))])
    row = ["The Sun moving within 2° of the Earth's direction", *largest_angles(("sun",), times)]
    return table(["2000 to 2100, every 0.1 day", "Largest angle, mas"], [row])


def finer_moon() -> str:
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = FOLDER / "moon-8cm.ceph"
    report = ce.compile(de440_path(), path, "8cm", bodies="moon,earth", start="1950-01-01", stop="2050-01-01")
    times = tdb(np.random.default_rng(2).uniform(2433283.5, 2469807.5, 5000))
    row = [
        "The Moon and the Earth within 8 cm",
        f"{report.size / 1e3:.0f} kB",
        *largest_angles(("moon",), times, "de440", path),
    ]
    return table(["1950 to 2050", "Size", "The Moon's largest angle, mas"], [row])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*dubious year")  # of leap seconds, which TDB does not need
    iers.conf.auto_download = False
    publish("astropy-speed", speed())
    publish("astropy-accuracy", accuracy())
    publish("astropy-sun", approaching_sun())
    publish("astropy-moon", finer_moon())

"""Skyfield's apparent places on the built-in file, beside those on DE440 itself."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from skyfield.api import load, load_file

import compact_ephem as ce

from .measure import best_seconds, de440_path, in_new_process, publish, table

TS = load.timescale(builtin=True)
FIRST_JD, LAST_JD, TODAY = 2287186.0, 2688976.0, 2460000.5
OPENERS = {"ours": ce.to_skyfield, "theirs": partial(load_file, de440_path())}
OUTER = ("mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
BATCH, CALLS = 10_000, 20
FIRST_PLACE = """
import time
from skyfield.api import load, load_file
t = load.timescale(builtin=True).tt(2024)
began = time.perf_counter()
{}
kernel["earth"].at(t).observe(kernel[4]).apparent()
print(time.perf_counter() - began)
"""


def place(kernel: Any, jd: Any, target: int | str = 4) -> Any:
    return kernel["earth"].at(TS.tt_jd(jd)).observe(kernel[target]).apparent()


def first_place_seconds() -> dict[str, float]:
    openings = {
        "ours": "import compact_ephem as ce; kernel = ce.to_skyfield()",
        "theirs": f"kernel = load_file({de440_path()!r})",
    }
    return {
        side: min(float(in_new_process(FIRST_PLACE.format(code)).output) for _ in range(3))
        for side, code in openings.items()
    }


def one_by_one(dates: np.ndarray) -> dict[str, float]:
    """Seconds a call, through dates that never come twice."""

    def calls(opener: Callable[[], Any]) -> Callable[[], object]:
        kernel, waiting = opener(), iter(dates.tolist())
        return lambda: [place(kernel, jd) for jd in itertools.islice(waiting, CALLS)]

    best = best_seconds({side: calls(opener) for side, opener in OPENERS.items()}, len(dates) // CALLS)
    return {side: seconds / CALLS for side, seconds in best.items()}


def batch(dates: np.ndarray, again: bool) -> dict[str, float]:
    def call(opener: Callable[[], Any]) -> Callable[[], object]:
        if not again:
            return lambda: place(opener(), dates)
        place(kernel := opener(), dates)
        return partial(place, kernel, dates)

    return best_seconds({side: call(opener) for side, opener in OPENERS.items()}, 3)


def speed() -> str:
    daily, scattered = TODAY + np.arange(BATCH), np.random.default_rng(0).uniform(FIRST_JD, LAST_JD, BATCH)
    cases = {
        "One date a call, an hour apart": one_by_one(TODAY + np.arange(5 * CALLS) / 24),
        "One date a call, scattered over 1,100 years": one_by_one(scattered[: 5 * CALLS]),
        f"{BATCH:,} daily dates, opening included": batch(daily, again=False),
        "The daily dates again": batch(daily, again=True),
        f"{BATCH:,} scattered dates, opening included": batch(scattered, again=False),
        "The scattered dates again": batch(scattered, again=True),
        "The first place in a process, our import included": first_place_seconds(),
    }
    rows = [
        [
            name,
            f"{1e3 * took['ours']:,.1f}",
            f"{1e3 * took['theirs']:,.1f}",
            f"{took['theirs'] / took['ours']:.2g}",
        ]
        for name, took in cases.items()
    ]
    return table(["Mars from the Earth", "Built-in, ms", "`de440.bsp`, ms", "Times as fast"], rows)


def accuracy() -> str:
    kernels = [opener() for opener in OPENERS.values()]
    jd = np.append(np.random.default_rng(1).uniform(FIRST_JD, LAST_JD, 5000), [FIRST_JD, LAST_JD])
    targets = ["moon", "sun", "mercury", "venus", *(f"{name} barycenter" for name in OUTER)]
    places = ([place(kernel, jd, target) for kernel in kernels] for target in targets)
    angles = [f"{ours.separation_from(theirs).mas().max():.2g}" for ours, theirs in places]
    return table(["", *(target.split()[0].title() for target in targets)], [["Largest angle, mas", *angles]])


if __name__ == "__main__":
    publish("skyfield-speed", speed())
    publish("skyfield-accuracy", accuracy())

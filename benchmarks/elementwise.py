"""Osculating elements and waves by numexpr, beside NumPy; and where numexpr does not pay."""

import math
import tracemalloc
from functools import partial
from unittest import mock

import numexpr
import numpy as np

import compact_ephem as ce
from compact_ephem.numerics import elementwise

from .measure import best_seconds, publish, table

STATES, GM = 1_000_000, 1.32712483e11


def with_numpy(call):
    with mock.patch.object(elementwise, "LARGE_SIZE", math.inf):
        return call()


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(name, by_numpy, by_numexpr, used):
    calls = {"NumPy": by_numpy, "numexpr": by_numexpr}
    seconds = best_seconds(calls, 3)
    return [name, *(f"{1e3 * seconds[by]:,.0f} ms, {peak_megabytes(calls[by]):.0f} MB" for by in calls), used]


def main():
    numexpr.set_num_threads(1)
    states = ce.builtin().body("mars", center="sun").state(2451545 + 0.01 * np.arange(STATES))
    conversions = {
        "`Elements.from_states`": partial(ce.Elements.from_states, states, GM),
        "`Elements.states`": ce.Elements.from_states(states, GM).states,
        "`oort.to_elements`": partial(ce.oort.to_elements, ce.oort.Sample(STATES).states()),
    }
    rows = [row(name, partial(with_numpy, call), call, "numexpr") for name, call in conversions.items()]
    x, y, z = np.random.default_rng(0).uniform(-1, 1, (3, STATES))
    waves = partial(elementwise.unit_phasors, 1000 * x)
    rows.append(row("the waves of `fit_drifting`", partial(with_numpy, waves), waves, "numexpr"))
    for name, text, by_numpy in (
        ("a phase", "arctan2(y, x)", lambda: np.arctan2(y, x)),
        ("a residual", "y - z", lambda: y - z),
        ("Chebyshev's recurrence", "2 * x * y - z", lambda: 2 * x * y - z),
    ):
        by_numexpr = partial(numexpr.evaluate, text, {"x": x, "y": y, "z": z})
        rows.append(row(f"{name}, `{text}`", by_numpy, by_numexpr, "NumPy"))
    publish("numexpr", table(["A million values", "NumPy", "numexpr", "Used"], rows))


if __name__ == "__main__":
    main()

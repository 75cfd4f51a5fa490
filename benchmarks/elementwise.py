"""Osculating elements by numexpr, beside the same formulas in NumPy; and where numexpr does not pay."""

import tracemalloc
from unittest import mock

import numexpr
import numpy as np

import compact_ephem as ce
from compact_ephem.sources.query import osculating

from .measure import best_seconds, publish, table

STATES, GM = 1_000_000, 1.32712483e11


def _complex(real, imaginary):
    result = np.empty(np.broadcast_shapes(np.shape(real), np.shape(imaginary)), complex)
    result.real, result.imag = real, imaginary
    return result


def in_numpy(text, out=None, /, **values):
    """What `osculating._formula` does, by NumPy."""
    result = eval(text, vars(np) | {"complex": _complex}, values)
    if out is not None:
        out[...] = result
    return result


def with_numpy(call):
    def patched():
        with mock.patch.object(osculating, "_formula", in_numpy):
            return call()

    return patched


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    numexpr.set_num_threads(1)
    states = ce.builtin().body("mars", center="sun").state(2451545 + 0.01 * np.arange(STATES))
    elements = ce.Elements.from_states(states, GM)
    x, y, z = np.random.default_rng(0).uniform(-1, 1, (3, STATES))

    def formula(text):
        return lambda: osculating._formula(text, x=x, y=y, z=z)

    cases = {
        "`Elements.from_states`": (lambda: ce.Elements.from_states(states, GM), "numexpr"),
        "`Elements.states`": (elements.states, "numexpr"),
        "a phase, `arctan2(y, x)`": (formula("arctan2(y, x)"), "NumPy"),
        "a residual, `y - z`": (formula("y - z"), "NumPy"),
        "Chebyshev's recurrence, `2 * x * y - z`": (formula("2 * x * y - z"), "NumPy"),
    }
    rows = []
    for name, (call, used) in cases.items():
        calls = {"NumPy": with_numpy(call), "numexpr": call}
        seconds = best_seconds(calls, 3)
        rows.append(
            [
                name,
                *(f"{1e3 * seconds[by]:,.0f} ms, {peak_megabytes(calls[by]):.0f} MB" for by in calls),
                used,
            ]
        )
    publish("numexpr", table(["A million values", "NumPy", "numexpr", "Used"], rows))


if __name__ == "__main__":
    main()

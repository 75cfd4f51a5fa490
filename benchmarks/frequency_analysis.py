"""`naff` beside nafflib, and a 767-term series beside the same sum in NumPy."""

import nafflib
import numpy as np
from numpy.polynomial import chebyshev

import compact_ephem as ce
from compact_ephem.model.layers import SeriesLayer

from .measure import best_seconds, publish, table

SAMPLES, LINES, SIGNALS = 32_768, 10, 5
ORDER = 2  # of the window, for both. It is nafflib's default, and with a lower one nafflib is less exact
PARTICLES, TURNS = 1000, 2048
TERMS, EPOCHS, NUMPY_BLOCK = 767, 10_000, 50  # NumPy is fastest on blocks that stay in the cache


def analysis_rows():
    """Times are summed over the signals, and the error is the worst of all their lines."""
    t, seconds, errors = np.arange(SAMPLES), {}, {}
    for seed in range(SIGNALS):
        rng = np.random.default_rng(seed)
        cycles = rng.uniform(-0.45, 0.45, LINES)
        amplitudes = 0.6 ** np.arange(LINES) * np.exp(2j * np.pi * rng.random(LINES))
        z = np.exp(2j * np.pi * np.outer(t, cycles)) @ amplitudes
        calls = {
            "`ce.naff`": lambda z=z: (
                ce.naff(t, z, LINES, window_order=ORDER, frequency_unit="cycles").frequencies
            ),
            "nafflib": lambda z=z: nafflib.harmonics(z, num_harmonics=LINES, window_order=ORDER)[1],
        }
        for name, call in calls.items():
            errors[name] = max(errors.get(name, 0), np.abs(np.sort(call()) - np.sort(cycles)).max())
        for name, best in best_seconds(calls, 15).items():
            seconds[name] = seconds.get(name, 0) + best / SIGNALS
    return [
        [name, f"{errors[name]:.1e}", f"{1e3 * own:.1f}", f"{seconds['nafflib'] / own:.1f}"]
        for name, own in seconds.items()
    ]


def map_rows():
    """The tune of each particle, whose signal also has a harmonic and a mirror line."""
    t, tunes = np.arange(TURNS), np.random.default_rng(0).uniform(0.26, 0.32, PARTICLES)
    z = np.exp(2j * np.pi * np.outer(tunes, t))
    z += 0.1 * z**2 + 0.05 / z

    def own(threads):
        return ce.naff(t, z, 1, window_order=ORDER, frequency_unit="cycles", threads=threads).frequencies[
            :, 0
        ]

    calls = {
        "`ce.naff`": lambda: own(1),
        "`ce.naff`, two threads": lambda: own(2),
        "nafflib": lambda: nafflib.multiparticle_tunes(z, window_order=ORDER),
    }
    errors = {name: np.abs(call() - tunes).max() for name, call in calls.items()}
    seconds = best_seconds(calls, 7)
    return [
        [name, f"{errors[name]:.1e}", f"{1e3 * own:.0f}", f"{seconds['nafflib'] / own:.1f}"]
        for name, own in seconds.items()
    ]


def evaluation_row(degree):
    rng = np.random.default_rng(0)
    cycles, x = rng.uniform(0, 1e4, TERMS), rng.uniform(-1, 1, EPOCHS)
    amplitudes = rng.normal(size=(TERMS, degree + 1, 2)) @ [1, 1j]
    series = ce.Series(SeriesLayer(-1.0, 1.0, cycles, np.full(TERMS, degree), amplitudes.ravel(), real=True))
    rates, cosines, sines = 2 * np.pi * cycles, amplitudes.real.copy(), -amplitudes.imag
    sizes, phases = np.abs(amplitudes[:, 0]), np.angle(amplitudes[:, 0])

    def block(x):
        angles = np.outer(x, rates)
        if degree == 0:  # one cosine a term is enough
            return np.cos(angles + phases) @ sizes
        return np.vecdot(np.cos(angles) @ cosines + np.sin(angles) @ sines, chebyshev.chebvander(x, degree))

    def in_numpy():
        return np.concatenate([block(part) for part in x.reshape(-1, NUMPY_BLOCK)])

    np.testing.assert_allclose(series(x), in_numpy(), rtol=0, atol=1e-8)
    own, peer = best_seconds({"series": lambda: series(x), "numpy": in_numpy}, 5).values()
    return [degree, f"{1e6 * own / EPOCHS:.2f}", f"{1e6 * peer / EPOCHS:.1f}", f"{peer / own:.0f}"]


def main():
    header = ["", "Worst error, cycles a sample", "ms", "Times as fast as nafflib"]
    publish("naff", table(header, analysis_rows()))
    publish("naff-map", table(header, map_rows()))
    header = ["Degree of the amplitudes", "Series, µs an epoch", "NumPy, µs an epoch", "Times as fast"]
    publish("series-evaluation", table(header, map(evaluation_row, (0, 3))))


if __name__ == "__main__":
    main()

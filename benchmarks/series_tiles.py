"""Expanding a Moon-like series of 25,000 terms over eleven centuries into tiles."""

import time

import numpy as np

from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import Bounds
from compact_ephem.runtime.series_tiles import SeriesExpander

DAYS = 401_792
SLACK = Bounds(4e-6, 4e-6 / 3600, 4e-6 / 3600**2)


def layer(terms: int, largest: float, component: int) -> SeriesLayer:
    """Amplitudes fall to 1e-5 km, as periods shorten from a month to 2.5 days."""
    rng = np.random.default_rng(component)
    sizes = largest * np.arange(1, terms + 1) ** (np.log(1e-5 / largest) / np.log(terms))
    cycles = DAYS / 2 / 27.32 * (1 + rng.uniform(-0.4, 0.4, terms) * np.log(4e5 / sizes))
    amplitudes = sizes[:, None] * 0.3 ** np.arange(4) * np.exp(7j * rng.random((terms, 4)))
    return SeriesLayer(
        0, DAYS * 86400, cycles, np.full(terms, 3), amplitudes.ravel(), component == 2, component
    )


def main() -> None:
    layers, times = [layer(17_000, 4e5, 0), layer(8_000, 3e4, 2)], []
    for _ in range(3):
        marks = [time.process_time()]
        expander = SeriesExpander(layers, SLACK)
        count = max(expander.min_tiles, DAYS // 4)
        marks.append(time.process_time())
        degree = expander.polynomials(count, np.array([777])).shape[1] - 1
        marks.append(time.process_time())
        for first in range(0, count, 16_000):
            expander.polynomials(count, np.arange(first, min(first + 16_000, count)))
        times.append(np.diff([*marks, time.process_time()]) * 1e3)
    print(f"{count} tiles of degree {degree}; {expander.held_bytes / 1e6:.0f} MB of samples held")
    for name, best, target in zip(
        ("set-up", "one tile", "all tiles"), np.min(times, 0), (1, 1, 350), strict=True
    ):
        print(f"{name:10} {best:7.2f} ms (target {target} ms)")


if __name__ == "__main__":
    main()

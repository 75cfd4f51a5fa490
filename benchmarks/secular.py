"""`fit_drifting` with only `terms` given, on the planets over 40 Myr, and beside Fu & Laskar's tables."""

import sys
import time

import numpy as np

import compact_ephem as ce
from compact_ephem.analysis.drifting.search.model import Model, Points
from compact_ephem.analysis.drifting.search.rounds import Search
from compact_ephem.numerics.blas_threads import ONE_CORE
from examples.secular_earth import ARCSEC_A_YEAR, EARTH, TABLE, read

from .measure import DOCS, publish, table

TERMS = 100
NAMES = ("Mercury", "Venus", "Earth", "Mars", "Jupiter", "Saturn", "Uranus", "Neptune")
RESOLUTION = 0.03  # ″/yr
# c₀ and c₁ in ″/yr. The paper leaves out a c₁ that is too small to matter.
TABLE_4 = {
    "g₁": (5.59437, -0.02917), "g₂": (7.45661, -0.00276), "g₃": (17.36446, 0.01585),
    "g₄": (17.91086, 0.02045), "g₅": (4.25745, 0), "g₆": (28.24498, 0.00011), "g₇": (3.08795, 0),
    "g₈": (0.67302, 0), "s₁": (-5.61412, 0.01898), "s₂": (-7.07313, 0.04218), "s₃": (-18.84810, -0.00166),
    "s₄": (-17.75497, 0.00671), "s₆": (-26.34785, 0), "s₇": (-2.99253, 0), "s₈": (-0.69174, 0),
}  # fmt: skip
RATES = {name: c0 for name, (c0, _) in TABLE_4.items()} | {"s₅": 0.0, "r₁": 0.251085, "r₂": 0.117222}
# The combination, the amplitude × 10⁶, and the argument in degrees.
TABLES_5_AND_6 = {
    "z": [
        ("g₅", 18984, -68.8), ("g₂", 16088, 95.5), ("g₄", 13041, 17.3), ("g₃", 9042, -55.0),
        ("g₁", 4314, -175.3), ("g₄ − r₁", 2583, -92.1), ("g₃ − r₁", 2415, 15.4),
        ("g₃ + r₁ + r₂", 2377, -136.9), ("g₄ + s₃ − s₄", 1934, -128.5), ("g₆", 1498, 160.7),
    ],
    "ζ": [
        ("s₅", 13774, 107.6), ("s₃", 8666, -62.3), ("s₄", 4647, 96.8), ("s₁", 4085, 27.8),
        ("s₂", 3312, 80.4), ("g₃ − g₄ + s₄", 2745, -167.1), ("s₂ + r₂ + r₂", 2041, -44.5),
        ("s₂ + r₂", 1543, 125.4), ("g₃ − g₄ + s₃", 1530, -137.7), ("s₁ + s₃ − s₄ − r₂", 1469, 91.8),
    ],
}  # fmt: skip


def timed_fit(t, z):
    began = time.process_time()
    return ce.fit_drifting(t, z, terms=TERMS), time.process_time() - began


def fixed_rms(z):
    """The error of as many fixed frequencies. On the Earth's z, `ce.naff` is within 1%, and slower."""
    points = Points(np.linspace(-1, 1, len(z)), z, np.arange(len(z)), 2 / (len(z) - 1))
    with ONE_CORE:
        return np.sqrt(Search(points, TERMS, 0.0, 1e-30, steady=True).run(Model.empty()).error)


def laskars_signals():
    """By name, t and the values."""
    past, future = (np.loadtxt(TABLE.with_name(f"INSOL{part}.LA2004.BTL.ASC.gz")) for part in "NP")
    t, e, obliquity, varpi = np.vstack((past[35_000:0:-1], future[:5_001])).T
    return {
        "La2004, e exp(iϖ)": (t, e * np.exp(1j * varpi)),
        "La2004, obliquity": (t, obliquity),
        "La2010a, e": tuple(np.loadtxt(TABLE.with_name("La2010a_ecc3L.dat.gz"), max_rows=40_001)[::-1].T),
    }


def error_row(title, series, fixed, seconds):
    layer, found = series.layer, series.diagnostics
    used = layer.phases[layer.multipliers.any(axis=0)]
    numbers = 2 * len(series) + np.count_nonzero(layer.cycles) + np.count_nonzero(used)
    return [title, f"{found['rms_error']:.1e}", f"{fixed:.1e}", len(used), numbers, seconds]


def frequency_rows(earth):
    rows = []
    for name, paper in TABLE_4.items():
        curves = list(earth["z" if name[0] == "g" else "ζ"].diagnostics["frequencies"].values())
        shared = [np.r_[curve.coef, 0] / ARCSEC_A_YEAR for curve in curves[: len(NAMES) - (name[0] == "s")]]
        ours = min(shared, key=lambda coefficients: abs(coefficients[0] - paper[0]))
        rows.append([name, *(f"{pair[m]:.4f}" for m in (0, 1) for pair in (paper, ours))])
    return rows


def term_rows(earth):
    rows = []
    for signal, terms in TABLES_5_AND_6.items():
        layer, found = earth[signal].layer, earth[signal].to_table().to_pydict()
        rates = np.array(found["frequency"]) / ARCSEC_A_YEAR
        amplitudes = np.where(layer.degrees == 0, layer.amplitudes[np.cumsum(layer.degrees + 1) - 1], 0)
        for name, size, angle in terms:
            words = ["+", *name.split()]
            rate = sum(
                RATES[w] * (1 if sign == "+" else -1) for sign, w in zip(words[::2], words[1::2], strict=True)
            )
            near = amplitudes * (np.abs(rates - rate) < RESOLUTION)
            ours = near[np.argmax(np.abs(near))]
            cells = (f"{abs(ours) * 1e6:.0f}", f"{np.angle(ours, deg=True):.1f}") if ours else ("none", "")
            rows.append(
                [signal, name.replace("r₂ + r₂", "2r₂"), f"{rate:.3f}", size, cells[0], angle, cells[1]]
            )
    return rows


def plot(t, signals, earth, path):
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplot_mosaic([["g₁", "g₂", "g₃", "g₄"], ["s₁", "s₂", "s₃", "s₄"], ["z", "z", "ζ", "ζ"]])
    for name, panel in panels.items():
        if name in earth:
            panel.plot(t / 1000, np.abs(earth[name](t) - signals[name][EARTH]), linewidth=0.3)
            panel.set(xlabel="Myr from J2000", title=f"error of {name}, {TERMS} terms")
            continue
        found = earth["z" if name[0] == "g" else "ζ"].diagnostics
        curves = {key: curve / ARCSEC_A_YEAR for key, curve in list(found["frequencies"].items())[:4]}
        key = min(curves, key=lambda key: abs(curves[key].coef[0] - RATES[name]))
        panel.plot(t / 1000, curves[key](t))
        panel.axhline(RATES[name], color="gray", linestyle="--")
        panel.set(title=f"{name} (″/yr), and the paper's c₀", ylim=(RATES[name] - 0.2, RATES[name] + 0.2))
    figure.savefig(path, dpi=80)


def main():
    if not TABLE.exists():
        raise SystemExit(f"{TABLE} is absent")
    t, z, zeta = read()
    signals, earth, rows = {"z": z, "ζ": zeta}, {}, []
    for name, planets in signals.items():
        (alone, seconds), (together, all_seconds) = timed_fit(t, planets[EARTH]), timed_fit(t, planets)
        earth[name], fixed = together[EARTH], [fixed_rms(planet) for planet in planets]
        rows.append(error_row(f"Earth's {name}, from its own signal", alone, fixed[EARTH], f"{seconds:.0f}"))
        rows.append([f"**{name}, given all eight planets**", "", "", "", "", f"{all_seconds:.0f}"])
        rows += [error_row(*each, "") for each in zip(NAMES, together, fixed, strict=True)]
    rows.append(["**Laskar's solutions for the Earth**", "", "", "", "", ""])
    for title, (times, values) in laskars_signals().items():
        series, seconds = timed_fit(times, values)
        rows.append(error_row(title, series, fixed_rms(values), f"{seconds:.0f}"))
    publish(
        "secular", table(["Signal", "Error", "Fixed frequencies", "Fundamentals", "Numbers", "Seconds"], rows)
    )
    publish(
        "secular-frequencies", table(["", "c₀, paper", "ours", "c₁, paper", "ours"], frequency_rows(earth))
    )
    header = ["", "Term", "″/yr", "Amplitude, paper", "ours", "Argument, paper", "ours"]
    publish("secular-terms", table(header, term_rows(earth)))
    if "--write" in sys.argv:
        plot(t, signals, earth, DOCS / "figures" / "secular_earth.png")


if __name__ == "__main__":
    main()

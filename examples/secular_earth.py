"""Earth's eccentricity and inclination from −35 to +5 Myr (Fu & Laskar, section 5).

The sixteen fundamental frequencies are found in the eight planets' own z and ζ. The source is an
integration from DE440, not La2004, whose tables lack the other planets.
"""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import compact_ephem as ce

TABLE = Path(__file__).resolve().parents[2] / "shared" / "data" / "laskar" / "eight_planets_50myr.parquet"
PLANETS = ("mercury", "venus", "emb", "mars", "jupiter", "saturn", "uranus", "neptune")
EARTH = PLANETS.index("emb")
SPAN = (-35_000.0, 5_000.0)  # kyr from J2000
WINDOW = 10_000.0
ARCSEC_A_YEAR = np.radians(1000 / 3600)  # in radians per kyr
LIBRATIONS = {"r1": 0.251085, "r2": 0.117222}  # from the paper's Table 4


def read(path=TABLE):
    """t, and by name the planets' z and ζ, of shape (planets, times)."""
    table = pq.read_table(path)

    def rows(real, imaginary):
        parts = [[table[f"{p}_{part}"].to_numpy() for p in PLANETS] for part in (real, imaginary)]
        return np.array(parts[0], float) + 1j * np.array(parts[1], float)

    return table["t_kyr"].to_numpy().astype(float), {"z": rows("k", "h"), "ζ": rows("q", "p")}


def find_fundamentals(t, signals):
    """g₁ to g₈ and s₁ to s₈, each to be measured in its proper mode, and the two librations."""
    fundamentals = {}
    for letter, rows in zip("gs", signals.values(), strict=True):
        modes = ce.proper_modes(t, rows, window=WINDOW)
        for n, (signal, frequency) in enumerate(zip(modes.signals, modes.frequencies, strict=True), 1):
            degree = 15 if n <= 4 else 0  # the giant planets' frequencies hardly drift
            fundamentals[f"{letter}{n}"] = ce.Fundamental(signal=signal, near=frequency, degree=degree)
    for name, rate in LIBRATIONS.items():
        fundamentals[name] = ce.Fundamental(frequency=rate * ARCSEC_A_YEAR, libration=True)
    return fundamentals


def fit_varying(t, z, fundamentals, terms=100, **options):
    return ce.fit_drifting(
        t, z, terms=terms, fundamentals=fundamentals, window=WINDOW, span=SPAN, degree=0, dalembert=1, **options
    )

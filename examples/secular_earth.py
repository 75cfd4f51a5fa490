"""Earth's eccentricity and inclination from −35 to +5 Myr (Fu & Laskar, section 5).

The source is an integration from DE440, not La2004, whose tables lack the other planets.
"""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import compact_ephem as ce

TABLE = Path(__file__).resolve().parents[2] / "shared" / "data" / "laskar" / "eight_planets_50myr.parquet"
PLANETS = ("mercury", "venus", "emb", "mars", "jupiter", "saturn", "uranus", "neptune")
EARTH = PLANETS.index("emb")
ARCSEC_A_YEAR = np.radians(1000 / 3600)  # in radians per kyr


def read(path=TABLE):
    """t in kyr from J2000, and the planets' z = k + ih and ζ = q + ip, of shape (planets, times)."""
    table = pq.read_table(path, filters=[("t_kyr", ">=", -35_000), ("t_kyr", "<=", 5_000)])
    k, h, q, p = (np.array([table[f"{planet}_{part}"] for planet in PLANETS], float) for part in "khqp")
    return np.array(table["t_kyr"], float), k + 1j * h, q + 1j * p


if __name__ == "__main__":
    t, z, zeta = read()
    for name, planets in ("z", z), ("ζ", zeta):
        found = ce.fit_drifting(t, planets[EARTH], terms=100).diagnostics  # all of `planets` gives a list
        rates = ", ".join(f"{curve.coef[0] / ARCSEC_A_YEAR:.4f}" for curve in found["frequencies"].values())
        print(f"{name}: rms error {found['rms_error']:.1e}, with fundamentals at {rates}″/yr")

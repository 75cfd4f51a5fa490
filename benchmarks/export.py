"""Exports of the built-in file: their sizes, their stated bounds, and the errors that SPICE finds."""

import tempfile
from pathlib import Path

import numpy as np
import spiceypy

import compact_ephem as ce
from compact_ephem.model.names import naif_id

from .measure import de440_path, publish, table

START_JD, STOP_JD = 2458849.5, 2462502.5  # 2020 to 2030
CASES = {"Type 2": {}, "Type 3": {"spk_type": 3}, '`tol="1m"`': {"tol": "1m"}, '`tol="1km"`': {"tol": "1km"}}


def spice_positions(path: str, pairs: list[tuple[int, int]]) -> np.ndarray:
    jd = np.append(np.random.default_rng(0).uniform(START_JD, STOP_JD, 500), [START_JD, STOP_JD])
    handle = spiceypy.spklef(path)
    try:
        seconds = (jd - 2451545.0) * 86400
        return np.array(
            [[spiceypy.spkgps(body, t, "J2000", center)[0] for t in seconds] for body, center in pairs]
        )
    finally:
        spiceypy.spkuef(handle)


def main() -> None:
    rows, truth = [], None
    with tempfile.TemporaryDirectory() as folder, ce.builtin() as ephemeris:
        for name, options in CASES.items():
            result = ce.export(ephemeris, Path(folder, "a.bsp"), start=START_JD, stop=STOP_JD, **options)
            pairs = [(naif_id(track.name), track.centers[0]) for track in result.tracks]
            truth = spice_positions(de440_path(), pairs) if truth is None else truth
            sizes = (
                max(track.added.position for track in result.tracks),
                max(track.bounds.position for track in result.tracks),
                np.linalg.norm(spice_positions(result.path, pairs) - truth, axis=2).max(),
            )
            rows.append([name, f"{result.size / 1e3:,.0f}", *(f"{1e3 * size:.4g}" for size in sizes)])
    header = ["SPK", "Size, kB", "The export adds, m", "Stated bound from DE440, m", "Found by SPICE, m"]
    publish("export-spk", table(header, rows))


if __name__ == "__main__":
    main()

"""All of DE440 as granules: size, time, memory and how they scale, and the errors that SPICE sees."""

import numpy as np
import spiceypy
from spiceypy import cyice

import compact_ephem as ce
from compact_ephem.container.recognise import open_archive
from compact_ephem.model.layers import GranuleLayer
from compact_ephem.numerics import exact

from .files import FOLDER, granules_path
from .measure import de440_path, in_new_process, publish, table

RANDOM_EPOCHS = 20_000
JOINS = 5000


def against_spice(path: str) -> tuple[np.ndarray, np.ndarray]:
    """The largest errors in position and velocity, and the largest shares of their bounds."""
    random, errors, shares = np.random.default_rng(0), [], []
    with ce.open(path) as ephemeris, open_archive(path) as archive:
        for track in archive.tracks():
            (segment,) = track.segments
            seconds = [
                [segment.start, segment.stop],
                random.uniform(segment.start, segment.stop, RANDOM_EPOCHS),
            ]
            for layer in segment.layers:
                if isinstance(layer, GranuleLayer):
                    ticks = np.arange(layer.units.shape[0] + 1) if layer.ticks is None else layer.ticks
                    joins = layer.start + (layer.stop - layer.start) * (ticks / ticks[-1])
                    seconds.append(random.permutation(joins)[:JOINS])
            t = np.sort(np.concatenate(seconds)).clip(segment.start, segment.stop)
            body = ephemeris.body(track.label[0], segment.center)
            misses = (
                body.state(*exact.julian_dates(t)) - cyice.spkgeo_v(body.naif_id, t, "J2000", body.center)[0]
            )
            errors.append(np.linalg.norm(misses.reshape(-1, 2, 3), axis=2).max(axis=0))
            shares.append(errors[-1] / np.maximum(body.error_bound[:2], np.finfo(float).tiny))
    return np.max(errors, axis=0), np.max(shares, axis=0)


def accuracy_row(name: str, path: str) -> list[str]:
    errors, shares = against_spice(path)
    with open_archive(path) as archive:
        bounds = np.max([track.segments[0].bounds for track in archive.tracks()], axis=0)
    return [
        name,
        f"{bounds[0] * 1e3:.4g} m, {bounds[1] * 1e6:.3g} mm/s, {bounds[2] * 1e3:.2g} m/s²",
        f"{errors[0] * 1e3:.4g} m, {errors[1] * 1e6:.3g} mm/s",
        f"{shares[0]:.3f}, {shares[1]:.3f}",
    ]


def main() -> None:
    whole = {tol: granules_path(tol) for tol in ("1m", "1km")}
    cases = [(tol, "1550–2650", path, "") for tol, path in whole.items()]
    cases.append(("1m", "1950–2060", FOLDER / "tenth.ceph", ", start='1950-01-01', stop='2060-01-01'"))
    rows = []
    for tol, years, path, span in cases:
        call = f"ce.compile({de440_path()!r}, {str(path)!r}, {tol!r}, method='chebyshev'{span})"
        run = in_new_process(f"import compact_ephem as ce; print({call}.seconds)")
        rows.append([tol, years, f"{float(run.output):.1f} s", f"{run.peak_megabytes:.0f} MB"])
    publish("granules", table(["`tol`", "Years", "Time", "Peak memory"], rows))

    spiceypy.furnsh(de440_path())
    files = {f"granules, {tol}": str(path) for tol, path in whole.items()} | {"built-in": "de440"}
    header = ["File", "Largest bounds", "Largest differences from SPICE", "Largest shares of a bound"]
    publish("spice", table(header, [accuracy_row(*file) for file in files.items()]))


if __name__ == "__main__":
    main()

"""Earth's eccentricity, obliquity and climatic precession from −35 to +5 Myr, compiled as signals.

The source is La2004 (Laskar et al. 2004, A&A 428, 261), at steps of 1 kyr. Its ϖ is measured from the
moving equinox, so the imaginary part of e exp(iϖ) is the climatic precession.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import compact_ephem as ce

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "laskar"
SPAN = (-35_000, 5_000)  # kyr from J2000
SIGNALS = {"eccentricity": "e", "obliquity": "obliquity", "precession": "e*exp(i*varpi)"}
TOL = 1e-4


def write_table(path, data=DATA):
    """Joins the past and the future in one Parquet table. Returns t, and each signal's values."""
    past, future = (np.loadtxt(data / f"INSOL{part}.LA2004.BTL.ASC.gz") for part in "NP")
    t, e, obliquity, varpi = np.vstack((past[-SPAN[0] : 0 : -1], future[: SPAN[1] + 1])).T
    pq.write_table(pa.table({"t (kyr)": t, "e": e, "obliquity (rad)": obliquity, "varpi (rad)": varpi}), path)
    return t, {"eccentricity": e, "obliquity": obliquity, "precession": e * np.exp(1j * varpi)}


def compare(folder, methods=("chebyshev", "poisson")):
    """t, the true values, and by signal and method the track's report and its errors at every row."""
    t, truth = write_table(folder / "la2004.parquet")
    results = {}
    for method in methods:
        output = folder / f"{method}.ceph"
        report = ce.compile(folder / "la2004.parquet", output, TOL, signal=SIGNALS, method=method)
        with ce.open(output) as signals:
            for track in report.tracks:
                results[track.name, method] = track, np.abs(signals.signal(track.name)(t) - truth[track.name])
    return t, truth, results


def plot(t, truth, results, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(3, 2, figsize=(9, 5.5), sharex="col", layout="constrained")
    recent = np.abs(t) <= 500
    curves = truth["eccentricity"], np.degrees(truth["obliquity"]), truth["precession"].imag
    labels = "eccentricity", "obliquity (°)", "e sin ϖ"
    for (left, right), name, curve, label in zip(axes, SIGNALS, curves, labels, strict=True):
        left.plot(t[recent], curve[recent], linewidth=0.8)
        left.set(ylabel=label)
        for (signal, method), (track, errors) in results.items():
            if signal == name:
                worst = errors[:-1].reshape(-1, 200).max(axis=1)
                right.plot(
                    t[100::200] / 1000, worst / TOL, linewidth=0.8, label=f"{method}, {track.size:,} B"
                )
        right.axhline(1, color="gray", linestyle="--")
        right.set(ylabel="error / tolerance", ylim=(0, 1.4))
        right.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    axes[0, 0].set(title="La2004 near the present")
    axes[0, 1].set(title=f"Worst error in each 200 kyr, at tol = {TOL:g}")
    axes[2, 0].set(xlabel="kyr from J2000")
    axes[2, 1].set(xlabel="Myr from J2000")
    figure.savefig(path, dpi=80)


def main(picture=None):
    """Saves the plot, and returns rows of signal, method, layers, bytes and worst error."""
    if picture is None:
        picture = Path(__file__).with_name("output") / "la2004_signals.png"
    picture.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        t, truth, results = compare(Path(folder))
    plot(t, truth, results, picture)
    return [
        [name, method, track.stored_as, f"{track.size:,}", f"{errors.max():.2e}"]
        for (name, method), (track, errors) in sorted(results.items())
    ]


if __name__ == "__main__":
    if not DATA.exists():
        raise SystemExit(f"{DATA} is absent; it should hold La2004's INSOLN and INSOLP tables")
    for name, method, layers, size, error in main():
        print(f"{name}, {method}: {layers} in {size} bytes, within {error}")

"""A catalogue of main-belt asteroids: the size of its file, and the CPU time and memory that compiling takes.

    python -m benchmarks.catalogue [--bodies 1000 10000 100000] [--dask] [--release PATH] [--folder PATH]

Only 1,000 orbits are integrated. Each further thousand is the same, turned by a random rotation.
`--dask` compiles on two worker processes of this machine. `--release` names a built checkout of another
commit, which then compiles the same kernel in the same run. `--folder` keeps the kernels and the files, and
uses the kernels again: 100,000 bodies take 3.5 GB.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import spiceypy
from jplephem.daf import DAF
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import compact_ephem as ce

from .measure import ROOT, publish, table

TOLERANCE_KM = 10.0
FIRST_ID = 2_100_001
RECORDS, RECORD_DAYS, DEGREE = 115, 64.0, 11  # twenty years from J2000
J2000_JD, DAY_SECONDS, AU_KM = 2451545.0, 86400.0, 149597870.7
GM_SUN = 1.3271244e11  # km³/s²
GM_PLANETS = {5: 1.2671276e8, 6: 3.7940585e7}  # Jupiter and Saturn, by NAIF id
INTEGRATED_BODIES, WORKERS = 1000, 2
SPICE_BODIES, SPICE_DATES = 100, 200  # SPICE searches the whole kernel for each body
# One body is compiled first, so that the time is that of compiling alone and not of imports. The peak is
# Linux's, since `ru_maxrss` would include that of this process.
COMPILE = """
import json, re, sys, time, compact_ephem as ce
kernel, output, tol, address = sys.argv[1:]

def usage():
    with open("/proc/self/status") as status:
        return time.process_time(), int(re.search(r"VmHWM:\\s*(\\d+)", status.read())[1]) * 1024e-6

client = None
if address:
    from distributed import Client
    client = Client(address)
everywhere = lambda: [usage(), *(client.run(usage).values() if client else ())]
ce.compile("de440", output, 1.0, bodies="sun", start="2000-01-01", stop="2000-02-01", executor=client)
before = everywhere()
size = ce.compile(kernel, output, float(tol), executor=client).size
after = everywhere()
seconds = sum(late[0] - early[0] for early, late in zip(before, after))
print(json.dumps([size, seconds, [peak for _, peak in after]]))
"""


class Made(NamedTuple):
    """The CPU time is summed over the caller and any workers. The peaks are the caller's, and then theirs."""

    size: int
    cpu_seconds: float
    peak_megabytes: list[float]


def first_states(count: int, random: np.random.Generator) -> np.ndarray:
    """States (count, 6) about the Sun in ecliptic axes, for a of 2.1–3.3 au, e to 0.3 and i to 20°."""
    a, e = random.uniform(2.1, 3.3, count) * AU_KM, random.uniform(0, 0.3, count)
    inclination, angles = np.radians(random.uniform(0, 20, count)), random.uniform(0, 2 * np.pi, (3, count))
    elements = np.column_stack(
        [a * (1 - e), e, inclination, *angles, np.zeros(count), np.full(count, GM_SUN)]
    )
    return np.array([spiceypy.conics(row, 0.0) for row in elements])


def integrated_records(states: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients (bodies, records, 3, degree + 1) of orbits under Jupiter and Saturn."""
    planets = {ce.builtin().body(code, "sun"): gm for code, gm in GM_PLANETS.items()}

    def pull(toward: np.ndarray, gm: float) -> np.ndarray:
        return gm * toward / np.linalg.norm(toward, axis=-1, keepdims=True) ** 3

    def rates(seconds: float, flat: np.ndarray) -> np.ndarray:
        position, velocity = flat.reshape(2, -1, 3)
        acceleration = pull(-position, GM_SUN)
        for planet, gm in planets.items():
            place = planet.position(J2000_JD, seconds / DAY_SECONDS)
            acceleration += pull(place - position, gm) - pull(place, gm)
        return np.concatenate([velocity, acceleration], axis=None)

    nodes = chebyshev.chebpts2(DEGREE + 1)  # both ends are among them, so the records meet
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, DEGREE))
    flat = (states.reshape(-1, 2, 3) @ spiceypy.pxform("ECLIPJ2000", "J2000", 0.0).T).swapaxes(0, 1).ravel()
    records = np.empty((len(states), RECORDS, 3, DEGREE + 1))
    for record in range(RECORDS):
        times = RECORD_DAYS * DAY_SECONDS * (record + (nodes + 1) / 2)
        path = solve_ivp(rates, times[[0, -1]], flat, "DOP853", times, rtol=1e-12, atol=1e-9).y
        records[:, record] = path.reshape(2, -1, 3, DEGREE + 1)[0] @ to_coefficients.T
        flat = path[:, -1]
    return records


@cache
def orbits(count: int) -> np.ndarray:
    return integrated_records(first_states(count, np.random.default_rng(0)))


def write_kernel(path: Path, bodies: int) -> None:
    """An SPK of type 2, with one segment for each asteroid.

    SPICE writes the first, and jplephem appends the others, which is much quicker.
    """
    integrated, length = orbits(min(bodies, INTEGRATED_BODIES)), RECORD_DAYS * DAY_SECONDS
    handle = spiceypy.spkopn(str(path), "catalogue", 0)
    segment = (FIRST_ID, 10, "J2000", 0.0, RECORDS * length, "asteroid")
    spiceypy.spkw02(handle, *segment, length, RECORDS, DEGREE, integrated[0].ravel(), 0.0)
    spiceypy.spkcls(handle)
    times = np.column_stack([(np.arange(RECORDS) + 0.5) * length, np.full(RECORDS, length / 2)])
    turned = integrated
    with path.open("r+b") as file:
        daf = DAF(file)
        for number in range(1, bodies):
            turn, orbit = divmod(number, len(integrated))
            if not orbit:
                turned = Rotation.random(None, turn).as_matrix() @ integrated
            records = np.hstack([times, turned[orbit].reshape(RECORDS, -1)])
            summary = (0.0, RECORDS * length, FIRST_ID + number, 10, 1, 2)  # frame 1 is J2000
            daf.add_array(b"asteroid", summary, np.append(records, [0.0, length, records.shape[1], RECORDS]))
        # The last record may be short, which release 1 cannot read.
        file.write(bytes(-file.seek(0, os.SEEK_END) % 1024))


@contextmanager
def dask_address(folder: Path) -> Iterator[str]:
    """A scheduler in this process and its workers, all on the loopback interface."""
    import distributed

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.ERROR}
    with distributed.LocalCluster(n_workers=0, **loopback, **quiet) as cluster, ExitStack() as workers:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        # With the protocol spelt thus, a worker opens no further socket to find its own address.
        command += ["--protocol=tcp://", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-dashboard", "--no-nanny", "--nthreads=1", f"--local-directory={folder}"]
        for _ in range(WORKERS):
            worker = workers.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=ROOT))
            workers.callback(worker.kill)
        cluster.wait_for_workers(WORKERS, timeout=120)
        yield cluster.scheduler_address


def compiled(checkout: Path, kernel: Path, output: Path, address: str = "") -> Made:
    """Compile in a new process, with the package in `checkout`."""
    command = [sys.executable, "-c", COMPILE, kernel, output, str(TOLERANCE_KM), address]
    return Made(*json.loads(subprocess.check_output(command, cwd=checkout, text=True)))


def distance_from_spice(kernel: Path, output: Path, bodies: int) -> float:
    """The largest distance in km between the file and SPICE, for random bodies at random dates."""
    random, largest = np.random.default_rng(1), 0.0
    with spiceypy.KernelPool([str(kernel)]), ce.open(output) as eph:
        for code in (FIRST_ID + random.permutation(bodies)[:SPICE_BODIES]).tolist():
            days = random.uniform(0, RECORDS * RECORD_DAYS, SPICE_DATES)
            truth = np.array([spiceypy.spkgps(code, day * DAY_SECONDS, "J2000", 10)[0] for day in days])
            misses = np.linalg.norm(eph.body(code, 10).position(J2000_JD, days) - truth, axis=1)
            largest = max(largest, float(misses.max()))
    return largest


def row(bodies: int, where: str, made: Made) -> list[str]:
    own, *workers = made.peak_megabytes
    peak = f"{own:,.0f} MB" + (f", and {max(workers):,.0f} MB a worker" if workers else "")
    return [f"{bodies:,}", where, f"{made.size:,}", f"{1e3 * made.cpu_seconds / bodies:.1f} ms", peak]


def rows_for(bodies: int, folder: Path, options: argparse.Namespace) -> list[list[str]]:
    kernel, output = folder / f"catalogue-{bodies}.bsp", folder / f"catalogue-{bodies}.ceph"
    if not kernel.exists():
        (unfinished := kernel.with_suffix(".tmp")).unlink(missing_ok=True)
        write_kernel(unfinished, bodies)
        unfinished.rename(kernel)
    with ExitStack() as stack:
        address = stack.enter_context(dask_address(folder)) if options.dask else ""
        made = compiled(ROOT, kernel, output, address)
    distance = distance_from_spice(kernel, output, bodies)
    print(
        f"{bodies:,} bodies, from {kernel.stat().st_size / 1e6:,.0f} MB: {made}, {distance:.2f} km from SPICE"
    )
    if distance > TOLERANCE_KM:
        raise SystemExit(f"{output} is not within its tolerance")
    rows = [row(bodies, "on Dask" if options.dask else "in one process", made)]
    if options.release:
        other = compiled(options.release, kernel, output.with_stem("release"))
        ratios = f"{made.size / other.size:.3f}", f"{made.cpu_seconds / other.cpu_seconds:.3f}"
        rows += [row(bodies, "by the release", other), [f"{bodies:,}", "ratio", *ratios, ""]]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bodies", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--dask", action="store_true")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--write", action="store_true", help="put the table in the docs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        rows = [row for bodies in options.bodies for row in rows_for(bodies, folder, options)]
    header = ["Asteroids", "Compiled", "Bytes", "CPU time a body", "Peak memory"]
    publish("catalogue-dask" if options.dask else "catalogue", table(header, rows))


if __name__ == "__main__":
    main()

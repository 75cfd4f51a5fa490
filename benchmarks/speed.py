"""The Moon about the Earth–Moon barycentre, position and velocity, beside the peers."""

import timeit
from collections.abc import Callable
from functools import partial

import anise
import numpy as np
import spiceypy
from jplephem.spk import SPK
from spiceypy import cyice

import compact_ephem as ce

from .files import de440_files
from .measure import best_seconds, de440_path, publish, table

J2000 = 2451545.0
EPOCHS = 1_000_000
THREADED_EPOCHS = 8_000_000
CALLS = 20_000
Calls = dict[str, Callable[[], object]]


def batch_nanoseconds(moons: dict[str, ce.Body], jd: np.ndarray, peers: Calls) -> dict[str, float]:
    """Each call allocates its own result, as the peers do."""
    own = {name: partial(moon.state, jd) for name, moon in moons.items()}
    best = best_seconds(peers, rounds=1)
    for _ in range(2):
        for name, seconds in (best_seconds(own, rounds=8) | best_seconds(peers, rounds=1)).items():
            best[name] = min(seconds, best.get(name, seconds))
    return {name: seconds / len(jd) * 1e9 for name, seconds in best.items()}


def call_nanoseconds(moons: dict[str, ce.Body]) -> dict[str, float]:
    """ANISE's frames and epoch are made beforehand."""
    frames = anise.astro.Frame(301, 1), anise.astro.Frame(3, 1)
    epoch, translate = anise.time.Epoch.from_et_seconds(1e7), anise.Almanac(de440_path()).translate
    jd = J2000 + 1e7 / 86400
    state = translate(*frames, epoch)
    assert abs(state.x_km - moons["granules"].position(jd)[0]) < 2e-3
    timers = {name: timeit.Timer("f(jd)", globals={"f": m.state, "jd": jd}) for name, m in moons.items()}
    names = {"f": translate, "moon": frames[0], "center": frames[1], "epoch": epoch}
    timers["ANISE"] = timeit.Timer("f(moon, center, epoch)", globals=names)
    best = best_seconds({name: partial(timer.timeit, CALLS) for name, timer in timers.items()}, rounds=25)
    return {name: seconds / CALLS * 1e9 for name, seconds in best.items()}


def peer_row(case: str, times: dict[str, float], moons: dict[str, ce.Body]) -> list[str]:
    peers = {name: time for name, time in times.items() if name not in moons}
    cells = (f"{times[name]:.1f} ns, **{min(peers.values()) / times[name]:.0f}×**" for name in moons)
    return [case, ", ".join(f"{name} {time:.0f} ns" for name, time in peers.items()), *cells]


def time_ratio(first: Callable[[], object], second: Callable[[], object]) -> float:
    best = best_seconds({"first": first, "second": second}, rounds=15)
    return best["first"] / best["second"]


def own_rows(moons: dict[str, ce.Body], orders: dict[str, np.ndarray]) -> list[list[str]]:
    rows, out = [], np.empty((EPOCHS, 6))
    for order, jd in orders.items():
        best = best_seconds({name: partial(m.state, jd, out=out) for name, m in moons.items()}, rounds=15)
        rows.append(
            [f"with `out=`, {order}", "", *(f"{seconds / EPOCHS * 1e9:.1f} ns" for seconds in best.values())]
        )
    for order, jd in orders.items():
        ratios = (time_ratio(partial(m.state, jd, order=2), partial(m.state, jd)) for m in moons.values())
        rows.append([f"acceleration too, {order}", "", *(f"{ratio - 1:+.0%}" for ratio in ratios)])
    for order, jd in orders.items():
        many = np.repeat(jd, 8) if order == "sorted" else np.resize(jd, THREADED_EPOCHS)
        ratios = (
            time_ratio(partial(m.state, many), partial(m.state, many, threads=2)) for m in moons.values()
        )
        rows.append([f"two threads, {order}", "", *(f"{ratio:.2f}×" for ratio in ratios)])
    return rows


def main() -> None:
    moons = {name: ce.open(file).body(301, 3) for name, file in de440_files().items()}
    random = np.random.default_rng(0)
    ordered = np.sort(random.uniform(J2000, J2000 + 3652.5, EPOCHS))
    scattered = random.uniform(*moons["granules"].span, EPOCHS)
    jplephem = SPK.open(de440_path())[3, 301].compute_and_differentiate
    spiceypy.furnsh(de440_path())
    spice = partial(cyice.spkgeo_v, 301, (ordered - J2000) * 86400, "J2000", 3)
    cases = {
        "sorted batch": batch_nanoseconds(
            moons, ordered, {"jplephem": partial(jplephem, ordered), "cyice": spice}
        ),
        "random batch": batch_nanoseconds(moons, scattered, {"jplephem": partial(jplephem, scattered)}),
        "one call": call_nanoseconds(moons),
    }
    rows = [peer_row(case, times, moons) for case, times in cases.items()]
    rows += own_rows(moons, {"sorted": ordered, "random": scattered})
    publish("speed", table(["Per state", "Peers", *moons], rows))


if __name__ == "__main__":
    main()

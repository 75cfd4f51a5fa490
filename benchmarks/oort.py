"""Comets: Breiter's experiment and Figure 2; speed, events and many times against IAS15; `auto`; memory.

It also compiles a comet's path.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import compact_ephem as ce
from compact_ephem.oort import Sample, from_elements, propagate, to_elements, trajectory

from .ias15 import ias15, ias15_at, ias15_fate
from .measure import DOCS, in_new_process, publish, table

COMETS, SUBSAMPLE, WORST = 400_000, 4000, 200
AU = 149597870.7
EVENT_LIMITS = {"stop_q": 15.0, "stop_r": 190_000.0}


def critical_axis(e: np.ndarray) -> np.ndarray:
    """Eq. 148."""
    return 10**4.751 * (1 - e) ** 0.185


def draw(a: np.ndarray, e: np.ndarray, errors: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    e_edges, a_edges = np.linspace(0, 1, 61), np.linspace(np.log10(3000), 5, 71)
    cells = np.digitize(np.log10(a), a_edges[1:-1]), np.digitize(e, e_edges[1:-1])
    for panel, (name, error) in zip(panels, errors.items(), strict=True):
        largest = np.zeros((70, 60))
        np.maximum.at(largest, cells, error)
        mesh = panel.pcolormesh(e_edges, a_edges, largest, norm=LogNorm(1e-12, 1, clip=True), cmap="viridis")
        panel.set(title=name, xlabel="$e_0$")
        if name == "LPV2":
            middles = [(edges[1:] + edges[:-1]) / 2 for edges in (e_edges, a_edges)]
            panel.contour(*middles, largest, [0.01], colors="black", linewidths=1)
            panel.plot([], [], "k", linewidth=1, label="$E_p$ = 0.01")
            panel.plot(middles[0], np.log10(critical_axis(middles[0])), "r:", label="eq. 148")
            panel.legend(loc="lower left")
    panels[0].set_ylabel(r"$\log_{10} a_0$ (au)")
    figure.colorbar(mesh, ax=panels, label="largest $E_p$ in the cell")
    figure.savefig(DOCS / "figures" / "oort.png", dpi=90)


def accuracy(states: np.ndarray, t: np.ndarray) -> None:
    """All are held against LARKS at five times the steps; some, and the worst, against IAS15 too."""
    first = to_elements(states)
    runs = {"LPV2": {"method": "lpv2"}, "LARKS": {}, "fine": {"steps": 100}}
    q = {name: propagate(states, t, **options).elements.q for name, options in runs.items()}
    errors = {name: abs(q[name] - q["fine"]) / first.q for name in ("LPV2", "LARKS")}
    below = first.a < critical_axis(first.e)
    worst = [np.argsort(error)[-WORST:] for error in (errors["LARKS"], errors["LPV2"] * below)]
    some = np.union1d(np.arange(SUBSAMPLE), worst)
    truth = to_elements(ias15(states[some], t[some])[0]).q
    peer = {name: abs(own[some] - truth) / first.q[some] for name, own in q.items()}
    rows = [
        ("LARKS", f"{errors['LARKS'].max():.1e}", f"{peer['LARKS'].max():.1e}"),
        (
            f"LPV2, the {below.mean():.1%} below eq. 148",
            f"{errors['LPV2'][below].max():.3f}; {(errors['LPV2'][below] < 0.01).mean():.2%} under 0.01",
            f"{peer['LPV2'][below[some]].max():.3f}",
        ),
        ("LARKS at 100 steps", "", f"{peer['fine'].max():.1e}"),
    ]
    header = ("Largest E_p", f"all {COMETS:,}, against LARKS at 100 steps", f"{len(some):,}, against IAS15")
    publish("oort-accuracy", table(header, rows))
    if "--write" in sys.argv:
        draw(first.a, first.e, errors)


def processor_seconds(call: partial) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def unit_seconds() -> dict[str, float]:
    """For a comet and a period, at this process's SIMD level: the best of three turns each."""
    states = Sample(100_000).states()
    t = to_elements(states).a ** 1.5
    runs = {
        "LARKS": {},
        "LARKS with indicators": {"indicators": True},
        "LARKS with events": {"least_q": True},
        "LPV2": {"method": "lpv2"},
        "LPV2 with indicators": {"method": "lpv2", "indicators": True},
    }
    calls = [partial(propagate, states, t, **options) for options in runs.values()]
    turns = [
        [ias15(states[:1000], t[:1000])[1] / 1000, *(processor_seconds(call) / len(t) for call in calls)]
        for _ in range(3)
    ]
    return dict(zip(("IAS15", *runs), np.min(turns, axis=0).tolist(), strict=True))


def speed() -> None:
    """The level is chosen on import, so each has a process of its own."""
    levels = {}
    for name, cap in (("the widest SIMD", ""), ("AVX2", "avx2")):
        run = in_new_process(
            f"import json, os; os.environ['COMPACT_EPHEM_SIMD'] = {cap!r}\n"
            "from benchmarks.oort import unit_seconds; print(json.dumps(unit_seconds()))"
        )
        levels[name] = json.loads(run.output)
    rows = [[name] for name in levels["AVX2"]]
    for row in rows:
        for seconds in levels.values():
            own = seconds[row[0]]
            row += [
                f"{own * 1e6:.3g}" if own < 1e-4 else f"{own * 1e6:.0f}",
                f"{seconds['IAS15'] / own:,.0f}",
            ]
    header = ["One core", *(cell for name in levels for cell in (f"µs, {name}", "times as fast as IAS15"))]
    publish("oort-speed", table(header, rows))


def event_comets() -> np.ndarray:
    """Comets that the tide will bring in, and wider ones that may escape. Few random comets do either."""
    size, shape, tilt, node, peri, when = np.random.default_rng(3).random((6, 150))
    is_wide = np.arange(150) >= 90
    a, q = np.where(is_wide, (80_000 * 2**size, 15 * 100**shape), (20_000 * 3**size, 15**shape))
    angles = {"i": np.degrees(np.arccos(2 * tilt - 1)), "node": 360 * node, "peri": 360 * peri}
    at_perihelion = from_elements(a=a, e=1 - q / a, mean_anomaly=0, **angles)
    return propagate(at_perihelion, 0, t0=when * np.where(is_wide, 3e6, 1.2e8)).states


def events() -> None:
    states, stop, rows = event_comets(), 1e8, []
    fates = (ias15_fate(state, stop, **EVENT_LIMITS) for state in states)
    status, t, least_q, _ = map(np.array, zip(*fates, strict=True))
    for steps in (20, 100):
        end = propagate(states, stop, steps=steps, **EVENT_LIMITS)
        for name in ("perihelion", "escaped", "ok"):
            own = status == name
            passed = own & ~np.isnan(least_q)
            rows.append(
                (
                    steps,
                    f'`"{name}"`',
                    own.sum(),
                    (end.status[own] == name).sum(),
                    f"{abs(end.t - t)[own].max():.1e}" * (name != "ok"),
                    f"{abs(end.least_q / least_q - 1)[passed].max():.1e}" if passed.any() else "",
                )
            )
    header = (
        "`steps`",
        "Status",
        "by IAS15",
        "of which by LARKS",
        "error of `t`, years",
        "of `least_q`, relative",
    )
    publish("oort-events", table(header, rows))


def many_times() -> None:
    """The comets are those that `auto` gives to LPV2 and that make under 100 turns, which spares IAS15."""
    times, states, rows = np.linspace(1e6, 1e8, 100), Sample(6000).states(), []
    states = states[
        (propagate(states, times[-1], "auto").method == "lpv2") & (to_elements(states).a > 10_000)
    ]
    truth = to_elements(np.concatenate([ias15_at(state, times) for state in states[:100]])).q.reshape(100, -1)
    for method in ("larks", "lpv2"):
        errors = abs(propagate(states[:100], times=times, method=method).elements.q - truth)
        calls = [
            partial(propagate, states, method=method, **stop) for stop in ({"t": times[-1]}, {"times": times})
        ]
        last, together = (min(processor_seconds(call) for _ in range(3)) for call in calls)
        apart = sum(processor_seconds(partial(propagate, states, t, method)) for t in times)
        costs = (f"{seconds / len(states) * 1e6:,.1f}" for seconds in (last, together, apart))
        rows.append((method.upper(), f"{(errors.T / to_elements(states[:100]).q).max():.1e}", *costs))
    header = ("100 times", "largest E_p", "µs a comet, last time alone", "in one pass", "in a run for each")
    publish("oort-times", table(header, rows))


def choice() -> None:
    """Half of the comets are the paper's; the others have 1 − e uniform in its logarithm, down to 1e-4."""
    random, rows = np.random.default_rng(2), []
    for periods, count in ((0.5, 40_000), (1, 40_000), (10, 20_000), (100.5, 4000), (1000.5, 1000)):
        size, shape, tilt, node, peri, anomaly = random.random((6, count))
        a, e = 3000 * (1e5 / 3000) ** size, np.where(np.arange(count) % 2, 0.9999 * shape, 1 - 1e-4**shape)
        angles = {"i": np.degrees(np.arccos(2 * tilt - 1)), "node": 360 * node, "peri": 360 * peri}
        below = a < critical_axis(e)
        states = from_elements(a=a, e=e, mean_anomaly=360 * anomaly, **angles)
        chosen = propagate(states, periods=periods, method="auto", max_steps=2000).method == "lpv2"
        either, errors = below | chosen, np.zeros(count)
        ends = (propagate(states[either], periods=periods, method=method) for method in ("larks", "lpv2"))
        errors[either] = abs(np.subtract(*(end.elements.q for end in ends))) / (a * (1 - e))[either]
        rows.append(
            (
                f"{periods:,}",
                f"{count:,}",
                f"{chosen.mean():.0%}",
                f"{errors[chosen].max():.4f}",
                f"{below.mean():.0%}",
                f"{(errors[below] > 0.01).mean():.1%}",
            )
        )
    header = (
        "Periods",
        "comets",
        "`auto` takes LPV2 for",
        "their largest E_p",
        "eq. 148 would for",
        "of which over 0.01",
    )
    publish("oort-choice", table(header, rows))


def compiled(folder: Path) -> None:
    rows = []
    for i, node, peri in ((80, 0, 110), (30, 50, 40), (89, 0, 0), (1, 20, 30), (0, 0, 0)):
        start = from_elements(a=30_000, e=1 - 5 / 30_000, i=i, node=node, peri=peri, mean_anomaly=180)
        source, path = trajectory(start, periods=10), folder / "comet.ceph"
        ce.compile(source, path, "1e-4au")
        check = ce.validate(path, source)
        assert check.ok
        nearest = min(
            np.linalg.norm(arc.states(arc.knots, 0 * arc.knots)[:, 0], axis=1).min()
            for arc in source.arcs(*source.labels())
        )
        error = check.tracks[0].errors.position / AU
        rows.append(
            (
                f"{i}°, {node}°, {peri}°",
                f"{nearest / AU:.2g}",
                f"{path.stat().st_size / 1e3:.1f}",
                f"{error:.1e}",
            )
        )
    publish(
        "oort-compiled",
        table(("Galactic i, node, peri", "nearest to the Sun, au", "kB", "largest error, au"), rows),
    )


def memory(folder: Path) -> None:
    output, rows = folder / "cloud.parquet", []
    for name, option in (("to Parquet", f"output={str(output)!r}"), ("in memory", "")):
        run = in_new_process(
            "from compact_ephem import oort\n"
            f"oort.propagate(oort.Sample(10**7), periods=1, method='lpv2', {option})"
        )
        size = f"{output.stat().st_size / 1e6:,.0f}" if option else ""
        rows.append((name, f"{run.peak_megabytes:.0f}", f"{run.seconds:.0f}", size))
    publish(
        "oort-memory",
        table(("Ten million comets, LPV2, one period", "peak MB", "seconds", "MB written"), rows),
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        memory(Path(folder))  # first: a child's peak counts what its parent held
        compiled(Path(folder))
    states = Sample(COMETS).states()
    t = to_elements(states).a ** 1.5
    accuracy(states, t)
    speed()
    events()
    many_times()
    choice()


if __name__ == "__main__":
    main()

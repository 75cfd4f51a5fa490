"""The size of files against their tolerance, beside OPM, and from other sources.

Each of `curve`, `opm` and `sources` may be named to run it alone.
"""

import json
import sys
from typing import Any, NamedTuple

import compact_ephem as ce
from tests.check_values import shares_of_bounds

from .files import FOLDER
from .measure import DOCS, SHARED_DATA, de440_path, in_new_process, publish, table

TOLERANCES_KM = {
    "1 cm": 1e-5,
    "10 cm": 1e-4,
    "1 m": 1e-3,
    "10 m": 1e-2,
    "100 m": 0.1,
    "1 km": 1.0,
    "10 km": 10.0,
    "100 km": 100.0,
}
COMPILE = """
import json, time, compact_ephem as ce
report = ce.compile({source!r}, {path!r}, {tol!r}, **{options!r})
tracks = {{track.name: (track.size, track.stored_as) for track in report.tracks}}
print(json.dumps([report.size, time.process_time(), tracks]))
"""

# Table 2 of the preprint in github.com/RedSC1/opm-ephemeris: target, centre and the largest error in km.
OPM_ERRORS = {
    "Sun": (10, 0, 0.0505709),
    "Mercury": (1, 10, 0.14889),
    "Venus": (2, 10, 0.224356),
    "Earth–Moon barycentre": (3, 0, 0.446241),
    "Moon": (301, 399, 0.000972203),
    "Mars": (4, 0, 0.767896),
    "Jupiter": (5, 0, 1.893),
    "Saturn": (6, 0, 4.02155),
    "Uranus": (7, 0, 6.98125),
    "Neptune": (8, 0, 10.9996),
    "Pluto": (9, 0, 12.3776),
}
OPM_SPAN = {"start": 2378495.0, "stop": 2597645.0}
OPM_BYTES, SWISS_BYTES = 1.72e6, 1.79e6


class Compiled(NamedTuple):
    path: str
    size: int
    cpu_seconds: float
    tracks: dict[str, tuple[int, str]]
    peak_megabytes: float


def compiled(source: str, name: str, tol: object, **options: Any) -> Compiled:
    """A file that `auto` makes is validated against its source, too."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = str(FOLDER / f"{name}.ceph")
    run = in_new_process(COMPILE.format(source=source, path=path, tol=tol, options=options))
    result = Compiled(path, *json.loads(run.output), run.peak_megabytes)
    if "method" not in options and not ce.validate(path, source).ok:
        raise SystemExit(f"{name} exceeds its bounds")
    print(name, result[1:3], file=sys.stderr)
    return result


def kilobytes(size: float) -> str:
    return f"{size / 1e3:,.{size < 1e5:d}f} kB"


def draw_curve(sizes: dict[str, list[int]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, column in sizes.items():
        axes.loglog(TOLERANCES_KM.values(), column, "o-", label=name)
    axes.set_xticks(list(TOLERANCES_KM.values()), list(TOLERANCES_KM))
    axes.set_yticks([1e4, 1e5, 1e6, 1e7], ["10 kB", "100 kB", "1 MB", "10 MB"])
    axes.set(xlabel="Tolerance", title="DE440, 1550–2650")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(DOCS / "figures" / "size.png", dpi=100)


def curve() -> None:
    auto, granules = {}, {}
    for name in TOLERANCES_KM:
        tol = name.replace(" ", "")
        stem = f"de440-{tol}"
        auto[name] = compiled(de440_path(), stem, tol)
        granules[name] = compiled(de440_path(), f"{stem}-chebyshev", tol, method="chebyshev").size
    rows = (
        [
            name,
            kilobytes(made.size),
            kilobytes(granules[name]),
            f"{made.cpu_seconds:.0f} s",
            f"{made.peak_megabytes:,.0f} MB",
        ]
        for name, made in auto.items()
    )
    header = ["Tolerance", "`auto`", "`chebyshev`", "CPU time of `auto`", "Its peak memory"]
    publish("size-curve", table(header, rows))
    fine, coarse = auto["1 m"].tracks, auto["1 km"].tracks
    rows = (
        [name, kilobytes(size), stored_as, kilobytes(coarse[name][0])]
        for name, (size, stored_as) in fine.items()
        if stored_as != "zero"
    )
    publish("size-bodies", table(["Body", "At 1 m", "Stored as", "At 1 km"], rows))
    if "--write" in sys.argv:
        draw_curve({"auto": [made.size for made in auto.values()], "chebyshev": list(granules.values())})


def opm() -> None:
    """Where OPM's centre is not DE440's, the two segments between share OPM's error."""
    tol = {target: error for target, _, error in OPM_ERRORS.values()}
    tol |= {1: tol[1] - tol[10], 2: tol[2] - tol[10], 301: 0.985 * tol[301], 399: 0.015 * tol[301]}
    made = compiled(de440_path(), "opm", tol, bodies=list(tol), **OPM_SPAN)
    with ce.open(made.path) as ephemeris:
        for name, (target, center, error) in OPM_ERRORS.items():
            if ephemeris.body(target, center).error_bound.position > error:
                raise SystemExit(f"{name} is less accurate than in OPM")
    sizes = {"compact_ephem": made.size, "OPM": OPM_BYTES, "Swiss Ephemeris": SWISS_BYTES}
    rows = ([name, kilobytes(size), f"{size / made.size:.1f}"] for name, size in sizes.items())
    publish("size-opm", table(["1800–2400", "Size", "Ratio"], rows))


def sources() -> None:
    import de421
    import de422

    bodies = {"bodies": [*range(1, 11), 301, 399]}
    cases = {
        "DE421, 1900–2200": (de421.__path__[0], "1 m", bodies),
        "DE422, 3000 BC to AD 3000": (de422.__path__[0], "1 km", bodies),
        "DE421's lunar librations, in radians": (
            de421.__path__[0],
            1e-8,
            {"bodies": ["libration.phi", "libration.theta", "libration.psi"]},
        ),
        "Saturn's moon Pan, with its centres (sat060)": (str(SHARED_DATA / "spk/sat060.bsp"), "10 m", {}),
        "The asteroid Ryugu": (str(SHARED_DATA / "spk/Ryugu-21.bsp"), "10 m", {}),
    }
    rows = []
    for name, (source, tol, options) in cases.items():
        made = compiled(source, "other", tol, **options)
        if name.startswith("DE421,"):
            shares = shares_of_bounds(made.path, SHARED_DATA / "testpo/testpo.421")
            text = f"The farthest of {len(shares):,} values is at {max(shares):.2f} of its bound."
            publish("testpo", text)
        granules = compiled(source, "other", tol, method="chebyshev", **options)
        rows.append([name, tol, kilobytes(made.size), kilobytes(granules.size), f"{made.cpu_seconds:.0f} s"])
    publish(
        "size-sources", table(["Source", "Tolerance", "`auto`", "`chebyshev`", "CPU time of `auto`"], rows)
    )


def main() -> None:
    parts = [curve, opm, sources]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()


if __name__ == "__main__":
    main()

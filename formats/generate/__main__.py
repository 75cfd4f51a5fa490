"""Write the conformance files and their expected values: python -m formats.generate DIRECTORY."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import GranuleLayer
from compact_ephem.model.tracks import BodyLabel, Catalog, Track

from . import truth
from .cases import CHUNK, DAY, catalogs
from .edits import store_in_order_two, write_refused

HEADING = "file track center t t2 outcome x y z vx vy vz ax ay az tol vtol atol bound vbound abound"
# Bodies about centres that are not their own, and names as a user might write them.
PAIRS = {
    "mappings": [(301, 399), (399, 0)],
    "chains": [(-(2**31) + 1, 0), (399, -(2**31) + 1), (0, 499), (2**31 - 1, 399), (71, 0), (10, 10)],
}
NAMES = {-(2**31) + 1: " deep probe_ONE", 2**31 - 1: "Šteins barycenter", 71: "Plumless", 72: "buckeroo"}


def _telling_granules(layer: GranuleLayer) -> list[int]:
    """All of a few granules. Of many, those on both sides of each end of a chunk or of a run of zeros."""
    used = np.asarray(layer.units).any(axis=(1, 2))
    if len(used) <= 12:
        return list(range(len(used)))
    firsts = [*(np.flatnonzero(used[1:] != used[:-1]) + 1).tolist(), *range(CHUNK, len(used), CHUNK)]
    return sorted({0, len(used) - 1, *firsts, *(first - 1 for first in firsts)})


def _times(track: Track) -> list[float]:
    """Each segment's ends, a little outside them, and instants within, some close to joins."""
    times = []
    for segment in track.segments:
        length = segment.stop - segment.start
        times += [segment.start, segment.stop, segment.start - length / 4096, segment.stop + length / 4096]
        layer = next((layer for layer in segment.layers if isinstance(layer, GranuleLayer)), None)
        if layer is None:
            times += [segment.start + length * part for part in (0.003, 0.31, 0.5, 0.77, 0.96)]
            continue
        ticks = truth.ticks_of(layer)
        for granule in _telling_granules(layer):
            place = ticks[granule] + (ticks[granule + 1] - ticks[granule]) * (0.37, 0.001, 0.98)[granule % 3]
            times.append(layer.start + (layer.stop - layer.start) * place / ticks[-1])
    return sorted(set(times))


def _date(t: float, track: Track) -> tuple[float, float]:
    """A Julian date in two parts. Where it cannot be an end of a segment exactly, it is just inside."""
    days = truth.mp.mpf(t) / DAY
    whole = float(truth.mp.floor(days))
    part = float(days - whole)
    if part != days - whole:
        part += 1e-15 * (any(t == s.start for s in track.segments) - any(t == s.stop for s in track.segments))
    return 2451545.0 + whole, part


def _row(question: tuple[object, ...], state: truth.State | None) -> tuple[object, ...]:
    if state is None:
        return (*question, "uncovered")
    tolerance = [f"{float(size):.3g}" for size in state.tolerance]
    return (*question, "value", *map(float, state.values.flat), *tolerance, *map(float, state.bounds))


def _expected(name: str, catalog: Catalog) -> Iterator[tuple[object, ...]]:
    bodies, pairs = {}, []
    for track in catalog.tracks:
        if isinstance(track.label, BodyLabel):
            bodies[track.label.naif_id] = track
            pairs.append((track.label.naif_id, track.segments[0].center or 0))
        else:
            for t in _times(track):
                yield _row((name, track.label.name, "signal", t, 0.0), truth.signal_state(catalog, track, t))
    for target, center in pairs + PAIRS.get(name, []):
        track = bodies.get(target) or bodies[center]
        for t in _times(track):
            date = _date(t, track)
            yield _row(
                (name, NAMES.get(target, target), center, *date),
                truth.body_state(catalog, target, center, *date),
            )


def generate(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    rows: list[tuple[object, ...]] = [tuple(HEADING.split())]
    for name, catalog in catalogs().items():
        for container in ("ceph", "parquet"):
            write_catalog(directory / f"{name}.{container}", catalog)
        if name == "order-two":
            store_in_order_two(directory / f"{name}.ceph", catalog)
        rows += _expected(name, catalog)
    rows.append(("no-tracks", 399, 0, 2451545.0, 0.0, "uncovered"))
    rows += write_refused(directory)
    (directory / "expected.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    generate(parser.parse_args().directory)

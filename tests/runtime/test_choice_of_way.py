"""Which way a series is evaluated follows from the dates. Work is counted here, and timed in benchmarks/."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.container.ceph import series_codec
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.tracks import BodyLabel, Bounds, Catalog, Segment, Track
from compact_ephem.runtime.tiles.tables import SeriesTable
from tests.container.catalogs import series
from tests.truth import DAY, J2000

FIRST, LAST = 2287184.5, 2688976.5
RANDOM = np.random.default_rng(0)
WALKS = {
    "forward": J2000 + np.arange(20_000) / 4,
    "backward": J2000 - np.arange(20_000) / 4,
    "strided": np.resize(np.arange(FIRST, LAST, 365.25), 20_000),
    "clustered": np.repeat(RANDOM.uniform(FIRST, LAST - 9, 20), 1000) + RANDOM.uniform(0, 9, 20_000),
    "scattered": RANDOM.uniform(FIRST, LAST, 20_000),
}


@pytest.fixture
def blocks(monkeypatch):
    """The blocks that are made, in order."""
    made, make = [], SeriesTable.make
    monkeypatch.setattr(SeriesTable, "make", lambda table, *more: made.extend(more[0]) or make(table, *more))
    return made


def test_a_few_dates_are_summed_and_many_get_a_spline(blocks):
    moon = ce.builtin().body(301, 3)
    moon.state(J2000)
    moon.state(WALKS["scattered"][:1000])
    assert not blocks
    moon.state(J2000 + np.arange(1000))
    assert len(blocks) == 1


@pytest.mark.parametrize("walk", WALKS)
def test_single_dates_soon_stop_going_through_python(monkeypatch, blocks, walk):
    mars, misses, evaluate = ce.builtin().body(4), [], ce.Body._evaluate
    monkeypatch.setattr(ce.Body, "_evaluate", lambda *arguments: misses.append(1) or evaluate(*arguments))
    states = [mars.position(date) for date in WALKS[walk].tolist()]
    assert len(misses) < 60
    assert 0 < len(blocks) == len(set(blocks))
    assert np.abs(states - ce.builtin().body(4).position(WALKS[walk])).max() < 1e-6


@pytest.mark.parametrize("walk", WALKS)
def test_a_batch_that_outgrows_the_cache_makes_few_blocks_twice(blocks, walk):
    ephemeris = ce.builtin(cache_bytes=1 << 20)
    states = ephemeris.body(4).state(np.resize(WALKS[walk], 100_000))
    assert len(blocks) <= 4 * len(set(blocks))
    assert ephemeris.cache_used <= 1 << 20
    assert np.abs(states[:20_000] - ce.builtin().body(4).state(WALKS[walk])).max() < 1e-6


def test_threads_change_no_bit():
    jd = np.append(np.sort(RANDOM.uniform(J2000, J2000 + 5e4, 300_000)), WALKS["scattered"][:200])
    results = [ce.builtin().body(4).state(jd, threads=threads) for threads in (1, 2, 3, 3)]
    assert all(np.array_equal(result, results[0]) for result in results)


def test_threads_change_no_bit_of_a_body_that_is_partly_warm():
    jd, results = np.linspace(2290000, 2688000, 300_001), []
    for threads in (1, 2, 3):
        moon = ce.builtin().body("moon", "earth")
        moon.state(jd[:200_000])
        results.append(moon.state(jd, threads=threads))
    assert all(np.array_equal(result, results[0]) for result in results)


def test_a_script_gives_the_same_bits_on_every_run():
    code = """
import hashlib, numpy as np, compact_ephem as ce
group, digest = ce.builtin().group(["sun", "mars", "jupiter"]), hashlib.sha256()
jd = np.random.default_rng(0).uniform(2451545, 2551545, 3000)
for dates in (*jd[:600], jd):
    digest.update(group.state(dates).tobytes())
print(digest.hexdigest())
"""
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


def test_only_the_series_that_a_body_needs_are_decoded(monkeypatch):
    decoded, decode = [], series_codec.decode_terms
    monkeypatch.setattr(series_codec, "decode_terms", lambda *more: decoded.append(more[2]) or decode(*more))
    ephemeris = ce.builtin()
    assert len(ephemeris.bodies) == 14 and sum(decoded) < 256  # short series are decoded at once
    decoded.clear()
    ephemeris.body("moon", 3).state(J2000)
    assert sum(decoded) == len(ephemeris.terms("moon"))


def test_only_the_window_that_a_date_needs_is_decoded(monkeypatch, tmp_path):
    decoded, decode = [], series_codec.decode_terms
    monkeypatch.setattr(series_codec, "decode_terms", lambda *more: decoded.append(more[2]) or decode(*more))
    random, windows = np.random.default_rng(0), []
    for number in range(4):
        span = {"start": number * DAY, "stop": (number + 1) * DAY}
        layer = replace(series(random, 300 + number, real=False, step=1e-4), **span)
        windows.append(Segment(**span, layers=(layer,), center=0, slack=Bounds(1e-3, 1e-3, 1e-3)))
    write_catalog(tmp_path / "long.ceph", Catalog((Track(BodyLabel(-7), tuple(windows)),)))
    body = ce.open(tmp_path / "long.ceph").body(-7)
    assert not decoded
    body.state(J2000 + 2.5)
    assert decoded == [302]
    body.state(J2000 + np.linspace(0.1, 0.9, 5000))
    assert decoded == [302, 300]

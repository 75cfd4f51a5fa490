"""Every way of evaluating a series, in both readers and on every instruction set, against 120-digit values.

Each must keep within the allowance that docs/series-evaluation.md derives, which is far inside the slack.
"""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import compact_ephem as ce
from compact_ephem.container.ceph.writer import write
from compact_ephem.container.recognise import builtin_path
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Bounds, Catalog, Segment, Track
from compact_ephem.numerics.exact import seconds
from compact_ephem.runtime.segment import SegmentStates
from formats.generate.truth import body_state
from tests.formats.c_reader import Reader
from tests.truth import DAY, J2000

DAYS = 4096.0
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
JD = J2000 + DAYS * np.array([0, 0.37123456789, 1])
JD2 = np.array([0, 1e-11, 0])
BODIES = 9  # copies of the series, to fill every lane of a group
REPEATS = 1000
ROUNDINGS = 16 * 2.0**-53  # of the greatest size that the terms allow


def layer(random, terms, cycles, top_degree, **options):
    """Sizes from 1e5 down to 1e-6, the smaller ones mostly faster, as in an orbit."""
    sizes = np.geomspace(1e5, 1e-6, terms)
    rates = cycles * random.uniform(-1, 1, terms) * np.linspace(0.1, 1, terms)
    degrees = np.where(random.random(terms) < 0.3, random.integers(0, top_degree + 1, terms), 0)
    decay = np.concatenate([size * 0.5 ** np.arange(d + 1) for size, d in zip(sizes, degrees, strict=True)])
    amplitudes = decay * np.exp(7j * random.random(len(decay)))
    return SeriesLayer(0.0, DAYS * DAY, rates, degrees, amplitudes, **options)


@cache
def case(seed, cycles, top_degree, tolerance):
    """A file, its exact states at JD + JD2, and how far from them a reader may be."""
    random = np.random.default_rng(seed)
    layers = layer(random, 60, cycles, top_degree), layer(random, 25, cycles, 2, component=2, real=True)
    bounds = tolerance / (DAYS * DAY / (20 * cycles + 100)) ** np.arange(3)
    fields = {"rotation": ROTATION, "bounds": Bounds(*bounds), "slack": Bounds(*bounds / 256)}
    segment = Segment(0.0, DAYS * DAY, layers, 0, **fields)
    catalog = Catalog(tuple(Track(BodyLabel(code), (segment,)) for code in range(1, BODIES + 1)))
    write(file := io.BytesIO(), catalog)
    exact = [body_state(catalog, 1, 0, *date).values.astype(float) for date in zip(JD, JD2, strict=True)]
    return file.getvalue(), np.array(exact), bounds / 20_000 + ROUNDINGS * greatest_sizes(segment)


def greatest_sizes(segment):
    sizes = np.zeros(3)
    for one in (one for one in segment.layers if isinstance(one, SeriesLayer)):
        rates = np.repeat(2 * np.pi * abs(one.cycles) + one.degrees**2, one.degrees + 1)
        sizes += [abs(one.amplitudes) @ (rates * 2 / (one.stop - one.start)) ** k for k in range(3)]
    return sizes


def many_times(evaluate, jd, jd2):
    """The last of so many states at each date that its block of the spline is made, and they share a cell."""
    return evaluate(np.repeat(jd, REPEATS), np.repeat(jd2, REPEATS))[REPEATS - 1 :: REPEATS]


def package_ways(data, code, jd, jd2):
    def singly(reader):
        return np.array(
            [reader.state(*date, order=2) for date in zip(jd.tolist(), jd2.tolist(), strict=True)]
        )

    ephemeris = ce.open(data)
    center = ephemeris._held.tracks(code)[0][0].segments[0].center
    body = ephemeris.body(code, center)
    yield "summed", singly(body)
    yield "in a run", many_times(lambda *dates: body.state(*dates, order=2), jd, jd2)
    yield "alone", singly(body)
    yield "across lanes", body.state(np.tile(jd, 16), np.tile(jd2, 16), order=2)[: len(jd)]
    yield (
        "each derivative",
        np.hstack([call(jd, jd2) for call in (body.position, body.velocity, body.acceleration)]),
    )
    cramped = ce.open(data, cache_bytes=64 << 10).body(code, center)
    yield "in small blocks", many_times(lambda *dates: cramped.state(*dates, order=2), jd, jd2)
    group = ephemeris.group([code, *(other for other in range(1, BODIES + 1) if other != code)], center)
    many_times(group.state, jd, jd2)
    yield "in a group", singly(group)[:, 0]


def c_ways(library, data, code, center, jd, jd2, tight_limit):
    def singly(reader):
        return np.array([reader.body(code, center, *date).values for date in zip(jd, jd2, strict=True)])

    reader = Reader(library, data)
    yield "C, summed", singly(reader)
    yield "C, in a batch", many_times(lambda *dates: reader.batch(code, center, *dates), jd, jd2)
    yield "C, alone", singly(reader)
    yield "C, with no room for plans", singly(Reader(library, data, tight_limit))


def assert_within(ways, exact, allowed):
    for way, states in ways:
        errors = np.linalg.norm(states.reshape(exact.shape) - exact, axis=2).max(axis=0)
        assert np.all(errors <= allowed), (way, errors / allowed)


SERIES = {
    "seed": st.integers(0, 99),
    "cycles": st.sampled_from([0.3, 40, 3000, 2e5]),
    "top_degree": st.sampled_from([0, 3, 26]),
    "tolerance": st.sampled_from([1e-6, 1e-3, 10]),
}


@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])  # each example takes too long to shrink
@given(**SERIES)
@example(seed=0, cycles=3000, top_degree=26, tolerance=1e-3)
def test_every_way_keeps_its_allowance(level, c_build, seed, cycles, top_degree, tolerance):
    data, exact, allowed = case(seed, cycles, top_degree, tolerance)
    assert_within(package_ways(data, 1, JD, JD2), exact, allowed)
    assert_within(c_ways(c_build.library, data, 1, 0, JD, JD2, 35_000), exact, allowed)
    if level == "portable":
        assert_within(c_ways(c_build.plain_library, data, 1, 0, JD, JD2, 35_000), exact, allowed)


@settings(max_examples=8, phases=[Phase.generate])
@given(**SERIES)
def test_tiles_keep_the_allowance_too(seed, cycles, top_degree, tolerance):
    """A derivative of a tile magnifies the rounding of its values by about the degree squared."""
    data, exact, allowed = case(seed, cycles, top_degree, tolerance)
    (part,) = ce.open(data).body(1)._pieces[0][2]
    tiles = SegmentStates([part], 3)
    start, stop, degree = tiles.tile_around(0.0, 0.0)
    rounding = 2.0**-53 * greatest_sizes(part[0])[0] * (2 * degree**2 / (stop - start)) ** np.arange(3)
    assert_within([("tiles", tiles(*seconds(JD, JD2)))], exact, allowed + rounding)


@pytest.mark.parametrize("degree", [0, 1, 7])
def test_one_wave_comes_near_the_bound_on_its_aliases_and_no_further(level, degree):
    """With nothing to cancel, the derived bound is at its tightest."""
    amplitudes = np.append(np.zeros(degree), 1.0 + 0j)
    wave = SeriesLayer(0.0, DAYS * DAY, np.array([5000.0]), np.array([degree]), amplitudes)
    segment = Segment(0.0, DAYS * DAY, (wave,), 0, bounds=Bounds(1e-3, 1, 1), slack=Bounds(1e-3 / 256, 1, 1))
    t = np.linspace(0, DAYS * DAY, 200_001)
    states = SegmentStates([(segment, 1.0)], 3, form="sum")(t, 0 * t)[:, 0]
    error = abs(states[:, 0] + 1j * states[:, 1] - ce.Series(wave)(t)).max()
    assert 0.05 < error / (1e-3 / 40_000) <= 1


@cache
def builtin_truth(code, jd):
    ephemeris = ce.builtin()
    track = ephemeris._held.tracks(code)[0][0]
    state = body_state(Catalog((track,)), code, 0, jd, 0.0)
    return state.values.astype(float)[None], state.tolerance.astype(float)


@pytest.mark.parametrize(("code", "jd"), [(9, 2688976.5), (10, 2400000.123)])
def test_the_builtin_file_keeps_its_slack(level, c_build, code, jd):
    """Pluto is so far away that its slack is only four units in the last place."""
    data, dates = Path(builtin_path()).read_bytes(), (np.array([jd]), np.zeros(1))
    assert_within(package_ways(data, code, *dates), *builtin_truth(code, jd))
    assert_within(c_ways(c_build.library, data, code, 0, *dates, 200_000), *builtin_truth(code, jd))


@pytest.mark.parametrize(("code", "center"), [(301, 3), (399, 3), (1, 0), (3, 0), (4, 0), (5, 0)])
def test_the_ways_agree_to_a_ten_thousandth_of_the_bounds(level, c_build, code, center):
    body = ce.builtin().body(code, center)
    jd = np.append(body.span, np.random.default_rng(code).uniform(*body.span, 90))
    summed = body.state(jd, order=2).reshape(-1, 3, 3)
    assert body._runner.cache.used < 100_000, "no block has been made"
    allowed = np.array(body.error_bound) / 10_000 + ROUNDINGS * greatest_sizes(body._pieces[0][2][0][0])
    reader = Reader(c_build.library, Path(builtin_path()).read_bytes())
    ways = {
        "C, summed": reader.batch(code, center, jd),
        "spline": body.state(np.tile(jd, 200), order=2)[: len(jd)],
    }
    assert_within(ways.items(), summed, allowed)

"""Groups of a catalogue's bodies, which take a shorter way than `body` does."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import compact_ephem as ce
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import GranuleLayer
from compact_ephem.model.tracks import BodyLabel, Bounds, Catalog, Segment, Track
from compact_ephem.runtime.holdings import Holdings
from tests.truth import DAY, J2000, distances, spice_states, write_spk

FIRST = 2_100_001
MINOR = [-1, -2, -3, 2_000_004]


def segment(random, center, first_day, last_day, granules=2, degree=5):
    units = random.integers(-1000, 1000, (granules, 3, degree + 1))
    layer = GranuleLayer(first_day * DAY, last_day * DAY, 1.0, units)
    return Segment(layer.start, layer.stop, (layer,), center, bounds=Bounds(*random.random(3)))


def outcome(make, dates):
    """All that a user can see of a body or of a group of one, or else the error."""
    try:
        made = make()
    except ce.EphemerisError as error:
        return str(error)
    held = [date for date in dates if any(first <= date <= last for first, last in made.coverage)]
    return made.center, made.coverage, made.error_bound, made.state(held).ravel().round(6).tolist()


SEGMENTS = st.tuples(st.sampled_from([*MINOR, 0, 10, 4, 499]), st.integers(0, 3), st.integers(1, 3))


@settings(max_examples=60)
@given(
    st.dictionaries(st.sampled_from([*MINOR, 10, 4]), st.lists(SEGMENTS, min_size=1, max_size=2), min_size=1)
)
def test_a_member_is_its_body_however_the_bodies_are_linked(tmp_path_factory, links):
    random, path = np.random.default_rng(0), tmp_path_factory.getbasetemp() / "linked.ceph"
    tracks = [
        Track(BodyLabel(code), tuple(segment(random, c * (c != code), a, a + n) for c, a, n in segments))
        for code, segments in links.items()
    ]
    write_catalog(path, Catalog(tuple(tracks)))
    dates = (J2000 + np.arange(0, 6.1, 0.5)).tolist()
    with ce.open(path) as eph:
        for code in [-1, -2, 20_000_004]:
            for center in [-1, -3, 0, 10, "mars"]:
                alone = outcome(lambda: eph.body(code, center), dates)  # noqa: B023
                assert outcome(lambda: eph.group([code], center), dates) == alone  # noqa: B023


def test_a_catalogue_against_spice(tmp_path, de440):
    segments = [{"body": FIRST + number, "center": 10, "records": 4 + number % 3} for number in range(12)]
    kernel, codes = write_spk(tmp_path / "catalogue.bsp", *segments), range(FIRST + 11, FIRST - 1, -1)
    ce.compile(kernel, tmp_path / "catalogue.ceph", "1m")
    group = ce.open(tmp_path / "catalogue.ceph", "de440").group(codes, "earth")
    seconds = np.arange(0, DAY + 1, DAY / 16)
    states = group.state(J2000, seconds / DAY)
    earth = spice_states(de440, 399, 10, seconds)
    for number, body in enumerate(group.bodies):
        wanted = spice_states(kernel, codes[number], 10, seconds) - earth
        assert body.naif_id == codes[number]
        assert np.all(distances(states[:, number], wanted) <= body.error_bound[:2])
    with pytest.raises(ce.CoverageError, match=f"body {FIRST + 9} about earth"):
        group.state(J2000 + 1.1)


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    """300 bodies of 64 tiles each."""
    own, path = (
        segment(np.random.default_rng(0), 10, 0, 64, 8, 30),
        tmp_path_factory.mktemp("many") / "c.ceph",
    )
    write_catalog(path, Catalog(tuple(Track(BodyLabel(FIRST + n), (replace(own),)) for n in range(300))))
    return path


def test_one_date_makes_one_tile_of_each_body_and_keeps_little_else(catalogue):
    ce.open(catalogue).group([FIRST], 10).state(J2000)  # to import all that is needed
    tracemalloc.start()
    eph = ce.open(catalogue)
    group = eph.group(range(FIRST, FIRST + 300), 10)
    group.state(J2000 + 30.5)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert eph.cache_used < 300 * 2 * 2400  # a tile of 31 coefficients takes 2,304 bytes, and slabs double
    assert held - eph.cache_used < 300 * 5000


@pytest.mark.parametrize(("center", "barycenter"), [("mars", 4), ("jupiter", 5)])
def test_a_planet_that_stands_for_its_barycentre_needs_no_search_for_each_body(
    catalogue, monkeypatch, center, barycenter
):
    searches, connect = [], Holdings.connect
    monkeypatch.setattr(Holdings, "connect", lambda *own: searches.append(own) or connect(*own))
    group = ce.open("de440", catalogue).group(range(FIRST, FIRST + 300), center)
    assert (group.center, len(searches)) == (barycenter, 1)


def test_stepping_through_a_catalogue_that_the_cache_cannot_hold(catalogue):
    codes, dates = range(FIRST, FIRST + 300), J2000 + np.arange(0, 12, 0.75)
    small = ce.open(catalogue, cache_bytes=2 << 20)
    group = small.group(codes, 10)
    assert np.array_equal(
        [group.state(date) for date in dates], ce.open(catalogue).group(codes, 10).state(dates)
    )
    assert small.cache_used <= 2 << 20


@pytest.mark.parametrize("order", [1, -1])
def test_damage_to_one_body_spares_its_neighbours(catalogue, order):
    data = bytearray(catalogue.read_bytes())
    data[len(data) // 2] ^= 1
    eph, refused = ce.open(data), []
    for code in range(FIRST, FIRST + 300)[::order]:
        try:
            eph.body(code, 10).state(J2000)
        except ce.FormatError as error:
            refused.append(str(error))
    assert len(refused) == 1 and "fails its checksum" in refused[0]

from contextlib import contextmanager

import numpy as np
import pytest
import spiceypy
from jplephem.spk import SPK

import compact_ephem as ce
from compact_ephem.model.names import naif_id
from tests.truth import circle, write_spk

J2000 = 2451545.0


@contextmanager
def spice_reader(path):
    handle = spiceypy.spklef(str(path))
    try:
        yield lambda body, center, jd, jd2: np.array(
            [spiceypy.spkgeo(body, t, "J2000", center)[0] for t in (jd - J2000 + jd2) * 86400]
        )
    finally:
        spiceypy.spkuef(handle)


@contextmanager
def calceph_reader(path):
    calcephpy = pytest.importorskip("calcephpy")
    kernel, constants = calcephpy.CalcephBin.open(str(path)), calcephpy.Constants
    units = constants.UNIT_KM + constants.UNIT_SEC + constants.USE_NAIFID
    try:
        yield lambda body, center, jd, jd2: np.array(
            [kernel.compute_unit(*date, body, center, units) for date in zip(jd, jd2, strict=True)]
        )
    finally:
        kernel.close()


@contextmanager
def jplephem_reader(path):
    def states(body, center, jd, jd2):
        result = np.full((len(jd), 6), np.nan)
        for segment in (s for s in kernel.segments if (s.target, s.center) == (body, center)):
            held = (segment.start_jd <= jd + jd2) & (jd + jd2 <= segment.end_jd)
            values, rates = segment.compute_and_differentiate(jd[held], jd2[held])
            result[held] = (values if segment.data_type == 3 else np.vstack([values, rates / 86400])).T
        return result

    with SPK.open(str(path)) as kernel:
        yield states


READERS = [spice_reader, jplephem_reader, calceph_reader]


def whole_dates(first, last, count=300):
    """Dates that are exact as one double of seconds too, so that every reader is asked the same."""
    ticks = np.random.default_rng(2).integers(np.ceil(first * 4096), np.floor(last * 4096), count)
    ticks = np.append(ticks, [np.ceil(first * 4096), np.floor(last * 4096)])
    return ticks // 4096, ticks % 4096 / 4096


def largest_distances(states, expected):
    return np.linalg.norm((states - expected).reshape(-1, 2, 3), axis=2).max(axis=0)


@pytest.fixture(scope="module", params=[2, 3])
def spk_type(request):
    return request.param


@pytest.fixture(scope="module")
def planets(four_years, tmp_path_factory, spk_type):
    return ce.export(four_years, tmp_path_factory.mktemp("spk") / "planets.bsp", spk_type=spk_type)


@pytest.fixture(scope="module")
def made_up(mixed, tmp_path_factory, spk_type):
    return ce.export(mixed, tmp_path_factory.mktemp("spk") / "mixed.bsp", spk_type=spk_type)


@pytest.mark.parametrize("reader", READERS)
def test_other_readers_find_de440_within_the_stated_bounds(planets, four_years, de440, reader):
    jd = whole_dates(2451544.5, 2453005.5)
    with ce.open(four_years) as compact, reader(planets.path) as exported, jplephem_reader(de440) as truth:
        assert [track.segments for track in planets.tracks] == [1] * 14
        for code, track in zip(compact.bodies, planets.tracks, strict=True):
            states = exported(code, *track.centers, *jd)
            assert np.all(
                largest_distances(states, compact.body(code, *track.centers).state(*jd)) <= track.added
            )
            assert np.all(largest_distances(states, truth(code, *track.centers, *jd)) <= track.bounds)
            assert largest_distances(states, truth(code, *track.centers, *jd))[0] <= 1e-3
            assert track.added.position < 2.5e-5


@pytest.mark.parametrize("reader", READERS)
def test_every_kind_of_layer_is_exported(made_up, mixed, reader):
    assert sorted(made_up.skipped) == ["@e", "z"]
    with ce.open(mixed) as compact, reader(made_up.path) as exported:
        for code, track in zip(compact.bodies, made_up.tracks, strict=True):
            assert track.added.position <= 2 * 4e-6 * (1 + 0.0123)
            for center in track.centers:
                body = compact.body(code, center)
                first = np.ceil(body.span[0])
                spans = {
                    1: [(first, first + 99), (first + 151, first + 399)],
                    301: [(first + 101, first + 149)],
                }
                for span in spans[center] if code == -77 else [body.span]:
                    jd = whole_dates(*span)
                    assert np.all(
                        largest_distances(exported(code, center, *jd), body.state(*jd)) <= track.added
                    )


def test_what_an_export_adds_is_a_bound_everywhere(made_up, mixed, dates):
    with ce.open(mixed) as compact, ce.open(made_up.path) as exported:
        for code, track in zip(compact.bodies[:-1], made_up.tracks, strict=False):
            body, copy = (ephemeris.body(code, *track.centers) for ephemeris in (compact, exported))
            assert copy.coverage == body.coverage
            jd = dates(body, 100_000)
            assert np.all(largest_distances(copy.state(*jd), body.state(*jd)) <= track.added)


def test_the_segment_that_wins_at_a_jump_still_wins(made_up, mixed):
    with ce.open(mixed) as compact, spice_reader(made_up.path):
        burn = compact._held.tracks(-77)[0][0].segments[1]
        times = [np.nextafter(burn.start, 0), burn.start, burn.stop, np.nextafter(burn.stop, np.inf)]
        centers = [spiceypy.spkuds(spiceypy.spksfs(-77, t, 41)[1])[1] for t in times]
    assert centers == [1, 301, 301, 1]


def test_names_and_comments_stay_text(made_up):
    with SPK.open(made_up.path) as kernel:
        comments = kernel.comments()
        assert kernel.segments[-1].source == b'=HYPERLINK("X");+1 META_STOP CENTER_NAME'
    assert "Source: made up, SHA-256 abab" in comments
    assert "x y z" in comments
    assert comments.endswith("FORGED\n")
    handle = spiceypy.dafopr(made_up.path)
    try:
        count, lines, done = spiceypy.dafec(handle, 100, 256)
    finally:
        spiceypy.dafcls(handle)
    assert done
    assert lines[:count] == comments.splitlines()


def test_more_segments_than_one_summary_record_holds(tmp_path):
    days = 2 * np.arange(26)
    source = write_spk(tmp_path / "source.bsp", *({"start": 86400.0 * day, "records": 4} for day in days))
    result = ce.export(source, tmp_path / "gaps.bsp")
    assert [track.segments for track in result.tracks] == [26]
    jd = J2000 + days, np.full(26, 0.5)
    for reader in READERS:
        with reader(result.path) as exported:
            assert largest_distances(exported(-5, 399, *jd), circle()(86400.0 * (days + 0.5)))[0] < 1e-6


@pytest.mark.parametrize("start", [2287184.5, 2460000.5, 2688976.5 - 200])
def test_the_builtin_file_is_exported_within_its_bounds(de440, tmp_path, start):
    result = ce.export("de440", tmp_path / "part.bsp", bodies="mercury,earth", start=start, stop=start + 200)
    jd = whole_dates(start, start + 200, 100)
    assert {track.name for track in result.tracks} >= {"mercury barycenter", "earth"}
    for reader in READERS:
        with reader(result.path) as exported, jplephem_reader(de440) as truth:
            for track in result.tracks:
                pair = naif_id(track.name), *track.centers
                assert np.all(largest_distances(exported(*pair, *jd), truth(*pair, *jd)) <= track.bounds)
                assert track.bounds.position < 1.05e-3


def test_a_looser_tolerance_is_held_and_gives_a_smaller_file(four_years, tmp_path, dates):
    options = {"bodies": "moon", "center": "sun"}
    tight = ce.export(four_years, tmp_path / "tight.bsp", **options)
    loose = ce.export(four_years, tmp_path / "loose.bsp", tol="1km", vtol="1cm/s", **options)
    assert loose.size - 64_000 < (tight.size - 64_000) / 2
    with ce.open(four_years) as compact, ce.open(loose.path) as exported:
        assert exported.bodies == (301,)
        jd = dates(compact.body(301, 10), 50_000)
        distances = largest_distances(exported.body(301, 10).state(*jd), compact.body(301, 10).state(*jd))
    assert np.all(distances <= loose.tracks[0].added)
    assert np.all(np.less_equal(loose.tracks[0].added, (1, 1e-5)))


def test_an_spk_can_be_cut(de440, tmp_path, dates):
    result = ce.export(de440, tmp_path / "cut.bsp", bodies="earth", start="2020-01-01", stop="2021-01-01")
    with ce.open(result.path) as cut, ce.open(de440) as whole:
        assert cut.body("earth").span == (2458849.5, 2459215.5)
        jd = dates(cut.body("earth"))
        assert largest_distances(cut.body("earth").state(*jd), whole.body("earth").state(*jd))[0] < 2e-6
        assert cut.provenance[0].sources[0].constants == whole.provenance[0].sources[0].constants


@pytest.mark.parametrize("limit", [{"tol": "1um"}, {"vtol": "1e-15m/s"}])
def test_a_tolerance_out_of_reach_writes_nothing(four_years, tmp_path, limit):
    with pytest.raises(ce.ToleranceError):
        ce.export(four_years, tmp_path / "pluto.bsp", bodies="pluto", **limit)
    assert not list(tmp_path.iterdir())

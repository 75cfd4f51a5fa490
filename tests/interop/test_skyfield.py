"""Each result is compared with Skyfield's own on DE440."""

import pickle

import numpy as np
import pytest
from skyfield import almanac, eclipselib
from skyfield.api import Star, load, load_file, wgs84
from skyfield.errors import EphemerisRangeError

import compact_ephem as ce
from tests.truth import circle, write_spk

TS = load.timescale(builtin=True)
SITE = wgs84.latlon(-24.6, -70.4, 2635)
TARGETS = [
    "sun",
    "moon",
    "mercury",
    "venus",
    *(f"{name} barycenter" for name in ("mars", "jupiter", "saturn", "uranus", "neptune", "pluto")),
]


@pytest.fixture(scope="module")
def kernels(de440):
    both = ce.to_skyfield(), load_file(str(de440))
    yield both
    for kernel in both:
        kernel.close()


def milliarcseconds(first, second):
    return np.max(first.separation_from(second).mas())


@pytest.mark.parametrize("target", TARGETS)
def test_apparent_places_are_within_1_mas(kernels, target):
    jd = np.append(np.random.default_rng(0).uniform(2287186, 2688976, 100), [2287185.5, 2688976.4])
    t = TS.tt_jd(jd)
    ours, theirs = (kernel["earth"].at(t).observe(kernel[target]).apparent() for kernel in kernels)
    assert milliarcseconds(ours, theirs) < 1
    assert abs(ours.distance().m - theirs.distance().m).max() < 2.1
    assert abs(ours.velocity.m_per_s - theirs.velocity.m_per_s).max() < 0.01


@pytest.mark.parametrize("day", [8.76, np.linspace(1, 30, 3), np.zeros(0)], ids=["one", "three", "none"])
def test_from_a_site_at_times_of_any_shape(kernels, day):
    t = TS.utc(2024, 4, day)
    ours, theirs = ((kernel["earth"] + SITE).at(t).observe(kernel["moon"]) for kernel in kernels)
    assert ours.light_time == pytest.approx(theirs.light_time, abs=1e-13)
    for own, other in zip(ours.apparent().altaz()[:2], theirs.apparent().altaz()[:2], strict=True):
        assert np.shape(own.degrees) == np.shape(day)
        assert own.degrees == pytest.approx(other.degrees, abs=1e-6)


def test_stars_and_differences(kernels):
    t, stars = TS.utc(2024, 4, 8), Star(ra_hours=np.array([1.1, 5.0]), dec_degrees=np.array([7.0, -30.0]))
    assert milliarcseconds(*(kernel["earth"].at(t).observe(stars).apparent() for kernel in kernels)) < 1e-3
    assert milliarcseconds(*((kernel["moon"] - kernel["earth"]).at(t) for kernel in kernels)) < 1


def test_the_almanac_and_eclipses(kernels):
    span = TS.utc(2025, 3, 1), TS.utc(2025, 4, 1)
    for search in (
        lambda kernel: almanac.find_discrete(*span, almanac.moon_phases(kernel)),
        lambda kernel: eclipselib.lunar_eclipses(*span, kernel),
    ):
        ours, theirs = map(search, kernels)
        assert list(ours[1]) == list(theirs[1]) != []
        assert abs(ours[0] - theirs[0]).max() * 86400 < 1


def test_a_satellite_from_another_file_sees_light_bent_by_the_earth(de440, tmp_path):
    path = write_spk(tmp_path / "satellite.bsp", {"states": circle()})
    theirs, satellite = load_file(str(de440)), load_file(str(path))
    theirs.segments += satellite.segments
    vars(theirs).get("codes", set()).update(satellite.codes)  # older Skyfields keep this apart
    t, ours = TS.tdb_jd(2451546.0, np.linspace(0, 1, 20)), ce.to_skyfield("de440", path)
    places = [kernel[-5].at(t).observe(kernel["venus"]).apparent() for kernel in (ours, theirs)]
    for kernel in (ours, theirs, satellite):
        kernel.close()
    assert milliarcseconds(*places) < 0.01  # the bending is some tenths


def test_names_are_skyfields(kernels):
    ours, theirs = kernels
    assert (ours.codes, ours.names()) == (theirs.codes, dict(theirs.names()))
    assert (ours.decode("Venus"), ours["EARTH_BARYCENTER"].target, ours["mars"].target) == (299, 3, 4)
    assert ["moon" in ours, 599 in ours, "titan" in ours, "vulcan" in ours] == [True, False, False, False]
    assert "DE440" in ours.comments()
    assert "301 MOON" in str(ours["moon"])
    with pytest.raises(KeyError, match="titan") as refusal:
        ours["titan"]
    assert isinstance(refusal.value, ce.CoverageError)


def test_a_small_body_is_printed_by_its_name():
    assert "SUN -> HYGIEA" in str(ce.to_skyfield("sb441-n16"))


def test_a_kernel_prints_and_answers_as_skyfields_does(kernels):
    ours, theirs = kernels
    assert set(str(ours).splitlines()[2:]) == set(str(theirs).splitlines()[2:])
    assert "JD 2287184.50 - JD 2688976.50  (1549-12-31 through 2650-01-25)" in str(ours)
    pairs = [{(s.center, s.target, s.start_jd, s.end_jd) for s in kernel.spk.segments} for kernel in kernels]
    assert pairs[0] == pairs[1]
    assert ours.path.endswith(ours.filename)
    for kernel in kernels:
        with pytest.raises(ValueError, match=r"(?i)vulcan"):
            kernel.decode("vulcan")


def test_a_short_file_of_jupiter_bends_light_in_other_years_too(kernels, shared_data):
    both = ce.to_skyfield("de440", shared_data("spk/jup310-2015-03-02.bsp")), kernels[1]
    t = TS.utc(2024)
    assert milliarcseconds(*(own["earth"].at(t).observe(own[4]).apparent() for own in both)) < 0.01
    with pytest.raises(EphemerisRangeError):
        both[0][599].at(t)


def test_a_time_out_of_range_raises_the_error_of_both_libraries(kernels):
    with pytest.raises(EphemerisRangeError, match="not covered") as refusal:
        kernels[0]["earth"].at(TS.tt([2000, 2700, 1500]))
    assert isinstance(refusal.value, ce.CoverageError)
    assert (refusal.value.time_mask.tolist(), refusal.value.index) == ([False, True, True], 1)
    assert refusal.value.end_time.tdb == 2688976.5
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (type(copy), str(copy), copy.index) == (type(refusal.value), str(refusal.value), 1)
    assert (copy.time_mask.tolist(), copy.end_time.tdb) == ([False, True, True], 2688976.5)


def test_a_kernel_goes_to_another_process_by_pickle(kernels):
    t = TS.tt(2024)
    expected = kernels[0]["moon"].at(t).xyz.km
    assert pickle.loads(pickle.dumps(kernels[0]))["moon"].at(t).xyz.km == pytest.approx(expected, abs=1e-6)


def test_an_open_ephemeris_is_shared(mixed):
    with ce.open(mixed) as ephemeris:
        position = ce.to_skyfield(ephemeris)[301].at(TS.tdb_jd(2625200.5)).xyz.km
        assert position == pytest.approx(ephemeris.body(301).position(2625200.5), rel=1e-14)

"""Each result is compared with Astropy's own on DE440. Any use of the network fails the test."""

import gc
import pickle
import socket
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import (
    EarthLocation,
    SkyCoord,
    get_body,
    get_body_barycentric,
    get_body_barycentric_posvel,
    solar_system,
    solar_system_ephemeris,
)
from astropy.time import Time
from jplephem.exceptions import OutOfRangeError

import compact_ephem as ce
from tests.truth import DAY, J2000, circle, spice_states, write_spk

SITE = EarthLocation.from_geodetic(-70.4, -24.6, 2635)
NOW = Time("2020-04-08T18:17", scale="tdb")
YEAR = NOW + np.linspace(-360, 0, 25) * u.day
CENTURIES = Time(np.random.default_rng(0).uniform(2287186, 2688976, 50), format="jd", scale="tdb")
BODIES = ["sun", "mercury", "venus", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto"]
TOLERANCE_MAS = 0.05

# ERFA warns of any year for which it knows no leap seconds, though these times are not in UTC.
pytestmark = pytest.mark.filterwarnings("ignore:.*dubious year")


@pytest.fixture(autouse=True)
def no_network_and_no_trace(monkeypatch):
    def refuse(*arguments):
        pytest.fail("the network was used")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    with solar_system_ephemeris.set("builtin"):
        yield


@pytest.fixture(scope="module")
def both(de440):
    """Gives a call's result on our files, by default the built-in one, and on JPL's kernel."""
    eph = ce.builtin()

    def results(call, *files):
        with ce.use_in_astropy(*files or [eph]):
            ours = call()
        with solar_system_ephemeris.set(str(de440)):
            return ours, call()

    return results


def milliarcseconds(first, second):
    """The angle between two positions, each in its own frame."""
    first, second = (place.cartesian.without_differentials() for place in (first, second))
    return np.max((first / first.norm() - second / second.norm()).norm() * u.rad).to_value(u.mas)


def mars_km(**options):
    return get_body_barycentric("mars", NOW, **options).xyz.to_value(u.km).tolist()


def own_mars_km(name):
    return pytest.approx(ce.builtin(name).body("mars").position(NOW).tolist(), abs=1e-5)


@pytest.mark.parametrize("body", BODIES)
def test_places(both, body):
    ours, theirs = both(lambda: get_body(body, CENTURIES))
    assert milliarcseconds(ours, theirs) < TOLERANCE_MAS
    assert abs(ours.distance - theirs.distance).max() < 2.1 * u.m


def test_the_moon_is_within_what_1_m_subtends(both):
    assert TOLERANCE_MAS < milliarcseconds(*both(lambda: get_body("moon", CENTURIES))) < 0.6


def test_a_moon_within_8_cm_is_as_good_as_the_planets(both, de440, tmp_path):
    span = {"start": "2020-01-01", "stop": "2020-04-10"}
    ce.compile(de440, tmp_path / "moon.ceph", "8cm", bodies="moon,earth", method="chebyshev", **span)
    places = both(
        lambda: get_body("moon", NOW - np.arange(90) * u.day, SITE), "de440", tmp_path / "moon.ceph"
    )
    assert milliarcseconds(*places) < TOLERANCE_MAS


@pytest.mark.parametrize("body", [*BODIES, "Earth", "moon", "earth-moon-barycenter"])
def test_barycentric_states(both, body):
    ours, theirs = both(lambda: get_body_barycentric_posvel(body, CENTURIES))
    assert (ours[0] - theirs[0]).norm().max() < 2 * u.m
    assert (ours[1] - theirs[1]).norm().max() < 0.1 * u.mm / u.s


@pytest.mark.parametrize("kind", ["barycentric", "heliocentric"])
def test_light_travel_time(both, kind):
    star = SkyCoord(83.6 * u.deg, 22.0 * u.deg)
    ours, theirs = both(lambda: YEAR.light_travel_time(star, kind, SITE))
    assert abs((ours - theirs).sec).max() < 7e-9  # 2 m
    assert abs((YEAR.light_travel_time(star, kind, SITE) - theirs).sec).max() > 1e-6  # ERFA's Earth


@pytest.mark.parametrize(
    "frame", ["gcrs", "hcrs", "cirs", "tete", "altaz", "heliocentrictrueecliptic", "geocentrictrueecliptic"]
)
def test_frame_transformations(both, frame):
    comet = SkyCoord(40 * u.deg, 10 * u.deg, 1.5 * u.au, obstime=YEAR, location=SITE)
    ours, theirs = both(lambda: comet.transform_to(frame))
    assert milliarcseconds(ours, theirs) < TOLERANCE_MAS < milliarcseconds(comet.transform_to(frame), theirs)


def test_radial_velocity_correction(both):
    star = SkyCoord(83.6 * u.deg, 22.0 * u.deg)
    ours, theirs = both(lambda: star.radial_velocity_correction(obstime=YEAR, location=SITE))
    assert abs(ours - theirs).max() < 0.1 * u.mm / u.s


@pytest.mark.parametrize(
    "time",
    [NOW, Time("2020-04-08", scale="utc"), YEAR[:1], YEAR[:3], YEAR[::-4], YEAR[:24].reshape(2, 3, 4).T],
    ids=lambda t: t.shape,
)
def test_times_of_any_shape_and_scale(both, time):
    ours, theirs = both(lambda: get_body_barycentric_posvel("mars", time))
    assert ours[0].shape == ours[1].shape == time.shape
    assert np.all((ours[0] - theirs[0]).norm() < 1 * u.m)
    assert np.all((ours[1] - theirs[1]).norm() < 0.1 * u.mm / u.s)


def test_no_times():
    with ce.use_in_astropy():
        assert get_body_barycentric("mars", YEAR[:0]).shape == (0,)


def test_masked_times_are_refused_and_the_advice_works():
    time = YEAR[:3].copy()
    time[1] = np.ma.masked
    with ce.use_in_astropy():
        with pytest.raises(ce.InputError, match=r"time\[~time.mask\]"):
            get_body("mars", time)
        assert milliarcseconds(get_body("mars", time[~time.mask]), get_body("mars", YEAR[:3:2])) < 1e-6


def test_a_date_out_of_range_is_an_error_of_both_libraries():
    time = Time([J2000, 2e6, J2000], format="jd", scale="tdb")
    with ce.use_in_astropy(), pytest.raises(OutOfRangeError, match="is not covered") as caught:
        get_body_barycentric("mars", time)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, ce.CoverageError) and "is not covered" in str(error)
        assert (error.index, error.out_of_range_times.tolist()) == (1, [False, True, False])
    assert solar_system_ephemeris.get() == "builtin"


def test_a_missing_body_is_an_error_of_both_libraries():
    with ce.use_in_astropy("sb441-n16"):
        with pytest.raises(KeyError, match=r"mars.* is not held") as caught:
            get_body_barycentric("mars", NOW)
        assert isinstance(caught.value, ce.CoverageError)
        with pytest.raises(KeyError, match="ceres's position"):
            get_body_barycentric("ceres", NOW)
        with pytest.raises(ce.InputError, match="list of pairs"):
            get_body_barycentric((10, 2000001), NOW)


def test_an_asteroid_by_any_chain():
    truth = ce.open("de440", "sb441-n16").body("ceres").position(YEAR)
    with ce.use_in_astropy(["de440", "sb441-n16"]):
        for chain in ([(0, 10), (10, 2000001)], [(0, 2000001)], [("ssb", "Ceres")]):
            assert abs(get_body_barycentric(chain, YEAR).xyz.to_value(u.km).T - truth).max() < 1e-5


@pytest.mark.parametrize("kind", [2, 3])
def test_a_spacecraft_against_spice(de440, tmp_path, kind):
    probe = write_spk(tmp_path / "probe.bsp", {"states": circle(4e4), "kind": kind})
    days = np.arange(1, 8) / 2
    time = Time(J2000, days, format="jd", scale="tdb")
    with ce.use_in_astropy("de440", probe):
        position, velocity = get_body_barycentric_posvel([(0, -5)], time)
        assert abs(get_body([(0, -5)], time).distance - 4e4 * u.km).max() < 10 * u.km
    truth = spice_states([de440, probe], -5, 0, days * DAY)
    assert abs(position.xyz.to_value("km").T - truth[:, :3]).max() < 2e-3
    assert abs(velocity.xyz.to_value("km/s").T - truth[:, 3:]).max() < 1e-7


def test_without_a_block_it_lasts():
    ce.use_in_astropy()
    gc.collect()
    assert mars_km() == own_mars_km("de440")
    assert "pluto" in solar_system_ephemeris.bodies


def test_blocks_nest_with_each_other_and_with_astropys(de440):
    erfa = mars_km()
    with solar_system_ephemeris.set(str(de440)):
        jpl = mars_km()
        with ce.use_in_astropy():
            with ce.use_in_astropy("de422"):
                assert mars_km() == own_mars_km("de422")
            assert mars_km() == own_mars_km("de440") != jpl
            for name, truth in (("builtin", erfa), (str(de440), jpl)):
                with solar_system_ephemeris.set(name):
                    assert mars_km() == truth
                assert mars_km() == own_mars_km("de440")
            solar_system_ephemeris.set("builtin")
            assert mars_km() == erfa
        assert mars_km() == jpl
    assert mars_km() == erfa


def test_one_context_manager_serves_again():
    erfa, use = mars_km(), ce.use_in_astropy()
    for _ in range(2):
        with use:
            with use:
                assert mars_km() == own_mars_km("de440")
            assert mars_km() == own_mars_km("de440")
        assert mars_km() == erfa


def test_files_of_one_name_are_told_apart(tmp_path):
    for radius in (7000.0, 9000.0):
        (folder := tmp_path / str(radius)).mkdir()
        ce.use_in_astropy(write_spk(folder / "probe.bsp", {"states": circle(radius)}))
        position = get_body_barycentric([(399, -5)], Time(J2000 + 1, format="jd", scale="tdb"))
        assert position.norm().to_value(u.km) == pytest.approx(radius)


def test_an_explicit_ephemeris_wins(de440):
    erfa, jpl = mars_km(), mars_km(ephemeris=str(de440))
    with ce.use_in_astropy():
        assert (mars_km(ephemeris="builtin"), mars_km(ephemeris=str(de440))) == (erfa, jpl)
        assert mars_km() == own_mars_km("de440")
        name = solar_system_ephemeris.get()
    for own in (name, pickle.loads(pickle.dumps(name))):
        assert mars_km(ephemeris=own) == own_mars_km("de440")


def test_all_threads_share_the_setting(both):
    def in_threads():
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(lambda time: get_body_barycentric("earth", time), CENTURIES))

    with ce.use_in_astropy():
        ours = in_threads()
    _, theirs = both(lambda: get_body_barycentric("earth", CENTURIES))
    assert all((one - other).norm() < 1.1 * u.m for one, other in zip(ours, theirs, strict=True))


def test_an_open_ephemeris_is_neither_closed_nor_kept():
    eph = ce.builtin()
    with ce.use_in_astropy(eph):
        mars_km()
    assert eph.body("mars").position(NOW).tolist() == own_mars_km("de440")
    reference = weakref.ref(eph)
    del eph
    assert reference() is None


def test_a_bad_file_changes_nothing():
    (closed := ce.builtin()).close()
    for file, error in (
        ("absent.ceph", ce.InputError),
        (b"no ephemeris", ce.FormatError),
        (closed, ce.EphemerisError),
    ):
        with pytest.raises(error):
            ce.use_in_astropy(file)
        assert solar_system_ephemeris.get() == "builtin"


@pytest.mark.parametrize("change", ["no hook", "another unit", "another method"])
def test_an_unknown_astropy_is_refused(monkeypatch, change):
    def get_kernel(name):
        return None

    def in_another_unit(*arguments, **options):
        position, velocity = get_body_barycentric_posvel(*arguments, **options)
        return position, velocity * DAY

    def by_another_method(body, time, ephemeris):
        return solar_system._get_kernel(ephemeris)[0, 10].compute_and_differentiate(time.jd)

    monkeypatch.setattr(solar_system, "_get_kernel", get_kernel)
    with monkeypatch.context() as patch:
        if change == "no hook":
            patch.delattr(solar_system, "_get_kernel")
        else:
            call = in_another_unit if change == "another unit" else by_another_method
            patch.setattr(solar_system, "get_body_barycentric_posvel", call)
        with pytest.raises(ce.EphemerisError, match="does not read kernels as use_in_astropy expects"):
            ce.use_in_astropy()
        assert getattr(solar_system, "_get_kernel", get_kernel) is get_kernel
    assert solar_system_ephemeris.get() == "builtin"

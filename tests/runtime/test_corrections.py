"""Corrected places, against SPICE, Skyfield and ERFA, all reading the same kernels."""

import datetime
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import erfa
import numpy as np
import pytest
import spiceypy
from astropy.time import Time
from numpy.testing import assert_allclose
from skyfield.api import load, load_file

import compact_ephem as ce
from compact_ephem._native.corrections import radec
from compact_ephem.runtime.corrections import runner
from tests.truth import DAY, J2000, circle, dates, distances, loaded, write_spk

BOTH = ["light-time", "apparent"]
LIGHT_SPEED, AU, MAS = 299792.458, 149597870.7, math.radians(1 / 3.6e6)
SUN, EARTH, MOON = 10, 399, 301
SOLAR_RADIUS = 695700.0
TS = load.timescale(builtin=True)
# Made-up bodies, held for the four days after J2000. Those that go behind a body do so at `PASSAGE`.
SATELLITE, INNER_MOON, BEHIND = -5, -6, {SUN: -10, 5: -15, 6: -16}
PASSAGE = 2 * DAY
SECONDS = np.linspace(0.5 * DAY, 3.5 * DAY, 49)
CENTURIES = np.round(np.random.default_rng(0).uniform(-3e9, 3e9, 40))


def line(position, velocity=(0.0, 0.0, 0.0)):
    return lambda t: np.hstack([np.outer(t - PASSAGE, velocity) + position, np.tile(velocity, (len(t), 1))])


def behind(deflector):
    """A body at 40 au that passes behind the deflector's centre, as seen from the Earth."""
    toward = spiceypy.spkezp(deflector, PASSAGE, "J2000", "CN", EARTH)[0]
    return line(spiceypy.spkssb(EARTH, PASSAGE, "J2000")[:3] + 40 * AU * toward / np.linalg.norm(toward))


@pytest.fixture(scope="module")
def kernels(de440, tmp_path_factory):
    with loaded(de440):
        hidden = [{"body": body, "center": 0, "states": behind(one)} for one, body in BEHIND.items()]
    orbits = [
        {"body": SATELLITE, "center": EARTH, "states": circle(7000.0, 5800.0)},
        {"body": INNER_MOON, "center": 5, "states": circle(128000.0, 25000.0)},
    ]
    orbits = [orbit | {"records": 128, "interval": DAY / 32} for orbit in orbits]
    return de440, write_spk(tmp_path_factory.mktemp("places") / "made_up.bsp", *hidden, *orbits)


@pytest.fixture(scope="module")
def ephemeris(kernels):
    with ce.open(*kernels) as opened:
        yield opened


@pytest.fixture(scope="module")
def skyfield(kernels):
    """Gives Skyfield's apparent position, in km."""
    planets, made_up = (load_file(str(kernel)) for kernel in kernels)

    def vector(body):
        if body > 0:
            return planets[body]
        own = next(segment for segment in made_up.segments if segment.target == body)
        return planets[own.center] + own if own.center else own

    def apparent(target, observer, seconds, **options):
        seen = vector(observer).at(TS.tdb_jd(*dates(seconds))).observe(vector(target))
        return seen.apparent(**options).xyz.km.T

    yield apparent
    planets.close()
    made_up.close()


def spice(kernels, target, observer, seconds, correction="CN", frame="J2000"):
    with loaded(*kernels):
        return np.array([spiceypy.spkez(target, t, frame, correction, observer)[0] for t in seconds])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def mas(first, second):
    return np.linalg.norm(unit(first) - unit(second), axis=-1) / MAS


def off_centre(ephemeris, deflector, target, observer, seconds):
    """How far the line of sight passes from the deflector's centre, in km."""
    seen = ephemeris.group([deflector, target], observer, correction="light-time").position(*dates(seconds))
    return np.linalg.norm(np.cross(seen[:, 0], unit(seen[:, 1])), axis=1)


PLANETS = [(target, EARTH) for target in (SUN, 199, 299, MOON, 4, 5, 6, 9)] + [(EARTH, 9), (EARTH, MOON)]
# From Neptune, the light time is several turns of the satellite's orbit.
CRAFT = [(SATELLITE, EARTH), (SATELLITE, 8), (INNER_MOON, EARTH), (4, SATELLITE), (INNER_MOON, SATELLITE)]


@pytest.mark.parametrize(("target", "observer"), [*PLANETS, *CRAFT, (4, 0), (0, EARTH)])
def test_light_time_is_that_of_spice(ephemeris, kernels, target, observer):
    seconds = SECONDS if min(target, observer) < 0 else CENTURIES
    body = ephemeris.body(target, observer, correction="light-time")
    truth = spice(kernels, target, observer, seconds)
    one_by_one = np.array([body.state(*date) for date in zip(*dates(seconds), strict=True)])
    for states in body.state(*dates(seconds)), one_by_one:
        # SPICE rounds the time of departure to a double, which here is 0.5 µs, or 14 mm of Mercury's path.
        assert np.all(distances(states, truth) < [2e-5, 1e-9])


def test_far_from_j2000_only_spices_rounding_of_the_departure_remains(ephemeris, kernels):
    seconds = 2e10 - 1e6 * np.arange(20)
    ours = ephemeris.body(199, EARTH, correction="light-time").position(*dates(seconds))
    light_time = np.linalg.norm(ours, axis=1) / LIGHT_SPEED
    departure = seconds - light_time
    mercury, earth = spice(kernels, 199, 0, departure, "NONE"), spice(kernels, EARTH, 0, seconds, "NONE")
    lost = (seconds - departure - light_time)[:, None] * mercury[:, 3:]
    assert distances(ours, mercury[:, :3] + lost - earth[:, :3]) < 2e-7 < abs(lost).max() / 100


def test_each_instruction_set_gives_the_same_places(kernels, skyfield, level):
    with ce.open(*kernels) as ephemeris:
        targets = [SUN, 199, MOON, 4, 6]  # more than one set of lanes
        ours = ephemeris.group(targets, EARTH, correction="apparent").state(*dates(CENTURIES[:11]))
        single = ephemeris.group(targets, EARTH, correction="light-time").state(J2000)
    truth = np.stack([skyfield(target, EARTH, CENTURIES[:11]) for target in targets], axis=1)
    assert mas(ours[..., :3], truth).max() < 0.001
    assert_allclose(single, [spice(kernels, target, EARTH, [0.0])[0] for target in targets], rtol=1e-12)


@pytest.mark.parametrize(("target", "observer"), [*PLANETS, *CRAFT[:3]])
def test_apparent_places_are_skyfields(ephemeris, skyfield, target, observer):
    seconds = SECONDS if target < 0 else CENTURIES
    if target == INNER_MOON:
        seconds = seconds[off_centre(ephemeris, 5, target, observer, seconds) > 66854]
    ours = ephemeris.body(target, observer, correction="apparent").position(*dates(seconds))
    truth = skyfield(target, observer, seconds)
    rounding = 2e-7 / np.linalg.norm(truth, axis=1) / MAS  # of barycentric positions: it shows when near
    assert np.all(mas(ours, truth) < 0.001 + rounding)
    assert np.linalg.norm(ours, axis=1) == pytest.approx(np.linalg.norm(truth, axis=1), rel=1e-10)


@pytest.mark.parametrize(
    ("deflector", "radius", "hours", "at_limb"),
    [(SUN, SOLAR_RADIUS, 12, 1650), (5, 66854, 3, 14), (6, 54364, 30, 4.5)],
)
def test_a_ray_that_grazes_a_deflector(ephemeris, skyfield, deflector, radius, hours, at_limb):
    seconds, target = PASSAGE + 3600 * hours * np.linspace(-1, 1, 801), BEHIND[deflector]
    misses = off_centre(ephemeris, deflector, target, EARTH, seconds) / radius
    seconds = seconds[misses > 1.01]
    assert misses[misses > 1.01].min() < 1.05
    ours = ephemeris.body(target, EARTH, correction="apparent").position(*dates(seconds))
    assert mas(ours, skyfield(target, EARTH, seconds)).max() < 0.001
    others = [code for code in (10, 599, 699) if deflector not in (code, code // 100)]
    assert mas(ours, skyfield(target, EARTH, seconds, deflectors=others)).max() > at_limb


@pytest.mark.parametrize(("target", "observer"), [(299, EARTH), (9, EARTH), (EARTH, 4), (BEHIND[SUN], EARTH)])
def test_apparent_places_are_erfas(ephemeris, kernels, target, observer):
    seconds = PASSAGE + 3600 * np.array([-30, -7, 7, 30]) if target < 0 else CENTURIES
    ours = ephemeris.body(target, observer, correction="apparent").position(*dates(seconds))
    places, observers = (
        spice(kernels, target, observer, seconds)[:, :3],
        spice(kernels, observer, 0, seconds, "NONE"),
    )
    direction, light_time = unit(places), np.linalg.norm(places, axis=1) / LIGHT_SPEED
    for deflector, mass in (SUN, 1.0), (5, 1 / 1047.348631), (6, 1 / 3497.901801):
        ahead = spice(kernels, deflector, observer, seconds, "NONE")[:, :3]
        passage = seconds - np.clip((ahead * direction).sum(1) / LIGHT_SPEED, 0, light_time)
        away = observers[:, :3] - spice(kernels, deflector, 0, passage, "NONE")[:, :3]
        distance = np.linalg.norm(away, axis=1) / AU
        direction = erfa.ld(mass, direction, unit(away + places), unit(away), distance, 1e-12)
    beta = observers[:, 3:] / LIGHT_SPEED
    truth = erfa.ab(
        direction, beta, np.linalg.norm(observers[:, :3], axis=1) / AU, np.sqrt(1 - (beta**2).sum(1))
    )
    assert mas(ours, truth).max() < 0.001  # ERFA has a term in the Sun's potential, of 0.0004 mas


def test_the_earth_deflects_light_for_its_satellites(ephemeris, skyfield):
    seconds = np.linspace(DAY, DAY + 5800, 200)
    both = ephemeris.group([EARTH, 4], SATELLITE).position(*dates(seconds))
    from_nadir = np.arccos((unit(both[:, 0]) * unit(both[:, 1])).sum(1))
    seconds = seconds[from_nadir > math.asin(6378 / 7000)]
    assert from_nadir.min() < math.asin(6378 / 7000), "the line of sight comes down to the limb"
    ours = ephemeris.body(4, SATELLITE, correction="apparent").position(*dates(seconds))
    assert mas(ours, skyfield(4, SATELLITE, seconds)).max() < 0.001  # the Earth's share reaches 0.4 mas


def test_behind_the_sun_the_deflection_falls_smoothly_to_zero(ephemeris, skyfield):
    seconds, target = PASSAGE + np.linspace(-8, 8, 961) * 3600, BEHIND[SUN]
    ours = ephemeris.body(target, EARTH, correction="apparent").position(*dates(seconds))
    bent = mas(ours, skyfield(target, EARTH, seconds, deflectors=(599, 699)))
    misses = off_centre(ephemeris, SUN, target, EARTH, seconds) / SOLAR_RADIUS
    at_limb = 1751.2 * (40 - 0.983) / 40  # Einstein's angle, for a source that is not infinitely far
    assert bent == pytest.approx(at_limb * np.minimum(misses, 1 / np.maximum(misses, 1)), abs=0.5)


@pytest.mark.parametrize(("observer", "others"), [(SUN, (599, 699)), (5, (10, 699)), (6, (10, 599))])
def test_a_deflector_does_not_bend_what_it_sees_or_sends(ephemeris, skyfield, observer, others):
    for pair in (EARTH, observer), (observer, EARTH):
        ours = ephemeris.body(*pair, correction="apparent").position(*dates(CENTURIES))
        assert mas(ours, skyfield(*pair, CENTURIES, deflectors=others)).max() < 0.001


@pytest.mark.parametrize("planet", [599, 699])
def test_a_planet_that_is_off_its_barycentre_does_not_bend_what_it_sees(de440, tmp_path, planet):
    """The target is too near for any other body to bend its light, so only aberration is left."""
    offsets = {planet: [200.0, 150.0, 0.0], INNER_MOON: [0.0, 0.0, 1e5]}
    own = [{"body": body, "center": planet // 100, "states": line(at)} for body, at in offsets.items()]
    kernels = de440, write_spk(tmp_path / "planet.bsp", *own)
    with ce.open(*kernels) as opened:
        ours = opened.body(INNER_MOON, planet, correction="apparent").position(*dates(SECONDS))
    place, observer = spice(kernels, INNER_MOON, planet, SECONDS), spice(kernels, planet, 0, SECONDS, "NONE")
    beta = observer[:, 3:] / LIGHT_SPEED
    aberrated = erfa.ab(unit(place[:, :3]), beta, np.inf, np.sqrt(1 - (beta**2).sum(axis=1)))
    assert mas(ours, aberrated).max() < 0.001


@pytest.mark.parametrize("correction", BOTH)
def test_a_body_seen_from_itself_is_at_zero(correction):
    with ce.builtin() as ephemeris:
        for name in "earth", "sun", 0:
            body = ephemeris.body(name, name, correction=correction)
            assert not body.state(J2000).any() and not body.state(J2000 + np.arange(20.0)).any()
        assert ephemeris.body("earth", "earth", correction=correction).span == ephemeris.body("earth").span
        ra, dec, distance = ephemeris.group(["earth", "moon"], "earth", correction=correction).radec(J2000)
    assert np.isnan([ra, dec]).tolist() == [[True, False]] * 2 and distance[0] == 0


def rate(function, seconds, step):
    """By central differences of the sixth order."""
    weights = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    pairs = ((function(*dates(seconds + k * step)), function(*dates(seconds - k * step))) for k in weights)
    return (
        sum(w * (after - before) for w, (after, before) in zip(weights.values(), pairs, strict=True)) / step
    )


@pytest.mark.parametrize(
    ("target", "observer"),
    [
        (199, EARTH),
        (MOON, EARTH),
        (EARTH, SUN),
        (SUN, EARTH),
        *CRAFT[:3],
        *((one, EARTH) for one in BEHIND.values()),
    ],
)
def test_velocity_and_acceleration_are_the_rates_of_the_place(ephemeris, target, observer):
    seconds, step = PASSAGE + 3600 * np.array([-20, -8, -3.1, 0.1, 2.9, 9, 30]), 32
    for correction in BOTH:
        body = ephemeris.body(target, observer, correction=correction)
        assert distances(body.velocity(*dates(seconds)), rate(body.position, seconds, step)) < 2e-7
    body = ephemeris.body(target, observer, correction="light-time")
    assert distances(body.acceleration(*dates(seconds)), rate(body.velocity, seconds, step)) < 1e-12
    parts = [part(*dates(seconds)) for part in (body.position, body.velocity, body.acceleration)]
    assert np.array_equal(body.state(*dates(seconds), order=2), np.hstack(parts))


def test_an_apparent_velocity_has_the_rate_of_aberration_as_in_spice(ephemeris, kernels):
    ours = ephemeris.body(MOON, SATELLITE, correction="apparent").velocity(*dates(SECONDS))
    assert distances(ours, spice(kernels, MOON, SATELLITE, SECONDS)[:, 3:]) > 1e-2
    # SPICE's aberration is Newtonian, and so differs by a share of v/c.
    assert distances(ours, spice(kernels, MOON, SATELLITE, SECONDS, "CN+S")[:, 3:]) < 3e-6


def test_an_apparent_acceleration_is_refused(ephemeris):
    for seen in (
        ephemeris.body(4, EARTH, correction="apparent"),
        ephemeris.group([4], 3, correction="APPARENT"),
    ):
        with pytest.raises(ce.InputError, match="no acceleration"):
            seen.acceleration(J2000)
        with pytest.raises(ce.InputError, match="no acceleration"):
            seen.state([J2000], order=2)


@pytest.mark.parametrize("correction", BOTH)
def test_no_digit_of_a_date_in_two_parts_is_lost(ephemeris, correction):
    mercury, jd = ephemeris.body(199, EARTH, correction=correction), 2600000.5
    microseconds = np.arange(20) / DAY / 1e6  # all within one step of a double
    state = mercury.state(jd)
    expected = state[:3] + np.outer(microseconds * DAY, state[3:])
    assert distances(mercury.position(jd, microseconds), expected) < 2e-7 < np.ptp(expected) / 1000
    assert distances(mercury.position(microseconds, jd), expected) < 2e-7
    assert distances(np.array([mercury.position(part, jd) for part in microseconds]), expected) < 2e-7


def test_every_kind_of_date(ephemeris):
    mars = ephemeris.body("mars", "earth", correction="apparent")
    time = Time("2024-04-08T18:00", scale="tt")
    expected = mars.state(time.tdb.jd1, time.tdb.jd2)
    for state in (
        mars.state(time),
        mars.state(np.datetime64("2024-04-08T18:00"), scale="tt"),
        mars.state(datetime.datetime(2024, 4, 8, 18), scale="tt"),
        mars.state(time.jd, scale="tt"),
        mars.state(np.longdouble(time.tdb.jd1) + time.tdb.jd2),
    ):
        assert state == pytest.approx(expected, abs=1e-6, rel=0)
    moment = TS.tt(2024, 4, 8, 18)
    assert np.array_equal(mars.state(moment), mars.state(moment.whole, moment.tdb_fraction))
    assert mars.radec(time.jd, scale="tt") == pytest.approx(mars.radec(time), rel=1e-14)
    for jd in 2451545, np.int64(2451545), np.array(J2000), [J2000], np.full((3, 4), J2000), np.empty((0, 2)):
        assert np.array_equal(mars.state(jd), np.broadcast_to(mars.state(J2000), (*np.shape(jd), 6)))
        assert np.shape(mars.radec(jd)) == (3, *np.shape(jd))
    for wrong in "2024-04-08", True, None, 10**400:
        with pytest.raises(ce.InputError):
            mars.state(wrong)


@pytest.mark.parametrize("correction", BOTH)
def test_units_and_frame(ephemeris, correction):
    options = {"units": "au", "frame": "ecliptic", "correction": correction}
    order, jd = 2 - BOTH.index(correction), J2000 + np.arange(12.0)
    plain = ephemeris.body(4, EARTH, correction=correction).state(jd, order=order).reshape(12, -1, 3)
    expected = plain @ spiceypy.pxform("J2000", "ECLIPJ2000", 0).T * DAY ** np.arange(order + 1)[:, None] / AU
    mars = ephemeris.body(4, EARTH, **options)
    assert mars.state(jd, order=order) == pytest.approx(expected.reshape(12, -1), rel=1e-12)
    assert mars.velocity(J2000) == pytest.approx(expected[0, 1], rel=1e-12)
    assert (mars.units, mars.frame, mars.correction, mars.naif_id, mars.center) == (
        *options.values(),
        4,
        EARTH,
    )


@pytest.mark.parametrize("correction", BOTH)
def test_a_group_is_its_bodies(ephemeris, correction):
    targets = [SUN, INNER_MOON, SATELLITE, MOON, 9, MOON]
    group = ephemeris.group(targets, SATELLITE, units="au", correction=correction)
    bodies = [ephemeris.body(target, SATELLITE, units="au", correction=correction) for target in targets]
    assert isinstance(group, ce.Group) and all(isinstance(body, ce.Body) for body in group.bodies)
    assert [repr(body) for body in group.bodies] == [repr(body) for body in bodies] and len(group) == 6
    for jd in J2000 + 1, J2000 + np.array([1.0, 2.0]), J2000 + SECONDS.reshape(7, 7) / DAY:
        expected = np.stack([body.state(jd) for body in bodies], axis=-2)
        assert_allclose(group.state(jd), expected, rtol=1e-13, atol=1e-14)
    assert group.span == (max(body.span[0] for body in bodies), J2000 + 4)


def test_blocks_threads_and_the_order_of_dates_change_nothing(ephemeris, monkeypatch):
    group = ephemeris.group([INNER_MOON, 4], EARTH, correction="apparent")
    jd, jd2 = dates(np.random.default_rng(1).uniform(DAY, 3 * DAY, 500))
    expected, order = group.state(jd, jd2), np.argsort(jd + jd2)
    monkeypatch.setattr(runner, "_BLOCK_DATES", 64)
    group = ephemeris.group([INNER_MOON, 4], EARTH, correction="apparent")
    for threads in None, 3:
        out = np.empty_like(expected)
        assert group.state(jd, jd2, out=out, threads=threads) is out
        assert_allclose(out, expected, rtol=1e-12)
        assert_allclose(group.state(jd[order], jd2[order], threads=threads), expected[order], rtol=1e-12)
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(group.state, jd, jd2)), expected, rtol=1e-12)
    with pytest.raises(ce.InputError, match="out must be"):
        group.state(J2000 + 1, out=np.empty(6))


def test_threads_give_the_same_bits_from_cold(monkeypatch):
    """The built-in file's series are summed directly or by a spline, as the dates that came before decide."""
    monkeypatch.setattr(runner, "_BLOCK_DATES", 100)
    jd = J2000 + np.random.default_rng(2).uniform(0, 300, 2000)
    suns = (ce.builtin().body(SUN, 5, correction="light-time") for _ in range(3))
    first, *others = (sun.state(jd, threads=n) for sun, n in zip(suns, (1, 2, 4), strict=True))
    assert all(np.array_equal(first, other) for other in others)


def test_a_pickle_and_a_repr_keep_the_correction(kernels):
    with ce.open(*kernels) as ephemeris:
        mars = ephemeris.body("mars", "earth", units="au", correction="apparent")
        group = ephemeris.group(["moon"], "earth", correction="light-time")
        assert ephemeris.body("mars", "earth", units="au", correction="Apparent") is mars
        assert ephemeris.body("mars", "earth", units="au").correction is None
        for seen in mars, group, group.bodies[0]:
            copy = pickle.loads(pickle.dumps(seen))
            assert repr(copy) == repr(seen) and np.array_equal(copy.state(J2000), seen.state(J2000))
    assert repr(mars) == "<Body mars barycenter (4) as seen from earth (399) in au, icrf, apparent>"
    assert repr(group) == "<Group of moon (301) as seen from earth (399), light-time>"
    for jd in J2000, [J2000] * 20, []:
        with pytest.raises(ce.EphemerisError, match="closed"):
            mars.position(jd)


@pytest.fixture(scope="module")
def interrupted(de440, tmp_path_factory):
    """A body one light hour from the barycentre, held from day 0 to 4, 4.01 to 8.01, and for 8 minutes."""
    far = {"center": 0, "states": line([3600 * LIGHT_SPEED, 0, 0])}
    spans = [{}, {"start": 4.01 * DAY}, {"start": 9 * DAY, "interval": 30.0}]
    path = write_spk(tmp_path_factory.mktemp("places") / "gaps.bsp", *(far | span for span in spans))
    with ce.open(de440, path) as opened:
        yield opened


def test_coverage_begins_when_the_first_light_arrives(interrupted):
    expected = J2000 + np.array([[1 / 24, 4], [4.01 + 1 / 24, 8.01]])
    coverage = interrupted.body(-5, correction="light-time").coverage
    assert np.array(coverage) == pytest.approx(expected, abs=2e-9, rel=0)


@pytest.mark.parametrize("correction", BOTH)
def test_all_of_the_coverage_can_be_had_and_no_more(ephemeris, interrupted, correction):
    for seen in (
        interrupted.body(-5, EARTH, correction=correction),
        ephemeris.body(INNER_MOON, SATELLITE, correction=correction),
        ephemeris.body(4, SATELLITE, correction=correction),
        ephemeris.group([MOON, 9, 4], EARTH, correction=correction),
    ):
        for first, last in seen.coverage:
            for jd in first, last, np.linspace(first, first + 1e-8, 20):
                assert np.isfinite(seen.state(jd)).all()
            for jd in first - 2e-9, last + 2e-9, np.full(20, first - 2e-9):
                with pytest.raises(ce.CoverageError) as caught:
                    seen.state(jd)
                assert (caught.value.index, caught.value.covered) == (0, seen.coverage)


def test_the_error_names_the_first_date_and_its_cause(ephemeris, interrupted, monkeypatch):
    monkeypatch.setattr(runner, "_BLOCK_DATES", 8)
    group = interrupted.group([4, -5], EARTH, correction="apparent")
    causes = {
        J2000 + 4.02: r"the light that reaches earth \(399\) then left .*\(-5\) before 2000-01-05T12:14:24",
        J2000 + 4.005: r"needs .*\(-5\) about the barycentre",
        math.nan: "is NaN",
    }
    for jd in J2000 + np.linspace(1, 3, 60), J2000 + np.linspace(3, 1, 60):
        for date, cause in causes.items():
            jd[37:40], jd[50] = [date, J2000 - 1, J2000 + 0.01], J2000 + 0.001
            with pytest.raises(ce.CoverageError, match=f"at index 37 .*{cause}") as caught:
                group.position(jd, threads=2)
            assert caught.value.index == 37
    with pytest.raises(ce.CoverageError, match=r"as seen from .*\(-5\) needs .*\(-5\) about the barycentre"):
        ephemeris.body(4, SATELLITE, correction="light-time").position(J2000 + 5)


def test_bodies_that_are_never_seen(de440, tmp_path):
    far = {"center": 0, "states": line([3600 * LIGHT_SPEED, 0, 0]), "interval": 30.0}
    with ce.open(de440, write_spk(tmp_path / "brief.bsp", far, {"body": -6, "start": DAY})) as ephemeris:
        brief = ephemeris.body(-5, EARTH, correction="light-time")
        assert brief.coverage == ()
        with pytest.raises(ce.CoverageError, match="less than its light time"):
            brief.span  # noqa: B018
        with pytest.raises(ce.CoverageError, match="never seen"):
            brief.position(J2000 + 0.001)
        with pytest.raises(ce.CoverageError, match="there is no date"):
            ephemeris.body(-5, -6, correction="light-time")


def test_a_light_time_without_a_solution_is_refused(tmp_path):
    def at(light_seconds, **segment):
        return {"center": 0, "states": line([light_seconds * LIGHT_SPEED, 0, 0]), **segment}

    too_fast = {"body": -6, "center": 0, "states": line([AU, 0, 0], [0, 2 * LIGHT_SPEED, 0])}
    with ce.open(write_spk(tmp_path / "odd.bsp", at(100), at(110, start=PASSAGE), too_fast)) as ephemeris:
        jumping = ephemeris.body(-5, correction="light-time")
        before, after = jumping.position(*dates(PASSAGE + np.array([99, 111])))[:, 0] / LIGHT_SPEED
        assert (before, after) == pytest.approx((100, 110))
        for pair in (-5, 0), (-6, 0), (0, -6):
            with pytest.raises(ce.InputError, match="has no solution at JD 2451547"):
                ephemeris.body(*pair, correction="light-time").position(*dates(PASSAGE + 105))


def test_a_file_that_lacks_the_barycentre_or_a_deflector(tmp_path):
    with ce.builtin("sb441-n16") as asteroids:
        with pytest.raises(ce.CoverageError, match=r"needs ceres \(\d+\) about the barycentre.*de440"):
            asteroids.body("ceres", "vesta", correction="light-time")
        with pytest.raises(ce.CoverageError, match="about the barycentre"):
            asteroids.group(["ceres"], "sun", correction="apparent")
        with pytest.raises(ce.CoverageError, match="unknown body 'vulcan'"):
            asteroids.group(["vulcan"], "sun", correction="apparent")
    still = [
        {"body": body, "center": 0, "states": line([body * 1e6, 1e8, 0])} for body in (3, 4, SUN, 599, 699)
    ]
    with ce.open(write_spk(tmp_path / "inner.bsp", *still[:3])) as inner:
        assert inner.body(4, 3, correction="light-time").position(J2000 + 1)[0] == pytest.approx(1e6)
        with pytest.raises(ce.CoverageError, match=r"needs jupiter barycenter \(5\), which deflects light"):
            inner.body(4, 3, correction="apparent")
    with ce.open(write_spk(tmp_path / "planets.bsp", *still)) as planets_alone:
        assert planets_alone.body(4, 3, correction="apparent").position(J2000 + 1)[0] == pytest.approx(1e6)


@pytest.mark.parametrize(("target", "center"), [(635, "saturn"), (635, 699), ("earth", 699), ("earth", 635)])
def test_a_planet_that_is_only_a_centre_is_named_as_what_is_missing(tmp_path, target, center):
    moon = write_spk(tmp_path / "moon.bsp", {"body": 635, "center": 699})
    with ce.open("de440", moon) as opened, pytest.raises(ce.CoverageError, match="planets_at_barycenters"):
        opened.body(target, center, correction="light-time")
    with ce.open("de440", moon, planets_at_barycenters=True) as opened:
        assert opened.body(target, center, correction="light-time").error_bound.position > 320


@pytest.mark.parametrize("correction", ["CN", "none", "", True, ["apparent"]])
def test_an_unknown_correction_is_refused(ephemeris, correction):
    for make, targets in (ephemeris.body, 4), (ephemeris.group, [4]):
        with pytest.raises(ce.InputError, match="'light-time', 'apparent' or None"):
            make(targets, EARTH, correction=correction)


def test_a_corrected_body_has_no_chebyshev_expansion(ephemeris):
    with pytest.raises(ce.InputError, match="geometric"):
        ce.chebyshev.expand(ephemeris.body(4, EARTH, correction="light-time"), J2000)


def coarse(kernels, folder, body, tol):
    """The kernels with one body in them replaced by a compiled one."""
    source = kernels[body < 0]
    ce.compile(
        source, folder / "coarse.ceph", tol, bodies=[body], start=J2000, stop=J2000 + 4, method="chebyshev"
    )
    return ce.open(*kernels, folder / "coarse.ceph")


def errors_and_bound(first, second, target, observer, correction, seconds):
    ours, truth = (one.body(target, observer, correction=correction) for one in (first, second))
    return distances(ours.state(*dates(seconds)), truth.state(*dates(seconds))), ours.error_bound


def test_the_bounds_hold_and_allow_for_the_observers_velocity(ephemeris, kernels, tmp_path):
    seconds = np.linspace(DAY, 3 * DAY, 2000)
    with coarse(kernels, tmp_path, SATELLITE, "100m") as rough:
        for pair in (9, SATELLITE), (SATELLITE, 9), (SATELLITE, EARTH):
            errors, bound = errors_and_bound(rough, ephemeris, *pair, "light-time", seconds)
            assert np.all(errors < bound[:2]) and errors[0] > bound.position / 3
            assert bound.acceleration == math.inf
        errors, bound = errors_and_bound(rough, ephemeris, 9, SATELLITE, "apparent", seconds)
        assert 3 * rough.body(SATELLITE).error_bound.position < errors[0] < bound.position
        assert bound[1:] == (math.inf, math.inf)
        group = rough.group([4, 9], SATELLITE, units="au", correction="apparent")
        assert group.error_bound.position == pytest.approx(bound.position / AU)
    assert ephemeris.body(4, EARTH, correction="light-time").error_bound == (0, 0, 0)
    assert ephemeris.body(4, EARTH, correction="apparent").error_bound == (0, 0, math.inf)


def test_the_bound_allows_for_a_misplaced_deflector(ephemeris, kernels, tmp_path):
    """What moving the Sun by 1 km does at its limb, beside what the bound adds for each km of the Sun's."""

    def aside(t):
        return ephemeris.body(SUN).state(*dates(t)) + np.eye(6)[0]

    path = write_spk(tmp_path / "sun.bsp", {"body": SUN, "center": 0, "states": aside})
    seconds = PASSAGE + np.linspace(-8, 8, 100) * 3600
    with ce.open(*kernels, path) as rough:
        errors, _ = errors_and_bound(rough, ephemeris, BEHIND[SUN], EARTH, "apparent", seconds)
    with coarse(kernels, tmp_path, SUN, "1km") as rough:
        per_km = rough.body(BEHIND[SUN], EARTH, correction="apparent").error_bound.position
        per_km /= rough.body(SUN).error_bound.position
    assert per_km / 3 < errors[0] < per_km


def test_the_built_in_file_keeps_its_bounds(ephemeris):
    with ce.builtin() as built_in:
        for target in MOON, 199, 9:
            for correction in BOTH:
                errors, bound = errors_and_bound(built_in, ephemeris, target, EARTH, correction, CENTURIES)
                assert np.all(errors < bound[:2]) and bound.position < 0.005


def test_path_errors_add(de440, tmp_path):
    seconds = np.arange(0, DAY, 300.0)
    table = ce.from_arrays(J2000 + seconds / DAY, circle()(seconds), body=-5, center="earth", frame="icrf")
    ce.compile(table, tmp_path / "table.ceph", "1m", method="chebyshev")
    with ce.open(de440, tmp_path / "table.ceph") as ephemeris:
        own = ephemeris.body(-5).path_error
        assert own > 0 and ephemeris.body(4, EARTH, correction="apparent").path_error is None
        assert ephemeris.body(4, -5, correction="light-time").path_error == own
        assert ephemeris.group(
            [4, -5], EARTH, units="au", correction="apparent"
        ).path_error * AU == pytest.approx(own)
        assert ephemeris.body(4, -5, correction="apparent").path_error == math.inf


@pytest.mark.parametrize(("correction", "in_spice"), [(None, "NONE"), ("light-time", "CN")])
def test_radec_is_that_of_spice_in_any_frame(ephemeris, kernels, correction, in_spice):
    distance, ra, dec = np.transpose(
        [spiceypy.recrad(state[:3].copy()) for state in spice(kernels, MOON, EARTH, CENTURIES, in_spice)]
    )
    for units, frame, length in ("km", "icrf", 1), ("au", "ecliptic", AU):
        truth = np.array([np.degrees(ra), np.degrees(dec), distance / length])
        options = {"units": units, "frame": frame, "correction": correction}
        moon, group = ephemeris.body(MOON, EARTH, **options), ephemeris.group([4, MOON], EARTH, **options)
        errors = abs(moon.radec(*dates(CENTURIES)) - truth).max(axis=1)
        assert np.all(errors < [3e-9, 3e-9, 2e-5 / length])  # SPICE's rounded time of departure again
        assert np.array_equal(np.array(group.radec(*dates(CENTURIES)))[..., 1], moon.radec(*dates(CENTURIES)))
        single = moon.radec(*map(float, dates(CENTURIES[0])))
        assert [type(value) for value in single] == [float] * 3 and single == pytest.approx(truth[:, 0])


def test_right_ascension_is_never_360():
    ra, dec, _ = radec(
        np.array([[1, -1e-20, 0], [1, -0.0, 0], [-1, -0.0, 0], [0, -2, 0], [0, 0, -3.0]]), None
    )
    assert (ra.tolist(), dec.tolist()) == ([0, 0, 180, 270, 0], [0, 0, 0, 0, -90])


def test_plain_bodies_load_none_of_this():
    code = """
import sys
import compact_ephem as ce
ce.builtin().body("sun").state(2451545.0), ce.builtin().group(["sun"]).state(2451545.0)
assert not [name for name in sys.modules if "corrections" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True)

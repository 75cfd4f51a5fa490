import numpy as np
import pytest
import spiceypy
from hypothesis import given
from hypothesis import strategies as st

import compact_ephem as ce

GM = 132712440041.279
ANGLES = st.floats(0, 2 * np.pi)
CIRCLE = np.array([1.0, 0, 0, 0, 1, 0])


@given(
    e=st.sampled_from([0.0, 1e-12]) | st.floats(0, 0.98),
    i=st.sampled_from([0.0, 1e-12]) | st.floats(0, 3),
    node=ANGLES,
    argument=ANGLES,
    anomaly=ANGLES,
)
def test_elements_and_states_agree_with_spice(e, i, node, argument, anomaly):
    a = 1.5e8
    on_ecliptic = spiceypy.conics([a * (1 - e), e, i, node, argument, anomaly, 0.0, GM], 0.0)
    state = spiceypy.sxform("ECLIPJ2000", "J2000", 0.0) @ on_ecliptic
    found = ce.Elements.from_states(state, GM)
    assert found.a == pytest.approx(a, rel=1e-11)
    assert found.z == pytest.approx(e * np.exp(1j * (node + argument)), abs=1e-11)
    assert found.zeta == pytest.approx(np.sin(i / 2) * np.exp(1j * node), abs=1e-11)
    assert np.exp(1j * found.mean_longitude) == pytest.approx(
        np.exp(1j * (node + argument + anomaly)), abs=1e-10
    )
    assert (found.eccentricity, found.inclination) == pytest.approx((e, i), abs=1e-11)
    for back, part in zip(np.split(found.states(), 2), np.split(state, 2), strict=True):
        assert np.linalg.norm(back - part) < 1e-9 * np.linalg.norm(part)


def test_a_source_gives_the_known_orbit_of_mars(de440):
    """Against Simon's mean elements at J2000, from which osculating ones stray a little."""
    mars = ce.Elements.from_source(de440, "mars", [[2451545.0]], gm=GM)
    assert mars.a.shape == (1, 1)
    assert mars.a / 149597870.7 == pytest.approx(1.52368, abs=2e-4)
    angles = np.degrees([mars.mean_longitude, mars.perihelion, mars.node, mars.inclination]).ravel() % 360
    assert angles == pytest.approx([355.433, 336.060, 49.558, 1.850], abs=0.1)


def test_series_of_the_elements_give_the_states_back(de440):
    jd, between = 2451545 + 10.0 * np.arange(2000), 2451548.3 + 100.0 * np.arange(199)
    orbit = ce.Elements.from_source(de440, "mars", jd, gm=GM).unwrapped()
    fits = [
        ce.fit_poisson(jd, y, terms=20, degree=1)
        for y in (orbit.a, orbit.mean_longitude, orbit.z, orbit.zeta)
    ]
    states = ce.Elements(*(series(between) for series in fits), GM).states()
    with ce.open(de440) as ephemeris:
        truth = ephemeris.body("mars", center="sun").position(between)
    line = np.polynomial.Polynomial.fit(jd, orbit.mean_longitude, 1)(between)
    fixed = ce.Elements(orbit.a.mean(), line, orbit.z.mean(), orbit.zeta.mean(), GM).states()
    missed, strayed = (np.linalg.norm(rows[:, :3] - truth, axis=1).max() for rows in (states, fixed))
    assert missed < strayed / 10


@pytest.mark.parametrize("rate", [0.3, -0.3])
def test_unwrapping_gathers_no_rounding(rate):
    longitude = rate * np.arange(500_000)
    orbit = ce.Elements(1.0, longitude % (2 * np.pi), 0j, 0j, 1.0)
    assert np.abs(orbit.unwrapped().mean_longitude - longitude).max() < 1e-10


@pytest.mark.parametrize(
    ("state", "options", "cause"),
    [
        (CIRCLE[:3], {}, "shape"),
        (CIRCLE.astype(str), {}, "real numbers"),
        ([CIRCLE, CIRCLE * np.nan], {}, "state 1 is not finite"),
        (2 * CIRCLE, {}, "not on an ellipse"),
        ([1, 0, 0, 0.1, 0, 0], {}, "along a line"),
        ([1, 0, 0, 0, -1, 0], {"plane": "equator"}, "retrograde"),
        (CIRCLE, {"plane": "galactic"}, "plane must be"),
        (CIRCLE, {"gm": None}, "gm must be"),
    ],
)
def test_refusals_name_their_cause(state, options, cause):
    with pytest.raises(ce.InputError, match=cause):
        ce.Elements.from_states(state, **{"gm": 1.0} | options)


def test_open_orbits_have_no_states():
    with pytest.raises(ce.InputError, match="no ellipse"):
        ce.Elements(1.0, 0.0, 1.2 + 0j, 0j, 1.0).states()


def test_a_longitude_with_a_unit_is_converted_or_refused():
    from astropy import table, units

    for quarter in ([90.0] * units.deg, [np.pi / 2] * units.rad, table.Column([6.0], unit="hourangle")):
        (state,) = ce.Elements(1.0, quarter, 0.0, 0.0, gm=1.0, plane="equator").states()
        assert np.allclose(state, [0, 1, 0, -1, 0, 0])
    with pytest.raises(ce.InputError, match="must be an angle, not in km"):
        ce.Elements(1.0, 90 * units.km, 0.0, 0.0, gm=1.0)

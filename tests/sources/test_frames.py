"""Frames against Astropy's, with its downloads off."""

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.sources.earth_orientation import covered_tt_seconds
from compact_ephem.sources.frames import frame_named, from_icrf, to_icrf
from tests.sources.truths import by_astropy, circle, dates, farthest, read_arcs, read_rows, states_at

# 1975, either side of the leap second of 2016, and 2024.
EPOCHS = np.array([-7.8e8, 536500800.0, 536500900.0, 7.6e8 + 0.3])
POSITION, VELOCITY, ACCELERATION = np.array([[30000.0, -28000, 9000], [1, 2, -0.5], [1e-4, 2e-4, -3e-4]])


@pytest.mark.parametrize("frame", ["ITRF", "TEME", "TOD", "MOD", "CIRS"])
def test_states_are_rotated_as_astropy_does(frame):
    rows = np.tile([POSITION, VELOCITY, ACCELERATION], (len(EPOCHS), 1, 1))
    found = to_icrf(rows, frame, EPOCHS)
    step = 10.0
    offsets = np.tile(step * np.arange(-2, 3), len(EPOCHS))[:, None]
    moved = POSITION + VELOCITY * offsets + ACCELERATION * offsets**2 / 2
    truth = by_astropy(frame, moved, np.repeat(EPOCHS, 5), offsets[:, 0]).reshape(-1, 5, 3)
    stencils = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
    misses = np.linalg.norm(found - stencils / step ** np.arange(3)[:, None] @ truth, axis=2).max(axis=0)
    assert (misses < [5e-7, 2e-9, 1e-10]).all()
    assert np.allclose(from_icrf(found, frame, EPOCHS, 0.0), rows, rtol=1e-13, atol=0)


@pytest.mark.parametrize("name", ["ITRF-93", "ITRF2020", "itrs", "IGb14", "ECEF", "WGS84", "SLR08"])
def test_names_of_the_earth_fixed_frame(name):
    assert frame_named(name) == "ITRF"


def test_dates_outside_the_iers_data_are_refused_and_predictions_are_named():
    first, last = covered_tt_seconds()
    for t in (first - 1, last + 1):
        with pytest.raises(ce.InputError, match="the IERS data run from 1962-01-01"):
            to_icrf(POSITION[None, None], "ITRF", np.array([t]))
    with pytest.warns(match="is a prediction"):
        to_icrf(POSITION[None, None], "ITRF", np.array([last - 1]))


def test_rows_past_the_iers_data_matter_only_if_they_are_needed(compiled):
    first = covered_tt_seconds()[0]
    t = first + 60.0 * np.arange(-20, 40)
    jd, jd2 = dates(t)
    source = ce.from_arrays(jd, circle(t)[:, :6], jd2=jd2, body="probe", center="earth", frame="itrf")
    with pytest.raises(ce.InputError, match="orientation on 1961-12-31 is not known"):
        compiled(source)
    assert compiled(source, start="1962-01-01T00:10")[0].tracks


def test_a_ground_station_is_interpolated_where_it_stands():
    t, place = 7e8 + 86400.0 * np.arange(4), np.array([4000.0, 3000.0, 3900.0])
    jd, jd2 = dates(t)
    (arc,) = read_arcs(ce.from_arrays(jd, [place] * 4, jd2=jd2, body="site", center="earth", frame="ecef"))
    between = t[0] + np.array([3e4, 1.3e5])
    assert farthest(states_at(arc, between)[:, 0], by_astropy("ITRF", np.array([place] * 2), between)) < 1e-8


@pytest.mark.parametrize(("frame", "spices"), [("eme2000", "J2000"), ("J2000_ECLIPTIC", "ECLIPJ2000")])
def test_the_frame_bias_is_offered_and_its_absence_is_reported(frame, spices, compiled, spice):
    t = 60.0 * np.arange(30)
    states, (jd, jd2) = circle(t)[:, :6], dates(t)
    plain, biased = (
        ce.from_arrays(jd, states, jd2=jd2, body="probe", center="earth", frame=frame, frame_bias=bias)
        for bias in (False, True)
    )
    equatorial = states[:, :3] @ spice.pxform(spices, "J2000", 0).T
    assert farthest(read_rows(plain)[1][:, 0], equatorial) < 1e-9
    # IERS Conventions 2010, eqs 5.21 and 5.33: the pole's offsets and the equinox's, in mas.
    xi, eta, alpha = np.radians(np.array([-16.617, -6.8192, -14.6]) / 3.6e6)
    bias = np.array([[1, alpha, -xi], [-alpha, 1, -eta], [xi, eta, 1]])
    assert farthest(read_rows(biased)[1][:, 0], equatorial @ bias) < 1e-7
    (note,) = compiled(plain, "10cm")[0].notes
    assert "frame_bias=True" in note
    assert compiled(plain, "1m")[0].notes == compiled(biased, "10cm")[0].notes == ()


@pytest.mark.parametrize("frame", ["ITRF", "TOD"])
def test_both_parts_of_a_time_count(frame):
    found = to_icrf(np.tile(POSITION, (4, 1, 1)), frame, EPOCHS, dt=np.full(4, 3e7))[:, 0]
    assert farthest(found, by_astropy(frame, np.tile(POSITION, (4, 1)), EPOCHS + 3e7)) < 1e-6

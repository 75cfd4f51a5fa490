import json

import numpy as np
import pytest
import spiceypy
from astropy.time import Time

import compact_ephem as ce
from tests.interop.conftest import offline  # noqa: F401
from tests.truth import loaded, spice_states


@pytest.fixture
def rows(run):
    def call(*arguments):
        code, out, err = run("eval", *arguments, "--json")
        assert (code, err) == (0, "")
        return json.loads(out)

    return call


def positions(rows):
    return np.array([[row[f"{axis}_km"] for axis in "xyz"] for row in rows])


def seconds(time):
    return (time.jd1 - 2451545.0 + time.jd2) * 86400


def test_every_way_to_write_a_date(rows, de440):
    dates = ["2000-02-01T06:00", "2000-02-01 06:00:00.000", "2000-032T06:00", "2451575.75", "JD 2451575.75"]
    found = rows(de440, "MARS", *(word for date in dates for word in ("--at", date)))
    assert [row["jd_tdb"] for row in found] == [2451575.75] * 5
    assert abs(positions(found) - spice_states(de440, 4, 0, [30.75 * 86400])[:, :3]).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "reading", "scale"),
    [
        ("2016-12-31T23:59:60.5", "2016-12-31T23:59:60.5", "utc"),
        ("2024-06-01T02:00+02:00", "2024-06-01T00:00", "utc"),
        ("2024-06-01T00:00:00.000001", "2024-06-01T00:00:00.000001", "tt"),
        ("2024-06-01", "2024-06-01", "tcb"),
    ],
)
def test_other_scales_are_astropys(rows, de440, text, reading, scale):
    time = Time(reading, scale=scale).tdb
    found = rows(de440, "earth", "--at", text, "--scale", scale.upper())
    assert found[0][f"date_{scale}"] == text
    assert abs(positions(found) - spice_states(de440, 399, 0, [seconds(time)])[:, :3]).max() < 5e-6


def test_a_range_keeps_to_the_clock_across_a_leap_second(rows, de440):
    span = ["--start", "2016-12-31", "--stop", "2017-01-01T13:00", "--step", "12h", "--scale", "utc"]
    found = rows(de440, "moon", "--center", "earth", *span)
    dates = [f"{day}T{hour}:00:00" for day in ("2016-12-31", "2017-01-01") for hour in ("00", "12")]
    assert [row["date_utc"] for row in found] == dates
    truth = spice_states(de440, 301, 399, seconds(Time(dates, scale="utc").tdb))
    assert abs(positions(found) - truth[:, :3]).max() < 1e-6


def test_the_text_has_every_digit_in_au_and_the_ecliptic(run, rows, de440):
    arguments = [de440, "venus", "--center", "sun", "--units", "AU", "--frame", "ecliptic", "--order", "2"]
    arguments += ["--start", "2451545", "--stop", "2451546", "--step", "1d"]
    header, *lines = (line.split() for line in run("eval", *arguments)[1].splitlines())
    first = rows(*arguments)[0]
    assert (header, lines[0], len(lines)) == (list(first), [str(value) for value in first.values()], 2)
    with loaded(de440):
        truth = spiceypy.spkgeo(299, 0.0, "ECLIPJ2000", 10)[0] / 149597870.7
    assert [first["z_au"], first["vy_au_d"]] == pytest.approx([truth[2], truth[4] * 86400], rel=1e-12)
    assert np.hypot(first["ax_au_d2"], first["ay_au_d2"]) == pytest.approx(0.0172**2 / 0.72**2, rel=0.02)


def test_corrected_states_and_places(rows, de440):
    arguments = [de440, "mars", "--center", "earth", "--at", "2451545"]
    with loaded(de440):
        truth, newtonian = (spiceypy.spkezp(4, 0.0, "J2000", kind, 399)[0] for kind in ("CN", "CN+S"))
    assert abs(positions(rows(*arguments, "--correction", "light-time")) - truth).max() < 1e-6
    distance, *angles = spiceypy.recrad(newtonian)
    (place,) = rows(*arguments, "--correction", "APPARENT", "--radec", "--units", "au")
    assert list(place) == ["jd_tdb", "ra_deg", "dec_deg", "distance_au"]
    assert [place["ra_deg"], place["dec_deg"]] == pytest.approx(np.degrees(angles), abs=0.01 / 3600)
    assert place["distance_au"] == pytest.approx(distance / 149597870.7, rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--radec --order 1", "no --order"),
        ("--radec --frame ECLIPTIC", "in ICRF"),
        ("--radec --center moon", "no direction"),
        ("--radec", "needs its observer"),
        ("--correction light-time", "needs its observer"),
        ("--center earth --correction apparent --order 2", "no acceleration"),
        ("--correction CN", "light-time"),
    ],
)
def test_a_place_that_cannot_be_given(run, de440, arguments, cause):
    code, out, err = run("eval", de440, "moon", "--at", "2451545", *arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_signal(run, rows):
    t = np.linspace(-50, 50, 400)
    ce.save("z.ceph", {"z": ce.fit_template(t, np.exp(0.5j * t), [0.5], trend=0)})
    found = rows("z.ceph", "z", "--start", "-0.3", "--stop", "0", "--step", "0.1")
    assert [row["t"] for row in found] == pytest.approx([-0.3, -0.2, -0.1, 0])
    assert [found[0]["value_imag"], found[3]["rate_imag"]] == pytest.approx([np.sin(-0.15), 0.5])
    assert "is for bodies" in run("eval", "z.ceph", "z", "--at", "0", "--units", "au")[2]
    assert "--radec is for bodies" in run("eval", "z.ceph", "z", "--at", "0", "--radec")[2]
    assert "its own axis" in run("eval", "z.ceph", "z", "--at", "2000-01-01")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "either --at"),
        ("--at 2000-01-01 --step 1d", "either --at"),
        ("--start 2000-01-01 --stop 2000-02-01", "either --at"),
        ("--start 2000-02-01 --stop 2000-01-01 --step 1d", "before --start"),
        ("--start 2000-01-01 --stop 2000-02-01 --step 1", "with a unit"),
        ("--start 2000-01-01 --stop 2000-02-01 --step 0s", "from a microsecond"),
        ("--start 2000-01-01 --stop 2001-01-01 --step 1s", "the limit is"),
        ("--at 2000-02-30", "not a date"),
        ("--at 01/02/2000", "not a date"),
        ("--at 2000-01-01T00:00Z", "--scale utc"),
        ("--at 2015-12-31T23:59:60 --scale utc", "no leap second"),
        ("--at 1900-01-01 --scale utc", "before 1960"),
        ("--at 2000-01-01 --scale ut1", "not supported"),
        ("--at -0500-01-01", "not covered"),
    ],
)
def test_a_bad_time_exits_with_2_and_one_line(run, de440, arguments, cause):
    code, out, err = run("eval", de440, "moon", *arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err

"""STK ephemeris files, against SciPy's polynomials and Astropy's times, frames and ellipsoid."""

import re

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.time import Time, TimeDelta
from scipy.interpolate import KroghInterpolator

import compact_ephem as ce
from compact_ephem.sources.recognise import open_source
from tests.sources.test_frames import by_astropy
from tests.sources.truths import circle, dates, farthest, read_arcs, read_rows, states_at

EPOCH = Time("2016-12-31T23:50:00", scale="utc")  # ten minutes before a leap second
SECONDS = 120.0 * np.arange(12)
STATES = circle(SECONDS)
KEYWORDS = {"ScenarioEpoch": "31 Dec 2016 23:50:00.000", "CoordinateSystem": "ICRF"}


def stk(values=STATES[:, :6] * 1e3, times=SECONDS, form="TimePosVel", boundaries=(), **keywords):
    lines = ["stk.v.12.0", "# Made up", "BEGIN Ephemeris"]
    lines += [f"{keyword} {value}" for keyword, value in (KEYWORDS | keywords).items() if value is not None]
    if boundaries:
        lines += ["BEGIN SegmentBoundaryTimes", *map(str, boundaries), "END SegmentBoundaryTimes"]
    rows = [" ".join(map(str, [time, *row])) for time, row in zip(times, values, strict=True)]
    return "\n".join([*lines, f"Ephemeris{form}", *rows, "END Ephemeris", ""])


def tdb_seconds(seconds=SECONDS, epoch=EPOCH):
    time = (epoch + TimeDelta(seconds, format="sec")).tdb
    return (time.jd1 - 2451545) * 86400 + time.jd2 * 86400


def spans(path):
    return [tuple(np.round(np.array([arc.start, arc.stop]) - tdb_seconds(0.0))) for arc in read_arcs(path)]


@pytest.mark.parametrize(
    ("form", "width", "unit", "km"),
    [
        ("TimePos", 3, None, 1e-3),
        ("TimePosVel", 6, "Kilometers", 1.0),
        ("TimePosVelAcc", 9, "Feet", units.imperial.ft.to("km")),
        ("EciTimePosVel", 6, "NauticalMiles", units.imperial.nmi.to("km")),
    ],
)
def test_cartesian_formats_and_units(form, width, unit, km, saved):
    path = saved(stk(STATES[:, :width] / km, form=form, DistanceUnit=unit, InterpolationSamplesM1=9))
    t, states = read_rows(path)
    assert abs(t - tdb_seconds()).max() < 3e-7
    assert farthest(states[:, 0], STATES[:, :3]) < 1e-9
    assert farthest(states[:, 1], STATES[:, 3:6]) < 2e-8


def gregorian(time):
    return [date.strftime("%d %b %Y %H:%M:%S.%f").lstrip("0") for date in time.datetime]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("EpMin", lambda time: SECONDS / 60),
        ("EpDay", lambda time: SECONDS / 86400),
        ("UTCG", gregorian),
        ("ISO-YMD", lambda time: time.isot),
        ("TAIG", lambda time: gregorian(time.tai)),
        ("TDTG", lambda time: gregorian(time.tt)),
        ("TDBG", lambda time: gregorian(time.tdb)),
        ("GPSG", lambda time: gregorian(time.tai - 19 * units.s)),
        ("JDate", lambda time: time.to_value("jd", "str")),
        ("ModJDate", lambda time: time.to_value("mjd", "str")),
        ("JED", lambda time: time.tt.to_value("jd", "str")),
        ("JDTDB", lambda time: time.tdb.to_value("jd", "str")),
    ],
)
def test_time_formats(name, written, saved):
    epoch = Time("2020-03-01T05:04:03")
    times = written(epoch + TimeDelta(SECONDS, format="sec"))
    path = saved(stk(times=times, TimeFormat=name, ScenarioEpoch='"1 Mar 2020 5:4:3"', boundaries=[times[5]]))
    expected = tdb_seconds(SECONDS, epoch)
    assert abs(read_rows(path)[0] - np.insert(expected, 5, expected[5])).max() < 1e-6


def test_seconds_of_tdb(saved):
    t, _ = read_rows(saved(stk(circle(1e4 * SECONDS, 1.5e8, 3e7)[:, :6], 1e4 * SECONDS, TimeScale="TDB")))
    assert abs(t - tdb_seconds(0.0) - 1e4 * SECONDS).max() < 3e-7


@pytest.mark.parametrize(
    ("system", "frame"),
    [
        *[(None, "ITRF"), ("ITRF2014", "ITRF"), ("AlignmentAtEpoch", "ITRF")],
        *[("TrueOfDate", "TOD"), ("MeanOfDate", "MOD"), ("TEMEOfDate", "TEME")],
        *[("TrueOfEpoch", "TOD"), ("MeanOfEpoch", "MOD"), ("TEMEOfEpoch", "TEME")],
    ],
)
def test_coordinate_systems(system, frame, saved):
    path = saved(stk(CoordinateSystem=system, CoordinateSystemEpoch="1 Jun 2010 12:00:00"))
    t, states = read_rows(path)
    if str(system).endswith("Epoch"):
        t = tdb_seconds(0 * SECONDS, Time("2010-06-01T12:00"))
    assert farthest(states[:, 0], by_astropy(frame, STATES[:, :3], t)) < 5e-7


def test_central_bodies(saved, spice):
    for name, code in {"Moon": 301, "Mars": 499, "SolarSystemBarycenter": 0, None: 399}.items():
        assert read_arcs(saved(stk(CentralBody=name)))[0].center == code
    assert read_arcs(saved(stk()), center="sun")[0].center == 10
    _, states = read_rows(saved(stk(CentralBody="Sun", CoordinateSystem="J2000_Ecliptic")))
    assert farthest(states[:, 0], STATES[:, :3] @ spice.pxform("ECLIPJ2000", "J2000", 0).T) < 1e-9


@pytest.mark.parametrize(
    ("keywords", "rows", "orders"),
    [
        ({}, 6, 1),
        ({"InterpolationOrder": 1}, 2, 1),
        ({"InterpolationMethod": "Lagrange", "InterpolationSamplesM1": 3}, 4, 1),
        ({"InterpolationMethod": "Hermite", "InterpolationSamplesM1": 1}, 2, 2),
        ({"InterpolationMethod": "Hermite", "InterpolationSamplesM1": 3}, 4, 2),
    ],
)
@pytest.mark.parametrize("system", ["ICRF", "Fixed"])
def test_the_stated_polynomial_is_followed_in_the_files_own_axes(keywords, rows, orders, system, saved):
    held, t = slice(6 - rows // 2, 6 + rows // 2), tdb_seconds(np.array([650.0]))
    values = STATES[held, : 3 * orders].reshape(-1, 3)
    expected = KroghInterpolator(np.repeat(SECONDS[held], orders), values)([650.0])
    expected = by_astropy("ITRF", expected, t) if system == "Fixed" else expected
    (arc,) = [
        own for own in read_arcs(saved(stk(CoordinateSystem=system, **keywords))) if own.start < t < own.stop
    ]
    assert farthest(states_at(arc, t)[:, 0], expected) < 1e-6


def flight(seconds):
    """Latitudes, longitudes and lengths in metres, and their rates."""
    rates = np.array([0.002, 0.02, 3.0])
    return np.hstack([[37.0, 170.0, 7e6] + seconds[:, None] * rates, np.tile(rates, (len(seconds), 1))])


@pytest.mark.parametrize("form", ["LLATimePos", "LLATimePosVel", "LLRTimePos", "LLRTimePosVel"])
def test_latitudes_and_longitudes(form, saved):
    def position(seconds):
        latitude, longitude, length = flight(seconds)[:, :3].T
        if "LLA" in form:
            fixed = np.transpose(EarthLocation.from_geodetic(longitude, latitude, length).geocentric)
        else:
            across = length * np.cos(np.radians(latitude)) * np.exp(1j * np.radians(longitude))
            fixed = np.column_stack([across.real, across.imag, length * np.sin(np.radians(latitude))])
        t = tdb_seconds()
        return by_astropy("ITRF", fixed / 1e3, t, seconds - SECONDS)

    values = flight(SECONDS)[:, : 6 if "Vel" in form else 3]
    _, states = read_rows(
        saved(stk(values, form=form, CoordinateSystem="Fixed", InterpolationMethod="Hermite"))
    )
    assert farthest(states[:, 0], position(SECONDS)) < 5e-7
    assert farthest(states[:, 1], position(SECONDS + 0.5) - position(SECONDS - 0.5)) < 5e-8


def test_a_place_on_the_ground_compiles_from_two_rows(saved, compiled):
    path = saved(stk([[40, -75, 100]] * 2, [0, 2e5], "LLATimePos", CoordinateSystem="Fixed"), "site.e")
    report, ephemeris = compiled(path, "1cm")
    t = tdb_seconds(np.linspace(1, 2e5 - 1, 30))
    fixed = np.array([part.to_value("km") for part in EarthLocation.from_geodetic(-75, 40, 100).geocentric])
    expected = by_astropy("ITRF", np.tile(fixed, (30, 1)), t)
    assert farthest(ephemeris.body("site", "earth").position(*dates(t)), expected) < 1.1e-5
    assert ce.validate(report.path, path).ok
    from_the_first = read_arcs(path)[0].states(np.full(30, t[0]), t - t[0])
    assert farthest(from_the_first[:, 0], expected) < 1e-6


def test_segment_boundaries(saved):
    assert spans(saved(stk(boundaries=[0, 600.0000001, 1320]))) == [(0, 600), (600, 1320)]
    twice = np.insert(np.arange(12), 5, 5)
    assert spans(saved(stk(STATES[twice, :6], SECONDS[twice], boundaries=[600]))) == [(0, 600), (600, 1320)]
    with pytest.warns(match="line 16: a segment boundary has no row"):
        assert spans(saved(stk(boundaries=[650]))) == [(0, 600), (720, 1320)]
    burn_at_start = np.vstack([STATES[0, :6] * [1, 1, 1, 2, 2, 2], STATES[:, :6]])
    with pytest.warns(match="line 10: rows that are alone in their segments are left out"):
        assert spans(saved(stk(burn_at_start, [0, *SECONDS], boundaries=[0]))) == [(0, 1320)]


def test_the_count_of_points_is_obeyed_and_a_wrong_one_is_named(saved):
    with pytest.warns(match="line 15: NumberOfEphemerisPoints is 8.*left out"):
        assert spans(saved(stk(NumberOfEphemerisPoints=8))) == [(0, 840)]
    with pytest.warns(match="is 20, and there are 12 rows"):
        assert spans(saved(stk(NumberOfEphemerisPoints=20))) == [(0, 1320)]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.upper().replace(" ", "\t").replace("\n", " # said\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(
            "END Eph", "CovarianceFormat LT\nCovarianceTimePos\n0 1 0 0\n1 0 1\nEND Eph"
        ),
        lambda text: text.replace("Coord", "BEGIN TrendingControlTimes\n0\nEND TrendingControlTimes\nCoord"),
        lambda text: text.replace("Coord", "NumberOfEphemerisPoints 12\nCoord").replace("END Ephemeris", ""),
        lambda text: text.replace("ICRF", "Inertial\nBlockingFactor 20"),
        lambda text: text.replace("\n", ";;\n"),
        lambda text: "\n".join(",".join((line.split() + [""] * 7)[:7]) for line in text.splitlines()),
    ],
)
def test_what_makes_no_difference(change, saved):
    assert np.array_equal(read_rows(saved(change(stk())))[1], read_rows(saved(stk()))[1])


def test_the_body_is_named_after_the_file_and_replaces_no_other(saved):
    labels = [open_source(saved(stk(), name)).labels()[0] for name in ("Sat 1.e", "1.e", "Earth.e")]
    assert [label.name for label in labels] == ["Sat 1", "1.e", "Earth.e"]
    assert all(label.naif_id < -(10**9) for label in labels)
    assert open_source(saved(stk()), body="probe=-5").labels()[0][:2] == (-5, "probe")


def test_the_dialect_of_sgp4s_test_program(saved):
    date = "29 Nov 2005  0: 8: 5.250000000"
    path = saved(stk(ScenarioEpoch=date, CoordinateSystem="TEME", CoordinateSystemEpoch=date))
    with pytest.warns(match="line 5: TEME is taken as TEMEOfDate"):
        t, rows = read_rows(path)
    assert abs(t - tdb_seconds(epoch=Time("2005-11-29T00:08:05.25"))).max() < 3e-7
    assert farthest(rows[:, 0], by_astropy("TEME", STATES[:, :3], t)) < 1e-6


def test_the_ecliptic_of_icrf_and_a_keyword_after_the_rows(saved, spice):
    text = stk(CentralBody="Sun", CoordinateSystem="EclipticJ2000ICRF")
    _, rows = read_rows(saved(text.replace("END Eph", "TrendingControlStep 60\nEND Eph")), frame_bias=True)
    assert farthest(rows[:, 0], STATES[:, :3] @ spice.pxform("ECLIPJ2000", "J2000", 0).T) < 1e-9


def test_axes_that_turn_about_the_true_pole(saved):
    rotating, true = (
        read_rows(saved(stk(CoordinateSystem=name)))[1][:, 0] for name in ("TrueOfDateRotating", "Fixed")
    )
    pole = by_astropy("TOD", np.tile([0.0, 0.0, 1.0], (12, 1)), tdb_seconds())
    assert abs((rotating * pole).sum(axis=1) - STATES[:, 2]).max() < 1e-8
    assert 1e-3 < farthest(rotating, true) < 0.02  # polar motion


def test_an_epoch_that_the_file_leaves_to_its_scenario(saved):
    t, _ = read_rows(saved(stk(ScenarioEpoch=None)), epoch="2016-12-31T23:50")
    assert np.array_equal(t, read_rows(saved(stk()), epoch="2016-12-31T23:50")[0])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (stk(form="MSLLLATimePosVel"), {}, "line 6: the format 'EphemerisMSLLLATimePosVel' is not supported"),
        (stk(form="LLATimePosVel"), {}, "not read in this CoordinateSystem"),
        (stk(form="LLATimePosVel", CoordinateSystem="Fixed"), {}, "line 7: a latitude must be"),
        (stk(form="TimePos"), {}, "line 7: a row of this format has a time and 3 numbers, not 6"),
        (stk(CoordinateSystem="Custom Topo Facility/Site"), {}, "line 5: CoordinateSystem 'Custom Topo"),
        (stk(CoordinateSystem="Inertial", CentralBody="Mars"), {}, "'Inertial' is not supported about mars"),
        (stk(CoordinateSystem=None, CentralBody="Moon"), {}, "'Fixed' is not supported about moon"),
        (stk(CoordinateSystem="TrueOfEpoch"), {}, "needs a CoordinateSystemEpoch"),
        (stk(CoordinateSystem="Fixed", ScenarioEpoch="1 Jan 2100"), {}, "line 7: the Earth's orientation"),
        (stk(InterpolationMethod="GreatArc"), {}, "InterpolationMethod 'GreatArc' is not supported"),
        (stk(InterpolationMethod="Hermite", InterpolationSamplesM1=16), {}, "must be from 1 to 15"),
        (stk(TimeFormat="LCLG"), {}, "TimeFormat 'LCLG' is not supported"),
        (stk(DistanceUnit="Radii"), {}, "DistanceUnit 'Radii' is not supported"),
        (stk(DistanceUnits="Kilometers"), {}, "line 6: .* is it DistanceUnit"),
        (stk(coordinatesystem="Fixed"), {}, "line 6: .* contradicts line 5"),
        (stk(ScenarioEpoch=None), {}, "give --epoch"),
        (stk(), {"epoch": "2017-01-01"}, "--epoch contradicts ScenarioEpoch"),
        (stk(CentralBody="Moon"), {"center": "earth"}, "--center contradicts"),
        (stk(), {"body": "earth"}, "its own centre"),
        (stk(times=SECONDS[::-1]), {}, "line 8: this time is earlier"),
        (stk(times=SECONDS * 1e13), {}, "beyond the limit"),
        (stk().replace("\n240.0", "\nNaN"), {}, "line 9: .* is not a row"),
        (stk(NumberOfEphemerisPoints=12)[:-20], {}, "cut short"),
        (stk() + stk(), {}, "more after END Ephemeris"),
        (stk().replace("Ephemeris", "Attitude"), {}, "only the ephemeris .* 'BEGIN Attitude'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 80 else "",
)
def test_refusals(text, options, words, saved):
    with pytest.raises(ce.InputError, match=words):
        read_arcs(saved(text), **options)


@pytest.mark.filterwarnings("ignore:.*between")
@pytest.mark.parametrize("name", ["stk_02674_p", "stk_02674_pv", "stk_impulsive_maneuver"])
def test_real_files(name, shared_data, compiled):
    path = shared_data(f"stk/{name}.e")
    rows = np.array([line.split() for line in re.findall(r"(?m)^ \d.*", path.read_text())], float)
    report, ephemeris = compiled(path, "1cm")
    when = (Time("2007-01-12T00:00:00.000883") + TimeDelta(rows[:, 0], format="sec")).tdb
    found = ephemeris.body(name, "earth").position(when.jd1, when.jd2)
    assert farthest(found, rows[:, 1:4] / 1e3) < 1e-5
    assert len(read_arcs(path)) == 1 + ("maneuver" in name)
    assert ce.validate(report.path, path).ok

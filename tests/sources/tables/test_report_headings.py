"""The reports of GMAT and STK, with Astropy's time scales and frames."""

from decimal import Decimal

import numpy as np
import pytest
from astropy.time import Time, TimeDelta

import compact_ephem as ce
from compact_ephem.sources.recognise import open_source
from tests.sources.truths import by_astropy, circle, farthest, read_arcs, read_rows

ELAPSED = 135.0 * np.arange(12)
TIMES = Time("2024-03-01", scale="utc") + TimeDelta(ELAPSED, format="sec")
SECONDS = (TIMES.tdb.jd1 - 2451545 + TIMES.tdb.jd2) * 86400
STATES = circle(ELAPSED)[:, :6]
A1 = TIMES.tai + TimeDelta(0.0343817, format="sec")
STK_COLUMNS = ["x (km)", "y (km)", "z (km)", "vx (km/sec)", "vy (km/sec)", "vz (km/sec)"]
PLACE = {"body": "probe", "center": "earth", "frame": "icrf"}


def days(times, origin):
    return [f"{day - Decimal(origin):.12f}" for day in times.to_value("jd", "decimal")]


def spelled(times, form="%d %b %Y %H:%M:%S.%f"):
    return [moment.strftime(form) for moment in times.datetime]


def report(columns, separator="   "):
    """The text of a mapping from headings to columns."""
    return (
        "\n".join(separator.join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])
        + "\n"
    )


def gmat(prefix="Sat", states=STATES):
    return dict(
        zip((f"{prefix}.{axis}" for axis in ("X", "Y", "Z", "VX", "VY", "VZ")), states.T, strict=True)
    )


def stk(unit="UTCG", times=None, separator=","):
    columns = {f"Time ({unit})": spelled(TIMES) if times is None else times}
    return report(columns | dict(zip(STK_COLUMNS, STATES.T, strict=True)), separator)


TAI = {"Sat.TAIModJulian": days(TIMES.tai, 2430000)}
GMAT_TIMES = {
    "A1ModJulian": days(A1, 2430000),
    "A1Gregorian": spelled(A1),
    **{f"{s.upper()}ModJulian": days(getattr(TIMES, s), 2430000) for s in ("tai", "tt", "tdb", "utc")},
    **{f"{s.upper()}Gregorian": spelled(getattr(TIMES, s)) for s in ("tai", "tt", "tdb", "utc")},
}
STK_TIMES = {
    "UTCG": spelled(TIMES),
    "TAIG": spelled(TIMES.tai),
    "TDTG": spelled(TIMES.tt),
    "TDBG": spelled(TIMES.tdb),
    "GPSG": spelled(TIMES.tai - TimeDelta(19, format="sec")),
    "UTCJ": spelled(TIMES, "%j/%y %H:%M:%S.%f"),
    "UTCJFOUR": spelled(TIMES, "%j/%Y %H:%M:%S.%f"),
    "ISO-YMD": TIMES.isot,
    "JDate": days(TIMES, 0),
    "ModJDate": days(TIMES, 2400000.5),
    "JED": days(TIMES.tt, 0),
    "JDTDB": days(TIMES.tdb, 0),
}


def assert_rows(path, positions=STATES[:, :3], **options):
    t, rows = read_rows(path, **options)
    assert abs(t - SECONDS).max() < 1e-6
    assert farthest(rows[:, 0], positions) < 1e-6


@pytest.mark.parametrize("separator", ["   ", ","])
@pytest.mark.parametrize("name", GMAT_TIMES)
def test_gmats_times(name, separator, saved):
    assert_rows(saved(report({f"Sat.{name}": GMAT_TIMES[name]} | gmat(), separator)))


@pytest.mark.parametrize("separator", ["   ", ","])
@pytest.mark.parametrize("unit", STK_TIMES)
def test_stks_times(unit, separator, saved):
    assert_rows(saved(stk(unit, STK_TIMES[unit], separator)), **PLACE)


def test_elapsed_time_needs_its_epoch(saved):
    start = {"time_scale": "utc", "epoch": "2024-03-01"}
    assert_rows(saved(stk("EpMin", ELAPSED / 60)), **PLACE, **start)
    assert_rows(path := saved(report({"Sat.ElapsedSecs": ELAPSED} | gmat())), **start)
    with pytest.raises(ce.InputError, match="give --epoch"):
        read_rows(path, time_scale="tdb")


@pytest.mark.parametrize(
    ("system", "center", "frame"),
    [("EarthICRF", 399, "J2000"), ("SunMJ2000Ec", 10, "ECLIPJ2000"), ("Luna_MJ2000Eq", 301, "J2000")],
)
def test_gmats_coordinate_systems(system, center, frame, saved, spice):
    path = saved(report(TAI | gmat(f"Sat.{system}")))
    assert_rows(path, STATES[:, :3] @ spice.pxform(frame, "J2000", 0).T)
    assert read_arcs(path)[0].center == center


def test_earth_fixed_reports(saved):
    truth = by_astropy("ITRF", STATES[:, :3], SECONDS)
    assert_rows(saved(report(TAI | gmat("Sat.EarthFixed"))), truth)
    title = "      6 Aug 2025 03:30:16\nSatellite-Probe:  Fixed Position & Velocity\n\n\n"
    assert_rows(path := saved(title + stk(separator="    ")), truth, center="earth")
    assert open_source(path, center="earth").labels()[0].name == "Probe"
    columns = {f"{axis}_ecef_km": column for axis, column in zip("xyz", STATES.T, strict=False)}
    assert_rows(saved(report({"utc": TIMES.isot} | columns)), truth, body="probe", center="earth")


def titled(system, name="A"):
    return f"Satellite-{name}:  {system} Position & Velocity\n" + stk()


@pytest.mark.parametrize(("system", "center"), [("Moon J2000", 301), ("Mars Centered ICRF", 499)])
def test_a_title_states_the_centre(system, center, saved):
    assert_rows(path := saved(titled(system)))
    assert read_arcs(path)[0].center == center


def test_a_satellite_replaces_no_moon_and_gmats_luna_is_ours(saved):
    (label,) = open_source(saved(titled("Earth ICRF", "Europa"))).labels()
    assert label.name == "Satellite-Europa"
    assert label.naif_id < -(10**9)
    assert open_source(saved(report(TAI | gmat("Luna.EarthICRF")))).labels()[0].naif_id == 301
    path = saved(report(TAI | gmat("Titan")))
    assert open_source(path).labels()[0].name == "Spacecraft-Titan"
    assert open_source(path).labels()[0].naif_id < -(10**9)
    assert open_source(path, body="titan").labels()[0].naif_id == 606


def marked(form, values=STATES):
    return {form.format(axis): column for axis, column in zip("xyz", values.T, strict=False)}


@pytest.mark.parametrize("other", ["{}_ecef_km", "v{}_itrs_km_s"])
def test_columns_in_another_frame_beside_plain_ones_are_passed_over(other, saved):
    assert_rows(saved(report({"utc": TIMES.isot} | marked("{}_km") | marked(other, 2 * STATES))), **PLACE)


OEM_KEYWORDS = {"TIME_SYSTEM": ["TAI"] * 12, "CENTER_NAME": ["MARS"] * 12, "REF_FRAME": ["ICRF"] * 12}
FLAT_OEM = report(OEM_KEYWORDS | {"EPOCH": TIMES.tai.isot} | marked("{}_km"), ",")


def test_columns_named_as_an_oems_keywords(saved):
    assert_rows(path := saved(FLAT_OEM), body="probe")
    assert read_arcs(path, body="probe")[0].center == 499


def with_units(units, states=STATES):
    stated = {"body": "probe", "frame": "icrf", "origin": "Sun", "units": units}
    columns = {"utc": TIMES.isot} | {name: [value] * 12 for name, value in stated.items()}
    return report(columns | marked("{}", states), ";")


@pytest.mark.parametrize(("units", "km"), [("m", 1e-3), ("km, km/s", 1.0), ("AU-D", 149597870.7)])
def test_columns_of_units_and_origin(units, km, saved):
    assert_rows(path := saved(with_units(units, STATES / km)))
    assert read_arcs(path)[0].center == 10


def test_an_offset_julian_date_leaves_out_leap_seconds(saved):
    assert_rows(saved(stk("JDateOff", days(TIMES, 2451545))), **PLACE, epoch="2000-01-01T12:00")


def test_several_spacecraft_and_systems_under_repeated_headings(saved):
    others = {"Sat.UTCGregorian": ["01 Mar 2024 00:00:00.000"] * 12} | gmat("Sat.Mine", 0 * STATES)
    head, *rows = report(others | TAI | gmat() | gmat("Relay", 2 * STATES)).splitlines()
    source = open_source(saved("\n".join([head, *rows[:6], head, *rows[5:]])))
    assert [label.name for label in source.labels()] == ["Sat", "Relay"]
    for size, label in enumerate(source.labels(), 1):
        assert np.array_equal(source.arcs(label)[0].samples.values, size * STATES[:, :3])


@pytest.mark.parametrize("cell", ['"{}"', "{},,", '"{}";'])
def test_a_report_saved_with_each_line_in_one_cell(cell, saved):
    assert_rows(saved("\n".join(map(cell.format, report(TAI | gmat()).splitlines()))))


def test_a_burn_at_the_first_epoch(saved):
    head, first, *rows = report(TAI | gmat()).splitlines()
    with pytest.warns(match="line 2: this row is left out"):
        assert_rows(saved("\n".join([head, first.rpartition(" ")[0] + " 0.1", first, *rows])))


def test_options_may_repeat_the_headings_or_name_what_they_do_not(saved):
    same = {"time_scale": "tai", "time_format": "days", "epoch": "1941-01-05T12:00", "units": "km,km/s"}
    assert_rows(saved(report(TAI | gmat())), columns="1,2,3,4,5,6,7", **same, **PLACE)
    assert_rows(saved(report(TAI | gmat("Sat.Mine"))), **PLACE)


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (report(TAI | gmat()), {"time_scale": "utc"}, "in TAI, but the option says UTC"),
        (report(TAI | gmat()), {"time_format": "mjd"}, "days since JD 2430000.0, but the option says mjd"),
        (report(TAI | gmat()), {"epoch": "2000-01-01"}, "count from JD 2430000"),
        (report(TAI | gmat()), {"center": "mars"}, "the centre is earth"),
        (report(TAI | gmat()), {"frame": "teme"}, "the frame is 'MJ2000Eq'"),
        (report(TAI | gmat()), {"units": "m,m/s"}, "headed km"),
        (report(TAI | gmat()), {"columns": "1,3,2,4"}, "listed where Sat.EarthMJ2000Eq.X belongs"),
        (report(TAI | gmat("Sat.Mine")), {}, "--center NAME --frame"),
        (report(TAI | gmat("Sat.MarsFixed")), {"frame": "icrf"}, "'Fixed' about mars.* only the Earth's"),
        (report(TAI | gmat("Sat.LunaFixed")), {}, "'Fixed' about moon.* write the states in ICRF"),
        (report(TAI | gmat("Sat.MarsInertial")), {}, "about mars.* may be that body's own equator"),
        (titled("Moon MeanEarth"), {}, "'MeanEarth' does not tell its axes.* with --frame NAME$"),
        (titled("ICRF", "A, Satellite-B"), PLACE, "line 1: this report is of several objects"),
        (titled("ICRF") + titled("ICRF", "B"), PLACE, "line 15: 'Satellite-B.* follows a report of"),
        (stk() + stk().replace("7000.0", "7100.0"), PLACE, "line 15: the times start again"),
        (report({"Sat.A1ModJulian": days(A1, 2430000)} | gmat()), {"time_scale": "tai"}, "in A.1"),
        (stk(), PLACE | {"time_scale": "tdb"}, "in UTC, but the option says TDB"),
        (stk("LCLG"), PLACE | {"time_scale": "utc"}, "STK's format LCLG"),
        ("Satellite-A:  Fixed Position & Velocity\n" + stk(), PLACE, "the frame is 'Fixed'"),
        (titled("Moon J2000"), PLACE, "the centre is moon"),
        (titled("Moon Fixed"), {"frame": "icrf"}, "'Fixed' about moon"),
        (titled("True of Epoch"), PLACE, "that of one epoch, and the file gives none"),
        (report({"utc": TIMES.isot} | marked("{}_itrs_km")), PLACE, "the frame is 'itrs'"),
        (with_units("m"), {"units": "km"}, "x has the units m, but the option says km"),
        (with_units("feet"), {"units": "km"}, "x has the units feet"),
        (with_units("m").replace(";x;", ";x (km);"), {}, "x has the units m, but is headed km"),
        (with_units("m").replace(";m;", ";km;", 1), {}, "line 3: units changes from 'km' to 'm'"),
        (with_units("m"), {"center": "earth"}, "origin is 'Sun', but the option says earth"),
        (FLAT_OEM, {"body": "probe", "center": "earth"}, "CENTER_NAME is 'MARS'"),
        (FLAT_OEM, {"body": "probe", "frame": "teme"}, "the frame is 'ICRF'"),
        (FLAT_OEM, {"body": "probe", "time_scale": "utc"}, "TIME_SYSTEM is 'TAI'"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_what_contradicts_the_headings_is_refused(content, options, reason, saved):
    with pytest.raises(ce.InputError, match=reason):
        read_rows(saved(content), **options)

import gzip

import numpy as np
import pytest
from scipy.interpolate import KroghInterpolator

import compact_ephem as ce
from compact_ephem.sources.oem import reader
from compact_ephem.sources.recognise import open_source
from tests.sources.truths import by_astropy, circle, dates, farthest, read_arcs, read_rows, states_at, tdb

METADATA = {"OBJECT_NAME": "PROBE", "CENTER_NAME": "EARTH", "REF_FRAME": "EME2000", "TIME_SYSTEM": "TDB"}
TAGS = [axis + suffix for suffix in ("", "_DOT", "_DDOT") for axis in "XYZ"]
TIMES = 120 * np.arange(12)


def epoch(seconds):
    return str(np.datetime64("2000-01-01T12:00:00") + int(seconds))


def segment(times=TIMES, states=None, **metadata):
    states = circle(times)[:, :6] if states is None else states
    keywords = [f"{key} = {value}" for key, value in (METADATA | metadata).items() if value]
    rows = [" ".join([epoch(t), *map(repr, row)]) for t, row in zip(times, states.tolist(), strict=True)]
    return "\n".join(["META_START", *keywords, "META_STOP", *rows, ""])


def kvn(*segments):
    return "CCSDS_OEM_VERS = 2.0\nORIGINATOR = test\n" + "".join(segments or [segment()])


def xml(prologue=""):
    def elements(pairs):
        return "".join(f"<{tag}>{value}</{tag}>" for tag, value in pairs)

    rows = (elements([("EPOCH", epoch(t)), *zip(TAGS, circle([t])[0, :6], strict=False)]) for t in TIMES)
    data = "\n".join(f"<stateVector>{row}</stateVector>" for row in rows)
    body = f"<metadata>{elements(METADATA.items())}</metadata><data>\n{data}</data>"
    return f'<?xml version="1.0"?>{prologue}\n<oem version="2.0"><body><segment>{body}</segment></body></oem>'


SAVED = {
    "kvn": kvn(),
    "xml": xml(),
    "gzip": gzip.compress(xml().encode()),
    "utf-16 xml that says utf-8": xml().replace("?>", ' encoding="UTF-8"?>').encode("utf-16"),
    "inside an ndm": xml("<ndm>") + "</ndm>",
    "a part of an acceleration": xml().replace("</Z_DOT>", "</Z_DOT><X_DDOT>0</X_DDOT>"),
    "namespace": xml().replace("<oem", '<n:oem xmlns:n="urn:ccsds"').replace("</oem", "</n:oem"),
    "windows": kvn().replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "padded by a spreadsheet": kvn().replace("\n", ";;\r\n"),
    "in a spreadsheet's cells": kvn().replace(" ", ",").replace("\n", ",,\n"),
    "one line in a quoted cell": kvn().replace("META_STOP", '"COMMENT a ""b"", c"\nMETA_STOP'),
    "lower case": kvn().lower(),
    "day of the year": kvn().replace("2000-01-01", "2000-001"),
    "pasted": "Our orbit\n```\n" + kvn().replace("META_STOP", "\x1b[32mMETA_STOP\x1b[0m") + "```\n",
    "covariance": kvn() + "COVARIANCE_START\nEPOCH = 2000-01-01T12:00:00\n1.0\n0.5 1.0\nCOVARIANCE_STOP\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_rows(form, saved):
    t, rows = read_rows(saved(SAVED[form]))
    assert t.tolist() == TIMES.tolist()
    assert abs(rows.reshape(-1, 6) - circle(TIMES)[:, :6]).max() < 1e-11


@pytest.mark.parametrize(
    ("method", "degree"), [("LAGRANGE", 5), ("HERMITE", 7), ("HERMITE", 3), ("LINEAR", 1)]
)
def test_the_stated_interpolation_is_followed(method, degree, saved):
    (arc, *others) = read_arcs(saved(kvn(segment(INTERPOLATION=method, INTERPOLATION_DEGREE=degree))))
    orders = 2 if method == "HERMITE" else 1
    count = (degree + 1) // orders
    for step in (0, 5, 10):
        first = np.clip(step + 1 - count // 2, 0, len(TIMES) - count)
        nodes, t = TIMES[first : first + count], TIMES[step] + 47.0
        truth = KroghInterpolator(np.repeat(nodes, orders), circle(nodes)[:, : 3 * orders].reshape(-1, 3))(t)
        assert farthest(states_at(others[step - 1] if others and step else arc, t)[0, 0], truth) < 1e-9


def test_bounds_hold_for_velocities_that_lagrange_ignores(saved, compiled):
    states = circle(TIMES)[:, :6] + [0, 0, 0, 1e-4, 0, 0]
    path = saved(kvn(segment(states=states, INTERPOLATION="LAGRANGE", INTERPOLATION_DEGREE=7)))
    probe = compiled(path)[1].body("probe", center="earth")
    assert 9e-5 < farthest(probe.velocity(*dates(TIMES)), states[:, 3:]) <= probe.error_bound.velocity
    with pytest.raises(ce.ToleranceError, match="does not agree with itself"):
        compiled(path, vtol="1mm/s")


def test_accelerations_are_used(saved):
    times = np.array([0, 600])
    arcs = [read_arcs(saved(kvn(segment(times, circle(times)[:, :width]))))[0] for width in (6, 9)]
    without, with_them = (farthest(states_at(arc, 300)[:, 0], circle([300])[:, :3]) for arc in arcs)
    assert with_them < 0.01 < 1 < without


def test_segments_keep_their_usable_spans_centres_and_objects(saved, compiled):
    first = segment(USEABLE_START_TIME=epoch(100), USEABLE_STOP_TIME=epoch(1000))
    second = segment(TIMES + 1200, 2 * circle(TIMES + 1200)[:, :6], CENTER_NAME="MOON")
    _, ephemeris = compiled(saved(kvn(first, second, segment(OBJECT_NAME="OTHER", OBJECT_ID="-5"))))
    probe = ephemeris.body("probe", center="earth")
    assert farthest(probe.position(*dates([101, 999])), circle([101, 999])[:, :3]) < 1e-3
    for unusable in (99, 1001):
        with pytest.raises(ce.CoverageError):
            probe.position(*dates(unusable))
    later = ephemeris.body("probe", center="moon").position(*dates([1300]))
    assert farthest(later, 2 * circle([1300])[:, :3]) < 1e-3
    assert farthest(ephemeris.body(-5, center="earth").position(*dates([0])), [7000, 0, 0]) < 1e-3


def test_teme_is_rotated_as_skyfield_does(saved):
    from skyfield.api import load
    from skyfield.sgp4lib import TEME

    times = TIMES + 7 * 10**8
    _, rows = read_rows(saved(kvn(segment(times, REF_FRAME="TEME"))))
    rotations = TEME.rotation_at(load.timescale().tdb_jd(*dates(times)))
    assert farthest(rows[:, 0], np.einsum("jin,nj->ni", rotations, circle(times)[:, :3])) < 1e-6


@pytest.mark.parametrize(("system", "behind_tai"), [("GALILEO", 19), ("NavIC", 19), ("BEIDOU", 33)])
def test_the_times_of_navigation_systems(system, behind_tai, saved):
    (arc,) = read_arcs(saved(kvn(segment(TIME_SYSTEM=system, USEABLE_START_TIME=epoch(60)))))
    jd, jd2 = tdb([epoch(60 + behind_tai), epoch(TIMES[-1] + behind_tai)], "tai")
    assert [arc.start, arc.stop] == pytest.approx((jd - 2451545 + jd2) * 86400, abs=1e-6)


@pytest.mark.parametrize("text", [kvn(segment(STOP_TIME=epoch(TIMES[-1]))), xml()], ids=["kvn", "xml"])
def test_only_version_1_has_bare_julian_dates(text, saved):
    for t in TIMES:
        text = text.replace(epoch(t), "2451545" + f"{t / 86400:.15f}"[1:])
    assert read_rows(saved(text.replace("2.0", "1.0", 1)))[0] == pytest.approx(TIMES, abs=1e-9)
    with pytest.raises(ce.InputError, match="is not a date"):
        read_rows(saved(text))


def test_xml_units_are_converted(saved):
    text = xml().replace("<X>7000.0<", '<X units="m">7000000<')
    assert read_rows(saved(text))[1][0, 0, 0] == pytest.approx(7000, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (kvn(segment(REF_FRAME="IAU_MARS")), "line 6: the frame 'IAU_MARS' is not supported"),
        (kvn(segment(TIME_SYSTEM="SCLK")), "line 7: the time scale 'SCLK'"),
        (kvn(segment(TIME_SYSTEM="")), "line 3: this segment has no TIME_SYSTEM"),
        (kvn(segment(OBJECT_NAME="EARTH")), "line 5: a body cannot be its own centre"),
        (kvn(segment(INTERPOLATION="HERMITE", INTERPOLATION_DEGREE=999)), "line 9: the degree must be"),
        (kvn(segment(STOP_TIME=epoch(9000))), "line 21: .* cut short"),
        (kvn(segment(TIMES[[0, 2, 1, 3]])), "line 11: this epoch is earlier"),
        (kvn()[:-60], "line 20: expected an epoch and 6 or 9 numbers"),
        (kvn().replace("7000.0", "NaN"), "line 9: X is 'NaN'"),
        (kvn().replace("12:02:00", "12:62:00"), "line 10: .* not a date"),
        (kvn().replace("META_STOP\n", ""), "line 8: expected KEYWORD = value or META_STOP"),
        (kvn()[:30], "no segment"),
        (xml()[:-99], "line 14: not valid XML"),
        (xml().replace("<X>7000.0</X>", ""), "line 3: this state has no X"),
        (xml().replace("<X>", '<X units="ft">'), "line 3: X has the units 'ft'"),
        (xml('<!DOCTYPE oem [<!ENTITY a "PROBE">]>').replace(">PROBE<", ">&a;<"), "line 1: XML entities"),
        (xml('<!DOCTYPE oem [<!ENTITY a SYSTEM "other.txt">]>'), "line 1: XML entities"),
        (xml().replace("<data>", "<a>" * 60), "line 2: the XML is nested deeper than the limit"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_damage_is_refused_with_file_and_line(content, reason, saved):
    with pytest.raises(ce.InputError, match=f"source.*{reason}"):
        open_source(saved(content))


def test_the_count_of_segments_is_limited(saved, monkeypatch):
    monkeypatch.setattr(reader, "MAX_SEGMENTS", 1)
    with pytest.raises(ce.InputError, match=r"line 21: .* limit of 1 segments"):
        open_source(saved(kvn(segment(), segment())))


def test_a_stated_interpolation_is_done_in_the_earth_fixed_frame(saved, compiled):
    times = 7 * 10**8 + 3600 * np.arange(4)
    states = np.array([[42164.0 + 0.01 * (t - times[0]), 0, 0, 0.01, 0, 0] for t in times])
    keywords = {"REF_FRAME": "ITRF2014", "REF_FRAME_EPOCH": "2010-01-01T00:00:00", "INTERPOLATION": "LINEAR"}
    path = saved(kvn(segment(times, states, **keywords)))
    report, ephemeris = compiled(path, "1cm")
    between = times[:-1] + 1800.0
    truth = by_astropy("ITRF", (states[1:, :3] + states[:-1, :3]) / 2, between)
    assert farthest(ephemeris.body("probe", "earth").position(*dates(between)), truth) < 1e-5
    assert ce.validate(report.path, path).ok


@pytest.mark.parametrize(
    ("name", "of_date"),
    [("TOE_EARTH", "TOD"), ("MOE_CB", "MOD"), ("TEMEOFEPOCH", "TEME"), ("ALIGN_EARTH", "ITRF")],
)
def test_a_frame_of_epoch_is_held_still(name, of_date, saved):
    _, rows = read_rows(saved(kvn(segment(REF_FRAME=name, REF_FRAME_EPOCH=epoch(7e8)))))
    assert farthest(rows[:, 0], by_astropy(of_date, circle(TIMES)[:, :3], np.full(len(TIMES), 7e8))) < 1e-7
    with pytest.raises(ce.InputError, match="is that of one epoch"):
        read_rows(saved(kvn(segment(REF_FRAME=name))))


@pytest.mark.parametrize(("name", "taken"), [("MCI", "MARSIAU"), ("B1950", "B1950"), ("TOD", "TOD")])
def test_a_doubtful_frame_warns_until_the_option_settles_it(name, taken, saved, spice):
    path = saved(kvn(segment(CENTER_NAME="MARS", REF_FRAME=name)))
    with pytest.warns(match=f"--frame {taken}"):
        guessed = read_rows(path)[1]
    assert np.array_equal(guessed, read_rows(path, frame=taken)[1])
    truth = circle(TIMES)[:, :3] @ spice.pxform("FK4", "J2000", 0).T
    assert farthest(read_rows(path, frame="fk4")[1][:, 0], truth) < 1e-9


def test_beside_a_table_the_frame_option_is_the_tables(saved, compiled):
    table = dict(zip(("et", "x", "y", "z"), (TIMES, *circle(TIMES)[:, :3].T), strict=True))
    options = {"body": "probe", "center": "earth", "units": "km", "frame": "ecliptic"}
    assert compiled([table, saved(kvn())], **options)[0].tracks


@pytest.mark.parametrize("fault", [{"REF_FRAME": "RTN"}, {"TIME_SYSTEM": "UT1"}, {"CENTER_NAME": "PROBE"}])
def test_an_unusable_segment_matters_only_where_it_is_needed(fault, saved, compiled):
    path = saved(kvn(segment(), segment(TIMES + 86400, **fault)))
    with pytest.raises(ce.InputError) as caught:
        compiled(path)
    assert caught.value.line in range(22, 27)
    report, _ = compiled(path, stop=2451545.01)
    assert ce.validate(report.path, path).ok
    assert compiled(saved(kvn(segment(TIMES[2:-2], **fault), segment())))[0].tracks[0].segments == 1


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (
            kvn(segment(STOP_TIME=epoch(1000))),
            "line 19: the states outside START_TIME and STOP_TIME, 3 in all",
        ),
        (kvn(segment(TIMES[:1]), segment()), "line 9: a single row.*left out"),
        (kvn(segment(USABLE_STOP_TIME=epoch(600))), "line 8: the keyword 'USABLE_STOP_TIME' is not one"),
    ],
)
def test_no_state_is_left_out_without_a_warning(content, reason, saved):
    with pytest.warns(match=reason):
        read_rows(saved(content))


@pytest.mark.parametrize("content", [kvn("{}\n", segment()), kvn() + "COVARIANCE_START\n{}\n"])
def test_a_state_outside_the_data_is_refused(content, saved):
    with pytest.raises(ce.InputError, match=r"before META_START|COVARIANCE_STOP is missing"):
        read_rows(saved(content.format(segment().splitlines()[-1])))


def test_xml_is_read_in_the_code_page_that_it_declares(saved):
    text = xml().replace("?>", ' encoding="windows-1251"?>').replace("PROBE", "Зонд")
    assert open_source(saved(text.encode("cp1251"))).labels()[0].name == "Зонд"


def test_covariances_may_outlast_the_states(saved):
    covariance = f"COVARIANCE_START\nEPOCH = {epoch(9000)}\n1.0\nCOVARIANCE_STOP\n"
    in_xml = xml().replace("</metadata>", f"<STOP_TIME>{epoch(9000)}</STOP_TIME></metadata>")
    in_xml = in_xml.replace("</data>", "<covarianceMatrix/></data>")
    for text in (kvn(segment(STOP_TIME=epoch(9000))) + covariance, in_xml):
        assert read_arcs(saved(text))[0].stop == TIMES[-1]


def test_a_centre_given_by_its_designation(saved, compiled):
    chief = segment(OBJECT_NAME="CHIEF", OBJECT_ID="2020-001A")
    _, ephemeris = compiled(saved(kvn(chief, segment(CENTER_NAME="2020-001A"))))
    assert farthest(ephemeris.body("probe", "earth").position(*dates(TIMES)), 2 * circle(TIMES)[:, :3]) < 2e-3


def test_grc_may_or_may_not_have_polar_motion(saved):
    with pytest.warns(match="--frame TIRS"):
        read_rows(path := saved(kvn(segment(REF_FRAME="GRC"))))
    assert (
        farthest(read_rows(path, frame="itrf")[1][:, 0], by_astropy("ITRF", circle(TIMES)[:, :3], TIMES))
        < 1e-6
    )

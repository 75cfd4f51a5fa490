import json

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.sources.identity import horizons_identity, label_of
from compact_ephem.sources.recognise import open_source
from tests.sources.truths import farthest, read_rows, tdb


@pytest.fixture
def ceres(shared_data):
    return shared_data("horizons/ceres_vectors_range.txt").read_text()


def as_a_european_sheet(text):
    header, mark, rest = text.partition("            JDTDB")
    rows = (mark + rest).replace(",", ";").replace(".", ",").replace("A,D,", "A.D.")
    return header + rows.replace("$$SOE", "$$SOE;;;")


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "upper case": str.upper,
    "json": lambda text: json.dumps({"result": text.replace("Asteroid", "\ud800")}),
    "json in a fence": lambda text: f"```json\n{json.dumps({'result': text})}\n```",
    "semicolons": as_a_european_sheet,
    "old name of tdb": lambda text: text.replace("JDTDB", "JDCT"),
    "old name of the centre": lambda text: text.replace("BODY CENTER", "BODYCENTRIC"),
    "dates without a heading": lambda text: text.replace("Calendar Date (TDB),", ","),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_rows(form, ceres, saved):
    for found, expected in zip(read_rows(saved(SAVED[form](ceres))), read_rows(saved(ceres)), strict=True):
        np.testing.assert_array_equal(found, expected)
    assert open_source(saved(SAVED[form](ceres))).origin().comments.encode()


def test_elements_and_vectors_agree_with_each_other_and_with_the_kernel(shared_data, spice):
    spice.furnsh(str(shared_data("spk/Ceres_2022.bsp")))
    (t, elements), (_, vectors) = (
        read_rows(shared_data(f"horizons/ceres_{kind}_range.txt")) for kind in ("elements", "vectors")
    )
    assert farthest(elements[:, 0], vectors[:, 0]) < 1e-6
    assert farthest(elements[:, 1], vectors[:, 1]) < 1e-9
    # The kernel is another integration of the same orbit, 1.6 km away.
    assert farthest(vectors[:, 0], [spice.spkgps(2000001, time, "J2000", 10)[0] for time in t]) < 2


def test_ut_is_utc(ceres, saved):
    t, _ = read_rows(saved(ceres.replace("JDTDB", "JDUT")))
    jd, jd2 = tdb("2022-06-10")
    assert t[0] == pytest.approx((jd - 2451545 + jd2) * 86400, abs=1e-6)


def test_the_clock_restores_decimals_that_a_spreadsheet_cut(ceres, saved):
    t, _ = read_rows(saved(ceres.replace(".500000000, ", ".542, ").replace(" 00:00:00", " 01:00:00")))
    assert t[0] == (2459740.5 - 2451545) * 86400 + 3600


def test_dates_before_year_one(ceres, saved):
    t, _ = read_rows(saved(ceres.replace("\n24597", "\n10597").replace("A.D. 2022", "B.C. 1812")))
    assert t[0] == (1059740.5 - 2451545) * 86400


def test_answers_joined_in_one_file(ceres, saved):
    source = open_source(saved(ceres + ceres.replace("1 Ceres (A801 AA)", "4 Vesta (A807 FA)")))
    assert [label.naif_id for label in source.labels()] == [2000001, 2000004]


def test_a_point_on_a_surface_is_not_its_body(ceres, saved):
    def site(place):
        lines = f"Target point    : (user defined coordinates below)\nTarget geodetic : {place} {{E-lon}}\n"
        return ceres.replace("Center body name", lines + "Center body name")

    about_ceres = site("0.0,0.0,0.0").replace("Sun (10)", "1 Ceres (A801 AA)")
    source = open_source(saved(about_ceres))
    (label,) = source.labels()
    assert (label.name, source.arcs(label)[0].center) == ("site on Ceres", 2000001)
    labels = open_source(saved(ceres + about_ceres + site("239.3,19.8,0.0"))).labels()
    assert [label.naif_id == 2000001 for label in labels] == [True, False, False]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Mars (499)", (499, "")),
        ("Artemis II (spacecraft) (-1024)", (-1024, "Artemis II")),
        ("162173 Ryugu (1999 JU3)", (2162173, "Ryugu")),
        ("52 Europa (A858 CA)", (2000052, "52 Europa")),
        ("1P/Halley", (1000036, "1P/Halley")),
    ],
)
def test_names(text, label):
    assert label_of(horizons_identity(text)) == label


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("$$EOE", "", r"line \d+: a table has no \$\$EOE"),
        ("$$SOE", "", "holds no table"),
        ("2.455132459520164E+00", "n.a.", r"line \d+: Y is 'n.a.'"),
        ("2.455132459520164E+00,", "", r"line \d+: this row has 10 values, and the header names 11"),
        ("2459750.500000000", "1e99", r"line \d+: '1e99' is not a Julian date"),
        ("2459750.500000000", "2459760.000000000", r"line \d+: the Julian date and the time of day disagree"),
        ("GEOMETRIC cart", "ASTROMETRIC cart", "VEC_CORR=NONE"),
        ("BODY CENTER", "Goldstone", "the site 'Goldstone'"),
        ("frame : Ecliptic of J2000.0", "frame : Mars body equator and node of date", "REF_PLANE=FRAME"),
        ("frame : Ecliptic of J2000.0", "frame : FK4/B1950", "REF_SYSTEM=ICRF"),
        ("Output units", "", "'Output units' is missing"),
        ("  X,", "  RX,", "holds no positions"),
        ("Step-size", "x" * 5000, r"line \d+: this line is longer than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_damage_is_refused_with_its_cause(old, new, reason, ceres, saved):
    with pytest.raises(ce.InputError, match=f"source.*{reason}"):
        open_source(saved(ceres.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ('{"signature": "Horizons", "error": "No such object"}', "Horizons gave no table: No such object"),
        ('{"signature": "Horizons",\n"result": "', "line 2: not valid JSON"),
        ('// saved\n{"signature": "Horizons"}', "line 1: not valid JSON"),
        ('{"Horizons": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_answers_of_the_api(content, reason, saved):
    with pytest.raises(ce.InputError, match=reason):
        open_source(saved(content))


def test_columns_of_uncertainties_are_passed_over(shared_data, saved):
    head, rest = shared_data("horizons/3I_ATLAS_csv.txt").read_text().split("$$SOE\n")
    rows = rest.splitlines()[:12]
    plain = read_rows(saved("\n".join([head + "$$SOE", *rows, "$$EOE"])))
    head = head.replace("JDTDB,", "JDTDB ").replace("  Z,\n", "  Z, X_s, Y_s, Z_s,\n")
    found = read_rows(saved("\n".join([head + "$$SOE", *(row + " n.a.," * 3 for row in rows), "$$EOE"])))
    assert np.array_equal(found[1], plain[1])


def test_labelled_lines_as_a_spreadsheet_pads_them(shared_data, saved):
    path = shared_data("horizons/tess_kms.txt")
    assert np.array_equal(read_rows(saved(path.read_text().replace("\n", ";;\r\n")))[1], read_rows(path)[1])


def test_the_au_is_the_one_that_the_answer_states(ceres, saved):
    now, then = (
        read_rows(saved(ceres.replace("149597870.700", au)))[1] for au in ("149597870.700", "149597870.691")
    )
    np.testing.assert_allclose(then, now * (149597870.691 / 149597870.7), rtol=1e-12)


def test_an_older_answer_about_a_bodys_equator_is_refused_for_that(ceres, saved):
    text = ceres.replace(
        "Reference frame : Ecliptic of J2000.0", "Coordinate systm: Body Mean Equator and Node of Date"
    )
    with pytest.raises(ce.InputError, match="REF_PLANE=FRAME"):
        read_rows(saved(text))

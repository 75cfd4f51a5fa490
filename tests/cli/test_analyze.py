"""`analyze`, and the series options of `compile` and `info`."""

import json
from pathlib import Path

import numpy as np
import pytest

from compact_ephem.cli.series_options import read_frequencies

T = 0.25 * np.arange(1601)
Y = 3 + 2 * np.cos(0.31 * T + 1) + 0.5 * np.cos(1.1 * T) + 0.1 * np.cos(0.48 * T - 2)


def write(name, **columns):
    np.savetxt(
        name, np.transpose(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    return name


def document(result):
    code, out, err = result
    assert (code, err) == (0, "")
    return json.loads(out)


def test_lines_and_their_combinations(run):
    arguments = ("analyze", write("y.csv", t=T, y=Y), "--terms", 3, "--fundamentals", "a=0.31,b=1.1")
    found = document(run(*arguments, "--json"))
    lines = [[line[name] for name in ("frequency", "amplitude", "phase")] for line in found["lines"]]
    np.testing.assert_allclose(lines, [[0.31, 2, 1], [1.1, 0.5, 0], [0.48, 0.1, -2]], atol=1e-10)
    assert found["trend"] == pytest.approx([3])
    assert [line["combination"] for line in found["lines"]] == ["a", "b", "b - 2 a"]
    code, out, _ = run(*arguments)
    assert code == 0
    assert all(text in out for text in ("b - 2 a", "20.26834", "3 lines of amplitude × cos"))


def test_a_complex_signal_in_a_band(run):
    z = np.exp(2j * T) + 0.1 * np.exp(-1j * T)
    table = write("z.csv", t=T, k=z.real, h=z.imag)
    found = document(run("analyze", table, "--signal", "k+i*h", "--band", "-2,0", "--terms", 1, "--json"))
    assert (found["real"], found["lines"][0]["frequency"]) == (False, pytest.approx(-1, abs=1e-6))


def test_frequency_against_time(run):
    arguments = (
        "analyze",
        write("y.csv", t=T, y=np.cos(2 * T + 1e-4 * T**2)),
        "--window",
        100,
        "--start",
        200,
    )
    windows = document(run(*arguments, "--stride", 50, "--json"))["windows"]
    assert [window["t"] for window in windows] == [250, 300, 350]
    assert [window["frequency"] for window in windows] == pytest.approx([2.05, 2.06, 2.07], abs=1e-5)
    assert len(run(*arguments)[1].splitlines()) == 2 + 5


def test_missing_values_are_refused_or_dropped(run):
    table = write("y.csv", t=T, y=np.where((T > 100) & (T < 120), np.nan, Y))
    code, _, err = run("analyze", table)
    assert code == 2
    assert "line 403" in err
    assert document(run("analyze", table, "--missing", "drop", "--json"))["rms"] < 1e-12


@pytest.mark.filterwarnings("always:w looks like")
def test_an_angle_that_wraps(run):
    table = write("w.csv", t=T, w=(0.7 * T + 0.01 * np.sin(T)) % (2 * np.pi))
    assert "unwrap(w)" in run("analyze", table, "--terms", 1)[2]
    found = document(run("analyze", table, "--signal", "unwrap(w)", "--trend", 1, "--terms", 1, "--json"))
    assert (found["trend"][1], found["lines"][0]["amplitude"]) == pytest.approx((0.7, 0.01))


def test_la2004s_own_file_has_the_405_kyr_cycle(run, shared_data):
    table = shared_data("laskar/INSOLP.LA2004.BTL.ASC.gz")
    found = document(run("analyze", table, "--signal", 2, "--terms", 3, "--json"))
    assert [line["period"] for line in found["lines"]] == pytest.approx([405, 95, 124], abs=1.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "choose one signal"),
        (["--signal", "q"], "q"),
        (["--signal", "y", "--stop", 1], "too short"),
        (["--signal", "y", "--window", 900], "too short"),
        (["--signal", "y", "--band", "20,30"], "aliasing"),
        (["--signal", "y", "--band", "low"], "neither numbers"),
        (["--signal", "y", "--stride", 1], "needs --window"),
        (["--signal", "y", "--window", 50, "--fundamentals", 1], "no --window"),
        (["--signal", "y", "--fundamentals", "a=1,a=2"], "twice"),
        (["--signal", "y", "--fundamentals", "a=nan"], "finite"),
    ],
)
def test_bad_input(run, options, cause):
    code, out, err = run("analyze", write("y.csv", t=T, y=Y, other=Y), *options)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("frequencies", ["lines.json", "lines.csv", "0.31,1.1,0.48"])
def test_a_template_from_a_long_span_compiles_a_short_one(run, frequencies):
    table = write("y.csv", t=T, y=Y)
    Path("lines.json").write_text(run("analyze", table, "--json")[1])
    write("lines.csv", amplitude=[1, 1, 1], frequency=[0.31, 1.1, 0.48])
    options = ("--tol", 1e-6, "--stop", 40, "--method", "template", "--frequencies", frequencies)
    assert run("compile", table, "-o", "y.ceph", *options)[::2] == (0, "")
    (series,) = document(run("info", "y.ceph", "--terms", "y", "--json"))
    assert [term["amplitude"] for term in series["terms"]] == pytest.approx([2, 0.5, 0.1, 3], abs=1e-6)
    assert "4 terms, t from 0 to 40" in run("info", "y.ceph", "--terms", "y")[1]


def test_the_terms_of_a_body(run, de440):
    options = ("--tol", "1e4km", "--bodies", "venus", "--start", "2000-01-01", "--stop", "2010-01-01")
    assert run("compile", de440, "-o", "a.ceph", "--method", "poisson", "--degree", 0, *options)[0] == 0
    code, out, _ = run("info", "a.ceph", "--terms", "venus_barycenter")
    assert code == 0
    assert all(text in out for text in ("x + i y in rotated axes", "days from J2000", "224.7"))
    code, _, err = run("compile", de440, "-o", "b.ceph", "--terms", 5, *options)
    assert (code, "no option terms" in err) == (2, True)


def test_lines_in_the_users_unit_make_a_template(run):
    table = write("y.csv", t=T, y=Y)
    found = document(
        run("analyze", table, "--terms", 3, "--frequency-unit", "deg/h", "--time-unit", "d", "--json")
    )
    assert found["lines"][0]["frequency"] == pytest.approx(np.degrees(0.31) / 24)
    assert found["lines"][0]["period"] == pytest.approx(24 * 2 * np.pi / 0.31)
    Path("lines.json").write_text(json.dumps(found))
    assert read_frequencies(None, None, "lines.json") == pytest.approx([0.31, 1.1, 0.48])

import json
import sys

import pytest

import compact_ephem as ce
from tests.truth import circle, spice_states, write_spk


def test_compile_convert_info_and_validate(run, de440):
    span = ["--start", "2000-01-01", "--stop", "2451910.5", "--bodies", "moon,mars"]
    code, out, err = run("compile", de440, "-o", "a.ceph", "--tol", "1km", "--tol", "moon=1m", *span)
    assert (code, err) == (0, "")
    assert all(word in out for word in ("moon", "mars", "proved", "2000-01-01 to 2001-01-01"))
    assert run("convert", "a.ceph", "a.parquet")[0] == 0
    document = json.loads(run("info", "a.parquet", "--json")[1])
    bounds = {track["naif_id"]: track["bounds"]["position"] for track in document["tracks"]}
    assert bounds[301] <= 1e-3 < bounds[4] <= 1
    code, out, _ = run("validate", "a.parquet", de440, "--json")
    assert (code, json.loads(out)["ok"]) == (0, True)


def test_eval_agrees_with_spice(run, four_years, de440):
    code, out, _ = run("eval", four_years, "moon", "--center", "earth", "--at", "2000-01-01T12:00")
    numbers = [float(word) for word in out.split()[-6:]]
    assert code == 0
    assert numbers == pytest.approx(spice_states(de440, 301, 399, [0.0])[0], abs=1.1e-3)


def test_a_failed_check_exits_with_1(run, tmp_path):
    kernels = [write_spk(tmp_path / f"{size}.bsp", {"states": circle(size)}) for size in (7000, 7002)]
    ce.compile(kernels[0], "a.ceph", "1m")
    code, out, _ = run("validate", "a.ceph", kernels[1])
    assert code == 1
    assert "exceeds its bounds" in out
    code, out, _ = run("diff", *kernels)
    assert code == 0
    assert "2 km" in out
    code, _, err = run("compile", kernels[0], "-o", "b.ceph", "--tol", "0.001nm")
    assert code == 1
    assert "it can meet" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["eval", "FILE", "moon", "--at", "2004-01-01T00:00:01"], "not covered"),
        (["eval", "FILE", "moon", "--at", "nan"], "nan"),
        (["eval", "FILE", "vulcan", "--at", "2001-01-01"], "unknown body"),
        (["info", "absent.ceph"], "No such file"),
        (["info", __file__], "not a .ceph"),
        (["compile", "FILE", "-o", "a.ceph"], "--tol"),
        (["compile", "FILE", "-o", "a.ceph", "--tol", "1"], "no unit"),
        (["convert", "FILE", "a.txt"], "must end in"),
        (["diff", "FILE", "FILE", "--start", "soon"], "neither a Julian date"),
        (["fly"], "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(run, four_years, arguments, cause):
    code, out, err = run(*(four_years if argument == "FILE" else argument for argument in arguments))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_the_demo(run):
    code, out, _ = run("demo", "--start", "2000-01-01", "--stop", "2002-01-01")
    assert code == 0
    assert all(text in out for text in ("every body is within its bounds", "jplephem", "kB"))


def test_a_terminal_shows_progress(run, tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    code, out, err = run("compile", write_spk(tmp_path / "k.bsp", {}), "-o", "a.ceph", "--tol", "1m")
    assert (code, "compiling" in out) == (0, False)
    assert all(text in err for text in ("compiling", "100%"))

import json
from pathlib import Path

import pytest

import compact_ephem as ce
from tests.truth import circle, write_spk

MOON = ["--bodies", "moon", "--start", "2024-01-01", "--stop", "2024-02-01"]


@pytest.mark.parametrize(("name", "counted"), [("a.bsp", "records"), ("a.oem", "rows"), ("a.csv", "rows")])
def test_export_says_what_it_adds(run, name, counted):
    code, out, err = run("export", "de440", "-o", name, *MOON)
    assert (code, err) == (0, "")
    assert all(word in out for word in ("moon", counted, "the export adds", f"{name}: "))
    document = json.loads(run("export", "de440", "-o", name, *MOON, "--tol", "5m", "--json")[1])
    moon = next(track for track in document["tracks"] if track["name"] == "moon")
    assert document["size"] == Path(name).stat().st_size
    assert 0 < moon["added"]["position"] <= 5e-3
    assert 0 < moon["bounds"]["position"] - moon["added"]["position"] <= 1e-3


def test_a_tolerance_that_an_export_cannot_meet_exits_with_1(run):
    code, _, err = run("export", "de440", "-o", "a.oem", *MOON, "--step", "3d", "--tol", "1m")
    assert (code, list(Path().iterdir())) == (1, [])
    assert "shorten the step" in err


def test_plot(run):
    assert run("plot", "de440", "-o", "a.svg", *MOON, "--center", "earth") == (0, "a.svg\n", "")
    assert "moon, 2024-01-01 to 2024-02-01" in Path("a.svg").read_text()


def test_validate_draws_a_failure_too(run, tmp_path):
    kernels = [write_spk(tmp_path / f"{size}.bsp", {"states": circle(size)}) for size in (7000, 7002)]
    ce.compile(kernels[0], "a.ceph", "1m", method="chebyshev")
    code, out, _ = run("validate", "a.ceph", kernels[1], "--plot", "a.svg", "--json")
    assert (code, json.loads(out)["ok"]) == (1, False)
    assert "exceeds its bounds" in Path("a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("export de440 -o a.oem", "holds one body"),
        ("export de440 -o a.bsp --start 1000-01-01 --stop 1600-01-01", "not covered"),
        ("export de440 -o absent/a.bsp", "absent"),
        ("export de440 -o a.bsp --tol 1", "no unit"),
        ("plot de440 -o a.jpeg", "must end in"),
        ("plot de440 -o a.png --bodies titan", "titan"),
        ("validate de440 absent.bsp --plot a.txt", "must end in"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(run, arguments, cause):
    code, out, err = run(*arguments.split())
    assert (code, out, err.count("\n"), list(Path().iterdir())) == (2, "", 1, [])
    assert cause in err

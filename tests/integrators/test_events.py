import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main
from compact_ephem.oort import Sample, Tide, from_elements, propagate
from tests.integrators.comets import HYPERBOLIC, MU, miss, paper_comet

A, NO_TIDE = 30_000, Tide(g2=0, g3=0)
PERIOD = A**1.5
EVENT_LIMITS = {"stop_q": 15.0, "stop_r": 150_000.0}
ANGLES = {"i": 50, "node": 20, "peri": 30}


def distances(end):
    return np.linalg.norm(end.states[..., :3], axis=-1)


@pytest.mark.parametrize("stop", [6e7, -6e7])
def test_events_are_those_of_ias15(stop):
    pytest.importorskip("rebound")
    from benchmarks.ias15 import ias15_fate

    a, angles = np.geomspace(2e4, 1e5, 30), np.random.default_rng(0).uniform(0, 360, (3, 30))
    start = from_elements(a=a, e=1 - 60 / a, i=70, node=angles[0], peri=angles[1], mean_anomaly=angles[2])
    at_perihelion = from_elements(a=25_000, e=1 - 5 / 25_000, i=3, node=0, peri=[20, 70, 130], mean_anomaly=0)
    start = np.vstack([start, at_perihelion, HYPERBOLIC, paper_comet(A)])
    fates = (ias15_fate(state, stop, **EVENT_LIMITS) for state in start)
    status, t, least_q, t_least_q = map(np.array, zip(*fates, strict=True))
    end = propagate(start, stop, steps=60, **EVENT_LIMITS)
    assert set(status) == {"ok", "perihelion", "escaped"}
    assert end.status.tolist() == status.tolist() and not end.failed.any()
    assert end.t == pytest.approx(t, abs=1)
    assert end.least_q == pytest.approx(least_q, rel=1e-5, nan_ok=True)
    assert end.t_least_q == pytest.approx(t_least_q, abs=1, nan_ok=True)
    near = status == "perihelion"
    assert distances(end)[near] == pytest.approx(end.least_q[near], rel=1e-11)
    crossed = (status == "escaped") & (t != 0)
    assert distances(end)[crossed] == pytest.approx(EVENT_LIMITS["stop_r"], rel=1e-13)


@pytest.mark.parametrize("steps", [4, 20, 23])  # at 4 and 20, nodes fall on the apsides
@pytest.mark.parametrize("q", [0.005, 5, 29_000])
def test_a_stopped_comet_goes_on_to_its_next_perihelion(q, steps):
    start = from_elements(a=A, e=1 - q / A, mean_anomaly=180, **ANGLES)
    options = {"t": 9 * PERIOD, "stop_q": 1.001 * q, "tide": NO_TIDE, "steps": steps}
    first = propagate(start, **options)
    assert first.t == pytest.approx(PERIOD / 2, rel=1e-12)
    assert miss(first.states, from_elements(a=A, e=1 - q / A, mean_anomaly=0, **ANGLES)) < 1e-9
    # The energy of a state at perihelion has lost digits in proportion to a / q.
    assert propagate(first.states, t0=first.t, **options).t == pytest.approx(1.5 * PERIOD, rel=1e-7)


@pytest.mark.parametrize("e", [1.0, 1.5])
def test_an_open_orbit_has_one_perihelion(e):
    start = from_elements(q=3, e=e, since_perihelion=[-500, 500], **ANGLES)
    end = propagate(start, 1e5, least_q=True, tide=NO_TIDE)
    assert end.least_q == pytest.approx([3, np.nan], rel=1e-11, nan_ok=True)
    assert end.t_least_q == pytest.approx([500, np.nan], rel=1e-11, nan_ok=True)


def test_a_fall_through_the_sun_is_a_perihelion():
    end = propagate([1e4, 0, 0, 0, 0, 0], 1e6, stop_q=1, tide=NO_TIDE, steps=21)
    assert end.status == "perihelion" and 0 <= end.least_q < 1e-12
    assert end.t == pytest.approx(5000**1.5 / 2, rel=1e-12)


def test_only_events_before_the_stop_count():
    start = from_elements(a=A, e=0.9, mean_anomaly=180, **ANGLES)
    end = propagate([start, start], PERIOD / 2 + np.array([-1e-3, 1e-3]), stop_q=4000, tide=NO_TIDE, steps=21)
    assert end.status.tolist() == ["ok", "perihelion"]
    assert np.isnan(end.least_q).tolist() == [True, False]


def test_an_escape_and_return_within_one_step_is_seen():
    start = from_elements(a=A, e=0.5, mean_anomaly=0, **ANGLES)
    options = {"periods": 0.9, "tide": NO_TIDE, "steps": 5}
    anomaly = np.arccos((1 - 44_999 / A) / 0.5)
    end = propagate(start, stop_r=44_999, **options)
    assert end.t == pytest.approx((anomaly - 0.5 * np.sin(anomaly)) * np.sqrt(A**3 / MU), rel=1e-11)
    assert propagate(start, stop_r=45_001, **options).status == "ok"


def test_a_comet_that_starts_beyond_has_escaped():
    end = propagate(HYPERBOLIC, 1e6, t0=5.0, stop_r=1e4)
    assert (end.status, end.t, end.steps) == ("escaped", 5.0, 0)
    assert miss(end.states, HYPERBOLIC) < 1e-14


def test_events_change_no_path_and_depend_on_no_other_comet():
    start, options = Sample(200).states(), {"t": 2e7, "indicators": True, "frame": "icrf"}
    plain, end = propagate(start, **options), propagate(start, stop_q=900, stop_r=1.2e5, **options)
    going = end.status == "ok"
    assert plain.least_q is None and 20 < going.sum() < 180
    assert np.array_equal(end.states[going], plain.states[going])
    others = propagate(start[::-3], stop_q=900, stop_r=1.2e5, threads=2, **options)
    for name in ("states", "t", "least_q", "tangent"):
        assert np.array_equal(getattr(others, name), getattr(end, name)[::-3], equal_nan=True)
    then = propagate(start, **options | {"t": end.t})
    assert miss(end.states, then.states) < 1e-10 and miss(end.tangent, then.tangent) < 1e-9
    assert end.lyapunov == pytest.approx(then.lyapunov, rel=1e-12, abs=0)


def test_max_steps_counts_only_the_steps_to_the_event():
    end = propagate(paper_comet(A), 1e13, stop_q=26_990, max_steps=2000)
    assert end.status == "perihelion"
    end = propagate(paper_comet(100), 1e13, stop_q=1, max_steps=2000)
    assert end.status == "too many steps" and np.isnan(end.least_q)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stop_q": 5, "method": "lpv2"}, "only larks"),
        ({"least_q": True, "method": "auto"}, "only larks"),
        ({"stop_q": 0}, "stop_q must be a positive"),
        ({"stop_r": np.nan}, "stop_r must be a positive"),
        ({"stop_r": np.inf}, "stop_r must be a finite"),
        ({"stop_q": True}, "stop_q must be a distance"),
        ({"stop_q": 10, "stop_r": 5}, "less than stop_r"),
        ({"least_q": 5}, "give stop_q"),
        ({"stop_r": 1e5, "steps": 2}, "at least 4 steps"),
    ],
)
def test_bad_events_are_named(arguments, message):
    with pytest.raises(ce.InputError, match=message):
        propagate(paper_comet(A), 1e6, **arguments)


def test_the_command_takes_events(tmp_path, capsys):
    output = str(tmp_path / "out.parquet")
    command = ["oort", "--sample", "100", "--until", "1e7", "-o", output]
    end = propagate(Sample(100), 1e7, stop_q=900, stop_r=1.2e5)
    assert main([*command, "--stop-q", "900", "--stop-r", "1.2e5"]) == 0
    printed, table = capsys.readouterr().out, pq.read_table(output)
    assert "stopped: perihelion" in printed and "stopped: escaped" in printed and "failed" not in printed
    assert table["status"].to_pylist() == end.status.tolist()
    for name in ("t", "least_q", "t_least_q"):
        assert np.array_equal(table[name].to_numpy(), getattr(end, name), equal_nan=True)
    assert main([*command, "--least-q", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["statuses"] == {"ok": 100}
    assert "least_q" in pq.read_schema(output).names


def test_parts_made_with_events_are_not_resumed_without(tmp_path):
    def interrupt(done):
        raise KeyboardInterrupt

    options = {"states": Sample(10), "t": 1e6, "output": tmp_path / "out.parquet"}
    with pytest.raises(KeyboardInterrupt):
        propagate(stop_q=900, progress=interrupt, **options)
    with pytest.raises(ce.InputError, match="differs in stop_q"):
        propagate(**options)

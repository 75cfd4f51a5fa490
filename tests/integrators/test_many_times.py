from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main
from compact_ephem.integrators import parts
from compact_ephem.oort import Sample, Tide, from_elements, propagate, to_elements
from tests.integrators.comets import G3, HYPERBOLIC, MU, miss, paper_comet

SHUFFLED = np.array([3e6, -2e6, 1e5, 2e7, 3e6, 0.0, -1e7, 3.0001e6])


def test_both_methods_follow_ias15():
    pytest.importorskip("rebound")
    from benchmarks.ias15 import ias15_at

    start = from_elements(a=10_000, e=[0.1, 0.6, 0.99], i=70, node=20, peri=140, mean_anomaly=50)
    times = np.linspace(0, 6e7, 38)
    truth = np.array([ias15_at(state, times) for state in start])
    assert miss(propagate(start, times=times, steps=40).states, truth) < 1e-8
    vectors = to_elements(truth.reshape(-1, 6)).vectors.reshape(truth.shape)
    assert np.ptp(vectors, axis=1).max() > 0.03
    # Averaging leaves out short-period terms, of up to 3.2 times the tide's share of the force.
    averaged = propagate(start, times=times, method="lpv2").elements.vectors
    assert abs(averaged - vectors).max() < 3.2 * G3 * 10_000**3 / MU


@pytest.mark.parametrize("events", [{}, {"stop_q": 900, "stop_r": 1.2e5}])
@pytest.mark.parametrize("times", [SHUFFLED, np.geomspace(2e5, 2e7, 5), [1e5, -1e6, -3e6]])
def test_larks_gives_at_each_time_what_a_run_to_it_gives(times, events):
    start, options = Sample(70).states(), {"t0": 1e5, "indicators": True, "frame": "ecliptic", **events}
    together = propagate(start, times=times, **options)
    for column, t in enumerate(times):
        for name, alone in vars(propagate(start, t, **options)).items():
            if isinstance(alone, np.ndarray):
                assert np.array_equal(getattr(together, name)[:, column], alone, equal_nan=True), name


@pytest.mark.parametrize("method", ["lpv2", "auto"])
def test_outputs_do_not_change_the_averaged_path(method):
    start, options = Sample(70).states(), {"method": method, "indicators": True, "order": 4}
    together = propagate(start, times=SHUFFLED, **options)
    for column in (SHUFFLED.argmin(), SHUFFLED.argmax()):
        alone = propagate(start, SHUFFLED[column], **options)
        for name in ("states", "megno", "tangent", "steps", "method"):
            assert np.array_equal(getattr(together, name)[:, column], getattr(alone, name))
    assert miss(together.states[:, 5], start) < 1e-10 and not together.lyapunov[:, 5].any()


def test_lpv2_between_its_steps():
    start, times = paper_comet(10_000), np.linspace(0.3e6, 20e6, 9)
    for tide, tolerance in ((Tide(g2=0, g3=0), 1e-12), (Tide(), 1e-9)):
        options = {"method": "lpv2", "order": 4, "tide": tide}
        alone = propagate(np.tile(start, (9, 1)), times, **options)
        assert miss(propagate(start, times=times, **options).states, alone.states) < tolerance


def test_each_comet_may_have_its_own_times_and_start():
    start, t0 = Sample(150).states(), np.linspace(-3e6, 3e6, 150)
    times = np.linspace(1, 2, 150)[:, None] * [-1e6, 0, 1e6]
    with ThreadPoolExecutor(2) as pool:
        end = propagate(start, times=times, t0=t0, method="auto", executor=pool)
    assert np.array_equal(end.t, times)
    for row in (0, 75, 149):
        alone = propagate(start[row], times=times[row], t0=t0[row], method="auto")
        assert np.array_equal(alone.states, end.states[row])


def test_shapes_with_times():
    end = propagate([paper_comet(3e4), HYPERBOLIC], times=[1e5, 2e5, 3e5], method="lpv2")
    assert end.elements.q.shape == (2, 3) and end.elements.vectors.shape == (2, 3, 6)
    assert end.status.tolist() == [["ok"] * 3, ["unbound"] * 3]
    assert repr(end) == "<Result: 2 comets at 3 times, 2 by LPV2, 1 failed>"
    assert propagate(HYPERBOLIC, times=[1e5]).states.shape == (1, 6)
    assert propagate(np.zeros((0, 6)), times=[1, 2]).states.shape == (0, 2, 6)


def test_max_steps_counts_the_whole_pass():
    end = propagate(paper_comet(100), times=[1e4, 2e4, 3e4, 4e4], max_steps=500)
    assert end.status.tolist() == ["ok", "ok", "too many steps", "too many steps"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": []}, "at least one"),
        ({"times": 1e6}, "list"),
        ({"times": [[1, 2], [3, 4]]}, "a row for each of 1"),
        ({"times": [1, np.nan]}, "finite"),
        ({"times": [1, 2], "t": 3}, "or else times"),
        ({"t": [1, 2]}, "give times in place of t"),
    ],
)
def test_bad_times_are_named(arguments, message):
    with pytest.raises(ce.InputError, match=message):
        propagate(HYPERBOLIC, **arguments)


def test_a_file_has_a_row_for_each_time_and_resumes(tmp_path, monkeypatch):
    def interrupt(done):
        raise KeyboardInterrupt

    monkeypatch.setattr(parts, "_ROW_GROUP", 100)  # so that a comet's rows straddle two
    output, times = tmp_path / "out.parquet", np.linspace(0, 1e6, 7)
    options = {"states": Sample(300), "times": times, "stop_q": 900, "threads": 2}
    with pytest.raises(KeyboardInterrupt):
        propagate(output=output, progress=interrupt, **options)
    with pytest.raises(ce.InputError, match="differs in times"):
        propagate(output=output, **options | {"times": times[1:]})
    summary, end = propagate(output=output, **options), propagate(**options)
    assert summary.comets == 300 and summary.resumed == 64
    assert summary.statuses == dict(zip(*np.unique(end.status[:, -1], return_counts=True), strict=True))
    table = pq.read_table(output)
    expected = {"row": np.arange(300)[:, None], "t_asked": times, "t": end.t, "q": end.elements.q}
    for name, values in (expected | {"q0": to_elements(Sample(300).states()).q[:, None]}).items():
        assert (table[name].to_numpy().reshape(300, 7) == values).all()


def test_the_command_takes_times(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("name,a,e,i,node,peri,mean_anomaly\nnear,5e3,0.5,10,20,30,40\n")
    output = str(tmp_path / "out.parquet")
    command = ["oort", str(tmp_path / "in.csv"), "--frame", "galactic", "--method", "lpv2", "-o", output]
    assert main([*command, "--times", "-5,0:0.3:0.1,2e6:1e6:-6e5"]) == 0
    table = pq.read_table(output).to_pydict()
    assert table["t"] == pytest.approx([-5, 0, 0.1, 0.2, 0.3, 2e6, 1.4e6]) and table["name"] == ["near"] * 7
    for times in ("", "1,,2", "1:2", "soon", "0:1:0", "0:1:-1", "0:1:inf", "0:1e12:1", "0:nan:1", "inf"):
        assert main([*command, "--times", times]) == 2
        assert "times" in capsys.readouterr().err

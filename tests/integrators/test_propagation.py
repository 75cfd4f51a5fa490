import gzip
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units

import compact_ephem as ce
from compact_ephem.cli.main import main
from compact_ephem.oort import Sample, Tide, from_elements, propagate, to_elements
from tests.integrators.comets import HYPERBOLIC, dop853, miss, paper_comet

STATE = ("x", "y", "z", "vx", "vy", "vz")
COMET = paper_comet(30_000)
HEADING = "name,a,e,i,node,peri,mean_anomaly\n"


def states_in(path):
    return np.column_stack([column.to_numpy() for column in pq.read_table(path, columns=[*STATE]).columns])


def interrupt_at(share):
    def progress(done):
        if done > share:
            raise KeyboardInterrupt

    return progress


def test_the_sample_is_the_papers_and_does_not_depend_on_its_size():
    states = Sample(20_000, seed=3).states()
    found = to_elements(states)
    uniform = (np.log(found.a / 3000) / np.log(1e5 / 3000), found.e, np.cos(np.radians(found.i / 2)) ** 2)
    for values in (*uniform, found.node / 360, found.peri / 360):
        assert abs(np.sort(values) - np.linspace(0, 1, len(values))).max() < 0.015
    assert np.array_equal(Sample(77, seed=3).states(), states[:77])
    assert not np.array_equal(Sample(77).states(), states[:77])


@pytest.mark.parametrize("method", ["larks", "lpv2", "auto"])
def test_no_bit_depends_on_the_other_comets_or_the_threads(method):
    start, options = (
        Sample(700).states(),
        {"t": 4e6, "method": method, "indicators": True, "frame": "ecliptic"},
    )
    whole, order = propagate(start, **options), np.random.default_rng(0).permutation(700)
    with ThreadPoolExecutor(2) as pool:
        others = [propagate(start[order], **options, **how) for how in ({"threads": 3}, {"executor": pool})]
    for other in others:
        assert np.array_equal(other.states, whole.states[order])
        assert np.array_equal(other.megno, whole.megno[order])
    assert np.array_equal(propagate(start[5], **options).states, whole.states[5])


def test_shapes():
    assert propagate(COMET, 1e5).states.shape == (6,)
    assert propagate([COMET], 1e5).states.shape == (1, 6)
    assert propagate(np.zeros((0, 6)), 1e5).states.shape == (0, 6)
    for method in ("larks", "lpv2"):
        assert miss(propagate(COMET, 0, method).states, COMET) < 1e-14


def test_a_comet_that_fails_is_flagged_and_stops_no_other():
    start = [COMET, HYPERBOLIC, paper_comet(1), [1e200, 0, 0, 1e200, 0, 0], COMET]
    for method, status in (("lpv2", "unbound"), ("larks", "ok")):
        end = propagate(start, 1e6, method, max_steps=10_000)
        assert end.status[[0, 1, 2, 4]].tolist() == ["ok", status, "too many steps", "ok"]
        assert end.failed[3]
        assert np.array_equal(np.isnan(end.states).any(axis=1), end.failed)
        assert np.array_equal(end.states[4], propagate(COMET, 1e6, method).states)
    assert propagate([COMET, HYPERBOLIC], periods=1).status.tolist() == ["ok", "unbound"]
    assert propagate(HYPERBOLIC, 1e6, "auto").method == "larks"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": [COMET, COMET * np.nan]}, "comet 1 .*finite"),
        ({"states": [COMET, COMET, COMET * 0]}, "comet 2 .*centre of the Sun"),
        ({"states": COMET[:5]}, "shape"),
        ({"states": COMET * 1j}, "real"),
        ({"t": np.inf}, "finite"),
        ({"t": [1, 2]}, "one for each"),
        ({"periods": 1}, "one of t and periods"),
        ({"method": "rk4"}, "larks, lpv2, auto"),
        ({"order": 4}, "does not apply"),
        ({"method": "lpv2", "order": 3}, "2, 4 or 6"),
        ({"scheme": "sbab5"}, "sbabc4"),
        ({"steps": 0}, "positive"),
        ({"frame": "b1950"}, "galactic"),
        (
            {
                "states": {"frame": ["icrf"], **dict(zip(STATE, COMET[:, None], strict=True))},
                "frame": "ecliptic",
            },
            "icrf frame",
        ),
        ({"states": COMET * units.km}, "without units"),
        ({"states": Sample(3), "frame": "ecliptic"}, "galactic frame"),
        ({"states": dict(zip(STATE, COMET[:, None], strict=True))}, "frame"),
        ({"states": "absent.csv"}, "absent.csv"),
        ({"tide": 3}, "Tide"),
        ({"threads": 0}, "at least 1"),
        ({"executor": "dask"}, "Executor"),
        ({"tangent": np.zeros(6)}, "zero"),
        ({"output": "comets.csv"}, "parquet"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ce.InputError, match=message):
        propagate(**{"states": COMET, "t": 1e6, **arguments})


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_a_long_run(threads):
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    began = time.process_time()
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            propagate(Sample(200), periods=1e6, threads=threads, max_steps=10**10)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert time.process_time() - began < 5  # of several minutes


def test_an_interrupted_run_resumes_and_writes_the_same_bytes(tmp_path):
    options = {"states": Sample(40_000), "periods": 1, "method": "lpv2"}
    whole, resumed = tmp_path / "whole.parquet", tmp_path / "resumed.parquet"
    assert propagate(output=whole, threads=2, **options).resumed == 0
    with pytest.raises(KeyboardInterrupt):
        propagate(output=resumed, progress=interrupt_at(0.5), **options)
    assert not resumed.exists()
    with pytest.raises(ce.InputError, match="differs in tide"):
        propagate(output=resumed, tide=Tide(g2=0), **options)
    first, second = sorted((tmp_path / "resumed.parquet.parts").glob("*.arrow"))
    second.write_bytes(second.read_bytes()[:1000])
    finished = len(pa.ipc.open_file(first.read_bytes()).read_all())
    assert propagate(output=resumed, **options).resumed == finished
    assert resumed.read_bytes() == whole.read_bytes()
    assert sorted(tmp_path.iterdir()) == [resumed, whole]
    assert np.array_equal(states_in(whole), propagate(**options).states)


def test_two_runs_cannot_share_an_output(tmp_path):
    options = {"states": Sample(10), "t": 1e5, "output": tmp_path / "out.parquet"}
    with pytest.raises(ce.InputError, match="another run"):
        propagate(progress=lambda done: propagate(**options), **options)


def test_an_output_is_the_next_runs_input(tmp_path):
    start = Sample(300).states()
    propagate(start, 1e6, frame="ecliptic", steps=60, output=tmp_path / "first.parquet")
    end = propagate(tmp_path / "first.parquet", 2e6, steps=60)
    assert miss(end.states, propagate(start, 2e6, frame="ecliptic", steps=60).states) < 1e-8


def test_a_parquet_table_is_read_across_its_row_groups(tmp_path):
    start, t = Sample(1000).states(), np.linspace(1e5, 2e5, 1000)
    pq.write_table(
        pa.table(dict(zip(STATE, start.T, strict=True))), tmp_path / "in.parquet", row_group_size=77
    )
    end = propagate(tmp_path / "in.parquet", t, frame="galactic", threads=2)
    assert np.array_equal(end.states, propagate(start, t).states)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADING + "a,3e4,0.5,10,0,0,0\nb,3e4,1.5,10,0,0,0\n", "line 3.*a must be"),
        (HEADING + "a,3e4,0.5,10,0,0,0\nb,3e4,0.5,ten,0,0,0\n", "line 3"),
        (HEADING + "a,3e4,0.5,190,0,0,0\nb,3e4,0.5,10,0,0,0\n", "line 2.*180"),
        ("a,e,i\n3e4,0.5,10\n", "lacks node, peri"),
        ("a (km),e,i,node,peri,mean_anomaly\n3e4,0.5,10,0,0,0\n", "must be in au"),
        ("a,e,i,node,peri,mean_anomaly,epoch\n3e4,0.5,10,0,0,0,59000\n", "years from J2000"),
    ],
)
def test_a_bad_row_is_reported_by_number(tmp_path, text, message):
    (tmp_path / "in.csv").write_text(text)
    with pytest.raises(ce.InputError, match=message):
        propagate(tmp_path / "in.csv", 1e6, frame="galactic", output=tmp_path / "out.parquet")
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_bad_row_far_into_a_parquet_file(tmp_path):
    columns = {name: np.ones(70_000) for name in STATE}
    columns["vy"][69_000] = np.inf
    pq.write_table(pa.table(columns), tmp_path / "in.parquet")
    with pytest.raises(ce.InputError, match=r"69,?001"):
        propagate(tmp_path / "in.parquet", 1.0, frame="galactic")


def test_real_comets(shared_data, tmp_path):
    path = shared_data("comets/ELEMENTS.COMET.gz")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    q, e = np.array([line[51:].split()[:2] for line in lines[2:]], float).T
    chosen = q > 200 ** (2 / 3) * (1 - e)
    assert (chosen & (e < 1)).sum() == 712 and (e == 1).sum() == 1764 and (e > 1).sum() == 474
    (tmp_path / "long").write_text("\n".join(lines[:2] + np.array(lines[2:])[chosen].tolist()))
    for t, method in ((1e6, "larks"), (-1e6, "auto")):
        end = propagate(tmp_path / "long", t, method)
        assert np.isfinite(end.states).all() and not end.failed.any()
    now = propagate(path, 0.0)
    assert now.elements.q == pytest.approx(q, rel=1e-6)
    # Halley's perihelion was at JD 2446470.14890.
    halley = propagate(path, (2446470.14890 - 2451545) / 365.25).states[0]
    assert np.linalg.norm(halley[:3]) == pytest.approx(0.57471580, rel=1e-12)


def test_the_command(tmp_path, capsys):
    (tmp_path / "in.csv").write_text(HEADING + "near,5e3,0.5,10,20,30,40\nopen,-3e4,1.5,10,0,0,0\n")
    output = str(tmp_path / "out.parquet")
    arguments = ["oort", str(tmp_path / "in.csv"), "-o", output, "--until", "1e6", "--frame", "galactic"]
    assert main([*arguments, "--method", "auto", "--g3", "1e-14", "--indicators", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["methods"] == {"larks": 1, "lpv2": 1}
    table = pq.read_table(output).to_pydict()
    assert (table["name"], table["method"]) == (["near", "open"], ["lpv2", "larks"])
    start = from_elements(a=-3e4, e=1.5, i=10, node=0, peri=0, mean_anomaly=0)
    assert miss(states_in(output)[1], dop853(start, 1e6, g3=1e-14)) < 1e-8
    assert main([*arguments, "--method", "lpv2"]) == 0
    assert "failed: unbound" in capsys.readouterr().out
    assert main(["oort", "--sample", "100", "--seed", "4", "--periods", "1", "-o", output]) == 0
    assert np.array_equal(states_in(output), propagate(Sample(100, 4), periods=1).states)
    assert main(["oort", "--periods", "1", "-o", output]) == 2
    assert "--sample" in capsys.readouterr().err

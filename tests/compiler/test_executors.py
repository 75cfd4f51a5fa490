"""Dask, on a cluster of this machine's loopback interface."""

import logging
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main
from compact_ephem.compiler import executors
from compact_ephem.container.recognise import open_archive
from compact_ephem.sources.recognise import open_source
from tests.compiler.test_windows import shorten_windows
from tests.integrators.comets import paper_comet

distributed = pytest.importorskip("distributed")

SPAN = {"start": "2000-01-01", "stop": "2000-07-01", "method": "chebyshev"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Two workers, each a process that nothing restarts."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=0, **loopback, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        # With the protocol spelt thus, a worker opens no further socket to find its own address.
        command += ["--protocol=tcp://"]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += ["--nthreads=2", f"--local-directory={tmp_path_factory.mktemp('dask')}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_the_windows_of_a_span_spread_over_the_workers(client, de440, tmp_path, monkeypatch):
    shorten_windows(monkeypatch, 40)
    bodies = {"source": de440, "tol": "1km", "bodies": ["moon", "earth"], **SPAN}
    ce.compile(output=tmp_path / "here.ceph", **bodies)

    def tasks_done():
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
        return np.array([counts[worker] for worker in sorted(counts)])

    before = tasks_done()
    ce.compile(output=tmp_path / "there.ceph", executor=client, **bodies)
    done = tasks_done() - before
    segments = len(open_archive((tmp_path / "there.ceph").read_bytes()).find(301).segments)
    assert segments > 4
    assert done.min() > 0
    assert done.sum() >= (segments + 1) // 2 + segments  # the Moon's windows, and each of Earth's segments
    assert (tmp_path / "there.ceph").read_bytes() == (tmp_path / "here.ceph").read_bytes()


def test_a_population_and_a_compilation_outlast_a_worker_bit_for_bit(client, de440, tmp_path):
    comets = {"states": ce.oort.Sample(5000), "periods": 2, "method": "auto", "indicators": True}
    bodies = {"source": [de440, ce.oort.trajectory(paper_comet(30_000), 1.0, t0=-1.0)], "tol": "100m", **SPAN}
    ce.oort.propagate(output=tmp_path / "here.parquet", **comets)
    ce.compile(output=tmp_path / "here.ceph", **bodies)
    victim, shares = min(client.run(os.getpid).values()), {}

    def kill(share):
        if "bodies" not in shares:
            shares["bodies"] = share
            os.kill(victim, signal.SIGKILL)

    def compile_meanwhile(share):
        if "comets" not in shares:
            shares["comets"] = share
            ce.compile(output=tmp_path / "there.ceph", executor=client, progress=kill, **bodies)

    ce.oort.propagate(
        output=tmp_path / "there.parquet", executor=client, progress=compile_meanwhile, **comets
    )
    assert max(shares["comets"], shares["bodies"]) < 0.2
    assert len(client.nthreads()) == 1
    for suffix in ("parquet", "ceph"):
        assert (tmp_path / f"there.{suffix}").read_bytes() == (tmp_path / f"here.{suffix}").read_bytes()


def test_an_error_on_a_worker_comes_back_as_itself(client):
    table = {name: np.full(400, 0.5) for name in ("q", "e", "i", "node", "peri", "mean_anomaly")}
    table["q"][300], table["e"][300] = 1e-300, 1e300
    with pytest.raises(ce.InputError, match="comet 300 "):
        ce.oort.propagate(table, 1.0, frame="galactic", executor=client)


def test_a_kernel_that_the_cluster_cannot_see_is_named_at_once(client, de440, tmp_path):
    (link := tmp_path / "gone.bsp").symlink_to(de440)
    source = open_source(link)
    link.unlink()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for executor in client, pool:
            with pytest.raises(ce.InputError, match=r"gone\.bsp: a worker cannot load its task") as caught:
                ce.compile(source, tmp_path / "out.ceph", "1km", bodies="sun", executor=executor, **SPAN)
            assert caught.value.path == str(link)
            assert executor.submit(abs, -1).result() == 1


def test_an_error_that_cannot_be_pickled_still_comes_back(client):
    class AwkwardError(Exception):
        def __reduce__(self):
            return int, ("no number",)

    def task():
        raise AwkwardError("of the user's own")

    with pytest.raises(ce.EphemerisError, match="AwkwardError: of the user's own"):
        list(executors.in_order(client, [task], 1))


def test_the_commands_take_a_scheduler(client, de440, tmp_path):
    commands = {
        "parquet": ["oort", "--sample", "500", "--until", "1e6"],
        "ceph": ["compile", str(de440), "--tol", "1km", "--bodies", "mars,venus"]
        + [f"--{name}={value}" for name, value in SPAN.items()],
    }
    for suffix, command in commands.items():
        here, there = tmp_path / f"here.{suffix}", tmp_path / f"there.{suffix}"
        assert main([*command, "-o", str(here)]) == 0
        assert main([*command, "-o", str(there), "--scheduler", client.scheduler.address]) == 0
        assert there.read_bytes() == here.read_bytes()


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        command = ["oort", "--sample", "5", "--until", "1", "-o", str(tmp_path / "out.parquet")]
        assert main([*command, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err

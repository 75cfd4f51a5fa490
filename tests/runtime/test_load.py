"""Small caches, many threads, other processes, many files and Ctrl-C."""

import gc
import multiprocessing
import os
import pickle
import signal
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from operator import methodcaller
from pathlib import Path

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.container.system import IS_POSIX
from compact_ephem.runtime.tiles.cache import TileCache
from compact_ephem.runtime.tiles.workers import share
from tests.truth import J2000, write_spk

TINY_CACHE = 64 << 10
JD = J2000 + np.random.default_rng(0).uniform(0, 1400, 3000)
forks = pytest.mark.skipif(not IS_POSIX, reason="only POSIX forks")


def descriptors():
    return len(list(Path("/dev/fd").iterdir()))


@pytest.fixture(params=["granules", "spk", "builtin"])
def file(request, four_years, de440):
    return {"granules": four_years, "spk": de440, "builtin": "de440"}[request.param]


def test_eight_threads_share_a_tiny_cache(file):
    wanted = ce.open(file).body("moon", "sun").state(JD)
    ephemeris = ce.open(file, cache_bytes=TINY_CACHE)

    def work(seed):
        rows, body = np.random.default_rng(seed).permutation(len(JD)), ephemeris.body("moon", "sun")
        states = np.vstack([body.state(JD[rows[:280]]), *(body.state(jd) for jd in JD[rows[280:300]])])
        return np.abs(states - wanted[rows[:300]]).max()

    with ThreadPoolExecutor(8) as pool:
        assert max(pool.map(work, range(8))) <= 16 * np.spacing(np.abs(wanted).max())
    assert 0 < ephemeris.cache_used <= TINY_CACHE


def test_a_batch_larger_than_the_cache_keeps_to_it(de440):
    jd = J2000 + np.random.default_rng(1).uniform(-1e5, 1e5, 20_000)
    small = ce.open(de440, cache_bytes=1 << 20)
    assert np.array_equal(small.body("moon").state(jd), ce.open(de440).body("moon").state(jd))
    assert small.cache_used <= 1 << 20


@pytest.mark.parametrize("start", [pytest.param("fork", marks=forks), "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_process_pools(four_years, de440, start):
    bodies = [ce.open(file).body("mars", "earth") for file in (four_years, de440, four_years.read_bytes())]
    evaluate = methodcaller("state", JD)
    with multiprocessing.get_context(start).Pool(2) as pool:
        assert np.array_equal(pool.map(evaluate, bodies), [evaluate(body) for body in bodies])


@forks
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_while_another_thread_fills_the_cache(de440):
    ephemeris, wanted = ce.open(de440), ce.open(de440).body("moon").state(JD)
    body, holding, forked = ephemeris.body("moon"), threading.Event(), threading.Event()

    def hold():
        with ephemeris._cache.lock:
            holding.set()
            forked.wait()

    threading.Thread(target=hold).start()
    holding.wait()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(not np.array_equal(body.state(JD), wanted)), daemon=True
    )
    child.start()
    forked.set()
    child.join(60)
    assert child.exitcode == 0


@forks
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_frees_what_it_evicts_though_its_parent_was_reading(four_years):
    ephemeris, done = ce.open(four_years), threading.Event()
    body, jd = ephemeris.body("moon", "mercury"), np.tile(JD, 300)
    out = np.zeros((len(jd), 9))
    body.state(JD)

    def read():
        while not done.is_set():
            body.state(jd, order=2, out=out)

    def evict():
        ephemeris._cache.free_when_unread(memory := np.empty(1))
        evicted = weakref.ref(memory)
        del memory
        os._exit(evicted() is not None)

    (reader := threading.Thread(target=read)).start()
    while not out[:, 0].any():
        pass
    (child := multiprocessing.get_context("fork").Process(target=evict, daemon=True)).start()
    done.set()
    reader.join()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("place", [0.5, 1.0])
def test_a_pickle_notices_a_changed_file(tmp_path, place):
    path = write_spk(tmp_path / "k.bsp", {"records": 800})
    pickled, data = pickle.dumps(ce.open(path)), bytearray(path.read_bytes())
    assert len(pickled) < 1000
    assert pickle.loads(pickled).bodies == (-5,)
    data[int(place * (len(data) - 1))] ^= 1
    path.write_bytes(data)
    with pytest.raises(ce.FormatError, match="has changed since it was pickled"):
        pickle.loads(pickled).body(-5)


@forks
def test_a_pickle_of_a_vanished_file_fails_when_it_is_used(tmp_path):
    ephemeris = ce.open(path := write_spk(tmp_path / "k.bsp", {"records": 800}))
    body = ephemeris.body(-5, 399)
    pickled = pickle.dumps([ephemeris, body, ephemeris.group([-5], 399)])
    assert pickled.count(b"fingerprint") == 1
    path.unlink()
    lost_ephemeris, lost_body, lost_group = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        task = pool.apply_async(body.state, (body.span[0],))
        for use in (
            lambda: task.get(60),
            lambda: lost_ephemeris.bodies,
            lambda: lost_body.span,
            lost_group.__len__,
        ):
            with pytest.raises(ce.InputError, match=r"k\.bsp: No such file.*a pickle holds"):
                use()


def test_closing_while_other_threads_evaluate(file):
    jd = np.tile(JD, 20)
    wanted = ce.open(file).body("moon").state(jd)
    ephemeris, running = ce.open(file), threading.Barrier(4)
    body = ephemeris.body("moon")

    def work(_):
        body.state(jd)
        running.wait()
        with pytest.raises(ce.EphemerisError, match="closed"):
            while True:
                assert np.abs(body.state(jd) - wanted).max() < 1e-7

    with ThreadPoolExecutor(3) as pool:
        results = pool.map(work, range(3))
        running.wait()
        ephemeris.close()
        list(results)
    with pytest.raises(ce.EphemerisError, match="closed"):
        body.state(J2000)


def test_no_descriptor_outlives_its_ephemeris(de440):
    before = descriptors()
    with ce.open(de440) as ephemeris:
        body = ephemeris.body("moon")
        body.state(J2000)
    assert descriptors() <= before
    ce.open(de440).body("moon").state(J2000)
    with pytest.raises(ce.FormatError):
        ce.open(de440, b"nonsense")
    assert descriptors() <= before


@pytest.mark.parametrize("compare", [ce.validate, ce.diff])
def test_no_descriptor_outlives_a_comparison(four_years, de440, compare):
    gc.collect()
    gc.disable()
    try:
        before = descriptors()
        compare(four_years, de440, bodies="sun")
        assert descriptors() <= before
    finally:
        gc.enable()


def test_two_thousand_files_open_at_once(four_years):
    before, wanted = descriptors(), ce.open(four_years).body(9).state(J2000)
    bodies = [ce.open(four_years).body(9) for _ in range(2000)]
    assert all(np.array_equal(body.state(J2000), wanted) for body in bodies)
    assert descriptors() <= before


def test_running_out_of_descriptors_is_a_clear_error(de440):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors() + 50, limits[1]))
    try:
        with ExitStack() as others:
            with suppress(OSError):
                while True:
                    others.enter_context(de440.open("rb"))
            with pytest.raises(ce.InputError, match="Too many open files"):
                ce.open(de440)
        assert ce.open([de440] * 10).bodies
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_stops_a_batch_part_way(four_years, threads):
    body = ce.open(four_years).body("moon", "mercury")
    jd = np.tile(JD, 4000)
    out = np.zeros((len(jd), 3))
    body.position(JD)

    def interrupt():
        while not out[0, 0]:
            pass
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        body.position(jd, out=out, threads=threads)
    assert not out[-1].any()
    assert np.array_equal(body.position(JD), out[: len(JD)])


def test_dates_that_change_during_a_call_give_an_error_and_no_stale_rows(de440, monkeypatch):
    jd, shrink = JD.copy(), TileCache.shrink
    monkeypatch.setattr(TileCache, "shrink", lambda *arguments: jd.fill(J2000 + 50_000) or shrink(*arguments))
    with pytest.raises(ce.InputError, match="changed"):
        ce.open(de440).body(301, 3).state(jd)


def test_an_interrupt_while_a_thread_starts_leaves_none_running(monkeypatch):
    began, finished, start = threading.Event(), [], threading.Thread.start

    def work(first, stop):
        began.set()
        threading.Event().wait(0.05)
        finished.append(first)
        return stop

    def interrupted_start(thread):
        start(thread)
        began.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted_start)
    threads_before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        share(work, 0, 1000, 2, 1)
    assert finished[0] == 0 and len(finished) < 1000 and threading.active_count() <= threads_before

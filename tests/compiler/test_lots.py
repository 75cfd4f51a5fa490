"""Catalogues: compiled in lots, refused from a sample, and reported by their worst rows."""

import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main
from compact_ephem.compiler import lots, offers
from compact_ephem.container import spk
from compact_ephem.sources import compiled
from compact_ephem.sources.recognise import open_source
from tests.truth import DAY, circle, dates, distances, spice_states, write_spk

BODIES, LONG_BODY, WIDEST_BODY = range(-1001, -1071, -1), -1030, -1055


def radius(body):
    return 1e9 if body == WIDEST_BODY else 7000.0 - 10 * body


class ElsewherePool(ThreadPoolExecutor):
    """Pickles each task and its result, as another process would."""

    def __init__(self):
        super().__init__(1)
        self.tasks = 0

    def submit(self, *call):
        self.tasks += 1
        function, *arguments = pickle.loads(pickle.dumps(call))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*arguments))))


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lots, "_FEWEST_TRACKS", 20)
        patch.setattr(lots, "_SHORT_TRACK_COST", 120)
        patch.setattr(lots, "_LOT_COST", 2000)
        patch.setattr(offers, "_MOST_TRIED", 20)
        patch.setattr(compiled, "_READY_SEGMENTS", 8)
        yield


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """Each body has its own period, so that none is a multiple of another. One is too long for a lot."""
    segments = [
        {
            "body": body,
            "records": 40 if body == LONG_BODY else 10,
            "states": circle(radius(body), -body * 500),
        }
        for body in BODIES
    ]
    return write_spk(tmp_path_factory.mktemp("catalogue") / "k.bsp", *segments)


@pytest.fixture(scope="module")
def catalogue(kernel):
    shares = []
    report = ce.compile(kernel, kernel.with_suffix(".ceph"), "1m", progress=shares.append)
    assert [track.naif_id for track in report.tracks] == list(BODIES)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    return kernel.with_suffix(".ceph")


def test_every_body_is_within_its_bounds_of_spice(kernel, catalogue):
    seconds = np.random.default_rng(0).uniform(0, 2.5 * DAY, 20)
    with ce.open(catalogue) as ephemeris:
        for code in BODIES:
            body = ephemeris.body(code, 399)
            errors = distances(body.state(*dates(seconds)), spice_states(kernel, code, 399, seconds))
            assert np.all(errors <= body.error_bound[:2])
            assert body.error_bound.position <= 1e-3


def test_an_executor_gets_lots_and_gives_the_same_bytes(kernel, catalogue, tmp_path, monkeypatch):
    source = open_source(kernel)
    monkeypatch.delattr(spk, "_walk")  # no task may read the list of all the segments again
    with ElsewherePool() as pool:
        ce.compile(source, tmp_path / "there.ceph", "1m", executor=pool)
    assert (tmp_path / "there.ceph").read_bytes() == catalogue.read_bytes()
    assert pool.tasks == 5  # four lots, and the long body


def test_slow_lots_get_threads_and_give_the_same_bytes(kernel, catalogue, tmp_path, monkeypatch):
    monkeypatch.setattr(lots, "_QUICK_JOB_SECONDS", 0)
    ce.compile(kernel, tmp_path / "threads.ceph", "1m")
    assert (tmp_path / "threads.ceph").read_bytes() == catalogue.read_bytes()


def test_encoded_lots_reach_parquet_unchanged(kernel, catalogue, tmp_path):
    ce.compile(kernel, tmp_path / "a.parquet", "1m")
    ce.convert(tmp_path / "a.parquet", tmp_path / "a.ceph")
    assert (tmp_path / "a.ceph").read_bytes() == catalogue.read_bytes()


def test_the_offer_suits_the_hardest_body_of_any_lot(kernel, tmp_path):
    with pytest.raises(ce.ToleranceError, match=f"body {WIDEST_BODY} cannot meet") as refusal:
        ce.compile(kernel, tmp_path / "a.ceph", "1nm")
    report = ce.compile(kernel, tmp_path / "a.ceph", **refusal.value.achievable, method="chebyshev")
    assert max(track.bounds.position for track in report.tracks) <= refusal.value.achievable["tol"] < 1e-5


def printed(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, capsys.readouterr().out


def listed(text):
    return list(map(int, re.findall(r"(?m)^(-10\d\d) ", text)))


def test_info_shows_the_largest_tracks_or_all(catalogue, capsys):
    tracks = json.loads(printed(capsys, "info", catalogue, "--json")[1])["tracks"]
    _, text = printed(capsys, "info", catalogue)
    sizes = {own["naif_id"]: own["size"] for own in tracks}
    assert [sizes[code] for code in listed(text)] == sorted(sizes.values(), reverse=True)[:10]
    assert f"{sum(sizes.values()) / 1e3:.3g} kB" in text.partition("all 70")[2].splitlines()[0]
    assert listed(printed(capsys, "info", catalogue, "--all")[1]) == list(BODIES)


def test_comparisons_show_the_worst_tracks_first(kernel, catalogue, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("compact_ephem.compiler.comparison.distances._FEWEST_EPOCHS", 100)
    moved = {"body": -1064, "records": 10, "states": circle(radius(-1064), 1064 * 500, offset=1.0)}
    other = write_spk(tmp_path / "moved.bsp", moved)
    status, text = printed(capsys, "validate", catalogue, kernel, other)
    assert (status, listed(text)[0], len(listed(text))) == (1, -1064, 10)
    assert "-1064: it exceeds its bounds" in text
    assert "1.73 km" in text.partition("all 70")[2]
    assert listed(printed(capsys, "diff", catalogue, kernel, "--all")[1]) == list(BODIES)


def test_many_tracks_share_the_bins_of_their_profiles(kernel, catalogue, monkeypatch):
    monkeypatch.setattr("compact_ephem.compiler.comparison.distances._BINS_IN_ALL", 30)
    fine, coarse = (ce.validate(catalogue, kernel, bodies=list(BODIES[:count])).tracks[0] for count in (1, 3))
    assert (len(fine.times), len(coarse.times)) == (30, 10)
    assert np.array_equal(fine.profile.reshape(10, 3, 3).max(axis=1), coarse.profile)

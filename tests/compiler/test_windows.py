"""Long spans in windows. The windows are made small here, so that a few years need several."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise
from multiprocessing import get_context

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.compiler import multiples, scheduling, windows
from compact_ephem.compiler.job import Job
from compact_ephem.container.archive import keys_of
from compact_ephem.container.recognise import open_archive
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Bounds, SignalLabel
from compact_ephem.runtime.segment import SegmentStates
from compact_ephem.sources.recognise import open_source
from tests.truth import dates, distances, spice_states

DECADES = {"start": "2000-01-01", "stop": "2060-01-01"}
YEAR = {"bodies": "moon", "start": "2000-01-01", "stop": "2001-01-01", "method": "chebyshev"}


def shorten_windows(patch, coefficients):
    patch.setattr(windows, "WINDOW_COEFFICIENTS", coefficients)
    patch.setattr(windows, "_UNCUT_WINDOWS", 2)


def exact_state(parts, time, components):
    parts = [(replace(part, slack=Bounds(*np.array(part.slack) * 1e-9)), size) for part, size in parts]
    return SegmentStates(parts, components, form="sum")(np.array([time]), np.zeros(1))[0]


def assert_smooth(path, key, components=3):
    """Both sides of each join agree to a millionth of the bounds, or to round-off. Returns the joins."""
    joins = []
    archive = open_archive(path.read_bytes())
    for before, after in pairwise(archive.find(key).segments):
        assert before.stop == after.start
        left, right = (exact_state(archive.parts(one), after.start, components) for one in (before, after))
        allowed = 1e-6 * np.maximum(before.bounds, after.bounds)
        allowed += np.linalg.norm(left, axis=1) * [1e-14, 1e-12, 1e-10]
        assert np.all(np.linalg.norm(left - right, axis=1) <= allowed)
        joins.append(after.start)
    assert joins
    return np.array(joins)


@pytest.fixture(scope="module")
def decades(de440, tmp_path_factory):
    path = tmp_path_factory.mktemp("windows") / "moon.ceph"
    with pytest.MonkeyPatch.context() as patch:
        shorten_windows(patch, 7000)
        ce.compile(de440, path, "1km", bodies=["moon", "earth"], **DECADES)
    return path


def test_each_window_is_a_series_and_earth_follows_the_moon(decades):
    archive = open_archive(decades.read_bytes())
    moon, earth = archive.find(301).segments, archive.find(399).segments
    assert len(moon) == len(earth) == 5
    assert all(isinstance(window.layers[0], SeriesLayer) for window in moon[::2])
    assert all(bridge.stop - bridge.start < 3 * 86400 for bridge in moon[1::2])
    assert [link.segment for segment in earth for link in segment.references] == list(range(5))


@pytest.mark.parametrize("body", [301, 399])
def test_joins_are_c2_and_within_the_bounds_of_spice(decades, de440, body):
    joins = assert_smooth(decades, body)
    seconds = (joins.round()[:, None] + np.arange(-40_000, 40_000, 500)).ravel()
    with ce.open(decades) as ephemeris:
        track = ephemeris.body(body, 3)
        errors = distances(track.state(*dates(seconds)), spice_states(de440, body, 3, seconds))
    assert np.all(errors <= track.error_bound[:2])
    assert np.all(np.array(track.error_bound) <= 1 / 3600.0 ** np.arange(3))


def test_it_validates_as_proved_in_both_containers(decades, de440, tmp_path):
    ce.convert(decades, tmp_path / "moon.parquet")
    assert ce.validate(decades, de440).ok
    assert ce.validate(tmp_path / "moon.parquet", de440).ok
    assert {segment.evidence for segment in open_archive(decades.read_bytes()).find(301).segments} == {
        "proved"
    }


@pytest.mark.parametrize(
    "limits",
    [
        {"tol": 1e-6},
        {"tol": 1000.0},
        {"tol": 1.0, "vtol": 1e-8},
        {"tol": 1.0, "vtol": 1e-5, "atol": 1e-12},
        {"tol": 1e-3, "vtol": 1.0, "atol": 1.0},
    ],
)
def test_bridges_keep_every_tolerance(de440, tmp_path, monkeypatch, limits):
    shorten_windows(monkeypatch, 70 if limits["tol"] < 1000 else 35)
    report = ce.compile(de440, path := tmp_path / "moon.ceph", **limits, **YEAR)
    moon = next(track for track in report.tracks if track.naif_id == 301)
    assert all(bound <= limit for bound, limit in zip(moon.bounds, limits.values(), strict=False))
    assert_smooth(path, 301)
    assert ce.validate(path, de440).ok


def test_a_signal_is_joined_too(tmp_path, monkeypatch):
    shorten_windows(monkeypatch, 100)
    ce.compile(np.sin, path := tmp_path / "sine.ceph", 1e-6, signal="sine", span=(0, 500))
    times = (
        assert_smooth(path, keys_of(SignalLabel("sine"))[0], 1)[:, None] + np.linspace(-0.1, 0.1, 101)
    ).ravel()
    with ce.open(path) as ephemeris:
        assert np.abs(ephemeris.signal("sine")(times) - np.sin(times)).max() <= 1e-6


def test_windows_that_cannot_be_bridged_are_fitted_as_one(de440, tmp_path, monkeypatch):
    ce.compile(de440, tmp_path / "whole.ceph", "1km", **YEAR)
    shorten_windows(monkeypatch, 70)
    monkeypatch.setattr(windows, "_BRIDGE_DEGREES", ())
    ce.compile(de440, tmp_path / "cut.ceph", "1km", **YEAR)
    assert (tmp_path / "cut.ceph").read_bytes() == (tmp_path / "whole.ceph").read_bytes()


def test_each_window_is_a_task_and_another_process_gives_the_same_bytes(
    decades, de440, tmp_path, monkeypatch
):
    shorten_windows(monkeypatch, 7000)
    shares = []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        options = {"bodies": ["moon", "earth"], "executor": pool, "progress": shares.append}
        ce.compile(de440, tmp_path / "moon.ceph", "1km", **options, **DECADES)
    assert len(shares) == 4  # three of the Moon, and one of the barycentre
    assert (tmp_path / "moon.ceph").read_bytes() == decades.read_bytes()


@pytest.mark.parametrize("body", [1, 301])
def test_de440_is_one_window_even_at_a_centimetre(de440, body):
    (arc,) = open_source(de440).arcs(label := BodyLabel(body))
    assert len(windows.cut_into_windows(Job(label, arc, Bounds(1e-5, np.inf, np.inf))).jobs) == 1


def test_a_multiple_certified_in_parts_has_the_bounds_of_the_whole(de440, tmp_path, monkeypatch):
    def earth():
        ce.compile(de440, path := tmp_path / "pair.ceph", "1km", **{**YEAR, "bodies": ["moon", "earth"]})
        (segment,) = open_archive(path.read_bytes()).find(399).segments
        return segment

    whole = earth()
    monkeypatch.setattr(multiples, "_KNOTS_PER_TASK", 10)
    parts = earth()
    assert parts.references
    assert (parts.start, parts.stop, parts.references) == (whole.start, whole.stop, whole.references)
    assert parts.bounds == pytest.approx(whole.bounds, rel=1e-3)


@pytest.mark.parametrize(
    ("coefficients", "cores", "threads"),
    [
        ([1e3] * 99, 64, 8),
        ([1e3] * 99, 2, 2),
        ([5e5] * 30, 64, 4),
        ([1e3] * 9 + [1.8e6] * 2, 64, 1),
        ([1e8], 64, 1),
    ],
)
def test_larger_jobs_get_fewer_threads(monkeypatch, coefficients, cores, threads):
    monkeypatch.setattr(scheduling, "core_count", lambda: cores)
    assert scheduling.thread_count(coefficients) == threads

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.compiler.job import Job
from compact_ephem.compiler.methods import auto
from compact_ephem.compiler.methods.harmonic import stages
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import Bounds, Catalog, SignalLabel, Track
from compact_ephem.sources.protocol import Arc
from tests.check_values import shares_of_bounds
from tests.truth import DAY, dates, distances, spice_states

YEARS = {"start": 2451545.0, "stop": 2451545.0 + 2000}


def has_series(track):
    return "terms" in track.stored_as


def moon_errors(de440, path):
    seconds = np.append(np.random.default_rng(0).uniform(0, 2000 * DAY, 3000), [0, 2000 * DAY])
    with ce.open(path) as ephemeris:
        states = ephemeris.body(301, 3).state(*dates(seconds))
    return distances(states, spice_states(de440, 301, 3, seconds))


def test_the_moon_is_a_series_far_smaller_than_granules(de440, tmp_path):
    moon, granules = (
        ce.compile(de440, tmp_path / f"{method}.ceph", "100m", bodies=301, method=method, **YEARS).tracks[0]
        for method in ("auto", "chebyshev")
    )
    assert has_series(moon)
    assert moon.size < granules.size / 3
    assert moon.evidence == "proved"
    assert np.all(moon_errors(de440, tmp_path / "auto.ceph") <= moon.bounds[:2])
    assert np.all(np.array(moon.bounds) <= 0.1 / 3600.0 ** np.arange(3))


def test_a_tolerance_on_velocity_can_rule(de440, tmp_path):
    moon = ce.compile(de440, tmp_path / "o.ceph", "1000km", vtol="10mm/s", bodies=301, **YEARS).tracks[0]
    assert has_series(moon)
    assert 0.5e-5 < moon_errors(de440, tmp_path / "o.ceph")[1] <= moon.bounds.velocity <= 1e-5


def test_a_series_leaves_room_for_the_rounding_of_its_sum(de440, tmp_path):
    """Jupiter's place rounds by 0.2 mm, and term by term or by FFT it rounds differently."""
    path, span = tmp_path / "o.ceph", {"start": 2451545.0, "stop": 2451545.0 + 70_000}
    jupiter = ce.compile(de440, path, "1cm", bodies=5, **span).tracks[0]
    assert has_series(jupiter)
    assert ce.validate(path, de440).tracks[0].errors.position < jupiter.bounds.position - 1.5e-6


def test_the_bytes_do_not_depend_on_who_compiles(de440, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        for name, executor in (("a.ceph", None), ("b.ceph", pool)):
            report = ce.compile(de440, tmp_path / name, "1km", bodies=[1, 301], executor=executor, **YEARS)
    assert sum(map(has_series, report.tracks)) == 2
    assert (tmp_path / "a.ceph").read_bytes() == (tmp_path / "b.ceph").read_bytes()


def test_de421_passes_jpls_check_values(shared_data, tmp_path):
    checks, bodies = shared_data("testpo/testpo.421"), [*range(1, 11), 301, 399]
    report = ce.compile(
        pytest.importorskip("de421"), tmp_path / "o.ceph", "1m", bodies=bodies, stop="1903-01-01"
    )
    assert any(map(has_series, report.tracks))
    shares = shares_of_bounds(report.path, checks)
    assert len(shares) > 20
    assert max(shares) <= 1


def waves(rates, sizes, is_complex):
    """The states of a sum of exponentials, or of its real part."""

    def states(t, dt=0.0):
        z = np.exp(1j * (t + dt)[:, None] * rates) @ (sizes * (1j * rates) ** np.arange(3)[:, None]).T
        return np.stack([z.real, z.imag], axis=2)[..., : 1 + is_complex]

    return states


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_signal_that_is_no_polynomial(tmp_path, is_complex):
    states = waves(np.array([0.0, 0.37, -1.9, 2.9]), np.array([3, 1, 0.2j, 1e-3]), is_complex)
    label = SignalLabel("z", is_complex)
    segment = auto.auto_segment(Job(label, Arc(-500.0, 1500.0, states), Bounds(1e-7, np.inf, np.inf)))
    assert isinstance(segment.layers[0], SeriesLayer)
    assert len(segment.layers[0].cycles) <= 8
    assert segment.evidence == "sampled"
    write_catalog(tmp_path / "z.ceph", Catalog((Track(label, (segment,)),)))
    t = np.linspace(-500, 1500, 30_001)
    with ce.open(tmp_path / "z.ceph") as ephemeris:
        errors = ephemeris.signal("z")(t) - states(t)[:, 0] @ np.array([1, 1j])[: 1 + is_complex]
    assert np.abs(errors).max() <= segment.bounds.position <= 1e-7


@pytest.mark.parametrize("source", ["half a year", "a flyby"])
def test_no_series_is_fitted_where_it_cannot_pay(de440, shared_data, tmp_path, monkeypatch, source):
    monkeypatch.setattr(stages, "fitted_series", lambda *_: pytest.fail("a series was fitted"))
    if source == "half a year":
        report = ce.compile(de440, tmp_path / "o.ceph", "1m", start="2000-01-01", stop="2000-07-01")
    else:
        report = ce.compile(shared_data("spk/vgr2_jup230.bsp"), tmp_path / "o.ceph", "100m", bodies=-32)
    assert not any(map(has_series, report.tracks))


def test_granules_take_over_from_a_series_that_cannot_be_certified(de440, tmp_path, monkeypatch):
    def refuse(*_):
        raise ce.ToleranceError("no granules will do", achievable={})

    monkeypatch.setattr(auto, "with_residual", refuse)
    moon = ce.compile(de440, tmp_path / "o.ceph", "10km", bodies=301, **YEARS).tracks[0]
    assert not has_series(moon)
    assert moon_errors(de440, tmp_path / "o.ceph")[0] <= moon.bounds.position <= 10

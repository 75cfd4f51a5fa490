from dataclasses import replace

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.compiler.certifier import bare_segment, certified
from compact_ephem.compiler.job import Job
from compact_ephem.compiler.methods import residual
from compact_ephem.compiler.methods.residual import with_residual
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Bounds, Catalog, Track
from compact_ephem.sources.protocol import Arc

HALF_SPAN, CYCLES, RADIUS = 1e8, 200.25, 4e5
TILT = np.array([[1, 0, 0], [0, 0.8, -0.6], [0, 0.6, 0.8]])


def orbit(t, bump, width=3e5):
    """A tilted circle, with a Gaussian bump out of its plane."""
    rate = 2 * np.pi * CYCLES / HALF_SPAN
    circle = RADIUS * np.exp(1j * rate * t)[:, None] * (1j * rate) ** np.arange(3)
    u = (t - 3e7) / width
    height = bump * np.exp(-u * u) * np.array([u**0, -2 * u / width, (4 * u * u - 2) / width**2])
    return np.stack([circle.real, circle.imag, height.T], axis=2) @ TILT.T


def orbit_job(*shape):
    arc = Arc(-HALF_SPAN, HALF_SPAN, lambda t, dt: orbit(t + dt, *shape), center=0)
    return Job(BodyLabel(7), arc, Bounds(1e-3, np.inf, np.inf))


def compiled(*shape):
    job = orbit_job(*shape)
    circle = SeriesLayer(-HALF_SPAN, HALF_SPAN, np.array([CYCLES]), np.array([0]), np.array([RADIUS + 0j]))
    return with_residual(job, replace(bare_segment(job), layers=(circle,), rotation=TILT))


def test_a_series_that_suffices_gets_no_granules():
    segment = compiled(5e-4)
    assert len(segment.layers) == 1
    assert 5e-4 <= segment.bounds.position < 5.5e-4


@pytest.mark.parametrize("suffix", [".ceph", ".parquet"])
def test_granules_mend_a_local_miss_and_stay_empty_elsewhere(tmp_path, suffix):
    segment = compiled(0.05)
    assert 0 < segment.layers[1].units.any(axis=(1, 2)).mean() < 0.03
    path = tmp_path / f"orbit{suffix}"
    write_catalog(path, Catalog((Track(BodyLabel(7), (segment,)),)))
    days = np.linspace(-HALF_SPAN, HALF_SPAN, 40001)[1:-1] / 86400
    with ce.open(path) as ephemeris:
        states = ephemeris.body(7).state(2451545.0, days, order=2).reshape(-1, 3, 3)
    errors = np.linalg.norm(states - orbit(days * 86400, 0.05), axis=2).max(axis=0)
    assert np.all(errors <= segment.bounds)
    assert np.all(np.array(segment.bounds) <= 1e-3 / 3600.0 ** np.arange(3))


@pytest.mark.parametrize(("width", "spare"), [(3e5, 3), (3e5, 0), (2e4, 3)])
def test_the_bounds_are_those_of_the_finished_segment_measured_afresh(monkeypatch, width, spare):
    """With no spare neighbours the failure spreads, and the narrow bump needs shorter granules."""
    monkeypatch.setattr(residual, "_SPARE_NEIGHBOURS", spare)
    job, segment = orbit_job(0.5, width), compiled(0.5, width)
    assert (segment.layers[1].units.shape[0] > 1000) == (width < 1e5)
    assert segment.bounds == pytest.approx(certified(job, segment).bounds, rel=0.01)
    assert np.all(np.array(segment.bounds) <= job.limits)

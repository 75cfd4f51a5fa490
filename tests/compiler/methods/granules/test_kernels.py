"""The compiler's native kernels, against NumPy, SPICE and the runtime."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from compact_ephem._native.chain import halvings
from compact_ephem._native.granules import GranuleStates, first_not_finite, interpolated
from compact_ephem.compiler.methods.granules.planner import _survey_tables
from compact_ephem.model.layers import GranuleLayer
from compact_ephem.model.tracks import NO_ERROR, BodyLabel, Segment
from compact_ephem.runtime.segment import SegmentStates
from compact_ephem.sources import compiled
from compact_ephem.sources.recognise import open_source
from tests.truth import DAY, spice_states, write_spk


@pytest.mark.parametrize("nodes", [1, 7, 32, 96, 288])
def test_the_survey_recovers_a_polynomial(nodes):
    coefficients = np.random.default_rng(0).normal(size=(2, 3, nodes))
    places, cosines = _survey_tables(nodes)
    states = np.zeros((2, nodes, 3, 3))
    states[:, :, 0] = chebyshev.chebval(places - 1, coefficients.transpose(2, 0, 1)).transpose(0, 2, 1)
    assert interpolated(states.reshape(-1, 3, 3), cosines) == pytest.approx(coefficients, abs=1e-11)


@pytest.mark.parametrize("ticks", [None, np.array([0, 3, 4, 8, 9])])
@pytest.mark.parametrize(("degree", "components"), [(5, 1), (16, 2), (40, 3), (255, 3)])
def test_the_certifiers_granules_are_within_the_slack_of_the_exact_sum(ticks, degree, components):
    random, slack = np.random.default_rng(degree), (1e-2, 1e-3, 1e-4)
    units = random.normal(size=(4, components, degree + 1)) * 1e6 * 0.8 ** np.arange(degree + 1)
    layer = GranuleLayer(1e3, 9e3, 0.5, units.astype(np.int64), ticks)
    exact = SegmentStates([(Segment(1e3, 9e3, (layer,), slack=NO_ERROR), 1.0)], components)
    states = GranuleStates(1e3, 9e3, layer.step, layer.units, ticks, halvings(layer), slack)
    assert np.array_equal(states.edges(), exact.edges())
    t, dt = np.append(random.uniform(1e3, 9e3, 500), states.edges()), np.zeros(500 + len(states.edges()))
    assert np.all(np.linalg.norm(states(t, dt) - exact(t, dt), axis=2) <= slack)


@pytest.mark.parametrize("kept_bytes", [0, 1 << 20])
@pytest.mark.parametrize(("kind", "frame"), [(2, "J2000"), (3, "ECLIPJ2000")])
def test_records_are_summed_as_spice_does(tmp_path, monkeypatch, kept_bytes, kind, frame):
    monkeypatch.setattr(compiled, "_KEPT_RECORD_BYTES", kept_bytes)
    monkeypatch.setattr(compiled, "_READ_RECORD_BYTES", 8000)
    kernel = write_spk(tmp_path / "k.bsp", {"records": 120, "kind": kind, "frame": frame})
    (arc,) = open_source(kernel).arcs(BodyLabel(-5))
    seconds = np.append(np.random.default_rng(0).uniform(0, 30 * DAY, 40), [30 * DAY, DAY, 0]).round()
    states = arc.states(seconds - 0.25, np.full(len(seconds), 0.25))[:, :2].reshape(-1, 6)
    assert np.all(np.abs(states - spice_states(kernel, -5, 399, seconds)) < np.repeat([5e-12, 2e-15], 3))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_the_first_state_that_is_not_finite_is_found(value):
    states = np.full((9, 3, 2), -np.finfo(float).max)
    assert first_not_finite(states) == -1
    states[[4, 8], 2, 1] = value
    assert first_not_finite(states) == 4

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from compact_ephem.integrators.stepping import checked_settings
from compact_ephem.oort import Sample, Tide, from_elements, propagate, to_elements
from tests.integrators.comets import G2, G3, MU, OMEGA, miss, paper_comet, turned

A = 30_000
PERIOD = A**1.5


def turning_vectors(periods, **options):
    end = propagate(paper_comet(A), periods * PERIOD, "lpv2", **options)
    return turned(end.elements.vectors, -OMEGA * periods * PERIOD)


@cache
def averaged_solution(periods):
    """Milankovitch's equations, for the tide's potential averaged over an orbit."""
    tensor = np.array([-G2, G2, G3]) * PERIOD / (2 * np.pi)

    def rates(t, y):
        h, e = y[:3], y[3:]
        by_h, by_e = tensor * h / 2 + [0, 0, OMEGA], tensor.sum() * e / 2 - 2.5 * tensor * e
        return np.concatenate([np.cross(h, by_h) + np.cross(e, by_e), np.cross(e, by_h) + np.cross(h, by_e)])

    start = to_elements(paper_comet(A)).vectors
    return solve_ivp(rates, (0, periods * PERIOD), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


def test_reference_elements():
    truth = (0.538728138249, -0.343339742150, 0.157841725386, 0.281863921381, 0.603615261791, 0.350966023716)
    assert turning_vectors(100) == pytest.approx(truth, abs=1e-10)
    assert abs(turning_vectors(100) - averaged_solution(100)).max() == pytest.approx(1.023e-4, rel=1e-3)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_orders(order):
    steps = np.array([1, 2]) / (2 if order == 6 else 1)
    coarse, fine = (
        abs(turning_vectors(100, order=order, steps=n) - averaged_solution(100)).max() for n in steps
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_casimirs():
    """On the integrator's own vectors: those of a state would meet them whatever it did."""
    lpv2 = checked_settings("lpv2", frame="galactic", tide=Tide()).integrator(averaged=True)
    h, e = np.hsplit(lpv2.trace(paper_comet(A), 0.0, 1000 * PERIOD)[:, :6], 2)
    assert len(h) == 1001
    assert abs(np.vecdot(h, e)).max() < 1e-12
    assert abs(np.vecdot(h, h) + np.vecdot(e, e) - 1).max() < 1e-12


def test_it_retraces_its_steps():
    start = Sample(64).states()
    there = propagate(start, 4e7, "lpv2", t0=-1e7)
    assert miss(propagate(there.states, -1e7, "lpv2", t0=4e7).states, start) < 1e-8


def test_without_a_tide_it_solves_keplers_equation():
    start, tide = Sample(2000).states(), Tide(g2=0, g3=0)
    start[0] = [1e4, 0, 0, 0, np.sqrt(MU / 1e4), 0]
    ends = (propagate(start, periods=1.37, method=method, tide=tide).states for method in ("lpv2", "larks"))
    assert miss(*ends) < 1e-9


@pytest.mark.parametrize("order", [2, 6])
@pytest.mark.parametrize("name", ["e", "i", "node", "peri"])
def test_the_tangent_map_matches_central_differences(name, order):
    elements = {"a": A, "e": 0.4, "i": 80, "node": 20, "peri": 110, "mean_anomaly": 0}
    shift = 2e-6 if name == "e" else 1e-4
    pair = from_elements(**{**elements, name: elements[name] + np.array([shift, -shift])})
    options = {"t": 103.5 * PERIOD, "t0": 3 * PERIOD, "method": "lpv2", "order": order}
    before, after = (
        np.subtract(*to_elements(own).vectors) for own in (pair, propagate(pair, **options).states)
    )
    carried = propagate(from_elements(**elements), tangent=before, **options).tangent
    assert np.linalg.norm(carried - after) < 1e-7 * np.linalg.norm(after)


def test_indicators_of_a_regular_orbit():
    end = propagate(paper_comet(A), periods=30_000, method="lpv2", tide=Tide(g2=0), indicators=True)
    assert end.megno == pytest.approx(2, abs=0.2)
    assert 0 < end.lyapunov * end.t < np.log(30_000)


def test_the_papers_experiment():
    start = Sample(20_000).states()
    first, truth = to_elements(start), propagate(start, periods=1, steps=100).elements.q
    larks, lpv2 = (
        abs(propagate(start, periods=1, method=m).elements.q - truth) / first.q for m in ("larks", "lpv2")
    )
    share = first.a / (10**4.751 * (1 - first.e) ** 0.185)  # eq. 148
    assert larks.max() < 1e-3
    assert (share < 1).mean() == pytest.approx(0.785, abs=0.01)
    assert (lpv2[share < 1] < 0.01).mean() > 0.998
    assert lpv2[share < 1].max() < 0.02


@pytest.mark.parametrize("q_error", [0.01, 1e-4])
@pytest.mark.parametrize(
    ("periods", "tide"),
    [
        (0.5, Tide()),
        (1, Tide()),
        (-10.3, Tide()),
        (150.7, Tide()),
        (7.4, Tide(g2=4e-15, g3=1e-15, omega=2e-7)),
    ],
)
def test_auto_keeps_its_error_over_any_span(periods, tide, q_error):
    start = Sample(500 if periods > 100 else 3000, seed=7).states()
    auto = propagate(start, periods=periods, method="auto", q_error=q_error, tide=tide)
    truth, averaged = propagate(start, periods=periods, tide=tide), auto.method == "lpv2"
    errors = abs(auto.elements.q - truth.elements.q) / to_elements(start).q
    assert np.array_equal(auto.states[~averaged], truth.states[~averaged], equal_nan=True)
    assert errors[averaged].max(initial=0) < q_error
    if q_error == 0.01:
        assert averaged.mean() > 0.15
    if periods == 0.5:  # short-period terms are at their largest, and the envelope is close
        assert errors[averaged].max() > q_error / 3

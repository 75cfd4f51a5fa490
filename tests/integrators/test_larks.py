import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import compact_ephem as ce
from compact_ephem._native.oort import NODE_TIME, NODE_TIME_LOW
from compact_ephem.integrators.stepping import checked_settings
from compact_ephem.oort import Tide, from_elements, propagate, to_elements
from tests.integrators.comets import HYPERBOLIC, MU, dop853, miss, paper_comet

TIDE = Tide()
NO_TIDE = Tide(g2=0, g3=0)
A, B = 30_000, 50_000


@cache
def every_step(a, steps, scheme):
    """Times and states after each of 500 × `steps` steps."""
    larks = checked_settings("larks", frame="galactic", tide=TIDE, scheme=scheme, steps=steps)
    integrator = larks.integrator(averaged=False)
    nodes = integrator.trace(paper_comet(a), 0.0, 530 * a**1.5)[: 500 * steps + 1]
    assert len(nodes) == 500 * steps + 1
    t, low = nodes[:, NODE_TIME].copy(), nodes[:, NODE_TIME_LOW].copy()
    return t, integrator.land(nodes, t, low)


def jacobi_error(a, steps, scheme):
    t, states = every_step(a, steps, scheme)
    jacobi = TIDE.jacobi(states, t)
    return abs(jacobi / jacobi[0] - 1).max()


@pytest.mark.parametrize(
    ("a", "jacobi", "e"), [(A, -6.51232448889e-4, 0.9865), (B, -3.83492366780e-4, 0.9916)]
)
def test_the_papers_comets(a, jacobi, e):
    assert TIDE.jacobi(paper_comet(a), 0) == pytest.approx(jacobi, rel=1e-10, abs=0)
    assert to_elements(every_step(a, 50, "sbabc3")[1]).e.max() == pytest.approx(e, abs=5e-4)


@pytest.mark.parametrize(
    ("a", "scheme", "slope", "errors"),
    [
        (A, "sbabc3", -4, (1.90e-8, 7.43e-10, 4.94e-11)),
        (A, "sbab3", -2, (1.17e-6, 2.26e-7, 5.64e-8)),
        (B, "sbabc3", -4, (8.62e-7, 2.29e-8, 1.46e-9)),
        (B, "sbab3", -2, (4.23e-5, 6.73e-6, 1.70e-6)),
    ],
)
def test_errors_of_the_jacobi_integral_and_their_slopes(a, scheme, slope, errors):
    found = [jacobi_error(a, steps, scheme) for steps in (20, 50, 100)]
    assert found == pytest.approx(errors, rel=0.2, abs=0)
    assert np.log2(found[2] / found[1]) == pytest.approx(slope, abs=0.25)


@pytest.mark.parametrize("scheme", ["sbab1", "sbab2", "sbab4", "sbabc1", "sbabc2", "sbabc4"])
def test_slopes_of_the_other_schemes(scheme):
    slope = np.log2(jacobi_error(B, 100, scheme) / jacobi_error(B, 50, scheme))
    assert slope == pytest.approx(-4 if scheme in ("sbabc2", "sbabc4") else -2, abs=0.25)


@pytest.mark.parametrize(("steps", "tolerance"), [(100, 1e-10), (20, 1e-8)])
def test_reference_positions(steps, tolerance):
    truth = [
        (-9879.500783398, 4388.364840780, 24811.81532984),
        (-20413.93893264, 7169.285408125, 40048.20216161),
        (63559.65101105, -33074.99063560, -32524.59743069),
    ]
    end = propagate([paper_comet(A), paper_comet(B), HYPERBOLIC], [A**1.5, B**1.5, 2e6], steps=steps)
    assert miss(end.states[:, :3], truth) < tolerance


@pytest.mark.parametrize("e", [0.0, 0.999, 1 - 1e-9, 1.0, 1 + 1e-9, 1.001, 3.0])
@pytest.mark.parametrize("t", [-7e5, 1.3e6])
def test_every_conic_forward_and_backward(e, t):
    start = from_elements(q=3000 if e == 0 else 30, e=e, i=50, node=10, peri=70, since_perihelion=-40)
    assert miss(propagate(start, t, t0=2e5, steps=60).states, dop853(start, t, 2e5)) < 1e-8


def test_the_constants_are_parameters():
    constants = {"g2": 3e-15, "g3": 2e-14, "omega": 9e-8, "mu": 30.0}
    end = propagate(paper_comet(A), 9e6, tide=Tide(**constants), steps=100)
    assert miss(end.states, dop853(paper_comet(A), 9e6, **constants)) < 1e-9


def test_a_fall_through_the_sun_is_regular():
    end = propagate([1e4, 0, 0, 0, 0, 0], 5000**1.5, tide=NO_TIDE)
    assert end.states == pytest.approx([1e4, 0, 0, 0, 0, 0], abs=1e-8)


def test_a_stop_at_perihelion_is_exact():
    start = from_elements(a=A, e=1 - 5 / A, i=10, node=20, peri=30, mean_anomaly=180)
    end = propagate(start, 2.5 * A**1.5, tide=NO_TIDE).states
    assert abs(end[:3] @ end[3:]) / (MU / 5) < 1e-6  # years from perihelion
    assert np.linalg.norm(end[:3]) == pytest.approx(5, rel=1e-10)


@given(
    q=st.floats(0.01, 1e4),
    e=st.floats(0.01, 5) | st.just(1.0),
    angles=st.tuples(st.floats(1, 179), st.floats(1, 359), st.floats(1, 359)),
    since=st.floats(-1e3, 1e3),
)
def test_elements_come_back(q, e, angles, since):
    i, node, peri = angles
    found = to_elements(from_elements(q=q, e=e, i=i, node=node, peri=peri, since_perihelion=since))
    assert (found.q, found.e, found.i, found.node, found.peri) == pytest.approx((q, e, *angles), rel=1e-6)


@pytest.mark.parametrize(("e", "anomaly"), [(0.3, 100), (0.9999, 0.01), (0.9, -170), (1.5, 400)])
def test_states_of_elements_agree_with_rebound(e, anomaly):
    rebound = pytest.importorskip("rebound")
    simulation = rebound.Simulation()
    simulation.G, a = MU, 2e4 * np.sign(1 - e)
    simulation.add(m=1)
    simulation.add(
        a=a, e=e, **dict(zip(("inc", "Omega", "omega", "M"), np.radians([40, 50, 60, anomaly]), strict=True))
    )
    found = from_elements(a=a, e=e, i=40, node=50, peri=60, mean_anomaly=anomaly)
    assert miss(found, simulation.particles[1].xyz + simulation.particles[1].vxyz) < 1e-10


@pytest.mark.parametrize(("frame", "name"), [("ecliptic", "ECLIPJ2000"), ("icrf", "J2000")])
def test_frames_agree_with_spice(frame, name):
    matrix = pytest.importorskip("spiceypy").pxform(name, "GALACTIC", 0.0).T
    start = paper_comet(B)
    end = propagate(start, 3e7, frame=frame).states
    # SPICE ties the Galactic frame to FK4, and the two differ by a fraction of a second of arc.
    assert (
        miss(end.reshape(2, 3) @ matrix, propagate((start.reshape(2, 3) @ matrix).ravel(), 3e7).states) < 1e-5
    )


@pytest.mark.parametrize(("scheme", "tolerance"), [("sbab3", 1e-7), ("sbabc3", 1e-4)])
@pytest.mark.parametrize("which", ["A", "B", "hyperbolic", "backward"])
def test_the_tangent_map_matches_central_differences(which, scheme, tolerance):
    start = {"B": paper_comet(B), "hyperbolic": HYPERBOLIC}.get(which, paper_comet(A))
    t = {"A": 10 * A**1.5, "B": 10 * B**1.5, "hyperbolic": 2e6, "backward": -3.3 * A**1.5}[which]
    # A neighbour has a step of its own, which shows in the differences unless steps are short.
    options = {"scheme": scheme, "steps": 400 if scheme == "sbab3" else 20}
    tangents = np.diag(np.repeat(np.linalg.norm(start.reshape(2, 3), axis=1), 3))
    ends = [propagate(start + shift * tangents, t, **options).states for shift in (-2e-6, -1e-6, 1e-6, 2e-6)]
    carried = propagate(np.tile(start, (6, 1)), t, tangent=tangents, **options).tangent
    assert miss(carried, (8 * (ends[2] - ends[1]) - (ends[3] - ends[0])) / 12e-6) < tolerance


def test_indicators_tell_order_from_chaos():
    chaotic = from_elements(a=90_000, e=0.5, i=60, node=30, peri=40, mean_anomaly=0)
    end = propagate([paper_comet(8000), chaotic], periods=[2000, 300], indicators=True)
    assert end.megno[0] == pytest.approx(2, abs=0.2)
    assert end.megno[1] > 5
    growth = end.lyapunov * end.t
    assert growth[0] < np.log(100 * 2000) < growth[1]


def test_every_instruction_set_gives_the_same_comets():
    code = """
import sys, numpy as np, compact_ephem as ce
for method in ("larks", "lpv2"):
    end = ce.oort.propagate(ce.oort.Sample(50), 3e6, method, indicators=True)
    sys.stdout.buffer.write(np.column_stack([end.states, end.megno]).tobytes())
"""
    ends = [propagate(ce.oort.Sample(50), 3e6, method, indicators=True) for method in ("larks", "lpv2")]
    for level in ("portable", "avx2"):
        environment = {**os.environ, "COMPACT_EPHEM_SIMD": level}
        found = np.frombuffer(subprocess.check_output([sys.executable, "-c", code], env=environment)).reshape(
            -1, 7
        )
        assert miss(found[:, :6], [end.states for end in ends]) < 1e-10
        assert found[:, 6] == pytest.approx(np.ravel([end.megno for end in ends]), abs=1e-8)

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import compact_ephem as ce


def forced_pendulum(angle, t):
    return 0.5 * np.sin(angle) * (1 + np.cos(1.3 * t) + np.cos(2.1 * t))


def reference(force, t, mass=1.0):
    def rates(t, y):
        return y[1] / mass, force(y[0], t)

    return solve_ivp(rates, t[[0, -1]], [1.0, 0.3], "DOP853", t, rtol=1e-13, atol=1e-14).y


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
@pytest.mark.parametrize("mark", ["", "c"])
def test_the_corrector_raises_the_order_to_four(stages, mark):
    t = np.linspace(0, 6, 21)
    truth = reference(forced_pendulum, t, mass=2.0)
    runs = [
        ce.sbab(forced_pendulum, 1.0, 0.3, t, scheme=f"sbab{mark}{stages}", substeps=n, mass=2.0)
        for n in (2, 4)
    ]
    coarse, fine = (np.abs(run - truth).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(4 if mark and stages > 1 else 2, abs=0.2)


def test_an_exact_drift_carries_the_large_part():
    def rotate(q, p, h):
        return q * np.cos(h) + p * np.sin(h), p * np.cos(h) - q * np.sin(h)

    t = np.linspace(0, -20, 81)
    truth = reference(lambda q, t: -q - 1e-3 * q**3, t)
    assert np.abs(ce.sbab(lambda q, t: -1e-3 * q**3, 1.0, 0.3, t, drift=rotate) - truth).max() < 1e-10


def test_many_orbits_run_at_once():
    q, _ = ce.sbab(forced_pendulum, [1.0, 2.0], [0.3, 0.0], np.arange(5))
    assert q.shape == (5, 2)
    assert q[:, 0] == pytest.approx(ce.sbab(forced_pendulum, 1.0, 0.3, np.arange(5))[0], abs=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": "saba4"}, "scheme must be"),
        ({"p": [0.0, 1.0]}, "but p has"),
        ({"t": 5.0}, "first time"),
        ({"q": 1j}, "real numbers"),
        ({"substeps": 0}, "substeps"),
        ({"mass": 0}, "mass"),
        ({"force": lambda q, t: [0, 0]}, "force returned"),
        ({"force": lambda q, t: np.nan}, "not finite at t = 1"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ce.InputError, match=message):
        ce.sbab(**{"force": forced_pendulum, "q": 1.0, "p": 0.0, "t": [0, 1], **change})

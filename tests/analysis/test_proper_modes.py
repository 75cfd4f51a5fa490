import numpy as np
import pytest

import compact_ephem as ce
from examples import secular_earth

T = np.arange(3000.0)
RATES = np.array([0.3, -0.5, 0.42])
MODES = np.exp(1j * (np.outer(RATES, T) + np.outer([0.5, -1, 0.3], np.sin(T / 700))))
SHAPES = np.array([[1, 0.3, -0.2j], [0.4, 1, 0.1], [0.1j, -0.5, 1]])


@pytest.mark.parametrize("frequencies", [None, RATES])
def test_mixed_modes_are_separated(frequencies):
    modes = ce.proper_modes(T, SHAPES @ MODES, frequencies=frequencies)
    assert modes.frequencies == pytest.approx(RATES, abs=3e-3)
    assert modes.shapes == pytest.approx(SHAPES, abs=1e-3)
    assert np.abs(modes.signals - MODES).max() < 2e-3


def test_a_gap_and_rounded_times_leave_the_shapes():
    kept = (T < 1000) | (T > 1100)
    modes = ce.proper_modes(np.round(T[kept] / 3, 2), (SHAPES @ MODES)[:, kept])
    assert modes.frequencies == pytest.approx(3 * RATES, abs=9e-3)
    assert modes.shapes == pytest.approx(SHAPES, abs=5e-3)


def test_the_sixteen_secular_frequencies_are_found(shared_data):
    """Against c₀ of Fu & Laskar's Table 4, in arcseconds a year. A window resolves 0.13."""
    t, *signals = secular_earth.read(shared_data("laskar/eight_planets_50myr.parquet"))
    rates = np.array([ce.proper_modes(t[::16], rows[:, ::16], window=10_000).frequencies for rows in signals])
    # Two neighbouring planets share two modes almost equally. By convention the inner has the slower.
    rates[0, 2:4], rates[1, :2] = np.sort(rates[0, 2:4]), np.sort(rates[1, :2])[::-1]
    g = [5.594, 7.457, 17.364, 17.911, 4.257, 28.245, 3.088, 0.673]
    s = [-5.614, -7.073, -18.848, -17.755, 0.0, -26.348, -2.993, -0.692]
    assert rates.ravel() / secular_earth.ARCSEC_A_YEAR == pytest.approx(g + s, abs=0.03)


@pytest.mark.parametrize(
    ("signals", "options", "cause"),
    [
        (MODES.real, {}, "must be complex"),
        (MODES[0], {}, "shape"),
        (MODES, {"window": 5000}, "too short"),
        (MODES, {"frequencies": [0.3]}, "one for each signal"),
        (MODES, {"frequencies": [0.3, 0.4, 4.0]}, "aliasing"),
        (MODES[[0, 0]], {}, "independent modes"),
    ],
)
def test_refusals_name_their_cause(signals, options, cause):
    with pytest.raises(ce.InputError, match=cause):
        ce.proper_modes(T, signals, **options)

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.analysis.sampling import check_samples

T = 2451545.0 + 0.1 * np.arange(100)
Y = np.sin(T)


def with_value(array, index, value):
    return np.where(np.arange(len(array)) == index, value, array)


def test_rounded_julian_dates_are_even_in_either_direction():
    for samples in (check_samples(T, Y), check_samples(T[::-1], Y[::-1])):
        assert samples.even and samples.real and samples.widest_gap() is None
        assert samples.step == pytest.approx(0.1)
        assert (samples.x[0], samples.x[-1], samples.y[0]) == (-1, 1, Y[0])


@pytest.mark.parametrize(
    ("t", "y", "words"),
    [
        (T, with_value(Y, 7, np.nan), "NaN at 1 of 100 samples, first at index 7"),
        (T, np.ma.masked_array(Y, np.arange(100) == 7), "NaN at 1 of 100"),
        (T, with_value(Y, 7, np.inf), "infinite at index 7"),
        (with_value(T, 7, np.nan), Y, "t is NaN"),
        (with_value(T, 7, T[6]), Y, "index 7 repeats"),
        (with_value(T, 7, T[3]), Y, "index 7 is out of order"),
        (T[:3], Y[:3], "too short"),
        ([], [], "too short"),
        (T, Y[1:], "100 times but 99 values"),
        (T, Y.reshape(10, 10), "one dimension"),
        (T.astype(str), Y, "real numbers"),
    ],
)
def test_faults_are_named(t, y, words):
    with pytest.raises(ce.InputError, match=words):
        check_samples(t, y)


def test_a_dropped_nan_is_a_gap_in_the_grid():
    samples = check_samples(T, with_value(Y, 7, np.nan), missing="drop")
    assert samples.on_grid and samples.widest_gap() == (T[6], T[8])
    with pytest.raises(ce.InputError, match="aliasing"):
        samples.require_unaliased([1.0, -32.0])


def test_uneven_times_have_no_aliases():
    samples = check_samples(T + np.random.default_rng(0).uniform(0, 0.05, 100), Y)
    samples.require_unaliased([32.0])
    assert not samples.on_grid
    with pytest.raises(ce.InputError, match="too short"):
        samples.require_count(101, "this")

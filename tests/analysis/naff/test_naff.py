import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import compact_ephem as ce
from compact_ephem.analysis.naff.lines import naff, sliding_naff
from compact_ephem.analysis.sampling import FitWarning, check_samples
from compact_ephem.analysis.window import HannWindow

T = 40 + 0.25 * np.arange(2001)
RESOLUTION = 2 * np.pi / 500
FREQUENCIES = np.array([1.3, 0.4321, 7.7, 2.05])
AMPLITUDES = np.array([2 * np.exp(0.3j), 0.5j, -0.01, 1e-5])


def synthesis(t, frequencies=FREQUENCIES, amplitudes=AMPLITUDES):
    return np.exp(1j * np.outer(t, frequencies)) @ amplitudes


@given(st.integers(0, 4), st.integers(9, 40), st.floats(-30, 30))
def test_the_closed_form_of_the_overlap_is_the_sum(order, count, cycles):
    window = HannWindow(check_samples(np.arange(count), np.ones(count)), order)
    x = window.x[0]
    expected = [window.weights @ (x**m * np.exp(-2j * np.pi * cycles * x)) for m in range(3)]
    np.testing.assert_allclose(window.product().overlap(cycles), expected, atol=1e-12)


@pytest.mark.parametrize("cycles", [0, 1e-9, 37.3])
@pytest.mark.parametrize("jitter", [1e-9, 1e-6, 0.3])
def test_the_overlap_on_uneven_times_is_the_sum(cycles, jitter):
    t = np.arange(301) + np.random.default_rng(0).uniform(-jitter, jitter, 301)
    window = HannWindow(check_samples(t, np.ones(301)), 1)
    x = window.x[0]
    expected = [window.weights @ (x**m * np.exp(-2j * np.pi * cycles * x)) for m in range(3)]
    np.testing.assert_allclose(window.product().overlap(cycles), expected, atol=1e-8)


def test_ten_lines_to_the_last_digits():
    rng = np.random.default_rng(0)
    cycles, t = rng.uniform(-0.45, 0.45, 10), np.arange(32768)
    lines = naff(t, synthesis(t, 2 * np.pi * cycles, 0.6 ** np.arange(10)))
    assert np.abs(lines.frequencies / (2 * np.pi) - cycles).max() < 1e-15


@pytest.mark.parametrize("order", [0, 1, 2, 5])
@pytest.mark.parametrize("real", [False, True])
def test_lines_and_phases_at_time_zero(order, real):
    z = synthesis(T).real + 3 if real else synthesis(T)
    lines = naff(T, z, terms=4, window_order=order)
    np.testing.assert_allclose(lines.frequencies, FREQUENCIES, atol=1e-10, rtol=0)
    np.testing.assert_allclose(lines.amplitudes, AMPLITUDES, atol=1e-11, rtol=0)
    assert lines.trend == pytest.approx([3] * real)
    between = synthesis(T[1:] - 0.1)
    np.testing.assert_allclose(lines.series(T[1:] - 0.1), between.real + 3 if real else between, atol=1e-11)


@pytest.mark.parametrize("bins", [0.6, 1.0, 1.7])
@pytest.mark.parametrize("second", [0.9, 0.5j, -0.7, 0.01])
def test_close_lines_are_resolved(bins, second):
    frequencies = np.array([1.0, 1.0 + bins * RESOLUTION, -3.0])
    lines = naff(T, synthesis(T - T.mean(), frequencies, [1, second, 1e-4]), terms=3)
    np.testing.assert_allclose(lines.frequencies, frequencies, atol=1e-9, rtol=0)


def test_a_real_line_of_little_more_than_one_turn():
    lines = naff(T, 5 + np.cos(1.2 * RESOLUTION * T + 1), terms=1)
    assert (*lines.frequencies, *lines.trend) == pytest.approx((1.2 * RESOLUTION, 5), rel=1e-9)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("trend", [[5 - 2j], [5 - 2j, 300 + 1j], [1, 0.1j, 1e-3, 1e-6]])
def test_a_trend_is_fitted_with_a_line_of_few_turns(real, even, trend):
    t = T if even else np.sort(np.random.default_rng(1).uniform(40, 540, 2000))
    frequencies = [1.3, 2.7 * RESOLUTION, 7.7]
    z = synthesis(t, frequencies, AMPLITUDES[:3]) + np.polyval(trend[::-1], t)
    z, trend = (z.real, np.real(trend)) if real else (z, trend)
    lines = naff(t, z, 6, trend=len(trend) - 1)
    np.testing.assert_allclose(lines.frequencies, frequencies, atol=1e-10, rtol=0)
    np.testing.assert_allclose(lines.trend, trend, atol=1e-8, rtol=0)
    np.testing.assert_allclose(lines.series(t), z, atol=1e-8, rtol=0)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_band_beside_the_constant_of_a_complex_signal(sign):
    lines = naff(T, 3j + np.exp(2j * sign * T), 1, trend=0, band=sorted([sign, 3 * sign]))
    assert (*lines.frequencies, *lines.trend) == pytest.approx((2 * sign, 3j), rel=1e-12)


def test_rounding_is_not_reported_as_lines():
    assert len(naff(T, synthesis(T), terms=9)) == 4
    assert len(naff(T, np.zeros(len(T), complex))) == 0
    flat = naff(T, np.full(len(T), 1e200))
    assert (len(flat), *flat.trend) == (0, pytest.approx(1e200))


def test_without_refinement_higher_windows_are_more_exact():
    z = synthesis(T, [1.0, 1.5], [1, 0.5])
    errors = [abs(naff(T, z, 2, window_order=p, refine=False).frequencies[0] - 1) for p in range(3)]
    assert errors[0] > 100 * errors[1] > 1e4 * errors[2] > 0


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", ["uneven", "gap", "nan"])
def test_irregular_samples(kind, real):
    t = np.sort(np.random.default_rng(1).uniform(0, 500, 2000)) if kind == "uneven" else T
    z = synthesis(t).real if real else synthesis(t)
    hole = (t > 200) & (t < 290)
    t, z = (t[~hole], z[~hole]) if kind == "gap" else (t, np.where(hole & (kind == "nan"), np.nan, z))
    np.testing.assert_allclose(naff(t, z, 4, missing="drop").frequencies, FREQUENCIES, atol=1e-9, rtol=0)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("frequency", "trend"), [(1, None), (0.025, 3)])
def test_errors_match_the_scatter_under_noise(real, frequency, trend):
    rng, t = np.random.default_rng(2), np.arange(-250.0, 251)
    scores = []
    for _ in range(50):
        z = np.exp(1j * frequency * t) + 0.1 * rng.normal(size=(len(t), 2)) @ [1, 1j]
        lines = naff(t, z.real if real else z, terms=1, trend=trend)
        frequency_score = (lines.frequencies - frequency) / lines.frequency_errors
        scores.append([frequency_score, abs(lines.amplitudes - 1) / lines.amplitude_errors])
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1.05, atol=0.25)


def test_a_band_picks_a_weak_line():
    assert naff(T, synthesis(T), 1, band=(7, 8)).frequencies == pytest.approx([7.7])


def test_a_line_near_nyquist_warns():
    with pytest.warns(FitWarning, match="aliasing"):
        naff(T, np.exp(12.8j * T), 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": 0}, "terms must"),
        ({"terms": 2.5}, "terms must"),
        ({"terms": 900}, "too short"),
        ({"window_order": -1}, "window_order"),
        ({"band": (2, 1)}, "band must"),
        ({"band": (20, 30)}, "aliasing"),
        ({"band": (-2, -1)}, "positive frequencies"),
        ({"separation": 0}, "separation"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ce.InputError, match=words):
        naff(T, synthesis(T).real, **options)


def test_identification_flags_what_is_ambiguous():
    lines = naff(T, synthesis(T, [2 - 2**0.5, 3 * 2**0.5, 0.123], [3, 2, 1]), 3)
    found = lines.identify([1, 2**0.5])
    assert found.multipliers.tolist() == [[2, -1], [0, 3], [0, 0]]
    assert (found.identified.tolist(), found.ambiguous.any()) == ([True, True, False], False)
    assert lines.identify([1, 2**0.5, 2.0]).ambiguous[0]
    with pytest.raises(ce.InputError, match="lower max_order"):
        lines.identify(np.arange(1, 30.0))


@pytest.mark.parametrize("gap", [False, True])
def test_sliding_windows_follow_lines_whose_strengths_cross(gap):
    t = np.arange(0, 4000, 0.5)
    t = t[(t < 1000) | (t > 1500)] if gap else t
    z = (2 - t / 2500) * np.exp(1j * (t + 1e-5 * t**2)) + np.exp(-2j * t)
    found = sliding_naff(t, z, 200, terms=2, stride=100)
    whole = (found.times < 850) | (found.times > 1650) | (not gap)
    assert len(found.times) == 38 or gap
    np.testing.assert_allclose(found.frequencies[whole, 0], 1 + 2e-5 * found.times[whole], atol=1e-4)
    np.testing.assert_allclose(found.amplitudes[:, 1], np.exp(-2j * found.times), atol=1e-3)
    with pytest.raises(ce.InputError, match="too short"):
        sliding_naff(t, z, 5000)

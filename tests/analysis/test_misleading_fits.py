"""A fit that misleads warns, a clean one does not, and standard errors cover the truth."""

import warnings

import numpy as np
import pytest

import compact_ephem as ce
from benchmarks import formal_errors

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(600.0)
U, BIN = T / len(T), 2 * np.pi / len(T)
NOISE = np.random.default_rng(0).normal(size=(len(T), 2)) @ [1, 1j]
LINE = np.exp(0.7j * T)
CHANGING = {
    "drifting": LINE * np.exp(10j * U**2),
    "drifting a little": LINE * np.exp(2j * U**2),
    "damped": LINE * np.exp(-3 * U),
    "growing": LINE * (1 + U),
    "a burst": LINE * np.exp(-((6 * (U - 0.4)) ** 2)),
    "weak, beside a steady one": np.exp(2j * T) + 0.05 * LINE * np.exp(15j * U**2),
}
STEADY = {
    "one": LINE,
    "a close pair": LINE * (1 + 0.6j * np.exp(0.8j * BIN * T)),
    "side bands": LINE * (1 + 0.5 * np.cos(2 * BIN * T)),
    "endless harmonics": 1 / (1 - 0.5 * np.exp(0.21j * T)) - 1,
    "rounded": (LINE + 0.3 * np.exp(1.3j * T)).round(3),
}


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("name", CHANGING)
def test_a_changing_line_is_called_a_comb(name, part, noise):
    with pytest.warns(ce.FitWarning, match="comb.*fit_drifting"):
        ce.naff(T, part(CHANGING[name] + noise * NOISE), 6)


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("name", STEADY)
def test_steady_lines_draw_no_warning(name, part, noise):
    assert ce.naff(T, part(STEADY[name] + noise * NOISE)).rms < 0.01


@pytest.mark.parametrize(
    ("z", "options", "words"),
    [
        (LINE * np.exp(-U), {"terms": 1}, "not steady"),
        (LINE.real + 5 * U, {"terms": 5}, "try trend=1"),
        (NOISE, {}, "explains only"),
        (1e3 * T + NOISE.real, {"trend": 1}, "explains only"),
        (LINE + 0.1 * NOISE, {"terms": 1, "band": (1, 2)}, "outside the band"),
    ],
)
def test_other_faults_of_naff(z, options, words):
    with pytest.warns(ce.FitWarning, match=words) as caught:
        ce.naff(T, z, **options)
    assert caught[0].filename == __file__


def test_rounding_draws_no_warning():
    frequencies = np.linspace(0.5, 2.5, 20)
    y = np.cos(np.outer(frequencies, T))
    for t, values, scale in ((2459000.5 + T / 1440, y, 1440), (T, y.astype(np.float32), 1)):
        assert ce.naff(t, values).frequencies[:, 0] == pytest.approx(scale * frequencies)


def test_terms_to_spare_in_a_short_signal():
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(0.6, 2, 12)
    y = np.cos(np.outer(frequencies, T[:64])) + rng.normal(0, 0.01, (12, 64))
    lines = ce.naff(T[:64], y)
    assert (abs(lines.frequencies[:, 0] - frequencies) < 3 * lines.frequency_errors[:, 0]).all()
    with warnings.catch_warnings(record=True, action="always") as caught:
        ce.naff(T[:40], y[0, :40])
    assert any("ask for fewer terms" in str(each.message) for each in caught)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_poisson_series_refuses_a_signal_that_it_cannot_square(size):
    with pytest.raises(ce.InputError, match="another unit"):
        ce.fit_poisson(T, size * LINE, terms=1)


def test_a_weak_line_that_fills_its_band_draws_no_warning():
    assert ce.naff(T, LINE + 0.01 * np.exp(2j * T), 1, band=(1.5, 2.5)).frequencies == pytest.approx([2])


@pytest.mark.parametrize(
    ("y", "words"),
    [(1e3 * T + NOISE.real, "explains only"), (np.cos(0.7 * T + 100 * U**2), "large terms cancel")],
)
def test_faults_of_a_poisson_series(y, words):
    with pytest.warns(ce.FitWarning, match=words):
        ce.fit_poisson(T, y, terms=8)


def test_a_poisson_series_of_a_clean_signal():
    y = 0.3 * T + (1 + U) * LINE.real + 0.3 * np.cos(1.3 * T) + 0.01 * NOISE.real
    assert ce.fit_poisson(T, y, terms=6).to_table()["frequency"].to_pylist()[1:3] == pytest.approx(
        [0.7, 1.3], abs=1e-3
    )


@pytest.mark.parametrize("start", [0, 2451545])
def test_the_rounding_of_a_polynomial_is_not_taken_for_terms(start):
    for seed in range(10):
        polynomial = np.polynomial.Chebyshev(np.random.default_rng(seed).normal(size=6), (start, start + 599))
        assert len(ce.fit_poisson(start + T, polynomial(start + T), terms=10)) == 1


def test_the_large_terms_of_mars_are_its_harmonics():
    jd = np.linspace(2451544.5, 2458849.5, 700)
    x, y, _ = ce.builtin().body("mars", frame="ecliptic").position(jd).T
    terms = ce.fit_poisson(jd, x + 1j * y, tol=3000).to_table()
    turns = 686.98 / terms["period"].to_numpy()[terms["amplitude"].to_numpy() > 2e6]
    assert turns == pytest.approx([0, 1, 2], abs=0.01)


@pytest.mark.parametrize(
    ("y", "frequencies", "words"),
    [
        (1e3 * T + LINE.real, [0.7 / (2 * np.pi)], "explains only 0%.*radians"),
        (((U - 0.5) * LINE).real, [0.7 - BIN / 10, 0.7 + BIN / 10], "large terms cancel"),
    ],
)
def test_faults_of_a_template(y, frequencies, words):
    with pytest.warns(ce.FitWarning, match=words) as caught:
        ce.fit_template(T, y, frequencies)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", formal_errors.CASES)
def test_the_errors_of_naff_cover_the_truth(name):
    frequencies, amplitudes = formal_errors.naff_scores(name, 300)
    assert np.mean(frequencies < 2) > 0.91 and frequencies.max() < 5 and np.mean(amplitudes < 2) > 0.9
    if "noise" in name:  # nor are they too large
        assert 0.6 < np.mean(frequencies < 1) < 0.76 and 0.54 < np.mean(amplitudes < 1) < 0.72


def test_errors_cover_the_shift_of_a_frequency_that_is_not_refined():
    lines = ce.naff(T, LINE * (1 + 0.5 * np.exp(4.5j * BIN * T)), 2, refine=False)
    assert 0.2 < abs(lines.frequencies[0] - 0.7) / lines.frequency_errors[0] < 1.5


@pytest.mark.parametrize("name", ["red noise", "a line left out, 0.2 to 1 bin away"])
def test_the_errors_of_a_template_cover_the_truth(name):
    assert np.mean(formal_errors.template_scores(name, 60) < 2) > 0.9

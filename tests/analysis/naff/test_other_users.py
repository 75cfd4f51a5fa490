"""Uneven times, many signals in one call, and the user's units."""

import threading
import time
import warnings

import numpy as np
import pytest
from astropy import units
from astropy.utils.masked import Masked

import compact_ephem as ce
from compact_ephem.analysis.cancelling import checkpoint, on_threads

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(500.0)
TUNES = np.linspace(0.21, 0.33, 12).reshape(3, 4)
PARTICLES = np.exp(2j * np.pi * TUNES[..., None] * T) + 0.1 * np.exp(-2j * np.pi * TUNES[..., None] * T)
RANDOM = np.sort(np.random.default_rng(1).uniform(0, 1000, 400))


def nights(scatter):
    """A star seen on some nights, within `scatter` days of midnight."""
    rng = np.random.default_rng(2)
    return np.sort(rng.choice(600, 200, replace=False)) + rng.uniform(-scatter, scatter, 200)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "t", [RANDOM, np.unique(RANDOM.round(2)), nights(0.1)], ids=["random", "rounded", "nightly"]
)
def test_lines_far_past_the_mean_rate(t, real):
    z = np.exp(11.1j * t) + 0.3 * np.exp(37.7j * t) + 0.05 * np.exp(0.9j * t)
    lines = ce.naff(t, z.real if real else z, band=(0.1, 50))
    np.testing.assert_allclose(lines.frequencies, [11.1, 37.7, 0.9], atol=1e-10, rtol=0)


def test_an_alias_of_nearly_the_same_height_is_not_taken():
    t, frequencies = nights(0.03), np.linspace(7, 9, 40)  # the alias of a day has 99.4% of the height
    lines = ce.naff(t, np.exp(1j * np.outer(frequencies, t)), 1, band=(0.1, 20))
    np.testing.assert_allclose(lines.frequencies[:, 0], frequencies, atol=1e-10, rtol=0)


def test_an_alias_that_noise_could_favour_is_named():
    t = nights(0.001)
    y = np.cos(8 * t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    with pytest.warns(ce.FitWarning, match="cannot tell the line at .* narrower band"):
        ce.naff(t, y, 1, band=(0.1, 20))
    assert ce.naff(t, y, 1, band=(6.5, 9)).frequencies == pytest.approx([8], abs=1e-3)


def seasons(rng, count, share):
    """200 times in so many years, all within the same `share` of the year."""
    return np.sort(365 * (rng.integers(0, count, 200) + rng.uniform(0, share, 200)))


def test_an_alias_that_a_second_line_favours_is_named():
    t, year = seasons(np.random.default_rng(0), 5, 0.3), 2 * np.pi / 365
    wrong = 0
    for phase in range(6):
        y = np.cos(0.7 * t + phase) + 0.5 * np.cos((0.7 + 1.15 * year) * t)
        with warnings.catch_warnings(record=True, action="always") as caught:
            lines = ce.naff(t, y, 2, band=(0.1, 3))
        right = lines.frequencies == pytest.approx([0.7, 0.7 + 1.15 * year], abs=1e-9)
        assert right != any("may be an alias of" in str(each.message) for each in caught)
        wrong += not right
    assert wrong


def test_errors_allow_for_the_few_values_of_noise_that_short_seasons_hold():
    rng = np.random.default_rng(0)
    t, frequencies = seasons(rng, 4, 0.1), rng.uniform(0.5, 2, 100)
    lines = ce.naff(t, np.cos(np.outer(frequencies, t)) + rng.normal(0, 0.02, (100, 200)), 1, band=(0.1, 3))
    assert np.mean(abs(lines.frequencies[:, 0] - frequencies) < 2 * lines.frequency_errors[:, 0]) > 0.85


def test_bursts_of_exposures_need_only_a_band():
    t = (nights(0.2)[:, None] + [0, 1e-5, 2.3e-5]).ravel()
    with pytest.raises(ce.InputError, match="give a band"):
        ce.naff(t, np.cos(8 * t))
    assert ce.naff(t, np.cos(8 * t), band=(1, 20)).frequencies == pytest.approx([8], abs=1e-10)


def test_a_search_that_stopped_short_says_so():
    with pytest.warns(ce.FitWarning, match="give a band to go higher"):
        ce.naff(RANDOM[:120], np.cos(11.1 * RANDOM[:120]))


@pytest.mark.parametrize(("band", "words"), [((1, 1e9), "too wide"), ((30, np.inf), "two finite ends")])
def test_bands_that_cannot_be_searched(band, words):
    with pytest.raises(ce.InputError, match=words):
        ce.naff(RANDOM, np.cos(RANDOM), band=band)


@pytest.mark.parametrize("backward", [False, True])
def test_a_map_of_tunes(backward):
    t, z = (T[::-1], PARTICLES[..., ::-1]) if backward else (T, PARTICLES)
    found = ce.naff(t, z, 3, frequency_unit="cycles")
    expected = np.stack((TUNES, -TUNES, np.full(TUNES.shape, np.nan)), axis=-1)
    np.testing.assert_allclose(found.frequencies, expected, atol=1e-14, rtol=0)
    np.testing.assert_allclose(found.amplitudes[..., :2], np.broadcast_to([1, 0.1], (3, 4, 2)), atol=1e-11)
    assert (len(found), len(found[1]), len(found[1, 2]), found[..., 0].rms.shape) == (3, 4, 2, (3,))
    np.testing.assert_allclose(found[1, 2].series(T), PARTICLES[1, 2], atol=1e-12)
    assert found[1, 2].identify([TUNES[1, 2]]).multipliers.tolist() == [[1], [-1]]
    assert found.to_table()["signal"].to_pylist() == np.repeat(range(12), 2).tolist()


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_a_table_with_a_column_for_each_particle(part):
    table = np.ascontiguousarray(part(PARTICLES[0]).T)
    assert ce.naff(T, table.T, 2, frequency_unit="cycles").frequencies[:, 0] == pytest.approx(TUNES[0])


@pytest.mark.parametrize("t", [T, T[1:], np.delete(T, 70)], ids=["odd steps", "even steps", "a gap"])
@pytest.mark.parametrize("tune", [0.4999, -0.4999])
def test_a_tune_does_not_cross_the_nyquist_frequency(t, tune):
    with pytest.warns(ce.FitWarning, match="close to the Nyquist"):
        lines = ce.naff(t, 2j * np.exp(2j * np.pi * tune * t), frequency_unit="cycles")
    assert lines.frequencies == pytest.approx([tune], abs=1e-12) and lines.amplitudes == pytest.approx([2j])


def test_ctrl_c_stops_the_signals_on_other_threads():
    started, steps = threading.Event(), []

    def work(item):
        if item == 0:
            started.wait()
            raise KeyboardInterrupt
        started.set()
        for step in range(2000):
            checkpoint()
            steps.append(step)
            time.sleep(0.005)

    with pytest.raises(KeyboardInterrupt):
        on_threads(work, range(3), 2)
    assert 1999 not in steps


@pytest.mark.parametrize("masked", [np.ma.MaskedArray, Masked])
def test_masked_values_are_left_out(masked):
    y = masked(np.where(T % 7, np.cos(T), 99), mask=T % 7 == 0)
    for signals in (y, y[None], [y, y]):
        np.testing.assert_allclose(ce.naff(T, signals, 1, missing="drop").frequencies, 1)


def test_each_of_many_signals_is_as_it_would_be_alone_on_any_threads():
    rng = np.random.default_rng(0)
    y = np.cos(np.outer(rng.uniform(0.5, 2, 600), T)) + 0.01 * T + rng.normal(0, 0.01, (600, len(T)))
    y *= 10.0 ** rng.integers(-100, 100, (600, 1))
    one, three = (ce.naff(T, y, 1, trend=1, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.amplitudes, three.amplitudes)
    for row in (0, 300, 599):
        alone = ce.naff(T, y[row], 1, trend=1)
        for name in ("frequencies", "amplitudes", "frequency_errors", "amplitude_errors", "trend", "rms"):
            np.testing.assert_allclose(getattr(three[row], name), getattr(alone, name), rtol=1e-5)


def test_lost_particles():
    z = PARTICLES.copy()
    z[0, 1, 300:] = z[2, 3, 3:] = np.nan
    with pytest.raises(ce.InputError, match="signal 0, 1: the signal is NaN at 200 of 500"):
        ce.naff(T, z, 2)
    with pytest.warns(ce.FitWarning, match="signal 2, 3: the span is too short"):
        found = ce.naff(T, z, 2, missing="drop", frequency_unit="cycles")
    np.testing.assert_allclose(found.frequencies[..., 0].ravel(), [*TUNES.ravel()[:-1], np.nan], atol=1e-14)
    assert found[0, 1].series.span == (0, 299)


def test_a_warning_names_the_first_signal_that_it_applies_to():
    z = PARTICLES.copy()
    z[1:, 2] *= np.exp(-T / 200)
    with pytest.warns(ce.FitWarning, match="^signal 1, 2: .* comb") as caught:
        ce.naff(T, z, 6)
    assert len(caught) == 1


@pytest.mark.parametrize(("z", "words"), [(PARTICLES[0].T, "last axis"), (PARTICLES[:0], "holds no signal")])
def test_signals_of_the_wrong_shape(z, words):
    with pytest.raises(ce.InputError, match=words):
        ce.naff(T, z)


@pytest.mark.parametrize("signals", [np.s_[:], np.s_[0, 0]])
def test_the_drift_of_many_tunes(signals):
    z = (PARTICLES * np.exp(2j * np.pi * 1e-7 * T**2))[signals]
    found = ce.sliding_naff(T, z, 240, terms=2, stride=240, frequency_unit="cycles", threads=2)
    expected = TUNES[signals][..., None, None] * [1, -1] + 2e-7 * found.times[:, None]
    np.testing.assert_allclose(found.frequencies, expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("unit", "time_unit", "period", "frequency", "period_in_unit"),
    [
        ("arcsec/yr", "kyr", 324, 4, 324_000),
        ("″/yr", "Myr", 0.324, 4, 324_000),
        ("deg/h", "d", 0.5, 30, 12),
        ("deg/cy", "days", 36525, 360, 1),
        ("Hz", "ms", 20, 50, 0.02),
        ("µHz", "h", 1e6 / 3600, 1, 1),
        ("cycles", None, 4, 0.25, 4),
        ("rad/turn", "turn", 4, np.pi / 2, 4),
    ],
)
def test_units(unit, time_unit, period, frequency, period_in_unit):
    t = T * period / 17.3
    y = np.cos(2 * np.pi * t / period) + 0.5 * np.cos(4 * np.pi * t / period)
    lines = ce.naff(t, y, band=(frequency / 2, 3 * frequency), frequency_unit=unit, time_unit=time_unit)
    assert lines.frequencies == pytest.approx([frequency, 2 * frequency], rel=1e-12)
    assert lines.to_table()["period"].to_pylist() == pytest.approx([period_in_unit, period_in_unit / 2])
    assert lines.identify([frequency * (1 + 1e-4)]).identified.tolist() == [True, True]
    assert not lines.identify([frequency * (1 + 1e-2)]).identified.any()
    np.testing.assert_allclose(lines.series(t), y, atol=1e-11)


def test_astropy_quantities():
    t, y = T * units.h, np.cos(2 * np.pi * T / 12) + 2 * np.cos(2 * np.pi * T / 5)
    for band in ([1, 3] / units.d, (1 / units.d, 45 * units.deg / units.h)):
        lines = ce.naff(t, y, 1, band=band, frequency_unit=units.deg / units.d)
        assert lines.frequencies == pytest.approx([720], rel=1e-5)
    series = ce.fit_template(t, y, [720, 1728] * units.deg / units.d)
    assert series.diagnostics["amplitudes"] == pytest.approx([1, 2])
    with pytest.raises(ce.InputError, match="t is a quantity in h"):
        ce.naff(t, y, frequency_unit="Hz", time_unit="s")
    with pytest.raises(ce.InputError, match="t has no unit"):
        ce.fit_template(T, y, [720] * units.deg / units.d)
    with pytest.raises(ce.InputError, match="plain numbers"):
        lines.identify([30] * units.deg / units.h)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frequency_unit": "arcsec/yr"}, "need time_unit"),
        ({"frequency_unit": "grad"}, "no unit of angle"),
        ({"frequency_unit": "deg/d", "time_unit": "month"}, "no unit of time"),
        ({"frequency_unit": 3}, "name of a unit"),
        ({"threads": 0}, "threads must"),
    ],
)
def test_bad_units(options, words):
    with pytest.raises(ce.InputError, match=words):
        ce.naff(T, np.cos(T), **options)

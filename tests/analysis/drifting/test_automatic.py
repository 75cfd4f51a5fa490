"""`fit_drifting` with no options. The truth is the formula that made each signal."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from threadpoolctl import threadpool_info, threadpool_limits

import compact_ephem as ce
from compact_ephem.analysis.cancelling import watched_by
from compact_ephem.analysis.drifting.search import fixed_frequencies
from examples import secular_earth

pytestmark = pytest.mark.filterwarnings("error")  # a clean signal gets no warning

T = np.arange(1000.0)
BETWEEN = T[:-1] + 0.37
A, B = Polynomial([0.0, 0.9, 2e-4, -4e-8]), Polynomial([1.0, 0.37, -5e-5])
NOISE = np.random.default_rng(0).normal(size=(len(T), 2)) @ [1, 1j]


def line(phase):
    return np.exp(1j * phase)


def two_drifts(t):
    return line(A(t)) + 0.5 * line(B(t)) + 0.02 * line(2 * A(t) - B(t))


def frequencies(series):
    return list(series.diagnostics["frequencies"].values())


def multipliers(series):
    return series.to_table()["multipliers"].to_pylist()


SIGNALS = {
    "steady": (lambda t: line(0.02 * t) + 0.85 * line(0.0361 * t), [[1, 0], [0, 1]], [0, 0]),
    "a bin apart": (lambda t: line(0.5 * t) + 0.8 * line(0.507 * t), [[1, 0], [0, 1]], [0, 0]),
    "combination": (two_drifts, [[1, 0], [0, 1], [2, -1]], [2, 1]),
    "real": (lambda t: 3 + two_drifts(t).real, [[0, 0], [1, 0], [0, 1], [2, -1]], [2, 1]),
    "no first harmonic": (lambda t: line(2 * B(t)) + 0.8 * line(3 * B(t)), [[2], [3]], [1]),
    "weak drifting line": (lambda t: line(-0.3 * t) + 1e-3 * line(A(t)), [[1, 0], [0, 1]], [0, 2]),
    "crossing": (
        lambda t: line(0.5 * t + 2e-4 * t**2) + 0.999 * line(0.9 * t - 2e-4 * t**2),
        [[1, 0], [0, 1]],
        [1, 1],
    ),
    "huge": (lambda t: 1e200 * line(B(t)), [[1]], [1]),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_it_finds_the_fundamentals_their_degrees_and_the_terms(name):
    signal, vectors, degrees = SIGNALS[name]
    series = ce.fit_drifting(T, signal(T), terms=12)
    assert multipliers(series) == vectors
    assert [curve.degree() for curve in frequencies(series)] == degrees
    assert np.abs(series(BETWEEN) - signal(BETWEEN)).max() < 1e-10 * np.abs(signal(T)).max()


def test_close_lines_with_no_term_to_spare_are_both_fundamentals():
    series = ce.fit_drifting(T, line(0.3 * T) + 0.5 * line(0.304 * T), terms=2)
    assert [curve(0) for curve in frequencies(series)] == pytest.approx([0.3, 0.304], abs=1e-12)


@pytest.mark.parametrize(("swing", "part"), [(12, np.asarray), (2, lambda z: 3 + z.real)])
def test_a_modulated_line_does_not_become_a_comb(swing, part):
    z = part(line(0.9 * T + swing * np.sin(0.045 * T)))
    series = ce.fit_drifting(T, z, terms=4, rtol=1e-6)
    (curve,) = frequencies(series)
    assert curve(T) == pytest.approx(0.9 + swing * 0.045 * np.cos(0.045 * T), abs=1e-3)


def test_a_changing_amplitude_does_not_bend_the_frequency():
    series = ce.fit_drifting(T, np.exp(-T / 500) * line(A(T)) + 0.3 * line(B(T)), terms=20)
    found = sorted(frequencies(series), key=lambda curve: curve(0))
    assert np.array([curve(T) for curve in found]) == pytest.approx(
        np.array([B.deriv()(T), A.deriv()(T)]), abs=1e-8
    )


def test_noise_adds_no_fundamental():
    series = ce.fit_drifting(T, two_drifts(T) + 0.02 * NOISE, terms=6)
    assert [curve.degree() for curve in frequencies(series)] == [2, 1]
    assert multipliers(series)[:3] == [[1, 0], [0, 1], [2, -1]]
    windows = series.diagnostics["frequency_samples"]["nu2"]
    deviations = (windows.frequencies[:, 0] - B.deriv()(windows.times)) / windows.frequency_errors[:, 0]
    assert 0.5 < deviations.std() < 2


@pytest.mark.parametrize("naff_work", [np.inf, 0])
def test_it_is_no_worse_than_fixed_frequencies(monkeypatch, naff_work):
    monkeypatch.setattr(fixed_frequencies, "_MOST_NAFF_WORK", naff_work)
    z = line(0.3 * T) + 0.5 * line(0.6 * T) + 0.2 * NOISE
    series = ce.fit_drifting(T, z, terms=5)
    assert np.sqrt(np.mean(np.abs(series(T) - z) ** 2)) <= ce.naff(T, z, 5, window_order=0).rms * (1 + 1e-6)
    assert multipliers(series)[:2] == [[1], [2]]


def test_no_fundamental_is_listed_that_no_signal_has():
    z = line(A(T)) + 0.3 * line(0.1 * T)
    for series in ce.fit_drifting(T, [T + z.real, 2 * T - z.imag], terms=5):
        assert sorted(curve(0) for curve in frequencies(series)) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_several_signals_share_their_fundamentals(part):
    def planets(t):
        return part(np.array([[1, 0.3], [-0.2j, 1], [0.5, 0]]) @ line(np.array([A(t), B(t)])))

    fits = ce.fit_drifting(T, planets(T), terms=6)
    assert np.abs([series(BETWEEN) for series in fits] - planets(BETWEEN)).max() < 1e-10
    first, second = multipliers(fits[0])
    assert [multipliers(series) for series in fits[1:]] == [[second, first], [first]]
    assert frequencies(fits[2])[second.index(1)](T) == pytest.approx(B.deriv()(T), abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"fundamentals": 2, "frequency_degree": 2, "harmonics": 2, "degree": 0, "window": 200}]
)
def test_rounded_times_and_gaps(options):
    true = np.delete(np.arange(1500) * 2 / 3, [3, 90, 91, *range(700, 730)])
    series = ce.fit_drifting(np.round(true, 2), two_drifts(true), terms=3, **options)
    assert np.abs(series(BETWEEN) - two_drifts(BETWEEN)).max() < 1e-4  # the rounding itself is 4e-3


def test_times_off_the_grid_are_kept_if_the_values_were_taken_there():
    t = np.round(np.arange(1500) * 2 / 3, 2)
    series = ce.fit_drifting(t, two_drifts(t), terms=3)
    assert np.abs(series(BETWEEN) - two_drifts(BETWEEN)).max() < 1e-10


def test_a_tolerance_takes_the_fewest_terms_or_says_what_can_be_met():
    assert len(ce.fit_drifting(T, two_drifts(T), tol=0.03)) == 2
    with pytest.raises(ce.ToleranceError) as error:
        ce.fit_drifting(T, two_drifts(T), terms=2, tol=1e-3)
    assert error.value.achievable["tol"] == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("t", [T[:9], T])
def test_a_polynomial_needs_no_fundamental(t, tmp_path):
    series = ce.fit_drifting(t, 2 + t / 100, terms=2, reweight=True)
    ce.save(tmp_path / "y.ceph", {"y": series})
    with ce.open(tmp_path / "y.ceph") as file:
        assert file.signal("y")(t) == pytest.approx(2 + t / 100, abs=1e-12)
    assert not frequencies(series)


def test_a_default_that_is_given_still_asks_for_the_papers_procedure():
    series = ce.fit_drifting(T, two_drifts(T), terms=2, fundamentals=1)
    assert [curve.degree() for curve in frequencies(series)] == [9]


@pytest.mark.parametrize(
    ("z", "options", "words"),
    [
        (NOISE, {}, "explains only .* mostly noise"),
        (line(2.5 * T + 5e-4 * T**2), {}, "possible aliasing"),
        (two_drifts(T), {"fundamentals": [0.1], "harmonics": 1}, "explains only .* give no option"),
        (
            T * line(0.5 * T),
            {"fundamentals": [0.5001, 0.4999], "order": 1, "degree": 0},
            "cancel.* give no option",
        ),
    ],
    ids=["noise", "past the Nyquist frequency", "wrong fundamental", "cancelling"],
)
def test_a_fit_that_misleads_says_so(z, options, words):
    with pytest.warns(ce.FitWarning, match=words) as caught:
        ce.fit_drifting(T, z, terms=2, **options)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("t", "z", "cause"),
    [
        (T, np.ones((len(T), 2)), "a row for each"),
        (T, [np.cos(T), line(T)], "all real or all complex"),
        (T, [np.cos(T), 0 * T], "signal 1 is zero"),
        (T, [np.cos(T), np.nan * T], r"NaN .*\(signal 1\)"),
        (T[T % 10 < 3], line(T[T % 10 < 3]), "gaps take 70%"),
    ],
)
def test_refusals_name_their_cause(t, z, cause):
    with pytest.raises(ce.InputError, match=cause):
        ce.fit_drifting(t, z, terms=2)


def test_the_earth_gives_the_papers_leading_terms(shared_data, monkeypatch):
    """Against Fu & Laskar's Tables 4 and 5. It takes 100 fixed frequencies to reach 4.6e-4."""
    monkeypatch.setattr(fixed_frequencies, "_MOST_NAFF_WORK", 0)  # as with all of the samples
    t, z, _ = secular_earth.read(shared_data("laskar/eight_planets_50myr.parquet"))
    series = ce.fit_drifting(t[::16], z[secular_earth.EARTH, ::16], terms=82)
    assert np.sqrt(np.mean(np.abs(series(t) - z[secular_earth.EARTH]) ** 2)) < 4.6e-4
    rates = [curve.coef[0] / secular_earth.ARCSEC_A_YEAR for curve in frequencies(series)[:5]]
    assert rates == pytest.approx([4.257, 7.457, 17.911, 17.364, 5.594], abs=0.03)  # what the span resolves
    amplitudes = series.to_table()["amplitude"].to_numpy()[:5]
    assert amplitudes == pytest.approx([0.018984, 0.016088, 0.013041, 0.009042, 0.004314], rel=0.1)


def test_the_fit_holds_blas_to_one_thread_and_then_lets_go():
    t, seen = np.arange(400.0), set()
    with threadpool_limits(2):
        before = threadpool_info()
        with watched_by(lambda: seen or seen.update(pool["num_threads"] for pool in threadpool_info())):
            ce.fit_drifting(t, np.exp(0.3j * t), terms=1)
        assert seen == {1} and threadpool_info() == before

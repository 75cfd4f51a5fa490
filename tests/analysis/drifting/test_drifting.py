import numpy as np
import pytest
from numpy.polynomial import Polynomial

import compact_ephem as ce
from examples import chaotic_pendulum, pendulum

T = np.linspace(0.0, 1000.0, 2001)
BETWEEN = np.r_[T[0], np.random.default_rng(1).uniform(T[0], T[-1], 1000), T[-1]]
FIRST = Polynomial([0.0, 0.9, 5e-5, -1e-8])
SECOND = Polynomial([0.0, 0.37, -3e-5])


def one_drift(t):
    return (
        (1 + t / 5000) * np.exp(1j * FIRST(t)) + 0.2j * np.exp(2j * FIRST(t)) + 0.01 * np.exp(-1j * FIRST(t))
    )


def two_drifts(t):
    return np.exp(1j * FIRST(t)) + 0.5 * np.exp(1j * SECOND(t)) + 0.02 * np.exp(1j * (2 * FIRST - SECOND)(t))


def worst(series, signal, t=BETWEEN):
    return np.abs(series(t) - signal(t)).max()


def multipliers(series):
    return series.to_table()["multipliers"].to_pylist()


def test_damped_pendulum_gives_the_papers_tables():
    damped = pendulum.solve()
    series = pendulum.papers_fit(*damped)
    assert len(series) <= 37
    assert pendulum.rms(pendulum.errors_between_samples(series, *damped)[1]) < 1e-5
    assert (pendulum.table_2_errors(series) < [7e-7, 4e-8] + [1.1e-8] * 8).all()
    for order, modulus, angle in pendulum.table_3_errors(series):
        assert modulus < (3e-5 if order else 2e-6)
        assert angle < (6e-3 if order else 2e-4)


def test_chaotic_pendulum_to_1e_4_with_100_terms():
    t, z = chaotic_pendulum.solve()
    series = chaotic_pendulum.fit(t, z, order=9)
    assert len(series) == 100
    assert chaotic_pendulum.errors_in_span(series, t, z)[1].max() < 1e-4


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_refinement_recovers_the_frequency(part):
    options = {"terms": 4, "frequency_degree": 2, "harmonics": 3, "degree": 1}
    rough = ce.fit_drifting(T, part(one_drift(T)), refine=False, **options)
    series = ce.fit_drifting(T, part(one_drift(T)), **options)
    assert series.diagnostics["frequencies"]["nu1"](T) == pytest.approx(FIRST.deriv()(T), abs=1e-11)
    assert worst(series, lambda t: part(one_drift(t))) < 1e-10 < rough.diagnostics["max_error"]


def test_the_defaults_need_only_a_tolerance():
    def signal(t):
        return np.exp(1j * FIRST(t)) + 0.2 * np.exp(2j * FIRST(t))

    series = ce.fit_drifting(T, signal(T), tol=1e-8)
    assert len(series) == 2  # and no small ones that only mend the phase
    assert worst(series, signal) < 1e-7


@pytest.mark.parametrize(
    "fundamentals",
    [
        2,
        [ce.Fundamental(near=0.95), ce.Fundamental(near=0.34)],
        [np.exp(1j * FIRST(T)), np.cos(SECOND(T))],
        {"a": FIRST.deriv(), "b": SECOND.deriv()},
    ],
    ids=["counted", "near", "own signals", "given"],
)
def test_two_lines_that_drift_further_than_a_window_resolves(fundamentals):
    options = {"frequency_degree": 2, "harmonics": 2, "degree": 0, "window": 200}
    series = ce.fit_drifting(T, two_drifts(T), terms=3, fundamentals=fundamentals, **options)
    assert multipliers(series) == [[1, 0], [0, 1], [2, -1]]
    assert worst(series, two_drifts) < 1e-9


def test_dalembert_rule_leaves_librations_free():
    def signal(t):
        return two_drifts(t) + 0.1 * np.exp(1j * (FIRST(t) - 2 * 0.021 * t)) + 0.05 * np.exp(2j * SECOND(t))

    fundamentals = [FIRST.deriv(), SECOND.deriv(), ce.Fundamental(frequency=0.021, libration=True)]
    options = {"terms": 5, "fundamentals": fundamentals, "order": 3, "degree": 0}
    assert worst(ce.fit_drifting(T, signal(T), **options), signal) < 1e-10
    ruled = multipliers(ce.fit_drifting(T, signal(T), dalembert=1, **options))
    assert ruled[:4] == [[1, 0, 0], [0, 1, 0], [1, 0, -2], [2, -1, 0]]
    assert sum(ruled[4][:2]) == 1


def test_each_index_may_have_its_own_degree():
    degrees = {(1,): 1, (2,): 0}
    series = ce.fit_drifting(
        T, one_drift(T), terms=9, fundamentals=[FIRST.deriv()], degree=lambda k: degrees.get(k, -1)
    )
    assert sorted(multipliers(series)) == [[1], [1], [2]]
    assert series.diagnostics["rms_error"] == pytest.approx(0.01, rel=1e-3)


def test_tolerances_stop_the_search_or_say_what_can_be_met():
    options = {"fundamentals": [FIRST.deriv()], "harmonics": 2}
    assert len(ce.fit_drifting(T, 100 * one_drift(T), rtol=0.02, **options)) == 3
    assert len(ce.fit_drifting(T, 100 * one_drift(T), tol=0.02, **options)) == 4
    with pytest.raises(ce.ToleranceError) as error:
        ce.fit_drifting(T, one_drift(T), terms=3, tol=1e-3, **options)
    assert error.value.achievable["tol"] == pytest.approx(0.01, rel=1e-3)


def test_reweighting_lowers_the_maximum_but_keeps_a_tolerance():
    z = 1 / np.abs(1 - 0.6 * np.exp(0.1j * T))
    options = {"fundamentals": [0.1], "degree": 0}
    plain = ce.fit_drifting(T, z, terms=4, **options).diagnostics
    assert (
        ce.fit_drifting(T, z, terms=4, reweight=True, **options).diagnostics["max_error"]
        < 0.8 * plain["max_error"]
    )
    tol = 1.02 * plain["rms_error"]
    series = ce.fit_drifting(T, z, tol=tol, reweight=True, **options)
    assert np.sqrt(np.mean((series(T) - z) ** 2)) <= tol


def test_a_saved_series_keeps_its_span_and_derivative(tmp_path):
    series = ce.fit_drifting(T, np.exp(1j * FIRST(T)), terms=1, frequency_degree=2, span=(100, 900))
    ce.save(tmp_path / "z.ceph", {"z": series})
    t = np.linspace(100, 900, 77)
    with ce.open(tmp_path / "z.ceph") as ephemeris:
        rates = ephemeris.signal("z")(t, derivative=1)
    assert series.span == (100, 900)
    assert rates == pytest.approx(1j * FIRST.deriv()(t) * np.exp(1j * FIRST(t)), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"terms": None}, "terms=, tol= or rtol="),
        ({"terms": 1500}, "too short"),
        ({"t": T**1.01}, "uneven"),
        ({"t": T + 130 * (T > 500)}, "gap"),
        ({"z": np.where(T == 7, np.nan, 1j)}, "NaN"),
        ({"z": 0 * T}, "no line"),
        ({"window": 5000}, "too short"),
        ({"z": np.cos(T), "window": 8}, "too short"),
        ({"span": (-1, 500)}, "past the samples"),
        ({"fundamentals": [7.0]}, "aliasing"),
        ({"fundamentals": "g5"}, "fundamentals must be"),
        ({"fundamentals": {"g5": T[:9]}}, "fundamental g5"),
        ({"fundamentals": [ce.Fundamental(frequency=1.0, near=1.0)]}, "given frequency"),
        ({"fundamentals": [ce.Fundamental(near="fast")]}, "near must be"),
        ({"fundamentals": [0.9], "dalembert": 3, "harmonics": 2}, "no combination"),
        ({"fundamentals": [0.9], "degree": lambda k: -1}, "no candidate"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(ce.InputError, match=cause):
        ce.fit_drifting(**{"t": T, "z": one_drift(T), "terms": 2} | options)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebinterpolate, chebval

import compact_ephem as ce
from tests.truth import J2000, distances

X = np.linspace(-1, 1, 501)


def test_derivatives_are_per_day():
    slope = ce.chebyshev.derivative_coefficients(chebinterpolate(np.sin, 15), granule_days=8)
    assert chebval(X, slope) == pytest.approx(np.cos(X) / 4, abs=1e-12)


def test_the_estimates_keep_the_papers_ratio():
    errors = ce.chebyshev.estimate_errors(0.1 ** np.arange(13), granule_days=2)
    assert errors.position == pytest.approx(np.sum(0.1 ** np.arange(13, 40)), rel=1e-9, abs=0)
    assert np.array(errors) / errors.position == pytest.approx([1, 24, 528])


@given(st.integers(0, 1000), st.floats(0, 1))
def test_truncation_keeps_within_its_stated_error(seed, tol):
    whole = np.random.default_rng(seed).normal(size=(3, 14)) * 0.3 ** np.arange(14)
    kept, error = ce.chebyshev.truncate(whole, tol)
    assert np.linalg.norm(chebval(X, kept.T) - chebval(X, whole.T), axis=0).max() <= error + 1e-14
    assert error <= tol


def test_truncated_series_stay_within_their_bound_of_the_source(four_years, de440):
    moon = ce.open(four_years).body(301, 3)
    whole = ce.chebyshev.expand(moon, J2000 + 100)
    short = ce.chebyshev.expand(moon, J2000 + 100, vtol=1e-5, atol=1e-10)
    assert short.start <= J2000 + 100 <= short.stop
    assert short.acceleration.shape[1] < whole.acceleration.shape[1] - 3
    states = np.hstack(
        [chebval(X, part.T).T for part in (short.position, short.velocity, short.acceleration)]
    )
    truth = ce.open(de440).body(301, 3).state(short.start, (short.stop - short.start) * (1 + X) / 2, order=2)
    assert np.all(distances(states, truth) <= short.error_bound)


@pytest.mark.parametrize(
    "call",
    [
        lambda moon: ce.chebyshev.expand("moon", 2451545.0),
        lambda moon: ce.chebyshev.expand(moon, [2451545.0, 2451546.0]),
        lambda moon: ce.chebyshev.expand(moon, 2451545.0, tol="1m"),
        lambda moon: ce.chebyshev.derivative_coefficients(np.array([1j, 2j]), 1.0),
    ],
)
def test_bad_arguments_are_refused(four_years, call):
    with pytest.raises(ce.InputError):
        call(ce.open(four_years).body("moon"))

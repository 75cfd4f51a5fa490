import os
import pickle
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev

import compact_ephem as ce
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.runtime.series import Series, evaluate_layer

TAU = Fraction("6.283185307179586476925286766559005768394")


def random_layer(seed, terms=70, fundamentals=0, real=False):
    rng = np.random.default_rng(seed)
    degrees = rng.integers(0, 6, terms)
    amplitudes = rng.normal(size=(degrees.sum() + terms, 2)) @ [1, 1j]
    phases = rng.normal(size=(fundamentals, 7))
    multipliers = rng.integers(-3, 4, (terms, fundamentals))
    return SeriesLayer(
        -3.0, 11.0, rng.uniform(-9, 9, terms), degrees, amplitudes, real, 0, phases, multipliers
    )


def by_numpy(layer, t):
    span = (layer.start, layer.stop)
    total = np.zeros((3, len(t)), complex)
    for j, coefficients in enumerate(np.split(layer.amplitudes, np.cumsum(layer.degrees + 1))[:-1]):
        a = Chebyshev(coefficients, span)
        p = Chebyshev([0, 2 * np.pi * layer.cycles[j]], span) + Chebyshev(
            layer.multipliers[j] @ layer.phases, span
        )
        for order in range(3):
            total[order] += a(t) * np.exp(1j * p(t))
            a = a.deriv() + 1j * p.deriv() * a
    return total.real if layer.real else total


@given(
    st.integers(0, 99), st.integers(0, 3), st.booleans(), st.integers(1, 40), st.sampled_from([0, 1, 7, 70])
)
def test_values_and_derivatives_match_numpy(seed, fundamentals, real, count, terms):
    layer = random_layer(seed, terms, fundamentals, real)
    t = np.linspace(layer.start, layer.stop, count)
    for order, expected in enumerate(by_numpy(layer, t)):
        atol = 1e-13 * np.abs(expected).max() + 1e-13
        np.testing.assert_allclose(Series(layer)(t, order), expected, rtol=0, atol=atol)


def test_large_phases_are_reduced_exactly():
    rng = np.random.default_rng(1)
    start, stop, cycles = -14200747200.1, 20514081600.3, 1e5 / 3
    phase = [2e4 / 7, 1e5 / 3, 1e3 / 7, 10 / 3]
    one = np.ones(1, complex)
    layer = SeriesLayer(start, stop, np.array([cycles]), np.array([0]), one)
    layer = replace(layer, phases=np.array([phase]), multipliers=np.array([[1]]))
    t, t2 = rng.uniform(start, stop, 200), rng.uniform(0, 1e-3, 200)
    for value, high, low in zip(evaluate_layer(layer, t, t2)[0], t, t2, strict=True):
        x = 2 * (Fraction(high) + Fraction(low) - Fraction(start)) / (Fraction(stop) - Fraction(start)) - 1
        basis = (1, x, 2 * x**2 - 1, 4 * x**3 - 3 * x)
        turns = Fraction(cycles) * x + sum(Fraction(c) * b for c, b in zip(phase, basis, strict=True)) / TAU
        assert abs(value - np.exp(1j * float(TAU * (turns - round(turns))))) < 1.5e-15


@pytest.mark.parametrize("level", ["portable", "avx2"])
def test_each_instruction_set(level):
    code = "from tests.runtime.test_series import check_kernel; check_kernel()"
    root = os.path.commonpath([__file__, ce.__file__])
    subprocess.run(
        [sys.executable, "-c", code], env={**os.environ, "COMPACT_EPHEM_SIMD": level}, check=True, cwd=root
    )


def check_kernel():
    test_large_phases_are_reduced_exactly()
    layer, t = random_layer(3, fundamentals=2), np.linspace(-3, 11, 21)
    np.testing.assert_allclose(evaluate_layer(layer, t, order=2), by_numpy(layer, t), rtol=1e-11)


def test_shapes_and_pickling():
    series = pickle.loads(pickle.dumps(Series(random_layer(0), {"rms": 1.0})))
    assert (len(series), series.span, series.diagnostics) == (70, (-3.0, 11.0), {"rms": 1.0})
    assert [np.shape(series(t)) for t in (1, [], np.ones((2, 3)))] == [(), (0,), (2, 3)]
    assert series(np.arange(6.0)[::2])[1] == series(2)


@pytest.mark.parametrize("bad", [np.nan, np.inf, np.nextafter(11, 12), -3.1])
def test_no_extrapolation(bad):
    with pytest.raises(ce.CoverageError) as caught:
        Series(random_layer(0))([0.0, 11.0, bad])
    assert (caught.value.index, caught.value.covered) == (2, ((-3.0, 11.0),))


@pytest.mark.parametrize(
    "change",
    [
        {"amplitudes": np.ones(3, complex)},
        {"degrees": np.full(70, -1)},
        {"phases": np.ones((2, 3))},
        {"stop": -3.0},
        {"cycles": np.full(70, np.nan)},
    ],
)
def test_inconsistent_layers_are_refused(change):
    with pytest.raises(ce.InputError, match="a series needs"):
        Series(replace(random_layer(0), **change))


def test_the_table_rebuilds_the_series():
    layer = random_layer(5, 6, fundamentals=2)
    t, total = 1.234, 0
    x = (t - 4) / 7
    for row in Series(layer).to_table().to_pylist():
        c = np.array(row["coefficients_real"]) + 1j * np.array(row["coefficients_imag"])
        phase = Chebyshev(row["multipliers"] @ layer.phases)
        total += Chebyshev(c)(x) * np.exp(1j * (row["linear_frequency"] * t + phase(x)))
        assert row["amplitude"] * np.exp(1j * row["phase"]) == pytest.approx(c[0])
        assert row["frequency"] == pytest.approx(row["linear_frequency"] + (phase(1) - phase(-1)) / 14)
    assert total == pytest.approx(Series(layer)(t))

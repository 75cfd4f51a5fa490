import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev

from compact_ephem._native import bands as native
from compact_ephem.compiler.methods.harmonic.band_matrices import solver_tables
from compact_ephem.compiler.methods.harmonic.bands import SignalFit
from compact_ephem.compiler.methods.harmonic.trial_terms import NO_TERMS
from compact_ephem.container.ceph.series_codec import decode_series, encode_series

X = np.linspace(-1, 1, 2049)
INNER = np.abs(X) < 0.8


def fitted_in_stages(z, last_step):
    samples = np.column_stack([z.real, z.imag] if np.iscomplexobj(z) else [z])
    fit = SignalFit(samples, lambda: None)
    stages = round(np.log2(np.abs(z).max() / last_step))
    for step in [*last_step * 2.0 ** np.arange(stages, 0, -1), *[last_step] * 3]:
        fit.set_step(step)
        fit.shrink_span()
        fit.improve(native.SEARCH, 2)
    return fit


def summed(layer):
    amplitudes = np.split(layer.amplitudes, np.cumsum(layer.degrees + 1)[:-1])
    terms = zip(layer.cycles, amplitudes, strict=True)
    z = sum(chebyshev.chebval(X, amplitude) * np.exp(2j * np.pi * cycles * X) for cycles, amplitude in terms)
    return z.real if layer.real else z


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans())
def test_lines_are_found_at_their_frequencies(seed, real):
    random = np.random.default_rng(seed)
    cycles = np.arange(2, 400, 50) - 200 * (not real) + random.uniform(0, 45, 8)
    sizes = 10 ** random.uniform(-3, 0, 8) * np.exp(2j * np.pi * random.random(8))
    z = np.exp(2j * np.pi * X[:, None] * cycles) @ sizes
    fit = fitted_in_stages(z.real if real else z, 1e-7)
    assert fit.terms["cycles"] == pytest.approx(cycles, abs=1e-4)
    assert np.abs(fit.residual).max() * fit.step < 1e-5


@pytest.mark.parametrize("level", ["portable", "avx2", "best"])
def test_a_real_trend_and_a_modulated_line_survive_storing(level, monkeypatch):
    monkeypatch.setenv("COMPACT_EPHEM_SIMD", level)
    y = 5 + X - 0.3 * X**3 + (1 + 0.1 * X + 0.02 * X**2) * np.cos(2 * np.pi * 77.3 * X + 1)
    fit = fitted_in_stages(y, 1e-6)
    fit.finish()
    layer = decode_series(encode_series(fit.stored(-1.0, 1.0, 0)))
    assert len(layer.amplitudes) < 16
    assert np.abs(summed(layer) - y)[INNER].max() < 1e-5


def test_many_full_bands_converge():
    """Every band is coupled to the others through the ends, which can make them diverge together."""
    random = np.random.default_rng(0)
    cycles, sizes = random.uniform(-100, 100, 1000), random.normal(size=1000) / 30
    z = np.exp(2j * np.pi * X[:, None] * cycles) @ sizes
    fit = fitted_in_stages(z, 1e-6)
    fit.finish()
    assert len(fit.layer.amplitudes) < 1.25 * 400  # the band's degrees of freedom
    assert np.abs(summed(fit.layer) - z)[INNER].max() < 1e-4


def test_the_solver_refuses_arrays_that_do_not_match():
    tables, spectrum = solver_tables(16, 1.0), np.zeros(500, np.complex64)
    too_high = np.zeros(1, native.TERM)
    too_high["degree"] = native.TOP_DEGREE + 1
    for terms, numbers, last in ((NO_TERMS, tables[1:], 3), (NO_TERMS, tables, 7), (too_high, tables, 3)):
        with pytest.raises(ValueError, match=r"do not match|not the terms"):
            native.improve(terms, native.SEARCH, 1, False, numbers, 16, last, spectrum, int)
    with pytest.raises(ValueError, match="do not match"):
        native.residual_in_steps(np.zeros((5, 2)), np.zeros((4, 2)), 1.0)


@pytest.mark.parametrize(
    ("ratio", "least_edge", "most_edge"), [(10, 1, 1), (18, 0.98, 0.99), (100, 0.85, 0.91)]
)
def test_only_a_far_larger_error_gives_up_much_of_the_span(ratio, least_edge, most_edge):
    fit = SignalFit(np.where(X > 0.9, ratio, 1.0)[:, None], lambda: None)
    fit.shrink_span()
    assert least_edge <= fit.edge <= most_edge

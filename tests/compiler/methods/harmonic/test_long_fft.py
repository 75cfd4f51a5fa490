import numpy as np
import pytest

from compact_ephem.compiler.methods.harmonic import long_fft


@pytest.mark.parametrize("count", [256 * 300, 256 * 5, 1001])
@pytest.mark.parametrize(("precision", "allowed"), [(np.float64, 1e-11), (np.float32, 1e-3)])
def test_the_four_steps_agree_with_numpy(monkeypatch, count, precision, allowed):
    monkeypatch.setattr(long_fft, "_LONGEST_DIRECT", 0)
    real, imaginary = np.random.default_rng(0).standard_normal((2, count), precision)
    for values, truth in ((real, np.fft.rfft), (real + 1j * imaginary, np.fft.fft)):
        spectrum = long_fft.spectrum_of(values.copy())
        assert spectrum.real.dtype == precision
        np.testing.assert_allclose(spectrum, truth(values * np.float64(1)), rtol=0, atol=allowed)

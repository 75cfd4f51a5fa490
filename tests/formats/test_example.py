"""Each table of spec/example.md is true."""

import zlib

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal

import compact_ephem as ce
from compact_ephem._native.codec import Unpacker
from compact_ephem.container.recognise import open_archive
from formats.generate.anatomy import fields
from tests.formats.c_reader import Reader
from tests.formats.example import EXAMPLE, LISTING, ROWS, TEXT, numbers

FIELDS = {field.name: field for field in fields(EXAMPLE)}
UNITS = [numbers(f"units of granule {g}") for g in (0, 1)]


def unpacked(name, lengths):
    return Unpacker(EXAMPLE[FIELDS[f"{name}, coded"].offset :]).integers(len(lengths), lengths[0])


def derivatives(coefficients, x):
    return np.array([Chebyshev(coefficients).deriv(k)(x) for k in range(3)])


def test_the_listing():
    for (offset, digits, name, value), field in zip(LISTING, fields(EXAMPLE), strict=True):
        assert (int(offset), len(digits.split()), name) == (field.offset, field.size, field.name)
        assert not value or field.value == (value.encode() if field.code == "blob" else float(value))
    assert f"file of {len(EXAMPLE)} bytes" in TEXT
    assert f"0x{zlib.crc32(b'h'):08X}" in TEXT
    assert zlib.decompress(FIELDS["provenance"].value).decode() in TEXT


def test_the_decisions_of_the_range_coder():
    code, span = int.from_bytes(FIELDS["scales, coded"].value.ljust(4, b"\0")), 0xFFFFFFFF
    decisions = [row for row in ROWS if row[0].startswith(("up[", "down["))]
    for _, *shown in decisions:
        split = (span >> 16) * 32768
        bit = code >= split
        code, span = (code - split, span - split) if bit else (code, split)
        assert [int(cell, 16) for cell in shown] == [split, bit, code, span]
    assert len(decisions) == 4
    assert_array_equal(unpacked("scales", [1, 1]), [1, 1])


def test_the_prediction():
    before = unpacked("seeds", [3])[0]
    for g, residuals in enumerate(unpacked("residuals", [6, 6]).reshape(2, 6)):
        assert_array_equal(numbers(f"residuals of granule {g}"), residuals)
        rest = residuals[1:] @ [-1, 1, -1, 1, -1]
        assert_array_equal(numbers(f"granule {g}"), [before, rest, before - rest])
        assert_array_equal(UNITS[g], [residuals[0] + before - rest, *residuals[1:]])
        before = UNITS[g].sum()


def test_the_mending():
    left, right, change = derivatives(UNITS[0], 1), derivatives(UNITS[1], -1), numbers("d_n")
    expected = {
        "granule 0 at x = 1": left,
        "granule 1 at x = −1": right,
        "m_k(−1)": (left - right) / 2,
        "Σ over even n of d_n E_k(n)": derivatives(change * ([1, 0] * 3), 1),
        "Σ over odd n of d_n E_k(n)": derivatives(change * ([0, 1] * 3), 1),
    }
    for heading, values in expected.items():
        assert_allclose(numbers(heading), values, rtol=1e-14)
    assert_allclose(derivatives(change, -1), numbers("m_k(−1)"), rtol=1e-14)
    assert_allclose(derivatives(change, 1), 0, atol=1e-13)


def test_the_value(c_build):
    series, granules = open_archive(EXAMPLE).tracks()[0].segments[0].layers
    assert (series.cycles.tolist(), series.amplitudes.tolist()) == ([1.25], [3 - 4j, 0.5])
    rate, amplitude, k = 2j * np.pi * 1.25, 3 - 4j + 0.5 * 0.25, np.arange(3)
    wave = ((amplitude * rate**k + 0.5 * k * rate ** (k - 1)) * np.exp(rate * 0.25)).real / 4.0**k
    rest = granules.step * derivatives(UNITS[1] + numbers("d_n"), -0.5) / 2.0**k
    for heading, values in {"series": wave, "granules": rest, "sum": wave + rest}.items():
        assert_allclose(numbers(heading), values, rtol=0, atol=5e-9)
    assert_allclose(Reader(c_build.library, EXAMPLE).signal("h", 5.0).values[:, 0], wave + rest, rtol=1e-14)
    values = [ce.open(EXAMPLE).signal("h")(5.0, derivative=order) for order in range(3)]
    assert np.all(abs(values - (wave + rest)) <= 2.0 ** np.array([-10, -8, -6]))

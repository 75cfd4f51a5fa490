import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compact_ephem import FormatError
from compact_ephem._native.codec import Unpacker
from compact_ephem.container.ceph.packing import Packer

INT64 = st.integers(-(2**63), 2**63 - 1)


def packed(values, lengths=None):
    packer = Packer()
    packer.integers(values, lengths)
    return packer.data


@given(st.lists(INT64 | st.integers(-3, 3), min_size=1, max_size=300), st.integers(0, 8), st.integers(1, 300))
def test_rows_of_integers_come_back(pattern, rows, width):
    values = np.resize(np.array(pattern, np.int64), rows * width)
    unpacker = Unpacker(packed(values, np.full(rows, width)))
    assert np.array_equal(unpacker.integers(rows, width), values)
    unpacker.finish()


@given(st.integers(0, 2**63 - 1), st.floats(allow_nan=False, allow_infinity=False), st.text())
def test_scalars_come_back(count, number, text):
    packer = Packer()
    packer.count(count)
    packer.doubles(number)
    packer.text(text)
    unpacker = Unpacker(packer.data)
    assert (unpacker.count("n", 2**63 - 1), unpacker.few_doubles(1), unpacker.text()) == (
        count,
        [number],
        text,
    )


@pytest.mark.parametrize("sigma", [2, 30, 1e6])
def test_size_is_close_to_the_entropy(sigma):
    values = np.rint(np.random.default_rng(1).normal(0, sigma, 50_000)).astype(np.int64)
    data = packed(values)
    assert 8 * len(data) / values.size < np.log2(sigma * np.sqrt(2 * np.pi * np.e)) + 0.1
    assert np.array_equal(Unpacker(data).integers(values.size), values)


def test_a_long_run_of_zeros_is_nearly_free_and_still_accepted():
    data = packed(np.zeros(2_000_000))
    assert 8 * len(data) / 2_000_000 < 0.004
    assert not Unpacker(data).integers(2_000_000).any()


@pytest.mark.parametrize("claimed", [50, 200, 10**12])
def test_a_wrong_count_is_refused(claimed):
    with pytest.raises(FormatError):
        Unpacker(packed(np.arange(100) ** 3)).integers(claimed)

"""One input for each kind of fault that fuzzing has shown."""

import struct
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pytest

import compact_ephem as ce
from compact_ephem._native.codec import Blocks, ChunkedUnits
from compact_ephem.container.ceph.blocks import seal
from compact_ephem.container.ceph.packing import Packer
from compact_ephem.container.file import FileBytes
from compact_ephem.sources.recognise import open_source
from compact_ephem.sources.tables.columns import Columns
from fuzz import seeds

START_WORD = 131  # of the first summary


def arcs_of_edited_kernel(folder, kind, word, value):
    """A negative `word` counts from the end of the segment."""
    data = bytearray(next(seed for seed in seeds.kernels() if seed[1076] == kind) + seeds.LATER_SEGMENTS)
    (end,) = struct.unpack_from("<i", data, 1084)
    struct.pack_into("<d", data, 8 * (word % end), value)
    (folder / "kernel.bsp").write_bytes(data)
    source = open_source(folder / "kernel.bsp")
    arcs = source.arcs(*source.labels())
    if defect := next((arc.defect for arc in arcs if arc.defect), ""):
        raise ce.InputError(defect)
    return arcs


@pytest.mark.parametrize("encode", [pa.array, lambda cells: pa.array(cells).dictionary_encode()])
def test_a_null_among_parquet_strings_is_no_other_rows_value(tmp_path, encode):
    table = pa.table({"t": [0.0, 1.0, 2.0, 3.0], "e": encode(["1", "2", None, "4"])})
    (path := tmp_path / "null.parquet").write_bytes(seeds.parquet_bytes(table))
    with pytest.raises(ce.InputError, match="row 3: e is 'None'"):
        open_source(path)


@pytest.mark.parametrize(
    ("kind", "word", "value", "cause"),
    [
        (1, -2, 0.0, "lasts longer than its records"),
        (1, -6, 1.0, "order of integration is 1"),
        (1, -6, 16.0, "order of integration is 16"),
        (21, -3, 0.0, "lasts longer than its records"),
        (10, -3, 50.0, "packets"),
        (14, -3, 3000.0, "pointer is 3000"),
        (14, -3, 21.0, "packets"),
        (15, -8, 1e300, "out of range"),
        (17, -10, 1e300, "out of range"),
    ],
)
def test_an_spk_on_which_spice_would_end_the_process(tmp_path, kind, word, value, cause):
    with pytest.raises(ce.InputError, match=f"is damaged: .*{cause}"):
        arcs_of_edited_kernel(tmp_path, kind, word, value)


def test_an_spk_whose_span_is_too_long_or_too_short_to_divide(tmp_path):
    with pytest.raises(ce.InputError, match="needs more than the limit"):
        arcs_of_edited_kernel(tmp_path, 17, START_WORD, -9e59)
    assert arcs_of_edited_kernel(tmp_path, 10, START_WORD + 1, 5e-324) == []


def test_a_parquet_footer_on_which_pyarrow_would_end_the_process():
    """The column z is made optional, after which its histogram of definition levels is too short."""
    data = (seeds.V1 / "order-two.parquet").read_bytes()
    with pytest.raises(ce.FormatError, match="damaged"):
        ce.open(data.replace(b"\x35\x00\x18\x01z", b"\x35\x02\x18\x01z"))


def opened(folder, data, **options):
    (path := folder / "input").write_bytes(data)
    return open_source(path, **options)


def test_an_stk_interpolation_through_one_row(tmp_path):
    data = seeds.stk_ephemerides()[1].replace(b"InterpolationSamplesM1 2", b"InterpolationSamplesM1 0")
    with pytest.raises(ce.InputError, match="InterpolationSamplesM1 must be from 1 to 15, not 0"):
        opened(tmp_path, data)


def test_columns_that_share_a_numeral_as_their_name_are_found_by_number():
    table = Columns(["t", "1", "1"], [np.arange(3.0)] * 3)
    assert table.find(1) == 1
    with pytest.raises(ce.InputError, match="columns 2 and 3 are both named '1'"):
        table.find("1")


@pytest.mark.filterwarnings("error")
def test_a_number_too_large_for_a_double_is_refused_with_no_warning(tmp_path):
    with pytest.raises(ce.InputError, match=r"line 3: .*e333.*not a finite number"):
        opened(tmp_path, b"t e\n1 1\n9.950035606342087e333 2\n3 3\n4 4\n")


@pytest.mark.parametrize("values", [0, 6])
def test_a_chunk_of_empty_granules_may_hold_no_units(values):
    packer = Packer()
    packer.count(0)
    for field in (np.zeros(3, np.int64), np.zeros(2, np.int64), np.arange(1000, 1000 + values)):
        packer.integers(field)
    data = seal(packer.data)
    units = ChunkedUnits(Blocks(FileBytes(data)), (2, 1, 6), 2, [0, len(data)], None)
    with pytest.raises(ce.FormatError, match="do not match") if values else nullcontext():
        assert not units[np.arange(2)].any()

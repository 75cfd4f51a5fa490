"""Small files that claim, or unpack to, more than the stated limits are refused under a cap on memory."""

import struct
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import compact_ephem as ce
from compact_ephem.container.ceph import reader
from compact_ephem.container.parquet import writer
from compact_ephem.container.parquet.schema import SCHEMA
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import Catalog, Segment, SignalLabel, Track
from compact_ephem.sources.recognise import open_source
from formats.generate.anatomy import altered
from fuzz import seeds
from tests.formats.example import EXAMPLE
from tests.memory import memory_cap

CONTAINER = {"compact_ephem.version": "1"}


def assert_refused(path, cause, read=open_source, **options):
    with memory_cap(**options), pytest.raises(ce.EphemerisError, match=cause):
        read(path)


def deflated_zeros(mebibytes, header):
    """A stream that never ends, of blocks that do not depend on each other."""
    packer = zlib.compressobj(9, wbits=-15)
    return header + (packer.compress(b"0" * 2**20) + packer.flush(zlib.Z_FULL_FLUSH)) * mebibytes


def write_parquet(path, table, copies=1, metadata=CONTAINER):
    with pq.ParquetWriter(path, table.schema, compression="zstd", store_schema=False) as writer:
        for _ in range(copies):
            writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    return path


def test_a_provenance_of_a_gigabyte():
    data = altered(EXAMPLE, "provenance", deflated_zeros(1024, b"\x78\xda"))
    assert_refused(
        data, "provenance is not valid", lambda data: ce.open(data).provenance, more_bytes=256 << 20
    )


def test_many_layers_that_each_keep_their_own_limit(tmp_path, monkeypatch):
    zeros = np.zeros(2**14, np.int64)
    layer = SeriesLayer(0.0, 1.0, 1.0 * zeros, zeros, 0j * zeros, real=True, step=1.0, cycle_step=1.0)
    tracks = [Track(SignalLabel(name), (Segment(0.0, 1.0, (layer,) * 2),)) for name in "abc"]
    path = tmp_path / "zeros.ceph"
    assert write_catalog(path, Catalog(tuple(tracks))) < 2000
    assert ce.open(path).signals == ("a", "b", "c")
    monkeypatch.setattr(reader, "_NUMBERS_IN_ANY_FILE", 2**17)
    assert ce.open(path).signal("c")(0.5) == 0
    assert_refused(path, "numbers that its size allows", lambda path: ce.open(path).signals)


@pytest.mark.parametrize("metadata", [CONTAINER, {}], ids=["container", "table"])
def test_a_parquet_page_that_claims_more_than_the_footer_does(tmp_path, metadata):
    count = 2**20 + 1  # four bytes of Thrift, as is 2**27 - 1
    table = pa.table({name: pa.ListArray.from_arrays([0, count], np.zeros(count, bool)) for name in "abcde"})
    data = write_parquet(path := tmp_path / "lists.parquet", table, metadata=metadata).read_bytes()
    header = b"\x2c\x15\x82\x80\x80\x01"
    assert data.count(header) == 5
    path.write_bytes(data.replace(header, b"\x2c\x15\xfe\xff\xff\x7f"))
    assert_refused(path, "limit")


@pytest.mark.parametrize("metadata", [CONTAINER, {}], ids=["container", "table"])
def test_one_long_string_in_every_row_of_parquet(tmp_path, metadata):
    rows = 20_000
    columns = {
        field.name: pa.repeat(pa.scalar([] if "list" in str(field.type) else 0), rows) for field in SCHEMA
    }
    columns = {name: column.cast(SCHEMA.field(name).type) for name, column in columns.items()}
    columns["track"] = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["a" * 500_000])
    path = write_parquet(tmp_path / "strings.parquet", pa.table(columns), metadata=metadata)
    assert path.stat().st_size < 10_000
    assert_refused(path, "limit")


def test_the_parquet_writer_keeps_the_limit_of_its_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_VALUES", 60)
    with pytest.raises(ce.InputError, match="at most 60 values"):
        ce.convert(EXAMPLE, tmp_path / "over.parquet")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("place", "code", "value", "cause"),
    [
        (8, "<i", 2**31 - 1, "another layout"),  # doubles in a summary
        (76, "<i", 2**31 - 1, "truncated"),  # the first record of summaries
        (1024, "<d", 2.0, "list of segments"),  # the next, which is itself
        (1040, "<d", 1e15, "list of segments"),  # summaries in the record
        (1084, "<i", 2**31 - 1, "truncated"),  # a segment's last word
        (3264, "<d", 1e15, "directory"),  # words in one of its records
        (3272, "<d", 2.0**24, "directory"),  # its records
    ],
)
def test_the_counts_of_an_spk(place, code, value, cause):
    data = bytearray(seeds.kernels()[2])
    assert ce.open(data).bodies == (-5, -6, -7, -8)
    struct.pack_into(code, data, place, value)
    assert_refused(data, cause, lambda data: ce.open(data).body(-5, 399))


def test_a_text_file_of_two_gigabytes(tmp_path):
    with (path := tmp_path / "sparse.oem").open("wb") as file:
        file.write(seeds.oems()[0] * 1000)
        file.truncate(2 << 30)
    assert_refused(path, "limit of 1024 MiB")


def test_gzip_that_unpacks_a_thousandfold(tmp_path):
    (path := tmp_path / "zeros.gz").write_bytes(deflated_zeros(100, b"\x1f\x8b\x08" + bytes(7)))
    assert_refused(path, "over 500 times its size")


def entities(levels):
    return "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(levels))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'<!DOCTYPE oem [<!ENTITY e0 "0123456789">{entities(9)}]><oem>&e9;</oem>', "entities"),
        ('<!DOCTYPE oem [<!ENTITY e SYSTEM "beside.txt">]><oem>&e;</oem>', "entities"),
        ("<oem>" + "<body>" * 100_000, "nested deeper"),
        ('{"Horizons":' + "[" * 100_000, "nested too deeply"),
        ("t," + "x," * 200_000 + "\n" + "1," * 200_001, "limit"),
        (seeds.oems()[0].decode().replace("DEGREE = 5", "DEGREE = 9999"), "degree must be"),
    ],
    ids=["entities", "external entity", "XML depth", "JSON depth", "columns", "degree"],
)
def test_text_past_a_limit(tmp_path, text, cause):
    (tmp_path / "beside.txt").write_text("must not be read")
    (path := tmp_path / "input.txt").write_text(text)
    assert_refused(path, cause)

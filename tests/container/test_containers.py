import json
import zlib

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from numpy.polynomial import chebyshev

import compact_ephem as ce
from compact_ephem.container.file import FileBytes
from compact_ephem.container.recognise import open_archive, write_catalog
from compact_ephem.model.tracks import BodyLabel, Catalog, Reference, Segment, Track
from tests.container.catalogs import SPAN, catalogs, granules, plain
from tests.truth import DAY, J2000, dates


@pytest.mark.parametrize("kind", ["ceph", "parquet"])
@settings(max_examples=25, phases=[Phase.generate])
@given(catalog=catalogs())
def test_any_catalog_comes_back_as_it_was(tmp_path_factory, kind, catalog):
    path = tmp_path_factory.getbasetemp() / f"any.{kind}"
    write_catalog(path, catalog)
    with open_archive(path) as archive:
        assert plain(archive.catalog()) == plain(catalog)


def test_converting_there_and_back_gives_the_same_bytes(four_years, tmp_path):
    ce.convert(four_years, tmp_path / "there.parquet")
    ce.convert(tmp_path / "there.parquet", tmp_path / "back.ceph")
    assert (tmp_path / "back.ceph").read_bytes() == four_years.read_bytes()
    jd = np.linspace(J2000, J2000 + 1000, 50)
    states = [ce.open(path).body("earth").state(jd) for path in (four_years, tmp_path / "there.parquet")]
    assert np.array_equal(*states)


def test_duckdb_can_query_the_granules(four_years, tmp_path):
    ce.convert(four_years, path := tmp_path / "de440.parquet")
    t = 500 * DAY
    start, stop, step, x = duckdb.execute(
        "SELECT start, stop, step, x FROM read_parquet(?) WHERE track = 'moon' AND ? BETWEEN start AND stop",
        [str(path), t],
    ).fetchone()
    raw = step * chebyshev.chebval(2 * (t - start) / (stop - start) - 1, x)
    assert raw == pytest.approx(ce.open(path).body("moon", 3).position(*dates(t))[0], abs=2e-3)


def bodies_catalog(count, granule_count):
    random = np.random.default_rng(0)
    segments = (Segment(*SPAN, (granules(random, 3, granule_count, 13),), 0) for _ in range(count))
    return Catalog(tuple(Track(BodyLabel(-1 - i), (segment,)) for i, segment in enumerate(segments)))


@pytest.mark.parametrize(("count", "granule_count"), [(10_000, 1), (1, 40_000)])
def test_one_state_reads_little_of_a_large_file(tmp_path, monkeypatch, count, granule_count):
    size = write_catalog(tmp_path / "large.ceph", bodies_catalog(count, granule_count))
    sizes, read = [], FileBytes.read
    monkeypatch.setattr(FileBytes, "read", lambda file, at, size: sizes.append(size) or read(file, at, size))
    ce.open(tmp_path / "large.ceph").body(-count).state(J2000)
    assert len(sizes) < 60
    assert sum(sizes) < size / 30


def test_a_newer_version_is_refused_by_name(four_years, tmp_path):
    data = bytearray(four_years.read_bytes())
    data[8] = 2
    with pytest.raises(ce.FormatError, match="version 2, and needs a newer"):
        ce.open(data)
    ce.convert(four_years, path := tmp_path / "newer.parquet")
    metadata = pq.read_metadata(path).metadata | {b"compact_ephem.version": b"2"}
    pq.write_table(pq.read_table(path).replace_schema_metadata(metadata), path)
    with pytest.raises(ce.FormatError, match="version 2, and needs a newer"):
        ce.open(path)


def test_parquet_may_gain_columns_and_keys(four_years, tmp_path):
    ce.convert(four_years, path := tmp_path / "more.parquet")
    table = pq.read_table(path)
    metadata = pq.read_metadata(path).metadata | {b"note": b"added"}
    table = table.append_column("mine", pa.array(range(len(table)))).replace_schema_metadata(metadata)
    pq.write_table(table, path)
    assert np.array_equal(*(ce.open(file).body("moon").state(J2000) for file in (path, four_years)))


def test_provenance_is_plain_zlib_and_json(four_years):
    data = four_years.read_bytes()
    offset = int.from_bytes(data[24:32], "little")
    assert json.loads(zlib.decompress(data[offset:-4]))["sources"][0]["name"] == "de440.bsp"


def test_a_dangling_reference_is_not_written(tmp_path):
    segment = Segment(*SPAN, center=0, references=(Reference(7, 0, 1.0),))
    with pytest.raises(ce.FormatError, match="refers to one that the file lacks"):
        write_catalog(tmp_path / "bad.ceph", Catalog((Track(BodyLabel(1), (segment,)),)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["ceph", "parquet", "bsp"])
def test_a_truncated_download_says_so(four_years, de440, tmp_path, kind):
    path = de440 if kind == "bsp" else tmp_path / f"whole.{kind}"
    if kind != "bsp":
        ce.convert(four_years, path)
    with path.open("rb") as file:
        (tmp_path / "part").write_bytes(file.read(min(path.stat().st_size // 2, 1 << 20)))
    with pytest.raises(ce.FormatError, match="part: truncated"):
        ce.open(tmp_path / "part")


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "empty"), (b"<!DOCTYPE html><title>404</title>", "not a .ceph.*DOCTYPE")]
)
def test_a_file_that_is_no_ephemeris_says_so(data, cause):
    with pytest.raises(ce.FormatError, match=cause):
        ce.open(data)


def test_a_plain_parquet_table_is_no_ephemeris(tmp_path):
    pq.write_table(pa.table({"t": [1.0]}), tmp_path / "table.parquet")
    with pytest.raises(ce.FormatError, match="compile it first"):
        ce.open(tmp_path / "table.parquet")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(ce.InputError, match=r"absent\.ceph: No such file"):
        ce.open(tmp_path / "absent.ceph")
    with pytest.raises(ce.InputError, match="not a regular file"):
        ce.open(tmp_path)

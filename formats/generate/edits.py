"""Files that the package's writers would never write, made by editing ones that they do."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.tracks import Catalog

from .anatomy import altered, fields


def store_in_order_two(path: Path, catalog: Catalog) -> None:
    """Have the residuals of order 2 written as if they were units, in order 0, and then change the order."""
    (track,) = catalog.tracks
    (segment,) = track.segments
    (layer,) = segment.layers
    units = np.asarray(layer.units)
    residuals, n = units.copy(), np.arange(units.shape[2])
    for k, weights in enumerate((n**0, n**2)):
        residuals[1:, :, k] = units[1:] @ ((-1) ** (n + k) * weights) - units[:-1] @ weights
    segments = (replace(segment, layers=(replace(layer, units=residuals),)),)
    write_catalog(path, replace(catalog, tracks=(replace(track, segments=segments),)))
    data = path.read_bytes()
    assert [field.value for field in fields(data) if field.name == "order of prediction"] == [0]
    path.write_bytes(altered(data, "order of prediction", 2))


def _column_bytes(column: pa.ChunkedArray) -> bytes:
    rows, is_list = column.to_pylist(), pa.types.is_list(column.type)
    if pa.types.is_string(column.type):
        return b"".join(row.encode() + b"\0" for row in rows)
    code = "<f8" if pa.types.is_floating(column.type.value_type if is_list else column.type) else "<i8"
    if not is_list:
        return np.array(rows, code).tobytes()
    items = [item for row in rows for item in row]
    return np.array([len(row) for row in rows], "<i8").tobytes() + np.array(items, code).tobytes()


def with_checksum(table: pa.Table) -> pa.Table:
    """The table with the checksum of its contents, as spec/parquet.md defines it."""
    metadata = table.schema.metadata
    documents = metadata[b"compact_ephem.tracks"] + metadata[b"compact_ephem.provenance"]
    crc = zlib.crc32(documents + b"".join(map(_column_bytes, table.columns)))
    return with_metadata(table, "crc32", f"{crc:08x}")


def with_metadata(table: pa.Table, key: str, value: str) -> pa.Table:
    return table.replace_schema_metadata(table.schema.metadata | {f"compact_ephem.{key}".encode(): value})


def write_refused(directory: Path) -> Iterator[tuple[object, ...]]:
    """Copies of equal-granules that ask too much of a reader, or are damaged. Body 2 is the one changed."""
    data, table = (
        (directory / "equal-granules.ceph").read_bytes(),
        pq.read_table(directory / "equal-granules.parquet"),
    )

    def write(name: str, ceph: bytes, key: str, value: str, mend_checksum: bool = True) -> None:
        (directory / f"{name}.ceph").write_bytes(ceph)
        edited = with_metadata(table, key, value)
        pq.write_table(with_checksum(edited) if mend_checksum else edited, directory / f"{name}.parquet")

    def tracks(layer: dict[str, object], segment: dict[str, object]) -> str:
        document = json.loads(table.schema.metadata[b"compact_ephem.tracks"])
        document[1]["segments"][0]["layers"][0].update(layer)
        document[1]["segments"][0].update(segment)
        return json.dumps(document)

    write("newer-version", altered(data, "version", 2), "version", "2")
    write("newer-layer", altered(data, "kind of layer", 99, 1), "tracks", tracks({"kind": "wavelets"}, {}))
    write("own-center", altered(data, "center", 2, 1), "tracks", tracks({}, {"center": 2}))
    doubled = data.replace(np.array(0.25, "<f8").tobytes(), np.array(0.5, "<f8").tobytes())
    write("wrong-checksum", doubled, "tracks", tracks({"step": 0.5}, {}), mend_checksum=False)
    for name in ("newer-version", "newer-layer", "own-center", "wrong-checksum"):
        yield name, 2, 0, 2451545.0, 0.0, "newer" if name.startswith("newer") else "damaged"

"""The columns of the Parquet container, and the checksum of its contents: see spec/parquet.md."""

import zlib

import numpy as np
import pyarrow as pa

from ...model.errors import FormatError

VERSION_KEY = b"compact_ephem.version"
TRACKS_KEY = b"compact_ephem.tracks"
PROVENANCE_KEY = b"compact_ephem.provenance"
CHECKSUM_KEY = b"compact_ephem.crc32"
AXES = ("x", "y", "z")
TEXT_COLUMNS = ["track", "kind"]
MAX_VALUES = 1 << 29  # over all columns, each byte of text among them


def _list(item: pa.DataType) -> pa.DataType:
    return pa.list_(pa.field("element", item, nullable=False))


# One row is one granule or one term. A column that does not apply is 0 or empty, never null.
SCHEMA = pa.schema(
    pa.field(name, kind, nullable=False)
    for name, kind in [
        ("track", pa.string()),
        ("segment", pa.int64()),
        ("layer", pa.int64()),
        ("kind", pa.string()),
        ("start", pa.float64()),
        ("stop", pa.float64()),
        ("step", pa.float64()),
        ("ticks", pa.int64()),
        *((axis, _list(pa.int64())) for axis in AXES),
        ("cycles", pa.float64()),
        ("multipliers", _list(pa.int64())),
        ("real", _list(pa.float64())),
        ("imag", _list(pa.float64())),
    ]
)


def ragged(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of a column's lists, and their items end to end."""
    lists = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    offsets = lists.offsets.to_numpy().astype(np.int64)
    return offsets[1:] - offsets[:-1], lists.flatten().to_numpy()


def checksum(table: pa.Table, metadata: dict[bytes, bytes]) -> bytes:
    """A CRC-32 of the contents.

    Parquet's own are optional, and leave out the footer and the pages' headers.
    """
    crc = zlib.crc32(metadata[TRACKS_KEY] + metadata[PROVENANCE_KEY])
    for field in SCHEMA:
        column = table[field.name]
        if column.null_count:
            raise FormatError(f"damaged: the column {field.name} has nulls")
        if field.type == pa.string():
            crc = zlib.crc32("".join(f"{text}\0" for text in column.to_pylist()).encode(), crc)
            continue
        for array in ragged(column) if pa.types.is_list(field.type) else [column.to_numpy()]:
            crc = zlib.crc32(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data, crc)
    return b"%08x" % crc

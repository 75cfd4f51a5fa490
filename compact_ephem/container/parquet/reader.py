"""Reads the Parquet container, whole, when it is opened."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..._native.codec import check_track
from ...model.errors import FormatError
from ...model.layers import GranuleLayer, Layer, SeriesLayer
from ...model.tracks import (
    BodyLabel,
    Bounds,
    Evidence,
    Label,
    Provenance,
    Reference,
    Segment,
    SignalLabel,
    Track,
)
from ..archive import LoadedArchive, check_distinct, keys_of, naming
from ..ceph.reader import check_version
from ..file import FileBytes
from ..provenance import parse_provenance
from .page_sizes import text_bytes, unpacked_size
from .schema import (
    AXES,
    CHECKSUM_KEY,
    MAX_VALUES,
    PROVENANCE_KEY,
    SCHEMA,
    TEXT_COLUMNS,
    TRACKS_KEY,
    VERSION_KEY,
    checksum,
    ragged,
)

_MALFORMED = (pa.ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError)


@contextmanager
def _refusing_malformed() -> Iterator[None]:
    try:
        yield
    except _MALFORMED as error:
        raise FormatError(f"truncated or damaged: {' '.join(str(error).split())}") from error


def is_container(file: FileBytes) -> bool:
    """Whether a Parquet file is this package's container, and not some table."""
    with _refusing_malformed():
        # As bytes, since Arrow takes no name that is not UTF-8.
        source = pa.OSFile(os.fsencode(file.path)) if file.path else pa.BufferReader(file.head(file.size))
        with source:
            return VERSION_KEY in (pq.read_metadata(source).metadata or {})


def _typed(document: dict[str, Any], key: str, kind: type) -> Any:
    """A field of a JSON object, which must be exactly of this type."""
    if type(document[key]) is not kind:
        raise FormatError(f"damaged: {key} is not of type {kind.__name__}")
    if kind is str:
        document[key].encode()  # JSON can spell half of a surrogate pair
    return document[key]


def _number(value: Any) -> float:
    if type(value) not in (int, float):
        raise FormatError(f"damaged: {value!r:.40} is not a number")
    return float(value)


def _matrix(rows: Any) -> np.ndarray:
    return np.array([[_number(value) for value in row] for row in rows])


def _unknown(what: str) -> FormatError:
    return FormatError(f"it has {what}, which needs a newer compact_ephem")


def _rectangle(column: pa.ChunkedArray) -> np.ndarray:
    """A column of lists of one length, as a two-dimensional array."""
    lengths, items = ragged(column)
    if np.any(lengths != lengths[:1]):
        raise FormatError("damaged: the rows of a layer differ in length")
    return items.reshape(len(lengths), lengths.max(initial=0))


def _layer(document: dict[str, Any], rows: pa.Table, components: int) -> Layer:
    if _typed(document, "kind", str) not in ("granules", "series"):
        raise _unknown(f"a layer of kind {document['kind']!r:.40}")
    start, stop, step = (_number(document[key]) for key in ("start", "stop", "step"))
    if document["kind"] == "granules":
        units = np.stack([_rectangle(rows[axis]) for axis in AXES[:components]], axis=1)
        lengths = rows["ticks"].to_numpy()
        ticks = None if np.all(lengths == 1) else np.concatenate([[0], np.cumsum(lengths)])
        return GranuleLayer(start, stop, step, units, ticks)
    (counts, real), (same_counts, imag) = ragged(rows["real"]), ragged(rows["imag"])
    if not np.array_equal(counts, same_counts):
        raise FormatError("damaged: the parts of an amplitude differ in length")
    phases, multipliers = _matrix(_typed(document, "phases", list)), _rectangle(rows["multipliers"]).copy()
    return SeriesLayer(
        start,
        stop,
        rows["cycles"].to_numpy().copy(),
        counts - 1,
        np.column_stack([real, imag]).view(np.complex128).ravel(),
        real=_typed(document, "real", bool),
        component=_typed(document, "component", int),
        phases=phases if len(phases) else np.zeros((0, 1)),
        multipliers=multipliers
        if multipliers.size
        else np.zeros((len(counts) * bool(len(phases)), len(phases)), np.int64),
        step=step,
        cycle_step=_number(document["cycle_step"]),
    )


class _TrackBuilder:
    """Builds tracks from their descriptions, giving each layer the next rows of the table."""

    def __init__(self, table: pa.Table) -> None:
        self._table, self.rows_taken = table, 0

    def _rows(self, count: int) -> pa.Table:
        if not 0 <= count <= len(self._table) - self.rows_taken:
            raise FormatError("damaged: a layer claims rows that the table lacks")
        self.rows_taken += count
        return self._table.slice(self.rows_taken - count, count)

    def _segment(self, document: dict[str, Any], components: int) -> Segment:
        if document["evidence"] not in get_args(Evidence):
            raise FormatError("damaged: the kind of evidence is not known")
        layers = (
            _layer(layer, self._rows(_typed(layer, "rows", int)), components)
            for layer in _typed(document, "layers", list)
        )
        return Segment(
            _number(document["start"]),
            _number(document["stop"]),
            tuple(layers),
            None if document["center"] is None else _typed(document, "center", int),
            tuple(
                Reference(_typed(link, "naif_id", int), _typed(link, "segment", int), _number(link["factor"]))
                for link in _typed(document, "references", list)
            ),
            None if document["rotation"] is None else _matrix(document["rotation"]),
            Bounds(*map(_number, document["bounds"])),
            Bounds(*map(_number, document["slack"])),
            document["evidence"],
        )

    def track(self, document: dict[str, Any]) -> Track:
        name = _typed(document, "name", str)
        label: Label
        if "naif_id" in document:
            label = BodyLabel(_typed(document, "naif_id", int), name)
        elif "is_complex" not in document:
            raise _unknown("a track that is neither a body nor a signal")
        else:
            units = (_typed(document, key, str) for key in ("unit", "time_unit"))
            label = SignalLabel(name, _typed(document, "is_complex", bool), *units)
        track = Track(
            label, tuple(self._segment(segment, label.components) for segment in document["segments"])
        )
        check_track(track)
        return track


def _check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise FormatError(f"it claims more than the limit of {MAX_VALUES} values")


def _read_table(file: FileBytes) -> pa.Table:
    if file.read(max(0, file.size - 4), 4) != b"PAR1":
        raise FormatError("truncated: this Parquet file has no footer")
    data = file.read(0, file.size)
    footer = pq.read_metadata(pa.BufferReader(data))
    metadata = footer.metadata or {}
    if VERSION_KEY not in metadata:
        raise FormatError("a Parquet table, but no compiled ephemeris: compile it first")
    check_version(int(metadata[VERSION_KEY]))
    values, unpacked_bytes, _ = unpacked_size(memoryview(data))
    _check_values(max(values, unpacked_bytes // 16))
    # One long string may stand in every row, so text is measured before its dictionary is expanded.
    parquet = pq.ParquetFile(
        pa.BufferReader(data), metadata=footer, read_dictionary=TEXT_COLUMNS, page_checksum_verification=True
    )
    table = parquet.read(SCHEMA.names, use_threads=False).replace_schema_metadata(metadata)
    table.validate(full=True)
    for name in TEXT_COLUMNS:
        if pa.types.is_dictionary(table[name].type) and not table[name].null_count:
            _check_values(values := values + text_bytes(table[name]))
            place = table.column_names.index(name)
            table = table.set_column(place, SCHEMA.field(name), table[name].cast(pa.string()))
    if table.schema.types != SCHEMA.types or checksum(table, metadata) != metadata[CHECKSUM_KEY]:
        raise FormatError("damaged: its contents fail their checksum")
    return table


def read_container_table(file: FileBytes) -> pa.Table:
    """The container's columns and metadata, once they have passed their checksum."""
    with _refusing_malformed():
        return _read_table(file)


class ParquetArchive(LoadedArchive):
    """A Parquet container, checked and held in memory."""

    kind = "parquet"

    def __init__(self, file: FileBytes) -> None:
        table = read_container_table(file)
        metadata, builder = table.schema.metadata, _TrackBuilder(table)
        with _refusing_malformed():
            tracks = tuple(builder.track(document) for document in json.loads(metadata[TRACKS_KEY]))
        if builder.rows_taken != len(table):
            raise FormatError("damaged: its tracks do not match its rows")
        check_distinct([key for track in tracks for key in keys_of(track.label)])
        super().__init__(file, tracks)
        self._provenance = metadata[PROVENANCE_KEY]

    def provenance(self) -> Provenance:
        with naming(self.file):
            return parse_provenance(self._provenance)

"""Reads the Parquet container, whole, when it is opened."""

import json
from typing import Any, get_args

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..model.checks import check_track
from ..model.errors import FormatError
from ..model.layers import GranuleLayer, Layer, SeriesLayer
from ..model.tracks import (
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
from .archive import LoadedArchive, keys_of, naming
from .ceph import check_version
from .file import FileBytes
from .parquet_schema import (
    AXES,
    CHECKSUM_KEY,
    PROVENANCE_KEY,
    SCHEMA,
    TRACKS_KEY,
    VERSION_KEY,
    checksum,
    ragged,
)
from .provenance import parse_provenance

MAX_VALUES = 1 << 29
_MALFORMED = (pa.ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError)


def _parquet_file(file: FileBytes) -> pq.ParquetFile:
    if file.read(max(0, file.size - 4), 4) != b"PAR1":
        raise FormatError("truncated: this Parquet file has no footer")
    return pq.ParquetFile(pa.BufferReader(file.read(0, file.size)), page_checksum_verification=True)


def is_container(file: FileBytes) -> bool:
    """Whether a Parquet file is this package's container, and not some table."""
    try:
        return VERSION_KEY in (
            pq.read_metadata(file.path or pa.BufferReader(file.head(file.size))).metadata or {}
        )
    except _MALFORMED as error:
        raise FormatError(f"truncated or damaged: {error}") from error


def _typed(document: dict[str, Any], key: str, kind: type) -> Any:
    if type(document[key]) is not kind:
        raise FormatError(f"damaged: {key} is not of type {kind.__name__}")
    return document[key]


def _rectangle(column: pa.ChunkedArray) -> np.ndarray:
    lengths, items = ragged(column)
    if np.any(lengths != lengths[:1]):
        raise FormatError("damaged: the rows of a layer differ in length")
    return items.reshape(len(lengths), lengths.max(initial=0))


def _layer(document: dict[str, Any], rows: pa.Table, components: int) -> Layer:
    start, stop, step = (float(document[key]) for key in ("start", "stop", "step"))
    if document["kind"] == "granules":
        units = np.stack([_rectangle(rows[axis]) for axis in AXES[:components]], axis=1)
        lengths = rows["ticks"].to_numpy()
        ticks = None if np.all(lengths == 1) else np.concatenate([[0], np.cumsum(lengths)])
        return GranuleLayer(start, stop, step, units, ticks)
    if document["kind"] != "series":
        raise FormatError(f"it has a layer of kind {document['kind']!r}, which needs a newer compact_ephem")
    (counts, real), (same_counts, imag) = ragged(rows["real"]), ragged(rows["imag"])
    if not np.array_equal(counts, same_counts):
        raise FormatError("damaged: the parts of an amplitude differ in length")
    phases, multipliers = np.array(document["phases"], np.float64), _rectangle(rows["multipliers"]).copy()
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
        cycle_step=float(document["cycle_step"]),
    )


class _Tracks:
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
            _layer(layer, self._rows(_typed(layer, "rows", int)), components) for layer in document["layers"]
        )
        return Segment(
            float(document["start"]),
            float(document["stop"]),
            tuple(layers),
            None if document["center"] is None else _typed(document, "center", int),
            tuple(
                Reference(_typed(link, "naif_id", int), _typed(link, "segment", int), float(link["factor"]))
                for link in document["references"]
            ),
            None if document["rotation"] is None else np.array(document["rotation"], np.float64),
            Bounds(*map(float, document["bounds"])),
            Bounds(*map(float, document["slack"])),
            document["evidence"],
        )

    def track(self, document: dict[str, Any]) -> Track:
        name = _typed(document, "name", str)
        label: Label
        if "naif_id" in document:
            label = BodyLabel(_typed(document, "naif_id", int), name)
        else:
            units = (_typed(document, key, str) for key in ("unit", "time_unit"))
            label = SignalLabel(name, _typed(document, "is_complex", bool), *units)
        track = Track(
            label, tuple(self._segment(segment, label.components) for segment in document["segments"])
        )
        check_track(track)
        return track


def _checked_table(parquet: pq.ParquetFile, metadata: dict[bytes, bytes]) -> pa.Table:
    if VERSION_KEY not in metadata:
        raise FormatError("a Parquet table, but no compiled ephemeris: compile it first")
    check_version(int(metadata[VERSION_KEY]))
    groups = [parquet.metadata.row_group(number) for number in range(parquet.num_row_groups)]
    values = sum(
        abs(group.column(number).num_values) for group in groups for number in range(group.num_columns)
    )
    if max(values, sum(abs(group.num_rows) for group in groups)) > MAX_VALUES:
        raise FormatError(f"it claims more than {MAX_VALUES} values")
    table = parquet.read(SCHEMA.names, use_threads=False)
    if table.schema.types != SCHEMA.types or checksum(table, metadata) != metadata[CHECKSUM_KEY]:
        raise FormatError("damaged: its contents fail their checksum")
    return table


class ParquetArchive(LoadedArchive):
    kind = "parquet"

    def __init__(self, file: FileBytes) -> None:
        try:
            parquet = _parquet_file(file)
            metadata = parquet.metadata.metadata or {}
            table = _checked_table(parquet, metadata)
            builder = _Tracks(table)
            tracks = tuple(builder.track(document) for document in json.loads(metadata[TRACKS_KEY]))
        except _MALFORMED as error:
            raise FormatError(f"damaged: {error}") from error
        if builder.rows_taken != len(table) or len({keys_of(track.label)[0] for track in tracks}) < len(
            tracks
        ):
            raise FormatError("damaged: its tracks do not match its rows")
        super().__init__(file, tracks)
        self._provenance = metadata[PROVENANCE_KEY]

    def provenance(self) -> Provenance:
        with naming(self.file):
            return parse_provenance(self._provenance)

"""Reads an SPK kernel into the model. Types 2 and 3 become records; others are marked unusable."""

import math
import re
import struct
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.checks import LARGEST, MAX_GRANULES, SMALLEST
from ..model.errors import FormatError
from ..model.layers import MAX_DEGREE, RecordLayer
from ..model.tracks import BodyLabel, Origin, Provenance, Segment, Track
from ..numerics.array_types import Float64Array, Int64Array
from .archive import LoadedArchive, naming
from .file import FileBytes

if TYPE_CHECKING:
    from jplephem.daf import DAF

J2000_FRAME, ECLIPJ2000_FRAME = 1, 17
_OBLIQUITY = math.radians(84381.448 / 3600)
ECLIPTIC_TO_ICRF = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.0, math.cos(_OBLIQUITY), -math.sin(_OBLIQUITY)],
        [0.0, math.sin(_OBLIQUITY), math.cos(_OBLIQUITY)],
    ]
)
_RECORD_BYTES = 1024
_READ_BYTES = 1 << 24  # the most at once
_NEAR_RECORDS = 16  # Tuned: reading so many costs about as much as one more call
_CONSTANT = r"([A-Za-z]\w{0,15}) +([-+]?\d*\.\d{8,}[DdEe][-+]\d\d)(?!\S)"


class Summary(NamedTuple):
    """What a DAF says of one segment. Words count from 1, and the last is included."""

    start: float
    stop: float
    target: int
    center: int
    frame: int
    type: int
    first_word: int
    last_word: int


class _Cursor:
    """The file object that jplephem's reader wants, which shows it every file that SPICE reads."""

    def __init__(self, file: FileBytes) -> None:
        self._file, self._at = file, 0

    def seek(self, offset: int) -> None:
        self._at = offset

    def read(self, size: int) -> bytes:
        # SPICE may leave the last record short. One that is missing altogether is an error.
        held = self._file.size - self._at
        record = self._file.read(self._at, held if 0 < held < size else size).ljust(size, b"\0")
        # Toolkits before N0050 wrote no byte order. Under the oldest id word, jplephem infers it.
        return record if self._at else b"NAIF/DAF" + record[8:]


def _check_file_record(record: bytes) -> None:
    from jplephem.daf import FTPSTR

    # jplephem sizes a format string by these two counts, so they are checked first.
    if record[8:16] not in (struct.pack("<II", 2, 6), struct.pack(">II", 2, 6)):
        raise FormatError("a DAF file, but no SPK: its summaries have another layout")
    if record[88:96].startswith(b"VAX"):
        raise FormatError("its numbers are a VAX's; convert it with NAIF's toxfr and tobin")
    if b"FTPSTR" in record and FTPSTR.removesuffix(b"ENDFTP") not in record:
        raise FormatError("damaged: it was transferred as text, which changed its bytes; fetch it again")


def _summaries(daf: "DAF", file: FileBytes) -> list[Summary]:
    seen = set()
    for number, count, _ in daf.summary_records():
        if number in seen or not 0 <= count <= daf.summaries_per_record:
            raise FormatError("damaged: its list of segments is not valid")
        seen.add(number)
    summaries = [Summary(*values) for _, values in daf.summaries()]
    for summary in summaries:
        if not (
            -LARGEST < summary.start <= summary.stop < LARGEST and 0 < summary.first_word <= summary.last_word
        ):
            raise FormatError(f"damaged: the summary of a segment of body {summary.target} is not valid")
    needed = 8 * max((summary.last_word for summary in summaries), default=0)
    if needed > file.size:
        raise FormatError(f"truncated: it has {file.size} of its {needed} bytes")
    return summaries


def _walk(file: FileBytes) -> tuple["DAF", list[Summary]]:
    from jplephem.daf import DAF  # here, since `ECLIPTIC_TO_ICRF` must load with NumPy alone

    _check_file_record(file.read(0, _RECORD_BYTES))
    try:
        daf = DAF(_Cursor(file))
        return daf, _summaries(daf, file)
    except (ValueError, OverflowError, struct.error) as error:
        raise FormatError(f"damaged: {error}") from error


class _Records:
    """The records of one segment, read when they are asked for."""

    __slots__ = "_dtype", "_file", "_interval", "_start", "_summary", "shape"

    def __init__(self, file: FileBytes, endian: str, summary: Summary, directory: list[float]) -> None:
        self._start, self._interval, size, count = directory
        self.shape = (int(count), int(size))
        self._file, self._dtype, self._summary = file, np.dtype(endian + "f8"), summary

    def _read(self, lows: list[int], highs: list[int]) -> Float64Array:
        """Those runs of records, end to end."""
        first, size = 8 * (self._summary.first_word - 1), 8 * self.shape[1]
        runs = zip(lows, highs, strict=True)
        data = b"".join([self._file.read(first + low * size, (high - low) * size) for low, high in runs])
        return np.frombuffer(data, self._dtype).astype(np.float64, copy=False).reshape(-1, self.shape[1])

    def _gathered(self, rows: Int64Array) -> Float64Array:
        """Rows that are near one another come in one read, with those between them."""
        if self.shape[0] <= len(rows):
            return self._read([0], [self.shape[0]])[rows]
        is_apart = abs(rows[1:] - rows[:-1]) > _NEAR_RECORDS
        firsts = np.append(0, is_apart.nonzero()[0] + 1)
        lows, highs = np.minimum.reduceat(rows, firsts), np.maximum.reduceat(rows, firsts) + 1
        shifts = (highs - lows).cumsum() - highs  # from a record's number to its place among those read
        return self._read(lows.tolist(), highs.tolist())[rows + shifts[np.append(0, is_apart.cumsum())]]

    def __getitem__(self, rows: Int64Array, /) -> Float64Array:
        batch = max(1, _READ_BYTES // (8 * self.shape[1] * _NEAR_RECORDS))
        with naming(self._file):
            parts = [self._gathered(rows[first : first + batch]) for first in range(0, len(rows), batch)]
            records = parts[0] if len(parts) == 1 else np.concatenate(parts)
            self._check(rows, records)
        return records

    def _check(self, rows: Int64Array, records: Float64Array) -> None:
        """An SPK has no checksum, but a record must at least be finite and hold its own interval."""
        if records.min() > -LARGEST and records.max() < LARGEST:  # which a NaN fails
            shift = abs(records[:, 0] - (self._start + (rows + 0.5) * self._interval))
            if (shift + 0.499 * self._interval <= records[:, 1]).all():
                return
        raise FormatError(f"damaged: a record of body {self._summary.target} is not valid")


def _record_layer(file: FileBytes, endian: str, summary: Summary) -> RecordLayer:
    components = 3 if summary.type == 2 else 6
    words = summary.last_word - summary.first_word + 1
    if words > 4:
        directory = np.frombuffer(file.read(8 * summary.last_word - 32, 32), endian + "f8").tolist()
        start, interval, size, count = directory
        if (
            abs(start) < LARGEST
            and SMALLEST < interval < LARGEST
            and 1 <= count <= MAX_GRANULES
            and count.is_integer()
            and size * count == words - 4
            and (size - 2) % components == 0
            and 1 <= (size - 2) // components <= MAX_DEGREE + 1
        ):
            return RecordLayer(start, interval, components, _Records(file, endian, summary, directory))
    raise FormatError(f"damaged: the directory of a segment of body {summary.target} is not valid")


def _segment(file: FileBytes, endian: str, summary: Summary) -> Segment:
    start, stop, _, center, frame, kind, *_ = summary
    if kind not in (2, 3) or frame not in (J2000_FRAME, ECLIPJ2000_FRAME):
        what = f"of SPK type {kind}" if kind not in (2, 3) else f"in frame {frame}"
        defect = f"{file.name}: a segment of body {summary.target} is {what}, and has to be compiled first"
        return Segment(start, stop, center=center, defect=defect)
    layer = _record_layer(file, endian, summary)
    # Some excerpts keep the whole kernel's span in their summaries; only the records count.
    end = layer.start + layer.interval * layer.records.shape[0]
    margin = 1e-9 * layer.interval + 4 * math.ulp(max(abs(end), abs(layer.start)))
    start = layer.start if start < layer.start - margin else start
    stop = end if stop > end + margin else stop
    if start > stop:
        raise FormatError(f"damaged: a segment of body {summary.target} lies outside its records")
    rotation = ECLIPTIC_TO_ICRF if frame == ECLIPJ2000_FRAME else None
    return Segment(start, stop, (layer,), center, rotation=rotation, evidence="exact")


class SpkArchive(LoadedArchive):
    kind = "spk"

    def __init__(self, file: FileBytes) -> None:
        self._daf, self.summaries = _walk(file)
        segments: dict[int, list[Segment]] = {}
        errors = []
        for summary in self.summaries:
            try:
                segment = _segment(file, self._daf.endian, summary)
            except FormatError as error:  # it matters only to those who need this segment
                start, stop, defect = summary.start, summary.stop, f"{file.name}: {error}"
                segment = Segment(start, stop, center=summary.center, defect=defect, is_damaged=True)
                errors.append(error)
            segments.setdefault(summary.target, []).append(segment)
        if errors and len(errors) == len(self.summaries):
            raise errors[0]
        super().__init__(file, tuple(Track(BodyLabel(body), tuple(held)) for body, held in segments.items()))

    def comments(self) -> str:
        # jplephem refuses comments that are not ASCII, and real kernels have them.
        with naming(self.file):
            text = b"".join(self._daf.read_record(number)[:1000] for number in range(2, self._daf.fward))
        return text.partition(b"\4")[0].replace(b"\0", b"\n").decode("utf-8", "replace")

    def provenance(self) -> Provenance:
        """JPL's planetary kernels list their constants in the comments, after this heading."""
        comments = self.comments()
        listed = re.findall(_CONSTANT, comments.partition("Initial conditions and constants")[2])
        constants = {name: float(value.upper().replace("D", "E")) for name, value in listed}
        return Provenance((Origin(self.file.name.rpartition("/")[2], "", comments, constants),))

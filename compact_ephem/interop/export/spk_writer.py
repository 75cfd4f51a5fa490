"""Writes an SPK kernel: a little-endian DAF, as NAIF's "DAF Required Reading" lays it out."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jplephem.daf import FTPSTR

from ...container.spk import J2000_FRAME
from ...model.errors import InputError
from ...model.names import track_name
from ...model.tracks import BodyLabel
from .safe_text import ascii_lines, ascii_name
from .spk_records import SpkSegment

_RECORD_BYTES, _COMMENT_BYTES, _COMMENT_WIDTH = 1024, 1000, 200
_FILE_RECORD = struct.Struct("<8s2i60s3i8s603x28s297x")
_LINKS = struct.Struct("<3d")  # the next summary record, the previous, and the count of summaries here
_SUMMARY = struct.Struct("<2d6i")
_SUMMARIES_IN_A_RECORD = (_RECORD_BYTES - _LINKS.size) // _SUMMARY.size
_LAST_WORD = 2**31 - 1
_TITLE = b"Exported by compact-ephem".ljust(60)


def is_exported(path: Path) -> bool:
    """Whether the file is a kernel that `write_spk` wrote."""
    with path.open("rb") as file:
        return _TITLE in file.read(_RECORD_BYTES)


def _comment_text(comments: list[str]) -> bytes:
    """Each line ends in a zero byte, and the whole in a 4."""
    text = bytearray()
    for line in ascii_lines(comments, _COMMENT_WIDTH):
        text += line.encode()
        # ASSIST takes a zero at the end of a record for padding, which joins two lines and loses a constant.
        if len(text) % _COMMENT_BYTES == _COMMENT_BYTES - 1:
            text += b" "
        text += b"\0"
    return bytes(text + b"\4")


def _next_record(file: BinaryIO) -> int:
    """Fill the present record, and give the number, from 1, of the one that follows."""
    file.write(bytes(-file.tell() % _RECORD_BYTES))
    return file.tell() // _RECORD_BYTES + 1


def _write_segment(file: BinaryIO, label: BodyLabel, records: SpkSegment) -> bytes:
    """Write the segment's words, and return its summary."""
    first_word = file.tell() // 8 + 1
    for words in records.words():
        file.write(words.astype("<f8").tobytes())
        if file.tell() // 8 >= _LAST_WORD:
            raise InputError("an SPK holds at most 16 GiB: export less, or with a larger tol")
    body = label.naif_id, records.stretch.center, J2000_FRAME, records.spk_type
    return _SUMMARY.pack(records.start_seconds, records.stop_seconds, *body, first_word, file.tell() // 8)


def write_spk(file: BinaryIO, segments: Sequence[tuple[BodyLabel, SpkSegment]], comments: list[str]) -> None:
    """Write a whole kernel: the file record, the comments, and the segments with their summaries."""
    file.write(bytes(_RECORD_BYTES))
    text = _comment_text(comments)
    for first in range(0, len(text), _COMMENT_BYTES):
        file.write(text[first : first + _COMMENT_BYTES].ljust(_RECORD_BYTES, b"\0"))

    # Each record of summaries is followed by one of names, and then by those segments.
    forward, previous, free = _next_record(file), 0, 0
    for first in range(0, len(segments), _SUMMARIES_IN_A_RECORD):
        group, here = segments[first : first + _SUMMARIES_IN_A_RECORD], _next_record(file)
        names = (ascii_name(track_name(label)).upper()[: _SUMMARY.size] for label, _ in group)
        file.write(bytes(_RECORD_BYTES))
        file.write("".join(name.ljust(_SUMMARY.size) for name in names).ljust(_RECORD_BYTES).encode())
        summaries = [_write_segment(file, *segment) for segment in group]
        free, following = file.tell() // 8 + 1, _next_record(file)
        file.seek((here - 1) * _RECORD_BYTES)
        is_last = first + len(group) == len(segments)
        file.write(_LINKS.pack(0 if is_last else following, previous, len(group)) + b"".join(summaries))
        file.seek((following - 1) * _RECORD_BYTES)
        previous = here
    file.seek(0)
    file.write(_FILE_RECORD.pack(b"DAF/SPK ", 2, 6, _TITLE, forward, previous, free, b"LTL-IEEE", FTPSTR))

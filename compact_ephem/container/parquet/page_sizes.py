"""The size that a Parquet file will unpack to, so that one past the limits is never unpacked.

The size is in the headers of its pages, which pyarrow does not show. pyarrow also ends the process when
asked to describe a damaged column. So the headers and the footer are parsed here. They are in Thrift's
compact protocol, and fields go by their numbers in parquet.thrift.
"""

from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...model.errors import FormatError

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_BYTE_ARRAY, _DICTIONARY_HEADER = 6, 7
_DEEPEST = 16


class UnpackedSize(NamedTuple):
    """Counts of values and of bytes.

    `repeated_text` names the columns of strings that have a dictionary. `bytes` counts each of their
    strings only once.
    """

    values: int
    bytes: int
    repeated_text: set[str]


def _unsigned(data: memoryview, at: int) -> tuple[int, int]:
    """Each of these readers gives a value and the place after it. Past the end, it raises `IndexError`."""
    value = shift = 0
    while (byte := data[at]) > 0x7F:
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if shift > 63:
            raise ValueError("an integer is too long")
    return value | byte << shift, at + 1


def _value(data: memoryview, at: int, kind: int, depth: int) -> tuple[Any, int]:
    if _I16 <= kind <= _I64:
        code, at = _unsigned(data, at)
        return code >> 1 ^ -(code & 1), at
    if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
        size, at = _unsigned(data, at) if kind == _BINARY else (8 if kind == _DOUBLE else 1, at)
        if at + size > len(data):
            raise IndexError("a field runs past the end")
        return data[at : at + size], at + size
    if kind not in (_LIST, _SET, _STRUCT) or depth > _DEEPEST:
        raise ValueError("a field has no known type")
    if kind == _STRUCT:
        return _structure(data, at, depth)
    count, kind = divmod(data[at], 16)
    count, at = _unsigned(data, at + 1) if count == 15 else (count, at + 1)
    items = []
    for _ in range(count):
        item, at = _value(data, at, kind, depth + 1)
        items.append(item)
    return items, at


def _structure(data: memoryview, at: int, depth: int = 0) -> tuple[dict[int, Any], int]:
    """A dictionary by the numbers of its fields."""
    fields: dict[int, Any] = {}
    number = 0
    while head := data[at]:
        kind, at = head & 15, at + 1
        if head > 15:
            number += head >> 4
        else:
            number, at = _value(data, at, _I16, depth)
        if _I16 <= kind <= _I64 and (code := data[at]) < 0x80:  # most fields are, and a call takes longer
            fields[number], at = code >> 1 ^ -(code & 1), at + 1
        elif kind in (_TRUE, _FALSE):
            fields[number] = True
        else:
            fields[number], at = _value(data, at, kind, depth + 1)
    return fields, at + 1


def _chunk_size(data: memoryview, column: dict[int, Any]) -> UnpackedSize:
    size, first_page, dictionary = column[7], column[9], column.get(11, 0)
    start = dictionary if 0 < dictionary < first_page else first_page
    if min(start, size) < 0:
        raise ValueError("a column has no valid place")
    pages, values, unpacked = data[start : start + size], 0, 0
    repeated = set()
    while len(pages):
        header, end = _structure(pages, 0)
        values += sum(abs(header[kind][1]) for kind in (5, 8) if kind in header)  # the two kinds of data page
        unpacked += abs(header[2])
        if _DICTIONARY_HEADER in header:
            unpacked += 16 * abs(header[_DICTIONARY_HEADER][1])
            if column[1] == _BYTE_ARRAY:
                repeated.add(b".".join(column[3]).decode())
        pages = pages[end + abs(header[3]) :]
    return UnpackedSize(max(values, column[5]), unpacked, repeated)


def unpacked_size(data: memoryview) -> UnpackedSize:
    """The size of a whole file, over all its columns. A null and an empty list each count as a value."""
    try:
        footer, _ = _structure(data[-8 - int.from_bytes(data[-8:-4], "little") : -8], 0)
        columns = [chunk[3] for group in footer[4] for chunk in group[1] if chunk[3][5] > 0]
        if sum(abs(column[7]) for column in columns) > len(data):
            raise ValueError("its columns are longer than the file")
        sizes = [_chunk_size(data, column) for column in columns]
        rows = sum(abs(group[3]) * len(group[1]) for group in footer[4])
        values = max(rows, sum(size.values for size in sizes))
        repeated = {name for size in sizes for name in size.repeated_text}
        return UnpackedSize(values, sum(size.bytes for size in sizes), repeated)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise FormatError("damaged: its footer, or the header of a page, is not valid") from error


def text_bytes(column: pa.ChunkedArray) -> int:
    """What a column that was read as a dictionary of strings would take without one; 0 for any other."""
    if not pa.types.is_dictionary(column.type) or column.type.value_type not in (pa.string(), pa.binary()):
        return 0
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(part).as_py() or 0 for part in lengths)

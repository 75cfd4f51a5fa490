"""Changes that keep enough of a file's structure, and its checksums, to reach far into its parser.

A mutator raises `ValueError` where the file has no structure left to keep.
"""

import io
import json
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from random import Random
from typing import Any

import numpy as np
import pyarrow as pa

import compact_ephem as ce
from compact_ephem._native.codec import check_track
from compact_ephem.container.ceph import writer
from compact_ephem.container.file import FileBytes
from compact_ephem.container.parquet.reader import read_container_table
from compact_ephem.container.parquet.schema import CHECKSUM_KEY, PROVENANCE_KEY, TRACKS_KEY
from compact_ephem.container.recognise import open_archive
from formats.generate.anatomy import Field, encoded, fields, replaced
from formats.generate.edits import _column_bytes, with_checksum

from .build import MAX_BYTES
from .seeds import container_bytes
from .sweeps import EDGE_DOUBLES

# Changes bytes with no regard to their meaning.
Scramble = Callable[[bytes], bytes]

_ODD_JSON = (None, True, "", "1", "\ud800", [], [[]], [1.0], {}, {"kind": 1}, 10**400)
_WORD = re.compile(rb"[A-Za-z_]+|[-+]?\d+(?:\.\d*)?(?:[EeDd][-+]?\d+)?|\d+")
_FIRST_SPK_WORD = 3 * 1024
# A kernel's counts, byte order, mark of a sound transfer and first summaries. The rest is padding.
_SPK_HEADERS = ((0, 16), (76, 96), (699, 727), (1024, 1128))
_MARKS = [
    *(bytes([byte]) for byte in b"\0\t\n\r\x1b\x7f\x80\xff \"#%'()+,-./019:;<=>DE[]_{|}"),
    b"\xc2\xa0",
    b"\xef\xbb\xbf",
]
_PARENTS = 2048  # whose structure is remembered


def _integer(old: int, random: Random) -> int:
    power = 2 ** random.choice([random.randrange(9), random.randrange(65), 31, 63])
    return random.choice([0, old + 1, old - 1, 2 * old, old // 2, -old, power, power - 1, -power])


def _double(old: float, random: Random) -> float:
    scaled = old * 10 ** random.choice([random.uniform(-1, 1), random.uniform(-30, 30)])
    near = math.nextafter(old, random.choice([-math.inf, math.inf]))
    return random.choice([*random.choices(EDGE_DOUBLES, k=2), scaled, scaled, near, old + 1, old - 1, -old])


def _number(old: Any, random: Random) -> Any:
    """Of the same type, within what NumPy and Arrow hold."""
    if isinstance(old, int):
        return min(max(_integer(old, random), -(2**63)), 2**63 - 1)
    return _double(old.real, random)


def _with_double(data: bytes, at: int, random: Random) -> bytes:
    (old,) = struct.unpack("<d", data[at : at + 8].ljust(8))
    count = random.randrange(-1, random.choice([4, 32, 4000]))
    new = _double(old, random) if random.random() < 0.5 else float(count)
    return data[:at] + struct.pack("<d", new) + data[at + 8 :]


def _recoded(data: bytes, random: Random) -> bytes:
    """One number changed under the entropy coder, whose streams hardly ever survive a changed byte."""
    try:
        catalog = open_archive(data).catalog()
        track = random.choice(catalog.tracks)
        segment = random.choice(track.segments)
        layer = random.choice(segment.layers)
        arrays = {name: rows for name, rows in vars(layer).items() if len(getattr(rows, "shape", ()))}
        name, rows = random.choice(list(arrays.items()))
        if math.prod(rows.shape) > 5000:
            raise ValueError("too long to be written quickly")
        array = rows[np.arange(rows.shape[0])]
        at = random.randrange(array.size)
        array.flat[at] = _number(array.flat[at].item(), random)
        layers = [replace(layer, **{name: array}) if own is layer else own for own in segment.layers]
        segments = [
            replace(segment, layers=tuple(layers)) if own is segment else own for own in track.segments
        ]
        tracks = [replace(track, segments=tuple(segments)) if own is track else own for own in catalog.tracks]
        if name == "ticks":  # the writer trusts them, since it is given only tracks that were checked
            check_track(replace(track, segments=tuple(segments)))
        with np.errstate(all="ignore"):
            writer.write(file := io.BytesIO(), replace(catalog, tracks=tuple(tracks)))
    except (ce.EphemerisError, IndexError) as error:
        raise ValueError("no layer can be changed") from error
    return file.getvalue()


@lru_cache(_PARENTS)
def _anatomy(data: bytes) -> tuple[list[Field], list[list[Field]], list[Field]] | None:
    """The fields: all of them, those that may be changed by name, and the checksums."""
    try:
        found = fields(data)
    except ValueError:
        return None
    named: dict[str, list[Field]] = {}
    for field in found:
        named.setdefault(field.name, []).append(field)
    return found, [own for name, own in named.items() if name not in ("CRC-32", "magic")], named["CRC-32"]


def _field_bytes(data: bytes, field: Field, random: Random, scramble: Scramble) -> bytes:
    if random.random() < 0.1:
        return scramble(data[field.offset : field.offset + field.size])
    if field.code == "d":
        value = _double(field.value, random)
    elif field.name.startswith("raw"):
        value = _with_double(field.value, 8 * random.randrange(field.size // 8), random)
    elif field.code in ("blob", "bytes"):
        value = scramble(field.value)
        value = value if random.random() < 0.5 else (value + field.value[len(value) :])[: len(field.value)]
    else:
        value = _integer(field.value, random)
        value = value if field.code == "signed" else value % 2 ** (32 if field.code == "I" else 64)
    return encoded(field.code, value)


def ceph(data: bytes, random: Random, scramble: Scramble) -> bytes:
    if not (anatomy := _anatomy(data)):
        raise ValueError("the file cannot be walked")
    if random.random() < 0.02:
        return _recoded(data, random)
    (found, named, checksums), changed = anatomy, bytearray(data)
    for _ in range(random.choice([1, 1, 2, 3])):
        field = random.choice(random.choice(named))
        if len(new := _field_bytes(data, field, random, scramble)) != field.size:
            return replaced(bytes(changed), found, field, new)
        changed[field.offset : field.offset + field.size] = new
    for field in checksums:
        struct.pack_into("<I", changed, field.offset, zlib.crc32(changed[field.value : field.offset]))
    return bytes(changed)


def json_places(document: Any) -> Iterator[tuple[Any, Any]]:
    """Each list or object within a document, with each of its keys."""
    if isinstance(document, list | dict):
        for key in list(document) if isinstance(document, dict) else range(len(document)):
            yield document, key
            yield from json_places(document[key])


def _json(text: bytes, random: Random) -> str:
    root = [json.loads(text)]
    places = list(json_places(root))
    (holder, key), (other, other_key), choice = random.choice(places), random.choice(places), random.random()
    if choice < 0.1:
        del holder[key]
    elif choice < 0.25:
        holder[key] = json.loads(json.dumps(other[other_key]))
    elif choice > 0.4 and type(holder[key]) in (int, float):
        holder[key] = (_integer if type(holder[key]) is int else _double)(holder[key], random)
    else:
        holder[key] = random.choice(_ODD_JSON)
    return json.dumps(root[0] if root else None)


def _cell(old: Any, random: Random) -> Any:
    if not isinstance(old, list):
        return old + "?" if isinstance(old, str) else _number(old, random)
    if not old or random.random() < 0.2:
        return random.choice([[], old[1:], [*old, 1], [1] * 257])
    at = random.randrange(len(old))
    return [*old[:at], _number(old[at], random), *old[at + 1 :]]


@lru_cache(_PARENTS)
def _contents(data: bytes) -> tuple[pa.Table, bytes] | None:
    """The table, and its columns as they enter its checksum."""
    try:
        table = read_container_table(FileBytes(data))
    except ce.FormatError:
        return None
    return table, b"".join(map(_column_bytes, table.columns))


def _footer(data: bytes) -> bytes:
    return data[-8 - int.from_bytes(data[-8:-4], "little") : -8]


def _with_footer(data: bytes, footer: bytes) -> bytes:
    return data[: -8 - len(_footer(data))] + footer + len(footer).to_bytes(4, "little") + data[-4:]


def _with_document(data: bytes, old: dict[bytes, bytes], columns: bytes, random: Random) -> bytes:
    """The footer is edited in place, which is many times quicker than writing the file."""
    key = random.choice([TRACKS_KEY] * 5 + [PROVENANCE_KEY])
    new = old | {key: _json(old[key], random).encode()}
    new[CHECKSUM_KEY] = b"%08x" % zlib.crc32(new[TRACKS_KEY] + new[PROVENANCE_KEY] + columns)
    footer = _footer(data)
    for name in (key, CHECKSUM_KEY):
        footer = footer.replace(encoded("blob", old[name]), encoded("blob", new[name]))
    return _with_footer(data, footer)


def parquet(data: bytes, random: Random, scramble: Scramble) -> bytes:
    if not (contents := _contents(data)):
        raise ValueError("the table cannot be read")
    table, columns = contents
    if random.random() < 0.7:  # the description of the columns, which comes before the documents
        layout, mark, documents = _footer(data).partition(b"compact_ephem.")
        return _with_footer(data, scramble(layout) + mark + documents)
    if not len(table) or random.random() < 0.85:
        return _with_document(data, table.schema.metadata, columns, random)
    number, row = random.randrange(7, table.num_columns), random.randrange(len(table))
    cells, field = table[number].to_pylist(), table.field(number)
    cells[row] = _cell(cells[row], random)
    return container_bytes(with_checksum(table.set_column(number, field, pa.array(cells, field.type))))


def spk(data: bytes, random: Random, scramble: Scramble) -> bytes:
    """The counts and pointers of a kernel lie in its summaries, and at the end of each segment."""
    words, choice = (len(data.rstrip(b"\0")) - _FIRST_SPK_WORD + 7) // 8, random.random()
    if words < 1:
        raise ValueError("there are no segments")
    if choice < 0.08:
        start, end = random.choice(_SPK_HEADERS)
        return data[:start] + (scramble(data[start:end]) + data[start:end])[: end - start] + data[end:]
    if choice < 0.2:
        at = random.choice([76, *range(1024 + 40, 1024 + 64, 4)])
        new = _integer(int.from_bytes(data[at : at + 4], "little"), random)
        return data[:at] + (new % 2**32).to_bytes(4, "little") + data[at + 4 :]
    if choice < 0.35:
        return _with_double(data, 1024 + 8 * random.randrange(5), random)
    word = random.randrange(max(0, words - 20) if choice < 0.6 else 0, words)
    return _with_double(data, _FIRST_SPK_WORD + 8 * word, random)


def _word(old: bytes, random: Random, vocabulary: Sequence[bytes]) -> bytes:
    if not old[-1:].isdigit() and random.random() < 0.8:
        return random.choice(vocabulary)
    if not old[-1:].isdigit() or random.random() < 0.2:
        many = old * (2000 if random.random() < 0.1 else 2)
        return random.choice([b"", random.choice(vocabulary), many, many, "²٣".encode()])
    if old.isdigit() and len(old) < 20:
        return b"%0*d" % (len(old), _integer(int(old), random))
    return repr(_double(float(old.upper().replace(b"D", b"E")), random)).encode()


def text(data: bytes, random: Random, scramble: Scramble, vocabulary: Sequence[bytes]) -> bytes:
    lines = data.split(b"\n")
    line = lines[first := random.randrange(len(lines))]
    if random.random() < 0.25 or not (words := list(_WORD.finditer(line))):
        end = first + random.choice([1, 1, 2, random.randrange(len(lines))])
        held = lines[first:end]
        lines[first:end] = random.choice([[], held * 2, held[::-1], [*held, random.choice(lines)]])
        return b"\n".join(lines)
    word = random.choice(words)
    new = _word(word[0], random, vocabulary)
    if random.random() < 0.2:
        return data.replace(word[0], new, MAX_BYTES // (len(new) + 1) + 1)
    lines[first] = line[: word.start()] + new + line[word.end() :]
    return b"\n".join(lines)


def scrambled(data: bytes, random: Random) -> bytes:
    """Mutations of the kinds that libFuzzer has."""
    at, choice = random.randrange(len(data) + 1), random.random()
    if choice < 0.25 and at < len(data):
        byte = data[at] ^ 1 << random.randrange(8) if choice < 0.15 else data[at] + random.randrange(-8, 9)
        return data[:at] + bytes([byte % 256]) + data[at + 1 :]
    if choice < 0.35:
        start, size = random.randrange(len(data) + 1), random.randrange(1, 33)
        return data[:at] + data[start : start + size] + data[at + random.choice([0, size]) :]
    if choice < 0.4:
        return data.replace(data[at : at + 1] or b" ", random.choice(_MARKS))
    removed, added = random.choice([(1, 1), (1, 1), (4, 4), (1, 0), (0, 1), (len(data), 0)])
    new = random.choice(_MARKS) * added if choice < 0.75 else random.randbytes(added)
    return data[:at] + new + data[at + removed :]

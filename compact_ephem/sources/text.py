"""The one place that deals with gzip, encodings, line ends, number spellings and size limits."""

import codecs
import csv
import gzip
import hashlib
import math
import os
import re
import stat
import tempfile
import unicodedata
import warnings
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np

from ..container.system import remove
from ..model.errors import InputError, quoted
from ..numerics.exact import TwoPart

StrPath = str | os.PathLike[str]
Content = Callable[[StrPath], Iterable[bytes]]

MAX_TEXT_BYTES = 1 << 30
MAX_LINES = 20_000_000
MAX_UNPACKED_BYTES = 16 << 30
MAX_GZIP_RATIO = 500  # tables pack 3 to 20 times; deflate's ceiling is about 1000
_CHUNK = 1 << 20
_SHEET_PROBE = 4096
_GZIP_MAGIC = b"\x1f\x8b"
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_USUAL_CODE_PAGE = "cp1252"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding *= *["']([\w-]{1,40})""")
# What word processors and web pages put in place of spaces and minus signs, and DOS's end mark.
_TYPOGRAPHY = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
_PASTED = re.compile(r"\x1b\[[\d;]{0,20}m|^```\w{0,20}$", re.M)  # a terminal's colours; Markdown's fences
_CONTROL = re.compile(r"[\0-\x08\x0b\x0d-\x1a\x1c-\x1f]")  # all but tabs, line ends, form feeds and escapes
_GROUPED = re.compile(r"[+-]?\d{1,3}([ ',.])\d{3}(?:\1\d{3})*(?!\1)([,.])\d+")
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d{1,6})|(?<=\d{6})([+-]\d{3}))?")


def is_gzipped(path: StrPath) -> bool:
    if not stat.S_ISREG(Path(path).stat().st_mode):
        raise InputError("this is not a regular file; save the data in one", path=path)
    with Path(path).open("rb") as file:
        return file.read(2) == _GZIP_MAGIC


def _chunks(path: StrPath, limit: int) -> Iterator[bytes]:
    """The content, unpacked if it is gzipped, a MiB at a time and up to `limit` bytes."""
    packed, size = is_gzipped(path), Path(path).stat().st_size
    too_large = InputError(f"the file holds more than the limit of {limit >> 20} MiB", path=path)
    if size > limit:
        raise too_large
    total = 0
    try:
        with Path(path).open("rb") as raw, gzip.open(raw) if packed else raw as file:
            while chunk := file.read(_CHUNK):
                total += len(chunk)
                if total > limit:
                    raise too_large
                if packed and total > MAX_GZIP_RATIO * raw.tell() + 16 * _CHUNK:
                    raise InputError(
                        f"the file unpacks to over {MAX_GZIP_RATIO} times its size; "
                        "unpack it yourself if you trust it",
                        path=path,
                    )
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data are damaged or cut short ({error})", path=path) from error


def read_head(path: StrPath) -> bytes:
    """The first MiB of the content."""
    return next(_chunks(path, 1 << 62), b"")


def file_sha256(path: StrPath) -> str:
    """The checksum of the file as it lies on disk."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class PlainFile:
    """An uncompressed copy of a file, for libraries that need one on disk.

    It lasts as long as this object.

    `path` names the copy. With `block`, it is padded with zeros to a multiple of that many bytes. A file
    that needs neither unpacking nor padding is used in place. `content` extracts the bytes from a file that
    holds them in another way.
    """

    def __init__(self, original: StrPath, *, block: int = 1, content: Content | None = None) -> None:
        self.original, self._block, self._content = Path(original), block, content
        self.path = self._absolute = self.original.absolute()
        if content or is_gzipped(original) or self.path.stat().st_size % block:
            descriptor, name = tempfile.mkstemp(prefix="compact-ephem-")
            self.path = Path(name)
            weakref.finalize(self, _remove, self.path, os.getpid())
            with os.fdopen(descriptor, "wb") as copy:
                copy.writelines(content(original) if content else _chunks(original, MAX_UNPACKED_BYTES))
                copy.write(bytes(-copy.tell() % block))

    def __getstate__(self) -> tuple[Path, int, Content | None]:
        return self._absolute, self._block, self._content

    def __setstate__(self, state: tuple[Path, int, Content | None]) -> None:
        PlainFile.__init__(self, state[0], block=state[1], content=state[2])


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must leave its parent's copy
        remove(path)


def _encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 if a byte-order mark or the pattern of zero bytes shows it, or UTF-8 with a mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def _unicode(data: bytes) -> str | None:
    """The text, if the bytes show their encoding: Unicode of any kind, or one that XML declares."""
    if encoding := _encoding(data):
        return data.decode(encoding, "replace")
    declared = _XML_ENCODING.match(data)
    for encoding in ("utf-8", *([declared[1].decode()] if declared else [])):
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    return None


def _in_code_page(data: bytes, encoding: str, path: StrPath) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"the text is not in the encoding {encoding}", path=path, line=line) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{encoding!r} is no known encoding; examples are cp1251 and shift_jis") from None


def _guessed(data: bytes, path: StrPath) -> str:
    """Numbers and keywords are ASCII in every code page, so a wrong guess touches only names and comments."""
    text = data.decode(_USUAL_CODE_PAGE, "replace")
    if not looks_binary(text) and (word := re.search(r"[A-Za-z]{0,20}[^\0-\x7f\xa0]\w{0,20}", text)):
        warnings.warn(
            f"{path}: the text is not in Unicode, so it is read as Windows-1252, which gives {word[0]!r}; "
            'name its code page, as in encoding="cp1251" or --encoding cp1252, or save it as UTF-8',
            stacklevel=1,
        )
    return text


def decode(data: bytes) -> str:
    """A file's first bytes as plain text, good enough to tell its kind."""
    return _plain(_unicode(data) or data.decode(_USUAL_CODE_PAGE, "replace"))


def _plain(text: str) -> str:
    """Text with plain line ends, spaces and minus signs."""
    text = unicodedata.normalize("NFC", text)  # macOS stores an accent apart from its letter
    for odd, plain in _TYPOGRAPHY.items():
        text = text.replace(odd, plain)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _PASTED.sub("", text) if "\x1b" in text or "```" in text else text


def looks_binary(text: str) -> bool:
    start = text[:4096]
    return len(_CONTROL.findall(start)) > 0.02 * len(start) + 1


def read_text(path: StrPath, encoding: str | None = None) -> str:
    """The whole of a text file, whatever its compression, encoding and line ends.

    `encoding` is the user's option. It applies to a file that has no byte-order mark.
    """
    data = b"".join(_chunks(path, MAX_TEXT_BYTES))
    if encoding is not None and not _encoding(data):
        text = _plain(_in_code_page(data, encoding, path))
    else:
        text = _plain(_unicode(data) or _guessed(data, path))
    if looks_binary(text):
        raise InputError("this is not a text file", path=path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines", path=path)
    return text


def read_lines(path: StrPath, encoding: str | None = None) -> list[str]:
    """Line n of the file is item n − 1."""
    return read_text(path, encoding).split("\n")


def _unquoted(line: str) -> str:
    """The content of a line that is one quoted cell. Any other line is left as it is."""
    is_cell = len(line) > 1 and line[0] == line[-1] == '"' and '"' not in line[1:-1].replace('""', "")
    return line[1:-1].replace('""', '"') if is_cell else line


def without_lone_cells(lines: list[str]) -> list[str]:
    """The lines of a table of words, after a spreadsheet has saved each as one cell, quoted or padded."""
    bare = []
    for line in lines:
        cell = line.rstrip(",;")
        bare.append(_unquoted(cell))
        if bare[-1] == cell and cell.strip() and (cell == line or line[-1] in cell):
            return lines
    return bare


def without_cells(text: str) -> str:
    """The lines of a format that has no delimiter, after a spreadsheet has saved them as rows of cells.

    That shows in the first line, which is then quoted, or padded with delimiters to the widest row. With
    one cell a row, only the lines that hold a quote or a delimiter need be quoted.
    """
    first = text[:_SHEET_PROBE].lstrip("\n").partition("\n")[0]
    if not (first.endswith((",", ";", "\t")) or (first.startswith('"') and first.endswith('"'))):
        return "\n".join(map(_unquoted, text.split("\n"))) if '\n"' in text else text
    delimiter = "," if first[-1] == '"' else first[-1]

    def cells(line: str) -> list[str]:
        is_quoted = '"' in line and len(line) < csv.field_size_limit()
        return next(csv.reader([line], delimiter=delimiter)) if is_quoted else line.split(delimiter)

    return "\n".join(" ".join(cells(line)).rstrip() for line in text.split("\n"))


def check_line_lengths(lines: Sequence[str], limit: int, path: object) -> None:
    if max(map(len, lines)) > limit:
        number = next(number for number, line in enumerate(lines, 1) if len(line) > limit)
        raise InputError(
            f"this line is longer than the limit of {limit:,} characters", path=path, line=number
        )


def warn_of_line(message: str, path: object, line: int | None) -> None:
    """A warning that names its place as an `InputError` does."""
    warnings.warn(str(InputError(message, path=path, line=line)), stacklevel=2)


def _c_spelling(text: str) -> str | None:
    """A number as C or Fortran writes it (1.5e3, 1.5D+03, 0.150000-100), as C does; or else None."""
    match = _NUMBER.fullmatch(text.strip())
    return f"{match[1]}e{match[2] or match[3] or 0}" if match else None


def to_number(text: str) -> float | None:
    """A finite number as C or Fortran writes it, or else None."""
    value = float(_c_spelling(text) or "nan")
    return value if math.isfinite(value) else None


def grouped_number(text: str) -> str | None:
    """The decimal mark of a number whose thousands are grouped and which has decimals, as 1.234,5 has."""
    match = _GROUPED.fullmatch(text)
    return match[2] if match else None


def split_numerals(numerals: Sequence[str]) -> TwoPart:
    """Decimal numbers as pairs of doubles, good to 32 digits.

    One double holds a Julian date to only 40 µs.
    """
    exact = [Decimal(str(_c_spelling(numeral))) for numeral in numerals]
    rounded = [float(number) for number in exact]
    rest = [float(number - Decimal(near)) for number, near in zip(exact, rounded, strict=True)]
    return np.array(rounded), np.array(rest)


def parse_number(text: str, what: str, path: object, line: int | None) -> float:
    """As `to_number`, but anything else is an error that names `what` and its place."""
    value = to_number(text)
    if value is None:
        raise InputError(f"{what} is {quoted(text)}, which is not a finite number", path=path, line=line)
    return value

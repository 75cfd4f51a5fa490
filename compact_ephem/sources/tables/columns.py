"""Columns of numbers from CSV, white-space and Parquet files."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.errors import FormatError, InputError, quoted
from ...numerics.array_types import Float64Array
from ..text import (
    MAX_TEXT_BYTES,
    PlainFile,
    StrPath,
    grouped_number,
    read_head,
    read_lines,
    to_number,
    without_lone_cells,
)
from ..user_arrays import unit_of
from .stk_titles import check_titles
from .text_layout import MAX_COLUMNS, find_layout

MAX_CELLS = 500_000_000
_HEADING = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_COLUMN_NUMBER = re.compile(r"\d{1,9}")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a"}
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ ']\d{3})+(?:[,.]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234 is one and a bit, or over a thousand

ColumnKey = str | int


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def _numbers_by_name(names: Sequence[str]) -> dict[str, list[int]]:
    numbers: dict[str, list[int]] = {}
    for number, name in enumerate(names, 1):
        if name:
            numbers.setdefault(_folded(name), []).append(number)
    return numbers


def _decimal_mark(cell: str) -> str | None:
    """The mark that a cell shows to be the decimal one, if it does."""
    if to_number(cell.replace(",", ".")) is None:
        return grouped_number(cell)
    return "." if "." in cell else "," if "," in cell and not _AMBIGUOUS.fullmatch(cell) else None


class Columns:
    """A table whose columns are converted when they are asked for.

    A key is a column's name, in any letter case and with or without its bracketed unit, or its
    number counted from 1 (as an int or as digits). `names` and `units` hold "" where the header
    gives none.
    """

    def __init__(
        self,
        headings: Sequence[str],
        columns: Sequence[NDArray[Any]],
        *,
        path: StrPath | None = None,
        lines: Sequence[int] | None = None,
        comments: str = "",
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
        self._headings = [unicodedata.normalize("NFKC", heading) for heading in headings]
        parts = [_HEADING.fullmatch(heading[:500]) for heading in self._headings]
        self.names = tuple(p[1] if p else h for p, h in zip(parts, self._headings, strict=True))
        self.units = tuple(part[2].strip() if part else "" for part in parts)
        self._indexes = [(names, _numbers_by_name(names)) for names in (self._headings, self.names)]
        self.path, self.comments = path, comments
        self._columns, self._lines, self._decimal = columns, lines, decimal

    def __len__(self) -> int:
        return len(self._columns[0])

    def error(self, message: str, row: int | None = None) -> InputError:
        """An error that names the file, and the line of a row (counted from 0)."""
        if row is not None and self._lines is None:
            return InputError(f"row {row + 1}: {message}", path=self.path)
        line = None if row is None or self._lines is None else self._lines[row]
        return InputError(message, path=self.path, line=line)

    def rows_after_breaks(self) -> list[int]:
        """The rows that are not on the line after the row before, as those under a repeated heading."""
        return [] if self._lines is None else (np.flatnonzero(np.diff(self._lines) > 1) + 1).tolist()

    def find(self, *keys: ColumnKey) -> int | None:
        """The number of the column that the first matching key names, or None."""
        for key in keys:
            if isinstance(key, str) and (number := self._named(key)):
                return number
            if _COLUMN_NUMBER.fullmatch(str(key).strip()) and 1 <= int(key) <= len(self.names):
                return int(key)
        return None

    def _named(self, name: str) -> int | None:
        folded = _folded(name)
        for names, numbers in self._indexes:
            if found := numbers.get(folded):
                found = [n for n in found if names[n - 1] == name] or found
                if len(found) > 1:
                    raise self.error(
                        f"columns {found[0]} and {found[1]} are both named {name!r}; use numbers"
                    )
                return found[0]
        return None

    def number(self, key: ColumnKey) -> int:
        """Like `find`, for a column that must be there."""
        if found := self.find(key):
            return found
        names = f"{', '.join(map(quoted, self.names[:40]))}, or " if any(self.names) else ""
        raise self.error(f"there is no column {key!r}; the columns are {names}1 to {len(self.names)}")

    def name(self, key: ColumnKey) -> str:
        """The column's name, or `column3` for a third column without one."""
        return self.names[self.number(key) - 1] or f"column{self.number(key)}"

    def unit(self, key: ColumnKey) -> str:
        return self.units[self.number(key) - 1]

    def raw(self, key: ColumnKey) -> NDArray[Any]:
        """The cells as they are: text from a text file, and their own type from elsewhere."""
        return self._columns[self.number(key) - 1]

    def texts(self, key: ColumnKey) -> list[str]:
        return [str(cell) for cell in self.raw(key)]

    def numerals(self, key: ColumnKey) -> NDArray[Any]:
        """The cells of a column of numbers as text with a decimal point."""
        cells = self.raw(key).astype(np.dtypes.StringDType())
        commas = np.strings.find(cells, ",") >= 0
        for spacer in " '":
            for row in np.flatnonzero(np.strings.find(cells, spacer) >= 0).tolist():
                if _SPACED.fullmatch(cells[row]):
                    cells[row] = cells[row].replace(spacer, "")
        if not commas.any() and self._decimal != ",":
            return cells
        mark = self._decimal or self._evident_decimal
        if mark is None:
            row = int(commas.argmax())
            raise self.error(
                f"in {quoted(cells[row])} the comma may mark decimals or thousands; "
                "say which is the decimal mark (--decimal , or --decimal .)",
                row,
            )
        other = "." if mark == "," else ","
        grouped = rf"[+-]?\d{{1,3}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*){'?' if self._decimal else ''}"
        for row in np.flatnonzero(np.strings.find(cells, other) >= 0).tolist():
            if not re.fullmatch(grouped, cells[row]):
                raise self.error(
                    f"{quoted(cells[row])} has a '{other}', but the table's decimal mark is '{mark}'; "
                    f"if it groups thousands, say --decimal {mark}",
                    int(row),
                )
        return np.strings.replace(np.strings.replace(cells, other, ""), ",", ".")

    @cached_property
    def _evident_decimal(self) -> str | None:
        cells = (str(cell) for column in self._columns for cell in column[:: max(1, len(self) // 500)])
        marks = [_decimal_mark(cell) for cell in cells]
        commas, points = marks.count(","), marks.count(".")
        return None if commas == points == 0 else "," if commas > points else "."

    @np.errstate(over="ignore")  # a number too large for a double is refused below, with its row
    def numbers(self, key: ColumnKey, *, missing: bool = False) -> Float64Array:
        """A column of finite numbers. With `missing`, empty cells and NA become NaN, not errors."""
        cells = self.raw(key)
        if cells.dtype.kind in "fiu":
            values = cells.astype(np.float64)
        else:
            cells = self.numerals(key)
            try:
                values = np.strings.replace(cells, "D", "e").astype(np.float64)
                values[np.strings.find(cells, "_") >= 0] = np.nan  # Python alone reads 1_000
            except ValueError:
                values = np.array([to_number(cell) for cell in cells], np.float64)
        for row in np.flatnonzero(~np.isfinite(values)):
            cell = str(cells[row])
            if not (missing and cell.lower() in _MISSING):
                found = f"{quoted(cell)}, which is not a finite number" if cell else "empty"
                raise self.error(f"{self.name(key)} is {found}", int(row))
        return values


def _read_parquet(path: StrPath, decimal: str | None) -> Columns:
    import pyarrow
    import pyarrow.parquet

    from ...container.parquet.page_sizes import text_bytes, unpacked_size

    plain = PlainFile(path)
    too_large = InputError(
        f"the table is over the limit of {MAX_COLUMNS:,} columns, {MAX_CELLS:,} cells, "
        f"or {MAX_TEXT_BYTES >> 20} MiB of text",
        path=path,
    )
    try:
        size = unpacked_size(np.memmap(plain.path, mode="r").data)
        with pyarrow.parquet.ParquetFile(plain.path, read_dictionary=size.repeated_text) as file:
            if file.metadata.num_columns > MAX_COLUMNS or max(size.values, size.bytes // 16) > MAX_CELLS:
                raise too_large
            table = file.read(use_threads=False)
        table.validate(full=True)
        if sum(map(text_bytes, table.columns)) > MAX_TEXT_BYTES:
            raise too_large
        # Straight from a dictionary, pyarrow's `to_numpy` gives some other row's value for a null.
        spelled = (
            column.cast(column.type.value_type) if pyarrow.types.is_dictionary(column.type) else column
            for column in table.columns
        )
        rows, columns = len(table), [column.to_numpy() for column in spelled]
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, OverflowError, FormatError) as error:
        raise InputError(f"the Parquet file is damaged ({error})", path=path) from error
    if not rows or not columns:
        raise InputError("the table has no rows", path=path)
    return Columns(table.column_names, columns, path=path, decimal=decimal)


def read_columns(path: StrPath, *, decimal: str | None = None, encoding: str | None = None) -> Columns:
    """Read a table, gzipped or not. `decimal` ("." or ",") is needed only where it is ambiguous."""
    if read_head(path).startswith(b"PAR1"):
        return _read_parquet(path, decimal)
    check_titles(text := without_lone_cells(read_lines(path, encoding)), path)
    headings, cells, lines, comments = find_layout(text, path)
    return Columns(headings, list(cells.T), path=path, lines=lines, comments=comments, decimal=decimal)


def _cells(array: Any) -> NDArray[Any]:
    """A masked cell is an empty one."""
    cells = np.array(array)
    if np.ma.is_masked(array):
        is_number = cells.dtype.kind in "fiuc"
        return np.where(array.mask, np.nan if is_number else "", cells if is_number else cells.astype(str))
    return cells


def columns_of(arrays: Mapping[str, Any]) -> Columns:
    """A table of named one-dimensional arrays. An array's own unit goes into its heading."""
    columns = [_cells(array) for array in arrays.values()]
    shapes = {column.shape for column in columns}
    if len(shapes) != 1 or columns[0].ndim != 1 or not len(columns[0]):
        raise InputError(
            f"columns must be one-dimensional, of one length and not empty: got {sorted(shapes)}"
        )
    headings = [
        f"{name} ({unit_of(array)})" if unit_of(array) else str(name) for name, array in arrays.items()
    ]
    return Columns(headings, columns)

"""The rows of a Horizons table, in its three layouts: CSV, labelled lines and bare lines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...model.errors import InputError, quoted
from ..text import StrPath, parse_number, to_number

_HEADING = re.compile(r'[\s"]*JD(TDB|CT|TT|UTC?)\b', re.I)
_EPOCH_LINE = re.compile(r"\s*(-?\d+\.\d*) *= *((?:A\.D\.|B\.C\.)[^[]*)(?:\[del_T= *(\S+?) *s?\])?\s*", re.I)
_LABEL = re.compile(r"[A-Za-z][\w-]{0,8} *=")
_PADDING = ' \t,;"'  # which a spreadsheet adds to every line
_USED = {"x", "y", "z", "vx", "vy", "vz", "ec", "qr", "in", "om", "w", "ta", "delta-t"}


class HorizonsRow(NamedTuple):
    """One epoch's line number, its two dates as text, and its `values` by their names in lower case."""

    line: int
    jd: str
    date: str
    values: dict[str, float]


def _values(names: Sequence[str], cells: Sequence[str], path: StrPath, line: int) -> dict[str, float]:
    if len(cells) != len(names):
        raise InputError(
            f"this row has {len(cells)} values, and the header names {len(names)}", path=path, line=line
        )
    pairs = zip(names, cells, strict=True)
    return {name: parse_number(cell, name.upper(), path, line) for name, cell in pairs if name in _USED}


def _cells(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip(' \t"') for cell in line.rstrip(" \t" + delimiter).split(delimiter)]
    return cells if delimiter == "," else [cell.replace(",", ".") for cell in cells]


def _delimited(
    heading: str, delimiter: str, rows: Sequence[tuple[int, str]], path: StrPath
) -> list[HorizonsRow]:
    # In a table with uncertainties, Horizons leaves out the comma after the first name.
    heading = re.sub(r"(?i)(JD[A-Z]+) +(?=Calendar)", rf"\1{delimiter}", heading, count=1)
    names = [name.lower() for name in _cells(heading, delimiter)]
    records = []
    for number, line in rows:
        cells = _cells(line, delimiter)
        values = _values(names, cells, path, number)
        is_dated = "calendar" in names[1] or not names[1]  # older answers leave that column unnamed
        records.append(HorizonsRow(number, cells[0], cells[1] if is_dated else "", values))
    return records


def _multi_line(heading: Sequence[str], rows: Sequence[tuple[int, str]], path: StrPath) -> list[HorizonsRow]:
    names = " ".join(heading).lower().split()
    groups: list[tuple[int, re.Match[str], list[str]]] = []
    for number, line in rows:
        if epoch := _EPOCH_LINE.fullmatch(line):
            groups.append((number, epoch, []))
        elif groups:
            groups[-1][2].extend(_LABEL.sub(" ", re.sub(r"^[^=:]*:", "", line)).split())
        else:
            raise InputError(
                f"expected a Julian date and its calendar date, not {quoted(line)}", path=path, line=number
            )
    records = []
    for number, epoch, cells in groups:
        values = _values(names, cells, path, number)
        if epoch[3]:
            values["delta-t"] = parse_number(epoch[3], "del_T", path, number)
        records.append(HorizonsRow(number, epoch[1], epoch[2], values))
    return records


def read_rows(
    lines: Sequence[str], top: int, start: int, end: int, path: StrPath
) -> tuple[list[HorizonsRow], str]:
    """The rows between the lines of index `start` and `end`, and their time scale (`ut` among them)."""
    headings = [(index, match) for index in range(top, start) if (match := _HEADING.match(lines[index]))]
    if not headings:
        raise InputError(
            "the names of the columns (JDTDB ...) are missing above $$SOE", path=path, line=start + 1
        )
    index, match = headings[-1]
    rows = [
        (number, line) for number, line in enumerate(lines[start + 1 : end], start + 2) if line.strip(" \t,;")
    ]
    if not rows:
        raise InputError("the table has no rows", path=path, line=start + 1)
    delimiter = next((mark for mark in ";\t," if len(_cells(lines[index], mark)) > 1), None)
    bare = [(number, line.strip(_PADDING)) for number, line in rows]
    if delimiter and not _EPOCH_LINE.fullmatch(bare[0][1]):
        records = _delimited(lines[index], delimiter, rows, path)
    else:
        records = _multi_line(
            [line.strip(_PADDING) for line in lines[index + 1 : start] if "***" not in line], bare, path
        )
    for record in records:
        if abs(to_number(record.jd) or 0.0) > 1e9 or to_number(record.jd) is None:
            raise InputError(f"{quoted(record.jd)} is not a Julian date", path=path, line=record.line)
    return records, {"ct": "tdb", "utc": "ut"}.get(match[1].lower(), match[1].lower())

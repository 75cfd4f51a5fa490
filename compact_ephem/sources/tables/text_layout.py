"""Finds the delimiter, the header and the rows of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.errors import InputError, quoted
from ..text import StrPath, check_line_lengths, grouped_number, to_number

MAX_COLUMNS = 10_000
MAX_LINE_LENGTH = 1_000_000
_SAMPLED_ROWS = 60
_MOST_HEADING_LINES = 5
_ROWS_AT_ONCE = 20_000
_DELIMITERS = ";\t,|"
_COMMENT_MARKS = ("#", "%", "!", "//")
_EMPTY = re.compile(r"""[\s,;|"]*""")
_RULE = re.compile(r"[\s|:+]*[-=*_]{2}[-=*_\s|:+]*")
_DATE = re.compile(r"[+-]?\d{1,6}[-/.]\w{1,9}[-/.]\d{1,4}\b.*|\d{4}-\d{3}T.*")
_SPACED_DATE = r"\d\d? [A-Za-z]{3} \d{4}(?: +\d\d?:\d\d[\d:.]*)?"  # as GMAT and STK write it
# What a spreadsheet saves for a failed formula, in any language, or for a number too wide for its column.
_CELL_ERROR = r"#(?:[¡¿]?[^\W\d][\w/.]{1,14}[!?]|N/[ADB]|NV|Н/Д|#{2,40})|Err:\d{3}"
_FAILED_ROW = re.compile(
    rf"""[ "]*(?:{_CELL_ERROR})(?:"?[,;\t|]|(?<!#) )[\s"]*(?:[-+]?\.?\d|{_CELL_ERROR})"""
)
_MISSING = {"nan", "na", "n/a", "inf", "-inf", "null"}
# A word, with a following time of day or bracketed unit; or a quoted text.
_WORD = re.compile(
    r'"([^"]*)"|(' + _SPACED_DATE + r"(?!\S)|\S+(?: +\d\d?:\d\d\S*| +\([^()]{0,40}\)| +\[[^][]{0,40}\])?)"
)
_UNIT = re.compile(r"|-|[(\[].*[)\]]|(?:k?m|au|s|sec|d|days?|[kM]?yr|deg|rad|jd|mjd)(?:/\S+)?", re.I)

Splitter = Callable[[str], list[str]]


class TextLayout(NamedTuple):
    """`cells` has shape (rows, columns); `lines` are the rows' line numbers."""

    headings: list[str]
    cells: NDArray[np.generic]
    lines: list[int]
    comments: str


def _split_words(line: str) -> list[str]:
    if '"' in line or ":" in line or "(" in line or "[" in line:
        return [text or word for text, word in _WORD.findall(line)]
    return line.split()


def _split_at(delimiter: str, line: str) -> list[str]:
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _split_fixed(starts: Sequence[int], line: str) -> list[str]:
    return [line[start:stop] for start, stop in zip([0, *starts[1:]], [*starts[1:], None], strict=True)]


def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so belongs to a row of data."""
    cell = cell.strip()
    if not cell.endswith(",") and to_number(cell.replace(",", ".", 1).rstrip(".")) is not None:
        return True
    is_date = _DATE.fullmatch(cell) and cell.count(",") < 2 and ";" not in cell and len(cell.split()) <= 3
    return bool(is_date or grouped_number(cell) or re.fullmatch(_SPACED_DATE, cell))


def _is_lost_value(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or bool(re.fullmatch(_CELL_ERROR, cell.strip()))


def _is_comment(line: str) -> bool:
    """A row whose first cell is a spreadsheet's error starts with # too, and must not be lost."""
    return line.lstrip(' \t"').startswith(_COMMENT_MARKS) and not _FAILED_ROW.match(line)


def _score(split: Splitter, sample: Sequence[str]) -> tuple[float, int]:
    """The share of the sample that comes out as values in rows of one width, and that width."""
    rows = [split(line) for line in sample]
    width = Counter(len(row) for row in reversed(rows) if any(map(_is_value, row))).most_common(1)
    if not width:
        return 0.0, 0
    filled = [[cell for cell in row if cell.strip()] for row in rows if len(row) == width[0][0]]
    return sum(sum(map(_is_value, row)) / len(row) for row in filled if row), width[0][0]


def _has_tabs_and_spaced_names(header: str, sample: Sequence[str]) -> bool:
    """Whether tabs part the columns, though spaces would give more numbers, as in the name `Wild 2`."""
    rows = [line.split("\t") for line in (header, *sample)]
    if len(rows[0]) < 2 or any(len(row) != len(rows[0]) for row in rows):
        return False
    words = (_split_words(cell) for row in rows[1:] for cell in row)
    return not any(len(cell) > 1 and all(map(_is_value, cell)) for cell in words) and any(
        len(_split_words(line)) != len(_split_words(header)) for line in sample
    )


def _choose_splitter(rows: Sequence[str], rules: Sequence[str]) -> tuple[Splitter, int]:
    """The way of splitting lines that gives the most values in rows of one width, and that width."""
    sample = rows[:: max(1, len(rows) // _SAMPLED_ROWS)]
    # All the delimiters that the sample lacks would leave its lines whole, so one of them is enough.
    text = "".join(sample)
    needless = [delimiter for delimiter in _DELIMITERS if delimiter not in text][1:]
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter not in needless]
    splitters: list[Splitter] = [partial(_split_at, delimiter) for delimiter in delimiters]
    splitters.append(_split_words)
    for rule in rules[:3]:  # dashes under the headings mark columns of fixed width
        if 1 < len(starts := [run.start() for run in re.finditer(r"\S+", rule)]) <= MAX_COLUMNS:
            splitters.append(partial(_split_fixed, starts))
    scores = [_score(split, sample) for split in splitters]
    best = max(
        range(len(scores)), key=lambda i: (scores[i][0] * (1 if scores[i][1] > 1 else 0.4), scores[i][1] > 1)
    )
    if splitters[best] is _split_words and _has_tabs_and_spaced_names(rows[0], sample[1:]):
        best = delimiters.index("\t")
    return (splitters[best] if scores[best][1] > 1 else _split_words), scores[best][1]


def _first_row(rows: Sequence[str], split: Splitter, width: int) -> int:
    """Where the data start. A damaged first row counts as data, so that it is reported, not lost."""
    sample = [row for row in map(split, rows[-_SAMPLED_ROWS:]) if len(row) == width]
    valued = [i for i in range(width) if 2 * sum(_is_value(row[i]) for row in sample) >= len(sample)]
    first = 0
    for first, line in enumerate(rows):  # noqa: B007
        row = split(line)
        if len(row) >= width and 2 * sum(_is_value(row[i]) for i in valued) > len(valued):
            break
    while first:
        row = [cell for cell in split(rows[first - 1]) if cell.strip()]
        values = sum(_is_value(cell) or _is_lost_value(cell) for cell in row)
        above = split(rows[first - 2]) if first > 1 and values and len(row) == width else []
        is_under_header = len(above) == width and all(c.strip() and not _is_value(c) for c in above)
        if not (row and _is_value(row[0])) and 2 * values <= len(row) and not is_under_header:
            break
        first -= 1
    return first


def _fit(row: list[str], width: int) -> list[str] | None:
    """The row without its trailing delimiters, if it then has the table's width."""
    return row[:width] if len(row) >= width and not "".join(row[width:]).strip() else None


def _headings(above: Sequence[str], split: Splitter, width: int) -> list[str] | None:
    """Names from the last of the lines above the data, or the last but one over a row of units."""
    rows = [split(line.strip(" ").lstrip("#%!/ ")) for line in above[-2:]]
    if not rows:
        return None
    if len(rows[-1]) == width - 1 and split is not _split_words:
        rows[-1].append("")  # the data rows end with a delimiter
    last = _fit(rows[-1], width)
    names = _fit(rows[0], width) if len(rows) == 2 else None
    if last and names and all(_UNIT.fullmatch(cell.strip()) for cell in last):
        units = [cell.strip(" ()[]-") for cell in last]
        pairs = zip(names, units, strict=True)
        return [f"{name} ({unit})" if unit and f"({unit})" not in name else name for name, unit in pairs]
    return last


def _join_quoted(lines: Sequence[str]) -> list[tuple[int, str]]:
    """Numbered lines, with those joined that a spreadsheet broke inside a quoted cell."""
    numbered: list[tuple[int, str]] = []
    skip = 0
    for index, line in enumerate(lines):
        if index < skip:
            continue
        if line.count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]*$', line):
            for end in range(index + 1, min(index + 20, len(lines))):
                if lines[end].count('"') % 2:
                    line, skip = " ".join(lines[index : end + 1]), end + 1
                    break
        numbered.append((index + 1, line))
    return numbered


def find_layout(lines: Sequence[str], path: StrPath) -> TextLayout:
    """Split the lines of a text table into its headings, its cells and the comments above them."""
    check_line_lengths(lines, MAX_LINE_LENGTH, path)
    rows: list[str] = []
    numbers, rules, remarks = [], [], []
    heads: set[str] = set()  # reports, and files that were joined, repeat their headings
    for number, line in _join_quoted(lines):
        if _is_comment(line):
            remarks.append((number, line))
        elif _RULE.fullmatch(line):
            rules.append(line)
        elif not _EMPTY.fullmatch(line) and line.strip() not in heads:
            if len(rows) < _MOST_HEADING_LINES and not any(map(_is_value, re.split(r'[\s,;|"]+', line))):
                heads.add(line.strip())
            numbers.append(number)
            rows.append(line)
    split, width = _choose_splitter(rows, rules)
    if not width:
        raise InputError("the file holds no rows of numbers", path=path)
    if width > MAX_COLUMNS:
        raise InputError(f"the table has more than the limit of {MAX_COLUMNS:,} columns", path=path)
    first = _first_row(rows, split, width)
    titles = list(zip(numbers[:first], rows[:first], strict=True))
    preamble = sorted(titles + [remark for remark in remarks if remark[0] < numbers[first]])
    headings = _headings(rows[:first], split, width)
    if not headings and first and split is not _split_words:
        count = sum(bool(cell.strip()) for cell in split(rows[first - 1]))
        if count > 1:
            raise InputError(
                f"the header has {count} columns and the rows have {width}; if this line is a title, "
                "start it with #, and if commas are decimal marks, separate the columns with semicolons",
                path=path,
                line=numbers[first - 1],
            )
    headings = headings or _headings([line for _, line in preamble], split, width) or [""] * width
    blocks = []
    for begin in range(first, len(rows), _ROWS_AT_ONCE):
        block = [split(line) for line in rows[begin : begin + _ROWS_AT_ONCE]]
        for index, row in enumerate(block):
            if len(row) != width:
                if not (fitted := _fit(row, width)):
                    raise InputError(
                        f"this row has {len(row)} columns where the others have {width}: "
                        + quoted(rows[begin + index]),
                        path=path,
                        line=numbers[begin + index],
                    )
                block[index] = fitted
        blocks.append(np.strings.strip(np.array(block, np.dtypes.StringDType())))
    cells = np.concatenate(blocks)
    kept = [i for i in range(width) if headings[i].strip() or (cells[:, i] != "").any()]
    return TextLayout(
        [headings[i].strip() for i in kept],
        cells if len(kept) == width else cells[:, kept],
        numbers[first:],
        "\n".join(line for _, line in preamble),
    )

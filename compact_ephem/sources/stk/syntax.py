"""Splits an STK ephemeris file into its keywords, boundary times and rows."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.errors import InputError, quoted
from ..text import StrPath, check_line_lengths

MAX_LINE_CHARACTERS = 4000
MAX_KEYWORDS = 1000
_ROW_FORMAT = re.compile(r"ephemeris\w*time\w+")
_COVARIANCE_FORMAT = re.compile(r"covariancetime\w+|stateerrortransition")
_AFTER_THE_ROWS = ("covariance", "numberof", "stateerror", "trendingcontrol")  # how such keywords start


class NumberedText(NamedTuple):
    """A row, or a keyword's value, and the number of its line."""

    text: str
    number: int


@dataclass
class EphemerisText:
    """The parts of a file. `keywords` are in lower case, and `row_format` is the one above the `rows`."""

    comments: list[str] = field(default_factory=list)
    keywords: dict[str, NumberedText] = field(default_factory=dict)
    boundaries: list[NumberedText] = field(default_factory=list)
    row_format: NumberedText | None = None
    rows: list[NumberedText] = field(default_factory=list)
    has_end: bool = False


def _statements(text: str, path: StrPath, comments: list[str]) -> list[NumberedText]:
    """The lines without their comments and quotes. Comments before the first row go to `comments`."""
    lines, statements, in_header = text.split("\n"), [], True
    check_line_lengths(lines, MAX_LINE_CHARACTERS, path)
    for number, line in enumerate(lines, 1):
        statement, _, comment = line.replace('"', " ").partition("#")
        if in_header and comment.strip():
            comments.append(comment.strip())
        if statement := statement.strip():
            statements.append(NumberedText(statement, number))
            in_header = in_header and not _ROW_FORMAT.fullmatch(statement.lower())
    return statements


def _after_opening(statements: list[NumberedText], path: StrPath) -> list[NumberedText]:
    """What follows the version stamp and BEGIN Ephemeris."""
    for index, (text, number) in enumerate(statements):
        words = text.lower().split()
        if words == ["begin", "ephemeris"]:
            return statements[index + 1 :]
        if not words[0].startswith("stk.v."):
            raise InputError(
                f"of STK's files, only the ephemeris (.e) is read; this has {quoted(text)} "
                "where that has BEGIN Ephemeris",
                path=path,
                line=number,
            )
    raise InputError("this STK file has no BEGIN Ephemeris", path=path)


def read_ephemeris_text(text: str, path: StrPath) -> EphemerisText:
    """Sort the lines of a file. Covariances, and blocks other than the boundary times, are passed over."""
    parts = EphemerisText()
    block = ""  # between a BEGIN and its END
    rows: list[NumberedText] | None = None  # where lines of numbers go

    def error(message: str) -> InputError:
        return InputError(message, path=path, line=line.number)

    for line in _after_opening(_statements(text, path, parts.comments), path):
        if parts.has_end:
            raise error("there is more after END Ephemeris; give each ephemeris a file of its own")
        if not line.text[0].isalpha():
            if rows is None:
                raise error("this row comes under no keyword such as EphemerisTimePosVel")
            rows.append(line)
            continue
        keyword, *words = line.text.split()
        keyword, value = keyword.lower(), " ".join(words)
        if keyword == "end":
            if value.lower() != (block or "ephemeris"):
                raise error(f"{quoted(line.text)} does not end the block that is open")
            parts.has_end, block, rows = not block, "", None
        elif block:
            if block == "segmentboundarytimes":
                raise error(f"{quoted(line.text)} is not a time")
        elif keyword == "begin" and value:
            block = value.lower()
            rows = parts.boundaries if block == "segmentboundarytimes" else []
        elif _ROW_FORMAT.fullmatch(keyword):
            if parts.row_format or value:
                raise error(f"{quoted(line.text)} must stand alone on its line, and once in the file")
            parts.row_format, rows = line, parts.rows
        elif _COVARIANCE_FORMAT.fullmatch(keyword):
            rows = []
        elif rows is parts.rows and not keyword.startswith(_AFTER_THE_ROWS):
            raise error(f"{quoted(line.text)} is not a row")
        else:
            if (
                parts.keywords.setdefault(keyword, NumberedText(value, line.number)).text.lower()
                != value.lower()
            ):
                raise error(f"{quoted(line.text)} contradicts line {parts.keywords[keyword].number}")
            if len(parts.keywords) > MAX_KEYWORDS:
                raise error(f"there are more than the limit of {MAX_KEYWORDS:,} keywords")
            rows = None
    return parts

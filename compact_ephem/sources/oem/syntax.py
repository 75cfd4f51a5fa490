"""The two notations of a CCSDS Orbit Ephemeris Message (502.0-B), read into the same blocks."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from ...model.errors import InputError, quoted
from ..frames import unit_factor
from ..text import StrPath, parse_number

MAX_XML_DEPTH = 50
ORIGINATOR = "COMPACT-EPHEM"  # of the messages that `export` writes
_COMPONENTS = tuple(axis + suffix for suffix in ("", "_DOT", "_DDOT") for axis in "XYZ")
_KEYWORD = re.compile(r"([A-Za-z]\w*)\s*=(.*)")
_STATE = re.compile(r"(?:\d{4}-[\d-]{3,5}T\S+|\d{7}\.\d*)(?:\s+[-+.\d]\S*){6}")


@dataclass
class SegmentText:
    """One segment as written, in a message of `version`. `metadata` has each keyword's value and line."""

    line: int
    version: str
    metadata: dict[str, tuple[str, int]] = field(default_factory=dict)
    epochs: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    has_covariance: bool = False

    def set(self, keyword: str, value: str, path: StrPath, line: int) -> None:
        if self.metadata.setdefault(keyword, (value, line))[0] != value:
            raise InputError(f"{keyword} is given twice, with different values", path=path, line=line)

    def add(self, epoch: str, values: list[float], line: int) -> None:
        self.epochs.append(epoch)
        self.rows.append(values)
        self.lines.append(line)


def _state_line(line: str, path: StrPath, number: int) -> tuple[str, list[float]]:
    # No field of a state holds a comma, so one between digits can only be a decimal mark.
    epoch, *words = line.replace(";", " ").replace(",", ".").split() or [""]
    if words and ":" in words[0]:
        epoch += "T" + words.pop(0)
    if len(words) not in (6, 9):
        raise InputError(f"expected an epoch and 6 or 9 numbers, not {quoted(line)}", path=path, line=number)
    return epoch, [
        parse_number(word, name, path, number) for word, name in zip(words, _COMPONENTS, strict=False)
    ]


def read_kvn(text: str, path: StrPath) -> tuple[list[SegmentText], list[str]]:
    """The segments, and the comments with the header's lines."""
    blocks: list[SegmentText] = []
    comments = []
    section, version = "header", ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        word = line[:17].upper()
        if not line:
            continue
        if word.split()[0] == "COMMENT":
            comments.append(line[8:])
        elif word == "META_START" and section in ("header", "data"):
            blocks.append(SegmentText(number, version))
            section = "metadata"
        elif (section, word) in (("metadata", "META_STOP"), ("covariance", "COVARIANCE_STOP")):
            section = "data"
        elif (section, word) == ("data", "COVARIANCE_START"):
            section, blocks[-1].has_covariance = "covariance", True
        elif section == "header" or (section == "data" and word.startswith("CCSDS_OEM_VERS")):
            section = "header"
            if _STATE.match(line) or (blocks and line[0].isdigit()):
                raise InputError("a state comes before META_START", path=path, line=number)
            if word.startswith("CCSDS_OEM_VERS"):
                version = line.partition("=")[2].strip()
            comments.append(line)
        elif section == "metadata":
            if not (match := _KEYWORD.fullmatch(line)):
                raise InputError(
                    f"expected KEYWORD = value or META_STOP, not {quoted(line)}", path=path, line=number
                )
            blocks[-1].set(match[1].upper(), match[2].strip(), path, number)
        elif section == "data":
            blocks[-1].add(*_state_line(line, path, number), number)
        elif word == "META_START" or _STATE.match(line):
            raise InputError("COVARIANCE_STOP is missing", path=path, line=number)
    return blocks, comments


class _Handler(ContentHandler):
    def __init__(self, path: StrPath, parser: Any) -> None:
        super().__init__()
        self.blocks: list[SegmentText] = []
        self.comments: list[str] = []
        self._path, self._parser = path, parser
        self._open: list[str] = []
        self._text: list[str] = []
        self._version = ""
        self._unit: str | None = None
        self._state: dict[str, Any] = {}

    def _error(self, message: str) -> InputError:
        return InputError(message, path=self._path, line=self._parser.getLineNumber())

    def startElement(self, name: str, attrs: Any) -> None:
        self._open.append(name.rpartition(":")[2].upper())
        if len(self._open) > MAX_XML_DEPTH:
            raise self._error(f"the XML is nested deeper than the limit of {MAX_XML_DEPTH}")
        self._text, self._unit = [], attrs.get("units")
        if self._open[-1] == "OEM":
            self._version = attrs.get("version", "")
        elif self._open[-3:] == ["OEM", "BODY", "SEGMENT"]:
            self.blocks.append(SegmentText(self._parser.getLineNumber(), self._version))
        elif self._open[-1] == "STATEVECTOR":
            self._state = {"line": self._parser.getLineNumber()}
        elif self._open[-5:] == ["OEM", "BODY", "SEGMENT", "DATA", "COVARIANCEMATRIX"]:
            self.blocks[-1].has_covariance = True

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag, text, line = self._open.pop(), "".join(self._text).strip(), self._parser.getLineNumber()
        self._text = []
        if "OEM" not in self._open:
            return
        if tag == "COMMENT" or self._open[-1] == "HEADER":
            self.comments.append(text if tag == "COMMENT" else f"{tag} = {text}")
        elif self._open[-4:] == ["OEM", "BODY", "SEGMENT", "METADATA"]:
            self.blocks[-1].set(tag, text, self._path, line)
        elif self._open[-1] == "STATEVECTOR":
            if tag in self._state:
                raise self._error(f"{tag} is given twice in one state")
            self._state[tag] = self._component(tag, text, line) if tag in _COMPONENTS else text
        elif tag == "STATEVECTOR" and self.blocks:
            # The schema makes each component of the acceleration optional.
            names = _COMPONENTS if self._state.keys() >= set(_COMPONENTS[6:]) else _COMPONENTS[:6]
            if missing := [name for name in ("EPOCH", *names) if name not in self._state]:
                raise self._error(f"this state has no {missing[0]}")
            self.blocks[-1].add(
                self._state["EPOCH"], [self._state[name] for name in names], self._state["line"]
            )

    def _component(self, tag: str, text: str, line: int) -> float:
        factor = 1.0 if self._unit is None else unit_factor(self._unit, _COMPONENTS.index(tag) // 3)
        if factor is None:
            raise self._error(f"{tag} has the units {quoted(self._unit or '')}, which are not known")
        return factor * parse_number(text, tag, self._path, line)


def read_xml(text: str, path: StrPath) -> tuple[list[SegmentText], list[str]]:
    """Entities and external references are refused."""
    parser = make_parser()
    handler = _Handler(path, parser)
    parser.setContentHandler(handler)
    try:
        parser.feed(re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text))  # the text is decoded already
        parser.close()
    except SAXParseException as error:
        raise InputError(
            f"not valid XML: {error.getMessage()}", path=path, line=error.getLineNumber()
        ) from error
    except DefusedXmlException as error:
        raise InputError(
            "XML entities and external references are not allowed", path=path, line=parser.getLineNumber()
        ) from error
    return handler.blocks, handler.comments

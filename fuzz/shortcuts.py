"""What the quick phase changes in the package, so that an input costs little more than what is new in it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache, lru_cache
from pkgutil import resolve_name
from typing import Any

import numpy as np

_REMEMBERED = 4096  # calls of each function
# A mutant shares most of its words and dates with its parent, so these functions remember their results.
# Each depends on its arguments alone.
_OF_TEXT = (
    "container.provenance:decode_provenance",
    "epochs.calendar:read_date",
    "sources.text:to_number",
    "sources.frames:known_frame",
    "sources.frames:stated_frame",
    "sources.frames:unit_factor",
    "sources.identity:horizons_identity",
    "sources.identity:label_of",
    "sources.identity:listed_center",
    "sources.identity:option_identity",
    "sources.stk.reader:_identity",
    "sources.tables.columns:_folded",
    "sources.tables.state_columns:_match",
    "sources.tables.state_columns:_names_frame",
    "sources.tables.text_layout:_is_comment",
    "sources.tables.text_layout:_is_value",
)
_OF_SEQUENCES = (
    "epochs.clock_readings:clock_of_days",
    "epochs.clock_readings:to_tdb",
    "sources.text:split_numerals",
)

# The bytes that a text reader finds in any file. With none, it reads the file.
content: list[bytes] = []
# Each makes, from a function that is no part of parsing, one that stands in for it.
_STAND_INS: dict[str, Callable[[Any], Any]] = {
    "sources.text:_chunks": lambda chunks: lambda path, limit: iter(content or chunks(path, limit)),
    "sources.text:file_sha256": lambda _: lambda path: "",
    "sources.tabulated:runs": lambda _: lambda table: [],
    "sources.sp3.reader:_table": lambda _: lambda *arguments: None,
}


def _key(value: Any) -> Any:
    """A function among the arguments only words an error, and errors are not remembered."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return tuple(map(_key, value))
    return None if callable(value) else value


def _remembering(function: Callable[..., tuple]) -> Callable[..., tuple]:
    """For a function that takes lists or arrays, and gives a tuple of arrays that its caller may change."""
    results: dict[Any, tuple] = {}

    def remembering(*arguments: Any, **options: Any) -> tuple:
        if (result := results.get(key := (_key(arguments), *options.items()))) is None:
            if len(results) >= _REMEMBERED:
                results.clear()
            result = results[key] = function(*arguments, **options)
        return tuple.__new__(type(result), [part.copy() for part in result])

    return remembering


def _remembering_structures(parse: Callable[..., tuple]) -> Callable[..., tuple]:
    """For the parser of Thrift, which gives the same structure wherever it meets the same bytes."""
    results: dict[Any, tuple[bytes, Any]] = {}

    def remembering(data: memoryview, at: int, depth: int = 0) -> tuple:
        encoded, fields = results.get(key := (data[at : at + 48].tobytes(), depth), (b"", None))
        if not encoded or data[at : at + len(encoded)].tobytes() != encoded:
            if len(results) >= _REMEMBERED:
                results.clear()
            fields, end = parse(data, at, depth)
            results[key] = (encoded := data[at:end].tobytes()), fields
        return fields, at + len(encoded)

    return remembering


def _remembering_rosters(roster: type) -> Callable[..., Any]:
    """A roster changes only in the names of centres, which no parser reads."""
    remembering = lru_cache(_REMEMBERED)(roster)
    return lambda identities=(): remembering(tuple(identities))


def _remembering_lines(parse: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of some words, a path and a line's number. The last two only word an error."""
    results: dict[Any, Any] = {}

    def remembering(*arguments: Any) -> Any:
        if (result := results.get(key := repr(arguments[:-2]))) is None:
            if len(results) >= _REMEMBERED:
                results.clear()
            result = results[key] = parse(*arguments)
        return copy(result)

    return remembering


@cache
def _replacements() -> list[tuple[dict[str, Any], str, Any, Any]]:
    """Each module's globals that hold one of the functions, its name there, and both of its versions."""
    makers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(_OF_TEXT, lru_cache(_REMEMBERED)),
        **dict.fromkeys(_OF_SEQUENCES, _remembering),
        "container.parquet.page_sizes:_structure": _remembering_structures,
        "sources.identity:Roster": _remembering_rosters,
        "sources.oem.syntax:_state_line": _remembering_lines,
        "sources.horizons.row_layouts:_values": _remembering_lines,
        **_STAND_INS,
    }
    originals = {name: resolve_name(f"compact_ephem.{name}") for name in makers}
    quick = {id(original): makers[name](original) for name, original in originals.items()}
    return [
        (vars(module), name, value, quick[id(value)])
        for module_name, module in sys.modules.items()
        if module_name.startswith("compact_ephem.")
        for name, value in vars(module).items()
        if id(value) in quick
    ]


@contextmanager
def taken(yes: bool = True) -> Iterator[None]:
    """Takes the shortcuts for a while, or else leaves them. The readers must be imported by then."""
    before = [(names, name, names[name]) for names, name, *_ in _replacements()]
    for names, name, original, quick in _replacements():
        names[name] = quick if yes else original
    try:
        yield
    finally:
        for names, name, value in before:
            names[name] = value

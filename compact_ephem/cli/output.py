"""Results on stdout, progress on stderr."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import click
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_PIECES_AT_ONCE = 10_000  # of JSON, whose text for a catalogue would take hundreds of megabytes in pieces

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    pieces = json.JSONEncoder(indent=2).iterencode(_finite(document))
    while text := "".join(islice(pieces, _PIECES_AT_ONCE)):
        click.echo(text, nl=False)
    click.echo()


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is set left and the others right. No cell is ever cut to fit."""
    cells = [[" ".join(printable(cell).expandtabs().splitlines()) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(headers, *cells, strict=True)]

    def line(row: Sequence[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])])

    # Rich draws only the head, since it would take minutes over the rows of a catalogue.
    head = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    head.add_column(Text(line(headers)), no_wrap=True)
    console = Console(width=10_000)
    console.print(head)
    console.file.writelines(line(row) + "\n" for row in cells)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. Nothing is drawn unless stderr is a terminal."""
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)

"""The options of the series methods, and lists of frequencies."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def read_frequencies(context: click.Context, option: click.Parameter, text: str | None) -> list[float] | None:
    """Parse numbers with commas, or read them from a file.

    The file is what `analyze --json` printed, or a table with a column `frequency`.
    """
    if text is None:
        return None
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        if not Path(text).is_file():
            raise click.BadParameter(f"{text!r} is neither numbers with commas nor a file") from None
    from ..sources.tables.columns import read_columns
    from ..sources.text import decode, read_head

    if not decode(read_head(text)).lstrip().startswith("{"):
        table = read_columns(text)
        return table.numbers("frequency" if len(table.names) > 1 else 1).tolist()
    try:
        found = json.loads(Path(text).read_bytes())
        return [float(line["frequency"]) * float(found.get("radians_per_time", 1)) for line in found["lines"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise click.BadParameter(f"{text} is not what `analyze --json` prints for a whole span") from None


_OPTIONS: dict[str, tuple[str, Any, str]] = {
    "terms": ("N", int, "poisson, drifting: the most terms in a series.  [default: 500, 100]"),
    "degree": ("N", int, "poisson, drifting: the degree of the amplitudes.  [default: 3, 9]"),
    "trend": ("N", int, "poisson, template: the degree of the secular polynomial.  [default: 6, 1]"),
    "arguments": ("simon", str, "poisson: combine the planets' mean longitudes, not free frequencies."),
    "harmonics": ("N", int, "poisson, drifting: the largest multiplier of an argument."),
    "fundamentals": ("N", int, "drifting: lines to follow.  [default: found, or 1 with other options]"),
    "frequencies": ("LIST", str, "template, drifting: the lines, as numbers or a file; a body's in rad/day."),
    "window": ("LENGTH", float, "drifting: the window in which frequencies are measured; a body's in days."),
    "frequency_degree": ("N", int, "drifting: the degree of each frequency.  [default: 9]"),
    "search": ("REACH", float, "template: move each fast line to the peak within this of its frequency."),
}  # fmt: skip


def series_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of the series methods to a command."""
    for name, (metavar, kind, text) in reversed(_OPTIONS.items()):
        flag, callback = "--" + name.replace("_", "-"), read_frequencies if name == "frequencies" else None
        command = click.option(flag, metavar=metavar, type=kind, callback=callback, help=text)(command)
    return command

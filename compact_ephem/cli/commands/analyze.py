"""`compact-ephem analyze`."""

import warnings
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from ..output import json_option, print_json, printable
from ..series_options import read_frequencies
from ..series_tables import print_rows

if TYPE_CHECKING:
    from ...analysis.combinations import Identification
    from ...analysis.naff.results import FrequencyMap, Lines
    from ...analysis.naff.units import FrequencyUnit


def _fundamentals(context: click.Context, option: click.Parameter, text: str | None) -> dict[str, float]:
    named: dict[str, float] = {}
    for number, word in enumerate([] if text is None else text.split(","), 1):
        name, _, value = word.rpartition("=")
        if (name := name.strip() or f"f{number}") in named:
            raise click.BadParameter(f"{name} is given twice")
        named[name] = click.FLOAT(value, option, context)
    return named


def _read(
    path: str, signal: str | None, time_column: str | None, missing: bool, **text_options: str | None
) -> tuple[str, np.ndarray, np.ndarray]:
    from ...analysis.sampling import FitWarning
    from ...sources.tables.angle_columns import wrapping
    from ...sources.tables.columns import read_columns
    from ...sources.tables.signal_columns import one_signal
    from ...sources.tables.time_column import find_time_column

    table = read_columns(path, **text_options)
    time = find_time_column(table) if time_column is None else table.number(time_column)
    name, values = one_signal(table, time, signal, missing)
    known = values[~np.isnan(values)]
    if values.dtype.kind != "c" and len(known) > 1 and wrapping(known):
        message = f"{name} looks like an angle that wraps; try --signal 'unwrap({name})' --trend 1"
        warnings.warn(message, FitWarning, stacklevel=1)
    return name, table.numbers(time), values


def _combination(multipliers: list[int], names: list[str]) -> str:
    parts = [
        f"{'-' if k < 0 else '+'} {f'{abs(k)} ' * (abs(k) > 1)}{name}"
        for k, name in zip(multipliers, names, strict=True)
        if k
    ]
    return " ".join(sorted(parts, key=lambda part: part[0])).removeprefix("+ ") or "0"


def _identified(found: "Identification", names: list[str]) -> list[dict[str, Any]]:
    columns = (found.multipliers, found.identified, found.offsets, found.ambiguous)
    return [
        {
            "combination": _combination(k, names) if known else None,
            "multipliers": k if known else None,
            "offset": offset if known else None,
            "ambiguous": ambiguous,
        }
        for k, known, offset, ambiguous in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _unit_entries(unit: "FrequencyUnit") -> dict[str, Any]:
    """For the JSON. `compile --frequencies` multiplies by `radians_per_time`, since it takes radians."""
    return {"frequency_unit": unit.name, "radians_per_time": unit.radians} if unit.name else {}


def _print_lines(
    name: str, lines: "Lines", labels: list[dict[str, Any]], unit: "FrequencyUnit", as_json: bool
) -> None:
    rows = [row | label for row, label in zip(lines.to_table().to_pylist(), labels, strict=True)]
    if as_json:
        trend = lines.trend if lines.real else np.column_stack((lines.trend.real, lines.trend.imag))
        about = {"signal": name, "real": lines.real, "span": lines.series.span, "rms": lines.rms}
        print_json(about | _unit_entries(unit) | {"trend": trend.tolist(), "lines": rows})
        return
    for row in rows:
        if row.pop("multipliers", None) and row["ambiguous"]:
            row["combination"] += " (ambiguous)"
        row.pop("ambiguous", None)
    print_rows([{"line": number} | row for number, row in enumerate(rows, 1)])
    wave = "cos(frequency t + phase)" if lines.real else "exp(i (frequency t + phase))"
    click.echo(
        printable(f"{name}: {len(lines)} lines of amplitude × {wave}, leaving an rms of {lines.rms:.3g}")
    )
    if unit.name:
        click.echo(printable(f"frequencies are in {unit.name}, and periods in that unit's time"))
    if len(lines.trend):
        click.echo("trend, in powers of t: " + ", ".join(f"{value:.15g}" for value in lines.trend))


def _print_map(name: str, found: "FrequencyMap", unit: "FrequencyUnit", as_json: bool) -> None:
    rows = [
        {
            "t": float(found.times[row]),
            "line": int(column) + 1,
            "frequency": float(found.frequencies[row, column]),
            "amplitude": float(abs(found.amplitudes[row, column])),
            "phase": float(np.angle(found.amplitudes[row, column])),
            "frequency_error": float(found.frequency_errors[row, column]),
        }
        for row, column in np.argwhere(~np.isnan(found.frequencies))
    ]
    if as_json:
        print_json({"signal": name, "windows": rows} | _unit_entries(unit))
    else:
        print_rows(rows)


@click.command("analyze")
@click.argument("table")
@click.option("--signal", metavar="COLUMN", help="A name or number; or K+i*H, E*exp(i*W) or unwrap(W).")
@click.option("--time-column", metavar="COLUMN", help="[default: one named like a time, or the first]")
@click.option("--decimal", metavar="MARK", help="The table's decimal mark, where that is ambiguous.")
@click.option("--encoding", metavar="NAME", help="The code page of a table that is not in Unicode.")
@click.option("--missing", type=click.Choice(["refuse", "drop"]), default="refuse", help="For empty cells.")
@click.option("--start", type=float, default=-np.inf, help="Leave out the rows before this time.")
@click.option("--stop", type=float, default=np.inf, help="And those after this.")
@click.option("--terms", type=int, help="The most lines to find.  [default: 10, or 1 in each window]")
@click.option("--trend", type=int, metavar="DEGREE", help="Fit a polynomial together with the lines.")
@click.option("--band", metavar="LOW,HIGH", callback=read_frequencies, help="Search only these frequencies.")
@click.option(
    "--frequency-unit", metavar="UNIT", help="As arcsec/yr, Hz or cycles.  [default: rad per unit of t]"
)
@click.option("--time-unit", metavar="UNIT", help="The unit of t, if the frequency's unit names a time.")
@click.option("--window-order", default=1, show_default=True, help="0 is no window, and 1 is Hann's.")
@click.option("--separation", default=0.5, show_default=True, help="Least between lines, in 2π / span.")
@click.option("--window", type=float, metavar="LENGTH", help="Slide a window: frequency against time.")
@click.option("--stride", type=float, metavar="LENGTH", help="Between windows.  [default: a quarter of one]")
@click.option("--fundamentals", metavar="LIST", callback=_fundamentals, help="Identify lines: a=0.31,b=2.7.")
@click.option("--max-order", default=6, show_default=True, help="The most that |multipliers| add up to.")
@click.option("--match-within", type=float, metavar="FREQUENCY", help="[default: from each line's error]")
@json_option
def command(table: str, as_json: bool, fundamentals: dict[str, float], **options: Any) -> None:
    """Find the lines of a signal in a table. By default, frequencies are in radians per unit of time."""
    from ...analysis.naff.lines import naff, sliding_naff
    from ...analysis.naff.units import parse_unit

    take = options.pop
    window, stride, order, within = take("window"), take("stride"), take("max_order"), take("match_within")
    if window is None and stride is not None:
        raise click.UsageError("--stride needs --window")
    if window is not None and fundamentals:
        raise click.UsageError("--fundamentals identifies the lines of a whole span, so it takes no --window")
    unit = parse_unit(options["frequency_unit"], options["time_unit"])
    name, t, z = _read(
        table,
        take("signal"),
        take("time_column"),
        options["missing"] == "drop",
        decimal=take("decimal"),
        encoding=take("encoding"),
    )
    kept = (t >= take("start")) & (t <= take("stop"))
    options = {option: value for option, value in options.items() if value is not None}
    if window is not None:
        _print_map(name, sliding_naff(t[kept], z[kept], window, stride=stride, **options), unit, as_json)
        return
    lines = naff(t[kept], z[kept], **options)
    labels: list[dict[str, Any]] = [{}] * len(lines)
    if fundamentals:
        found = lines.identify(list(fundamentals.values()), max_order=order, tolerance=within)
        labels = _identified(found, list(fundamentals))
    _print_lines(name, lines, labels, unit, as_json)

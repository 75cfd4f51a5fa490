"""`compact-ephem eval`."""

import click
import numpy as np

from ...model.calendar import parse_date
from ...model.errors import InputError
from ...runtime.ephemeris import Ephemeris, open
from ..output import json_option, print_json, print_table

_BODY_COLUMNS = [
    f"{prefix}{axis}_{unit}" for prefix, unit in (("", "km"), ("v", "km_s"), ("a", "km_s2")) for axis in "xyz"
]


def _body_columns(
    ephemeris: Ephemeris, name: str, center: str, at: tuple[str, ...], order: int
) -> dict[str, list]:
    jd, jd2 = np.array([parse_date(text) for text in at]).T
    states = ephemeris.body(name, center).state(jd, jd2, order)
    return {"jd_tdb": (jd + jd2).tolist(), **dict(zip(_BODY_COLUMNS, states.T.tolist(), strict=False))}


def _signal_columns(ephemeris: Ephemeris, name: str, at: tuple[str, ...], order: int) -> dict[str, list]:
    try:
        t = [float(text) for text in at]
    except ValueError:
        raise InputError(f"the times of the signal {name} are numbers on its own axis") from None
    signal, columns = ephemeris.signal(name), {"t": t}
    for derivative, title in enumerate(("value", "rate", "acceleration")[: order + 1]):
        values = signal(t, derivative)
        parts = (
            {f"{title}_real": values.real, f"{title}_imag": values.imag}
            if signal.is_complex
            else {title: values}
        )
        columns |= {heading: part.tolist() for heading, part in parts.items()}
    return columns


@click.command("eval")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.argument("name", metavar="BODY")
@click.option("--center", "--centre", metavar="BODY", default="0", help="[default: the barycentre, 0]")
@click.option(
    "--at", metavar="DATE", multiple=True, required=True, help="A Julian or ISO date in TDB. Repeatable."
)
@click.option(
    "--order", type=click.IntRange(0, 2), default=1, help="0: position; 1: velocity too; 2: all three."
)
@json_option
def command(
    files: tuple[str, ...], name: str, center: str, at: tuple[str, ...], order: int, as_json: bool
) -> None:
    """Print the states of a body in ICRF, or the values of a signal. Put -- before a negative id."""
    with open(files) as ephemeris:
        if name in ephemeris.signals:
            columns = _signal_columns(ephemeris, name, at, order)
        else:
            columns = _body_columns(ephemeris, name, center, at, order)
    rows = list(zip(*columns.values(), strict=True))
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
    else:
        print_table(list(columns), ([repr(value) for value in row] for row in rows))

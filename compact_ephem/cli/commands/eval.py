"""`compact-ephem eval`."""

import click
import numpy as np
from click.core import ParameterSource

from ...model.errors import InputError
from ...model.names import describe_body
from ...runtime.body import Body
from ...runtime.conversions import FRAMES, UNITS, Conversion
from ...runtime.corrections.observer import CORRECTIONS
from ...runtime.ephemeris import open
from ...runtime.signal import Signal
from ..eval_times import TimeOptions, body_dates, signal_times
from ..output import json_option, print_json, printable
from ..source_options import barycenters_option


def _body_columns(body: Body, when: TimeOptions, scale: str, order: int, radec: bool) -> dict[str, list]:
    jd, jd2, readings = body_dates(when, scale)
    dates = {f"date_{scale}": readings} if when.step or scale != "tdb" else {}
    if radec:
        headings, values = ["ra_deg", "dec_deg", f"distance_{body.units}"], np.array(body.radec(jd, jd2))
        if np.isnan(values).any():
            raise InputError(f"{describe_body(body.naif_id)} is at its centre, and so has no direction")
    else:
        headings, values = Conversion(body.units, body.frame).headings(), body.state(jd, jd2, order).T
    return {**dates, "jd_tdb": (jd + jd2).tolist(), **dict(zip(headings, values.tolist(), strict=False))}


def _signal_columns(signal: Signal, when: TimeOptions, order: int) -> dict[str, list]:
    t = signal_times(when, signal.name)
    columns = {"t": t.tolist()}
    for derivative, title in enumerate(("value", "rate", "acceleration")[: order + 1]):
        values = signal(t, derivative)
        parts = {f"{title}_real": np.real(values), f"{title}_imag": np.imag(values)}
        columns |= {
            name: part.tolist() for name, part in (parts if signal.is_complex else {title: values}).items()
        }
    return columns


def _print_columns(columns: dict[str, list]) -> None:
    """Plain text with every digit, for other programs too. Rich would take minutes over a long range."""
    cells = [
        [name, *(printable(v) if isinstance(v, str) else repr(v) for v in values)]
        for name, values in columns.items()
    ]
    widths = [max(map(len, column)) for column in cells]
    click.echo("\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)))


@click.command("eval")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.argument("name", metavar="BODY")
@click.option("--center", "--centre", metavar="BODY", help="[default: the barycentre, 0]")
@click.option("--at", metavar="DATE", multiple=True, help="A Julian date or an ISO date. Repeatable.")
@click.option("--start", metavar="DATE", help="Instead of --at: the first date of a range.")
@click.option("--stop", metavar="DATE", help="Its last, if that is whole steps on.")
@click.option("--step", metavar="TIME", help="Its step: 30s, 10min, 6h, 1d.")
@click.option(
    "--scale", metavar="SCALE", help="Of the dates: tdb, utc, tt, tai, gps, tcb or tcg.  [default: tdb]"
)
@click.option(
    "--units", type=click.Choice(UNITS, False), help="km and seconds, or au and days.  [default: km]"
)
@click.option("--frame", type=click.Choice(FRAMES, False), help="The ecliptic is J2000's.  [default: icrf]")
@click.option(
    "--order",
    type=click.IntRange(0, 2),
    default=1,
    show_default=True,
    help="0: position; 1: velocity too; 2: all three.",
)
@click.option(
    "--correction",
    type=click.Choice(CORRECTIONS, False),
    help="As seen from the centre: for light time, or for deflection and aberration too.  [default: none]",
)
@click.option("--radec", is_flag=True, help="Instead of states: right ascension and declination in ICRF.")
@barycenters_option
@json_option
def command(
    files: tuple[str, ...],
    name: str,
    at: tuple[str, ...],
    start: str | None,
    stop: str | None,
    step: str | None,
    order: int,
    radec: bool,
    as_json: bool,
    planets_at_barycenters: bool,
    **of_body: str | None,
) -> None:
    """Print a body's states or places, or a signal's values. Put -- before a negative id."""
    if [part is None for part in (start, stop, step)] != [bool(at)] * 3:
        raise click.UsageError("give either --at, or all of --start, --stop and --step")
    has_order = click.get_current_context().get_parameter_source("order") != ParameterSource.DEFAULT
    if radec and (has_order or of_body["frame"] == "ecliptic"):
        raise click.UsageError("--radec gives a position in ICRF, so it takes no --order or --frame ecliptic")
    when = TimeOptions(at, start, stop, step)
    given = {key: value for key, value in of_body.items() if value is not None}
    with open(files, planets_at_barycenters=planets_at_barycenters) as ephemeris:
        if not ephemeris._held.holds_signal(name):
            if (radec or "correction" in given) and "center" not in given:
                # From the default centre, a place would look right and be degrees from the Earth's.
                raise click.UsageError("a place in the sky needs its observer, such as --center earth")
            scale = given.pop("scale", "tdb").lower()
            columns = _body_columns(ephemeris.body(name, **given), when, scale, order, radec)
        elif given or radec:
            raise InputError(f"--{next(iter(given), 'radec')} is for bodies, and {name} is a signal")
        else:
            columns = _signal_columns(ephemeris.signal(name), when, order)
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
    else:
        _print_columns(columns)

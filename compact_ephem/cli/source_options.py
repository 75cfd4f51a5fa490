"""The readers' options, for every command that takes a source."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

_OPTIONS = {
    "body": ("NAME", "Name or NAIF id of the one body in a text file or a table; both as NAME=ID."),
    "center": ("NAME", "Table of states: the body at its origin. STK: a missing CentralBody."),
    "columns": ("LIST", "Table of states: time, x, y, z and any vx, vy, vz, by name or number."),
    "units": ("UNITS", "Table of states: km,km/s or m,m/s or au,au/day."),
    "frame": (
        "FRAME",
        "Table of states: icrf, ecliptic, teme, itrf, ... OEM, SP3: what the file leaves open.",
    ),
    "frame_bias": (None, "Rotate states in EME2000 by the frame bias, instead of taking them as ICRF."),
    "time_scale": ("SCALE", "Table of states: tdb, tt, tai, utc, gps, tcb or tcg. SP3: if in doubt."),
    "time_format": ("FORMAT", "Table of states: iso, jd, mjd, unix, or seconds or days from --epoch."),
    "epoch": ("DATE", "Table or STK: where seconds or days count from.  [default for a table: J2000]"),
    "signal": ("NAME=COLUMN", "Table of signals: also K+i*H, E*exp(i*W) or unwrap(W). Can be repeated."),
    "time_column": ("COLUMN", "Table of signals: the column of times."),
    "time_unit": ("TEXT", "Table of signals: the unit to record for its times."),
    "decimal": ("MARK", "Table: its decimal mark, where that is ambiguous."),
    "encoding": ("NAME", "Text that is not in Unicode: its code page, such as cp1251."),
    "header": ("FILE", "JPL ASCII ephemeris: its header, if that is not beside it."),
}

barycenters_option = click.option(
    "--planets-at-barycenters",
    is_flag=True,
    help="If a planet from Jupiter to Pluto is not held, put it at its barycentre.",
)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass those that were given as one dict, `source_options`."""

    @wraps(command)
    def collecting(*arguments: Any, **values: Any) -> Any:
        taken = {name: values.pop(f"source_{name}") for name in _OPTIONS}
        given = {name: value for name, value in taken.items() if value not in (None, (), False)}
        return command(*arguments, source_options=given, **values)

    for name, (metavar, text) in reversed(_OPTIONS.items()):
        flags = ["--" + name.replace("_", "-"), *(["--centre"] if name == "center" else [])]
        kind: dict[str, Any] = (
            {"metavar": metavar, "multiple": name == "signal"} if metavar else {"is_flag": True}
        )
        click.option(*flags, f"source_{name}", help=text, **kind)(collecting)
    return collecting

"""Tables and arrays, of a body's states or of signals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...epochs.scales import checked_scale, per_tdb_second
from ...epochs.time_types import warn_if_coarse
from ...model.errors import InputError, quoted
from ...model.names import describe
from ...model.tracks import BodyLabel, Label, Origin
from ..identity import Identity, Roster
from ..protocol import Arc, Source
from ..tabulated import Table, TabulatedSource, table_arcs
from ..text import StrPath, file_sha256
from ..user_arrays import plain_numbers
from .body_columns import DESIGNATION_COLUMNS, NAME_COLUMNS, row_centers, row_identities
from .columns import ColumnKey, Columns, columns_of, read_columns
from .report_headings import gmat_columns, refuse_several_objects, state_headings
from .signal_columns import SignalOption, signal_makers
from .state_columns import named_states, state_columns, unit_factors
from .stated import stated_values, table_frame
from .time_column import SCALE_COLUMNS, find_format, find_scale, find_time_column, read_epochs


class _BodyOptions(TypedDict, total=False):
    """The options of a table of states."""

    columns: str | Sequence[ColumnKey]
    body: str | int
    center: str | int
    units: str
    frame: str
    frame_bias: bool
    time_scale: str
    time_format: str
    epoch: str


def _arcs(whole: Table, rows: list[int], centers: Sequence[int]) -> list[Arc]:
    """The arcs of the body that has these `rows` of the table. A change of centre starts a new arc."""
    runs = groupby(rows, centers.__getitem__)
    return table_arcs(*(replace(whole, center=center).take(np.array(list(run))) for center, run in runs))


class _States(NamedTuple):
    """The rows of one set of columns, with each row's body and centre."""

    table: Table
    identities: list[Identity]
    centers: list[int]


def _read_states(table: Columns, time: int, numbers: list[int], options: Mapping[str, Any]) -> _States:
    headed = state_headings(table, numbers)
    factors = unit_factors(table, numbers, options["units"], headed.units)
    centers = row_centers(table, options["center"], headed.center)
    frame = table_frame(table, options["frame"], headed.frame, next(iter(centers), None))
    stated_scales = stated_values(table, options["time_scale"], checked_scale, *SCALE_COLUMNS)
    scale = find_scale(table, time, next(iter(stated_scales), None))
    form = find_format(table, time, options["time_format"])
    if headed.system and not (frame or headed.frame):
        raise table.error(
            f"the name of the coordinate system {quoted(headed.system)} does not tell its axes; report the "
            f"states in ICRF or J2000, or say what it is with {'--center NAME ' * (not centers)}--frame NAME"
        )
    needed = {
        "--body NAME": options["body"] is not None
        or headed.body
        or table.find(*NAME_COLUMNS)
        or table.find(*DESIGNATION_COLUMNS),
        "--center NAME": centers,
        "--units km,km/s": None not in factors,
        "--frame icrf": frame or headed.frame,
        "--time-scale tdb": scale,
        "--time-format jd (or mjd, unix, seconds, days)": form,
    }
    if missing := [option for option, known in needed.items() if not known]:
        raise table.error(
            f"a table of states does not say all that is needed; give, for example, {' '.join(missing)}"
        )
    assert scale and frame and form
    jd2 = table.find("jd2") if form == "jd" else None
    t, dt = read_epochs(table, time, jd2, form, scale, options["epoch"])
    values = np.stack([table.numbers(number) for number in numbers], axis=1)
    with np.errstate(all="ignore"):  # what overflows is refused later, with its row
        rows = (values * np.array(factors)).reshape(len(table), -1, 3)
        rows = per_tdb_second(rows, scale, t)
    if not table.find(*NAME_COLUMNS, *DESIGNATION_COLUMNS):
        refuse_several_objects(table, time, t, rows[:, 0])
    identities = row_identities(table, options["body"], centers, rows[:, 0]) or [
        Identity(headed.body or "")
    ] * len(t)
    whole = Table(t, dt, rows, table.error, frame=frame, frame_bias=bool(options["frame_bias"]))
    return _States(whole, identities, centers)


def _bodies_source(origin: Origin, table: Columns, options: Mapping[str, Any]) -> Source:
    """The bodies of a table of states. A report of GMAT has a set of columns for each."""
    groups = gmat_columns(table) if options["columns"] is None else []
    if len(groups) > 1 and options["body"] is not None:
        raise table.error("the report holds several spacecraft; choose among them with --bodies, not --body")
    groups = groups or [state_columns(table, options["columns"])]
    parts = [_read_states(table, time, numbers, options) for time, *numbers in groups]
    roster = Roster(identity for part in parts for identity in part.identities)
    makers: dict[Label, Callable[[], list[Arc]]] = {}
    for whole, identities, centers in parts:
        held: dict[BodyLabel, list[int]] = {}
        for row, label in enumerate(roster[identity] for identity in identities):
            if label.naif_id == centers[row]:
                raise table.error("a body cannot be its own centre", row)
            held.setdefault(label, []).append(row)
        if twice := held.keys() & makers.keys():
            raise table.error(f"two sets of columns hold {describe(twice.pop())}; choose one with --columns")
        makers |= {label: partial(_arcs, whole, own, centers) for label, own in held.items()}
    return TabulatedSource(origin, makers, roster)


def read_table(
    source: StrPath | Mapping[str, ArrayLike],
    *,
    signal: SignalOption | None = None,
    time_column: ColumnKey | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Unpack[_BodyOptions],
) -> Source:
    """Read a table as states if an option or the columns x, y and z say so, and as signals otherwise."""
    if isinstance(source, Mapping):
        table, origin = columns_of(source), Origin("arrays")
    else:
        table = read_columns(source, decimal=decimal, encoding=encoding)
        origin = Origin(Path(source).name, file_sha256(source), table.comments)
    of_body = {name: options.get(name) for name in _BodyOptions.__annotations__}
    of_signals = {"signal": signal, "time_column": time_column, "time_unit": time_unit}
    asked = [
        [name for name, value in group.items() if value is not None and value is not False]
        for group in (of_body, of_signals)
    ]
    if all(asked):
        raise table.error(
            f"{asked[0][0]} is an option for a body, and {asked[1][0]} one for signals; give one kind"
        )
    if asked[0] or (not asked[1] and (gmat_columns(table) or named_states(table))):
        return _bodies_source(origin, table, of_body)
    time = find_time_column(table) if time_column is None else table.number(time_column)
    return TabulatedSource(origin, signal_makers(table, time, signal, time_unit))


def from_arrays(
    jd: ArrayLike,
    states: ArrayLike,
    *,
    body: str | int,
    center: str | int,
    jd2: ArrayLike = 0.0,
    units: str = "km,km/s",
    frame: str = "icrf",
    frame_bias: bool = False,
    time_scale: str = "tdb",
) -> Source:
    """Make a source for `compile`, `validate` or `diff` from arrays of one body's states.

    Parameters
    ----------
    jd : array_like, shape (n,) or scalar
        Julian dates in `time_scale`, in any order. Two different rows at one date mark a manoeuvre.
    states : array_like, shape (n, 3), (n, 6) or (n, 9)
        Positions, then any velocities, then any accelerations, as plain numbers in `units`.
    body : str or int
        A name, a NAIF id, or both as "name=id". A name that has no id gets one made from it.
    center : str or int
        The body at the origin: a name or a NAIF id.
    jd2 : array_like, shape (n,) or scalar, default 0
        Days to add to `jd`. One double holds a Julian date to only 40 µs, and two keep every digit.
    units : str, default "km,km/s"
        Of length and speed, such as "m,m/s" or "au,au/day". Accelerations go with the speed.
    frame : str, default "icrf"
        Or "ecliptic", "eme2000", "mod", "tod", "teme", "itrf", or one of SPICE's inertial frames.
    frame_bias : bool, default False
        For "eme2000": whether to rotate by the 23 mas to ICRF, instead of taking the two frames as one.
    time_scale : {"tdb", "tt", "tai", "utc", "gps", "tcb", "tcg"}, default "tdb"
        The scale of the dates, and of the seconds or days in the rates.

    Returns
    -------
    source
        An object to pass in place of a file's name.

    Raises
    ------
    InputError
        If the shapes do not match, a value is not finite or has a unit or a mask, an option is not known,
        or the rows are too far apart to determine the path between them.

    Notes
    -----
    Bounds hold at the rows and along a smooth path through them. The report of `compile` estimates, as
    `path_error`, how far the true path may lie from that one.

    Examples
    --------
    >>> days = np.arange(0.0, 20.0, 0.5)
    >>> positions = 2e8 * np.column_stack([np.cos(days / 90), np.sin(days / 90), 0 * days])
    >>> source = ce.from_arrays(2460000.5, positions, jd2=days, body="probe", center="sun")
    >>> report = ce.compile(source, "probe.ceph", tol="1m", method="chebyshev")
    >>> round(float(ce.open("probe.ceph").body("probe", "sun").position(2460000.5)[0]))
    200000000
    """
    if isinstance(jd, np.ndarray):
        warn_if_coarse(jd, "jd")
    jd, jd2, states = plain_numbers("jd", jd), plain_numbers("jd2", jd2), plain_numbers("states", states)
    try:
        jd, jd2 = np.broadcast_arrays(jd, jd2)
    except ValueError:
        raise InputError(f"jd and jd2 have the shapes {jd.shape} and {jd2.shape}") from None
    if jd.ndim != 1 or states.shape not in [(len(jd), width) for width in (3, 6, 9)]:
        raise InputError(
            f"expected shapes (n,) and (n, 3), (n, 6) or (n, 9), not {jd.shape} and {states.shape}"
        )
    names = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az")
    arrays = {"jd": jd, "jd2": jd2, **dict(zip(names, states.T, strict=False))}
    return read_table(
        arrays,
        body=body,
        center=center,
        units=units,
        frame=frame,
        frame_bias=frame_bias,
        time_scale=time_scale,
    )

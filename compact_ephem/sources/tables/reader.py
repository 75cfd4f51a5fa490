"""Tables and arrays, of a body's states or of signals."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...epochs.scales import checked_scale, per_tdb_second
from ...epochs.time_types import warn_if_coarse
from ...model.errors import InputError, quoted
from ...model.names import describe, naif_id, plain_name
from ...model.tracks import BodyLabel, Label, Origin
from ...numerics.array_types import Float64Array
from ..frames import WITHOUT_BIAS, chosen_frame, known_frame, names_other_length, stated_frame, unit_factor
from ..identity import Identity, Roster, center_option, label_of, listed_center, option_identity
from ..protocol import Arc, Source
from ..tabulated import Table, TabulatedSource, table_arcs
from ..text import StrPath, file_sha256
from ..user_arrays import plain_numbers
from .columns import ColumnKey, Columns, columns_of, read_columns
from .report_headings import FRAME_WORDS, gmat_columns, refuse_several_objects, state_headings
from .signal_columns import SignalOption, signal_makers
from .time_column import SCALE_COLUMNS, find_format, find_scale, find_time_column, read_epochs

T = TypeVar("T")
MAX_BODIES = 100_000
_NAME_COLUMNS = ("body", "target", "naif_id", "object", "object_name")
_DESIGNATION_COLUMNS = ("designation", "object_id", "cospar_id", "norad_id", "norad_cat_id")
_CENTER_COLUMNS = ("center", "centre", "center_name", "central_body", "origin")
_UNIT_COLUMNS = ("units", "unit")
_FRAME_COLUMNS = ("frame", "ref_frame", "reference_frame")
_NEAREST_PLANET_KM = 1e7  # no planet comes a third as close to another, or to the Sun
_QUANTITIES = ("length", "speed", "acceleration")
_SPELLINGS = (r"(?:r|pos|position)?_?{}", r"(?:v|vel|velocity)_?{0}|{0}_?dot", r"(?:a|acc)_?{0}|{0}_?ddot")
_FRAME_MARK = re.compile(f"^(?:{FRAME_WORDS})_|_(?:{FRAME_WORDS})(?=_|$)")
_UNIT_SUFFIX = r"(?:_(km|m|au)(?:_(?:per_)?([a-z]+2?))?)?"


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


def _plain_heading(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _names_frame(name: str) -> bool:
    return bool(_FRAME_MARK.search(_plain_heading(name)))


def _match(name: str, order: int, axis: str) -> re.Match[str] | None:
    """Whether a column's name is that of the derivative `order` along `axis`. The groups are its unit."""
    plain = _FRAME_MARK.sub("", _plain_heading(name))
    return re.fullmatch(f"(?:{_SPELLINGS[order].format(axis)}){_UNIT_SUFFIX}", plain)


def _named_states(table: Columns) -> list[int]:
    """The numbers of the columns x, y, z, and of the velocity and acceleration where they are named."""
    numbers: list[int] = []
    names = list(enumerate(table.names, 1))
    # Beside a plain x, y and z, columns such as vx_ecef are in another frame than those.
    plain = [(n, name) for n, name in names if not _names_frame(name)]
    if all(any(_match(name, 0, axis) for _, name in plain) for axis in "xyz"):
        names = plain
    for order in range(3):
        found = [[n for n, name in names if _match(name, order, axis)] for axis in "xyz"]
        if not any(found) or (order == 0 and not all(found)):
            break
        if any(len(matches) != 1 for matches in found):
            raise table.error(
                f"the {_QUANTITIES[order]} needs one column for each axis; list them with --columns"
            )
        numbers += [matches[0] for matches in found]
    return numbers


def _state_columns(table: Columns, columns: str | Sequence[ColumnKey] | None) -> list[int]:
    """The time's column, then those of the states."""
    if columns is not None:
        numbers = [table.number(key) for key in (columns.split(",") if isinstance(columns, str) else columns)]
    elif named := _named_states(table):
        numbers = [find_time_column(table), *named]
    else:
        numbers = [] if any(table.names) else list(range(1, len(table.names) + 1))
    if len(numbers) not in (4, 7, 10) or len(set(numbers)) < len(numbers):
        raise table.error(
            "say which columns hold the time, the position and any velocity and acceleration, by name or "
            "number: --columns t,x,y,z or --columns 1,2,3,4,5,6,7"
        )
    return numbers


def _unit_list(units: str) -> list[str]:
    """The units of length, speed and acceleration, as far as a text such as `km,km/s` gives them."""
    given = units.split(",")
    if len(given) == 1 and re.search("[-/]", given[0]):  # au/day, or Horizons' AU-D
        given = [re.split("[-/]", given[0])[0], given[0].replace("-", "/")]
    return [*given, given[1] + "2"] if len(given) == 2 else given


def _column_of_units(table: Columns) -> list[str]:
    """What a column `units` says, which may not change from row to row."""

    def listed(cell: str) -> list[str]:
        if not names_other_length(cell[:100], ""):  # no length at all, so the column is about something else
            return []
        return _unit_list(re.sub(r"\s*(?:[,;&]|\band\b)\s*|\s+", ",", cell[:100].strip().lower()))

    return next(iter(_stated(table, None, listed, *_UNIT_COLUMNS)), [])


def _factors(
    table: Columns, numbers: Sequence[int], units: str | None, headed: str | None
) -> list[float | None]:
    """What turns each column into km and seconds.

    The option `units`, a column of units, and the column's heading or else `headed` all have to agree.
    """
    given, in_column = [] if units is None else _unit_list(str(units)), _column_of_units(table)
    factors = []
    for index, number in enumerate(numbers):
        order, axis = index // 3, "xyz"[index % 3]
        match = _match(table.names[number - 1], order, axis)
        heading = table.unit(number) or "/".join(filter(None, match.groups() if match else ()))
        stated = {"is headed": heading or (headed.split(",")[order] if headed else "")}
        if order < len(in_column):
            stated["has the units"] = in_column[order]
        if order < len(given):
            if unit_factor(given[order], order) is None:
                raise InputError(
                    f"{quoted(given[order])} is no unit of {_QUANTITIES[order]}; "
                    "write km,km/s or m,m/s or au,au/day"
                )
            stated = {"the option says": given[order]} | stated
        known = ((says, unit) for says, unit in stated.items() if unit_factor(unit, order) is not None)
        says, unit = next(known, ("", ""))
        factor = unit_factor(unit, order)
        for other_says, other in stated.items() if unit else ():
            other_factor = unit_factor(other, order)
            if other_factor not in (None, factor) or (
                other_factor is None and names_other_length(other, unit)
            ):
                raise table.error(f"{table.name(number)} {other_says} {other}, but {says} {unit}")
        factors.append(factor)
    return factors


def _stated(
    table: Columns, given: object, meaning: Callable[[str], T], *names: str, varies: bool = False
) -> list[T]:
    """For each row, the meaning of its cell in a column called one of `names`, or else of the option.

    The list is empty if there is neither. A cell that contradicts the option is refused, and so is one
    that differs from the first, unless the column `varies`.
    """
    option = [] if given is None else [meaning(str(given))]
    if (number := table.find(*names)) is None:
        return option * len(table)
    cells, meanings = table.texts(number), {}
    for row, cell in enumerate(cells):
        if cell in meanings:
            continue
        try:
            meanings[cell] = meaning(cell)
        except InputError as error:
            if not option:
                raise table.error(str(error), row) from None
            meanings[cell] = option[0]  # the option says what a name that we do not know means
        if option not in ([], [meanings[cell]]):
            raise table.error(f"{table.name(number)} is {quoted(cell)}, but the option says {given}", row)
        if not varies and meanings[cell] != meanings[cells[0]]:
            raise table.error(f"{table.name(number)} changes from {quoted(cells[0])} to {quoted(cell)}", row)
    return [meanings[cell] for cell in cells]


def _identity(name: str, code: str, designation: str, has_naif_ids: bool) -> Identity:
    if not (name or designation):
        raise InputError("no body is named")
    code = code if re.fullmatch(r"-?\d{1,10}", code) else name * has_naif_ids
    return Identity(name, designation, int(code) if re.fullmatch(r"[+-]?\d{1,10}", code) else None)


def _are_serial_numbers(names: Sequence[str], centers: Sequence[int], positions: Float64Array) -> bool:
    """Whether the bodies "1" to "10" lie too near another planet, or its moon, to be NAIF's."""
    near = np.flatnonzero(abs(positions).max(axis=1) < _NEAREST_PLANET_KM).tolist()
    pairs = {(names[row], centers[row]) for row in near}
    return any(
        re.fullmatch("0*(?:[1-9]|10)", name) and 100 < center < 1000 and center // 100 != int(name)
        for name, center in pairs
    )


def _identities(
    table: Columns, body: str | int | None, centers: Sequence[int], positions: Float64Array
) -> list[Identity]:
    """Each row's body. Columns of names, ids or designations let a table hold several."""
    numbers = table.find(*_NAME_COLUMNS), table.find("naif_id"), table.find(*_DESIGNATION_COLUMNS)
    if not any(numbers):
        return [] if body is None else [option_identity(body)] * len(table)
    names, codes, designations = (table.texts(number) if number else [""] * len(table) for number in numbers)
    has_naif_ids = not numbers[2] and not _are_serial_numbers(names, centers, positions)
    keys = list(zip(names, codes, designations, strict=True))
    found: dict[tuple[str, str, str], Identity] = {}
    for row, key in enumerate(keys):
        if key not in found:
            if len(found) == MAX_BODIES:
                raise table.error(f"there are over {MAX_BODIES:,} bodies", row)
            try:
                label_of(found.setdefault(key, _identity(*key, has_naif_ids)))
            except InputError as error:
                raise table.error(str(error), row) from None
    if body is not None and len(Roster(found.values()).identities) > 1:
        raise table.error("the table names several bodies; choose among them with --bodies, not --body")
    return [found[key] for key in keys] if body is None else [option_identity(body)] * len(table)


def _center_id(own_names: set[str], center: str) -> int:
    """A name that neither NAIF nor the table has is more likely a slip than a body, and is refused."""
    if "=" in center or plain_name(center) in own_names:
        return center_option(center)
    if (code := listed_center(center)) is None and (code := naif_id(center)) is None:
        raise InputError(f"the centre {quoted(center)} is not a name that we know; give its NAIF id")
    return code


def _arcs(whole: Table, rows: list[int], centers: Sequence[int]) -> list[Arc]:
    """The arcs of the body that has these `rows` of the table. A change of centre starts a new arc."""
    runs = groupby(rows, centers.__getitem__)
    return table_arcs(*(replace(whole, center=center).take(np.array(list(run))) for center, run in runs))


def _centers(table: Columns, given: str | int | None, headed: str | None) -> list[int]:
    """Each row's centre. The list is empty if nothing says."""
    name_column = table.find(*_NAME_COLUMNS)
    center_id = partial(
        _center_id, set(map(plain_name, set(table.texts(name_column)))) if name_column else set()
    )
    if headed and given is not None and center_id(str(given)) != center_id(headed):
        raise table.error(f"the headings say that the centre is {headed}, but the option says {given}")
    return _stated(table, headed or given, center_id, *_CENTER_COLUMNS, varies=True)


def _frame(table: Columns, given: str | None, headed: str | None, center: int | None) -> str | None:
    """The frame that the headings, a column or the option states. They have to agree."""
    frame = None
    if headed and center is not None:
        try:
            frame = given = stated_frame(headed, given, center)
        except InputError as error:
            raise table.error(str(error)) from None
    if (number := table.find(*_FRAME_COLUMNS)) is None:
        return frame or (None if given is None else chosen_frame(given))
    cells, frames = table.texts(number), {}
    for row, cell in enumerate(cells):
        if cell not in frames:
            try:  # the option says what a name that we do not know means
                is_unknown = given is not None and not known_frame(cell)
                frames[cell] = chosen_frame(str(given)) if is_unknown else stated_frame(cell, given, center)
            except InputError as error:
                raise table.error(str(error), row) from None
            if len({WITHOUT_BIAS.get(name, name) for name in frames.values()}) > 1:
                raise table.error(
                    f"{table.name(number)} changes from {quoted(cells[0])} to {quoted(cell)}", row
                )
    return frames[cells[0]]


class _States(NamedTuple):
    """The rows of one set of columns, with each row's body and centre."""

    table: Table
    identities: list[Identity]
    centers: list[int]


def _read_states(table: Columns, time: int, numbers: list[int], options: Mapping[str, Any]) -> _States:
    headed = state_headings(table, numbers)
    factors = _factors(table, numbers, options["units"], headed.units)
    centers = _centers(table, options["center"], headed.center)
    frame = _frame(table, options["frame"], headed.frame, next(iter(centers), None))
    stated_scales = _stated(table, options["time_scale"], checked_scale, *SCALE_COLUMNS)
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
        or table.find(*_NAME_COLUMNS)
        or table.find(*_DESIGNATION_COLUMNS),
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
    if not table.find(*_NAME_COLUMNS, *_DESIGNATION_COLUMNS):
        refuse_several_objects(table, time, t, rows[:, 0])
    identities = _identities(table, options["body"], centers, rows[:, 0]) or [
        Identity(headed.body or "")
    ] * len(t)
    whole = Table(t, dt, rows, table.error, frame=frame, frame_bias=bool(options["frame_bias"]))
    return _States(whole, identities, centers)


def _bodies_source(origin: Origin, table: Columns, options: Mapping[str, Any]) -> Source:
    """The bodies of a table of states. A report of GMAT has a set of columns for each."""
    groups = gmat_columns(table) if options["columns"] is None else []
    if len(groups) > 1 and options["body"] is not None:
        raise table.error("the report holds several spacecraft; choose among them with --bodies, not --body")
    groups = groups or [_state_columns(table, options["columns"])]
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
    if asked[0] or (not asked[1] and (gmat_columns(table) or _named_states(table))):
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

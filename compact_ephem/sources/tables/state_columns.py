"""Which columns hold a body's states, and in what units."""

import re
from collections.abc import Sequence

from ...model.errors import InputError, quoted
from ..frames import names_other_length, unit_factor
from .columns import ColumnKey, Columns
from .report_headings import FRAME_WORDS
from .stated import stated_values
from .time_column import find_time_column

_UNIT_COLUMNS = ("units", "unit")
_QUANTITIES = ("length", "speed", "acceleration")
_SPELLINGS = (r"(?:r|pos|position)?_?{}", r"(?:v|vel|velocity)_?{0}|{0}_?dot", r"(?:a|acc)_?{0}|{0}_?ddot")
_FRAME_MARK = re.compile(f"^(?:{FRAME_WORDS})_|_(?:{FRAME_WORDS})(?=_|$)")
_UNIT_SUFFIX = r"(?:_(km|m|au)(?:_(?:per_)?([a-z]+2?))?)?"


def _plain_heading(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _names_frame(name: str) -> bool:
    return bool(_FRAME_MARK.search(_plain_heading(name)))


def _match(name: str, order: int, axis: str) -> re.Match[str] | None:
    """Whether a column's name is that of the derivative `order` along `axis`. The groups are its unit."""
    plain = _FRAME_MARK.sub("", _plain_heading(name))
    return re.fullmatch(f"(?:{_SPELLINGS[order].format(axis)}){_UNIT_SUFFIX}", plain)


def named_states(table: Columns) -> list[int]:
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


def state_columns(table: Columns, columns: str | Sequence[ColumnKey] | None) -> list[int]:
    """The time's column, then those of the states."""
    if columns is not None:
        numbers = [table.number(key) for key in (columns.split(",") if isinstance(columns, str) else columns)]
    elif named := named_states(table):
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

    return next(iter(stated_values(table, None, listed, *_UNIT_COLUMNS)), [])


def unit_factors(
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

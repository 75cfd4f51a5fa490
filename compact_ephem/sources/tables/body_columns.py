"""The body and the centre of each row of a table."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...model.errors import InputError, quoted
from ...model.names import naif_id, plain_name
from ...numerics.array_types import Float64Array
from ..identity import Identity, Roster, center_option, label_of, listed_center, option_identity
from .columns import Columns
from .stated import stated_values

MAX_BODIES = 100_000
NAME_COLUMNS = ("body", "target", "naif_id", "object", "object_name")
DESIGNATION_COLUMNS = ("designation", "object_id", "cospar_id", "norad_id", "norad_cat_id")
_CENTER_COLUMNS = ("center", "centre", "center_name", "central_body", "origin")
_NEAREST_PLANET_KM = 1e7  # no planet comes a third as close to another, or to the Sun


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


def row_identities(
    table: Columns, body: str | int | None, centers: Sequence[int], positions: Float64Array
) -> list[Identity]:
    """Each row's body. Columns of names, ids or designations let a table hold several."""
    numbers = table.find(*NAME_COLUMNS), table.find("naif_id"), table.find(*DESIGNATION_COLUMNS)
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


def row_centers(table: Columns, given: str | int | None, headed: str | None) -> list[int]:
    """Each row's centre. The list is empty if nothing says."""
    name_column = table.find(*NAME_COLUMNS)
    center_id = partial(
        _center_id, set(map(plain_name, set(table.texts(name_column)))) if name_column else set()
    )
    if headed and given is not None and center_id(str(given)) != center_id(headed):
        raise table.error(f"the headings say that the centre is {headed}, but the option says {given}")
    return stated_values(table, headed or given, center_id, *_CENTER_COLUMNS, varies=True)

"""What a column states, such as a frame or a time scale, checked against the option for it."""

from collections.abc import Callable
from typing import TypeVar

from ...model.errors import InputError, quoted
from ..frames import WITHOUT_BIAS, chosen_frame, known_frame, stated_frame
from .columns import Columns

T = TypeVar("T")
_FRAME_COLUMNS = ("frame", "ref_frame", "reference_frame")


def stated_values(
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


def table_frame(table: Columns, given: str | None, headed: str | None, center: int | None) -> str | None:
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

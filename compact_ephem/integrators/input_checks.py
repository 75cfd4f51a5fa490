"""Checks on the numbers that a user gives to an integrator."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._native.oort import plainly_usable
from ..model.errors import InputError
from ..numerics.array_types import BoolArray, Float64Array
from ..sources.user_arrays import plain_numbers


class RowError(InputError):
    """A fault in one comet. `row` counts from 0; the reader of a table restates it as a line."""

    def __init__(self, problem: str, row: int) -> None:
        super().__init__(f"comet {row} (counting from 0): {problem}")
        self.problem, self.row = problem, row

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.problem, self.row)


def require_rows(valid: BoolArray | np.bool_, problem: str) -> None:
    """Refuse the first comet that is not `valid`."""
    if not valid.all():
        raise RowError(problem, int(np.argmin(valid)))


def finite_array(name: str, given: ArrayLike) -> Float64Array:
    """An array of finite numbers, of any shape."""
    array = plain_numbers(name, given)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def _rows_of_six(name: str, given: ArrayLike) -> Float64Array:
    """An array of shape (n, 6), from one of that shape or of shape (6,)."""
    array = plain_numbers(name, given)
    if array.ndim not in (1, 2) or array.shape[-1] != 6:
        raise InputError(f"{name} must have shape (6,) or (n, 6), not {array.shape}")
    return np.ascontiguousarray(array.reshape(-1, 6))


def six_columns(name: str, given: ArrayLike) -> Float64Array:
    """A finite array of shape (n, 6), from one of that shape or of shape (6,)."""
    array = _rows_of_six(name, given)
    if not np.isfinite(array).all():
        require_rows(np.isfinite(array).all(axis=1), f"{name} must be finite")
    return array


def checked_states(given: ArrayLike) -> Float64Array:
    """Finite states of shape (n, 6), none of which is at the centre of the Sun."""
    states = _rows_of_six("states", given)
    if not plainly_usable(states):  # one pass, which nearly always spares the full tests
        require_rows(six_columns("states", states)[:, :3].any(axis=1), "it is at the centre of the Sun")
    return states


def per_comet(name: str, given: ArrayLike, count: int, remedy: str = "") -> Float64Array:
    """`count` finite numbers, from that many or from one for all. `remedy` is for another shape."""
    array = plain_numbers(name, given)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number, or one for each of {count} comets; not {array.shape}{remedy}"
        )
    if array.ndim:
        require_rows(np.isfinite(array), f"{name} must be finite")
    return np.broadcast_to(array if array.ndim else finite_array(name, array), count)


def per_comet_times(given: ArrayLike, count: int) -> Float64Array:
    """Finite times of shape (count, m), from that shape or from m times for all."""
    array = finite_array("times", given)
    if not array.ndim or array.shape[:-1] not in ((), (count,)) or not array.shape[-1]:
        raise InputError(
            f"times must be a list of at least one, or a row for each of {count} comets; not {array.shape}"
        )
    return np.broadcast_to(array, (count, array.shape[-1]))


def finite_number(name: str, given: object, *, positive: bool = False) -> float:
    """One finite number, and above 0 if it must be `positive`."""
    if not isinstance(given, Real) or (positive and not float(given) > 0):
        raise InputError(f"{name} must be a {'positive' if positive else 'finite'} number, not {given!r}")
    if not math.isfinite(given):
        raise InputError(f"{name} must be a finite number, not {given!r}")
    return float(given)

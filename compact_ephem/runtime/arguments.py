"""Checks of what a caller passes for times and results."""

from typing import Any

import numpy as np

from ..model.arrays import Float64Array
from ..model.errors import InputError


def time_array(value: Any, name: str) -> Float64Array:
    """Plain real numbers as float64. Whatever might carry a unit or a mask is refused, not stripped."""
    if hasattr(value, "unit") or (hasattr(value, "mask") and np.ma.is_masked(value)):
        raise InputError(f"{name} must be plain numbers, without units or masked values")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "fiu":
        what = array.dtype if isinstance(value, np.ndarray) else type(value).__name__
        raise InputError(f"{name} must be real numbers, not {what}")
    return array.astype(np.float64, copy=False)


def flat_times(jd: Any, jd2: Any) -> tuple[tuple[int, ...], Float64Array, Float64Array]:
    """Their common shape, and both as flat arrays; a single `jd2` stays single."""
    whole, part = time_array(jd, "jd"), time_array(jd2, "jd2")
    if part.ndim:
        try:
            whole, part = np.broadcast_arrays(whole, part)
        except ValueError as error:
            raise InputError(
                f"jd has shape {whole.shape} and jd2 {part.shape}, which do not match"
            ) from error
    return (
        whole.shape,
        np.require(whole.ravel(), requirements="CA"),
        np.require(part.ravel(), requirements="CA"),
    )


def result_array(out: Any, shape: tuple[int, ...], *inputs: Float64Array) -> Float64Array:
    if out is None:
        return np.empty(shape)
    if not (
        isinstance(out, np.ndarray) and out.dtype == np.float64 and out.shape == shape and out.flags.carray
    ):
        raise InputError(f"out must be a writable C-contiguous float64 array of shape {shape}")
    if any(np.may_share_memory(out, array) for array in inputs):
        raise InputError("out overlaps the dates")
    return out


def thread_count(threads: Any) -> int:
    if threads is None:
        return 1
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise InputError(f"threads must be a positive whole number, not {threads!r}")
    return int(threads)

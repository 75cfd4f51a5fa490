"""Formulas over arrays, element by element: by numexpr where the arrays are large, and by NumPy elsewhere."""

import math
from functools import cache
from types import CodeType, ModuleType
from typing import Any, LiteralString

import numpy as np
from numpy.typing import NDArray

from .array_types import Complex128Array

# Tuned: under this size NumPy is faster, as its temporary arrays stay in the cache and its calls cost less.
LARGE_SIZE = 1 << 16


def _complex(real: Any, imaginary: Any) -> Complex128Array:
    result = np.empty(np.broadcast(real, imaginary).shape, complex)
    result.real, result.imag = real, imaginary
    return result


_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "conj", "cos", "sin", "sqrt")}
_FUNCTIONS["complex"] = _complex


@cache
def _compiled(text: str) -> CodeType:
    return compile(text, "<formula>", "eval")


@cache
def _numexpr() -> ModuleType | None:
    """numexpr, imported at its first use, since that starts its threads. None if it cannot start."""
    try:
        import numexpr
    except ValueError:  # it takes OMP_NUM_THREADS for one number, though OpenMP allows a list
        return None
    return numexpr


def formula(text: LiteralString, out: Any = None, /, **values: Any) -> Any:
    """Evaluate `text` on numbers, and on arrays of one shape. It is run as code, so it is never a user's.

    Real arithmetic and square roots give the same bits at any size; the other functions differ by round-off.
    """
    is_large = any(getattr(value, "size", 1) >= LARGE_SIZE for value in values.values())
    if is_large and (numexpr := _numexpr()):
        return numexpr.evaluate(text, values, {}, out=out)
    result = eval(_compiled(text), _FUNCTIONS, values)
    if out is None:
        return result
    out[...] = result
    return out


def unit_phasors(radians: NDArray[np.floating], dtype: type = complex) -> Complex128Array:
    """exp(i radians). With `np.complex64` it is several times faster, and enough to rank candidates."""
    values: Complex128Array = np.empty(radians.shape, dtype)
    reduced = np.rint(radians * (1 / math.tau))
    reduced *= -math.tau
    reduced += radians
    if values.dtype == np.complex64:  # which numexpr lacks
        reduced = reduced.astype(np.float32, copy=False)
        values.real, values.imag = np.cos(reduced), np.sin(reduced)
    else:
        formula("complex(cos(x), sin(x))", values, x=reduced.astype(float, copy=False))
    return values

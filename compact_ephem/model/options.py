"""Checks of options that any part of the package may take."""

import math
from typing import Any

import numpy as np

from .errors import InputError


def whole_number(value: Any, name: str, lowest: int, highest: float = math.inf) -> int:
    """An option that must be an integer in a range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        limits = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)

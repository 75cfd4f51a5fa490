"""Ephemerides compiled to a tolerance: small files, certified bounds, fast evaluation."""

from .model.errors import CoverageError, EphemerisError, FormatError, InputError, ToleranceError

__all__ = ["CoverageError", "EphemerisError", "FormatError", "InputError", "ToleranceError"]

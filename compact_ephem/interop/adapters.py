"""What the adapters to Skyfield and Astropy share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..container.file import Place
from ..container.recognise import builtin_path
from ..model.errors import CoverageError
from ..runtime.ephemeris import Ephemeris, open


class NotHeldError(KeyError, CoverageError):
    """A missing body. Both libraries raise `KeyError` for one, so code written for them catches this."""

    __str__ = CoverageError.__str__


def ephemeris_of(files: Sequence[Place | Sequence[Place] | Ephemeris]) -> Ephemeris:
    """An adapter's arguments as an ephemeris: one that is open, some files, or by default DE440."""
    if len(files) == 1 and isinstance(files[0], Ephemeris):
        return files[0]
    places: Any = files or [builtin_path()]
    return open(*places)


def short_name(ephemeris: Ephemeris) -> str:
    """The names of the files, without their folders."""
    return " + ".join(archive.file.name.rpartition("/")[2] for archive in ephemeris._archives)


def outside_coverage(error: CoverageError, jd: Any) -> Any:
    """For each Julian date, whether it lies outside the spans that the error lists."""
    held = np.any([(first <= jd) & (jd <= last) for first, last in error.covered], axis=0)
    return ~np.atleast_1d(held)

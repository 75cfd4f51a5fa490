"""The errors that users catch."""

import sys
import warnings
from importlib import import_module
from types import ModuleType


class EphemerisError(Exception):
    """The base of every error that the package raises on purpose.

    It is raised itself when an ephemeris, or one of its bodies or signals, is used after `close()`.

    Examples
    --------
    >>> try:
    ...     ce.builtin().body("vulcan")
    ... except ce.EphemerisError as error:
    ...     print(error)
    unknown body 'vulcan'; the ephemeris holds ...
    """


class CoverageError(EphemerisError):
    """A date, a body or a signal is not held. Nothing is ever extrapolated.

    Parameters
    ----------
    message : str
        What was asked for, and what is held.
    index : int, optional
        The place of the first date that is not held, in the flattened input. It is kept as the attribute
        `index`, which is None when the error is not about a date.
    covered : tuple of (float, float), optional
        The spans that are held: Julian dates in TDB for a body, and times on its own axis for a signal.
        They are kept as the attribute `covered`.

    Examples
    --------
    >>> try:
    ...     ce.builtin().body("mars").position([2451545.0, 0.0])
    ... except ce.CoverageError as error:
    ...     print(error.index, error.covered)
    1 ((2287184.5, 2688976.5),)
    """

    def __init__(
        self, message: str, *, index: int | None = None, covered: tuple[tuple[float, float], ...] = ()
    ) -> None:
        super().__init__(message)
        self.index = index
        self.covered = covered


class FormatError(EphemerisError):
    """A file is damaged, is no ephemeris, or is of a newer version than this release reads.

    A `.ceph` file is read as it is needed, so damage may show at an evaluation and not at `open`.

    Examples
    --------
    >>> try:
    ...     ce.open(b"these bytes are no ephemeris")
    ... except ce.FormatError:
    ...     print("refused")
    refused
    """


class InputError(EphemerisError):
    """A source or an option is not understood, or an optional dependency is missing.

    Parameters
    ----------
    message : str
        The cause. The path and the line, where there are any, are put before it.
    path : str or path-like, optional
        The file at fault. It is kept as the attribute `path`: a string, or None.
    line : int, optional
        The line of that file, counted from 1. It is kept as the attribute `line`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("tide.csv").write_text("t,height\\n0,1.5\\n1,high\\n2,1.7\\n")
    >>> try:
    ...     ce.compile("tide.csv", "tide.ceph", tol=0.01)
    ... except ce.InputError as error:
    ...     print(error.line, error)
    3 tide.csv, line 3: height is 'high', which is not a finite number
    """

    def __init__(self, message: str, *, path: object = None, line: int | None = None) -> None:
        self.path = None if path is None else str(path)
        self.line = line
        place = ", ".join(filter(None, (self.path, None if line is None else f"line {line}")))
        super().__init__(f"{place}: {message}" if place else message)


class ToleranceError(EphemerisError):
    """A tolerance cannot be met.

    Parameters
    ----------
    message : str
        Which tolerance, for which track, and why.
    achievable : dict of str to float, optional
        For each of "tol", "vtol" and "atol" that is too tight, a value that can be met: in km, km/s and
        km/s² for a body, and in a signal's own units. It is kept as the attribute `achievable`.

    Examples
    --------
    >>> try:
    ...     ce.compile("de440", "sun.ceph", "1e-15m", bodies="sun", start=2460000.5, stop=2460010.5)
    ... except ce.ToleranceError as error:
    ...     print(list(error.achievable))
    ['tol']
    """

    def __init__(self, message: str, *, achievable: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.achievable = achievable or {}


def in_file(name: str, error: FormatError) -> FormatError:
    """The error, with the file's name in front of its message."""
    return error if str(error).startswith(name) else FormatError(f"{name}: {error}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra: in the compact_ephem checkout, "
            f'run pip install ".[{extra}]"'
        ) from error


def warn(message: str) -> None:
    """Issue a `UserWarning` in the name of the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("compact_ephem."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def quoted(text: str) -> str:
    """A piece of a file, fit for a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")

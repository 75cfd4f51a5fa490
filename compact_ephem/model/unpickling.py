"""Loads a pickle whose files are gone or changed, and keeps the error until the object is used.

A `multiprocessing.Pool` loses a worker that fails while it loads a task, and then waits for ever.
"""

import pickle
from collections.abc import Callable
from typing import Any, NoReturn

from .errors import EphemerisError


class Unavailable:
    """Stands in for an object of the class `kind`. Any use of it raises `error`."""

    def __init__(self, kind: type, error: EphemerisError) -> None:
        self._kind, self._error = kind, error

    def __call__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise self._error.with_traceback(None)

    __len__ = __enter__ = __exit__ = __call__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A pickled method, as in `pool.map(body.state, dates)`, is looked up while the task loads.
        return self if callable(getattr(self._kind, name, None)) else self()

    def __repr__(self) -> str:
        return f"<{self._kind.__name__} that is unavailable: {self._error}>"


def loaded_opener(data: bytes) -> Callable[[], Any]:
    """The pickled function that opens an ephemeris again, or one that raises the reason why it cannot."""
    try:
        return pickle.loads(data)
    except EphemerisError as error:
        error.args = (f"{error}; a pickle holds only this file's path, and needs it there, unchanged",)
        return Unavailable(object, error)


def restored(kind: type, restore: Callable[..., Any], *arguments: Any) -> Any:
    """What `restore` gives, or else a stand-in for it."""
    try:
        return restore(*arguments)
    except EphemerisError as error:
        return Unavailable(kind, error)

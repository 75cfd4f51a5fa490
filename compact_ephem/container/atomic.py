"""Writes that leave the old file whole until the new one is."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..model.errors import InputError
from .system import remove, replace


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output that cannot be written, before any long work is spent on it."""
    try:
        target = Path(path).resolve()
        is_special = target.exists() and not target.is_file()
    except TypeError:
        raise InputError(f"the output must be a path, not {type(path).__name__}") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error), path=path) from error
    if is_special:
        raise InputError("the output exists and is not a regular file", path=path)
    if not target.parent.is_dir():
        raise InputError("the output's folder does not exist", path=path)
    if not os.access(target.parent, os.W_OK):
        raise InputError("the output's folder is not writable", path=path)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` when the block ends without an error."""
    check_writable(path)
    target = Path(path).resolve()
    # Short enough for any file system, at four bytes a character.
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        replace(draft, target)
    finally:
        remove(draft)

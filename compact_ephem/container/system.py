"""Every call that POSIX has and Windows lacks, each with a portable way beside it.

Windows takes the portable ways. For tests, `COMPACT_EPHEM_POSIX=0` makes any system take them.
"""

from __future__ import annotations

import errno
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# Each use tests `sys.platform` again, since that is the only test that mypy follows.
IS_POSIX = sys.platform != "win32" and os.environ.get("COMPACT_EPHEM_POSIX") != "0"

# Windows cannot replace a file that anyone has open, and virus scanners open each new file for a moment.
_SECONDS_BETWEEN_TRIES = (0.01, 0.03, 0.1, 0.3, 1.0)


def core_count() -> int:
    if IS_POSIX and hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def after_fork(in_child: Callable[[], None]) -> None:
    if sys.platform != "win32" and IS_POSIX:
        os.register_at_fork(after_in_child=in_child)


def open_to_read(path: str) -> int:
    """A descriptor of a regular file. Anything else is an `OSError`, and a named pipe is not waited for."""
    if sys.platform != "win32" and IS_POSIX:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            return descriptor
        os.close(descriptor)
    elif stat.S_ISREG(os.stat(path).st_mode):  # noqa: PTH116 - pathlib is slow to import
        return os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    raise OSError(errno.EINVAL, "not a regular file", path)


def read_at(descriptor: int, offset: int, size: int) -> bytes:
    """The portable way moves the descriptor's position, so nothing else may use it meanwhile."""
    if sys.platform != "win32" and IS_POSIX:
        return os.pread(descriptor, size, offset)
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, size)


def may_keep_open(count: int) -> bool:
    """Whether so many files may keep their descriptors between reads.

    On POSIX they may take half of the process's limit. On Windows none may, since a file that is open there
    can be neither replaced nor deleted.
    """
    if sys.platform != "win32" and IS_POSIX:
        return not 0 < os.sysconf("SC_OPEN_MAX") < 2 * count
    return False


def replace(draft: str | os.PathLike[str], target: str | os.PathLike[str]) -> None:
    """Rename `draft` over `target`, in one step."""
    if IS_POSIX:
        return os.replace(draft, target)  # noqa: PTH105
    for seconds in (0, *_SECONDS_BETWEEN_TRIES):
        time.sleep(seconds)
        with suppress(PermissionError):
            return os.replace(draft, target)  # noqa: PTH105
    problem = "it cannot be replaced: a program has it open, or it is read-only"
    raise PermissionError(errno.EACCES, problem, os.fspath(target))


def remove(path: str | os.PathLike[str]) -> None:
    """Delete a temporary file, if it exists. Windows keeps one that is mapped or open, until we exit."""

    def try_to_remove() -> None:
        with suppress(FileNotFoundError):
            if not IS_POSIX:
                os.chmod(path, stat.S_IREAD | stat.S_IWRITE)  # noqa: PTH101 - Windows keeps a read-only file too
            os.unlink(path)  # noqa: PTH108

    def try_again() -> None:
        with suppress(PermissionError):
            try_to_remove()

    try:
        try_to_remove()
    except PermissionError:
        if IS_POSIX:
            raise
        import atexit

        atexit.register(try_again)


@contextmanager
def locked(folder: str | os.PathLike[str]) -> Iterator[bool]:
    """Yield whether nobody else holds the folder, and if so hold it. A process that is killed lets go.

    The two systems have no lock in common, so `COMPACT_EPHEM_POSIX` does not choose here.
    """
    if sys.platform == "win32":
        import msvcrt

        refusal = OSError
        # Windows cannot open a folder. It deletes this file when its last descriptor is closed.
        descriptor = os.open(f"{os.fspath(folder)}.lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
    else:
        import fcntl

        refusal = BlockingIOError
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        is_ours = True
        try:
            if sys.platform == "win32":
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except refusal:
            is_ours = False
        except OSError:
            pass  # some network file systems have no locks
        yield is_ours
    finally:
        os.close(descriptor)


def is_broken_pipe(error: OSError) -> bool:
    """Whether the reader of our output has gone. Windows reports that as an invalid argument."""
    if IS_POSIX or error.errno != errno.EINVAL:
        return isinstance(error, BrokenPipeError)
    try:
        print(flush=True)  # other mistakes have that number too
    except OSError:
        return True
    return False

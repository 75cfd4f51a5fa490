"""Shares the rows of a batch among threads."""

from collections.abc import Callable
from threading import Thread

_LARGEST_SHARE = 1 << 20  # so that Ctrl-C does not wait long; smaller shares would fetch tiles more often


def share(work: Callable[[int, int], None], rows: int, threads: int) -> None:
    """Call `work(begin, end)` on ranges that cover `rows`, and raise the error of the earliest."""
    size = min(_LARGEST_SHARE, -(-rows // threads))
    beginnings = iter(range(0, rows, size))
    errors: dict[int, BaseException] = {}

    def take_shares() -> None:
        while not errors and (begin := next(beginnings, None)) is not None:
            try:
                work(begin, min(rows, begin + size))
            except BaseException as error:
                errors[begin if isinstance(error, Exception) else -1] = error

    helpers = [Thread(target=take_shares, daemon=True) for _ in range(threads - 1)]
    for helper in helpers:
        helper.start()
    take_shares()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[min(errors)]

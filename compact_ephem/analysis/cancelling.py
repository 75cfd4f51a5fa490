"""Cancels a fit that runs on a thread, where Ctrl-C does not arrive."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_WATCH: ContextVar[Callable[[], None]] = ContextVar("watch", default=lambda: None)


@contextmanager
def watched_by(watch: Callable[[], None]) -> Iterator[None]:
    """Within the block, `checkpoint` calls `watch`, which raises to stop the fit."""
    token = _WATCH.set(watch)
    try:
        yield
    finally:
        _WATCH.reset(token)


def checkpoint() -> None:
    """Raises if the job that this fit serves was cancelled."""
    _WATCH.get()()


def on_threads(work: Callable[[int], None], items: Sequence[int], threads: int) -> None:
    """Call `work` for each item. Ctrl-C, or the earliest item's error, stops the rest at a `checkpoint`."""
    if min(threads, len(items)) <= 1:
        for item in items:
            work(item)
        return
    stopped = Event()

    def watch() -> None:
        if stopped.is_set():
            raise CancelledError

    def watched_work(item: int) -> None:
        with watched_by(watch):
            watch()
            work(item)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(watched_work, items))
        finally:
            stopped.set()

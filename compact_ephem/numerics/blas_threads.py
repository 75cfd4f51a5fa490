"""`with ONE_CORE` limits BLAS to one thread.

A result then has the same bits on any number of cores. And NumPy and SciPy each bring a BLAS, whose idle
threads spin: a loop that calls both on small matrices is several times as slow without the limit.
"""

import threading

from threadpoolctl import threadpool_limits


class _OneCore:
    """The limit applies to the whole process, so it is lifted only when the last thread leaves."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


ONE_CORE = _OneCore()

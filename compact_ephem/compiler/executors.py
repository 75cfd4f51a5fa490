"""A user's executor: one of `concurrent.futures`, or a Dask client."""

import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, Generic, TypeVar

from ..model.errors import EphemerisError, InputError, import_extra

T = TypeVar("T")
_CONNECT_SECONDS = 10


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def check_executor(executor: Any) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise InputError("executor must be a concurrent.futures.Executor or a dask.distributed.Client")


def capacity(executor: Any) -> int:
    """How many tasks the executor runs at once, or 8 if it does not say."""
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", 8)


def _dumps(value: Any) -> bytes:
    """With cloudpickle, which can pickle any function, if the executor's library has loaded it."""
    return sys.modules.get("cloudpickle", pickle).dumps(value)


class _Task(Generic[T]):
    """A task that reaches another process as bytes, and is unpickled only when it is called.

    Unpickling opens the source's files. An executor that did that itself, and could not, would lose its
    worker or its scheduler, and the caller would wait for ever.
    """

    def __init__(self, task: Callable[[], T]) -> None:
        self._task = task

    def __call__(self) -> T:
        return self._task()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_run_pickled, _dumps(self._task))


def _run_pickled(data: bytes) -> Any:
    try:
        task = pickle.loads(data)
    except Exception as error:
        path = getattr(error, "path", None) or getattr(error, "filename", None)
        reason = getattr(error, "strerror", None) or str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"a worker cannot load its task: {reason}. Every worker needs the same files at the same paths, "
            "and the same packages",
            path=path,
        ) from None
    try:
        return task()
    except Exception as error:
        if _survives_pickling(error):
            raise
        message = f"a task failed with {type(error).__name__}: {error}"
    raise EphemerisError(message)  # outside the handler, or the error would go along as its context


def _survives_pickling(error: Exception) -> bool:
    try:
        pickle.loads(_dumps(error))
    except Exception:
        return False
    return True


def _call(task: Callable[[], T]) -> T:
    return task()


def _result(future: Any) -> Any:
    """The future's result. The loss of a worker becomes an `EphemerisError`."""
    try:
        return future.result()
    except Exception as error:
        if type(error).__name__ in ("KilledWorker", "BrokenProcessPool", "FutureCancelledError"):
            raise EphemerisError(f"the executor lost a task ({type(error).__name__}: {error})") from error
        raise


def in_order(executor: Any, tasks: Iterable[Callable[[], T]], ahead: int) -> Generator[T, None, None]:
    """The results of `tasks`, of which at most `ahead` are submitted and not yet taken.

    Closing the iterator cancels the rest. Dask runs the tasks of a lost worker again by itself.
    """
    # Without `pure=False` Dask would hash each task, and without `_call` it would rebuild the tuples in it.
    submit = partial(executor.submit, pure=False) if _is_dask(executor) else executor.submit
    futures = (submit(_call, _Task(task)) for task in tasks)
    waiting: deque[Any] = deque()
    try:
        waiting.extend(islice(futures, ahead))
        while waiting:
            result = _result(waiting[0])
            waiting.popleft()
            waiting.extend(islice(futures, 1))
            yield result
    finally:
        for future in waiting:
            future.cancel()


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "dask", "--scheduler")
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client

"""Runs jobs side by side: on threads here, or on a user's executor."""

import heapq
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from functools import partial
from itertools import accumulate
from typing import Any

from ..container.system import core_count
from ..model.errors import InputError
from ..model.tracks import Segment
from ..numerics.blas_threads import ONE_CORE
from .executors import check_executor, in_order
from .job import Job

Work = Callable[[Job], Segment]
Progress = Callable[[float], None]
IN_TURN = object()  # in place of an executor: the jobs run in the calling thread, and report no progress
_MOST_THREADS = 8
# The jobs that run at once may take this much memory together. Tuned: with what the process needs besides,
# it stays under 1 GB.
_JOBS_BYTES = 700e6
# A job takes so much for each coefficient that a component would have as granules, and at first so much more,
# until its caches and batches are full. Measured, and rounded up.
_BYTES_PER_COEFFICIENT, _FIRST_BYTES_PER_COEFFICIENT, _FULL_CACHES_BYTES = 160, 400, 90e6
_KNOTS_PER_JOB = 100  # Tuned: a job's fixed cost, as if it had this many more knots


def checked_progress(progress: Progress | None) -> Progress:
    """The user's `progress`, or a function that does nothing."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the fraction done, not {progress!r}")
    return progress or (lambda fraction: None)


def job_cost(job: Job) -> int:
    """A rough measure of a job's time, for ordering jobs and for reporting progress."""
    return _KNOTS_PER_JOB + (0 if job.arc.knots is None else len(job.arc.knots))


def thread_count(coefficients: Iterable[float]) -> int:
    """How many threads jobs of these sizes may have, so that even the largest fit in memory together.

    A thread's allocator keeps much of what it frees, so it would not do to let idle threads wait for memory.
    """
    needs = (
        size * _BYTES_PER_COEFFICIENT + min(size * _FIRST_BYTES_PER_COEFFICIENT, _FULL_CACHES_BYTES)
        for size in heapq.nlargest(min(core_count(), _MOST_THREADS), coefficients)
    )
    return max(1, sum(total <= _JOBS_BYTES for total in accumulate(needs)))


def _on_one_core(work: Work, job: Job) -> Segment:
    with ONE_CORE:
        return work(job)


def _on_threads(work: Work, jobs: Sequence[Job], progress: Progress, threads: int) -> list[Segment]:
    cancelled, reporting = threading.Event(), threading.Lock()
    costs = [job_cost(job) for job in jobs]
    fractions, total, done = [0.0] * len(jobs), sum(costs), 0.0

    def watch(index: int, fraction: float | None = None) -> None:
        nonlocal done
        if cancelled.is_set():
            raise CancelledError
        if fraction is not None and fraction > fractions[index]:
            with reporting:
                done += (fraction - fractions[index]) * costs[index]
                fractions[index] = fraction
                progress(min(1.0, done / total))

    pool = ThreadPoolExecutor(threads)
    try:
        watched = (job.watched_by(partial(watch, index)) for index, job in enumerate(jobs))
        futures = {pool.submit(work, job): index for index, job in enumerate(watched)}
        for future in as_completed(futures):
            future.result()  # raises the first error at once
            watch(futures[future], 1.0)
        return [future.result() for future in futures]
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_executor(work: Work, jobs: Sequence[Job], progress: Progress, executor: Any) -> list[Segment]:
    check_executor(executor)
    tasks, segments = (partial(_on_one_core, work, job) for job in jobs), []
    with closing(in_order(executor, tasks, len(jobs))) as results:
        for segment in results:
            segments.append(segment)
            progress(len(segments) / len(jobs))
    return segments


def run_jobs(
    work: Work, jobs: Sequence[Job], executor: Any, progress: Progress, threads: int
) -> list[Segment]:
    """The segment that `work` makes of each job, in their order. Without an executor, on `threads`."""
    if executor is IN_TURN:
        return [work(job) for job in jobs]
    # The longest go first, so that none is left to run alone at the end.
    order = sorted(range(len(jobs)), key=lambda index: -job_cost(jobs[index]))
    run = (
        partial(_on_threads, threads=threads)
        if executor is None
        else partial(_on_executor, executor=executor)
    )
    segments = dict(zip(order, run(work, [jobs[index] for index in order], progress), strict=True))
    return [segments[index] for index in range(len(jobs))]

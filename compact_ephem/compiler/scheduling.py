"""Runs jobs side by side: on threads here, or on a user's executor."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..model.errors import InputError, ToleranceError
from ..model.tracks import Segment
from .job import Job

Work = Callable[[Job], Segment]
Progress = Callable[[float], None]
_MOST_THREADS = 8  # each may need a gigabyte


def _cost(job: Job) -> int:
    return 100 + (0 if job.arc.knots is None else len(job.arc.knots))


def _on_one_core(work: Work, job: Job) -> Segment:
    """With one thread in BLAS, a job gives the same bits wherever it runs."""
    with threadpool_limits(1):
        return work(job)


def _on_threads(work: Work, jobs: Sequence[Job], progress: Progress) -> list[Segment]:
    cancelled = threading.Event()
    costs = [_cost(job) for job in jobs]
    fractions, total, done = [0.0] * len(jobs), sum(costs), 0.0

    def watch(index: int, fraction: float | None = None) -> None:
        nonlocal done
        if cancelled.is_set():
            raise CancelledError
        if fraction is not None and fraction > fractions[index]:
            done += (fraction - fractions[index]) * costs[index]
            fractions[index] = fraction
            progress(min(1.0, done / total))

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, _MOST_THREADS))
    try:
        # The longest first, so that none is left to run alone at the end.
        order = sorted(range(len(jobs)), key=lambda index: -costs[index])
        futures = {
            pool.submit(work, replace(jobs[index], watch=partial(watch, index))): index for index in order
        }
        segments = {}
        for future in as_completed(futures):
            segments[futures[future]] = future.result()
            watch(futures[future], 1.0)
        return [segments[index] for index in range(len(jobs))]
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _on_executor(work: Work, jobs: Sequence[Job], progress: Progress, executor: Any) -> list[Segment]:
    if not callable(getattr(executor, "submit", None)):
        raise InputError("executor must be a concurrent.futures.Executor or a dask.distributed.Client")
    futures = [executor.submit(_on_one_core, work, job) for job in jobs]
    try:
        segments = []
        for future in futures:
            segments.append(future.result())
            progress(len(segments) / len(jobs))
        return segments
    finally:
        for future in futures:
            future.cancel()


def run_jobs(work: Work, jobs: Sequence[Job], executor: Any, progress: Progress) -> list[Segment]:
    if executor is None:
        return _on_threads(work, jobs, progress)
    return _on_executor(work, jobs, progress, executor)


def strictest(refusals: Sequence[ToleranceError]) -> ToleranceError:
    """The refusal whose offer is the largest, offering what suits them all."""
    worst = max(refusals, key=lambda refusal: list(refusal.achievable.values()))
    for refusal in refusals:
        for name, size in refusal.achievable.items():
            worst.achievable[name] = max(size, worst.achievable.get(name, 0.0))
    return worst

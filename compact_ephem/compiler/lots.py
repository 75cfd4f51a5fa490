"""Compiles a catalogue in *lots* of short tracks.

A lot is probed, cut, fitted, certified and encoded as one task. So its records are read once, nothing but
its encoded segments outlives it, and an executor gets tasks that are worth sending. Lots do not depend on the
executor, so neither does the file.
"""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from ..container.ceph.granule_codec import encoded
from ..model.layers import GranuleLayer
from ..model.tracks import Label, Segment
from ..numerics.blas_threads import ONE_CORE
from .executors import capacity, check_executor, in_order
from .job import Job
from .scheduling import IN_TURN, Progress, checked_progress, job_cost

Tracks = dict[Label, list[Segment]]
Compiler = Callable[[list[Job], Any, Progress], Tracks]  # given the jobs of whole tracks, and an executor

# All of these are tuned. In units of `job_cost`: the most for a short track, and the least for a full lot,
# which is about a hundred asteroids over twenty years.
_SHORT_TRACK_COST, _LOT_COST = 2000, 20_000
_FEWEST_TRACKS = 200  # of a catalogue. A multiple is found only within its lot, so fewer are kept together.
# Jobs that are quicker than this are mostly Python, and threads would only hand its lock to and fro.
_QUICK_JOB_SECONDS = 0.03
_LOTS_AHEAD = 4  # that are submitted for each of an executor's threads


def _in_lots(jobs: list[Job]) -> tuple[list[list[Job]], list[Job]]:
    """The lots, and the jobs that are in none."""
    costs: dict[Label, float] = {}
    for job in jobs:
        costs[job.label] = costs.get(job.label, 0) + (
            job_cost(job) if job.arc.knots is not None else _LOT_COST
        )
    numbers, total = {}, 0.0
    for label, cost in costs.items():
        if cost <= _SHORT_TRACK_COST:
            numbers[label], total = int(total // _LOT_COST), total + cost
    if len(numbers) < _FEWEST_TRACKS:
        return [], jobs
    lots: list[list[Job]] = [[] for _ in range(max(numbers.values()) + 1)]
    others: list[Job] = []
    for job in jobs:
        (lots[numbers[job.label]] if job.label in numbers else others).append(job)
    return lots, others


def _encoded(segment: Segment) -> Segment:
    layers = (encoded(layer) if isinstance(layer, GranuleLayer) else layer for layer in segment.layers)
    return replace(segment, layers=tuple(layers))


def _compiled_lot(compiler: Compiler, lot: list[Job], executor: Any = IN_TURN) -> Tracks:
    with ONE_CORE:
        tracks = compiler(lot, executor, checked_progress(None))
    return {label: list(map(_encoded, segments)) for label, segments in tracks.items()}


def _here(compiler: Compiler, lots: list[list[Job]]) -> Generator[Tracks, None, None]:
    """One lot after another. Its jobs get threads only if those of the lot before were slow."""
    is_quick = True
    for lot in lots:
        began = time.process_time()
        tracks = _compiled_lot(compiler, lot, IN_TURN if is_quick else None)
        is_quick = time.process_time() - began < _QUICK_JOB_SECONDS * len(lot)
        yield tracks


def compiled_in_lots(compiler: Compiler, jobs: list[Job], executor: Any, progress: Progress) -> Tracks:
    """What `compiler` makes of the jobs, which it is given a lot at a time if they are a catalogue."""
    lots, others = _in_lots(jobs)
    if not lots:
        return compiler(jobs, executor, progress)
    if executor is None:
        results = _here(compiler, lots)
    else:
        check_executor(executor)
        tasks = (partial(_compiled_lot, compiler, lot) for lot in lots)
        results = in_order(executor, tasks, _LOTS_AHEAD * capacity(executor))
    tracks: Tracks = {job.label: [] for job in jobs}  # in the order of the jobs
    done, total = 0, sum(map(job_cost, jobs))
    with closing(results):
        for lot, made in zip(lots, results, strict=True):
            tracks |= made
            done += sum(map(job_cost, lot))
            progress(done / total)
    if others:
        tracks |= compiler(others, executor, lambda share: progress((done + share * (total - done)) / total))
    return tracks

"""Finds bodies that are multiples of others, as Earth is of the Moon about their barycentre."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from ..model.tracks import BodyLabel, Bounds, Reference, Segment
from .certifier import bare_segment, certified, meets_limits
from .job import Job
from .scheduling import checked_progress, run_jobs, thread_count
from .windows import WINDOW_COEFFICIENTS, part_of

# A multiple is put to the certifier if it fits the probes within this share of the tolerance. Tuned: more
# finds looser multiples, but wastes more attempts.
_CLOSE_SHARE = 0.1
_SHAPE_PROBES = 8  # Tuned: enough to tell one orbit's shape from another's.
_KNOTS_PER_TASK = 30_000  # Tuned: about half a second of certifying. Each task is sent the whole reference.


def _factor(small: Job, large: Job) -> float | None:
    """The factor that takes `large` to `small`, if there is one and it leaves `small` within its limits."""
    own, other = small.probes[:, 0], large.probes[:, 0]
    factor = float(np.vdot(own, other) / np.vdot(other, other))
    inherited = abs(factor) * np.array(large.limits)
    close = np.linalg.norm(own - factor * other, axis=1).max() < _CLOSE_SHARE * small.asked.position
    return factor if close and np.all(inherited < small.limits) and small.label != large.label else None


def find_multiples(jobs: Sequence[Job]) -> dict[int, tuple[int, float]]:
    """For each job that looks like a multiple of a larger one: that one's index, and the factor."""
    alike: dict[tuple[float, float, int | None], list[int]] = {}
    for index, job in enumerate(jobs):
        if isinstance(job.label, BodyLabel) and job.probes[:, 0].any():
            alike.setdefault((job.arc.start, job.arc.stop, job.arc.center), []).append(index)
    multiples = {}
    for indices in alike.values():
        # Multiples have one shape, so they are neighbours when sorted by any measure of it.
        sizes = {index: np.linalg.norm(jobs[index].probes[:, 0]) for index in indices}
        indices.sort(key=lambda index: np.abs(jobs[index].probes[:_SHAPE_PROBES, 0]).sum() / sizes[index])
        for pair in pairwise(indices):
            small, large = sorted(pair, key=sizes.__getitem__)
            is_free = small not in multiples and large not in multiples
            if is_free and (factor := _factor(jobs[small], jobs[large])) is not None:
                multiples[small] = (large, factor)
    return {small: found for small, found in multiples.items() if found[0] not in multiples}


def _tasks(job: Job) -> list[Job]:
    """The job in parts that can be certified at once."""
    cuts = (
        []
        if job.arc.knots is None
        else job.arc.knots[_KNOTS_PER_TASK:-_KNOTS_PER_TASK:_KNOTS_PER_TASK].tolist()
    )
    return [part_of(job, start, stop) for start, stop in pairwise([job.arc.start, *cuts, job.arc.stop])]


def _certified_bare(job: Job) -> Segment:
    return certified(job, bare_segment(job))


def as_multiples(job: Job, link: Reference, others: Sequence[Segment], executor: Any) -> list[Segment] | None:
    """The job as nothing but `link` to each of the segments `others`, if the certifier agrees."""
    jobs = [replace(part_of(job, other.start, other.stop), referred=((link, other),)) for other in others]
    tasks = [_tasks(own) for own in jobs]
    every = [task for own in tasks for task in own]
    threads = thread_count(WINDOW_COEFFICIENTS for _ in every)
    made = iter(run_jobs(_certified_bare, every, executor, checked_progress(None), threads))
    segments = []
    for own in tasks:
        parts = list(islice(made, len(own)))
        bounds = Bounds(*np.max([part.bounds for part in parts], axis=0).tolist())
        segments.append(replace(parts[0], stop=parts[-1].stop, bounds=bounds))
    return segments if all(map(meets_limits, jobs, segments)) else None

"""Finds an *offer*: a tolerance that can be met, for the error that refuses the user's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..model.errors import ToleranceError
from ..model.names import describe
from ..model.tracks import Bounds
from .job import Job
from .jumps import cut_at_jumps
from .methods.granules.planner import check_plannable
from .tolerance import OPTION_NAMES

# All of these are tuned: the time that a refusal takes, against the chance that its offer is refused too.
_MOST_TRIALS = 8  # each plans the granules again
# An offer is tried on up to so many jobs. Of more, an even sample is probed, and the hardest few are tried.
_MOST_TRIED, _MOST_PROBED, _HARDEST = 200, 1000, 3


def _loosened(job: Job, offer: Mapping[str, float]) -> Job:
    asked = (max(size, offer.get(name, size)) for name, size in zip(OPTION_NAMES, job.asked, strict=True))
    return replace(job, asked=Bounds(*asked), first_asked=job.first_asked or job.asked)


def _last_refusal(job: Job) -> ToleranceError | None:
    """The refusal whose offer can be planned as granules, or None if the job's own tolerance can.

    An offer that clears one obstacle, such as round-off, may meet another, such as a jump. So each is tried.
    """
    last = None
    for _ in range(_MOST_TRIALS):
        try:
            job.check_reachable()
            for piece in cut_at_jumps(job):
                check_plannable(piece)
            break
        except ToleranceError as refusal:
            last, job = refusal, _loosened(job, refusal.achievable)
    return last


def _to_try(first: ToleranceError, jobs: Sequence[Job]) -> list[Job]:
    """The jobs on which an offer is tried, with the most round-off first."""
    sample = jobs[:: -(-len(jobs) // _MOST_PROBED)]
    hardest = sorted(sample, key=lambda job: -job.round_off[0])
    if len(jobs) <= _MOST_TRIED:
        return hardest
    refused = [job for job in jobs if str(first).startswith(f"{describe(job.label)} cannot")]
    return hardest[:_HARDEST] + refused[:_MOST_TRIED]


def tried_offer(first: ToleranceError, jobs: Sequence[Job]) -> ToleranceError:
    """Of the jobs' refusals, the one with the largest offer. Each job is tried with the largest so far."""
    refusals, offer = [first], dict(first.achievable)
    for job in _to_try(first, jobs):
        if refusal := _last_refusal(_loosened(job, offer)):
            refusals.append(refusal)
            offer |= {name: max(size, offer.get(name, 0.0)) for name, size in refusal.achievable.items()}
    worst = max(refusals, key=lambda refusal: list(refusal.achievable.values()))
    worst.achievable.update(offer)
    return worst

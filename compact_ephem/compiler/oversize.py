"""Warns of a file that is larger than its source, and finds a tolerance at which it would be smaller."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..container.ceph.track_codec import encode_track
from ..model.errors import warn
from ..model.tracks import BodyLabel, Bounds, Label, Segment, Track
from ..numerics.blas_threads import ONE_CORE
from .job import Job
from .tolerance import LOOSEST, OPTION_NAMES, size_text

_LOOSER, _MOST_TRIALS = 10, 6  # Tuned: each trial compiles again, with tolerances this many times as large.
_SMALL_BYTES = 4096  # a file that takes one block of a disk is too small to matter
_COMPILED_SUFFIXES = (".ceph", ".parquet")

Tracks = Mapping[Label, Sequence[Segment]]


def track_bytes(label: Label, segments: Sequence[Segment]) -> int:
    """The size of a track in a `.ceph` file."""
    chunks = bytearray()

    def append(data: bytes) -> int:
        chunks.extend(data)
        return 0

    return len(encode_track(Track(label, tuple(segments)), append)) + len(chunks)


def _source_bytes(sources: Sequence[Any]) -> int | None:
    """The size of the sources; None unless all are files, and none may be compressed as this one is."""
    paths = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    is_plain = all(path.is_file() and path.suffix.lower() not in _COMPILED_SUFFIXES for path in paths)
    return sum(path.stat().st_size for path in paths) if is_plain and len(paths) == len(sources) else None


def _loosened(job: Job, factor: int) -> Job:
    return replace(
        job, asked=Bounds(*(size if size > LOOSEST / factor else size * factor for size in job.asked))
    )


def _tolerances_text(jobs: Sequence[Job], factor: int) -> str:
    """The jobs' tolerances times `factor`, as options if all the jobs share them."""
    if len({job.asked for job in jobs}) > 1:
        return f"tolerances {factor:,} times as large"
    is_body, asked = isinstance(jobs[0].label, BodyLabel), _loosened(jobs[0], factor).asked
    given = [order for order, size in enumerate(asked) if size <= LOOSEST]
    return " and ".join(f"{OPTION_NAMES[order]} {size_text(asked[order], order, is_body)}" for order in given)


def warn_if_oversize(
    size: int,
    sources: Sequence[Any],
    jobs: Sequence[Job],
    tracks: Tracks,
    compiled: Callable[[list[Job]], Tracks],
) -> None:
    """Warn if a file of `size` bytes is larger than its `sources`.

    `compiled` made its `tracks` of `jobs`, and is called again with looser tolerances until one pays.
    """
    source_bytes = _source_bytes(sources)
    if source_bytes is None or size <= max(source_bytes, _SMALL_BYTES):
        return

    def total_bytes(made: Tracks) -> int:
        return sum(track_bytes(*track) for track in made.items())

    other_bytes = max(0, size - total_bytes(tracks))
    advice = "No tolerance that was tried pays, since comments and segments have a fixed cost"
    for trial in range(1, _MOST_TRIALS + 1) if other_bytes < source_bytes else ():
        factor = _LOOSER**trial
        with ONE_CORE:
            looser = other_bytes + total_bytes(compiled([_loosened(job, factor) for job in jobs]))
        if looser < source_bytes:
            advice = f"With {_tolerances_text(jobs, factor)} it takes about {looser:,} bytes"
            break
    warn(f"the file takes {size:,} bytes, which is more than the {source_bytes:,} of its source. {advice}")

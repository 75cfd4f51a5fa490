"""`compile`: from sources to a certified file."""

import datetime
import math
import operator
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import Any

import numpy as np

from ..container.archive import note_key
from ..container.recognise import check_output, open_archive, refuse_overwriting, write_catalog
from ..model.errors import CoverageError, EphemerisError, InputError, ToleranceError, warn
from ..model.names import describe, track_name
from ..model.tracks import BodyLabel, Catalog, Label, Provenance, Reference, Segment, Track
from ..numerics.blas_threads import ONE_CORE
from ..runtime.routes import Timeline
from ..sources.query import selection
from ..sources.query.combined import Sources
from ..sources.query.selection import Date, LabelIndex, Names, name_list, source_list
from ..sources.recognise import open_sources
from .job import Job
from .jumps import cut_at_jumps
from .lots import compiled_in_lots
from .methods.registry import METHOD_OPTIONS, find_method
from .multiples import as_multiples, find_multiples
from .offers import tried_offer
from .oversize import warn_if_oversize
from .report import Report, file_report
from .scheduling import Progress, Work, checked_progress, run_jobs, thread_count
from .tolerance import Tolerance, Tolerances, size_text
from .windows import cut_into_windows, joined, without_empty_granules

_NOT_COVERED = "the source holds {} only for {}"
# The other methods are asked for one series, with so many terms, over the whole span.
_METHODS_WITH_WINDOWS = ("auto", "chebyshev")


def _gather(
    sources: Sources, chosen: list[Label] | None, tolerances: Tolerances, dates: tuple[Date, Date]
) -> tuple[list[Job], dict[str, str]]:
    """A job for each arc of the chosen tracks and their centres; and why any other track is left out."""
    labels = list(chosen or sources.labels)
    listed = set(labels)
    jobs: list[Job] = []
    problems: dict[Label, EphemerisError] = {}
    short: list[CoverageError] = []
    for label in labels:  # which grows as centres are found
        asked = tolerances.asked(label)
        try:
            if math.isinf(asked.position):
                hint = "" if isinstance(label, BodyLabel) else "; a signal's is a plain number"
                raise InputError(f"tol has no value for {describe(label)}{hint}")
            arcs = sources.arcs(label)
            span = selection.span_on_axis(label, *dates)
            if not (held := selection.arcs_within(arcs, *span)):
                raise selection.not_covered(label, Timeline(arcs).routes(), _NOT_COVERED)
            held = selection.usable_arcs(held)
        except (InputError, CoverageError) as problem:
            if chosen and label in chosen:
                raise
            problems[label] = problem
            continue
        if selection.falls_short(
            label, span, (min(arc.start for arc in held), max(arc.stop for arc in held))
        ):
            short.append(selection.not_covered(label, Timeline(arcs).routes(), _NOT_COVERED))
        jobs += [Job(label, arc, asked) for arc in held]
        for center in dict.fromkeys(sources.label_of(arc.center) for arc in held):
            if center is not None and center not in listed:
                listed.add(center)
                labels.append(center)
    if not jobs:
        raise next(iter(problems.values()), InputError("the source holds no track"))
    if len(short) == len(labels) - len(problems):
        raise short[0]
    return jobs, {track_name(label): str(problem) for label, problem in problems.items()}


def _prepared(jobs: list[Job], options: dict[str, Any]) -> list[Job]:
    """Refuse what is out of reach before any long work, and cut the rest at its jumps."""
    jobs = [replace(job, options=options) for job in jobs]  # copies, whose probes are not kept for long
    for job in jobs:
        job.check_reachable()
    return [piece for job in jobs for piece in cut_at_jumps(job)]


def _fitted(
    work: Work, jobs: list[Job], in_windows: bool, executor: Any, progress: Progress
) -> list[list[Segment]]:
    """The segments of each job: one, or its windows and their bridges."""
    windows = [cut_into_windows(job, in_windows) for job in jobs]
    threads = thread_count(own.coefficients for own in windows for _ in own.jobs)
    work = partial(without_empty_granules, work)
    made = iter(run_jobs(work, [part for own in windows for part in own.jobs], executor, progress, threads))
    # Windows that no bridge can join are fitted again as one, so that no join is left open.
    return [
        joined(job, list(islice(made, len(own.jobs)))) or [work(job)]
        for job, own in zip(jobs, windows, strict=True)
    ]


def _segments(
    work: Work, options: dict[str, Any], in_windows: bool, whole: list[Job], executor: Any, progress: Progress
) -> dict[Label, list[Segment]]:
    """The segments of each track. A job that may be a multiple of another waits until that one is made."""
    jobs = _prepared(whole, options)
    multiples = find_multiples(jobs)
    own = [index for index in range(len(jobs)) if index not in multiples]
    fitted = _fitted(work, [jobs[index] for index in own], in_windows, executor, progress)
    segments = dict(zip(own, fitted, strict=True))
    referred: dict[Segment, Segment] = {}
    for index, (other, factor) in multiples.items():
        job, label = jobs[index], jobs[other].label
        assert isinstance(label, BodyLabel)
        link = Reference(label.naif_id, 0, factor)  # it is numbered below, once all segments are known
        if copies := as_multiples(job, link, segments[other], executor):
            segments[index] = copies
            referred |= dict(zip(segments[index], segments[other], strict=True))
        else:
            (segments[index],) = _fitted(work, [job], in_windows, executor, checked_progress(None))

    tracks: dict[Label, list[Segment]] = {}
    for index, job in enumerate(jobs):
        # A method refuses what it cannot meet. This keeps a fault in one from reaching a file.
        if not all(all(map(operator.le, segment.bounds, job.asked)) for segment in segments[index]):
            raise RuntimeError(f"the method's bounds for {describe(job.label)} exceed the tolerance")
        tracks.setdefault(job.label, []).extend(segments[index])
    numbers = {segment: number for track in tracks.values() for number, segment in enumerate(track)}

    def numbered(segment: Segment) -> Segment:
        links = tuple(link._replace(segment=numbers[referred[segment]]) for link in segment.references)
        return replace(segment, references=links) if links else segment

    return {label: list(map(numbered, track)) for label, track in tracks.items()}


def _bias_notes(jobs: list[Job]) -> tuple[str, ...]:
    """A note if the frame bias, where it was ignored, is larger than the tolerance."""
    exceeding = [job for job in jobs if job.arc.ignored_bias > job.asked.position]
    if not exceeding:
        return ()
    worst = max(exceeding, key=lambda job: job.arc.ignored_bias)
    others = len({job.label for job in exceeding}) - 1
    return (
        f"EME2000 was taken as ICRF, as in SPICE. The frame bias between them exceeds the tolerance: it is "
        f"up to {size_text(worst.arc.ignored_bias, 0, True)} for {describe(worst.label)}"
        + f", and exceeds it for {others} more" * bool(others)
        + ". To apply it, give frame_bias=True or --frame-bias",
    )


def _path_errors(jobs: list[Job]) -> dict[Label, float]:
    """The path error of each track that has one. Warns if any exceeds its tolerance."""
    sizes: dict[Label, float] = {}
    for job in jobs:
        if job.arc.path_error is not None:
            sizes[job.label] = max(float(job.arc.path_error), sizes.get(job.label, 0.0))
    asked = {job.label: job.asked.position for job in jobs}
    if coarse := [label for label, size in sizes.items() if size > asked[label]]:
        worst = max(coarse, key=lambda label: sizes[label] / asked[label])
        size, tol = (size_text(own[worst], 0, isinstance(worst, BodyLabel)) for own in (sizes, asked))
        warn(
            f"the path_error of {describe(worst)} is about {size}, which exceeds the tolerance of {tol}"
            + f", as it does for {len(coarse) - 1} more" * (len(coarse) > 1)
            + ". The bound holds at the table's rows, but between them the true path may lie that far from "
            "the file: use a table with a shorter step"
        )
    return sizes


def _as_json(value: Any) -> Any:
    """An option as the provenance holds it. An array or a table is recorded by its type alone."""
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else type(value).__name__


def compile(
    source: Any,
    output: str | os.PathLike[str],
    tol: Tolerance,
    *,
    vtol: Tolerance = None,
    atol: Tolerance = None,
    bodies: Names = None,
    start: Date = None,
    stop: Date = None,
    method: str = "auto",
    comments: bool = True,
    executor: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Write the smallest file that is found to stay within a tolerance of a source.

    Parameters
    ----------
    source : source or list of sources
        A file (an SPK, a JPL ephemeris, a Horizons table, an OEM, an STK ephemeris, an SP3 file, a table
        or a compiled file), the name of a built-in file, a mapping of columns, the result of
        `from_arrays`, a function of time, a SciPy solution or a REBOUND simulation: see docs/sources.md.
        Where several overlap, the later wins.
    output : path
        The file to write. Its name ends in `.ceph` or `.parquet`, which chooses the container.
    tol : str, float or mapping
        The greatest distance from the source, for each body about its own centre. Text names its unit
        ("1m", "2.5km"). A number is in km, or in a signal's own unit. A mapping gives a size for each
        track, with "*" for the rest.
    vtol, atol : str, float or mapping, optional
        Likewise for velocity ("1mm/s", or km/s) and acceleration ("1e-8m/s2", or km/s²). Without them
        the compiler aims at `tol` per hour and per hour squared, and records what it reached.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals. Text is split at commas. Each body brings its
        centres. By default, every track that can be read.
    start, stop : float, str or time, optional
        Julian or calendar dates in TDB, times that know their scale, or times on a signal's own axis. At
        least one track has to reach both. By default each track keeps its whole span.
    method : {"auto", "chebyshev", "poisson", "drifting", "template"}
        "auto" finds the smallest file. "chebyshev" stores granules alone, and compiles fastest. The
        others store the series of `fit_poisson`, `fit_drifting` or `fit_template`.
    comments : bool
        Whether to keep the sources' comments and constants.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to fit the segments, and the windows of a long span. By default, on up to eight threads:
        as many as fit in 1 GB.
    progress : callable, optional
        Called with the fraction done, by one thread at a time.
    **options
        Options of the method or of the source's reader, as below. One that applies to neither is refused.

    Returns
    -------
    Report
        The file's `path` and `size`, the `skipped` tracks, any `notes`, and its `tracks` with their `bounds`.

    Other Parameters
    ----------------
    weights : {"position", "newhall", "ratio"}
        For "auto" and "chebyshev": the weights of position, velocity and acceleration inside a granule
        (Fu, eq. 18). They are 1 : 0 : 0, the default; 1 : 0.4 : 0.16; or the inverse of
        1 : 2N : 4N(N − 1), at degree N.
    terms : int
        The most terms in each series: by default 500 for "poisson", and 100 for "drifting".
    degree, harmonics
        For "poisson" and "drifting", as their fitters take them.
    trend : int
        For "poisson" and "template": the degree of the secular polynomial, by default 6 and 1.
    arguments
        For "poisson", as `fit_poisson` takes them. For a body they are polynomials of the Julian date.
    frequencies : array, shape (n,)
        For "template", which needs them, the terms' frequencies. For "drifting", those near which the
        fundamentals lie. In radians per day for a body, and per unit of its own time for a signal.
    search : float
        For "template": how far a frequency may be moved to a peak, in the same unit.
    fundamentals, window, frequency_degree
        For "drifting": the count of fundamentals, by default 1; the length of a window, in days for a
        body; and the degree of a measured frequency. With no option but `terms`, it finds all these itself.
    body, center : str or int
        For a table or a computed source: whose states it holds, and about which body. `body` may be a
        list for a computed source, and also names the one body of an OEM, a Horizons table, an STK
        ephemeris or an SP3 file. `center` also stands in for STK's CentralBody.
    units, frame : str
        For a table or a computed source: its units, such as "km,km/s" or "au,au/day", and its axes,
        such as "icrf" or "ecliptic", or for a table "teme" or "itrf". For an OEM, `frame` says what
        a name such as MCI means; for an SP3 file, what its header leaves open.
    frame_bias : bool
        For states in EME2000: whether to rotate them by the 23 mas to ICRF. By default the two frames are
        taken as one, as in SPICE, and the report's `notes` say if that matters.
    columns : str or list
        For a table: its time, x, y, z, and any velocity and acceleration, by name or counted from 1.
    time_scale, time_format : str
        For a table: the scale of its times, such as "tdb" or "utc"; and their form, which is "iso",
        "jd", "mjd", "unix", "seconds" or "days". `time_scale` also settles an SP3 file's.
    epoch : str or float
        For a table or a computed source: the date from which its time is counted. It also stands in
        for STK's ScenarioEpoch, in UTC.
    signal, time_column, time_unit
        For signals: their names and, in a table, their columns; the column of time; and its unit.
    decimal : str
        For a table: its decimal mark.
    encoding : str
        For a text file that is not in Unicode: its code page, such as "cp1251".
    span : (float, float)
        For a function or a REBOUND simulation: the first and last time, on its own axis.
    header : path
        For a JPL ASCII ephemeris: its header file.

    Raises
    ------
    ToleranceError
        If a tolerance cannot be met. Its `achievable` holds tolerances that can. Nothing is written.
    CoverageError
        If the source lacks one of `bodies`, or no track reaches `start` and `stop`.
    InputError
        If a source or an option is not understood.

    Warns
    -----
    FitWarning
        If a method's series does not suit a track, which is then stored as granules.
    UserWarning
        If a source leaves something open, such as its code page. It names the option that settles it.
        Also if a table is so coarse that its `path_error` exceeds the tolerance, or if the file is larger
        than its source.

    Notes
    -----
    Granules come from Fu's constrained fit (his eqs 18, 19 and 28). docs/error-budget.md says how the
    tolerance is spent, and when a bound is proved.

    Examples
    --------
    >>> report = ce.compile("de440", "sun.ceph", "1km", bodies="sun", start="2020-01-01", stop="2020-02-01")
    >>> (sun,) = report.tracks
    >>> sun.name, sun.centers, sun.bounds.position <= 1.0
    ('sun', (0,), True)
    """
    began = time.perf_counter()
    check_output(output)
    progress = checked_progress(progress)
    refuse_overwriting(output, source_list(source))
    given = {name: value for name, value in options.items() if value is not None}
    method_options = {name: value for name, value in given.items() if name in METHOD_OPTIONS}
    work = find_method(method, method_options).load()
    reader_options = {name: value for name, value in options.items() if name not in METHOD_OPTIONS}
    sources = Sources(open_sources(source_list(source), **reader_options))
    names = None if bodies is None else name_list(bodies)
    index = LabelIndex(sources.labels, [sources.notes(sources.labels)])
    chosen = None if names is None else index.find_all(names)
    tolerances = Tolerances((tol, vtol, atol), index)
    compiler = partial(_segments, work, method_options, method in _METHODS_WITH_WINDOWS)
    with ONE_CORE:
        whole, skipped = _gather(sources, chosen, tolerances, (start, stop))
        path_errors = _path_errors(whole)
        try:
            by_label = compiled_in_lots(compiler, whole, executor, progress)
        except ToleranceError as refusal:
            raise tried_offer(refusal, whole) from None

    notes = sources.notes(by_label, {job.arc.center for job in whole})
    for label, path_error in path_errors.items():
        notes.setdefault(note_key(label), {})["path_error"] = path_error
    settings = {"tol": tol, "vtol": vtol, "atol": atol, "bodies": names, "start": start, "stop": stop}
    origins = tuple(member.origin() for member in sources.members)
    if not comments:
        origins = tuple(replace(origin, comments="", constants={}) for origin in origins)
    settings |= {"method": method, **options}
    recorded = {name: _as_json(value) for name, value in settings.items() if value is not None}
    provenance = Provenance(origins, {"version": version("compact-ephem"), **recorded}, notes)
    tracks = tuple(Track(label, tuple(own)) for label, own in by_label.items())
    size = write_catalog(output, Catalog(tracks, provenance))

    again = partial(compiled_in_lots, compiler, executor=executor, progress=checked_progress(None))
    warn_if_oversize(size, source_list(source), whole, by_label, again)
    bias_notes = _bias_notes(whole)
    del sources, index, whole, by_label, tracks  # a catalogue's report needs their memory
    with open_archive(os.fspath(output)) as archive:
        report = file_report(archive)
    return replace(report, skipped=skipped, notes=bias_notes, seconds=time.perf_counter() - began)

"""`propagate`: any number of comets, in batches, here or on an executor."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..compiler.executors import capacity, check_executor, in_order
from ..container.atomic import check_writable
from ..model.errors import InputError
from ..model.options import whole_number
from ..numerics.array_types import Float64Array
from ..sources.user_arrays import named_arrays
from .elements import inverse_axes
from .input_checks import RowError, checked_states, per_comet, per_comet_times, require_rows, six_columns
from .populations import Batch, GivenStates, Population, Sample, digest
from .stepping import (
    EVENT_OPTIONS,
    MAX_STEPS,
    Result,
    Settings,
    advance,
    blank_result,
    checked_settings,
    copy_results,
    map_arrays,
)
from .tide import PAPER_TIDE, Tide, checked_frame

if TYPE_CHECKING:
    from .parts import RunSummary

T = TypeVar("T")
Watch = Callable[[], None] | None
# All are tuned, and none affects a result.
_LARGEST_BATCH = 1 << 14  # comets times outputs; the arrays of a larger batch would not stay in the cache
_SMALLEST_BATCH = 64  # comets; a smaller batch would be mostly overhead
_STEPS_IN_A_BATCH = 3e7  # a few seconds of work, which is the most that an interruption loses
_BATCHES_PER_WORKER = 4  # at least; more share the work more evenly, but add overhead
_PROBED_COMETS = 256  # the cost of a comet is estimated from this many
_GATHERING_SHARE = 0.1  # of the progress bar, for joining the parts into one file


@dataclass(frozen=True, eq=False)
class _Run:
    """One call of `propagate`.

    `stops` are years from J2000, or numbers of periods if `in_periods`. Years may have a column for
    each of many times. A table's own times replace `start_years`.
    """

    comets: Population
    settings: Settings
    start_years: Float64Array
    stops: Float64Array
    in_periods: bool
    tangents: Float64Array | None

    @property
    def times(self) -> int:
        """How many results each comet has."""
        return math.prod(self.stops.shape[1:])

    def tasks(self, size: int) -> Iterator["_Task"]:
        """The run, split into batches of `size` comets."""
        for number, batch in enumerate(self.comets._batches(size)):
            rows = slice(number * size, (number + 1) * size)
            years = self.start_years[rows] if batch.start_years is None else batch.start_years
            tangents = None if self.tangents is None else self.tangents[rows]
            yield _Task(self.settings, rows.start, batch, years, self.stops[rows], self.in_periods, tangents)

    @np.errstate(all="ignore")
    def batch_size(self, workers: int) -> int:
        """How many comets to put in a batch, so that an interruption loses little and no worker is idle."""
        probe = next(self.tasks(_PROBED_COMETS))
        periods, mu = abs(probe.stops), self.settings.tide.mu
        if not self.in_periods:
            per_a = np.maximum(inverse_axes(probe.states(), mu), 0)
            years = abs(probe.stops.reshape(-1, self.times) - probe.start_years[:, None]).max(axis=1)
            periods = years * np.sqrt(mu * per_a**3) / (2 * np.pi)
        steps = 1 + np.fmin(periods * self.settings.steps, self.settings.max_steps).sum() / _PROBED_COMETS
        even_share = len(self.comets) / (_BATCHES_PER_WORKER * workers) if workers > 1 else np.inf
        return int(
            max(min(_STEPS_IN_A_BATCH / steps, even_share, _LARGEST_BATCH / self.times), _SMALLEST_BATCH)
        )

    def record(self) -> dict[str, Any]:
        """What is being computed, as JSON. A run resumes only from parts that have the same record."""
        from importlib.metadata import version

        kind = "periods" if self.in_periods else "t" if self.stops.ndim == 1 else "times"
        times, settings = {"t0": self.start_years, kind: self.stops}, self.settings._asdict()
        return {
            "version": version("compact-ephem"),
            "comets": self.comets._fingerprint(),
            **{name: float(own[0]) if own.strides == (0,) else digest(own) for name, own in times.items()},
            **{name: value for name, value in settings.items() if value or name not in EVENT_OPTIONS},
            "tide": asdict(self.settings.tide),
        }


@dataclass(frozen=True, eq=False)
class _Task:
    """One batch of a run, from comet number `first` on. It can be pickled for a worker."""

    settings: Settings
    first: int
    batch: Batch
    start_years: Float64Array
    stops: Float64Array
    in_periods: bool
    tangents: Float64Array | None

    def states(self) -> Float64Array:
        """The batch's initial states. An error counts comets from the start of the run."""
        try:
            return self.batch.states(self.settings.tide.mu)
        except RowError as error:
            raise RowError(error.problem, self.first + error.row) from None

    def result(self, watch: Watch = None, into: Result | None = None) -> Result:
        """Integrate the batch."""
        times = self.start_years, self.stops, self.in_periods
        return advance(self.settings, self.states(), *times, self.tangents, watch, into)

    def table(self, watch: Watch = None) -> Any:
        """Integrate the batch, and give its rows of the output file."""
        from .parts import result_table

        states = self.states()
        result = advance(self.settings, states, self.start_years, self.stops, self.in_periods, None, watch)
        return result_table(self.first, states, self.batch.names, self.stops, result)


def _computed(calls: Iterator[Callable[..., T]], threads: int, executor: Any) -> Iterator[T]:
    """The results of `calls` in order, computed here, on threads or on the executor."""
    if executor is not None:
        yield from in_order(executor, calls, 2 * capacity(executor) + 2)
    elif threads == 1:
        yield from (call() for call in calls)
    else:
        cancelled = threading.Event()

        def watch() -> None:
            if cancelled.is_set():
                raise CancelledError

        with ThreadPoolExecutor(threads) as pool:
            try:
                yield from in_order(pool, (partial(call, watch) for call in calls), 2 * threads + 2)
            finally:
                cancelled.set()


def _population(comets: Any, frame: str | None, encoding: str | None) -> tuple[Population, str]:
    """The comets and their frame, which a table must state or be told."""
    own: str | None = None
    if isinstance(comets, Sample):
        population, own = comets, "galactic"
    elif (arrays := named_arrays(comets)) is not None or isinstance(comets, str | os.PathLike):
        from .comet_tables import CometTable

        try:
            table = CometTable(comets if arrays is None else arrays, encoding)
        except OSError as error:
            raise InputError(error.strerror or str(error), path=comets) from error
        if not (table.frame or frame):
            raise InputError("a table does not say its frame: give galactic, ecliptic or icrf as the frame")
        population, own = table, table.frame  # type: ignore[assignment]
    else:
        population = GivenStates(checked_states(comets))  # type: ignore[assignment]
    if frame is not None and own not in (None, checked_frame(frame)):
        raise InputError(f"these comets are in the {own} frame, not {frame}")
    return population, own or ("galactic" if frame is None else frame)


def _in_memory(
    run: _Run, size: int, compute: Callable[..., Any], progress: Callable[[float], None], *, is_local: bool
) -> Result:
    """The batches' results as one. A batch in this process writes straight into it, which spares a copy."""
    whole, done = blank_result(run.settings, run.stops.shape, has_tangent=run.tangents is not None), 0

    def call(task: _Task) -> Callable[..., Result]:
        rows = itemgetter(slice(task.first, task.first + len(task.stops)))
        return partial(task.result, into=map_arrays(rows, whole)) if is_local else task.result

    with closing(compute(map(call, run.tasks(size)))) as results:
        for part in results:
            if not is_local:
                copy_results(whole, slice(done, done + len(part.t)), part)
            done += len(part.t)
            progress(done / max(1, len(run.comets)))
    return whole


def _to_parquet(
    run: _Run,
    output: str | os.PathLike[str],
    size: int,
    compute: Callable[..., Any],
    progress: Callable[[float], None],
) -> "RunSummary":
    """Compute the batches that are not yet saved, and join them all into the output file."""
    from .parts import Parts

    parts, count, done = Parts(output, run.record(), run.times), len(run.comets), 0
    with parts.claimed(size) as size:
        calls = (task.table for task in run.tasks(size) if not parts.holds(task.first, len(task.stops)))
        with closing(compute(calls)) as tables:
            for table in tables:
                parts.add(table)
                done += table.num_rows // run.times
                progress((1 - _GATHERING_SHARE) * (done + parts.resumed) / count)
        return parts.gather(range(0, count, size), lambda share: progress(1 - _GATHERING_SHARE * (1 - share)))


def _check_output(output: str | os.PathLike[str], comets: Any, count: int, tangent: Any) -> None:
    """Refuse an output that cannot be written, before any work is done."""
    if not isinstance(output, str | os.PathLike) or not os.fspath(output).lower().endswith(".parquet"):
        raise InputError("the output must be a .parquet file", path=output)
    check_writable(output)
    if isinstance(comets, str | os.PathLike) and os.path.realpath(comets) == os.path.realpath(output):
        raise InputError("the output would replace its own source", path=output)
    if tangent is not None or not count:
        raise InputError("an output file needs at least one comet, and holds no tangent")


def propagate(
    states: Any,
    t: ArrayLike | None = None,
    method: str = "larks",
    *,
    periods: ArrayLike | None = None,
    times: ArrayLike | None = None,
    t0: ArrayLike | None = None,
    stop_q: float | None = None,
    stop_r: float | None = None,
    least_q: bool = False,
    frame: str | None = None,
    encoding: str | None = None,
    tide: Tide = PAPER_TIDE,
    scheme: str | None = None,
    order: int | None = None,
    steps: float | None = None,
    q_error: float | None = None,
    max_steps: int = MAX_STEPS,
    indicators: bool = False,
    tangent: ArrayLike | None = None,
    output: str | os.PathLike[str] | None = None,
    threads: int = 1,
    executor: Any = None,
    progress: Callable[[float], None] | None = None,
) -> Any:
    """Move comets under the Sun and the Galactic tide.

    Parameters
    ----------
    states : array_like, Sample, table or path
        Heliocentric positions and velocities of shape (n, 6) or (6,), in au and au/yr. Or a `Sample`; or a
        table of states or elements, as a CSV or Parquet file, a data frame, a mapping of columns, or JPL's
        ELEMENTS.COMET. docs/integrate.md lists the columns.
    t : array_like, optional
        When to stop, in Julian years from J2000. It may lie before the start. Give this, `periods`
        or `times`. Like `periods` and `t0`, it is one number, or one for each comet.
    method : {"larks", "lpv2", "auto"}, default "larks"
        LARKS integrates the true motion, on any conic. LPV2 integrates the motion averaged over an
        ellipse, and is much faster. "auto" takes LPV2 for each comet whose q it keeps within `q_error`.
    periods : array_like, optional
        When to stop, as a number of periods of each comet's initial orbit.
    times : array_like, shape (m,) or (n, m), optional
        Give each comet at all these times, in Julian years from J2000, from one pass. They may be in any
        order, and on both sides of the start.
    t0 : array_like, optional
        When to start, in Julian years from J2000. The default is 0, or a table's own times.
    stop_q : float, optional
        For LARKS: stop a comet at its first perihelion under this distance, in au, with the status
        "perihelion". One at which it starts does not count.
    stop_r : float, optional
        For LARKS: stop a comet when it is first this far from the Sun, in au, with the status "escaped".
    least_q : bool, default False
        For LARKS: also give the least perihelion distance that each comet reached, and when. `stop_q` and
        `stop_r` imply it.
    frame : {"galactic", "ecliptic", "icrf"}, optional
        The frame of the states, given and returned. The default is "galactic", except for a table, which
        must state its frame or be given one.
    encoding : str, optional
        For a table that is not in Unicode: its code page, such as "cp1251".
    tide : Tide, optional
        The constants of the tide and the Sun. The default is the paper's.
    scheme : str, optional
        For LARKS: "sbab1" to "sbab4", or with the corrector "sbabc1" to "sbabc4". The default is "sbabc3".
    order : {2, 4, 6}, optional
        For LPV2: the order of the method. The default is 2.
    steps : float, optional
        Steps in a period: by default 20 for LARKS, and 1 for LPV2. Beyond 50,000 au LARKS takes more
        (eq. 146).
    q_error : float, optional
        For "auto": the error allowed in the final perihelion distance q, over the initial one. The
        default is 0.01.
    max_steps : int, default 10**8
        A comet that needs more steps fails.
    indicators : bool, default False
        Also compute each comet's Lyapunov exponent and MEGNO.
    tangent : array_like, shape (n, 6) or (6,), optional
        A small displacement to carry along by the tangent map: of the state for LARKS, and of the vectors
        h and e for LPV2.
    output : path, optional
        A .parquet file to write the results to. Such a run needs little memory, and resumes if it is
        interrupted and started again.
    threads : int, default 1
        How many threads to use.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run the batches, in place of threads. Neither choice changes any bit of the results.
    progress : callable, optional
        It is called with the fraction done.

    Returns
    -------
    Result or RunSummary
        The comets at their stops. One that fails is flagged there, and does not stop the others. With
        `output`, a named tuple instead: the `path`, the number of `comets`, their counts by `methods` and
        by `statuses`, and how many were `resumed`. With `times`, the counts are those at the last one.

    Raises
    ------
    InputError
        If a comet or an option is not understood, or an option does not apply to the method.

    Notes
    -----
    LARKS is section 2 of Breiter et al. (2007), and LPV2 section 3. docs/integrate.md lists where the
    code departs from the paper.

    Examples
    --------
    >>> comet = ce.oort.from_elements(a=30_000, e=0.1, i=80, node=0, peri=110, mean_anomaly=0)
    >>> print(ce.oort.propagate(comet, periods=1).states[:3].round())
    [-9880.  4388. 24812.]
    >>> ce.oort.propagate([comet, comet], times=[1e6, 2e6, 3e6]).states.shape
    (2, 3, 6)
    >>> print(ce.oort.propagate(comet, 5e9, stop_q=1000).status)
    perihelion
    """
    if sum(one is not None for one in (t, periods, times)) != 1:
        raise InputError("give one of t and periods, or else times")
    threads = whole_number(threads, "threads", 1)
    if executor is not None:
        check_executor(executor)
    comets, frame = _population(states, frame, encoding)
    options = {"scheme": scheme, "order": order, "steps": steps, "q_error": q_error, "max_steps": max_steps}
    options |= {"stop_q": stop_q, "stop_r": stop_r, "least_q": least_q}
    settings = checked_settings(method, frame=frame, tide=tide, indicators=indicators, **options)  # type: ignore[arg-type]
    count = len(comets)
    if output is not None:
        _check_output(output, states, count, tangent)
    if t0 is not None and next(comets._batches(1)).start_years is not None:
        raise InputError("the table has its own times, so t0 does not apply")
    if tangent is not None:
        tangent = six_columns("tangent", tangent)
        if len(tangent) != count or settings.method == "auto":
            raise InputError("a tangent needs one row for each comet, and the method larks or lpv2")
        require_rows(tangent.any(axis=1), "its tangent is zero")
    if times is not None:
        stops = per_comet_times(times, count)
    elif t is not None:
        stops = per_comet("t", t, count, remedy=". For each comet at many times, give times in place of t")
    else:
        stops = per_comet("periods", periods, count)  # type: ignore[arg-type]
    start_years = per_comet("t0", 0 if t0 is None else t0, count)
    run = _Run(comets, settings, start_years, stops, periods is not None, tangent)

    size = run.batch_size(threads if executor is None else capacity(executor))
    compute = partial(_computed, threads=threads, executor=executor)
    progress = progress or (lambda share: None)
    if output is not None:
        return _to_parquet(run, output, size, compute, progress)
    result = _in_memory(run, size, compute, progress, is_local=executor is None)
    is_single = isinstance(comets, GivenStates) and count == 1 and np.ndim(states) == 1
    return map_arrays(lambda array: array[0], result) if is_single else result

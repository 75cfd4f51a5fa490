"""One batch of comets through the native integrators."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._native.oort import Integrator
from ..model.errors import InputError
from ..model.options import whole_number
from ..numerics.array_types import BoolArray, Float64Array, Int64Array
from .compositions import COMPOSITIONS, find_splitting
from .elements import CometElements, elements_of, inverse_axes
from .input_checks import finite_number
from .lpv2_domain import averaging_error
from .tide import PAPER_TIDE, Tide, checked_frame, checked_tide, rotated

METHODS = ("larks", "lpv2", "auto")
FAILURES = ("unbound", "too many steps", "diverged")
EVENTS = ("perihelion", "escaped")
STATUSES = ("ok", *FAILURES, *EVENTS)  # in the order of oort.h
MAX_STEPS = 10**8
_UNBOUND = STATUSES.index("unbound")
_REFERENCE_AU = 50_000.0  # a0 of eq. 146
_FEWEST_EVENT_STEPS = 4  # in a period; at 2, a step may hold both apsides and show neither
EVENT_OPTIONS = ("stop_q", "stop_r", "least_q")
_OWN_OPTIONS = {
    "larks": ("scheme", *EVENT_OPTIONS),
    "lpv2": ("order",),
    "auto": ("scheme", "order", "q_error"),
}


class Settings(NamedTuple):
    """How comets are integrated: the options of `propagate`, checked, and with their defaults."""

    method: str
    scheme: str
    order: int
    steps: float
    q_error: float
    max_steps: int
    indicators: bool
    frame: str
    tide: Tide
    stop_q: float | None
    stop_r: float | None
    least_q: bool

    @property
    def has_events(self) -> bool:
        """Whether LARKS looks for perihelia and escape."""
        return bool(self.stop_q or self.stop_r or self.least_q)

    def integrator(self, *, averaged: bool, watch: Callable[[], None] | None = None) -> Integrator:
        """LPV2 if `averaged`, or else LARKS. Under "auto", LPV2 takes one step in a period."""
        tide = self.tide
        constants = (tide.mu, tide.g2, tide.g3, tide._spin)
        if averaged:
            steps = self.steps if self.method == "lpv2" else 1
            return Integrator(constants, (), COMPOSITIONS[self.order], 0, steps, 0, self.max_steps, watch)
        # Eq. 146 shortens the step once the tide is a certain share of the force. A stronger tide than
        # the paper's has that share at a smaller semi-axis.
        stronger = tide._strength / tide.mu / (PAPER_TIDE._strength / PAPER_TIDE.mu)
        reference = _REFERENCE_AU / max(1.0, stronger) ** (1 / 3)
        weights = find_splitting(self.scheme)
        return Integrator(constants, *weights, self.steps, reference, self.max_steps, watch)


def _distance(name: str, given: float | None) -> float | None:
    """The distance of an event. True is refused: beside `least_q=True`, it would pass for 1 au."""
    if isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be a distance in au, not {given}")
    return None if given is None else finite_number(name, given, positive=True)


def checked_settings(
    method: str,
    *,
    frame: str,
    tide: Tide,
    scheme: str | None = None,
    order: int | None = None,
    steps: float | None = None,
    q_error: float | None = None,
    max_steps: int = MAX_STEPS,
    indicators: bool = False,
    stop_q: float | None = None,
    stop_r: float | None = None,
    least_q: bool = False,
) -> Settings:
    """The options of `propagate` with their defaults. One that the method does not use is refused."""
    if not isinstance(method, str) or (method := method.lower()) not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not isinstance(least_q, bool | np.bool_):
        raise InputError(
            f"least_q must be True or False, not {least_q!r}; to stop at a distance, give stop_q"
        )
    events = {"stop_q": stop_q, "stop_r": stop_r, "least_q": least_q or None}
    for name, value in {"scheme": scheme, "order": order, "q_error": q_error, **events}.items():
        if value is not None and name not in _OWN_OPTIONS[method]:
            remedy = ": only larks follows a comet along its orbit" if name in events else ""
            raise InputError(f"{name} does not apply to the method {method}{remedy}")
    if order not in (None, *COMPOSITIONS):
        raise InputError(f"order must be 2, 4 or 6, not {order!r}")
    find_splitting(scheme := "sbabc3" if scheme is None else scheme)
    steps = (1 if method == "lpv2" else 20) if steps is None else finite_number("steps", steps, positive=True)
    if method != "lpv2" and steps < 1:
        raise InputError("LARKS needs at least one step in a period")
    stop_q, stop_r = _distance("stop_q", stop_q), _distance("stop_r", stop_r)
    if stop_q and stop_r and stop_q >= stop_r:
        raise InputError(f"stop_q, {stop_q:g} au, must be less than stop_r, {stop_r:g} au")
    if any(events.values()) and steps < _FEWEST_EVENT_STEPS:
        raise InputError(
            f"to see every perihelion, LARKS needs at least {_FEWEST_EVENT_STEPS} steps in a period"
        )
    q_error = 0.01 if q_error is None else finite_number("q_error", q_error, positive=True)
    return Settings(
        method,
        scheme.lower(),
        int(order or 2),
        float(steps),
        q_error,
        whole_number(max_steps, "max_steps", 1),
        bool(indicators),
        checked_frame(frame),
        checked_tide(tide),
        stop_q,
        stop_r,
        bool(least_q),
    )


@dataclass(frozen=True, eq=False)
class Result:
    """Comets at the end of `propagate`, in the frame that they were given in.

    The shapes below lose their n if one state of shape (6,) was given. With m `times`, an axis of
    length m follows the n: `states` has shape (n, m, 6).

    Attributes
    ----------
    states : array, shape (n, 6)
        Heliocentric positions and velocities, in au and au/yr; NaN for a comet that failed.
    t : array, shape (n,)
        When each comet stopped, in Julian years from J2000: the time asked for, or that of an event.
    steps : int array, shape (n,)
        How many steps each took.
    tangent : array of shape (n, 6), or None
        The displacement that the tangent map carried, if `tangent` or `indicators` was given.
    lyapunov, megno : array of shape (n,), or None
        The Lyapunov exponent, per year, and MEGNO, which tends to 2 on a regular orbit. They are
        there whenever `tangent` is.
    least_q, t_least_q : array of shape (n,), or None
        The least distance of any perihelion passed, in au, and its time; NaN for a comet that passed none.
        They are there if `least_q`, `stop_q` or `stop_r` was given.

    Examples
    --------
    >>> comets = ce.oort.from_elements(q=5, e=[0.999, 1.5], i=80, node=0, peri=0, since_perihelion=0)
    >>> result = ce.oort.propagate(comets, periods=1)  # a hyperbola has no period
    >>> result.status.tolist(), result.failed.tolist()
    (['ok', 'unbound'], [False, True])
    """

    states: Float64Array
    t: Float64Array
    steps: Int64Array
    tangent: Float64Array | None
    lyapunov: Float64Array | None
    megno: Float64Array | None
    least_q: Float64Array | None
    t_least_q: Float64Array | None
    _averaged: BoolArray
    _codes: NDArray[np.int8]
    _mu: float
    _times: int  # for each comet

    @property
    def method(self) -> NDArray[np.str_]:
        """The method that moved each comet: "larks" or "lpv2"."""
        return np.array(METHODS)[self._averaged.astype(np.int8)]

    @property
    def status(self) -> NDArray[np.str_]:
        """For each comet, "ok", or the event that stopped it, or why it failed.

        The events are "perihelion" and "escaped". The failures are "unbound", "too many steps" and
        "diverged".
        """
        return np.array(STATUSES)[self._codes]

    @property
    def failed(self) -> BoolArray:
        """Whether each comet failed. One that an event stopped did not."""
        return (self._codes > 0) & (self._codes <= len(FAILURES))

    @cached_property
    def elements(self) -> CometElements:
        """The osculating elements of `states`, in au and degrees, as `to_elements` gives them."""
        columns = elements_of(self.states.reshape(-1, 6), self._mu)
        return CometElements(*(one.reshape(self.t.shape + one.shape[1:])[()] for one in columns))

    def __repr__(self) -> str:
        averaged, failed = (
            np.reshape(one, (-1, self._times)).any(axis=1) for one in (self._averaged, self.failed)
        )
        times = f" at {self._times} times" if self._times > 1 else ""
        return f"<Result: {failed.size} comets{times}, {averaged.sum()} by LPV2, {failed.sum()} failed>"


def map_arrays(change: Callable[[Any], Any], result: Result) -> Result:
    """A result like this one, with `change` applied to each of its arrays."""
    arrays = {name: change(value) for name, value in vars(result).items() if isinstance(value, np.ndarray)}
    return replace(result, **arrays)


def _first_tangents(states: Float64Array, t: Float64Array, averaged: BoolArray, tide: Tide) -> Float64Array:
    """Displacements to start the indicators from. One along the flow would not grow, so these cross it.

    For LARKS it is the state itself, which changes the energy. For LPV2 it is that of eq. 140, at the
    times `t`, in years from J2000.
    """
    tangents = states.copy()
    elements = elements_of(states[averaged], tide.mu)
    h, e = np.hsplit(elements.vectors, 2)
    per_motion = np.sqrt(abs(elements.a) ** 3 / tide.mu)[:, None]
    # The gradient of the averaged Hamiltonian, and from it the rates of eqs 88 to 93, in the fixed frame.
    by_h = per_motion * tide._gradient(h, t[averaged]) / 2 + [0, 0, tide._spin]
    by_e = -2.5 * per_motion * tide._gradient(e, t[averaged]) + per_motion * tide.g3 / 2 * e
    h_rate, e_rate = np.cross(h, by_h) + np.cross(e, by_e), np.cross(e, by_h) + np.cross(h, by_e)
    across = np.hstack([np.cross(h, h_rate) + np.cross(e, e_rate), np.cross(h, e_rate) + np.cross(e, h_rate)])
    lengths = np.linalg.norm(across, axis=1, keepdims=True)
    # At an equilibrium there is no flow to be perpendicular to, and any rotation of the orbit will do.
    turned = np.hstack([np.cross([0.6, 0.8, 0], h), np.cross([0.6, 0.8, 0], e)])
    tangents[averaged] = np.divide(across, lengths, out=turned, where=lengths > 0)
    return tangents


def blank_result(settings: Settings, shape: tuple[int, ...], *, has_tangent: bool) -> Result:
    """Room for the results of comets whose stops have this shape."""
    carries = has_tangent or settings.indicators
    return Result(
        states=np.empty((*shape, 6)),
        t=np.empty(shape),
        steps=np.empty(shape, np.int64),
        tangent=np.empty((*shape, 6)) if carries else None,
        lyapunov=np.empty(shape) if carries else None,
        megno=np.empty(shape) if carries else None,
        least_q=np.empty(shape) if settings.has_events else None,
        t_least_q=np.empty(shape) if settings.has_events else None,
        _averaged=np.empty(shape, bool),
        _codes=np.empty(shape, np.int8),
        _mu=settings.tide.mu,
        _times=math.prod(shape[1:]),
    )


def copy_results(target: Result, places: Any, source: Result, chosen: Any = ...) -> None:
    """Copy the `chosen` entries of each array of `source` to these places of `target`."""
    for name, array in vars(source).items():
        if isinstance(array, np.ndarray):
            getattr(target, name)[places] = array[chosen]


def _fill(
    result: Result,
    settings: Settings,
    states: Float64Array,
    start_years: Float64Array,
    tangents: Float64Array | None,
    watch: Callable[[], None] | None,
) -> None:
    """Take Galactic `states` to the times `result.t`, whose columns lead away from the start."""
    count, tide, stops = len(states), settings.tide, result.t
    last_stops = stops if stops.ndim == 1 else stops[:, -1]
    by_comet = (count, *[1] * (stops.ndim - 1))  # the shape that spreads over a comet's times
    averaged = np.full(count, settings.method == "lpv2")
    with np.errstate(all="ignore"):
        if settings.method == "auto":
            averaged = averaging_error(states, abs(last_stops - start_years), tide) <= settings.q_error
        if tangents is None and settings.indicators:
            tangents = _first_tangents(states, start_years, averaged, tide)
    result._averaged[:] = averaged.reshape(by_comet)
    if result.tangent is not None and tangents is not None:
        result.tangent[:] = tangents.reshape(*by_comet, 6)
    indicators = None if tangents is None else np.empty((*stops.shape, 2))
    least = np.empty((*stops.shape, 2)) if settings.has_events else None
    if not (usable := np.isfinite(last_stops)).all():  # an open orbit has no period
        result.steps[~usable], result._codes[~usable] = 0, _UNBOUND
        for array in (result.states, result.tangent, indicators, least):
            if array is not None:
                array[~usable] = np.nan
    outputs = (result.states, result.steps, result._codes, result.tangent, indicators)
    limits = settings.stop_q or 0.0, settings.stop_r or math.inf
    for kind in (False, True):
        if len(rows := np.flatnonzero(usable & (averaged == kind))):
            integrator = settings.integrator(averaged=kind, watch=watch)
            integrator.run(rows, states, start_years, stops, *outputs, None, least, *limits)
    for pair, columns in (
        (indicators, (result.lyapunov, result.megno)),
        (least, (result.least_q, result.t_least_q)),
    ):
        for number, column in enumerate(columns):
            if pair is not None and column is not None:
                column[:] = pair[..., number]


def _lead_away(start_years: Float64Array, times: Float64Array) -> bool:
    """Whether each comet's times lie on one side of its start, with the nearest first."""
    intervals = np.diff(times, axis=1, prepend=start_years[:, None])
    return bool(((intervals >= 0).all(axis=1) | (intervals <= 0).all(axis=1)).all())


def advance(
    settings: Settings,
    states: Float64Array,
    start_years: Float64Array,
    stops: Float64Array,
    in_periods: bool,
    tangents: Float64Array | None = None,
    watch: Callable[[], None] | None = None,
    into: Result | None = None,
) -> Result:
    """Take checked `states` from `start_years` to `stops`, and return `into` or a new result.

    `stops` are years from J2000, or if `in_periods`, numbers of each comet's initial period. Years may
    have a column for each of many times, in any order.
    """
    mu, has_tangent = settings.tide.mu, tangents is not None
    result = into or blank_result(settings, stops.shape, has_tangent=has_tangent)
    states, start_years = rotated(states, settings.frame), np.ascontiguousarray(start_years)
    tangents = None if tangents is None else rotated(tangents, settings.frame)
    if in_periods:
        with np.errstate(all="ignore"):
            per_a = inverse_axes(states, mu)
            stops = start_years + stops * (2 * np.pi) / (per_a * np.sqrt(per_a * mu))
    if stops.ndim == 1 or _lead_away(start_years, stops):
        result.t[:] = stops
        _fill(result, settings, states, start_years, tangents, watch)
    else:
        # One pass goes forward and one back. In each, the start stands in for the times of the other.
        starts = start_years[:, None]
        forward = (stops >= starts) & (stops > starts).any(axis=1, keepdims=True)
        for sign, own in ((1, forward), (-1, ~forward)):
            if own.any():
                times = np.where(own, stops, starts)
                order = np.argsort(sign * times, axis=1)
                part = blank_result(settings, stops.shape, has_tangent=has_tangent)
                part.t[:] = np.take_along_axis(times, order, axis=1)
                _fill(part, settings, states, start_years, tangents, watch)
                chosen = np.nonzero(np.take_along_axis(own, order, axis=1))
                copy_results(result, (chosen[0], order[chosen]), part, chosen)
    for vectors in (result.states, result.tangent):
        if vectors is not None and settings.frame != "galactic":
            vectors[:] = rotated(vectors, settings.frame, back=True)
    return result

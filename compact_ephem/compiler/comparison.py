"""`validate` and `diff`: two ephemerides sampled at the same epochs."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np

from .._native.granules import state_norms
from ..container.archive import keys_of
from ..container.file import Place
from ..model.errors import CoverageError, InputError
from ..model.names import describe, track_name
from ..model.tracks import BodyLabel, Bounds, Label, Segment
from ..numerics import exact
from ..numerics.array_types import Float64Array
from ..runtime.routes import Route, Timeline
from ..sources.compiled import EphemerisSource
from ..sources.protocol import Arc
from ..sources.query.chains import KEPT_TRACKS, Chains, planets_at_their_barycenters
from ..sources.query.combined import Sources
from ..sources.query.selection import Date, LabelIndex, Names, name_list, source_list, span_on_axis
from ..sources.recognise import open_sources
from .certifier import intervals
from .job import arc_states
from .jumps import INSET_ULPS
from .scheduling import Progress, checked_progress

# Random epochs in each interval, and at least so many in a span. Tuned: time against the chance of
# missing a peak.
_EPOCHS_PER_INTERVAL, _FEWEST_EPOCHS = 4, 2000
_EPOCHS_AT_ONCE = 1 << 16
# The bins of a track's profile. A catalogue's tracks share the last figure, which bounds their memory.
_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 400, 4, 1_000_000
_JUMP_SECONDS = 1e-6  # an OEM's times are whole microseconds
_UNCHECKED_SHARE = 1e-9  # of a segment: a source that lacks no more than this differs only by rounding
_BARYCENTER_HINT = (
    ", unless a giant planet is put at its barycentre with planets_at_barycenters=True or "
    "--planets-at-barycenters"
)

ArcRoutes = list[Route[Arc]]


@dataclass(frozen=True)
class Difference:
    """How far apart two versions of one track were found to be.

    Attributes
    ----------
    name : str
        The body or the signal.
    center : int or None
        The NAIF id of the body that it was taken about. None for a signal.
    is_body : bool
        False for a signal.
    epochs : int
        How many epochs were compared.
    errors : (position, velocity, acceleration) or None
        The largest distances, in km, km/s and km/s², or in a signal's own units. None if nothing could
        be compared.
    bounds : (position, velocity, acceleration) or None
        The file's own bounds, in the same units. None from `diff`.
    problem : str
        Why the track failed or could not be compared, or "".
    times : array, shape (n,)
        The middles of up to 400 equal parts of the span: Julian dates in TDB, or times on a signal's axis.
        More than 2,500 tracks share a million parts.
    profile : array, shape (n, 3)
        The largest distances in each of those parts.
    """

    name: str
    center: int | None
    is_body: bool
    epochs: int = 0
    errors: Bounds | None = None
    bounds: Bounds | None = None
    problem: str = ""
    times: Float64Array = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)
    profile: Float64Array = field(default_factory=lambda: np.zeros((0, 3)), repr=False, compare=False)


@dataclass(frozen=True)
class Comparison:
    """What `validate` and `diff` return. It is true if `ok` is, and `plot` draws it.

    Attributes
    ----------
    tracks : tuple of Difference
        One for each body or signal.
    """

    tracks: tuple[Difference, ...]

    @property
    def ok(self) -> bool:
        """Whether every track could be compared and, when validating, kept within its bounds."""
        return not any(track.problem for track in self.tracks)

    def __bool__(self) -> bool:
        return self.ok


class _Side:
    """One of the two ephemerides, as routes of arcs."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        # Neither refers to `self`: a cycle would keep the sources' files and tiles after the call.
        self.arcs = arcs = lru_cache(KEPT_TRACKS)(
            lambda key: sources.arcs(label) if (label := sources.label_of(key)) else []
        )
        self._chains = Chains(arcs)

    def routes(self, label: Label, center: int | None, planets: Collection[int]) -> ArcRoutes:
        """The routes from a body to `center`, or else the track's own arcs as routes.

        Each of `planets` is at its barycentre where it is not held.
        """
        if isinstance(label, BodyLabel) and center is not None:
            return self._chains.routes(label.naif_id, center, planets)
        own = self.sources.label_of(keys_of(label)[0])
        if own is not None and own.components != label.components:
            raise InputError(f"{describe(label)} is real in one ephemeris and complex in the other")
        return Timeline(self.arcs(keys_of(label)[0])).routes()


def _overlaps(
    first: ArcRoutes, second: ArcRoutes, span: tuple[float, float]
) -> Iterator[tuple[float, float, ArcRoutes]]:
    """The parts of `span`, longer than an instant, that both sides hold, each with its pair of routes."""
    own = other = 0
    while own < len(first) and other < len(second):
        pair = [first[own], second[other]]
        start, stop = max(span[0], *(r.begin[0] for r in pair)), min(span[1], *(r.end[0] for r in pair))
        if start < stop:
            yield start, stop, pair
        own, other = (own + 1, other) if pair[0].end <= pair[1].end else (own, other + 1)


def _is_between_roundings(start: float, stop: float) -> bool:
    """Whether a span is so short that it may lie between two formats' roundings of the time of one jump.

    There they hold opposite sides of the jump, which is no difference between them.
    """
    return stop - start <= _JUMP_SECONDS + 4 * float(np.spacing(abs(stop)))


def _epochs(start: float, stop: float, arcs: list[Arc]) -> Iterator[tuple[Float64Array, Float64Array]]:
    """Both ends of every interval between the arcs' knots, and seeded random epochs inside each."""
    starts, stops = intervals(start, stop, *(arc.knots for arc in arcs))
    inner = max(_EPOCHS_PER_INTERVAL, _FEWEST_EPOCHS // len(starts))
    # A knot's time is rounded, so an end is sampled a little inside its own interval.
    inset = INSET_ULPS * max(exact.time_ulp(arc.start, arc.stop) for arc in arcs)
    random, batch = np.random.default_rng(0), _EPOCHS_AT_ONCE // inner
    for first in range(0, len(starts), batch):
        t = starts[first : first + batch]
        lengths = stops[first : first + batch] - t
        insets = np.minimum(inset, lengths / 2)
        inside = np.sort(random.random((len(t), inner))) * lengths[:, None]
        yield np.repeat(t, inner + 2), np.column_stack([insets, inside, lengths - insets]).ravel()


def _states(route: Route[Arc], t: Float64Array, dt: Float64Array) -> Any:
    """The route's states (n, 3, components) at the times `t + dt`."""
    if not route.links:  # a planet about the barycentre that it is put at
        return np.zeros((len(t), 3, 3))
    terms = ((arc_states(arc, t, dt), sign) for arc, sign in route.links)
    first, *others = (states if sign == 1 else sign * states for states, sign in terms)
    return sum(others, first)


class _LargestDistances:
    """The largest distances so far, overall and against time."""

    def __init__(self, start: float, stop: float, tracks: int) -> None:
        """`tracks` is how many are being compared."""
        bins = min(_MOST_BINS, max(_FEWEST_BINS, _BINS_IN_ALL // tracks))
        self._start, self._width = start, (stop - start) / bins
        self.profile, self.epochs = np.zeros((3, bins)), 0
        self._seen = np.zeros(bins, bool)

    def add(self, t: Float64Array, distances: Float64Array) -> Float64Array:
        """Record distances (up to 3, n) at the times `t`, and return the largest in each derivative."""
        bins = ((t - self._start) / self._width).clip(0, len(self._seen) - 1).astype(np.int64)
        largest = np.zeros(3)
        for order, own in enumerate(distances):
            np.maximum.at(self.profile[order], bins, own)
            largest[order] = own.max(initial=0)
        self._seen[bins] = True
        self.epochs += len(t)
        return largest

    def measure(self, start: float, stop: float, pair: ArcRoutes) -> Float64Array:
        """The largest distances between two routes in a span, a table's own rows included."""
        arcs = [arc for route in pair for arc, _ in route.links]
        largest = np.zeros(3)
        for t, dt in _epochs(start, stop, arcs):
            distances = state_norms(np.subtract(_states(pair[0], t, dt), _states(pair[1], t, dt), order="C"))
            largest = np.maximum(largest, self.add(t + dt, distances))
        if len(pair[1].links) == 1 and (samples := pair[1].links[0][0].samples) is not None:
            t, dt, values = (column[(start <= samples.t) & (samples.t <= stop)] for column in samples)
            misses = _states(pair[0], t, dt)[:, :1] - pair[1].links[0][1] * values[:, None]
            largest = np.maximum(largest, self.add(t + dt, np.linalg.norm(misses, axis=2).T))
        return largest

    def difference(self, label: Label, center: int | None, bounds: Bounds | None, problem: str) -> Difference:
        times = self._start + (np.flatnonzero(self._seen) + 0.5) * self._width
        is_body = isinstance(label, BodyLabel)
        times = exact.julian_dates(times)[0] if is_body else times
        errors = Bounds(*self.profile.max(axis=1).tolist())
        name, profile = track_name(label), self.profile.T[self._seen]
        return Difference(name, center, is_body, self.epochs, errors, bounds, problem, times, profile)


def _failure(label: Label, center: int | None, problem: str) -> Difference:
    return Difference(track_name(label), center, isinstance(label, BodyLabel), problem=problem)


def _validated(
    label: Label, segments: dict[Arc, Segment], source: _Side, planets: Collection[int], tracks: int
) -> Difference:
    """One of `tracks` against its source. `segments` has the file's segment for each of its arcs."""
    routes = Timeline(list(segments)).routes()
    distances, problem = _LargestDistances(routes[0].begin[0], routes[-1].end[0], tracks), ""
    source_routes = cache(lambda center: source.routes(label, center, planets))
    for route in routes:
        arc, unchecked = route.links[0][0], route.end[0] - route.begin[0]
        for start, stop, pair in _overlaps([route], source_routes(arc.center), (arc.start, arc.stop)):
            unchecked -= stop - start
            if not np.all(distances.measure(start, stop, pair) <= segments[arc].bounds):
                is_bounded = segments[arc].evidence != "unknown"
                problem = "it exceeds its bounds" if is_bounded else "it records no bounds"
        if unchecked > _UNCHECKED_SHARE * (arc.stop - arc.start):
            problem = problem or "the source does not cover all of it"
    center = routes[0].links[0][0].center
    if not distances.epochs:
        hint = _BARYCENTER_HINT * (
            not source_routes(center)
            and bool(source.routes(label, center, planets_at_their_barycenters(True)))
        )
        return _failure(label, center, f"the source does not hold it{hint}")
    bounds = Bounds(*np.max([segment.bounds for segment in segments.values()], axis=0).tolist())
    return distances.difference(label, center, bounds, problem)


def _chosen(
    names: Names, labels: list[Label], notes: Mapping[str, Any], barycenters: bool = True
) -> list[Label]:
    """The named tracks, or all.

    A planet hardly moves about its own barycentre, so with `barycenters` its name brings that track too.
    """
    if names is None:
        return labels
    index = LabelIndex(labels, [notes])
    if not barycenters:
        return index.find_all(name_list(names))
    return list(dict.fromkeys(label for name in name_list(names) for label in index.with_barycenter(name)))


def _shared(sides: list[_Side], planets: Collection[int]) -> list[Label]:
    """The tracks that both hold, and the `planets` of which one side holds only the barycentre."""
    first, second = (side.sources for side in sides)
    shared = [label for label in first.labels if second.label_of(keys_of(label)[0])]
    for (own, other), planet in product([(first, second), (second, first)], planets):
        has_only_barycenter = other.label_of(planet // 100) and not other.label_of(planet)
        if has_only_barycenter and not own.label_of(planet // 100) and (label := own.label_of(planet)):
            shared.append(label)
    return shared


def _each(
    compare: Callable[[Label], Difference], labels: list[Label], progress: Progress | None
) -> Comparison:
    """Compare every track. One that cannot be read is reported, and does not stop the rest."""
    tracks, progress = [], checked_progress(progress)
    for label in labels:
        try:
            tracks.append(compare(label))
        except InputError as error:
            tracks.append(_failure(label, None, str(error)))
        progress(len(tracks) / len(labels))
    return Comparison(tuple(tracks))


def validate(
    file: Place,
    source: Any,
    *,
    bodies: Names = None,
    planets_at_barycenters: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Check the error bounds of a compiled file by sampling it against its source.

    Parameters
    ----------
    file : path or bytes
        A `.ceph` or compiled `.parquet` file, or the name of a built-in one, such as "de440".
    source : source or list of sources
        What the file was compiled from, as `compile` takes it.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals; by default all. Text is split at commas. A
        planet's name brings its barycentre too.
    planets_at_barycenters : bool, optional
        Whether a giant planet that a source lacks is put at its barycentre, as in `open`. Mercury, Venus
        and Mars need no option. The planet's true offset then shows as a difference.
    progress : callable, optional
        Called with the fraction done, after each track.
    **options
        The options of the source's reader, which `compile` lists. Give those that you compiled with.

    Returns
    -------
    Comparison
        Its `ok` is false if any track exceeds a bound, records none, or is not wholly covered by the
        source. Each of its `tracks` has the `errors` that were found, the file's `bounds`, and any
        `problem`.

    Raises
    ------
    InputError
        If `file` is an SPK, which records no bounds, or if a source or an option is not understood.
    CoverageError
        If the file lacks one of `bodies`.
    FormatError
        If the file is damaged.

    Notes
    -----
    The file's tiles and the source's records cut the span into intervals. Each is sampled just inside
    both ends, and at four or more random epochs, which are the same on every run. A table is checked at
    its rows too. docs/error-budget.md says what this check shares with the compiler's own.

    Examples
    --------
    >>> _ = ce.compile("de440", "sun.ceph", "1km", bodies="sun", start="2020-01-01", stop="2020-02-01")
    >>> result = ce.validate("sun.ceph", "de440")
    >>> (sun,) = result.tracks
    >>> result.ok, sun.errors.position <= sun.bounds.position <= 1.0
    (True, True)
    """
    compiled = EphemerisSource(file)
    with compiled.archive:
        if compiled.archive.kind == "spk":
            raise InputError("an SPK records no bounds: give the compiled file first, or use diff")
        side = _Side(Sources(open_sources(source_list(source), **options)))
        planets = planets_at_their_barycenters(planets_at_barycenters)
        labels = _chosen(bodies, compiled.labels(), compiled.track_notes)

        def compare(label: Label) -> Difference:
            segments = compiled.track(keys_of(label)[0]).segments
            by_arc = dict(zip(compiled.arcs(label), segments, strict=True))
            return _validated(label, by_arc, side, planets, len(labels))

        return _each(compare, labels, progress)


def diff(
    first: Any,
    second: Any,
    *,
    bodies: Names = None,
    about: str | int | None = None,
    start: Date = None,
    stop: Date = None,
    planets_at_barycenters: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Find the largest distances in position, velocity and acceleration between two ephemerides.

    Parameters
    ----------
    first, second : source or list of sources
        Anything that `compile` takes. They are compared wherever both hold a track.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals; by default all that both hold. Without `about`,
        a planet's name brings its barycentre too.
    about : str or int, optional
        The body that the others are taken about. By default each is taken about a centre of its own
        that both sides can reach.
    start, stop : float or str, optional
        The span to compare: Julian or ISO dates in TDB, or times on a signal's own axis.
    planets_at_barycenters : bool, optional
        Whether a giant planet that a source lacks is put at its barycentre, as in `open`. Mercury, Venus
        and Mars need no option. The planet's true offset then shows as a difference.
    progress : callable, optional
        Called with the fraction done, after each track.
    **options
        The options of the sources' readers, which `compile` lists. Each source takes those that apply.

    Returns
    -------
    Comparison
        Each of its `tracks` has the largest distances as `errors`, in km, km/s and km/s², and against
        time as `profile`. They are sampled as `validate` samples, and so are not bounds. `ok` says only
        that every track could be compared.

    Raises
    ------
    CoverageError
        If the two have no track in common, or a name is unknown.
    InputError
        If a source, a date or an option is not understood.

    Notes
    -----
    A difference in acceleration is one between the force models that made the two (Fu, section 1).

    Examples
    --------
    >>> _ = ce.compile("de440", "sun.ceph", "1km", bodies="sun", start="2020-01-01", stop="2020-02-01")
    >>> (sun,) = ce.diff("sun.ceph", "de440").tracks
    >>> sun.name, sun.center, sun.errors.position < 1.0
    ('sun', 0, True)
    """
    members = open_sources(source_list(first) + source_list(second), **options)
    count = len(source_list(first))
    sides = [_Side(Sources(members[:count])), _Side(Sources(members[count:]))]
    labels = sides[0].sources.labels
    notes = sides[0].sources.notes(labels)
    centers = None if about is None else LabelIndex(labels, [notes]).ids(about)
    if centers == []:
        raise CoverageError(f"unknown body {about!r}")
    planets = planets_at_their_barycenters(planets_at_barycenters)
    if not (shared := _shared(sides, planets)):
        hint = _BARYCENTER_HINT * bool(_shared(sides, planets_at_their_barycenters(True)))
        raise CoverageError(f"the two have no body or signal in common{hint}")
    itself = next((label for code in centers or () for label in shared if code in keys_of(label)), None)
    labels = [label for label in _chosen(bodies, shared, notes, barycenters=about is None) if label != itself]
    if not labels:
        raise CoverageError("nothing but the centre is left to compare")
    # A bad date is the caller's error, and not each track's problem.
    span_on_axis(next((label for label in labels if isinstance(label, BodyLabel)), labels[0]), start, stop)

    def common(label: Label, free: list[int]) -> tuple[int | None, list[tuple[float, float, ArcRoutes]]]:
        """The first centre that both sides reach, and their overlaps about it.

        A centre that both hold comes before a planet that one would have to put at its barycentre.
        """
        own = (arc.center for side in sides for arc in side.arcs(keys_of(label)[0]))
        choices = centers if centers and isinstance(label, BodyLabel) else list(dict.fromkeys(own))
        for is_last_resort, center in product((False, True), choices):
            if center == keys_of(label)[0]:
                continue
            allowed = [code for code in free if is_last_resort or code != center]
            routes = [side.routes(label, center, allowed) for side in sides]
            if overlaps := list(_overlaps(routes[0], routes[1], span_on_axis(label, start, stop))):
                return center, overlaps
        return None, []

    def compare(label: Label) -> Difference:
        center, overlaps = common(label, planets)
        if not overlaps:
            hint = _BARYCENTER_HINT * bool(common(label, planets_at_their_barycenters(True))[1])
            return _failure(label, None, f"they do not both hold it about one centre at any date{hint}")
        if isinstance(label, BodyLabel):
            overlaps = [each for each in overlaps if not _is_between_roundings(*each[:2])] or overlaps
        distances = _LargestDistances(overlaps[0][0], overlaps[-1][1], len(labels))
        for overlap in overlaps:
            distances.measure(*overlap)
        return distances.difference(label, center, None, "")

    return _each(compare, labels, progress)

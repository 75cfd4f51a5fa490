"""The records of SPK types 2 and 3: equal intervals, each with Chebyshev polynomials of one degree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from ...numerics.array_types import Float64Array
from ..stretches import Errors, StatePolynomials, Stretch, largest, with_velocities

MAX_DEGREE = 27  # SPICE's limit for writing types 2 and 3
_MIN_DEGREE = 2
_NODES = chebyshev.chebpts1(32)
_TO_COEFFICIENTS = chebyshev.chebvander(_NODES, len(_NODES) - 1).T * (2 / len(_NODES))
_TO_COEFFICIENTS[0] /= 2
_FIRST_BATCH, _LARGEST_BATCH = 8, 256
# Dropped terms may sum to this share of a limit. It is under 1/√2, since the bound that is then proved may
# be √2 too large.
_TRUNCATED_SHARE = 0.6
# Some readers handle only one segment for a body. So a span is split only if it would need more than this
# many records, and more than this many for each tile.
_RECORDS_FOR_ONE_SEGMENT, _RECORDS_IN_A_TILE = 4096, 8
_RECORDS_IN_A_LONE_TILE = 1024  # the most that are tried where a span cannot be split further
_TILES_IN_A_RECORD = 64  # longer records are not tried
# A day is 675 × 2⁷ seconds, and a Julian date resolves 2⁻³¹ day. So a multiple of 675 × 2⁻²³ seconds, and
# half of one, is exact as a Julian date.
_ODD_PART_OF_DAY, _LEAST_QUANTUM_FOR_DAYS = 675, 2.0**-23


@dataclass(frozen=True)
class RecordLimits:
    """What the records may add, in km and km/s. Unless `strict`, the velocity's is raised to its round-
    off.
    """

    position: float
    velocity: float
    strict: bool


@dataclass(frozen=True)
class SpkSegment:
    """One segment of `count` equal records, the first of which begins at `origin_seconds`.

    Times are TDB seconds from J2000. To save memory, the records are computed afresh whenever they are read.
    """

    stretch: Stretch
    spk_type: int
    start_seconds: float
    stop_seconds: float
    origin_seconds: float
    record_seconds: float
    count: int
    degree: int = len(_NODES) - 1
    added: Errors | None = None

    def polynomials(self) -> Iterator[StatePolynomials]:
        """The records, in batches that start small, so that a poor choice of length is found out early."""
        first, size = 0, _FIRST_BATCH
        while first < self.count:
            t = self.origin_seconds + self.record_seconds * np.arange(first, min(self.count, first + size))
            lengths = np.full(len(t), self.record_seconds)
            states = self.stretch.states(t[:, None], self.record_seconds * (1 + _NODES) / 2)
            values = states[:, :, : self.spk_type - 1].reshape(len(t), len(_NODES), -1)
            middles = values[:, len(_NODES) // 2]
            coefficients = _TO_COEFFICIENTS[: self.degree + 1] @ (values - middles[:, None])
            coefficients[:, 0] += middles
            if self.spk_type == 2:
                coefficients = with_velocities(coefficients, lengths)
            yield StatePolynomials(t, np.zeros(len(t)), lengths, coefficients)
            first, size = first + size, min(4 * size, _LARGEST_BATCH)

    def words(self) -> Iterator[Float64Array]:
        """The segment's doubles: for each record a midpoint, a radius and coefficients; then a directory."""
        components = 3 * (self.spk_type - 1)
        for t, _, lengths, coefficients in self.polynomials():
            runs = coefficients[..., :components].transpose(0, 2, 1).reshape(len(t), -1)
            yield np.column_stack([t + lengths / 2, lengths / 2, runs])
        words_in_a_record = 2 + components * (self.degree + 1)
        yield np.array([self.origin_seconds, self.record_seconds, words_in_a_record, self.count])


def _laid_out(
    stretch: Stretch,
    spk_type: int,
    span: tuple[float, float],
    edges: Float64Array,
    count: int,
    exact_in_days: bool,
) -> SpkSegment:
    """Those of `count` equal records from the first edge to the last that overlap `span`.

    Every end and middle of a record is exactly a double, since readers differ in which they use.
    """
    quantum = 2 * math.ulp(1.01 * max(abs(edges[0]), abs(edges[-1])))
    if exact_in_days:
        quantum = _ODD_PART_OF_DAY * max(quantum, _LEAST_QUANTUM_FOR_DAYS)
    origin = math.floor(edges[0] / quantum) * quantum
    length = math.ceil((edges[-1] - origin) / count / quantum) * quantum
    length += quantum * (origin + count * length < span[1])
    first = max(0, math.floor((span[0] - origin) / length))
    first -= origin + first * length > span[0]
    end = min(count, math.floor((span[1] - origin) / length) + 1)
    end -= end - 1 > first and origin + (end - 1) * length >= span[1]
    return SpkSegment(stretch, spk_type, *span, origin + first * length, length, end - first)


def _least_degree(records: SpkSegment, limits: Errors) -> int:
    """The degree that the sizes of the dropped terms suggest. It stops early once above `MAX_DEGREE`."""
    degree, orders = _MIN_DEGREE, np.arange(len(_NODES))
    for polynomials in records.polynomials():
        sizes = np.linalg.norm(
            polynomials.coefficients.reshape(len(polynomials.t), len(_NODES), 2, 3), axis=3
        )
        sizes[..., 0] *= sizes[..., 0] > records.stretch.rounding / 2
        if records.spk_type == 2:
            sizes[..., 1] = sizes[..., 0] * orders**2 * (2 / records.record_seconds)
        dropped = np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1].max(axis=0)
        degree = max(degree, int((dropped > _TRUNCATED_SHARE * np.array(limits)).any(axis=1).sum()) - 1)
        if degree > MAX_DEGREE:
            break
    return degree


def _certified(records: SpkSegment, limits: Errors) -> SpkSegment | None:
    """The segment with the bound on what it adds, or None if that exceeds `limits`."""
    errors = []
    for polynomials in records.polynomials():
        errors.append(records.stretch.distance(polynomials))
        if errors[-1].position > limits.position or errors[-1].velocity > limits.velocity:
            return None
    return replace(records, added=largest(errors))


def _fitted(records: SpkSegment, limits: RecordLimits) -> SpkSegment | None:
    """The segment at a degree that is proved to keep within `limits`, or None."""
    noise = 0.0 if limits.strict else 4 * records.stretch.rounding * MAX_DEGREE**2 / records.record_seconds
    allowed = Errors(limits.position, max(limits.velocity, noise))
    least = _least_degree(records, allowed)
    for degree in range(least, min(least + 2, MAX_DEGREE) + 1, 2):
        if found := _certified(replace(records, degree=degree), allowed):
            return found
    return None


def _counts(edges: Float64Array, most: int) -> list[int]:
    """Rising counts of records. Where it can be, a record is a whole number of tiles, or the reverse."""
    aligned = round((edges[-1] - edges[0]) / np.diff(edges).min())
    counts = {math.ceil(aligned * 2.0**power) for power in range(-aligned.bit_length(), most.bit_length())}
    return sorted(count for count in counts if (len(edges) - 1) / _TILES_IN_A_RECORD <= count <= most)


def _middle_edge(edges: Float64Array) -> float:
    """Of the edges at which the tiles change in length, or else of all, the middle one."""
    lengths = np.diff(edges)
    changes = edges[1:-1][abs(np.diff(lengths)) > 1e-4 * lengths[1:]]
    choices = changes if len(changes) else edges[1:-1]
    return float(choices[len(choices) // 2])


def fit_records(
    stretch: Stretch, spk_type: int, limits: RecordLimits, exact_in_days: bool = False
) -> list[SpkSegment] | None:
    """The fewest records that keep within `limits`, in one segment unless tiles vary much in length.

    With `exact_in_days`, the ends and middles of the records are exact as Julian dates too.
    """
    # Where two segments share an instant, SPICE takes the later. So if that instant belongs to the
    # earlier stretch, this one starts just after it.
    start = stretch.start if stretch.holds_start else math.nextafter(stretch.start, math.inf)
    segments: list[SpkSegment] = []
    waiting = [(start, stretch.stop)] if start < stretch.stop else []
    while waiting:
        span = waiting.pop()
        edges = stretch.tile_edges(*span)
        is_whole = span == (start, stretch.stop)
        least = _RECORDS_FOR_ONE_SEGMENT if is_whole else _RECORDS_IN_A_LONE_TILE * (len(edges) == 2)
        counts = _counts(edges, max(least, _RECORDS_IN_A_TILE * (len(edges) - 1)))
        layouts = (_laid_out(stretch, spk_type, span, edges, count, exact_in_days) for count in counts)
        attempts = (_fitted(layout, limits) for layout in layouts)
        if found := next(filter(None, attempts), None):
            segments.append(found)
        elif len(edges) == 2:
            return None
        else:
            middle = _middle_edge(edges)
            waiting += [(middle, span[1]), (span[0], middle)]
    return segments

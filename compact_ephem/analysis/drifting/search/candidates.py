"""A short list of the terms that might remove most of a residual."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from ....numerics.array_types import Float64Array, Int64Array
from ....numerics.elementwise import unit_phasors
from ...combinations import combinations, count_combinations
from ...even_grid import filled
from ...moments import SignalArray
from ...spectrum import vertex_offset
from .model import BIN, PHASE_WIDTH, Model, Points, Terms

# All are tuned.
_PADDING = 2  # points of the spectrum in a bin
_SIMPLE_COMBINATIONS, _HIGHEST_ORDER = 3000, 24  # that are always considered; more match by chance
_MOST_CORRELATED = 400  # combinations that are compared with the residual in one round; more cost time
_WEAKEST_BAND = 0.3  # of the highest peak: a combination with less power in its band is not compared
_UNRULY = 3  # orders, that breaking d'Alembert's rule counts for; more would hide a signal's harmonics
_DEGREE_STEP = 3  # how far l may rise in one round
_LEAST_DRIFT = 0.1  # radians; a fundamental that strays less from a steady line has the same sidebands
_SIDEBAND_REACH = 2  # a line may drift with a fundamental this many times as far away as the nearest

_NODES = np.linspace(-1, 1, 33)
_VALUES = chebyshev.chebvander(_NODES, PHASE_WIDTH - 1).T
_SLOPES = chebyshev.chebval(_NODES, chebyshev.chebder(np.eye(PHASE_WIDTH)))


class Spectrum:
    """The `gains` of steady lines at `rates`, in a residual from which a `drift` of phase is removed."""

    def __init__(self, points: Points, residual: SignalArray, drift: Float64Array | None = None) -> None:
        scale = float(np.abs(residual).max()) or 1.0
        values = (residual / scale).astype(np.complex64)
        if drift is not None:
            values *= unit_phasors(-chebyshev.chebval(points.x, np.trim_zeros(drift, "b")), np.complex64)
        size = scipy.fft.next_fast_len(_PADDING * (int(points.places[-1]) + 1))
        heights = np.abs(scipy.fft.fftshift(scipy.fft.fft(filled(points.places, values), size)))
        first = size // 2 if points.real else 0
        self.spacing = 2 * points.nyquist / size
        self.rates = self.spacing * (np.arange(first, size) - size // 2)
        self.gains = (2 if points.real else 1) * (heights[first:].astype(float) * (scale / len(points))) ** 2

    def peaks(self, count: int) -> Float64Array:
        """The rates of the highest peaks."""
        gains = self.gains
        tops = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
        if len(tops) > count:
            tops = tops[np.argpartition(-gains[tops], count)[:count]]
        return self.rates[tops] + self.spacing * vertex_offset(
            *np.sqrt(gains[np.add.outer([-1, 0, 1], tops)])
        )

    def power_between(self, low: Float64Array, high: Float64Array) -> Float64Array:
        """The most that any term could gain whose frequency stays within each range."""
        totals = np.r_[0, np.cumsum(self.gains)] * (self.spacing / BIN)
        first, last = (np.searchsorted(self.rates, ends) for ends in (low - BIN, high + BIN))
        return totals[last] - totals[first]


def short_list(model: Model, points: Points, residual: SignalArray, thin: Points, count: int) -> Terms:
    """About `count` of each kind: combinations, higher degrees of those in use, and loose terms.

    `residual` is at all the `points`. Candidates are ranked at the `thin` ones.
    """
    spectrum = Spectrum(points, residual)
    values = residual[np.searchsorted(points.places, thin.places)]
    values = (values.conj() / (np.abs(values).max() or 1.0)).astype(np.complex64)

    def best(terms: Terms) -> Terms:
        if len(terms) <= count:
            return terms
        parts = (terms[first : first + 64] for first in range(0, len(terms), 64))
        sizes = np.concatenate(
            [np.abs(p.functions(model.phases, thin, np.complex64) @ values) for p in parts]
        )
        return terms[np.sort(np.argsort(-sizes)[:count])]

    return (
        best(_combinations(model, points, spectrum))
        + best(_higher_degrees(model))
        + best(_loose_terms(model, points, residual, spectrum, count))
    )


def steady_lines(model: Model, spectrum: Spectrum, count: int) -> Terms:
    """Loose terms at the highest peaks. The constant comes first, since a real signal's is no peak."""
    peaks = spectrum.peaks(count)
    zeros = np.zeros((len(peaks) + 1, len(model.phases)), np.int64)
    return Terms.of(zeros[:1]) + Terms.of(zeros[1:], offsets=peaks)


def nearby_combinations(model: Model, real: bool) -> Int64Array:
    """The simple vectors k, and those within two steps of one in use; simplest first.

    So the order rises only in the directions where the signal has terms. A fundamental that is known only
    from other signals comes alone, until its own line has been found in this one.
    """
    present, terms = model.used, model.terms
    count = int(present.sum())
    simple = simple_combinations(count)
    used = terms.multipliers[np.argsort(-np.abs(terms.amplitudes))][:, present]
    used = used[np.abs(used).sum(axis=1) > 1]
    steps = simple[np.abs(simple).sum(axis=1) <= 2]
    used = used[: _SIMPLE_COMBINATIONS // len(steps)]
    vectors = np.r_[simple, (used[:, None] + steps).reshape(len(used) * len(steps), count)]
    units = np.eye(len(present), dtype=np.int64)
    vectors = np.r_[vectors @ units[present], units[~present]]
    if real:  # k and −k make the same term
        vectors = vectors * np.where(vectors @ model.phases[:, 1] < 0, -1, 1)[:, None]
    vectors = vectors[np.unique(keys(vectors), return_index=True)[1]]
    return vectors[np.argsort(complexity(vectors, real), kind="stable")]


def complexity(vectors: Int64Array, real: bool) -> Int64Array:
    """The order Σ|k| of each row, and more if it breaks d'Alembert's rule, Σk = 1.

    The rule holds for a complex signal of any system that is the same in all directions.
    """
    return np.abs(vectors).sum(axis=1) + (
        0 if real else _UNRULY * (vectors.sum(axis=1) != 1) * vectors.any(axis=1)
    )


@cache
def simple_combinations(count: int) -> Int64Array:
    """All vectors up to the highest order that does not make too many, but at least order 2."""
    orders = range(3, _HIGHEST_ORDER + 1)
    order = max((n for n in orders if count_combinations(count, n) <= _SIMPLE_COMBINATIONS), default=2)
    return combinations(count, order)


def keys(vectors: Int64Array) -> Int64Array:
    """A hash of each row, by which equal rows are found quickly."""
    return vectors @ np.random.default_rng(0).integers(1 << 48, size=vectors.shape[1])


def centred_values(phases: Float64Array) -> Float64Array:
    """Each phase across the span, less its mean."""
    values = phases @ _VALUES
    return values - values.mean(axis=-1, keepdims=True)


def _combinations(model: Model, points: Points, spectrum: Spectrum) -> Terms:
    """The simplest unused combinations that the samples do not alias, and whose band holds some power."""
    vectors, terms = nearby_combinations(model, points.real), model.terms
    vectors = vectors[~np.isin(keys(vectors), keys(terms.multipliers[~terms.loose & (terms.degrees == 0)]))]
    rates = vectors @ (model.phases @ _SLOPES)
    low, high = rates.min(axis=1), rates.max(axis=1)
    wanted = spectrum.power_between(low, high) >= _WEAKEST_BAND * spectrum.gains.max()
    return Terms.of(vectors[wanted & (np.maximum(-low, high) < points.nyquist)][:_MOST_CORRELATED])


def _higher_degrees(model: Model) -> Terms:
    """The next unused values of l for each combination in use, and for the constant."""
    terms, constant = model.terms[~model.terms.loose], (0,) * len(model.phases)
    used: dict[tuple[int, ...], set[int]] = {constant: {0}}
    for k, degree in zip(terms.multipliers.tolist(), terms.degrees.tolist(), strict=True):
        used.setdefault(tuple(k), {0}).add(degree)
    pairs = np.array(
        [
            (*k, degree)
            for k, degrees in used.items()
            for degree in range(min(max(degrees) + _DEGREE_STEP + 1, PHASE_WIDTH - 1))
            if degree not in degrees
        ],
        np.int64,
    ).reshape(-1, len(constant) + 1)
    return Terms.of(pairs[:, :-1], pairs[:, -1])


def _loose_terms(
    model: Model, points: Points, residual: SignalArray, spectrum: Spectrum, count: int
) -> Terms:
    """The peaks of the spectrum: steady lines, and sidebands that drift as a fundamental near them does."""
    rates, units = model.phases[:, 1], np.eye(len(model.phases), dtype=np.int64)
    terms = steady_lines(model, spectrum, count)
    drifts = model.phases * (np.arange(PHASE_WIDTH) > 1)
    drifting = np.flatnonzero((centred_values(drifts).std(axis=1) > _LEAST_DRIFT) & (model.weights > 0))
    for n in drifting:
        peaks = Spectrum(points, residual, drifts[n]).peaks(count)
        nearest = np.abs(peaks[:, None] - rates[drifting]).min(axis=1)
        peaks = peaks[np.abs(peaks - rates[n]) <= _SIDEBAND_REACH * nearest]
        terms += Terms.of(np.tile(units[n], (len(peaks), 1)), offsets=peaks - rates[n])
    return terms

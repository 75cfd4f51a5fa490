"""`fit_drifting` with no options: from checked samples, through the search, to the named fundamentals."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ...model.errors import InputError
from ...numerics.array_types import Int64Array
from ...numerics.elementwise import unit_phasors
from ..even_grid import filled, grid_places
from ..naff.lines import FrequencyMap
from ..sampling import SampledSignal
from .search.fixed_frequencies import no_worse_than_fixed
from .search.model import Model, Points, mean_square
from .search.modulation import with_modulated_line
from .search.rounds import Search
from .search.shared_modes import shared_phases
from .solve import Representation
from .target import Target

_EPSILON = float(np.finfo(float).eps)
_ROUNDINGS = 4  # of a phase, that the search puts down to arithmetic. Tuned: with fewer it would fit them
_FEWEST_WINDOWS, _HOPS_IN_WINDOW = 8, 4  # for `frequency_samples`. Tuned: more windows resolve less


def fit_automatically(targets: list[Target]) -> list[tuple[Representation, dict[str, FrequencyMap | None]]]:
    """For each signal the fit, and by each fundamental's name its frequency as measured in windows."""
    for index, target in enumerate(targets):
        if not target.samples.y.any():
            name = f"signal {index}" if len(targets) > 1 else "the signal"
            raise InputError(f"{name} is zero, and has no line whose frequency could be followed")
    signals = [_points(target) for target in targets]
    start = Model.empty(shared_phases([points for points, _ in signals]) if len(signals) > 1 else None)
    models = [_searched(target, *signal, start) for target, signal in zip(targets, signals, strict=True)]
    # A mode that holds only what the others left, such as a trend or a harmonic, may give a false line.
    unused = np.flatnonzero(~np.any([model.used[: start.shared] for model in models], axis=0))
    return [
        _described(_without(model, unused), target.span, *signal)
        for model, target, signal in zip(models, targets, signals, strict=True)
    ]


def _without(model: Model, shared: Int64Array) -> Model:
    """The model without these of its shared fundamentals."""
    kept = np.delete(np.arange(len(model.phases)), shared)
    return replace(model.with_fundamentals(kept), shared=model.shared - len(shared))


def _searched(target: Target, points: Points, scale: float, start: Model) -> Model:
    """The best model of one signal."""
    floor, goal = _rounding_error(target.samples, points), (target.goal / scale) ** 2
    floor = min(floor, goal or floor)
    fit = Search(points, target.limit, goal, floor).run(start)
    if fit.error > max(goal, floor):
        fit = with_modulated_line(fit, start, target.limit, goal, floor)
    if fit.error > max(goal, floor):
        fit = no_worse_than_fixed(fit, target.samples, target.limit, floor)
    return _ordered(fit.model, points.real)


def _described(
    model: Model, span: tuple[float, float], points: Points, scale: float
) -> tuple[Representation, dict[str, FrequencyMap | None]]:
    """The model in the signal's unit, and its fundamentals' measurements."""
    residual = model.residual(points)
    measured = {
        f"nu{n + 1}": _frequency_samples(model, n, replace(points, y=residual), span, scale)
        for n in range(len(model.phases))
    }
    found = model.representation(scale * float(np.sqrt(mean_square(residual))))
    return replace(found, amplitudes=found.amplitudes * scale), measured


def _points(target: Target) -> tuple[Points, float]:
    """The samples, divided by a power of 2 so that their squares cannot overflow; and that power."""
    samples = target.samples
    scale = float(np.ldexp(0.5, np.frexp(np.abs(samples.y).max())[1]))
    step = 2 * samples.step / (target.span[1] - target.span[0])
    return Points(target.x, samples.y / scale, grid_places(samples), step), scale


def _rounding_error(samples: SampledSignal, points: Points) -> float:
    """The mean square error that is left by rounding the values, and the times inside their phases."""
    slopes = np.abs(np.diff(points.y)) / np.diff(samples.t)
    latest = max(abs(samples.start), abs(samples.stop), samples.duration)
    return (_ROUNDINGS * _EPSILON) ** 2 * (points.power + float(np.mean((slopes * latest) ** 2)))


def _ordered(model: Model, real: bool) -> Model:
    """Strongest first, both terms and fundamentals, and with the sign of each fundamental that is natural."""
    terms = model.terms[np.argsort(-np.abs(model.terms.amplitudes), kind="stable")]
    powers = np.abs(terms.amplitudes) ** 2
    own = np.arange(len(model.phases)) >= model.shared
    signs = np.where(own & ((model.phases[:, 1] if real else powers @ terms.multipliers) < 0), -1, 1)
    terms = replace(terms, multipliers=terms.multipliers * signs)
    model = replace(model, phases=model.phases * signs[:, None], terms=terms)
    strengths = [powers[model.own_terms(n)].sum() for n in range(len(own))]
    return model.with_fundamentals(np.argsort(np.where(own, np.negative(strengths), -np.inf), kind="stable"))


def _frequency_samples(
    model: Model, n: int, residual: Points, span: tuple[float, float], scale: float
) -> FrequencyMap | None:
    """Fundamental n's frequency in sliding windows, once all other terms are removed from the signal.

    Its line is demodulated, and the rate at which the rest turns is added to the fitted frequency. The result
    is None if the line itself is no term of the model.
    """
    own, phase = model.terms[model.own_terms(n)], np.trim_zeros(model.phases[n], "b")
    length = (int(residual.places[-1]) + 1) // max(_FEWEST_WINDOWS, len(phase))
    if not len(own) or length < 4:
        return None
    envelope = np.zeros(own.degrees.max() + 1, complex)
    envelope[own.degrees] = own.amplitudes
    rest = (2 if residual.real else 1) * residual.y * unit_phasors(-chebyshev.chebval(residual.x, phase))
    line = filled(residual.places, chebyshev.chebval(residual.x, envelope) + rest)

    def windows(values: np.ndarray) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(values, length)[:: length // _HOPS_IN_WINDOW]

    lags, taper = residual.step * (np.arange(length) - (length - 1) / 2), np.hanning(length + 2)[1:-1]
    whole = windows(filled(residual.places, np.ones(len(residual)))) @ taper > 0.99 * taper.sum()
    x = residual.x[0] + residual.step * (windows(np.arange(len(line)))[whole, 0] + (length - 1) / 2)
    to_slope = taper * lags / (taper @ lags**2)
    means = windows(line)[whole] @ (taper / taper.sum()) + np.finfo(float).tiny
    # With gaps, the line itself would seem to have a slope: so the fitted part is left out of this one.
    slopes = windows(filled(residual.places, rest))[whole] @ to_slope
    slopes += chebyshev.chebval(x, chebyshev.chebder(envelope))
    errors = np.sqrt(np.mean(np.abs(rest) ** 2) / 2 * (to_slope @ to_slope)) / np.abs(means)
    rates = chebyshev.chebval(x, chebyshev.chebder(phase)) + (slopes / means).imag
    half = (span[1] - span[0]) / 2
    amplitudes = scale * means * unit_phasors(chebyshev.chebval(x, phase))
    return FrequencyMap(
        span[0] + half * (x + 1), rates[:, None] / half, amplitudes[:, None], errors[:, None] / half
    )

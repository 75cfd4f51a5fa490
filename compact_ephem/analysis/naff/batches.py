"""NAFF on one signal or on many, which go through it in blocks, on threads."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...model.errors import InputError
from ...numerics.array_types import BoolArray
from ..cancelling import on_threads
from ..sampling import Missing, SampledSignal, check_samples, masked_as_nan
from ..trend import powers_of_time
from .diagnosis import Diagnosis, Problem
from .errors import LineErrors
from .results import ManyLines
from .search import Fit, Plan

# A block's largest arrays have about so many entries. Tuned: larger blocks spend less time in Python, where
# threads wait for each other, but fall out of the cache.
_BLOCK_ENTRIES = 1 << 19
_ENTRIES_A_LINE = 200  # in the neighbourhoods that its errors and its background are measured in


@dataclass(frozen=True, eq=False)
class Signals:
    """Rows of `values` at the times of `samples`, given in `shape`. One signal has the shape ()."""

    samples: SampledSignal
    values: NDArray[Any]
    shape: tuple[int, ...]

    def name(self, row: int) -> str:
        """The start of a message about this row."""
        if not self.shape:
            return ""
        return f"signal {', '.join(map(str, np.unravel_index(row, self.shape)))}: "


def check_signals(t: ArrayLike, z: ArrayLike, missing: Missing) -> Signals:
    """`check_samples` for any number of signals. Of many, those that may drop values keep them as NaN."""
    try:
        values = np.asarray(z)
    except (ValueError, TypeError) as error:
        raise InputError(f"the signal must be an array of numbers: {error}") from error
    if values.ndim < 2 or values.dtype.kind not in "iufc":
        samples = check_samples(t, z, missing=missing)
        return Signals(samples, samples.y[None], ())
    kind = complex if values.dtype.kind == "c" else float
    if np.shape(t) != values.shape[-1:] and np.ndim(t) == 1:
        raise InputError(
            f"there are {np.size(t)} times, which must be the last axis of the shape {values.shape}"
        )
    samples = check_samples(t, np.zeros(values.shape[-1], kind), missing=missing)
    rows = masked_as_nan(z, values.astype(kind, copy=False)).reshape(-1, values.shape[-1])
    if not len(rows):
        raise InputError(f"the shape {values.shape} holds no signal")
    signals = Signals(
        samples, rows if np.asarray(t)[0] == samples.start else rows[:, ::-1], values.shape[:-1]
    )
    faulty = _incomplete(rows)
    if missing == "drop":
        faulty[faulty] = np.isinf(rows[faulty]).any(axis=1)
    if faulty.any():
        try:
            check_samples(t, rows[np.argmax(faulty)], missing=missing)
        except InputError as error:
            raise InputError(signals.name(int(np.argmax(faulty))) + str(error)) from error
    return signals


def _incomplete(rows: NDArray[Any]) -> BoolArray:
    """Which rows have a value that is not finite. A sum clears most of them, in half the time."""
    with np.errstate(all="ignore"):
        suspect = ~np.isfinite(rows.sum(axis=1))
    suspect[suspect] = ~np.isfinite(rows[suspect]).all(axis=1)
    return suspect


def analyse(
    plan: Plan, values: NDArray[Any], threads: int, *, diagnose: bool
) -> tuple[ManyLines, dict[str, Problem]]:
    """The lines of each row of `values`, or NaN if it has a NaN; and the first problem of each kind."""
    found = _blank(plan, len(values))
    unknowns = 3 * plan.terms + 2 * plan.trend.degree + 3
    size = max(
        1,
        _BLOCK_ENTRIES
        // max(plan.window.length, len(plan.samples.t), unknowns**2, _ENTRIES_A_LINE * plan.terms),
    )
    diagnosis, problems = Diagnosis(plan), []

    def analyse_block(first: int) -> None:
        block = values[first : first + size]
        complete = np.flatnonzero(~_incomplete(block))
        if len(complete):
            rows, fit = first + complete, Fit(plan, block if len(complete) == len(block) else block[complete])
            errors = LineErrors(fit)
            _record(fit, errors, found, rows)
            for kind, (row, message) in diagnosis.problems(fit, errors).items() if diagnose else ():
                problems.append((kind, (int(rows[row]), message)))

    # The blocks are the same for any number of threads, and so are the results.
    on_threads(analyse_block, range(0, len(values), size), threads)
    return found, dict(sorted(problems, reverse=True))


def analyse_incomplete(
    signals: Signals, options: tuple[Any, ...], found: ManyLines, threads: int
) -> dict[str, Problem]:
    """Fill in the rows of `found` whose signals lack values. Each is analysed at its own times."""
    rows, problems = np.flatnonzero(np.isnan(found.rms)).tolist(), []

    def analyse_row(row: int) -> None:
        try:
            samples = check_samples(signals.samples.t, signals.values[row], missing="drop")
            plan = Plan(samples, *options)
        except InputError as error:  # a particle that was lost early should not stop the map
            problems.append(("skipped", (row, f"{error}; it and any like it have NaN for their lines")))
            return
        own, own_problems = analyse(plan, samples.y[None], 1, diagnose=True)
        for whole, part in zip(found._arrays(), own._arrays(), strict=True):
            whole[row] = part[0]
        problems.extend((kind, (row, message)) for kind, (_, message) in own_problems.items())

    on_threads(analyse_row, rows, threads)
    return dict(sorted(problems, reverse=True))


def reshaped(found: ManyLines, shape: tuple[int, ...]) -> ManyLines:
    """The same lines, with the signals in this shape."""
    return found._mapped(lambda array: array.reshape(shape + array.shape[1:]))


def _blank(plan: Plan, count: int) -> ManyLines:
    """A result for so many signals, all NaN."""
    size, real = plan.trend.degree + 1 if plan.has_constant else 0, plan.samples.real

    def blank(width: int, kind: type = float) -> NDArray[Any]:
        return np.full((count, width), np.nan, kind)

    return ManyLines(
        frequencies=blank(plan.terms),
        amplitudes=blank(plan.terms, complex),
        frequency_errors=blank(plan.terms),
        amplitude_errors=blank(plan.terms),
        trend=blank(size, float if real else complex),
        rms=np.full(count, np.nan),
        _spans=blank(2),
        _cycles=blank(plan.terms),
        _coefficients=blank(size + plan.terms, complex),
        real=real,
        _unit=plan.unit,
    )


def _record(fit: Fit, errors: LineErrors, found: ManyLines, rows: NDArray[np.intp]) -> None:
    """Write the fit's lines, strongest first and in the user's units, into these rows."""
    plan, samples, scales = fit.plan, fit.plan.samples, fit.scales[:, None]
    order = np.argsort(np.where(fit.is_line, -np.abs(fit.amplitudes), 1), axis=1, kind="stable")[
        :, : plan.terms
    ]
    places = np.arange(len(rows))[:, None], order
    absent = np.where(fit.is_line[places], 0.0, np.nan)
    cycles, amplitudes = fit.cycles[places], fit.amplitudes[places] * scales
    x_of_zero = -(samples.start + samples.stop) / samples.duration
    polynomials = fit.polynomials() * scales
    trend = polynomials @ powers_of_time(samples, polynomials.shape[1]).T
    found.frequencies[rows] = cycles * plan.per_cycle + absent
    found.amplitudes[rows] = amplitudes * np.exp(1j * math.tau * np.fmod(cycles * x_of_zero, 1.0)) + absent
    found.frequency_errors[rows] = errors.cycles[places] * plan.per_cycle + absent
    found.amplitude_errors[rows] = errors.amplitudes[places] * scales + absent
    found.trend[rows] = trend.real if samples.real else trend
    found.rms[rows] = fit.scales * np.sqrt(fit.mean_squares)
    found._spans[rows] = samples.start, samples.stop
    found._cycles[rows] = cycles + absent
    found._coefficients[rows] = np.hstack((polynomials, amplitudes + absent))

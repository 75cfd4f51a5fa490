"""`fit_drifting`: its arguments, the choice between its two ways, and its result."""

from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from ...model.errors import InputError, ToleranceError
from ...numerics.array_types import Float64Array
from ...numerics.blas_threads import ONE_CORE
from ...runtime.series import Series
from ..fit_warnings import warn_if_little_explained, warn_if_terms_cancel
from ..naff.lines import warn_of_aliasing
from ..naff.results import FrequencyMap
from .automatic import fit_automatically
from .fundamentals import Fundamentals
from .procedure import Degrees, fit_by_procedure
from .solve import Representation, lower_maximum
from .target import Target, checked_target

_MOST_SIGNALS = 64  # more suggest that the array is transposed


class _Default(int):
    """An option's value in the paper's procedure, when it was not given.

    It can be told from the same number given by the user, which asks for that procedure.
    """


_ONE, _NINE = _Default(1), _Default(9)


def fit_drifting(
    t: ArrayLike,
    z: ArrayLike,
    *,
    terms: int | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    fundamentals: Fundamentals = _ONE,
    window: float | None = None,
    window_order: int = _ONE,
    frequency_degree: int = _NINE,
    harmonics: int | None = None,
    degree: Degrees = _NINE,
    order: int | None = None,
    dalembert: int | None = None,
    span: tuple[float, float] | None = None,
    refine: bool = True,
    reweight: bool = False,
) -> Any:
    """Fit a series whose fundamental frequencies drift with time.

    The model is Σ_j a_j T_l(x) exp(i k·Φ(x)), or its real part. Each term has its own degree l and integer
    vector k. x runs from −1 to 1 over the span, and Φ_n is the integral of the nth fundamental frequency,
    without its T₀ term. Give at least one of `terms`, `tol` and `rtol`. Letters in brackets are the paper's.

    With no more than those, `span` and `reweight`, the fit is automatic: it finds the fundamentals, their
    degrees and their combinations. A line that is no combination gets a fixed frequency of its own, added to
    k·Φ′. Any other option, but for `refine=True`, asks for the paper's procedure, and only then do the
    defaults below apply.

    Parameters
    ----------
    t : array_like, shape (n,)
        Evenly spaced times, in any unit. They may be rounded, and have gaps of up to a tenth of the span.
    z : array_like, shape (n,) or (signals, n)
        The signal, real or complex; or several. The automatic fit measures the fundamentals that they share
        in their proper modes.
    terms : int, optional
        Stop at this many terms (J), up to 2000. With only a tolerance, the limit is 400.
    tol : float, optional
        Stop at this rms error (δ, eq. 15), in the unit of z.
    rtol : float, optional
        Stop at this rms error over the signal's rms (δ_r, eq. 16). Either tolerance is enough.
    fundamentals : int, list or mapping, default 1
        A count of the signal's strongest lines, or the fundamentals themselves. Each is a frequency in
        radians per unit of t, as a number or a NumPy polynomial of t; or a signal of shape (n,) to measure
        it in; or a `Fundamental`. Those of a list are named "nu1", "nu2" and so on.
    window : float, optional
        The length (d) of the sliding windows in which NAFF measures a frequency, in the unit of t. By
        default it is chosen from the span and the period.
    window_order : int, default 1
        The power of the Hann weight in those windows.
    frequency_degree : int, default 9
        The degree (M, eq. 7) of the polynomial through a frequency's measurements, up to 60.
    harmonics : int, optional
        The largest |k_n| (K, eq. 9): by default 16 for one fundamental, and 10 for several. A libration
        has 3, unless it sets its own.
    degree : int or callable, default 9
        The largest l (L, eq. 10), up to 60. A function takes the tuple k, and gives L_k, or −1 to
        exclude k.
    order : int, optional
        The largest Σ|k_n|, librations apart. The default is as high as fits in 256 MB.
    dalembert : int, optional
        What the k_n must sum to, librations apart. By default any sum is allowed.
    span : (float, float), optional
        The first and last time to fit; by default those of the samples. Windows may reach past it.
    refine : bool, default True
        Correct the measured frequencies by Gauss–Newton steps on the whole fit. It is several times slower.
    reweight : bool, default False
        Lower the maximum error at some cost in the rms, but never past a tolerance.

    Returns
    -------
    Series, or a list with one for each of several signals
        The terms: strongest first, or with options in the order found. Its `diagnostics` hold the
        `rms_error`, `relative_rms_error` and `max_error` at the samples. They also hold two mappings by the
        fundamentals' names: `frequencies`, of NumPy Chebyshev series in radians per unit of t, and
        `frequency_samples`, of results like those of `sliding_naff` for those that were measured.

    Raises
    ------
    ToleranceError
        If the search stops short of the tolerance. Its `achievable` holds the errors that were reached.
    InputError
        If the samples are faulty, uneven or too few, a frequency cannot be measured or is past the Nyquist
        frequency, or the options leave no candidate or too many.

    Warns
    -----
    FitWarning
        If the fit explains under half of the signal's variance, its large terms cancel, or a fundamental
        comes within 5% of the Nyquist frequency, and so may be an alias.

    Notes
    -----
    The model is eq. 17 of Fu & Laskar (2019), and the procedure is that of their section 3.1. Terms are
    chosen by orthogonal least squares, and those that the samples would alias are left out. The automatic
    fit, `refine` and `reweight` are not in the paper.

    Examples
    --------
    >>> t = np.linspace(0, 1000, 2001)
    >>> phase = 0.9 * t + 5e-5 * t**2
    >>> series = ce.fit_drifting(t, np.exp(1j * phase) + 0.2 * np.exp(2j * phase), terms=10)
    >>> series.to_table()["multipliers"].to_pylist()
    [[1], [2]]
    >>> print(series.diagnostics["frequencies"]["nu1"](500.0).round(8))
    0.95
    """
    options: dict[str, Any] = {
        "fundamentals": fundamentals,
        "window": window,
        "window_order": window_order,
        "frequency_degree": frequency_degree,
        "harmonics": harmonics,
        "degree": degree,
        "order": order,
        "dalembert": dalembert,
        "refine": None if refine else False,
    }
    options = {name: value for name, value in options.items() if not isinstance(value, _Default | None)}
    rows = _several_signals(z)
    names = [""] if rows is None else [f" (signal {index})" for index in range(len(rows))]
    targets = []
    for row, which in zip(rows or [z], names, strict=True):
        try:
            targets.append(checked_target(t, row, terms, tol, rtol, span))
        except InputError as error:
            if not targets:  # the fault may be in the times or the options, which all signals share
                raise
            raise InputError(f"{error}{which}") from error
    with ONE_CORE:
        fits = zip(targets, _fits(t, targets, options), strict=True)
        results = [_series(target, *found, reweight) for target, found in fits]
    for target, series, which in zip(targets, results, names, strict=True):
        _require_goal(series, target, bool(options), which)
        _warn(series, target, bool(options), which)
        if not options:  # the procedure has warned already, as it measured them
            warn_of_aliasing(target.samples, _measured_frequencies(series), which=which)
    return results[0] if rows is None else results


def drifting_series(t: ArrayLike, target: Target, options: dict[str, Any]) -> Series:
    """`fit_drifting` for one signal, with no warning, and no error if the goal is missed."""
    return _series(target, *_fits(t, [target], options)[0], reweight=False)


def _fits(
    t: ArrayLike, targets: list[Target], options: dict[str, Any]
) -> list[tuple[Representation, dict[str, FrequencyMap | None]]]:
    return (
        [fit_by_procedure(t, each, **options) for each in targets] if options else fit_automatically(targets)
    )


def _series(
    target: Target, fit: Representation, measured: dict[str, FrequencyMap | None], reweight: bool
) -> Series:
    samples, span, goal, size = target.samples, target.span, target.goal, target.size
    if reweight:
        fit = lower_maximum(target.x, samples.y, fit, goal or np.inf)
    series = Series(fit.layer(span, samples.real))
    series.diagnostics.update(
        rms_error=fit.rms,
        relative_rms_error=fit.rms / size if size else 0.0,
        max_error=float(np.abs(series(samples.t) - samples.y).max()),
        frequencies={
            n: Chebyshev(row, span).deriv().trim() for n, row in zip(measured, fit.phases, strict=True)
        },
        frequency_samples={name: windows for name, windows in measured.items() if windows is not None},
    )
    return series


def _measured_frequencies(series: Series) -> Float64Array:
    """The fundamentals' fitted values at the centres of their windows. Nearer the ends they are less sure."""
    curves, measured = series.diagnostics["frequencies"], series.diagnostics["frequency_samples"]
    return np.concatenate([np.zeros(0), *(curves[name](windows.times) for name, windows in measured.items())])


def _several_signals(z: ArrayLike) -> list[Any] | None:
    """The rows of z, if it has two dimensions."""
    if isinstance(z, list | tuple):
        rows = list(z) if len(z) and np.ndim(z[0]) == 1 else None
    else:
        rows = list(np.asanyarray(z)) if np.ndim(z) == 2 else None
    if rows is None:
        return None
    if not 1 <= len(rows) <= _MOST_SIGNALS:
        raise InputError(
            f"z must have a row for each of 1 to {_MOST_SIGNALS} signals, and has {len(rows)} rows: "
            "if the signals are its columns, transpose it"
        )
    if len({np.iscomplexobj(row) for row in rows}) > 1:
        raise InputError("the signals must be all real or all complex")
    return rows


def _require_goal(series: Series, target: Target, has_options: bool, which: str) -> None:
    rms = series.diagnostics["rms_error"]
    if target.goal and rms > target.goal:
        more = "more terms, harmonics or fundamentals" if has_options else "more terms"
        raise ToleranceError(
            f"an rms error of {target.goal:.3g} cannot be met: {len(series)} terms leave {rms:.3g}; "
            f"{more}, or a shorter span, may do{which}",
            achievable={"tol": rms, "rtol": rms / target.size},
        )


def _warn(series: Series, target: Target, has_options: bool, which: str) -> None:
    """Warn, at the line that called `fit_drifting`, of a fit that misleads."""
    if has_options:
        too_little = "give no option but terms= or a tolerance, and the fit finds its own fundamentals"
        cancelling = f"lower degree= or terms=, or {too_little}"
    else:
        too_little = "allow more terms, or fit a shorter span; if neither helps, the signal is mostly noise"
        cancelling = "ask for fewer terms, or fit a longer span, which separates the lines"
    warn_if_little_explained(
        target.samples, series.diagnostics["rms_error"], too_little + which, stacklevel=3
    )
    warn_if_terms_cancel(target.samples, series.layer, cancelling + which, stacklevel=3)

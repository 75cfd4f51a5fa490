"""Kudryavtsev's series: trigonometric terms whose amplitudes and arguments are polynomials of time."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError, ToleranceError
from ...model.layers import SeriesLayer
from ...model.options import whole_number
from ...runtime.series import Series, mean_frequencies
from ..fit_warnings import LEAST_EXPLAINED, ROUNDING, little_explained
from ..moments import SampleGrid
from ..reweighting import REWEIGHTINGS
from ..sampling import FitWarning, Missing, SampledSignal, check_samples, positive_number
from .polynomial_arguments import Arguments, Combinations, argument_phases
from .search import PoissonFit, PoissonSearch

MAX_AMPLITUDE_DEGREE = 12
_MAX_UNKNOWNS = 14_000  # derived: their Gram matrix takes 1.6 GB
_SAFE_SIZE = 1e130  # derived: the squares of a signal and of its rounding must stay within double precision

# The rest are tuned.
_WIDEST_GAP = 0.1  # of the span; in a wider gap the polynomial amplitudes are free to swing
# About the most that reweighting divides the maximum error by. It is tried on any fit that is this close to
# the tolerance. A higher value wastes tries, and a lower one spends terms that were not needed.
_REWEIGHTING_GAIN = 2.5
# A round adds one term for every `_TERMS_PER_NEW_TERM` that it has, and at least `_SMALLEST_BATCH`. Larger
# batches need fewer refits, but take more side lobes for lines.
_SMALLEST_BATCH, _TERMS_PER_NEW_TERM = 12, 3
_COUNT_PRECISION = 20  # the fewest terms that meet `tol` are found to one part in this; finer costs refits
_MOST_EXCESS = 3  # a term cancels against others if it is so many times what the signal holds there
# A search whose terms cancel is made again, with a restraint of this share of its rms error. More keeps the
# terms smaller, and needs more of them. The second search is kept if it meets `tol`, or has at most so many
# times the error. To spare time, it is made only for up to so many terms.
_RESTRAINT, _RESTRAINED_ERROR, _MOST_RESTRAINED_TERMS = 0.5, 1.25, 100
_NOISE_ULPS = 4  # a residual within so many roundings of the largest value holds no more terms


def fit_poisson(
    t: ArrayLike,
    y: ArrayLike,
    *,
    terms: int | None = None,
    tol: float | None = None,
    degree: int = 3,
    trend: int = 6,
    arguments: Arguments | None = None,
    harmonics: int = 40,
    reweight: bool = True,
    missing: Missing = "refuse",
) -> Series:
    """Fit a Poisson series: periodic terms whose amplitudes are polynomials of time.

    The model is P(t) + Σ_j A_j(t) exp(i φ_j(t)), or its real part. Give `terms`, `tol` or both.

    Parameters
    ----------
    t : array_like, shape (n,)
        Times in any unit, rising or falling. They may be uneven, with gaps of up to a tenth of the span.
    y : array_like, shape (n,)
        The signal, real or complex.
    terms : int, optional
        Stop at this many periodic terms. P is not counted.
    tol : float, optional
        Stop when the maximum error at the samples is within this, in the unit of y.
    degree : int, default 3
        The degree of each amplitude A_j, up to 12. It is the paper's h.
    trend : int, default 6
        The degree of the secular polynomial P, up to 32.
    arguments : list, mapping or "simon", optional
        Polynomials of t, in radians, whose integer combinations are the phases φ_j. Each is a NumPy
        polynomial, or coefficients from the constant up. "simon" stands for the eight planets' mean
        longitudes (Simon et al. 1994), and needs t in Julian dates. By default φ_j = ω_j t, at whatever
        frequency fits.
    harmonics : int, default 40
        The largest multiplier of an argument.
    reweight : bool, default True
        Lower the maximum error by Lawson's iteration, at some cost in the rms.
    missing : {"refuse", "drop"}, default "refuse"
        Whether a NaN or a masked value is an error, or is left out.

    Returns
    -------
    Series
        P, and then the terms from the largest down. Its `diagnostics` hold the `max_error` and `rms_error`
        at the samples, and the names of the `arguments`.

    Raises
    ------
    ToleranceError
        If the search stops short of `tol`. Its `achievable` holds the error that was reached.
    InputError
        If the samples are faulty, too few or have too wide a gap; if the signal's size is over 1e130 or
        under 1e-130; or if an option is not understood.

    Warns
    -----
    FitWarning
        If the spectrum reaches the Nyquist frequency, so that the error between samples may be larger;
        if the terms explain under half of what the secular polynomial leaves; or if large terms cancel.

    Notes
    -----
    The model is eq. 1 of Kudryavtsev (2013), and with `arguments` the phases are his eq. 2. Each round
    of the search adds the strongest peaks of the residual's spectrum, and refits every amplitude.

    Examples
    --------
    >>> t = np.linspace(0, 1000, 1001)
    >>> series = ce.fit_poisson(t, 0.3 * t + (1 + t / 5000) * np.cos(0.7 * t), tol=1e-9, degree=1)
    >>> len(series), series.diagnostics["max_error"] < 1e-9
    (2, True)
    """
    if terms is None and tol is None:
        raise InputError("fit_poisson needs terms=, tol= or both, to know when to stop")
    tol = None if tol is None else positive_number(tol, "tol")
    samples = check_samples(t, y, missing=missing)
    largest = float(np.abs(samples.y).max())
    if largest > _SAFE_SIZE or (tol or 0) < largest < 1 / _SAFE_SIZE:
        raise InputError(
            f"the signal's size, {largest:.3g}, is too far from 1 to be squared: use another unit"
        )
    series, search, fit = search_poisson(samples, terms, tol, degree, trend, arguments, harmonics, reweight)
    reached = series.diagnostics["max_error"]
    if tol is not None and reached > tol:
        raise ToleranceError(
            f"tol={tol:g} cannot be met: {len(series) - 1} terms leave a maximum error of {reached:.3g}",
            achievable={"tol": reached},
        )
    _warn_of_aliasing(samples, series)
    if tol is None and len(fit):  # a fit that meets its tolerance has explained enough
        _warn_if_little_explained(samples, search, fit)
    _warn_if_terms_cancel(samples, search, fit, degree)
    return series


def search_poisson(
    samples: SampledSignal,
    terms: int | None,
    tol: float | None,
    degree: int,
    trend: int,
    arguments: Arguments | None,
    harmonics: int,
    reweight: bool,
) -> tuple[Series, PoissonSearch, PoissonFit]:
    """The work of `fit_poisson`, with no warning. It returns its best series even where that misses `tol`."""
    whole_number(degree, "degree", 0, MAX_AMPLITUDE_DEGREE)
    whole_number(trend, "trend", 0, 32)
    whole_number(harmonics, "harmonics", 1, 1000)
    limit = _term_limit(samples, terms, degree, trend)
    gap = samples.widest_gap()
    if gap and gap[1] - gap[0] > _WIDEST_GAP * samples.duration:
        raise InputError(
            f"the gap from t = {gap[0]} to {gap[1]} is over a tenth of the span, too wide for polynomial "
            "amplitudes to bridge: fit each side by itself"
        )
    names: tuple[str, ...] = ()
    combinations = None
    if arguments is not None:
        names, phases = argument_phases(arguments, samples.start, samples.stop)
        combinations = Combinations(phases, harmonics)

    search = PoissonSearch(SampleGrid(samples), samples.y, degree, trend, combinations)
    noise = _NOISE_ULPS * float(np.spacing(np.abs(samples.y).max()))
    if tol is None and search.empty().rms <= (rounding := noise + _rounding_of_times(samples, search)):
        noise = rounding
    rounds = REWEIGHTINGS if reweight else 0
    fit = _grow(search, limit, tol or 0.0, noise, rounds)
    if len(fit) <= _MOST_RESTRAINED_TERMS and search.excess(fit).max(initial=0) > _MOST_EXCESS:
        search.restraint, met = _RESTRAINT * fit.rms, tol is not None and fit.max_error <= tol
        restrained = _grow(search, min(limit, 2 * len(fit) + 2), tol or 0.0, noise, rounds)
        if restrained.max_error <= (tol if tol and met else _RESTRAINED_ERROR * fit.max_error):
            fit = restrained
    series = Series(_layer(samples, fit, search, combinations))
    errors = np.abs(series(samples.t) - samples.y)
    series.diagnostics.update(
        max_error=float(errors.max()), rms_error=float(np.sqrt(np.mean(errors**2))), arguments=names
    )
    return series, search, fit


def _rounding_of_times(samples: SampledSignal, search: PoissonSearch) -> float:
    """The noise that the last digits of t may leave in a signal that is the secular polynomial."""
    slope = float(np.abs(search.polynomial) @ np.arange(len(search.polynomial))) * 2 / samples.duration
    return _NOISE_ULPS * slope * float(np.spacing(max(abs(samples.start), abs(samples.stop))))


def _term_limit(samples: SampledSignal, terms: int | None, degree: int, trend: int) -> int:
    """The most terms to fit, which is refused if the samples are too few.

    With over half as many unknowns as data, a series would follow the samples and not the signal.
    """
    per_term, secular = 2 * (degree + 1), (trend + 1) * (1 if samples.real else 2)
    most = _MAX_UNKNOWNS // per_term
    if terms is not None:
        whole_number(terms, "terms", 1, most)
    samples.require_count(2 * (per_term * (terms or 1) + secular), f"{terms or 1} terms of degree {degree}")
    data = len(samples.t) * (1 if samples.real else 2)
    return terms or min(most, (data // 2 - secular) // per_term)


def _grow(search: PoissonSearch, limit: int, tol: float, noise: float, reweightings: int) -> PoissonFit:
    """Add terms, up to `limit`, until the maximum error is within `tol` or the rms no longer falls."""

    def attempt(fit: PoissonFit) -> PoissonFit:
        return search.reweight(fit, reweightings, tol) if fit.max_error < _REWEIGHTING_GAIN * tol else fit

    fit, too_few = search.empty(), 0
    while (final := attempt(fit)).max_error > tol:
        too_few = len(fit)
        grown = None
        if len(fit) < limit and fit.rms > noise:
            batch = max(_SMALLEST_BATCH, len(fit) // _TERMS_PER_NEW_TERM)
            grown = search.grow(fit, min(limit - len(fit), batch))
        if grown is None or grown.rms >= fit.rms:
            return search.reweight(search.refine_frequencies(fit), reweightings, max(tol, noise))
        # While terms are few, refine their frequencies first: a misplaced line leaves false peaks around it.
        fit = search.refine_frequencies(grown) if len(grown) < _SMALLEST_BATCH else grown
    # The last batch may have held more terms than were needed, so bisect for the fewest.
    while len(fit) - too_few > max(1, len(fit) // _COUNT_PRECISION):
        fewer = search.strongest(fit, (too_few + len(fit)) // 2)
        if (trial := attempt(fewer)).max_error <= tol:
            fit, final = fewer, trial
        else:
            too_few = len(fewer)
    return final


def _layer(
    samples: SampledSignal, fit: PoissonFit, search: PoissonSearch, combinations: Combinations | None
) -> SeriesLayer:
    """The secular polynomial, then the terms from the largest down."""
    order = np.argsort(-np.abs(fit.amplitudes[:, 0]))
    secular = search.polynomial + (fit.secular.real if samples.real else fit.secular)
    cycles = fit.frequencies[order] / (2 * np.pi) if combinations is None else np.zeros(len(fit))
    return SeriesLayer(
        samples.start,
        samples.stop,
        cycles=np.r_[0.0, cycles],
        degrees=np.r_[len(secular) - 1, np.full(len(fit), fit.amplitudes.shape[1] - 1)],
        amplitudes=np.r_[secular, fit.amplitudes[order].ravel()],
        real=samples.real,
        phases=np.zeros((0, 1)) if combinations is None else combinations.phases,
        multipliers=np.pad(fit.multipliers[order], ((1, 0), (0, 0))),
    )


def _warn_if_little_explained(samples: SampledSignal, search: PoissonSearch, fit: PoissonFit) -> None:
    spread = search.empty().rms
    if (
        spread > ROUNDING * np.abs(samples.y).max()
        and (share := 1 - (fit.rms / spread) ** 2) < LEAST_EXPLAINED
    ):
        remedy = "the rest may be noise, more lines (raise terms), or lines that drift (see fit_drifting)"
        warnings.warn(little_explained(share, remedy), FitWarning, stacklevel=3)


def _warn_if_terms_cancel(
    samples: SampledSignal, search: PoissonSearch, fit: PoissonFit, degree: int
) -> None:
    if (excess := search.excess(fit)).max(initial=0) > _MOST_EXCESS:
        frequency = fit.frequencies[np.argmax(excess)] * 2 / samples.duration
        remedy = "lower degree or trend, or ask for fewer terms" if degree else "lower trend, or use naff"
        warnings.warn(
            f"large terms cancel: the one at {frequency:.6g} is {excess.max():.2g} times what the signal has "
            f"there, so their sum holds, but their amplitudes are not those of real lines: {remedy}",
            FitWarning,
            stacklevel=3,
        )


def _warn_of_aliasing(samples: SampledSignal, series: Series) -> None:
    """Warn if the terms near the Nyquist frequency are larger than the error.

    An alias fits the samples as well as the true line, so such terms are the only sign of one.
    """
    layer = series.layer
    sizes = np.abs(layer.amplitudes[np.cumsum(layer.degrees + 1) - layer.degrees - 1])
    tail = sizes[samples.near_nyquist(mean_frequencies(layer))].sum()
    if tail > max(series.diagnostics["max_error"], 1e-12 * sizes.max()):
        warnings.warn(
            f"aliasing: terms of total amplitude {tail:.2g} lie at the Nyquist frequency, so the error "
            "between samples may far exceed that at them; sample more often",
            FitWarning,
            stacklevel=3,
        )

"""Fu's tools for one Chebyshev expansion: derivatives, error estimates, and truncation with a known error.

Coefficients have the degree along their last axis. Equation numbers are those of Fu's paper on Chebyshev
ephemerides: see docs/references.md.
"""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev as _numpy_chebyshev
from numpy.typing import ArrayLike

from .model.errors import InputError
from .model.tracks import Bounds
from .numerics import exact
from .numerics.array_types import Float64Array
from .runtime.arguments import real_array
from .runtime.body import Body
from .runtime.segment import SegmentStates
from .runtime.spans import dates_within

__all__ = ["Expansion", "derivative_coefficients", "estimate_errors", "expand", "truncate"]


def _coefficients(coefficients: ArrayLike, granule_days: float = 1.0) -> Float64Array:
    array = real_array(coefficients, "coefficients")
    if array.ndim == 0 or array.size == 0 or not 0 < granule_days < math.inf:
        raise InputError("an expansion needs at least one coefficient, and a granule a positive length")
    return array


def derivative_coefficients(coefficients: ArrayLike, granule_days: float) -> Float64Array:
    """Chebyshev coefficients of the time derivative, per day (Fu, eq. 7; applied twice, eq. 12).

    Parameters
    ----------
    coefficients : array, shape (..., n + 1)
        An expansion of degree n over one granule.
    granule_days : float
        The granule's length.

    Returns
    -------
    array, shape (..., n)
        In the expansion's unit per day.

    Raises
    ------
    InputError
        If there is no coefficient, or the length is not positive.

    Examples
    --------
    >>> ce.chebyshev.derivative_coefficients([0.0, 0.0, 1.0], granule_days=2.0)
    array([0., 4.])
    """
    array = _coefficients(coefficients, granule_days)
    return np.asarray(_numpy_chebyshev.chebder(array, scl=2 / granule_days, axis=-1), np.float64)


def estimate_errors(coefficients: ArrayLike, granule_days: float, ratio: float = 0.1) -> Bounds:
    """Estimates of what an expansion of degree N leaves out, in value, per day and per day squared.

    They assume that each further coefficient is at most `ratio` times the one before:
    δ_p = ratio |p_N| / (1 − ratio), δ_v = 2N δ_p and δ_a = 4N(N − 1) δ_p (Fu, eqs 14, 16 and 17).
    |p_N| is the largest over all other axes. These are estimates, where a file's bounds are certified.

    Parameters
    ----------
    coefficients : array, shape (..., N + 1)
        An expansion over one granule.
    granule_days : float
        The granule's length.
    ratio : float, optional
        Between 0 and 1.

    Returns
    -------
    named tuple
        `position`, `velocity` and `acceleration`, in the expansion's unit and days.

    Raises
    ------
    InputError
        If there is no coefficient, or the length or the ratio is out of range.

    Examples
    --------
    >>> ce.chebyshev.estimate_errors([5.0, 1.0, 0.25], granule_days=2.0, ratio=0.5)
    Bounds(position=0.25, velocity=1.0, acceleration=2.0)
    """
    array = _coefficients(coefficients, granule_days)
    if not 0 < ratio < 1:
        raise InputError(f"ratio must lie between 0 and 1, not {ratio}")
    degree, rate = array.shape[-1] - 1, 2 / granule_days
    error = ratio / (1 - ratio) * float(np.abs(array[..., -1]).max())
    return Bounds(error, 2 * degree * error * rate, 4 * degree * (degree - 1) * error * rate**2)


def truncate(coefficients: ArrayLike, tol: float) -> tuple[Float64Array, float]:
    """The shortest start of an expansion that is within `tol` of it, and a bound on the distance.

    Since |T_n| ≤ 1, the bound is the sum of the sizes of the terms dropped (Fu, section 3).

    Parameters
    ----------
    coefficients : array, shape (degree + 1,) or (components, degree + 1)
        One expansion.
    tol : float
        The distance that is allowed, in the coefficients' unit.

    Returns
    -------
    coefficients : array
        Those that are kept; at least one for each component.
    error : float
        The bound on the distance.

    Raises
    ------
    InputError
        If the shape is another, or `tol` is not a number of at least 0.

    Examples
    --------
    >>> ce.chebyshev.truncate([5.0, 1.0, 0.25, 0.125], tol=0.5)
    (array([5., 1.]), 0.375)
    """
    array = _coefficients(coefficients)
    if array.ndim > 2 or not isinstance(tol, Real) or not tol >= 0:
        raise InputError("truncation takes one expansion, and a plain number of at least 0 as its tolerance")
    dropped = np.append(np.cumsum(np.linalg.norm(np.atleast_2d(array), axis=0)[::-1])[::-1], 0.0)
    kept = max(1, int(np.argmax(dropped <= tol)))
    return array[..., :kept], float(dropped[kept])


class Expansion(NamedTuple):
    """A body's polynomials over a span, in the body's units. Made by `expand`.

    Attributes
    ----------
    start, stop : float
        The Julian dates, in TDB, at which x is −1 and 1.
    position, velocity, acceleration : array, shape (3, degree + 1)
        Chebyshev coefficients. Each has a degree of its own.
    error_bound : named tuple
        The distance of each from the body's source, truncation included.

    Examples
    --------
    >>> near = ce.chebyshev.expand(ce.builtin().body("moon", "earth"), 2451545.0)
    >>> near.start <= 2451545.0 <= near.stop
    True
    """

    start: float
    stop: float
    position: Float64Array
    velocity: Float64Array
    acceleration: Float64Array
    error_bound: Bounds


def _polynomial_around(body: Body, jd: float) -> tuple[SegmentStates, float, float, int]:
    """The body as tiles, the dates around `jd` between which they are one polynomial, and its degree."""
    body.position(jd)  # to refuse a date that is not held
    (begin, _), (end, _), parts = body._pieces[body._runner.chains.pieces_at(np.array([jd]), np.zeros(1))[0]]
    states = SegmentStates(parts, 3, body._runner.cache)
    start, stop, degree = states.tile_around(*map(float, exact.seconds(jd)))
    start, stop = max(start, begin), min(stop, end)
    return states, *(dates_within(start, stop) if math.isfinite(start) else (jd, jd + 1)), degree


def expand(body: Body, jd: float, *, tol: float = 0.0, vtol: float = 0.0, atol: float = 0.0) -> Expansion:
    """The polynomials that give `body` around the date `jd`, each truncated within its tolerance.

    Parameters
    ----------
    body : Body
        As `Ephemeris.body` gives it.
    jd : float
        A Julian date in TDB.
    tol, vtol, atol : float, optional
        What truncation may add to the position, the velocity and the acceleration, in the body's units.

    Returns
    -------
    Expansion

    Raises
    ------
    CoverageError
        If the date is not held.
    InputError
        If `body` is no body or has a `correction`, or `jd` is not one number.

    Examples
    --------
    >>> moon = ce.builtin().body("moon", "earth")
    >>> near = ce.chebyshev.expand(moon, 2451545.0, tol=1.0)
    >>> near.position.shape
    (3, 6)
    """
    if not isinstance(body, Body) or real_array(jd, "jd").ndim:
        raise InputError("expand takes a body, as `Ephemeris.body` gives it, and one Julian date")
    if body.correction:
        raise InputError(
            f"expand takes a geometric body: with correction={body.correction!r} it is no polynomial"
        )
    tiles, start, stop, degree = _polynomial_around(body, float(jd))
    x = _numpy_chebyshev.chebpts1(degree + 1)
    states = (
        tiles(*exact.seconds(start, (stop - start) / 2 * (1 + x))).reshape(-1, 9) @ body._conversion.matrix()
    )
    coefficients = _numpy_chebyshev.chebfit(x, states - states[0], degree).T
    coefficients[:, 0] += states[0]
    cut = [
        truncate(part, size) for part, size in zip(np.split(coefficients, 3), (tol, vtol, atol), strict=True)
    ]
    bounds = Bounds(*(bound + error for bound, (_, error) in zip(body.error_bound, cut, strict=True)))
    return Expansion(start, stop, cut[0][0], cut[1][0], cut[2][0], bounds)

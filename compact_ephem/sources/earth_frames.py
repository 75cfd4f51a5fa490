"""The frames that turn with the Earth or with its equator, by ERFA's IAU 2006/2000A models.

A rotation here has shape (3, n, 3, 3): the matrix from ICRF to the frame at n epochs, and its first two
derivatives by time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import comb
from typing import Any

import erfa
import numpy as np
from numpy.polynomial.polynomial import polyder

from ..epochs.scales import RowError, tai_minus_utc, tdb_minus_scale
from ..model.errors import InputError
from ..numerics.array_types import Float64Array
from ..numerics.exact import DAY_SECONDS, J2000_JD, julian_dates, two_sum
from .earth_orientation import earth_orientation
from .protocol import Arc

# Nutation is a series of 1365 terms whose shortest periods are days. So it is computed on a grid, and a
# polynomial through six nodes gives it to 1e-15 rad, with its derivatives.
_GRID_SECONDS = 3 * 3600.0
_NODES = (-2, -1, 0, 1, 2, 3)
_NODES_KEPT = 1 << 14
_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# For each derivative, the matrix that turns the powers of a time into the weights of the nodes.
_WEIGHTS = np.array([np.pad(polyder(_POWERS, k, 1 / _GRID_SECONDS), ((0, k), (0, 0))) for k in range(3)])
ROTATION_RATE = 2 * np.pi * 1.00273781191135448 / DAY_SECONDS  # rad per second of UT1; IERS 2010, eq. 5.15
# The derivative of a rotation about z by its angle is this matrix times the rotation.
_ABOUT_Z = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])


def _teme(jd: float, tt_days: Float64Array) -> Float64Array:
    """The frame that the 1982 sidereal time turns into the Earth's (Vallado and others, 2006).

    That time and the Earth's rotation angle differ by 46″ a year, so UTC serves for UT1 to 1e-11 rad.
    """
    utc_days = tt_days - (erfa.TTMTAI + tai_minus_utc(np.floor(tt_days + 0.5), 0.0)) / DAY_SECONDS
    angle = erfa.era00(jd, utc_days) + erfa.sp00(jd, tt_days) - erfa.gmst82(jd, utc_days)
    return erfa.rz(angle, erfa.c2i06a(jd, tt_days))


OF_DATE: dict[str, Callable[[float, Float64Array], Float64Array]] = {
    "MOD": erfa.pmat06,
    "MOD_ECLIPTIC": erfa.ecm06,
    "TOD": erfa.pnm06a,
    "TEME": _teme,
    "CIRS": erfa.c2i06a,
}
EARTH_FIXED = ("ITRF", "TIRS")  # with polar motion, and without


@lru_cache(_NODES_KEPT)
def _tdb_minus_tt_at(node: float) -> float:
    return float(tdb_minus_scale("tt", np.array(node * _GRID_SECONDS)))


@lru_cache(_NODES_KEPT)
def _matrix_at(frame: str, node: float) -> Float64Array:
    return OF_DATE[frame](J2000_JD, np.array(node * _GRID_SECONDS - _tdb_minus_tt_at(node)) / DAY_SECONDS)


def _on_grid(at_node: Callable[[float], Any], t: Float64Array) -> Float64Array:
    """A slowly changing function and its first two derivatives at `t`, stacked on a new first axis."""
    cell, fraction = np.divmod(t / _GRID_SECONDS, 1)
    cells, place = np.unique(cell, return_inverse=True)
    values = np.array([[at_node(first + node) for node in _NODES] for first in cells.tolist()])
    flat = values.reshape(len(cells), len(_NODES), -1)
    start = flat[:, _NODES.index(0), None]
    weights = np.vander(fraction, len(_NODES), increasing=True) @ _WEIGHTS
    result = weights.transpose(1, 0, 2) @ (flat - start)[place]
    result[:, :1] += start[place]
    return result.transpose(1, 0, 2).reshape(3, len(t), *values.shape[2:])


def _product(first: Float64Array, second: Float64Array) -> Float64Array:
    """The derivatives of a product of matrices from those of its factors, by Leibniz's rule."""
    orders = range(min(len(first), len(second)))
    return np.array([sum(comb(n, k) * first[k] @ second[n - k] for k in range(n + 1)) for n in orders])


def _of_date(frame: str, t: Float64Array) -> Float64Array:
    return _on_grid(partial(_matrix_at, frame), t)


def _earth_fixed(frame: str, t: Float64Array, dt: Float64Array | float, row_error: RowError) -> Float64Array:
    tdb_minus_tt, its_rate, _ = _on_grid(_tdb_minus_tt_at, t)
    values, rates = earth_orientation(t + (dt - tdb_minus_tt), row_error)
    angle = erfa.era00(*julian_dates(t, dt - tdb_minus_tt + values[:, 0]))
    turning = (ROTATION_RATE * (1 - its_rate + rates[:, 0]))[:, None, None] * _ABOUT_Z
    spin = erfa.rz(angle, np.eye(3))
    rotation = _product(np.array([spin, turning @ spin, turning @ turning @ spin]), _of_date("CIRS", t))
    if frame == "TIRS":
        return rotation
    tio_locator = erfa.sp00(J2000_JD, t / DAY_SECONDS)
    wobble, a_second_later = (erfa.pom00(*pole[:, 1:].T, tio_locator) for pole in (values, values + rates))
    return _product(np.array([wobble, a_second_later - wobble, np.zeros_like(wobble)]), rotation)


def rotation(frame: str, t: Float64Array, dt: Float64Array | float, row_error: RowError) -> Float64Array:
    """From ICRF to one of `OF_DATE` or `EARTH_FIXED`, at `t + dt` TDB seconds from J2000."""
    if not len(t):
        return np.empty((3, 0, 3, 3))
    t, dt = two_sum(t, dt)  # only the Earth's spin is fast enough to feel what is then left in `dt`
    return _earth_fixed(frame, t, dt, row_error) if frame in EARTH_FIXED else _of_date(frame, t)


def rotated(rows: Float64Array, matrices: Float64Array) -> Float64Array:
    """Rows of shape (n, orders, 3) times a rotation, whose turning adds to their rates."""
    return _product(rows.transpose(1, 0, 2)[:, :, None], matrices)[:, :, 0].transpose(1, 0, 2).copy()


def plain_error(message: str, row: int) -> InputError:
    """A `RowError` for epochs that are no rows of a file."""
    return InputError(message)


@dataclass(frozen=True, eq=False)
class _RotatedStates:
    states: Callable[[Float64Array, Float64Array], Float64Array]
    frame: str

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        return rotated(self.states(t, dt), rotation(self.frame, t, dt, plain_error))


def earth_fixed_arc(arc: Arc, frame: str) -> Arc:
    """The arc in ICRF, from one whose states are in an Earth-fixed frame. It is no longer a polynomial."""
    assert arc.knots is not None
    # Each piece is cut until the Earth turns by less than a radian in it.
    counts = np.append(0, np.ceil(np.diff(arc.knots) * ROTATION_RATE).cumsum())
    knots = np.interp(np.arange(counts[-1] + 1), counts, arc.knots)
    if samples := arc.samples:
        matrices = rotation(frame, samples.t, samples.dt, plain_error)
        samples = samples._replace(values=rotated(samples.values[:, None], matrices)[:, 0])
    noise = arc.noise._replace(acceleration=arc.noise.acceleration + 2 * ROTATION_RATE * arc.noise.velocity)
    states = _RotatedStates(arc.states, frame)
    return replace(arc, states=states, knots=knots, degree=None, samples=samples, noise=noise)

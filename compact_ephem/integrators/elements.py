"""Heliocentric osculating elements, to states and from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._native.oort import Integrator
from ..model.errors import InputError
from ..numerics.array_types import Float64Array
from ..numerics.elementwise import formula
from ..sources.user_arrays import plain_numbers
from .compositions import SCHEMES
from .input_checks import checked_states, require_rows
from .tide import PAPER_TIDE, Tide, checked_tide


class CometElements(NamedTuple):
    """Heliocentric osculating elements. Each has one value for each comet.

    Attributes
    ----------
    a, q : array
        The semi-major axis, which is negative for a hyperbola, and the perihelion distance, in au.
    e : array
        The eccentricity.
    i, node, peri : array
        The inclination, the longitude of the ascending node and the argument of perihelion, in degrees.
    vectors : array, shape (..., 6)
        The vectorial elements of Breiter's eqs 74 and 75: h, the angular momentum over √(μ|a|), and
        then the Laplace vector e.
    """

    a: Float64Array
    q: Float64Array
    e: Float64Array
    i: Float64Array
    node: Float64Array
    peri: Float64Array
    vectors: Float64Array


def inverse_axes(states: Float64Array, mu: float) -> Float64Array:
    """1 / a, which unlike a is finite for a parabola."""
    r, v = states[:, :3], states[:, 3:]
    return 2 / np.sqrt(np.einsum("ij,ij->i", r, r)) - np.einsum("ij,ij->i", v, v) / mu


@np.errstate(all="ignore")
def elements_of(states: Float64Array, mu: float) -> CometElements:
    """The elements of states of shape (n, 6). A row of NaN gives NaN."""
    # The formulas keep to real arithmetic, so that no bit depends on the size of a batch.
    state, vectors = dict(zip("xyzuvw", states.T, strict=True)), np.empty((len(states), 6))
    hx, hy, hz, ex, ey, ez = vectors.T
    known = {"hx": hx, "hy": hy, "hz": hz, "ex": ex, "ey": ey, "ez": ez, "mu": mu}
    r = formula("sqrt(x**2 + y**2 + z**2)", **state)
    for column, text in (
        (hx, "y * w - z * v"),
        (hy, "z * u - x * w"),
        (hz, "x * v - y * u"),
        (ex, "(v * hz - w * hy) / mu - x / r"),
        (ey, "(w * hx - u * hz) / mu - y / r"),
        (ez, "(u * hy - v * hx) / mu - z / r"),
    ):
        formula(text, column, r=r, **state, **known)
    e = formula("sqrt(ex**2 + ey**2 + ez**2)", **known)
    q = formula("(hx**2 + hy**2 + hz**2) / mu / (1 + e)", e=e, **known)
    # (nx, ny) points to the ascending node, or along x for an orbit in the plane.
    in_plane = formula("sqrt(hx**2 + hy**2)", **known)
    line = {"nx": np.where(in_plane == 0, 1.0, -hy), "ny": np.where(in_plane == 0, 0.0, hx)}
    i, node = np.arctan2(in_plane, hz), np.arctan2(line["ny"], line["nx"])
    del r, in_plane
    peri = np.arctan2(
        formula("ez * (ny * hx - nx * hy) + hz * (nx * ey - ny * ex)", **line, **known),
        formula("(nx * ex + ny * ey) * sqrt(hx**2 + hy**2 + hz**2)", **line, **known),
    )
    del line
    for angle in (i, node, peri):
        np.mod(np.degrees(angle, out=angle), 360, out=angle)
    per_a = inverse_axes(states, mu)
    vectors[:, :3] *= formula("sqrt(abs(per_a) / mu)", per_a=per_a, mu=mu)[:, None]
    return CometElements(1 / per_a, q, e, i, node, peri, vectors)


def to_elements(states: ArrayLike, tide: Tide = PAPER_TIDE) -> CometElements:
    """The osculating elements of comets, in the frame of their states.

    Parameters
    ----------
    states : array_like, shape (6,) or (n, 6)
        Heliocentric positions and velocities, in au and au/yr.
    tide : Tide, optional
        Only its `mu`, the Sun's GM, is used.

    Returns
    -------
    CometElements
        A named tuple of `a` and `q` in au; `e`; `i`, `node` and `peri` in degrees, unlike `ce.Elements`,
        which has radians; and `vectors`, the h and e of Breiter's eqs 74 and 75. `a` is negative for a
        hyperbola.

    Raises
    ------
    InputError
        If a state is not finite, or is at the centre of the Sun.

    Examples
    --------
    >>> elements = ce.oort.to_elements([1, 0, 0, 0, 0, 2 * np.pi])  # a circle over the poles
    >>> print(elements.a.round(9), elements.i)
    1.0 90.0
    """
    elements = elements_of(checked_states(states), checked_tide(tide).mu)
    return elements if np.ndim(states) == 2 else CometElements(*(column[0] for column in elements))


def _one_of(given: dict[str, Float64Array], first: str, second: str) -> None:
    """Refuse unless exactly one of two elements is given."""
    if (first in given) == (second in given):
        raise InputError(f"give one of {first} and {second}")


def check_elements(given: dict[str, Float64Array]) -> None:
    """Refuse elements that describe no orbit. `given` holds arguments of `from_elements`, as columns."""
    _one_of(given, "a", "q")
    _one_of(given, "mean_anomaly", "since_perihelion")
    for name, column in given.items():
        require_rows(np.isfinite(column), f"{name} must be finite")
    e = given["e"]
    require_rows(e >= 0, "e must not be negative")
    require_rows((given["i"] >= 0) & (given["i"] <= 180), "i must be from 0 to 180 degrees")
    if "a" in given:
        require_rows(
            given["a"] * (1 - e) > 0, "a must be positive for e < 1 and negative for e > 1; for e = 1, give q"
        )
    else:
        require_rows(given["q"] > 0, "q must be positive")
    if "mean_anomaly" in given:
        require_rows(e != 1, "a parabola has no mean anomaly; give the time of perihelion")


def _at_perihelion(q: Float64Array, given: dict[str, Float64Array], mu: float) -> Float64Array:
    """Each comet's state at its perihelion, with shape (n, 6)."""
    angles = np.radians([given["i"], given["node"], given["peri"]])
    (si, sn, sp), (ci, cn, cp) = np.sin(angles), np.cos(angles)
    speed = np.sqrt(mu * (1 + given["e"]) / q)
    apse = (cp * cn - ci * sp * sn, cp * sn + ci * sp * cn, si * sp)
    side = (-sp * cn - ci * cp * sn, ci * cp * cn - sp * sn, si * cp)
    return np.stack([*(q * part for part in apse), *(speed * part for part in side)], axis=1)


@np.errstate(all="ignore")
def states_of(given: dict[str, Float64Array], mu: float) -> Float64Array:
    """The states that checked elements describe, with shape (n, 6).

    Each comet is moved from its perihelion by LARKS without a tide, which solves Kepler's equation
    for every kind of conic.
    """
    e, count = given["e"], len(given["e"])
    q = given["q"] if "q" in given else given["a"] * (1 - e)
    per_a = (1 - e) / q
    motion = np.sqrt(mu * abs(per_a) ** 3)
    if "mean_anomaly" in given:
        turns = given["mean_anomaly"] / 360
        t = 2 * np.pi * (turns - np.rint(turns) * (e < 1)) / motion
    else:
        turns = np.rint(given["since_perihelion"] * motion / (2 * np.pi)) * (e < 1)
        t = given["since_perihelion"] - 2 * np.pi * turns / np.where(turns == 0, 1, motion)
    states, status = np.empty((count, 6)), np.empty(count, np.int8)
    # With no tide, LARKS is exact at any step, so the step's settings hardly matter.
    steps, reference_au, max_steps = 2, 1e6, 1e7
    kepler = Integrator((mu, 0, 0, 0), *SCHEMES["sbab1"], steps, reference_au, max_steps)
    first, taken, energies = _at_perihelion(q, given, mu), np.empty(count, np.int64), mu * per_a / 2
    kepler.run(np.arange(count), first, np.zeros(count), t, states, taken, status, None, None, energies)
    require_rows(status == 0, "the elements are too extreme to give a state")
    return states


def from_elements(
    *,
    a: ArrayLike | None = None,
    q: ArrayLike | None = None,
    e: ArrayLike,
    i: ArrayLike,
    node: ArrayLike,
    peri: ArrayLike,
    mean_anomaly: ArrayLike | None = None,
    since_perihelion: ArrayLike | None = None,
    tide: Tide = PAPER_TIDE,
) -> Float64Array:
    """The states of comets, from their heliocentric elements.

    Each element is one number, or an array with one for each comet. Angles are in degrees, unlike those
    of `ce.Elements`, which are in radians.

    Parameters
    ----------
    a, q : array_like, optional
        The semi-major axis, negative for a hyperbola, or the perihelion distance, in au. Give one of
        them; a parabola needs `q`.
    e : array_like
        The eccentricity.
    i, node, peri : array_like
        The inclination, from 0 to 180, the longitude of the ascending node, and the argument of
        perihelion, in degrees.
    mean_anomaly, since_perihelion : array_like, optional
        The mean anomaly in degrees, or the time since perihelion in years. Give one of them; a parabola
        needs `since_perihelion`.
    tide : Tide, optional
        Only its `mu`, the Sun's GM, is used.

    Returns
    -------
    array, shape (6,) or (n, 6)
        Positions and velocities in au and au/yr, in the frame of the elements.

    Raises
    ------
    InputError
        If the elements are incomplete, or describe no orbit. The message names the comet.

    Examples
    --------
    >>> state = ce.oort.from_elements(a=30_000, e=0.1, i=80, node=0, peri=110, mean_anomaly=0)
    >>> print(np.linalg.norm(state[:3]).round(6))
    27000.0
    """
    named = {"a": a, "q": q, "e": e, "i": i, "node": node, "peri": peri}
    named |= {"mean_anomaly": mean_anomaly, "since_perihelion": since_perihelion}
    arrays = {name: plain_numbers(name, value) for name, value in named.items() if value is not None}
    shapes = {array.shape for array in arrays.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes) or {"e", "i", "node", "peri"} - set(arrays):
        raise InputError("each element must be one number, or one for each comet")
    shape = next(iter(shapes), ())
    given = {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items()}
    check_elements(given)
    return states_of(given, checked_tide(tide).mu).reshape(*shape, 6)

"""Long SPK kernels from integrations of our own: the Galilean moons, and the Moon."""

import ctypes
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import spiceypy
from numpy.polynomial import chebyshev

import compact_ephem as ce

from .files import FOLDER
from .measure import ROOT

DAY, J2000 = 86400.0, 2451545.0
STEPS_PER_RECORD, DEGREE, RECORDS_AT_ONCE = 12, 13, 20_000
MARGIN = 4  # steps beyond each end of a record that its polynomial also passes through

# Io, Europa, Ganymede and Callisto about Jupiter at this date, in km and km/s, from JPL's jup310.
GALILEAN_JD = 2457084.0
GALILEAN_STATES = [
    [404812.673089, -107609.844685, -44505.896599, 4.858191, 15.012115, 7.236915],
    [-410335.373018, 474397.638747, 224644.505543, -10.95039, -7.540112, -3.844741],
    [351100.136347, -911753.280054, -431747.338187, 10.294657, 3.17926, 1.672367],
    [1393586.877468, 1122234.29381, 550376.368085, -5.479032, 5.610229, 2.565956],
]
# Round values, in km³/s², km and degrees: the system need only be like the real one.
JOVIAN_GM = [126_686_534.0, 5959.9, 3202.7, 9887.8, 7179.3]
JUPITER_J2, JUPITER_RADIUS, JUPITER_POLE = 0.014696, 71_492.0, (268.057, 64.495)
# Each moon's rounded axis, eccentricity and inclination, and an arbitrary longitude in radians.
ROUND_ORBITS = [
    (421_800, 0.0041, 0.04, 0),
    (671_100, 0.0094, 0.47, 1),
    (1_070_400, 0.0013, 0.18, 2),
    (1_882_700, 0.0074, 0.19, 3),
]


class System(NamedTuple):
    """The bodies after the first are written about it, as far as `ids` goes."""

    ids: list[int]
    gm: list[float]
    states: np.ndarray
    start_jd: float
    record_days: float
    oblateness: float = 0.0
    pole: tuple[float, ...] = (0.0, 0.0, 1.0)


def _gm(planets: ce.Ephemeris) -> dict[str, float]:
    """DE440's masses, in km³/s²."""
    constants = planets.provenance[0].sources[0].constants
    return {
        name: size * constants["AU"] ** 3 / DAY**2 for name, size in constants.items() if name[:2] == "GM"
    }


def galilean() -> System:
    """Jupiter with its J2, four moons, the Sun and Saturn.

    As in nature, the inner three keep close to Laplace's resonance, so they are very nearly a sum of lines.
    """
    with ce.builtin() as planets:
        far, gm = planets.group([10, 6], center=5).state(GALILEAN_JD), _gm(planets)
    ra, dec = np.radians(JUPITER_POLE)
    pole = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
    states, oblateness = np.array([np.zeros(6), *GALILEAN_STATES, *far]), JUPITER_J2 * JUPITER_RADIUS**2
    masses = [*JOVIAN_GM, gm["GMS"], gm["GM6"]]
    return System([599, 501, 502, 503, 504], masses, states, GALILEAN_JD, 0.75, oblateness, pole)


def chaotic_galilean() -> System:
    """The same bodies, with the moons at the pericentres of `ROUND_ORBITS`.

    That is far from the middle of the resonance, and their spectrum is then continuous.
    """
    system = galilean()
    pole, states = np.array(system.pole), system.states.copy()
    node = np.cross([0, 0, 1], pole) / np.hypot(*pole[:2])
    for state, (axis, eccentricity, tilt, longitude) in zip(states[1:5], ROUND_ORBITS, strict=True):
        outward = node * np.cos(longitude) + np.cross(pole, node) * np.sin(longitude)
        forward = np.cross(pole, outward) * np.cos(np.radians(tilt)) + pole * np.sin(np.radians(tilt))
        distance = axis * (1 - eccentricity)
        state[:] = *distance * outward, *np.sqrt(system.gm[0] * (1 + eccentricity) / distance) * forward
    return system._replace(states=states)


def moon() -> System:
    """Earth, the Moon, the Sun, Venus, Mars and Jupiter, as point masses that start as in DE440."""
    with ce.builtin() as planets:
        states, gm = planets.group([399, 301, 10, 2, 4, 5]).state(J2000), _gm(planets)
        ratio = planets.provenance[0].sources[0].constants["EMRAT"]
    pair = [gm["GMB"] * ratio / (1 + ratio), gm["GMB"] / (1 + ratio)]
    return System([399, 301], [*pair, gm["GMS"], gm["GM2"], gm["GM4"], gm["GM5"]], states, J2000, 4.0)


def _record_matrix() -> np.ndarray:
    """From the positions at a record's steps, and its margins, to its Chebyshev coefficients."""
    x = np.arange(-MARGIN, STEPS_PER_RECORD + MARGIN + 1) * 2 / STEPS_PER_RECORD - 1

    def lagrange(at: np.ndarray, node: float) -> np.ndarray:
        return np.prod((at[:, None] - x[x != node]) / (node - x[x != node]), axis=1)

    return np.array([chebyshev.chebinterpolate(lagrange, len(x) - 1, (node,))[: DEGREE + 1] for node in x])


def write_kernel(path: Path, system: System, years: float) -> None:
    """Integrate the system, and write it as an SPK of type 2."""
    library = FOLDER / "integrations.so"
    source = ROOT / "benchmarks" / "integrations.c"
    subprocess.run(
        ["cc", "-O3", "-fno-math-errno", "-shared", "-fPIC", source, "-lm", "-o", library], check=True
    )
    integrate = ctypes.CDLL(str(library)).integrate
    array, double = np.ctypeslib.ndpointer(flags="C"), ctypes.c_double
    integrate.argtypes = [ctypes.c_int, array, double, array, array, double, ctypes.c_long, array]
    gm, pole = np.array(system.gm), np.array(system.pole)
    states = np.hstack([system.states, np.zeros_like(system.states)])  # in two parts
    length = system.record_days * DAY
    step = length / STEPS_PER_RECORD

    def advance(steps: int) -> np.ndarray:
        positions = np.empty((steps, len(gm), 3))
        integrate(len(gm), gm, system.oblateness, pole, states, step, steps, positions)
        return positions[:, 1 : len(system.ids)]

    count, matrix = round(years * 365.25 / system.record_days), _record_matrix()
    records, positions = np.empty((len(system.ids) - 1, count, 3, DEGREE + 1)), advance(2 * MARGIN + 1)
    for first in range(0, count, RECORDS_AT_ONCE):
        steps = STEPS_PER_RECORD * min(RECORDS_AT_ONCE, count - first)
        positions = np.concatenate([positions[-2 * MARGIN - 1 :], advance(steps)])
        stencils = np.lib.stride_tricks.sliding_window_view(positions, len(matrix), axis=0)
        records[:, first : first + RECORDS_AT_ONCE] = (stencils[::STEPS_PER_RECORD] @ matrix).swapaxes(0, 1)

    start = (system.start_jd - J2000) * DAY + MARGIN * step
    span, partial = (start, start + count * length), path.with_suffix(".part")
    partial.unlink(missing_ok=True)
    handle = spiceypy.spkopn(str(partial), path.stem, 0)
    for body, own in zip(system.ids[1:], records, strict=True):
        spiceypy.spkw02(
            handle, body, system.ids[0], "J2000", *span, path.stem, length, count, DEGREE, own.ravel(), start
        )
    spiceypy.spkcls(handle)
    partial.replace(path)

"""SPICE as the outside truth, and small kernels written with it."""

from contextlib import contextmanager

import numpy as np
import spiceypy
from numpy.polynomial import chebyshev

J2000 = 2451545.0
DAY = 86400.0
DE440_SEGMENTS = [(body, 0) for body in range(1, 11)] + [(301, 3), (399, 3), (199, 1), (299, 2)]


@contextmanager
def loaded(*kernels):
    try:
        for kernel in kernels:
            spiceypy.furnsh(str(kernel))
        yield
    finally:
        spiceypy.kclear()


def spice_states(kernels, target, center, seconds):
    with loaded(*(kernels if isinstance(kernels, list) else [kernels])):
        return np.array([spiceypy.spkgeo(target, t, "J2000", center)[0] for t in seconds])


def dates(seconds):
    """Seconds from J2000 as two-part Julian dates, to 1e-11 s."""
    days, rest = np.divmod(np.asarray(seconds, float), DAY)
    return J2000 + days, rest / DAY


def distances(states, truth):
    """The largest distance in position, in velocity, and so on."""
    return np.linalg.norm((states - truth).reshape(len(truth), -1, 3), axis=2).max(axis=0)


def circle(radius=7000.0, period=DAY, offset=0.0):
    """A function from seconds to (n, 6) states on a tilted circle."""

    def states(t):
        rate = 2 * np.pi / period
        cos, sin = np.cos(rate * t)[:, None], np.sin(rate * t)[:, None]
        along, across = radius * np.array([1.0, 0, 0]), radius * np.array([0, 0.8, 0.6])
        return np.hstack([cos * along + sin * across + offset, rate * (cos * across - sin * along)])

    return states


def write_spk(path, *segments):
    """Each segment is a dict of the arguments of `_add_segment`."""
    handle = spiceypy.spkopn(str(path), "test", 0)
    for segment in segments:
        _add_segment(handle, **segment)
    spiceypy.spkcls(handle)
    return path


def _add_segment(
    handle, body=-5, center=399, start=0.0, records=16, interval=DAY / 4, kind=2, frame="J2000", states=None
):
    degree, states = 15, states or circle()
    x = chebyshev.chebpts1(degree + 1)
    fits = [
        chebyshev.chebfit(x, states(start + interval * (i + (x + 1) / 2)), degree) for i in range(records)
    ]
    coefficients = np.array(fits).transpose(0, 2, 1)[:, : 3 if kind == 2 else 6].ravel()
    write = spiceypy.spkw02 if kind == 2 else spiceypy.spkw03
    stop = start + records * interval
    write(handle, body, center, frame, start, stop, "test", interval, records, degree, coefficients, start)

"""Made-up files with every kind of layer, on spans whose joins no double holds."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.utils import iers

from compact_ephem.container.recognise import write_catalog
from compact_ephem.container.spk import ECLIPTIC_TO_ICRF
from compact_ephem.model.layers import GranuleLayer, SeriesLayer
from compact_ephem.model.tracks import (
    BodyLabel,
    Bounds,
    Catalog,
    Origin,
    Provenance,
    Reference,
    Segment,
    SignalLabel,
    Track,
)

DAY = 86400.0
START, STOP = 1.5e10 + 0.3, 1.5e10 + 400 * DAY + 0.7  # in the year 2475, where a double resolves 2 µs
BOUNDS, SLACK = Bounds(1e-3, 1e-6, 1e-9), Bounds(4e-6, 4e-9, 4e-12)
HOSTILE_NAME = '=HYPERLINK("x");+1\r\nMETA_STOP\nCENTER_NAME = MARS é'
HOSTILE_COMMENTS = "first\rMETA_START\x85REF_FRAME = TEME\u2028x\0y\4z\n" + "w" * 246 + "ORIGINATOR = FORGED"


@pytest.fixture(scope="session", autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def orbit_granules(ticks, degree, radius, days, components=3, span=(START, STOP)):
    """A circle with a wobble, rounded to 10 cm so that the joins need mending."""
    fractions = np.asarray(ticks) / ticks[-1]
    x = np.polynomial.chebyshev.chebpts1(degree + 1)
    angles = (fractions[:-1] + np.diff(fractions) * (1 + x[:, None]) / 2) * 400 / days * 2 * np.pi
    values = radius * np.stack([np.cos(angles), np.sin(angles), 0.1 * np.sin(2 * angles)], axis=2)
    fitted = np.polynomial.chebyshev.chebfit(x, values[..., :components].reshape(degree + 1, -1), degree)
    units = np.rint(fitted.T.reshape(len(ticks) - 1, components, -1) / 1e-4).astype(np.int64)
    return GranuleLayer(*span, 1e-4, units, None if np.ptp(np.diff(ticks)) == 0 else np.asarray(ticks))


def series(cycles, amplitudes, span=(START, STOP), **options):
    degrees = np.zeros(len(cycles), np.int64)
    return SeriesLayer(*span, np.array(cycles), degrees, np.array(amplitudes, complex), **options)


def segment(*layers, **options):
    span = (layers[0].start, layers[0].stop) if layers else (START, STOP)
    return Segment(*span, layers, bounds=BOUNDS, slack=SLACK, evidence="proved", **options)


def mixed_catalog():
    residual = np.zeros((96, 3, 8), np.int64)
    residual[[3, 40, 41, 42, 70]] = np.random.default_rng(0).integers(-9, 9, (5, 3, 8))
    planet = segment(
        series([2.3, 4.6, -1.1], [5e7, 4e6j, 1e3]),
        series([2.3], [1e6], real=True, component=2),
        GranuleLayer(START, STOP, 1e-4, residual),
        center=0,
        rotation=ECLIPTIC_TO_ICRF,
    )
    moon = segment(orbit_granules(np.arange(38), 30, 4e5, 27.3), center=1)
    early = replace(segment(orbit_granules(np.arange(8), 20, 9e5, 300), center=1), stop=START + 20 * DAY)
    varying = np.cumsum([0, *[64] * 6, 32, 16, 16, 8, 4, 4, 8, 16, 24, *[64] * 7])
    probe = segment(orbit_granules(varying, 17, 1e6, 90), center=1)
    burn = replace(
        segment(orbit_granules(np.arange(61), 12, 2e4, 50), center=301),
        start=START + 100.25 * DAY,
        stop=START + 150.5 * DAY,
    )
    link = (Reference(301, 1, -0.0123),)
    wobble = segment(orbit_granules(np.arange(24), 9, 3.0, 200), center=1, references=link)
    axis = (-1000.0, 0.0)
    tracks = {
        BodyLabel(1): (planet,),
        BodyLabel(301): (early, moon),
        BodyLabel(399): (segment(center=1, references=link),),
        BodyLabel(401): (wobble,),
        BodyLabel(199): (segment(center=1),),
        BodyLabel(-77, HOSTILE_NAME): (probe, burn),
        SignalLabel("z", True, "", "kyr"): (Segment(*axis, (series([20.0, -33.0], [1, 0.1], axis),)),),
        SignalLabel("@e", False, "-rad", "kyr"): (
            segment(orbit_granules(np.arange(31), 14, 5, 40, 1, axis)),
        ),
    }
    provenance = Provenance((Origin("made\nup", "ab" * 32, HOSTILE_COMMENTS, {"GM": 1.5}),), {"tol": "1m"})
    return Catalog(tuple(Track(*item) for item in tracks.items()), provenance)


@pytest.fixture(scope="session")
def mixed(tmp_path_factory):
    """Body 1 is a rotated series with sparse granules; 301 has a hidden segment; 399 and 401 refer to it;
    199 is zero; −77 has granules of many lengths, and for a while another centre. Two signals follow.
    """
    path = tmp_path_factory.mktemp("interop") / "mixed.ceph"
    write_catalog(path, mixed_catalog())
    return path


@pytest.fixture(scope="session")
def dates():
    """Gives random two-part dates within a body's span, with both ends."""

    def draw(body, count=2000):
        first, last = body.span
        jd = np.append(np.random.default_rng(1).uniform(first, last, count), [first, last])
        return np.floor(jd), jd - np.floor(jd)

    return draw

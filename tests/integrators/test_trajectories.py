import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.integrators.tide import rotated
from compact_ephem.oort import from_elements, propagate, trajectory
from tests.integrators.comets import HYPERBOLIC, MU, paper_comet

AU = 149597870.7


def positions(path, name, years):
    """In au. The years are whole numbers of 1/1024, so that their Julian dates are exact."""
    with ce.open(path) as ephemeris:
        return ephemeris.body(name, "sun").position(2451545.0, years * 365.25) / AU


def rounded(years):
    return np.round(np.asarray(years) * 1024) / 1024


def perihelia(start, stop):
    """Found with the integrator alone, by bisecting r·v."""

    def is_outward(t):
        states = propagate(np.tile(start, (len(t), 1)), t).states
        return np.vecdot(states[:, :3], states[:, 3:]) > 0

    grid = np.linspace(0, stop, 100)
    before = np.flatnonzero(np.diff(is_outward(grid).astype(int)) == 1)
    low, high = grid[before], grid[before + 1]
    for _ in range(32):
        outward = is_outward(middle := (low + high) / 2)
        low, high = np.where(outward, low, middle), np.where(outward, middle, high)
    return low


# The tide lifts the first comet's perihelion, leaves the second's, and takes the third's into the Sun.
@pytest.mark.parametrize(("i", "node", "peri"), [(80, 0, 110), (89, 0, 0), (0, 0, 0)])
def test_ten_orbits_of_a_comet_take_under_30_kb(tmp_path, i, node, peri):
    start = from_elements(a=30_000, e=1 - 5 / 30_000, i=i, node=node, peri=peri, mean_anomaly=180)
    source, path, stop = trajectory(start, periods=10), tmp_path / "comet.ceph", 10 * 30_000**1.5
    ce.compile(source, path, "1e-4au")
    assert path.stat().st_size <= 30_000
    assert ce.validate(path, source).ok
    passages, offsets = perihelia(start, stop), np.geomspace(1e-3, 1e6, 150)
    assert len(passages) == 10
    t = rounded(np.append(passages[:, None] + [*-offsets, 0, *offsets], np.linspace(0, stop - 1, 500)))
    truth = rotated(propagate(np.tile(start, (len(t), 1)), t).states, "icrf", back=True)
    assert np.linalg.norm(positions(path, "comet", t) - truth[:, :3], axis=1).max() < 1e-4


def test_several_comets_backward_and_in_another_frame(tmp_path):
    parabola = from_elements(q=1, e=1, i=30, node=0, peri=0, since_perihelion=3)
    options, path = {"t0": 100.0, "frame": "icrf"}, tmp_path / "comets.ceph"
    ce.compile(
        trajectory([HYPERBOLIC, parabola], -5e4, names=["far", "close=-7700"], **options), path, "10km"
    )
    t = rounded(100 - np.append(0, np.geomspace(0.01, 50_100, 300)))
    for name, start in (("far", HYPERBOLIC), (-7700, parabola)):
        truth = propagate(np.tile(start, (len(t), 1)), t, **options).states
        assert np.linalg.norm(positions(path, name, t) - truth[:, :3], axis=1).max() < 10 / AU
    with ce.open(path) as ephemeris:
        state = ephemeris.body("close", "sun").state(2451545.0 + 97 * 365.25, order=2).reshape(3, 3)
    sizes = np.linalg.norm(state, axis=1) / AU * (365.25 * 86400) ** np.arange(3)
    assert sizes == pytest.approx([1, np.sqrt(2 * MU), MU], rel=1e-3)


@pytest.mark.parametrize(("frame", "periods"), [("galactic", 100), ("ecliptic", -30), ("icrf", 0.5)])
def test_lpv2_elements_compile_as_signals(tmp_path, frame, periods):
    start, path = paper_comet(30_000), tmp_path / "elements.ceph"
    source = trajectory(start, periods=periods, method="lpv2", frame=frame)
    ce.compile(source, path, {"*": 1e-6, "comet.q": 0.01}, method="chebyshev")
    assert ce.validate(path, source).ok
    whole = np.sign(periods) * np.arange(0, abs(periods), 7)
    truth = propagate(np.tile(start, (len(whole), 1)), periods=whole, method="lpv2", frame=frame)
    with ce.open(path) as ephemeris:
        found = [ephemeris.signal(f"comet.{vector}_{axis}")(truth.t) for vector in "he" for axis in "xyz"]
        assert abs(np.transpose(found) - truth.elements.vectors).max() < 1e-6
        assert abs(ephemeris.signal("comet.e")(truth.t) - truth.elements.e).max() < 1e-6
        assert abs(ephemeris.signal("comet.q")(truth.t) - truth.elements.q).max() < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "lpv2"}, "comet 1 .*unbound"),
        ({"method": "auto"}, "larks or lpv2"),
        ({"t": 0}, "stops when it starts"),
        ({"t": 1e14}, "too many steps"),
        ({"names": "one"}, "1 names for 2"),
        ({"names": ["Twin", "twin"]}, "taken"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ce.InputError, match=message):
        trajectory(**{"states": [paper_comet(30_000), HYPERBOLIC], "t": 1e6, **arguments})

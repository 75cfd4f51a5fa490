import pickle
import signal

import numpy as np
import pytest

import compact_ephem as ce

rebound = pytest.importorskip("rebound")

AU = 149597870.7
PLACE = {"center": "sun", "frame": "icrf", "epoch": 2451545.0}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.ceph"


def system(units=("au", "day", "msun")):
    simulation = rebound.Simulation()
    if units:
        simulation.units = units
    simulation.add(m=1, name="Sun")
    simulation.add(m=1e-3, a=5.2, e=0.05, name="Jupiter")
    simulation.add(a=2, e=0.8, inc=0.4, f=2, name="rock")
    simulation.move_to_com()
    return simulation


def largest_error(path, make, days, origin="sun"):
    """In km, against REBOUND's own stops at those times."""
    simulation, truth = make(), []
    for day in days:
        simulation.integrate(day)
        sun, _, rock = simulation.particles
        truth.append(np.subtract(rock.xyz, sun.xyz if origin == "sun" else 0) * AU)
    with ce.open(path) as ephemeris:
        return np.linalg.norm(ephemeris.body("rock", origin).position(2451545.0, days) - truth, axis=1).max()


def test_earlier_presses_of_ctrl_c_do_not_switch_off_gravity(path):
    system().integrate(1)  # after which REBOUND handles the signal
    for _ in range(2):
        signal.raise_signal(signal.SIGINT)
    ce.compile(system(), path, "100m", span=(0, 100), method="chebyshev", **PLACE)
    assert largest_error(path, system, np.linspace(0, 100, 20)) < 0.1


@pytest.mark.parametrize("span", [(-500, 2000), (700, 1000), (-900, -800), (0, 0.01)])
def test_a_simulation_compiles_and_is_left_as_it_was(path, span):
    simulation = system()
    before = pickle.dumps(simulation)
    ce.compile(simulation, path, "100m", span=span, method="chebyshev", **PLACE)
    assert pickle.dumps(simulation) == before
    assert largest_error(path, system, np.linspace(*span, 200)) < 0.1
    assert ce.validate(path, simulation, span=span, **PLACE).ok


def test_whfast_about_the_origin_with_names_given(path):
    def make():
        simulation = system()
        simulation.integrator, simulation.dt = "whfast", 2.0
        simulation.integrator.safe_mode = 0
        return simulation

    options = {**PLACE, "center": "ssb", "body": ["sun", None, "rock"], "method": "chebyshev"}
    report = ce.compile(make(), path, "1km", span=(0, 1000), **options)
    assert len(report.tracks) == 2
    assert largest_error(path, make, np.arange(0.0, 1001, 10), "ssb") < 1


def test_forces_are_kept_and_the_archive_is_not_written(path, tmp_path):
    def push(pointer):
        pointer.contents.particles[2].az += 1e-7

    def make():
        simulation = system()
        simulation.additional_forces = push
        return simulation

    simulation, archive = make(), tmp_path / "archive.bin"
    simulation.save_to_file(str(archive), interval=5)
    written = archive.read_bytes() if archive.exists() else None
    ce.compile(simulation, path, "1km", span=(0, 100), method="chebyshev", **PLACE)
    assert largest_error(path, make, np.linspace(0, 100, 9)) < 1 < largest_error(path, system, [100.0]) / 1e4
    assert written == (archive.read_bytes() if archive.exists() else None)


def test_a_force_that_acts_on_the_original_is_refused(path):
    simulation = system()

    def push(pointer):
        simulation.particles[2].az += 1e-7

    simulation.additional_forces = push
    with pytest.raises(ce.InputError, match="acts on the original"):
        ce.compile(simulation, path, "1km", span=(0, 10), **PLACE)
    assert simulation.particles[2].az == 0


def test_a_collision_or_an_escape_is_reported(path):
    escaping, merging = system(), system()
    escaping.exit_max_distance = 5
    merging.collision, merging.collision_resolve, merging.particles[0].r = "direct", "merge", 0.5
    for simulation, message in ((escaping, "escaped"), (merging, "loses a particle")):
        with pytest.raises(ce.InputError, match=message):
            ce.compile(simulation, path, "1km", span=(0, 3000), **PLACE)


@pytest.mark.parametrize(
    ("units", "options", "message"),
    [
        (None, {}, "units="),
        (("au", "yr", "msun"), {"units": "au/day"}, "is in au/"),
        (None, {"units": "au/day", "body": ["a", "b"]}, "3 names"),
        (None, {"units": "au/day", "body": ["a", "b", "A"]}, "one name"),
        (None, {"units": "au/day", "epoch": None}, "epoch="),
    ],
)
def test_nothing_is_guessed(path, units, options, message):
    with pytest.raises(ce.InputError, match=message):
        ce.compile(system(units), path, "1km", **{"span": (0, 10), **PLACE, **options})

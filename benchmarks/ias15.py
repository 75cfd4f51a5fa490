"""The peer of the comet integrators: REBOUND's IAS15, with the Galactic tide as a compiled force."""

import ctypes
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rebound
from scipy.optimize import brentq

from compact_ephem.oort import Tide

FORCE = """
#include <math.h>
#include "rebound.h"

void tide(struct reb_simulation *simulation) {
    struct reb_particle *comet = &simulation->particles[1];
    const double angle = 2 * OMEGA_0 * simulation->t, c = G2 * cos(angle), s = G2 * sin(angle);
    comet->ax += comet->x * c + comet->y * s;
    comet->ay += comet->x * s - comet->y * c;
    comet->az -= G3 * comet->z;
}
"""
TIDE = Tide()


@cache
def compiled_force() -> ctypes.CDLL:
    headers = Path(rebound.__file__).parent.parent / "src"
    constants = [f"-DG2={TIDE.g2}", f"-DG3={TIDE.g3}", f"-DOMEGA_0={-(TIDE.g2**0.5)}"]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/tide.so"
        command = [os.environ.get("CC", "cc"), "-O3", "-shared", "-fPIC", f"-I{headers}", *constants]
        subprocess.run([*command, "-xc", "-", "-o", library, "-lm"], input=FORCE, text=True, check=True)
        return ctypes.CDLL(library)


def comet_simulation(state: np.ndarray, stop: float) -> rebound.Simulation:
    simulation = rebound.Simulation()
    simulation.G, simulation.dt = TIDE.mu, stop / 100
    simulation.add(m=1.0)
    simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), state, strict=True)))
    # Its address: REBOUND would call the ctypes function itself through Python.
    force = ctypes.cast(compiled_force().tide, ctypes.c_void_p).value
    simulation.N_active, simulation.additional_forces = 1, force
    return simulation


def state_of(simulation: rebound.Simulation) -> np.ndarray:
    comet = simulation.particles[1]
    return np.array(comet.xyz + comet.vxyz)


def ias15(states: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, float]:
    """The states at `t`, and the processor time of the integrations, without that of setting them up."""
    ends, seconds = np.empty_like(states), 0.0
    for row, (state, stop) in enumerate(zip(states, t, strict=True)):
        simulation = comet_simulation(state, stop)
        began = time.process_time()
        simulation.integrate(stop)
        seconds += time.process_time() - began
        ends[row] = state_of(simulation)
    return ends, seconds


def ias15_at(state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """One comet's states at these times, in turn."""
    simulation, states = comet_simulation(state, times[-1]), []
    for t in times:
        simulation.integrate(t)
        states.append(state_of(simulation))
    return np.array(states)


class Fate(NamedTuple):
    status: str
    t: float
    least_q: float
    t_least_q: float


def ias15_fate(state: np.ndarray, stop: float, stop_q: float = 0.0, stop_r: float = math.inf) -> Fate:
    """One comet's events, each bracketed by two of IAS15's steps and then found by Brent's method."""
    simulation, sense = comet_simulation(state, stop), math.copysign(1, stop)
    simulation.dt = sense  # a year; IAS15 soon lengthens it
    comet, least = simulation.particles[1], (math.nan, math.nan)

    def outward() -> float:
        return sense * (comet.x * comet.vx + comet.y * comet.vy + comet.z * comet.vz)

    def distance() -> float:
        return math.hypot(comet.x, comet.y, comet.z)

    def root(excess: Callable[[], float], before: float, after: float) -> float:
        def at(t: float) -> float:
            simulation.integrate(t)
            return excess()

        simulation.integrate(t := brentq(at, before, after, xtol=1e-9))
        return t

    if distance() >= stop_r:
        return Fate("escaped", 0.0, *least)
    while sense * (stop - (before := simulation.t)) > 0:
        # A perihelion at which the comet starts does not count, whichever way its state was rounded.
        was_inward = outward() < (0 if before else -1e-9 * distance() * math.hypot(*comet.vxyz))
        simulation.dt = math.copysign(simulation.dt, sense)
        simulation.steps(1)
        if sense * (simulation.t - stop) > 0:
            simulation.integrate(stop)
        after = simulation.t
        if not was_inward and outward() < 0 and distance() > 0.9 * stop_r:
            aphelion = root(outward, before, after)
            simulation.integrate(after := aphelion if distance() >= stop_r else after)
        if distance() >= stop_r:
            return Fate("escaped", root(lambda: distance() - stop_r, before, after), *least)
        if was_inward and outward() >= 0:
            t, q = root(outward, before, after), distance()
            least = least if least[0] <= q else (q, t)
            if q < stop_q:
                return Fate("perihelion", t, *least)
            simulation.integrate(after)
    return Fate("ok", stop, *least)

"""The peer of the comet integrators: REBOUND's IAS15, with the Galactic tide as a compiled force."""

import ctypes
import os
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import rebound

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


def ias15(states: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, float]:
    """The states at `t`, and the processor time of the integrations, without that of setting them up."""
    # Its address: REBOUND would call the ctypes function itself through Python.
    force = ctypes.cast(compiled_force().tide, ctypes.c_void_p).value
    ends, seconds = np.empty_like(states), 0.0
    for row, (state, stop) in enumerate(zip(states, t, strict=True)):
        simulation = rebound.Simulation()
        simulation.G, simulation.dt = TIDE.mu, stop / 100
        simulation.add(m=1.0)
        simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), state, strict=True)))
        simulation.N_active, simulation.additional_forces = 1, force
        began = time.process_time()
        simulation.integrate(stop)
        seconds += time.process_time() - began
        ends[row] = simulation.particles[1].xyz + simulation.particles[1].vxyz
    return ends, seconds

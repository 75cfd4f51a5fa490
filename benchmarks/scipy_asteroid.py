"""How closely the example with SciPy's integrator follows JPL's path of Hygiea."""

import compact_ephem as ce
from examples.scipy_asteroid import misses_km

from .measure import publish, table

if __name__ == "__main__":
    with ce.open("de440", "sb441-n16") as eph:
        forces = {"The Sun, the Moon, the planets and Pluto": False, "Those and the other 15 asteroids": True}
        rows = [[name, *(f"{km:.2g}" for km in misses_km(eph, more))] for name, more in forces.items()]
    publish(
        "scipy-asteroid", table(["Attracted by", "From the file's state, km", "From a fitted one, km"], rows)
    )

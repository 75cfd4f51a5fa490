"""Ten years of an asteroid by SciPy's integrator, with the attracting bodies from one `group`.

The asteroid is Hygiea, which is built in, so the result is checked against JPL's own integration.
"""

import numpy as np
from scipy.integrate import solve_ivp

import compact_ephem as ce

HYGIEA = 2000010
START_JD, DAYS = 2458849.5, np.linspace(0, 3650, 366)  # from 2020, every ten days
AU_KM = 149597870.7


def masses(eph):
    """The GM of each built-in body by NAIF id, in au³/day², from DE440's constants."""
    constants = eph.provenance[0].sources[0].constants
    gm = {10: constants["GMS"], 301: constants["GMB"] / (1 + constants["EMRAT"])}
    gm[399] = constants["GMB"] - gm[301]
    gm |= {planet: constants[f"GM{planet}"] for planet in (1, 2, 4, 5, 6, 7, 8, 9)}
    return gm | {body: constants[f"MA{body - 2000000:04}"] for body in eph.bodies if body > 2000000}


def equations(eph, gm):
    """The rates of any number of barycentric states, under the bodies in `gm`, whose first is the Sun."""
    bodies, pulls = eph.group(list(gm), units="au"), np.array(list(gm.values()))
    light_speed = eph.provenance[0].sources[0].constants["CLIGHT"] * 86400 / AU_KM

    def rates(day, flat_states):
        states = flat_states.reshape(-1, 6)
        offsets = states[:, None] - bodies.state(START_JD, day)  # a date in two parts keeps its precision
        distances = np.linalg.norm(offsets[..., :3], axis=2)
        newtonian = -np.einsum("nb,nbc->nc", pulls / distances**3, offsets[..., :3])
        # The Sun's relativistic term, to first order.
        r, v, distance = offsets[:, 0, :3], offsets[:, 0, 3:], distances[:, :1]
        along_r = 4 * pulls[0] / distance - (v * v).sum(axis=1, keepdims=True)
        along_v = 4 * (r * v).sum(axis=1, keepdims=True)
        relativistic = pulls[0] / (light_speed**2 * distance**3) * (along_r * r + along_v * v)
        return np.hstack([states[:, 3:], newtonian + relativistic]).ravel()

    return rates


def integrate(rates, states):
    """The positions at `DAYS` of each initial state, with shape (states, days, 3)."""
    # No step may be long beside Mercury's period, since the Sun wobbles with it.
    solution = solve_ivp(
        rates, DAYS[[0, -1]], states.ravel(), "DOP853", DAYS, rtol=1e-12, atol=1e-14, max_step=20
    )
    return solution.y.reshape(-1, 6, len(DAYS))[:, :3].transpose(0, 2, 1)


def misses_km(eph, with_asteroids):
    """The largest distance from Hygiea's own path: from the file's first state, and from the best one.

    A file within 1 km gives a velocity only to some 0.1 mm/s, which grows to many km in ten years. So the
    initial state is fitted to the path, by one step of least squares on six neighbouring orbits.
    """
    gm = {body: own for body, own in masses(eph).items() if body < 2000000 or with_asteroids}
    gm.pop(HYGIEA, None)
    rates, hygiea = equations(eph, gm), eph.body(HYGIEA, units="au")
    truth, first = hygiea.position(START_JD, DAYS), hygiea.state(START_JD)
    nudges = np.diag([1e-8] * 3 + [1e-10] * 3)
    path, *neighbours = integrate(rates, np.vstack([first, first + nudges]))
    weights = np.linalg.lstsq((neighbours - path).reshape(6, -1).T, (truth - path).ravel())[0]
    (fitted,) = integrate(rates, first + weights @ nudges)
    return [AU_KM * np.linalg.norm(own - truth, axis=1).max() for own in (path, fitted)]


def main():
    with ce.open("de440", "sb441-n16") as eph:
        unfitted, fitted = misses_km(eph, with_asteroids=True)
    print(f"Hygiea stays within {unfitted:.2g} km of JPL's path, or {fitted:.2g} km with a fitted start")


if __name__ == "__main__":
    main()

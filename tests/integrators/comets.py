"""The comets of Breiter's section 4.1, and an independent integrator to hold ours against."""

import numpy as np
from scipy.integrate import solve_ivp

import compact_ephem as ce

MU, G2, G3 = 4 * np.pi**2, 7.0706e-16, 5.6530e-15
OMEGA = -np.sqrt(G2)
HYPERBOLIC = np.array([-20000, 10000, 15000, 0.05, -0.03, 0.02])


def paper_comet(a):
    return ce.oort.from_elements(a=a, e=0.1, i=80, node=0, peri=110, mean_anomaly=0)


def turned(vectors, angle):
    """Triples of coordinates, turned about z."""
    c, s = np.cos(angle), np.sin(angle)
    return (np.reshape(vectors, (-1, 3)) @ [[c, s, 0], [-s, c, 0], [0, 0, 1]]).reshape(np.shape(vectors))


def dop853(state, t, t0=0.0, g2=G2, g3=G3, omega=OMEGA, mu=MU):
    """The tide is taken in the turning frame, where it is diagonal."""

    def rates(t, y):
        tide = turned(turned(y[:3], -omega * t) * [g2, -g2, -g3], omega * t)
        return np.concatenate([y[3:], tide - mu * y[:3] / np.linalg.norm(y[:3]) ** 3])

    return solve_ivp(rates, (t0, t), state, "DOP853", rtol=1e-13, atol=1e-18).y[:, -1]


def miss(states, truth):
    """The larger of the relative errors of position and of velocity."""
    states, truth = np.reshape(states, (-1, 3)), np.reshape(truth, (-1, 3))
    return (np.linalg.norm(states - truth, axis=1) / np.linalg.norm(truth, axis=1)).max()

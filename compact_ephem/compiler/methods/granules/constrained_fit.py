"""Fu's fit: least squares inside a granule, with position, velocity and acceleration met at its ends.

Equation numbers are those of Y. Fu, "Remarks on Chebyshev representation of ephemeris". On a granule,
x runs from −1 to 1 (eq. 13), and a coordinate is p(x) = Σ p_n T_n(x), for n up to the degree N (eq. 1).
The p_n minimise the weighted squares of the errors in p and in its derivatives v and a at M inner
nodes (eq. 18), while those errors are zero at both ends (eq. 19). So neighbouring granules join with
two continuous derivatives.

Where a source's velocities are not the derivative of its positions, meeting them would bend the path at
every join. Such a source gets a plain fit to its positions, whose small gaps the reader's mending closes.

A granule is given in ticks: equal parts of the arc, `total` of which make up the whole.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._native.granules import granule_times, largest_misses, without_lines
from ....model.errors import InputError
from ....numerics.array_types import Float64Array, Int64Array
from ....numerics.chebyshev_basis import basis, chebyshev_nodes
from ...job import Job

WEIGHTINGS = ("position", "newhall", "ratio")
_NEWHALL_WEIGHTS = (1.0, 0.4, 0.16)  # Newhall's 0.4 for velocity, and 0.4² for acceleration (Fu, section 4)
# Fu leaves the inner nodes open. Ours are Chebyshev's, and M is 1.5 N + 8. Tuned: more take longer, and
# fewer let the error between them exceed that at them.
_NODES_PER_DEGREE, _EXTRA_NODES = 1.5, 8
_SAMPLES_AT_ONCE = 1 << 17  # Tuned: memory against time.
_KEPT_OPERATORS = 80  # Derived: the planner uses fewer degrees than this. All of them take 70 MB.


def weights(weighting: str, degree: int) -> Float64Array:
    """w_p, w_v and w_a of Fu's eq. 18, for derivatives with respect to x."""
    if weighting not in WEIGHTINGS:
        raise InputError(f"weights must be one of {', '.join(WEIGHTINGS)}, not {weighting!r}")
    if weighting == "ratio":
        # The inverse of δ_p : δ_v : δ_a, from eqs 16 and 17.
        return 1 / np.array([1, 2 * degree, 4 * degree * (degree - 1)])
    return np.array(_NEWHALL_WEIGHTS if weighting == "newhall" else [1.0, 0.0, 0.0])


class FitOperator(NamedTuple):
    """The fit of one degree, which serves every granule of every body.

    `nodes` are the values of x: −1, the M inner nodes, and 1. `matrix` takes the states there to the
    coefficients: it is the first N + 1 rows of the matrix of eq. 28. Its columns go node by node, as
    (p, v, a), where eq. 23 groups them by quantity. `basis` takes coefficients back to those states.
    """

    nodes: Float64Array
    matrix: Float64Array
    basis: Float64Array


def _nodes_and_rows(degree: int) -> tuple[Float64Array, Float64Array]:
    """The nodes, and eq. 24: a row for each of p, v and a at each node."""
    nodes = np.concatenate([[-1.0], chebyshev_nodes(int(_NODES_PER_DEGREE * degree) + _EXTRA_NODES), [1.0]])
    return nodes, basis(nodes, degree).transpose(1, 0, 2).reshape(-1, degree + 1)


@lru_cache(maxsize=_KEPT_OPERATORS)
def position_operator(degree: int) -> FitOperator:
    """Least squares on the positions at the inner nodes, over which the T_n are orthogonal."""
    nodes, rows = _nodes_and_rows(degree)
    inner = slice(3, -3, 3)
    matrix = np.zeros((degree + 1, len(rows)))
    matrix[:, inner] = (rows[inner] / np.square(rows[inner]).sum(axis=0)).T
    return FitOperator(nodes, matrix, rows)


@lru_cache(maxsize=_KEPT_OPERATORS)
def fit_operator(degree: int, weighting: str) -> FitOperator:
    """Solve Fu's eqs 18 and 19 for any states, by the null-space method.

    Fu uses Lagrange multipliers (eqs 20 to 27). His eq. 26 has the same solution, but it is a system of
    normal equations, whose condition number passes 1e16 at degree 80 with Newhall's weights. Two QR
    factorisations avoid that.
    tests/compiler/methods/granules/test_constrained_fit.py compares the result with eq. 26.
    """
    nodes, rows = _nodes_and_rows(degree)
    ends = np.r_[0:3, len(rows) - 3 : len(rows)]  # these six rows are Hᵗ of eq. 25
    row_weights = np.tile(weights(weighting, degree), len(nodes))
    row_weights[ends] = 0
    used = np.flatnonzero(row_weights)
    weighted = row_weights[used, None] * rows[used]  # A, for which F of eq. 25 is 2AᵗA
    # Columns of unit length, since T_n″ grows as n⁴.
    scales = 1 / np.linalg.norm(weighted, axis=0)

    # Eq. 19: the first six columns of q give one expansion that meets the ends.
    q, r = scipy.linalg.qr((rows[ends] * scales).T)
    matrix = np.zeros((degree + 1, len(rows)))
    matrix[:, ends] = scales[:, None] * scipy.linalg.solve_triangular(r[:6], q[:, :6].T).T
    if degree > 5:  # or else the six constraints fix all the coefficients
        # Eq. 18: the other columns are zero at the ends, and fit what that expansion leaves inside.
        free = scales[:, None] * q[:, 6:]
        q, r = scipy.linalg.qr(weighted @ free, mode="economic")
        solver = free @ scipy.linalg.solve_triangular(r, q.T)
        matrix[:, ends] -= (solver @ weighted) @ matrix[:, ends]
        matrix[:, used] = solver * row_weights[used]
    return FitOperator(nodes, matrix, rows)


def sample_granules(
    job: Job, first_ticks: Int64Array, lengths: Int64Array, total: int, nodes: Float64Array
) -> tuple[Float64Array, Float64Array]:
    """States (granules × nodes, 3, components) at `nodes`, and each granule's radius: half its duration."""
    t, dt, radii = granule_times(job.arc.start, job.arc.stop, first_ticks, lengths, total, nodes)
    return job.states(t, dt), radii


class GranuleFit(NamedTuple):
    """Coefficients (granules, components, degree + 1), and errors (granules, 3) at the nodes."""

    coefficients: Float64Array
    errors: Float64Array


def fit_granules(
    job: Job, first_ticks: Int64Array, lengths: Int64Array, total: int, degree: int
) -> GranuleFit:
    """Fit the granules that begin at the ticks `first_ticks` and are `lengths` ticks long."""
    weighting = job.options.get("weights", "position")
    is_plain = weighting == "position" and job.follows_positions_alone
    nodes, matrix, rows = position_operator(degree) if is_plain else fit_operator(degree, weighting)
    components = job.label.components
    fit = GranuleFit(np.empty((len(first_ticks), components, degree + 1)), np.empty((len(first_ticks), 3)))
    batch = _SAMPLES_AT_ONCE // len(nodes)
    for first in range(0, len(first_ticks), batch):
        part = slice(first, first + batch)
        states, radii = sample_granules(job, first_ticks[part], lengths[part], total, nodes)
        # The straight line between the ends is taken out, so that the product rounds smaller numbers.
        samples, lines = without_lines(states, radii, nodes)
        coefficients = samples @ matrix.T  # eq. 28
        # One step of iterative refinement meets the ends to round-off, at any degree.
        coefficients += (samples - coefficients @ rows.T) @ matrix.T
        fit.errors[part] = largest_misses(samples - coefficients @ rows.T, radii)
        coefficients[:, :2] += lines
        fit.coefficients[part] = coefficients.reshape(-1, components, degree + 1)
    return fit

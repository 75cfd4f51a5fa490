"""What rounding the coefficients of a granule does to it, and what they then cost.

The *step* is the spacing to which coefficients are rounded. Rounding opens the joins between granules,
and a reader *mends* them, as spec/README.md prescribes.
"""

import math
from functools import cache

import numpy as np

from ...._native.chain import Tiling, expand_granules
from ...._native.granules import coefficient_bits
from ....numerics.array_types import Float64Array
from ....numerics.chebyshev_basis import basis, chebyshev_nodes

# Noise is simulated up to the first of these degrees, and at the others. Between and beyond them it follows a
# power law, to within the scatter of a simulation.
_SIMULATED_DEGREES = (16, 32, 64)
_TRIALS = 48  # Tuned: more random granules give a steadier median, and take longer.
# The model of the coder's cost, which only ranks plans. All are tuned. A coefficient of s steps costs
# log2(1 + (6s)²) / 2 bits, and a granule 6 bits more. A predicted coefficient's typical size is 0.6 of
# the spread of what the prediction misses.
_SIZE_FACTOR, _GRANULE_BITS, _TYPICAL_MISS = 6, 6, 0.6


@cache
def _simulated_gains(degree: int, components: int) -> Float64Array:
    # Errors of up to half a step, in 1024ths of one.
    errors = np.random.default_rng(degree).integers(-512, 513, (_TRIALS + 2, components, degree + 1))
    granules = np.arange(_TRIALS + 2)
    mended = expand_granules(
        Tiling(0, 1, len(granules), 0), granules[1:-1], granules, errors, 1 / 1024, (0, 0, 0)
    )
    values = basis(chebyshev_nodes(3 * degree), degree) @ mended.transpose(1, 0, 2).reshape(degree + 1, -1)
    return np.median(np.linalg.norm(values.reshape(3, -1, _TRIALS, 4), axis=3).max(axis=1), axis=1)


@cache
def noise_gains(degree: int, components: int) -> tuple[float, ...]:
    """The typical largest error of a mended granule, and of two derivatives in x, at a step of 1."""
    least, middle, most = _SIMULATED_DEGREES
    if degree <= least:
        return tuple(_simulated_gains(degree, components).tolist())
    low, high = (least, middle) if degree < middle else (middle, most)
    below, above = _simulated_gains(low, components), _simulated_gains(high, components)
    return tuple((below * (above / below) ** (math.log(degree / low) / math.log(high / low))).tolist())


@cache
def _typical_misses(count: int) -> tuple[float, ...]:
    """The typical size, in steps, of the first three of `count` coefficients once they are predicted."""
    # A prediction misses by the rounding noise of both granules at their join. Each coefficient has the
    # variance 1/12, and at an end T_n, T_n′ and T_n″ are 1, n² and about n⁴/3. Summing their squares
    # over n gives the first factor and the powers; the last divisor is T_n″'s 3 times T_2″ = 4.
    spreads = np.sqrt(count / np.array([6, 30, 54])) * (float(count) ** np.array([0, 2, 4]) / [1, 1, 12])
    return tuple((_TYPICAL_MISS * spreads).tolist())


def estimated_bits(coefficients: Float64Array, degree: int, steps: Float64Array, predicted: int) -> float:
    """What granules (n, components, terms) cost up to `degree`, if the coder predicts the first `predicted`
    coefficients of each from its join with the granule before.
    """
    count = min(degree + 1, coefficients.shape[2])
    caps = _typical_misses(count)[:predicted]
    return coefficient_bits(coefficients, count, steps, caps, _SIZE_FACTOR) + _GRANULE_BITS * len(steps)

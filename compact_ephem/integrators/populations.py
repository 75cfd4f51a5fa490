"""Populations of comets, handed out in batches that are made only where they are integrated."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..model.options import whole_number
from ..numerics.array_types import Float64Array
from .elements import states_of
from .tide import PAPER_TIDE, Tide, checked_tide


class Batch(NamedTuple):
    """Some comets of a population.

    `states(mu)` makes their states. It can be pickled, so that a worker does that. `start_years` and
    `names` are None unless the population has them.
    """

    states: Callable[[float], Float64Array]
    start_years: Float64Array | None = None
    names: NDArray[Any] | None = None


class Population(Protocol):
    """Comets that can be counted, and handed out in batches."""

    def __len__(self) -> int: ...

    def _batches(self, size: int) -> Iterator[Batch]:
        """The comets in order, `size` at a time."""

    def _fingerprint(self) -> str:
        """Text that differs wherever the comets do."""


def digest(*arrays: NDArray[Any]) -> str:
    """The SHA-256 of arrays. One row that is broadcast to all is hashed only once."""
    sha256 = hashlib.sha256()
    for array in arrays:
        is_repeated = array.strides[0] == 0
        sha256.update(np.ascontiguousarray(array[:1] if is_repeated else array).data)
    return sha256.hexdigest()


def as_given(states: Float64Array, mu: float) -> Float64Array:
    """The `states` function of a batch whose states are known already."""
    return states


@dataclass(frozen=True, eq=False)
class GivenStates:
    """A population that is given as an array of shape (n, 6)."""

    states: Float64Array

    def __len__(self) -> int:
        return len(self.states)

    def _batches(self, size: int) -> Iterator[Batch]:
        for first in range(0, max(1, len(self)), size):
            yield Batch(partial(as_given, self.states[first : first + size]))

    def _fingerprint(self) -> str:
        return digest(self.states)


@dataclass(frozen=True)
class Sample:
    """Random comets of the Oort Cloud, in the Galactic frame, which are drawn only when they are needed.

    Parameters
    ----------
    count : int
        How many comets there are.
    seed : int, default 0
        Each comet depends only on the seed and on its own number, and not on `count`.

    Notes
    -----
    This is the sample of Breiter et al. (2007, section 4.2.1). log a is uniform from 3,000 to
    100,000 au, and e from 0 to 0.9999. cos i and the other three angles are uniform too.

    Examples
    --------
    >>> ce.oort.propagate(ce.oort.Sample(100, seed=1), periods=1).states.shape
    (100, 6)
    """

    count: int
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole_number(self.count, "count", 1))
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))

    def __len__(self) -> int:
        return self.count

    def states(self, tide: Tide = PAPER_TIDE) -> Float64Array:
        """Draw all the comets at once.

        Parameters
        ----------
        tide : Tide, optional
            Only its `mu`, the Sun's GM, is used.

        Returns
        -------
        array, shape (count, 6)
            Heliocentric positions and velocities in the Galactic frame, in au and au/yr.

        Examples
        --------
        >>> np.array_equal(ce.oort.Sample(3).states(), ce.oort.Sample(10).states()[:3])
        True
        """
        return np.concatenate([batch.states(checked_tide(tide).mu) for batch in self._batches(1 << 14)])

    def _draw(self, first: int, count: int, mu: float) -> Float64Array:
        """The states of `count` comets from number `first` on. Each takes six random numbers."""
        bits = np.random.PCG64(self.seed).advance(6 * first).random_raw(6 * count).reshape(count, 6)
        size, shape, tilt, node, peri, anomaly = np.ascontiguousarray(bits.T >> 11) * 2.0**-53
        elements = {"a": 3000 * np.exp(size * math.log(1e5 / 3000)), "e": 0.9999 * shape}
        elements |= {"i": np.degrees(np.arccos(2 * tilt - 1)), "node": 360 * node, "peri": 360 * peri}
        return states_of({**elements, "mean_anomaly": 360 * anomaly}, mu)

    def _batches(self, size: int) -> Iterator[Batch]:
        for first in range(0, self.count, size):
            yield Batch(partial(self._draw, first, min(size, self.count - first)))

    def _fingerprint(self) -> str:
        return repr(self)

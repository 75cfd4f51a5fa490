"""Routes through the arcs of sources. As in `open`, a planet that is not held may be at its barycentre."""

from collections.abc import Callable, Collection
from functools import lru_cache

import numpy as np

from ...numerics.array_types import Float64Array
from ...runtime.barycenters import OFFSETS
from ...runtime.routes import Route, Timeline, find_routes
from ..protocol import Arc

_NEAR_KM = 1e-3
KEPT_TRACKS = 256  # Tuned: enough for the centres that many share, and little memory for a catalogue


def planets_at_their_barycenters(giants_too: bool) -> list[int]:
    """Mercury, Venus and Mars, which are within a metre of theirs, and the others if they are asked for."""
    return [planet for planet, offset in OFFSETS.items() if giants_too or offset.position < _NEAR_KM]


def _no_offset(t: Float64Array, dt: Float64Array) -> Float64Array:
    return np.zeros((len(t), 3, 3))


class Chains:
    """Finds routes among the tracks that `arcs` gives by their ids."""

    def __init__(self, arcs: Callable[[int], list[Arc]]) -> None:
        self._arcs = arcs
        self._timeline = lru_cache(KEPT_TRACKS)(
            lambda code, is_free: Timeline(
                [Arc(-np.inf, np.inf, _no_offset, code // 100), *arcs(code)] if is_free else arcs(code)
            )
        )

    def routes(self, body: int, center: int, planets: Collection[int]) -> list[Route[Arc]]:
        """With each of `planets` at its barycentre where it is not held.

        That never lengthens the span of the body or the centre, if it has a track.
        """
        free = [code for code in planets if code not in (body, center) or not self._arcs(code)]
        return [
            Route(
                route.begin,
                route.end,
                tuple(link for link in route.links if link[0].states is not _no_offset),
            )
            for route in find_routes(lambda code: self._timeline(code, code in free), body, center)
        ]

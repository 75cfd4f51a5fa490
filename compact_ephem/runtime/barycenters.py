"""Planets that are taken to be at their barycentres, where no file says where they are."""

import math

from ..container.archive import Archive
from ..model.tracks import Bounds, Segment
from .routes import Link

# The most by which a planet's moons move it from the barycentre, in km, km/s and km/s². Each is a sum over
# the moons, rounded up: of the moon's share of the mass times its greatest distance; of that share times its
# greatest speed; and of its GM over the square of its least distance.
OFFSETS = {
    199: Bounds(0.0, 0.0, 0.0),
    299: Bounds(0.0, 0.0, 0.0),
    499: Bounds(2.2e-4, 4.1e-8, 9e-12),
    599: Bounds(235.0, 2.6e-3, 5.4e-8),
    699: Bounds(320.0, 1.5e-3, 8.5e-9),
    799: Bounds(48.0, 4.4e-4, 6e-9),
    899: Bounds(80.0, 9.6e-4, 1.25e-8),
    999: Bounds(2200.0, 2.5e-2, 2.9e-7),
}


def barycenter_link(planet: int, archive: Archive) -> Link:
    """A link of no length from a planet to its barycentre, whose bounds are the offset."""
    segment = Segment(-math.inf, math.inf, (), planet // 100, bounds=OFFSETS[planet], evidence="sampled")
    return Link(segment, archive)

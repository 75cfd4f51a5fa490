"""Comets under the Galactic tide, by LARKS and LPV2 (Breiter et al. 2007). Units are au and years."""

from .integrators.elements import from_elements, to_elements
from .integrators.populations import Sample
from .integrators.propagation import propagate
from .integrators.stepping import Result
from .integrators.tide import Tide
from .integrators.trajectories import trajectory

__all__ = ["Result", "Sample", "Tide", "from_elements", "propagate", "to_elements", "trajectory"]

"""SPK segments in ITRF93, such as those of ground stations, rotated to ICRF with the IERS's data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ...numerics.array_types import Float64Array
from ..earth_frames import earth_fixed_arc
from ..earth_orientation import last_measured_tt_seconds, warn_of_predictions
from ..protocol import Arc


@dataclass(frozen=True, eq=False)
class _WarnsOfPredictions:
    """Stations' kernels run for decades ahead, so the warning waits until a predicted date is needed."""

    states: Callable[[Float64Array, Float64Array], Float64Array]
    stop_seconds: float

    def __call__(self, t: Float64Array, dt: Float64Array) -> Float64Array:
        if (t + dt > last_measured_tt_seconds()).any():
            warn_of_predictions(self.stop_seconds)
        return self.states(t, dt)


def icrf_arc(arc: Arc) -> Arc:
    """From an arc whose states are in ITRF93, and which lies within the IERS's tables."""
    arc = earth_fixed_arc(arc, "ITRF")
    return replace(arc, states=_WarnsOfPredictions(arc.states, arc.stop))

"""The units and the frame in which a body gives its states."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..model.errors import InputError

if TYPE_CHECKING:
    from ..numerics.array_types import Float64Array

AU_KM = 149597870.7  # IAU 2012 Resolution B2
UNITS = ("km", "au")
FRAMES = ("icrf", "ecliptic")
_UNIT_SUFFIXES = {"km": ("km", "km_s", "km_s2"), "au": ("au", "au_d", "au_d2")}


class Conversion(NamedTuple):
    """`km` goes with seconds and `au` with days. `ecliptic` is SPICE's ECLIPJ2000."""

    units: str = "km"
    frame: str = "icrf"

    def scales(self) -> "Float64Array":
        """What multiplies km, km/s and km/s²."""
        from ..numerics.exact import DAY_SECONDS

        length, time = (AU_KM, DAY_SECONDS) if self.units == "au" else (1.0, 1.0)
        return np.array([time**order / length for order in range(3)])

    def axes(self) -> "Float64Array":
        """The frame's axes in ICRF, as columns."""
        if self.frame == "icrf":
            return np.eye(3)
        from ..container.spk import ECLIPTIC_TO_ICRF

        return ECLIPTIC_TO_ICRF

    def matrix(self) -> "Float64Array":
        """What multiplies, from the right, a row of position, velocity and acceleration."""
        return np.asarray(np.kron(np.diag(self.scales()), self.axes()), np.float64)

    def for_kernel(self) -> tuple[list[float], list[float]] | None:
        """The same as `Chains` takes it: a rotation, and a scale for each derivative."""
        return None if self == PLAIN else (self.axes().T.ravel().tolist(), self.scales().tolist())

    def headings(self) -> list[str]:
        """Names for those nine columns, which `compile` reads back."""
        parts = zip(("", "v", "a"), _UNIT_SUFFIXES[self.units], strict=True)
        return [f"{prefix}{axis}_{unit}" for prefix, unit in parts for axis in "xyz"]


PLAIN = Conversion()


def conversion_to(units: Any, frame: Any) -> Conversion:
    for name, value, choices in (("units", units, UNITS), ("frame", frame, FRAMES)):
        if not isinstance(value, str) or value.lower() not in choices:
            raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return Conversion(units.lower(), frame.lower())

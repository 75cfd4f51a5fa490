"""The limits of the model, and what makes a series or a reference valid.

The other rules for a track are native, since a catalogue has thousands: see `_native.codec.check_track`.
"""

from __future__ import annotations

import numpy as np

from .errors import FormatError
from .layers import MAX_DEGREE, SeriesLayer
from .tracks import Segment, Track

MAX_TRACKS = 1 << 24
MAX_SEGMENTS = 1 << 20
MAX_LAYERS = 64
MAX_REFERENCES = 64
MAX_GRANULES = 1 << 24
MAX_TICKS = 1 << 40
MAX_PHASES = 1 << 16  # and as many coefficients in each
# Keep every product and quotient of times, steps and coefficients far from overflow.
LARGEST, SMALLEST = 1e60, 1e-60


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise FormatError(problem)


def _is_in_range(values: np.ndarray) -> bool:
    """It makes no copy, since a long series is checked before its first state. A NaN is out of range."""
    return not values.size or bool(values.min() > -LARGEST and values.max() < LARGEST)


def check_series(layer: SeriesLayer) -> None:
    terms, degrees = len(layer.cycles), layer.degrees
    valid = degrees.shape == (terms,) and (not terms or 0 <= degrees.min() <= degrees.max() <= MAX_DEGREE)
    _require(bool(valid), "a degree is not valid")
    _require(
        layer.amplitudes.shape == (terms + degrees.sum(),), "a series' amplitudes do not match its degrees"
    )
    if layer.phases.size or layer.multipliers.size:
        matching = layer.phases.ndim == 2 and layer.multipliers.shape == (terms, len(layer.phases))
        _require(matching, "a series' multipliers do not match its phases")
    if len(layer.phases):
        _require(
            1 <= min(layer.phases.shape) <= max(layer.phases.shape) <= MAX_PHASES, "a phase is not valid"
        )
    parts = np.ascontiguousarray(layer.amplitudes, np.complex128).view(np.float64)
    _require(
        all(map(_is_in_range, (layer.cycles, parts, layer.phases))), "a series has a number out of range"
    )
    _require(0 <= layer.step < LARGEST and 0 <= layer.cycle_step < LARGEST, "a series' step is not valid")


def referred_segment(segment: Segment, track: Track | None, number: int) -> Segment:
    """Segment `number` of `track`, once it is known to be one that `segment` may refer to."""
    if track is None or not 0 <= number < len(track.segments):
        raise FormatError("a segment refers to one that the file lacks")
    other = track.segments[number]
    _require(not other.references, "a segment refers to one that has references")
    _require(other.start <= segment.start and segment.stop <= other.stop, "a segment outlasts its reference")
    return other

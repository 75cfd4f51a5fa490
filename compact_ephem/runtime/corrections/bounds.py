"""How the errors of geometric states pass into a corrected place. docs/places.md derives each term."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._native.corrections import LIGHT_SPEED
from ...model.tracks import Bounds
from .observer import LIGHT_TIME

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..body import Body
    from .observer import Observer

# Derived: the terms in v/c add at most 3 v/c, and this allows for 900 km/s. No comet has passed 620 km/s.
_GAIN = 1.01
# Derived: what an error of position does to the velocity, per second, by way of the date of departure and
# the line of sight. It allows for 0.29 km/s², which is more than gravity at the Sun's surface.
_VELOCITY_PER_POSITION = 1e-6
# Tuned: the greatest distances are sampled at this many dates in each span, and then taken this much larger.
_SAMPLES, _SAMPLING_MARGIN = 64, 1.5
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples fall in step with no orbit


def _longest_light_time(target: Body, observer: Body, held: Sequence[tuple[float, float]]) -> float:
    """In seconds. The path by way of the barycentre is longer than the light's, and varies more slowly."""
    shares = np.append(np.arange(_SAMPLES) * _GOLDEN_RATIO % 1, 1)
    jd = np.concatenate([np.minimum(first + (last - first) * shares, last) for first, last in held])
    farthest = sum(float(np.linalg.norm(body.position(jd), axis=1).max()) for body in (target, observer))
    return _SAMPLING_MARGIN * farthest / LIGHT_SPEED


def corrected_bounds(target: Body, observer: Observer, held: Sequence[tuple[float, float]]) -> Bounds:
    """In km and seconds, with infinity for a derivative that the files' bounds do not limit."""
    own, *deflectors = (body.error_bound for body in observer.group.bodies)
    position, velocity, _ = (_GAIN * (a + b) for a, b in zip(target.error_bound, own, strict=True))
    is_exact = not any(map(any, (target.error_bound, own, *deflectors)))
    if observer.correction == LIGHT_TIME:
        return Bounds(position, velocity + _VELOCITY_PER_POSITION * position, 0.0 if is_exact else math.inf)
    if is_exact:
        return Bounds(0.0, 0.0, math.inf)
    seconds = _longest_light_time(target, observer.body, held)
    aberration = _GAIN * seconds * own.velocity
    deflection = 0.0
    for deflector, bound in zip(observer.deflectors, deflectors, strict=True):
        gain_at_limb = 4 * deflector.gm * seconds / (LIGHT_SPEED * deflector.radius**2)
        deflection += gain_at_limb * (position + bound.position + seconds * bound.velocity)
    return Bounds(position + aberration + deflection, math.inf, math.inf)


def corrected_path_error(target: Body, observer: Observer) -> float | None:
    """In km. Aberration needs the observer's velocity, whose error between rows no file records."""
    own = observer.body.path_error
    if own and observer.correction != LIGHT_TIME:
        return math.inf
    sizes = [size for size in (target.path_error, own) if size is not None]
    return sum(sizes) if sizes else None

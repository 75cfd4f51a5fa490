"""The dates at which a corrected place can be given."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..._native.corrections import LIGHT_SPEED, MOST_STEPS
from ...numerics.exact import DAY_SECONDS

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..body import Body


def _first_arrival(target: Body, observer: Body, first_jd: float, last_jd: float) -> float:
    """The first date from `first_jd` on whose light left the target while it was held.

    Both bodies are held from `first_jd` to `last_jd`. The result is later than that if no such light arrives.
    """
    departure = max(start for start, _ in target.coverage if start <= first_jd)
    if math.isinf(departure):
        return first_jd
    source, arrival = target.position(departure), first_jd
    # Each round gains a factor of the observer's speed over that of light.
    for _ in range(MOST_STEPS):
        days = math.dist(source, observer.position(min(arrival, last_jd))) / LIGHT_SPEED / DAY_SECONDS
        rounded_up = math.nextafter(departure + days, math.inf) if days else departure
        arrival, previous = max(first_jd, rounded_up), arrival
        if arrival == previous:
            break
    return arrival


def visible_spans(
    targets: Sequence[Body], observer: Body, held: Sequence[tuple[float, float]]
) -> tuple[tuple[float, float], ...]:
    """Of the spans in which all the bodies are `held`, the parts in which every target's light arrives."""
    spans = ((max(_first_arrival(one, observer, *span) for one in targets), span[1]) for span in held)
    return tuple((first, last) for first, last in spans if first <= last)

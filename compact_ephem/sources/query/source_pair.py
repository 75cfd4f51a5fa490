"""One body's states about another, from any source that `compile` reads."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import CoverageError, InputError
from ...model.names import describe_body
from ...model.tracks import BodyLabel
from ...numerics import exact
from ...numerics.array_types import Float64Array
from ...runtime.arguments import real_array
from ...runtime.routes import covered_spans
from ...runtime.spans import dates_within, spans_text
from ..protocol import Arc
from ..recognise import open_sources
from .chains import Chains, planets_at_their_barycenters
from .combined import Sources
from .selection import LabelIndex, source_list

_EPOCHS_AT_ONCE = 1 << 16
_GM_NAMES = {1: "GM1", 199: "GM1", 2: "GM2", 299: "GM2", 3: "GMB", 10: "GMS"} | {
    code: f"GM{code}" for code in range(4, 10)
}


class SourcePair:
    """`body` about `center`, each a name or a NAIF id."""

    def __init__(self, source: Any, body: int | str, center: int | str, **options: Any) -> None:
        self._sources = Sources(open_sources(source_list(source), **options))
        self._body, self._center = self._naif_id(body), self._naif_id(center)
        self._name = f"{describe_body(self._body)} about {describe_body(self._center)}"
        self._routes = Chains(cache(self._arcs)).routes(
            self._body, self._center, planets_at_their_barycenters(False)
        )
        if not any(route.links for route in self._routes):
            raise CoverageError(f"the source has no orbit of {self._name}")

    def states(self, jd: ArrayLike) -> Float64Array:
        """ICRF states in km and km/s at Julian dates in TDB, with shape (*jd's shape, 6)."""
        dates = real_array(jd, "jd")
        flat = dates.ravel()
        route_numbers = np.full(len(flat), -1)
        for number, route in enumerate(self._routes):
            first, last = dates_within(route.begin[0], route.end[0])
            route_numbers[(flat >= first) & (flat <= last)] = number
        if (route_numbers < 0).any():
            index = int(np.argmin(route_numbers))
            covered = tuple(dates_within(*span) for span in covered_spans(self._routes))
            raise CoverageError(
                f"JD {flat[index]} (index {index}) is not held for {self._name}: {spans_text(covered)} is",
                index=index,
                covered=covered,
            )
        states = np.zeros((len(flat), 6))
        for number in np.unique(route_numbers):
            held = np.flatnonzero(route_numbers == number)
            for rows in np.array_split(held, 1 + len(held) // _EPOCHS_AT_ONCE):
                t, dt = exact.seconds(flat[rows])
                for arc, sign in self._routes[number].links:
                    states[rows] += sign * arc.states(t, dt)[:, :2].reshape(-1, 6)
        return states.reshape(*dates.shape, 6)

    def gm(self) -> float:
        """The sum for both bodies in km³/s², where the source has JPL's constants for them."""
        constants = {k: v for member in self._sources.members for k, v in member.origin().constants.items()}
        try:
            total = sum(constants[_GM_NAMES[code]] for code in (self._body, self._center))
            return total * constants["AU"] ** 3 / exact.DAY_SECONDS**2
        except KeyError:
            raise InputError(
                f"the source does not state the masses for {self._name}: give their sum as gm, in km³/s²"
            ) from None

    def _arcs(self, code: int) -> list[Arc]:
        label = self._sources.label_of(code)
        return [] if label is None else self._sources.arcs(label)

    def _naif_id(self, name: int | str) -> int:
        """The id of a name. It may be a centre's, which need have no track of its own."""
        bodies = [label for label in self._sources.labels if isinstance(label, BodyLabel)]
        index = LabelIndex(bodies, [self._sources.notes(bodies)])
        try:
            label = index.find(name)
        except CoverageError:
            if not (codes := index.ids(name)):
                raise
            return codes[0]
        assert isinstance(label, BodyLabel)
        return label.naif_id

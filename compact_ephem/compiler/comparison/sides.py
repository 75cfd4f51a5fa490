"""The two ephemerides of a comparison: their tracks, and the spans that both hold."""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Any

from ...container.archive import keys_of
from ...model.errors import InputError
from ...model.names import describe
from ...model.tracks import BodyLabel, Label
from ...runtime.routes import Route, Timeline
from ...sources.protocol import Arc
from ...sources.query.chains import KEPT_TRACKS, Chains
from ...sources.query.combined import Sources
from ...sources.query.selection import LabelIndex, Names, name_list

BARYCENTER_HINT = (
    ", unless a giant planet is put at its barycentre with planets_at_barycenters=True or "
    "--planets-at-barycenters"
)

ArcRoutes = list[Route[Arc]]


class Side:
    """One of the two ephemerides, as routes of arcs."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        # Neither refers to `self`: a cycle would keep the sources' files and tiles after the call.
        self.arcs = arcs = lru_cache(KEPT_TRACKS)(
            lambda key: sources.arcs(label) if (label := sources.label_of(key)) else []
        )
        self._chains = Chains(arcs)

    def routes(self, label: Label, center: int | None, planets: Collection[int]) -> ArcRoutes:
        """The routes from a body to `center`, or else the track's own arcs as routes.

        Each of `planets` is at its barycentre where it is not held.
        """
        if isinstance(label, BodyLabel) and center is not None:
            return self._chains.routes(label.naif_id, center, planets)
        own = self.sources.label_of(keys_of(label)[0])
        if own is not None and own.components != label.components:
            raise InputError(f"{describe(label)} is real in one ephemeris and complex in the other")
        return Timeline(self.arcs(keys_of(label)[0])).routes()


def overlapping_routes(
    first: ArcRoutes, second: ArcRoutes, span: tuple[float, float]
) -> Iterator[tuple[float, float, ArcRoutes]]:
    """The parts of `span`, longer than an instant, that both sides hold, each with its pair of routes."""
    own = other = 0
    while own < len(first) and other < len(second):
        pair = [first[own], second[other]]
        start, stop = max(span[0], *(r.begin[0] for r in pair)), min(span[1], *(r.end[0] for r in pair))
        if start < stop:
            yield start, stop, pair
        own, other = (own + 1, other) if pair[0].end <= pair[1].end else (own, other + 1)


def chosen_labels(
    names: Names, labels: list[Label], notes: Mapping[str, Any], barycenters: bool = True
) -> list[Label]:
    """The named tracks, or all.

    A planet hardly moves about its own barycentre, so with `barycenters` its name brings that track too.
    """
    if names is None:
        return labels
    index = LabelIndex(labels, [notes])
    if not barycenters:
        return index.find_all(name_list(names))
    return list(dict.fromkeys(label for name in name_list(names) for label in index.with_barycenter(name)))

"""Several sources as one, in which each body has one label however they name it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby, product
from typing import Any

import numpy as np

from ...container.archive import keys_of, note_key
from ...model.errors import InputError
from ...model.lookup import ambiguous, made_up_id
from ...model.names import FIRST_MADE_UP_ID, describe, plain_name, usual_id
from ...model.tracks import BodyLabel, Label
from ..identity import Identity, Roster, is_universal, stored_identity
from ..protocol import Arc, Source

# Two tracks that are further apart than this at one time are two objects, even with one designation:
# producers copy a header from one satellite of a formation to the next.
_ONE_OBJECT_KM = 0.01
_NO_ROSTER = Roster()

Holder = tuple[Source, Label]


def _roster_of(source: Source) -> Roster:
    return getattr(source, "roster", None) or _NO_ROSTER


def _identities(source: Source, label: Label) -> list[Identity]:
    """What the source says of one of its tracks: nothing, of a signal."""
    if not isinstance(label, BodyLabel):
        return []
    notes: Mapping[str, Any] = getattr(source, "track_notes", {})
    return _roster_of(source).identities.get(label) or [
        stored_identity(label, notes.get(note_key(label), {}))
    ]


def _are_apart(first: Holder, second: Holder) -> bool:
    """Whether two tracks are in different places at some time that both hold."""
    try:
        arcs = [[arc for arc in source.arcs(label) if not arc.defect] for source, label in (first, second)]
    except InputError:
        return True
    for own, other in product(*arcs):
        if (start := max(own.start, other.start)) < (stop := min(own.stop, other.stop)):
            t, dt = np.linspace(start, stop, 5), np.zeros(5)
            distances = np.linalg.norm((own.states(t, dt) - other.states(t, dt))[:, 0], axis=1)
            if own.center != other.center or distances.max() > _ONE_OBJECT_KM:
                return True
    return False


def _join(holders: list[Holder], stated: list[list[Identity]]) -> None:
    """Give one name and one id to the tracks that a designation shows to be of one object."""
    designated: dict[tuple[str, str], list[tuple[int, Identity]]] = {}
    for number, identities in enumerate(stated):
        if own := next((identity for identity in identities if identity.designation), None):
            scope = "" if is_universal(own.designation) else plain_name(own.name)
            designated.setdefault((own.designation, scope), []).append((number, own))
    for tracks in designated.values():
        first, leader = min(tracks, key=lambda track: track[1].naif_id is None)
        for number, own in tracks:
            is_namesake = plain_name(own.name) == plain_name(leader.name)
            if own.naif_id is None and (is_namesake or not _are_apart(holders[first], holders[number])):
                stated[number] = [leader._replace(aliases=(*own.aliases, own.name))]


class Sources:
    """Several sources as one; where they overlap, the later wins."""

    def __init__(self, members: list[Source]) -> None:
        self.members = members
        holders = [(source, label) for source in members for label in source.labels()]
        stated = [_identities(*holder) for holder in holders]
        _join(holders, stated)
        self._roster = Roster(own for identities in reversed(stated) for own in identities)
        self._labels: dict[Any, Label] = {}
        self._holders: dict[Any, list[Holder]] = {}
        self._by_name_id: dict[int, dict[BodyLabel, None]] = {}
        for (source, own), identities in zip(holders, stated, strict=True):
            label = self._roster[identities[0]] if identities else own
            self._labels[key := _usual_key(keys_of(label)[0])] = label
            self._holders.setdefault(key, []).append((source, own))
            names = (name for each in identities for name in (each.name, each.designation, *each.aliases))
            for name in filter(None, names):
                self._by_name_id.setdefault(made_up_id(name), {})[self._roster[identities[0]]] = None
        self.labels = list(self._labels.values())

    def label_of(self, key: Any) -> Label | None:
        """The label of the track with this key, if any source holds it."""
        return self._labels.get(_usual_key(key))

    def arcs(self, label: Label) -> list[Arc]:
        """The track's arcs from every source, in the order of the sources.

        A class of source whose files continue one another has a class method `joined_arcs`. It takes the
        consecutive holders of that class, and gives arcs that also cover the steps between the files.
        """
        holders = self._holders.get(_usual_key(keys_of(label)[0]), [])
        if not isinstance(label, BodyLabel) and any(own != holders[0][1] for _, own in holders):
            raise InputError(f"the sources disagree on the units or the type of {describe(label)}")
        arcs: list[Arc] = []
        for kind, run in groupby(holders, lambda holder: type(holder[0])):
            if len(alike := list(run)) > 1 and hasattr(kind, "joined_arcs"):
                arcs += kind.joined_arcs(alike)
            else:
                arcs += [self._centered(arc, source) for source, own in alike for arc in source.arcs(own)]
        return arcs

    def _centered(self, arc: Arc, source: Source) -> Arc:
        """A centre that has only a name or a designation is that body: its source's, or else another's."""
        if arc.center is None or arc.center > FIRST_MADE_UP_ID or arc.center not in self._by_name_id:
            return arc
        named = list(self._by_name_id[arc.center])
        own = [
            one for one in named if any(held is source for held, _ in self._holders[usual_id(one.naif_id)])
        ]
        if len(named := own or named) > 1:
            raise ambiguous(self._center_names().get(arc.center, "the centre"), named)
        return arc if named[0].naif_id == arc.center else replace(arc, center=named[0].naif_id)

    def _center_names(self) -> dict[int, str]:
        names: dict[int, str] = {}
        for source in self.members:
            for key, note in getattr(source, "track_notes", {}).items():
                if note.get("names") and not key.startswith("signal"):
                    names[int(key)] = note["names"][0]
            names |= _roster_of(source).center_names
        return names

    def notes(self, labels: Iterable[Label], centers: Iterable[int | None] = ()) -> dict[str, dict[str, Any]]:
        """The provenance's notes on who these bodies are, and the names of the centres that have no id."""
        bodies = [label for label in labels if isinstance(label, BodyLabel)]
        names = self._center_names()
        notes = {str(code): {"names": [names[code]]} for code in centers if code in names}
        notes |= {note_key(label): self._roster.notes(label) for label in bodies}
        return {key: note for key, note in notes.items() if note}


def _usual_key(key: Any) -> Any:
    return usual_id(key) if isinstance(key, int) else key

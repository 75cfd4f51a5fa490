"""What the open files hold together: tracks by key, bodies by name, and the routes that link two bodies."""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..container.archive import Archive, Key
from ..model.errors import CoverageError, InputError
from ..model.names import (
    FIRST_MADE_UP_ID,
    all_ids,
    describe_body,
    is_major,
    listing,
    meanings,
    plain_name,
    usual_id,
)
from ..model.tracks import BodyLabel, Label, Track
from .routes import Link, Route, Timeline, find_routes
from .tiles.filling import ALL_TIME

if TYPE_CHECKING:
    from ..model.lookup import OtherNames

# The ids of a body and of its centre, and the routes between them.
Connection = tuple[int, int, list[Route[Link]]]

BARYCENTER = 0
# Planets that a chain may take to be at their barycentres: always, and with `planets_at_barycenters`.
_NEAR_PLANETS = (199, 299, 499)
_ALL_PLANETS = (*_NEAR_PLANETS, 599, 699, 799, 899, 999)


def _check_one_object(code: int, tracks: list[tuple[Track, Archive]]) -> None:
    """Refuse files that were compiled apart, and so gave one id to two objects of one name."""
    from ..model.lookup import made_up_id

    seen: dict[object, tuple[str, str]] = {}
    for track, archive in tracks:
        name, designation = track.label.name, archive.notes_on(track.label).get("designation", "")
        # Only designations of one catalogue can disagree. And two names can have one checksum.
        marks: dict[object, str] = {designation.isdecimal(): designation}
        marks["name"] = plain_name(name) if code <= FIRST_MADE_UP_ID and made_up_id(name) == code else ""
        for kind, mark in marks.items():
            if mark and (first := seen.setdefault(kind, (mark, archive.file.name)))[0] != mark:
                raise InputError(
                    f"{describe_body(code, name)} is ambiguous: it is {first[0]} in {first[1]}, and "
                    f"{mark} in {archive.file.name}. Compile their sources together, or each with its own "
                    "body=NAME"
                )


def _needs_barycenters(own: int, other: int, routes: list[Route[Link]]) -> CoverageError:
    """The error for routes that exist only if a giant planet is put at its barycentre."""
    link = max((link for link, _ in routes[0].links if not link.label), key=lambda link: link.segment.bounds)
    planet = describe_body(100 * (link.center or 0) + 99)
    return CoverageError(
        f"{planet} is not held, so nothing links {describe_body(own)} to {describe_body(other)}. Open a "
        "kernel of its moons too; or put it at its barycentre, which is up to "
        f"{link.segment.bounds.position:g} km off, "
        "with ce.open(..., planets_at_barycenters=True) or --planets-at-barycenters"
    )


class Holdings:
    """Where the files overlap, the later wins."""

    def __init__(self, archives: Sequence[Archive], planets_at_barycenters: bool) -> None:
        self.archives = tuple(archives)
        self.planets = _ALL_PLANETS if planets_at_barycenters else _NEAR_PLANETS
        self._timelines: dict[Key, Timeline[Link]] = {}

    def holds_signal(self, name: object) -> bool:
        """Unlike a look in `signals`, this reads no other track."""
        return isinstance(name, str) and bool(self.tracks(("signal", name)))

    def labels(self) -> list[Label]:
        labels = (track.label for archive in self.archives for track in archive.tracks())
        return list({label[0]: label for label in labels}.values())

    def tracks(self, key: Key) -> list[tuple[Track, Archive]]:
        keys: Sequence[Key] = all_ids(key) if isinstance(key, int) else [key]
        found = []
        for archive in self.archives:
            for own in keys:
                if track := archive.find(own):
                    found.append((track, archive))
        return found

    def _links(self, key: Key) -> list[Link]:
        tracks = self.tracks(key)
        if len(tracks) > 1 and isinstance(key, int) and not is_major(key):
            _check_one_object(key, tracks)
        return [
            Link(segment, archive, track.label) for track, archive in tracks for segment in track.segments
        ]

    def timeline(self, key: Key) -> Timeline[Link]:
        if key not in self._timelines:
            self._timelines[key] = Timeline(self._links(key))
        return self._timelines[key]

    def notes(self) -> Iterator[Mapping[str, Any]]:
        return (archive.track_notes() for archive in self.archives)

    def label(self, code: int) -> BodyLabel | None:
        labels = (track.label for track, _ in reversed(self.tracks(code)))
        return next((label for label in labels if isinstance(label, BodyLabel)), None)

    @cached_property
    def _other_names(self) -> OtherNames:
        """Kept, since it reads every track, and a group may have thousands of designations."""
        from ..model.lookup import OtherNames

        return OtherNames([label for label in self.labels() if isinstance(label, BodyLabel)], self.notes())

    def candidates(self, body: int | str) -> list[int]:
        """The ids that `body` may mean: none after the first that has a track."""
        if not isinstance(body, str):
            return [int(body)]
        named = (track.label for track, _ in self.tracks(("body", plain_name(body))))
        own, ids = [label.naif_id for label in named if isinstance(label, BodyLabel)], meanings(body)
        if own or not ids or not is_major(ids[0]):
            from ..model.lookup import ids_for, made_up_id

            ids = ids_for(body, own, self.label, lambda: self._other_names)
            if not ids and made_up_id(body) in self.known_bodies():  # a centre, in a file without notes
                ids = [made_up_id(body)]
        if not ids:
            raise CoverageError(f"unknown body {body!r}; the ephemeris holds {listing(self.labels())}")
        return ids[:1] if self.tracks(ids[0]) else ids

    def routes(self, own: int, other: int, planets: Container[int]) -> list[Route[Link]]:
        """The routes between two bodies. Each of `planets` is at its barycentre where no file holds it."""

        def timeline(code: int) -> Timeline[Link]:
            if code not in planets:
                return self.timeline(code)
            from .barycenters import barycenter_link

            return Timeline([barycenter_link(code, self.archives[0]), *self._links(code)])

        return find_routes(timeline, own, other)

    def _chain(self, targets: list[int], centers: list[int], planets: Sequence[int]) -> Connection | None:
        """The first pair of these bodies that is linked, with its routes.

        A planet that is itself asked for is put at its barycentre only as a last resort, and never if it has
        a track, whose span would otherwise grow.
        """
        pairs = [(own, other) for own in targets for other in centers if usual_id(own) != usual_id(other)]
        for pair in pairs:
            if routes := self.routes(*pair, [code for code in planets if code not in pair]):
                return *pair, routes
        for pair in pairs if targets != centers else ():
            free = [code for code in planets if code not in pair or not self.tracks(code)]
            if routes := self.routes(*pair, free):
                return *pair, routes
        return None

    def check_planets(self, target: int | str, center: int | str) -> None:
        """For two bodies that are not linked: say so if all that they lack is a giant planet."""
        if chain := self._chain(self.candidates(target), self.candidates(center), _ALL_PLANETS):
            raise _needs_barycenters(*chain)

    def connect(self, target: int | str, center: int | str) -> Connection:
        targets, centers = self.candidates(target), self.candidates(center)
        if chain := self._chain(targets, centers, self.planets):
            return chain
        self.check_planets(target, center)
        known = {code for held in self.known_bodies() for code in all_ids(held)}
        for ids in (targets, centers):
            if known.isdisjoint(ids) and (ids is targets or ids != [BARYCENTER]):
                held = listing(self.labels())
                raise CoverageError(f"{describe_body(ids[0])} is not held; the ephemeris holds {held}")
        own, other = (next((body for body in ids if body in known), ids[0]) for ids in (targets, centers))
        if usual_id(own) == usual_id(other):
            return own, other, [Route(*ALL_TIME, ())]
        held_about = {segment.center or 0 for track, _ in self.tracks(own) for segment in track.segments}
        hint = " and ".join(describe_body(body) for body in sorted(held_about))
        raise CoverageError(
            f"no chain of segments links {describe_body(own)} to {describe_body(other)} at any date"
            + (f"; it is held about {hint}: give that as the center, or open more files" if hint else "")
        )

    def known_bodies(self) -> set[int]:
        return {code for archive in self.archives for code in archive.known_bodies()}

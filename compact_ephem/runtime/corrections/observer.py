"""The observer of corrected places, with the bodies that bend the light on its way there."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ...model.errors import CoverageError, InputError
from ...model.names import describe_body
from ..holdings import BARYCENTER

if TYPE_CHECKING:
    from collections.abc import Sequence

    from ..body import Body
    from ..group import Group
    from ..holdings import Holdings

    class Files(Protocol):
        """An `Ephemeris`, which imports this package."""

        _held: Holdings

        def body(self, target: int | str, center: int | str = ...) -> Body: ...
        def group(self, targets: Sequence[int | str], center: int | str = ...) -> Group: ...


LIGHT_TIME, APPARENT = CORRECTIONS = ("light-time", "apparent")


class Deflector(NamedTuple):
    """The first of `naif_ids` that is held stands for it. `gm` is in km³/s², and `radius` in km."""

    naif_ids: tuple[int, ...]
    gm: float
    radius: float


# The masses are DE440's, with the moons of Jupiter and Saturn. The radii are the IAU's, and are polar, so
# that a ray within one of them is truly hidden.
_GIANTS = (
    Deflector((10,), 132712440041.279419, 695700.0),
    Deflector((5, 599), 126712764.1, 66854.0),
    Deflector((6, 699), 37940584.8418, 54364.0),
)
_EARTH = Deflector((399,), 398600.435507, 6356.75)


class Observer(NamedTuple):
    """`group` is the observer and then each of `deflectors`, about the barycentre, in km and ICRF."""

    correction: str
    group: Group
    deflectors: tuple[Deflector, ...]

    @property
    def body(self) -> Body:
        return self.group.bodies[0]


def checked_correction(correction: Any) -> str:
    if not isinstance(correction, str) or correction.lower() not in CORRECTIONS:
        raise InputError(f"correction must be {LIGHT_TIME!r}, {APPARENT!r} or None, not {correction!r}")
    return correction.lower()


def _barycentric_id(files: Files, names: Sequence[int | str]) -> int | None:
    """The id of the first of these that a chain links to the barycentre."""
    for name in names:
        try:
            return files.body(name, BARYCENTER).naif_id
        except CoverageError:
            continue
    return None


def check_barycentric(files: Files, names: Sequence[int | str], center: int | str, correction: str) -> None:
    """Say so if one of the bodies, or their centre, is held but is not linked to the barycentre."""
    for name in (*names, center):
        if _barycentric_id(files, [name]) is None:
            files._held.check_planets(name, BARYCENTER)
            naif_id = files.body(name, center).naif_id  # or the error for a body that is not held at all
            raise CoverageError(
                f"correction={correction!r} needs {describe_body(naif_id)} about the barycentre of the Solar "
                'System, and no chain of segments leads there. Open the planets too, such as "de440"'
            ) from None


def _orbits_the_earth(files: Files, naif_id: int) -> bool:
    tracks = files._held.tracks(naif_id)
    return any(segment.center in _EARTH.naif_ids for track, _ in tracks for segment in track.segments)


def observer_at(files: Files, naif_id: int, correction: str) -> Observer:
    """The Earth deflects light for an observer that is held about it, as it does in Skyfield."""
    deflectors: tuple[Deflector, ...] = ()
    if correction == APPARENT:
        deflectors = (*_GIANTS, _EARTH) if _orbits_the_earth(files, naif_id) else _GIANTS
    members = [naif_id]
    for deflector in deflectors:
        # A planet that observes must be the deflector itself, or its own barycentre would bend what it sees.
        naif_ids = [naif_id] if naif_id in deflector.naif_ids else deflector.naif_ids
        if (found := _barycentric_id(files, naif_ids)) is None:
            raise CoverageError(
                f"correction={APPARENT!r} needs {describe_body(deflector.naif_ids[0])}, which deflects "
                "light, and it is not held about the barycentre of the Solar System. Open the planets too, "
                f'such as "de440", or ask for correction={LIGHT_TIME!r}'
            )
        members.append(found)
    return Observer(correction, files.group(members, BARYCENTER), deflectors)

"""What `validate` and `diff` return, track by track."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...model.errors import InputError
from ...model.names import track_name
from ...model.tracks import BodyLabel, Bounds, Label
from ...numerics.array_types import Float64Array
from ..scheduling import Progress, checked_progress


@dataclass(frozen=True)
class Difference:
    """How far apart two versions of one track were found to be.

    Attributes
    ----------
    name : str
        The body or the signal.
    center : int or None
        The NAIF id of the body that it was taken about. None for a signal.
    is_body : bool
        False for a signal.
    epochs : int
        How many epochs were compared.
    errors : (position, velocity, acceleration) or None
        The largest distances, in km, km/s and km/s², or in a signal's own units. None if nothing could
        be compared.
    bounds : (position, velocity, acceleration) or None
        The file's own bounds, in the same units. None from `diff`.
    problem : str
        Why the track failed or could not be compared, or "".
    times : array, shape (n,)
        The middles of up to 400 equal parts of the span: Julian dates in TDB, or times on a signal's axis.
        More than 2,500 tracks share a million parts.
    profile : array, shape (n, 3)
        The largest distances in each of those parts.
    """

    name: str
    center: int | None
    is_body: bool
    epochs: int = 0
    errors: Bounds | None = None
    bounds: Bounds | None = None
    problem: str = ""
    times: Float64Array = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)
    profile: Float64Array = field(default_factory=lambda: np.zeros((0, 3)), repr=False, compare=False)


@dataclass(frozen=True)
class Comparison:
    """What `validate` and `diff` return. It is true if `ok` is, and `plot` draws it.

    Attributes
    ----------
    tracks : tuple of Difference
        One for each body or signal.
    """

    tracks: tuple[Difference, ...]

    @property
    def ok(self) -> bool:
        """Whether every track could be compared and, when validating, kept within its bounds."""
        return not any(track.problem for track in self.tracks)

    def __bool__(self) -> bool:
        return self.ok


def failure(label: Label, center: int | None, problem: str) -> Difference:
    return Difference(track_name(label), center, isinstance(label, BodyLabel), problem=problem)


def compare_each(
    compare: Callable[[Label], Difference], labels: list[Label], progress: Progress | None
) -> Comparison:
    """Compare every track. One that cannot be read is reported, and does not stop the rest."""
    tracks, progress = [], checked_progress(progress)
    for label in labels:
        try:
            tracks.append(compare(label))
        except InputError as error:
            tracks.append(failure(label, None, str(error)))
        progress(len(tracks) / len(labels))
    return Comparison(tuple(tracks))

"""An ephemeris in the place of Skyfield's `SpiceKernel`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..container.file import Place
from ..model.errors import CoverageError, import_extra
from ..model.names import all_ids, body_name, is_major, listed_ids, naif_id, track_name, usual_id
from ..numerics.array_types import Float64Array
from ..runtime.body import Body
from ..runtime.conversions import Conversion
from ..runtime.ephemeris import Ephemeris
from .adapters import NotHeldError, ephemeris_of, outside_coverage, short_name

if not TYPE_CHECKING:
    import_extra("skyfield", "skyfield", "the Skyfield adapter")

from skyfield.constants import C_AUDAY
from skyfield.errors import EphemerisRangeError
from skyfield.vectorlib import VectorFunction

_BARYCENTER, _EARTH = 0, 399
_GIANTS = (599, 699, 799, 899)
_PRINTED = {3: "EARTH BARYCENTER"}
_TO_AU = np.repeat(Conversion("au").scales()[:2], 3)
# Skyfield's own terms for the iteration of light time, in days.
_LIGHT_TIME_SETTLED, _MOST_ITERATIONS = 1e-12, 10


class _RangeError(EphemerisRangeError, CoverageError):
    """Caught by code that was written for either library."""

    def __init__(self, error: CoverageError, span: tuple[Any, Any], outside: Any, vector: Any) -> None:
        EphemerisRangeError.__init__(self, str(error), *span, outside, vector)
        self.index, self.covered = error.index, error.covered

    def __reduce__(self) -> tuple[Any, ...]:
        """Without `segment`, whose files the other process may not be able to open."""
        error = CoverageError(str(self), index=self.index, covered=self.covered)
        notes = {"__notes__": self.__notes__} if hasattr(self, "__notes__") else None
        return _restored_error, (error, self.start_time.tdb, self.end_time.tdb, self.time_mask), notes


def _restored_error(error: CoverageError, first_jd: float, last_jd: float, outside: Any) -> _RangeError:
    from skyfield.api import load

    ts = load.timescale(builtin=True)
    return _RangeError(error, (ts.tdb_jd(first_jd), ts.tdb_jd(last_jd)), outside, None)


class _UnknownNameError(NotHeldError, ValueError):
    """Skyfield raises `ValueError` for a name that is no body's."""


class _Vector(VectorFunction):
    """A whole chain of segments, which Skyfield would sum one by one."""

    def __init__(self, kernel: Kernel, body: Body) -> None:
        self.ephemeris, self.center, self.target = kernel._deflectors, body.center, body.naif_id
        self.vector_name = f"{kernel.filename!r}"
        self._body = body

    @property
    def center_name(self) -> str:
        return f"{self.center} {self.ephemeris._name(self.center)}"

    @property
    def target_name(self) -> str:
        return f"{self.target} {self.ephemeris._name(self.target)}"

    @property
    def start_jd(self) -> float:
        return self._body.span[0]

    @property
    def end_jd(self) -> float:
        return self._body.span[1]

    def time_range(self, ts: Any) -> tuple[Any, Any]:
        first, last = self._body.span
        return ts.tdb_jd(first), ts.tdb_jd(last)

    def _state(self, t: Any, fraction: Any) -> Float64Array:
        """Shape (6, ...), in au and au/day, at `fraction` of a day after the whole part of `t`."""
        try:
            state = self._body.state(t.whole, fraction)
        except CoverageError as error:
            outside = outside_coverage(error, t.whole + fraction)
            raise _RangeError(error, self.time_range(t.ts), outside, self) from None
        if state.ndim == 1:
            return state * _TO_AU
        return np.multiply(np.moveaxis(state, -1, 0), _TO_AU.reshape(6, *[1] * (state.ndim - 1)), order="C")

    def _at(self, t: Any) -> tuple[Float64Array, Float64Array, None, None]:
        state = self._state(t, t.tdb_fraction)
        return state[:3], state[3:], None, None

    def _observe_from_bcrs(self, observer: Any) -> tuple[Float64Array, Float64Array, Any, Any]:
        """As Skyfield does, but without a new `Time` at each step, which costs more than the state."""
        if self.center != _BARYCENTER:
            return super()._observe_from_bcrs(observer)
        t, origin, light_time = observer.t, observer.xyz.au, 0.0
        for _ in range(_MOST_ITERATIONS):
            state = self._state(t, t.tdb_fraction - light_time)
            offset = state[:3] - origin
            light_time, previous = np.sqrt((offset * offset).sum(axis=0)) / C_AUDAY, light_time
            if np.all(abs(light_time - previous) < _LIGHT_TIME_SETTLED):
                return offset, state[3:] - observer.velocity.au_per_d, t, light_time
        raise ValueError(f"the light time from {self.target_name} does not converge")

    @property
    def spk_segment(self) -> _Vector:
        """Skyfield's search for eclipses goes straight to jplephem's two methods, in km and km/day.

        Scripts ask it for `start_jd` and `end_jd`.
        """
        return self

    def compute(self, jd: Any, jd2: Any = 0.0) -> Float64Array:
        return np.moveaxis(self._body.position(jd, jd2), -1, 0)

    def compute_and_differentiate(self, jd: Any, jd2: Any = 0.0) -> tuple[Float64Array, Float64Array]:
        state = np.moveaxis(self._body.state(jd, jd2), -1, 0)
        return state[:3], state[3:] * (_TO_AU[3] / _TO_AU[0])


class _PlanetOrBarycenter(VectorFunction):
    """A planet, or its barycentre at times when it is not held. Either bends light much as the other does."""

    def __init__(self, planet: VectorFunction, barycenter: VectorFunction) -> None:
        self.center, self.target, self._choices = planet.center, planet.target, (planet, barycenter)

    def _at(self, t: Any) -> Any:
        try:
            return self._choices[0]._at(t)
        except CoverageError:
            return self._choices[1]._at(t)


class Kernel:
    """Gives Skyfield's vector functions by name or NAIF id. Made by `to_skyfield`."""

    def __init__(self, ephemeris: Ephemeris) -> None:
        self._ephemeris = ephemeris
        self._vectors: dict[int | str, VectorFunction] = {}
        self.filename = short_name(ephemeris)

    @cached_property
    def _deflectors(self) -> Kernel:
        return _Deflectors(self._ephemeris)

    @property
    def path(self) -> str:
        """The path of the file, or of the last of several."""
        return self._ephemeris._archives[-1].file.name

    @property
    def spk(self) -> Kernel:
        """Scripts ask jplephem's object for its `segments` and `comments`, or print it."""
        return self

    @cached_property
    def codes(self) -> set[int]:
        return self._ephemeris._held.known_bodies()

    @property
    def segments(self) -> list[_Vector]:
        """Each body about each centre that it is held about."""
        pairs = ((code, center) for code in self._ephemeris.bodies for center in self._centers(code))
        return [_Vector(self, self._ephemeris.body(*pair)) for pair in pairs]

    def _centers(self, code: int) -> list[int]:
        segments = (segment for track, _ in self._ephemeris._held.tracks(code) for segment in track.segments)
        return sorted({segment.center or 0 for segment in segments if not segment.defect})

    def _name(self, code: int) -> str:
        """The name that is printed, in Skyfield's style."""
        label = None if is_major(code) else self._ephemeris._held.label(code)
        return _PRINTED.get(code) or (track_name(label) if label else body_name(code)).upper()

    def names(self) -> dict[int, list[str]]:
        """The names of each id. The last is the one that is printed."""
        listed: dict[int, list[str]] = {}
        for name, code in listed_ids().items():
            listed.setdefault(usual_id(code), []).append(name.upper())
        names = {}
        for code in sorted(self.codes):
            own, printed = listed.get(usual_id(code), []), self._name(code)
            own = sorted(own, key=lambda name: (len(name), name))
            own = [printed.replace(" ", "_"), *own] if 0 <= code < 10 else own
            if own := [name for name in own if name != printed] + [printed] * (printed != str(code)):
                names[code] = own
        return names

    def comments(self) -> str:
        return "\n".join(source.comments for made in self._ephemeris.provenance for source in made.sources)

    def decode(self, name: int | str) -> int:
        """The NAIF id of a body that is held, whether or not a chain leads from it to the barycentre."""
        if name not in self:
            return self[name].target  # or the error that says why not
        return next(
            code
            for code in self._ephemeris._held.candidates(name)
            if not self.codes.isdisjoint(all_ids(code))
        )

    def close(self) -> None:
        self._ephemeris.close()

    def __getitem__(self, name: int | str) -> VectorFunction:
        if name not in self._vectors:
            try:
                body = self._ephemeris.body(name)
            except CoverageError as error:
                is_unknown = isinstance(name, str) and naif_id(name) is None and name not in self
                raise (_UnknownNameError if is_unknown else NotHeldError)(str(error)) from None
            if self._centers(body.naif_id) == [_EARTH]:
                # From a sum that ends so, Skyfield knows to bend light round the Earth for this observer.
                self._vectors[name] = self[_EARTH] + _Vector(self, self._ephemeris.body(name, _EARTH))
            else:
                self._vectors[name] = _Vector(self, body)
        return self._vectors[name]

    def __contains__(self, name: int | str) -> bool:
        if not isinstance(name, str):
            return not self.codes.isdisjoint(all_ids(name))
        try:
            return any(code in self for code in self._ephemeris._held.candidates(name))
        except CoverageError:
            return False

    def __repr__(self) -> str:
        return f"<Skyfield kernel of {self.filename!r}>"

    def __str__(self) -> str:
        """The bodies under their spans, as Skyfield lists a kernel's segments."""
        from ..epochs.calendar import calendar_date

        lines, span = [f"Segments from kernel file {self.filename!r}:"], None
        for vector in self.segments:
            if span != vector._body.span:
                span = vector._body.span
                dates = " through ".join(calendar_date(jd).partition("T")[0] for jd in span)
                lines.append(f"  JD {span[0]:.2f} - JD {span[1]:.2f}  ({dates})")
            center, target = vector.center, vector.target
            lines.append(f"    {center:3} -> {target:<3}  {self._name(center)} -> {self._name(target)}")
        return "\n".join(lines)


class _Deflectors(Kernel):
    """The kernel in which Skyfield looks up the planets that bend light.

    It takes Jupiter itself if that is held at any time, so a short file of it would spoil all other years.
    """

    @property
    def _deflectors(self) -> Kernel:
        return self

    def __contains__(self, name: int | str) -> bool:
        return bool(self._ephemeris._held.tracks(name)) if name in _GIANTS else super().__contains__(name)

    def __getitem__(self, name: int | str) -> VectorFunction:
        if name not in self._vectors:
            vector = super().__getitem__(name)
            if vector.target in _GIANTS and self._ephemeris._held.tracks(vector.target // 100):
                self._vectors[name] = _PlanetOrBarycenter(vector, self[vector.target // 100])
        return self._vectors[name]


def to_skyfield(*files: Place | Ephemeris) -> Kernel:
    """A kernel for Skyfield, to use in the place of `load("de440.bsp")`.

    Parameters
    ----------
    *files : path, bytes or Ephemeris
        Files as `open` takes them, or one open ephemeris. The default is the built-in DE440.

    Returns
    -------
    kernel
        Indexed by name or NAIF id, it gives Skyfield's vector functions. It prints its segments, and has
        `names()`, `codes`, `decode()`, `segments`, `comments()`, `filename`, `path` and `close()`.

    Raises
    ------
    InputError
        If Skyfield is not installed, or a file cannot be read.

    Examples
    --------
    >>> from skyfield.api import load
    >>> planets, t = ce.to_skyfield(), load.timescale().utc(2030, 1, 1)
    >>> print(planets["earth"].at(t).observe(planets["mars"]).apparent().radec()[0])
    21h 08m ...s
    """
    return Kernel(ephemeris_of(files))

"""`open`, and the ephemeris that it returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..container.archive import Archive
from ..container.file import Place
from ..container.recognise import builtin_path, open_archive
from ..model.errors import CoverageError, InputError
from ..model.names import (
    listing,
)
from ..model.tracks import BodyLabel, Provenance, SignalLabel
from .body import Body
from .conversions import PLAIN, Conversion, conversion_to
from .holdings import BARYCENTER, Holdings
from .tiles.cache import DEFAULT_CACHE_BYTES, TileCache

if TYPE_CHECKING:
    import pyarrow

    from .group import Group
    from .signal import Signal


def _check_names(*bodies: object) -> None:
    for body in bodies:
        if isinstance(body, bool) or not isinstance(body, (int, str, np.integer)):
            raise InputError(f"a body goes by name or by NAIF id, not by {body!r}")


class Ephemeris:
    """One or more open files. Where they overlap, the later wins. Made by `open` or `builtin`.

    It may be shared among threads, pickled, and used in a `with` block.

    Examples
    --------
    >>> with ce.builtin() as eph:
    ...     eph.bodies[:4]
    (1, 2, 3, 4)
    """

    def __init__(
        self, archives: Sequence[Archive], cache: TileCache, planets_at_barycenters: bool = False
    ) -> None:
        self._archives, self._cache = tuple(archives), cache
        self._held = Holdings(archives, planets_at_barycenters)
        # Bodies pickle through this and not through `self`, so that no cycle keeps a file open.
        self._reopen = _Opener(_restore, self._archives, cache.limit, planets_at_barycenters)
        self._bodies: dict[tuple[object, ...], Body] = {}

    @property
    def bodies(self) -> tuple[int, ...]:
        """The NAIF ids of the bodies that are held."""
        return tuple(label.naif_id for label in self._held.labels() if isinstance(label, BodyLabel))

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the signals that are held."""
        return tuple(label.name for label in self._held.labels() if isinstance(label, SignalLabel))

    @property
    def provenance(self) -> tuple[Provenance, ...]:
        """For each file, its `sources` (name, sha256, comments, constants) and its `options`."""
        return tuple(archive.provenance() for archive in self._archives)

    @property
    def cache_used(self) -> int:
        """The bytes that the cache holds now."""
        return self._cache.used

    def body(
        self,
        target: int | str,
        center: int | str = BARYCENTER,
        *,
        units: str = "km",
        frame: str = "icrf",
        correction: str | None = None,
    ) -> Body:
        """One body about another.

        Parameters
        ----------
        target, center : int or str
            NAIF ids, designations, or names in any letter case. A planet's name means its barycentre
            where the planet itself is not held. The default centre is the barycentre of the Solar System.
        units : {"km", "au"}, optional
            "km" gives km, km/s and km/s², and "au" gives au, au/day and au/day².
        frame : {"icrf", "ecliptic"}, optional
            The axes. The ecliptic is that of J2000, as in SPICE's ECLIPJ2000.
        correction : {"light-time", "apparent"}, optional
            The target as an observer at `center` sees it, at the dates when its light arrives. "light-time"
            is SPICE's CN, the astrometric place. "apparent" adds the deflection and aberration of light.
            The default is the geometric state.

        Returns
        -------
        Body

        Raises
        ------
        CoverageError
            If a body is not held, or nothing links the two. A correction needs both about the barycentre,
            and "apparent" needs the Sun, Jupiter and Saturn too.
        InputError
            If a name fits several bodies, which it lists.

        Examples
        --------
        >>> mars = ce.builtin().body("mars", center="sun", units="au")
        >>> mars.position(2451545.0).round(2)
        array([ 1.39,  0.  , -0.04])
        """
        self._cache.check_open()
        _check_names(target, center)
        conversion = PLAIN if (units, frame) == PLAIN else conversion_to(units, frame)
        if correction is not None:
            return self._corrected(target, center, conversion, correction)
        # Looked up only once, since another thread may close and forget it at any time.
        if (body := self._bodies.get(key := (target, center, conversion))) is None:
            body = Body(self._reopen, self._cache, *self._held.connect(target, center), conversion)
            self._bodies[key] = body
        return body

    def group(
        self,
        targets: Iterable[int | str],
        center: int | str = BARYCENTER,
        *,
        units: str = "km",
        frame: str = "icrf",
        correction: str | None = None,
    ) -> Group:
        """Several bodies about one centre, to be evaluated in one call.

        Parameters
        ----------
        targets : list of int or str
            The bodies, as `body` takes them, in the order of the results.
        center, units, frame, correction : optional
            As for `body`.

        Returns
        -------
        Group

        Raises
        ------
        CoverageError
            If a body is not held, or there is no date at which all are.
        InputError
            If `targets` is empty, or is a single name.

        Examples
        --------
        >>> planets = ce.builtin().group(["sun", "earth", "moon", 5])
        >>> planets.position([2451545.0, 2451546.0]).shape
        (2, 4, 3)
        """
        from .group import Group
        from .members import connect_all

        # A set has no order, so nobody could tell which result is which.
        is_list = np.iterable(targets) and not isinstance(targets, str | bytes | set | frozenset)
        if not (names := list(targets) if is_list else []):
            raise InputError(f"a group needs a list of one body or more, not {targets!r}")
        self._cache.check_open()
        _check_names(center, *names)
        conversion = conversion_to(units, frame)
        if correction is not None:
            return self._corrected(names, center, conversion, correction)
        return Group(self._reopen, self._cache, *connect_all(self._held, names, center), conversion)

    def signal(self, name: str) -> Signal:
        """A named function of time, such as an orbital element.

        Parameters
        ----------
        name : str
            One of `signals`, exactly.

        Returns
        -------
        Signal

        Raises
        ------
        CoverageError
            If there is no such signal.

        Examples
        --------
        >>> t = np.linspace(0, 100, 1001)
        >>> _ = ce.save("wave.ceph", {"wave": ce.fit_poisson(t, np.cos(2 * t), terms=1, degree=0)})
        >>> ce.open("wave.ceph").signal("wave")
        <Signal wave, t from 0 to 100>
        """
        from .signal import Signal

        self._cache.check_open()
        if not self._held.holds_signal(name):
            raise CoverageError(
                f"there is no signal {name!r}; the ephemeris holds {listing(self._held.labels())}"
            )
        tracks = self._held.tracks(("signal", name))
        label = tracks[0][0].label
        if any(track.label != label for track, _ in tracks):
            raise InputError(f"the files disagree on the units or the type of the signal {name!r}")
        assert isinstance(label, SignalLabel)
        return Signal(self._reopen, self._cache, label, self._held.timeline(("signal", name)).routes())

    def terms(self, name: int | str) -> pyarrow.Table:
        """The terms of a signal, or of a body about its own centre.

        Parameters
        ----------
        name : int or str
            A signal's name, or a body's name or NAIF id.

        Returns
        -------
        pyarrow.Table
            As `Series.to_table` lists them. A body's time is in days from J2000, and its values are in km.
            The column `series` indexes a JSON list in the table's metadata, which gives each series'
            `component`, `span`, `phases` and `rotation` to ICRF, and whether the series are `complete`
            without granules.

        Raises
        ------
        CoverageError
            If nothing of that name is held.
        InputError
            If it is not stored as a series.

        Examples
        --------
        >>> len(ce.builtin().terms("moon"))
        27285
        """
        from .term_table import terms_table

        self._cache.check_open()
        _check_names(name)
        keys: list[Any] = [("signal", name)] if self._held.holds_signal(name) else self._held.candidates(name)
        if not (tracks := [track for key in keys for track, _ in self._held.tracks(key)]):
            raise CoverageError(f"{name!r} is not held; the ephemeris holds {listing(self._held.labels())}")
        return terms_table(tracks[0].label, [segment for track in tracks for segment in track.segments])

    def close(self) -> None:
        """Free the cache and the file descriptors. Its bodies, groups and signals stop working.

        Examples
        --------
        >>> eph = ce.builtin()
        >>> eph.close()
        >>> eph.cache_used
        0
        """
        self._cache.close()
        self._bodies.clear()
        for archive in self._archives:
            archive.file.close()

    def _corrected(self, targets: Any, center: int | str, conversion: Conversion, correction: str) -> Any:
        """A group for a list of targets; and otherwise a body, which is kept as a plain one is."""
        from .corrections.bodies import corrected
        from .corrections.observer import checked_correction

        request = targets, center, conversion, checked_correction(correction)
        if isinstance(targets, list):
            return corrected(self, self._reopen, *request)
        if (body := self._bodies.get(request)) is None:
            body = self._bodies[request] = corrected(self, self._reopen, *request)
        return body

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Ephemeris {', '.join(archive.file.name for archive in self._archives)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ..model.unpickling import restored

        self._cache.check_open()
        return restored, (type(self), self._reopen)


class _Opener(partial[Ephemeris]):
    """Its files are pickled apart, so that a failure to open them does not stop the whole pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        import pickle

        from ..model.unpickling import loaded_opener

        return loaded_opener, (pickle.dumps(partial(self.func, *self.args, **self.keywords)),)


def _restore(
    archives: Sequence[Archive], cache_bytes: int, planets_at_barycenters: bool = False
) -> Ephemeris:
    return Ephemeris(archives, TileCache(cache_bytes), planets_at_barycenters)


def open(
    *files: Place | Sequence[Place],
    cache_bytes: int = DEFAULT_CACHE_BYTES,
    planets_at_barycenters: bool = False,
) -> Ephemeris:
    """Open ephemeris files.

    Parameters
    ----------
    *files : path, bytes, or a list of them
        `.ceph` files, Parquet files written by this package, or SPK kernels of types 2 and 3. Where they
        overlap, the later wins. The names "de440", "sb441-n16" and "de422" mean the files of `builtin`.
    cache_bytes : int, optional
        The limit on the memory that holds tiles and splines: 512 MiB by default, and at least 64 KiB.
    planets_at_barycenters : bool, optional
        Whether a chain may take Jupiter, Saturn, Uranus, Neptune or Pluto to be at its barycentre, where no
        file holds the planet itself. That adds from 48 to 2,200 km to `error_bound`. Mercury, Venus and
        Mars, which are within 0.22 m of theirs, need no option.

    Returns
    -------
    Ephemeris

    Raises
    ------
    InputError
        If a file cannot be read.
    FormatError
        If a file is damaged, is no ephemeris, or is of a newer version. Damage inside a body's data is
        found when that body is used.

    Examples
    --------
    >>> with ce.open("de440") as eph:
    ...     eph.body("moon", "earth").position(2451545.0).round()
    array([-291608., -266717.,  -76102.])
    """
    cache = TileCache(cache_bytes)
    places: list[Any] = [
        place for item in files for place in (item if isinstance(item, list | tuple) else [item])
    ]
    if not places:
        raise InputError("open needs at least one file")
    archives: list[Archive] = []
    try:
        for place in places:
            archives.append(open_archive(place))
    except BaseException:
        for archive in archives:
            archive.file.close()
        raise
    return Ephemeris(archives, cache, planets_at_barycenters)


def builtin(name: str = "de440", *, cache_bytes: int = DEFAULT_CACHE_BYTES) -> Ephemeris:
    """One of JPL's ephemerides that ship in the package.

    Parameters
    ----------
    name : {"de440", "sb441-n16", "de422"}
        "de440" has the Sun, the Moon and the planets from 1550 to 2650, within 1 m of JPL's kernel.
        "sb441-n16" has sixteen massive asteroids about the Sun for the same years, within 1 km.
        "de422" has the Sun, the Moon and the planets from 3000 BC to AD 3000, within 1 km.
    cache_bytes : int, optional
        As for `open`.

    Returns
    -------
    Ephemeris

    Raises
    ------
    InputError
        If no built-in file has that name.

    Examples
    --------
    >>> ce.builtin().body("moon", "earth").span
    (2287184.5, 2688976.5)
    >>> ce.builtin("sb441-n16").body("hygiea", "sun").span
    (2287184.5, 2688976.5)
    """
    return open(builtin_path(name), cache_bytes=cache_bytes)

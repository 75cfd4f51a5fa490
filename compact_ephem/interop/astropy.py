"""An ephemeris in the place of the JPL kernel that Astropy would download.

Astropy has no public way to add an ephemeris. Its setting `solar_system_ephemeris` holds a name, and
whenever it needs the kernel of a name it calls the private `solar_system._get_kernel`. We wrap that function
so that it also knows names of our own. Setting, nesting and restoring then remain Astropy's own work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from jplephem.exceptions import OutOfRangeError

from ..container.file import Place
from ..model.errors import CoverageError, EphemerisError, InputError, import_extra
from ..numerics.array_types import Float64Array
from ..numerics.exact import DAY_SECONDS, J2000_JD
from ..runtime.body import Body
from ..runtime.ephemeris import Ephemeris
from .adapters import NotHeldError, ephemeris_of, outside_coverage, short_name

if not TYPE_CHECKING:
    import_extra("astropy", "astropy", "the Astropy adapter")

import astropy
from astropy.coordinates import solar_system, solar_system_ephemeris
from astropy.time import Time


class _RangeError(OutOfRangeError, CoverageError):
    """Caught by code that was written for a JPL kernel, or for this package."""

    def __init__(self, error: CoverageError, outside: Any) -> None:
        OutOfRangeError.__init__(self, str(error), outside)
        self.index, self.covered = error.index, error.covered

    def __reduce__(self) -> tuple[Any, ...]:
        return _RangeError, (CoverageError(str(self)), None), vars(self)


def _unmasked(jd: Any) -> Any:
    """Astropy adds a kernel's results into a plain array, so no mask could reach the caller."""
    if not hasattr(jd, "mask"):
        return jd
    if np.any(jd.mask):
        raise InputError("Astropy cannot use a kernel at masked times: give it time[~time.mask]")
    return jd.unmasked


class _Segment:
    """What Astropy uses of a segment of jplephem's. This one may be a whole chain of segments."""

    data_type = 2

    def __init__(self, body: Body) -> None:
        self._body = body

    def generate(self, jd: Any, jd2: Any) -> Iterator[Float64Array]:
        """Positions in km and then, if they are asked for, velocities in km/day. Each has shape (3, ...)."""
        jd, jd2 = _unmasked(jd), _unmasked(jd2)
        try:
            position = self._body.position(jd, jd2)
        except CoverageError as error:
            raise _RangeError(error, outside_coverage(error, jd + jd2)) from None
        yield position.T
        yield self._body.velocity(jd, jd2).T * DAY_SECONDS


class _Kernel:
    """What Astropy uses of jplephem's `SPK`."""

    # Astropy closes a kernel whenever it turns to another, though it may turn back. So closing does nothing.
    daf = SimpleNamespace(file=SimpleNamespace(close=lambda: None))

    def __init__(self, ephemeris: Ephemeris) -> None:
        self._ephemeris = ephemeris

    def __getitem__(self, pair: Any) -> _Segment:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"a kernel chain is a list of pairs (center, target), and {pair!r} is no pair")
        center, target = pair
        try:
            return _Segment(self._ephemeris.body(target, center))
        except CoverageError as error:
            raise NotHeldError(str(error)) from None


class _Name(str):
    """A value of `solar_system_ephemeris` that carries its ephemeris.

    Astropy keeps a kernel for as long as the name compares equal. Different files may have one name, so
    this equals only itself.
    """

    ephemeris: Ephemeris

    def __new__(cls, text: str, ephemeris: Any) -> _Name:
        name = super().__new__(cls, text)
        name.ephemeris = ephemeris
        return name

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    __hash__ = str.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return _name_of, (self.ephemeris,)


def _name_of(ephemeris: Ephemeris) -> _Name:
    """The ephemeris under a name that Astropy knows from now on."""
    ephemeris._cache.check_open()
    if getattr(getattr(solar_system, "_get_kernel", None), "func", None) is not _get_kernel:
        _wrap_get_kernel()
    return _Name(f"compact_ephem({short_name(ephemeris)})", ephemeris)


def _get_kernel(astropys_own: Callable[[Any], Any], name: Any) -> Any:
    return _Kernel(name.ephemeris) if isinstance(name, _Name) else astropys_own(name)


def _wrap_get_kernel() -> None:
    """Put in the wrapper, and take it out again unless Astropy returns a known state through it."""
    position, velocity = np.array([1.0, 2.0, 3.0]), np.array([4.0, 5.0, 6.0])
    body = SimpleNamespace(position=lambda *jd: position, velocity=lambda *jd: velocity)
    trial = _Name("compact_ephem(trial)", SimpleNamespace(body=lambda *pair: body))
    try:
        with ExitStack() as on_failure:
            astropys_own = solar_system._get_kernel
            on_failure.callback(setattr, solar_system, "_get_kernel", astropys_own)
            solar_system._get_kernel = partial(_get_kernel, astropys_own)
            time = Time(J2000_JD, format="jd", scale="tdb")
            found = solar_system.get_body_barycentric_posvel("sun", time, ephemeris=trial)
            state = [found[0].xyz.to_value("km"), found[1].xyz.to_value("km/s")]
            if not np.allclose(state, [position, velocity], rtol=1e-12, atol=0):
                raise ValueError("a trial state came back changed")
            on_failure.pop_all()
    except Exception as error:
        raise EphemerisError(
            f"Astropy {astropy.__version__} does not read kernels as use_in_astropy expects ({error!r}). "
            "Use a version from 6.1 to 8.0; or write a .bsp with export, and give its path to "
            "solar_system_ephemeris.set"
        ) from error


class _Use:
    """Sets Astropy's ephemeris at once. As a context manager, it puts back the earlier one at the end."""

    def __init__(self, name: _Name) -> None:
        self._name = name
        self._settings = [solar_system_ephemeris.set(name)]
        self._was_entered = False

    def __enter__(self) -> None:
        if self._was_entered:
            self._settings.append(solar_system_ephemeris.set(self._name))
        self._was_entered = True

    def __exit__(self, *exception: object) -> None:
        self._settings.pop().__exit__(*exception)
        # Astropy would otherwise keep our kernel, with its files and its cache, until it next needs one.
        solar_system_ephemeris.get_kernel("builtin")


def use_in_astropy(*files: Place | Sequence[Place] | Ephemeris) -> _Use:
    """Make Astropy take the Sun, the Moon and the planets from these files, with no download.

    It acts as `solar_system_ephemeris.set` does: at once, and for all threads. It governs `get_body`,
    `get_body_barycentric`, `get_body_barycentric_posvel`, `Time.light_travel_time` and the transformations
    between frames.

    Parameters
    ----------
    *files : path, bytes or Ephemeris
        Files as `open` takes them, or one open ephemeris, which is left open. The default is the built-in
        DE440.

    Returns
    -------
    context manager
        In a `with` statement, it restores the earlier ephemeris at the end of the block. Otherwise the
        files stay in use for the rest of the program.

    Raises
    ------
    InputError
        If Astropy is not installed, or a file cannot be read.
    EphemerisError
        If this version of Astropy reads kernels in a way that is not known here. Nothing is then changed.

    Notes
    -----
    A body for which Astropy has no name is given as a kernel chain, such as `[(0, "ceres")]`.

    Examples
    --------
    >>> from astropy.coordinates import get_body
    >>> from astropy.time import Time
    >>> with ce.use_in_astropy():
    ...     mars = get_body("mars", Time("2025-01-01", scale="tdb"))
    >>> print(f"{mars.distance.au:.3f} au")
    0.657 au
    """
    return _Use(_name_of(ephemeris_of(files)))

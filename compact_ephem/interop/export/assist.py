"""The two kernels that the orbit integrator ASSIST needs, made from the built-in files.

ASSIST (Holman et al. 2023) has its own reader of SPK files, which assumes much and checks little. As of its
version 1.2.3:

- Every segment is of type 2, with at most 32 coefficients. An export has at most 28.
- A body's segments are of equal length. We write one.
- Each time in the file is turned into a Julian date in one double. Unless that is exact, the Earth moves by
  up to 0.6 m.
- The masses and other constants are in the comments of the planets' file, as JPL lists them there.
- An asteroid is known by its place in the file, and not by its id.
"""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ...container.atomic import atomic_write, check_writable
from ...model.errors import EphemerisError, InputError
from ...model.tracks import BodyLabel, Label
from ...numerics.exact import DAY_SECONDS, J2000_JD
from ...runtime.ephemeris import Ephemeris, builtin
from ...sources.query.selection import Date, span_on_axis
from ..stretches import Errors, Stretch, stretches_of
from ..track_choice import choose
from .exporter import Exporter
from .pipeline import Export
from .spk_writer import is_exported


class _Kernel(NamedTuple):
    name: str  # of the built-in file, and of the kernel that ASSIST looks for
    bodies: tuple[int, ...]  # in the order in which they are written
    margin_days: float  # added to the span on each side


# The numbers of the asteroids, in the order of JPL's kernel: that of their names, from Camilla to Vesta.
_ASTEROIDS = (107, 1, 65, 511, 15, 31, 52, 10, 704, 7, 3, 2, 16, 87, 88, 4)
# An integrator steps past the date that it is asked for, hence the margins. Beyond the planets' file ASSIST
# reads the Earth from outside its records, and may crash. Beyond the asteroids' it raises an error, so that
# file ends first.
_KERNELS = (
    _Kernel("de440", (*range(1, 11), 301, 399), 1000.0),
    _Kernel("sb441-n16", tuple(2_000_000 + number for number in _ASTEROIDS), 500.0),
)


def _stretches(ephemeris: Ephemeris, kernel: _Kernel, start: Date, stop: Date) -> dict[Label, list[Stretch]]:
    """The kernel's bodies in order, for the span and as much of the margins as is held."""
    first_body = kernel.bodies[0]
    choose(ephemeris, first_body, (start, stop))  # to refuse a span that is not held, in the user's dates
    first_jd, last_jd = (
        J2000_JD + seconds / DAY_SECONDS for seconds in span_on_axis(BodyLabel(first_body), start, stop)
    )
    held = ephemeris.body(first_body, "sun").span
    span = max(held[0], first_jd - kernel.margin_days), min(held[1], last_jd + kernel.margin_days)
    routes = choose(ephemeris, list(kernel.bodies), span).routes
    labels = {label.naif_id: label for label in routes if isinstance(label, BodyLabel)}
    ordered = (labels[code] for code in kernel.bodies)
    return {label: stretches_of(ephemeris, label, routes[label], None) for label in ordered}


def _check_outputs(folder: Path, paths: list[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("the output must be a folder", path=folder)
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        check_writable(path)
        if path.exists() and not is_exported(path):
            raise InputError("this may be JPL's own kernel: move it, or choose another folder", path=path)


def export_for_assist(
    folder: str | os.PathLike[str],
    start: Date,
    stop: Date,
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[Export]:
    """Write `de440.bsp` and `sb441-n16.bsp` into a folder. If either cannot be made, neither is written."""
    paths = [Path(folder, f"{kernel.name}.bsp") for kernel in _KERNELS]
    with ExitStack() as stack:
        exporters = []
        for done, kernel in enumerate(_KERNELS):
            ephemeris = stack.enter_context(builtin(kernel.name))

            def report(fraction: float, done: int = done) -> None:
                progress((done + fraction) / len(_KERNELS))

            stretches = _stretches(ephemeris, kernel, start, stop)
            exporters.append(Exporter(ephemeris, stretches, Errors(math.inf, math.inf), report))
        _check_outputs(Path(folder), paths)
        for exporter, path in zip(exporters, paths, strict=True):
            exporter.spk(stack.enter_context(atomic_write(path)), 2, exact_in_days=True)
            if split := [track.name for track in exporter.tracks if track.segments > 1]:
                raise EphemerisError(f"{split[0]} does not fit in one segment: choose a shorter span")
    return [
        Export(os.fspath(path), path.stat().st_size, tuple(exporter.tracks), {})
        for exporter, path in zip(exporters, paths, strict=True)
    ]

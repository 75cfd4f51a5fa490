"""`plot`: pictures of a file's tracks, and of a comparison."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ...compiler.comparison.results import Comparison
from ...container.atomic import atomic_write, check_writable
from ...model.errors import InputError, import_extra
from ...model.names import listing
from ...model.tracks import BodyLabel
from ...runtime.conversions import conversion_to
from ...sources.query.selection import Date, Names
from ..stretches import stretches_of
from ..time_grid import Step
from ..track_choice import Files, choose, opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACKS = {"orbit": 60, "values": 16, "spectrum": 16, "drift": 4}
_OWN_OPTIONS = {"terms": ("spectrum", "drift"), "window": ("drift",)}


def check_picture(output: str | os.PathLike[str] | None) -> None:
    """Refuse what cannot be drawn or saved, before any long work is spent on it."""
    import_extra("matplotlib", "plot", "plotting")
    if output is not None:
        if Path(output).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError("a picture's name must end in .png, .svg or .pdf", path=output)
        check_writable(output)


def plot(
    file: Files | Comparison,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    bodies: Names = None,
    center: int | str | None = None,
    start: Date = None,
    stop: Date = None,
    frame: str = "ecliptic",
    terms: int | None = None,
    window: Step | None = None,
) -> "Figure":
    """Draw the tracks of a file, or the errors that `validate` or `diff` found. It needs the `plot` extra.

    Parameters
    ----------
    file : path, bytes, list of those, Ephemeris or Comparison
        Anything that `open` takes or returns. A comparison is drawn as error against time, and takes
        none of the options below `output`.
    output : path, optional
        Where to save the picture. Its name ends in `.png`, `.svg` or `.pdf`.
    kind : {"orbit", "values", "spectrum", "drift"}, optional
        x against y, the default for bodies; each component against time, the default for signals; the
        spectrum with the lines that `naff` finds; or their frequencies against time, from
        `sliding_naff`. A body's spectrum is that of x + iy.
    bodies : str, int or list, optional
        Names or NAIF ids of bodies, or names of signals. By default, all that are not zero.
    center : str or int, optional
        The body that the others are taken about. By default each is about its own centre.
    start, stop : float or str, optional
        Julian or ISO dates in TDB, or times on a signal's own axis. Unless both are given, an orbit is
        drawn for five turns.
    frame : {"ecliptic", "icrf"}
        A body's axes.
    terms : int, optional
        How many lines to show: by default 10 in a spectrum, and 3, of at most 8, for drift.
    window : str or float, optional
        The length of the sliding window for drift: text such as "200yr", a number of days, or a number on
        a signal's own axis. By default, a sixth of the span.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If Matplotlib is missing, an option does not apply, or there are too many tracks to draw.
    CoverageError
        If one of `bodies` is not held, or no track reaches `start` and `stop`.

    Examples
    --------
    >>> figure = ce.plot("de440", bodies="sun", kind="values", start="2024-01-01", stop="2024-04-01")
    >>> figure.axes[0].get_ylabel()
    'km'
    """
    check_picture(output)
    from matplotlib import rc_context

    from . import error_curves, frequencies, paths
    from .canvas import STYLE, Subject

    with rc_context(STYLE):
        if isinstance(file, Comparison):
            if any(option is not None for option in (kind, bodies, center, start, stop, terms, window)):
                raise InputError("a comparison is drawn as it is, and takes no options")
            figure = error_curves.draw_errors(file)
        else:
            with opened(file) as ephemeris:
                if kind is not None and kind not in _MOST_TRACKS:
                    raise InputError(f"kind must be one of {', '.join(_MOST_TRACKS)}; not {kind!r}")
                chosen = choose(ephemeris, bodies, (start, stop), center).routes
                has_bodies = any(isinstance(label, BodyLabel) for label in chosen)
                kind = kind or ("orbit" if has_bodies else "values")
                for name, value in {"terms": terms, "window": window}.items():
                    if value is not None and kind not in _OWN_OPTIONS[name]:
                        raise InputError(f"{name} does not apply to a plot of the kind {kind}")
                conversion = conversion_to("km", frame)
                subjects = [
                    Subject(label, stretches, conversion)
                    for label, routes in chosen.items()
                    for stretches in Subject.by_center(stretches_of(ephemeris, label, routes, center))
                    if bodies is not None or any(stretch.rounding for stretch in stretches)
                ]
                if not 0 < len(subjects) <= _MOST_TRACKS[kind]:
                    raise InputError(
                        f"a plot of the kind {kind} shows 1 to {_MOST_TRACKS[kind]} non-zero tracks: "
                        f"choose, with bodies, among {listing(list(chosen))}"
                    )
                if kind == "orbit":
                    figure = paths.draw_orbits(subjects, whole=start is not None and stop is not None)
                elif kind == "values":
                    figure = paths.draw_values(subjects)
                elif kind == "spectrum":
                    figure = frequencies.draw_spectra(subjects, 10 if terms is None else terms)
                else:
                    figure = frequencies.draw_drift(subjects, 3 if terms is None else terms, window)
        if output is not None:
            with atomic_write(output) as picture:
                figure.savefig(picture, format=Path(output).suffix[1:].lower())
    return figure

"""A named function of time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.errors import CoverageError, InputError
from ..model.layers import SeriesLayer
from ..model.tracks import Bounds, SignalLabel
from .arguments import real_array
from .evaluator import chain_runner
from .routes import Link, Route, covered_spans, summed_bounds, summed_path_error
from .series import Series, add_series, is_bare_series
from .spans import spans_text
from .tiles.cache import TileCache
from .tiles.filling import UncoveredError
from .tiles.tables import series_evaluators


class Signal:
    """A real or complex function on its own time axis. Made by `Ephemeris.signal`.

    Attributes
    ----------
    name : str
        Its name in the file.
    is_complex : bool
        Whether its values are complex.
    unit, time_unit : str
        Those of its values and of its time. They are text, and are never converted.

    Examples
    --------
    >>> t = np.linspace(0, 100, 1001)
    >>> _ = ce.save("wave.ceph", {"wave": ce.fit_poisson(t, np.cos(2 * t), terms=1, degree=0)})
    >>> wave = ce.open("wave.ceph").signal("wave")
    >>> wave.span, wave.is_complex
    ((0.0, 100.0), False)
    """

    def __init__(
        self, reopen: Callable[[], Any], cache: TileCache, label: SignalLabel, routes: list[Route[Link]]
    ) -> None:
        self.name, self.is_complex, self.unit, self.time_unit = label
        self._reopen, self._routes = reopen, routes
        self._segments = [route.links[0][0].segment for route in routes]
        self._bare = [number for number, segment in enumerate(self._segments) if is_bare_series(segment)]
        for number in self._bare:  # to refuse what cannot be evaluated
            series_evaluators(
                [layer for layer in self._segments[number].layers if isinstance(layer, SeriesLayer)]
            )
        pieces = [
            (
                route.begin,
                route.end,
                [(segment, 1.0)] if segment.layers and not is_bare_series(segment) else [],
            )
            for route, segment in zip(routes, self._segments, strict=True)
        ]
        self._runner = chain_runner(cache, pieces, julian=False)

    @property
    def coverage(self) -> tuple[tuple[float, float], ...]:
        """The first and last time of each span that is held."""
        return tuple(covered_spans(self._routes))

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time; `coverage` shows any gaps between them."""
        return self._routes[0].begin[0], self._routes[-1].end[0]

    @property
    def error_bound(self) -> Bounds | None:
        """The greatest error of the value and two derivatives; None for a series saved as it was."""
        unknown = any(segment.evidence == "unknown" for segment in self._segments)
        return None if unknown else summed_bounds(self._routes)

    @property
    def path_error(self) -> float | None:
        """An estimate of the further error between the rows of its table; None if it had no table."""
        return summed_path_error(self._routes)

    @property
    def series(self) -> tuple[Series, ...]:
        """The series among its layers. A compiled signal may add granules to them."""
        layers = (layer for segment in dict.fromkeys(self._segments) for layer in segment.layers)
        return tuple(Series(layer) for layer in layers if isinstance(layer, SeriesLayer))

    def __call__(self, t: ArrayLike, derivative: int = 0) -> NDArray[Any]:
        """Evaluate the signal.

        Parameters
        ----------
        t : float or array
            Times in `time_unit`, of any shape.
        derivative : {0, 1, 2}, optional
            Gives the value, or its first or second derivative per unit of `t`.

        Returns
        -------
        array, in the shape of `t`
            Complex if the signal is.

        Raises
        ------
        CoverageError
            If a time is not held.

        Examples
        --------
        >>> t = np.linspace(0, 100, 1001)
        >>> _ = ce.save("wave.ceph", {"wave": ce.fit_poisson(t, np.cos(2 * t), terms=1, degree=0)})
        >>> ce.open("wave.ceph").signal("wave")([0.0, np.pi / 2]).round(6)
        array([ 1., -1.])
        """
        if derivative not in (0, 1, 2):
            raise InputError(f"derivative must be 0, 1 or 2, not {derivative!r}")
        times = real_array(t, "t")
        flat, values = np.require(times.ravel(), requirements=["C", "A"]), np.empty((times.size, 3))
        try:
            self._runner.fill(flat, np.zeros(1), int(derivative), values[:, None])
        except UncoveredError as miss:
            held = spans_text(self.coverage, dated=False)
            message = (
                f"t = {flat[miss.index]} at index {miss.index} is not covered: {self.name} is held for {held}"
            )
            raise CoverageError(message, index=miss.index, covered=self.coverage) from None
        if self._bare:
            pieces = self._runner.chains.pieces_at(flat, np.zeros(len(flat)))
            for number in self._bare:
                rows = np.flatnonzero(pieces == number)
                sums = np.zeros((len(rows), 1, 3))
                add_series(self._segments[number], flat[rows], 0.0, int(derivative), sums)
                values[rows] = sums[:, 0]
        result = values[:, 0] + 1j * values[:, 1] if self.is_complex else values[:, 0].copy()
        return result.reshape(times.shape)[()]

    def __repr__(self) -> str:
        return f"<Signal {self.name}, t from {self.span[0]:.10g} to {self.span[1]:.10g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ..model.unpickling import restored

        return restored, (type(self), _restore, self._reopen, self.name)


def _restore(reopen: Callable[[], Any], name: str) -> Signal:
    return reopen().signal(name)

"""What a drifting fit is asked for: the checked samples, their span, and when to stop."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.options import whole_number
from ...numerics.array_types import Float64Array
from ..even_grid import on_even_grid
from ..sampling import SampledSignal, check_samples, positive_number

MAX_TERMS = 2000
_TERMS_FOR_A_TOLERANCE = 400  # the limit where only a tolerance is given. Tuned: more take longer to fail


@dataclass(frozen=True, eq=False)
class Target:
    """Fit the `samples`, which cover the `span`, with at most `limit` terms, or to an rms error of `goal`.

    `everything` also has the samples outside the span. `size` is the signal's rms, and `goal` may be 0.
    """

    everything: SampledSignal
    samples: SampledSignal
    span: tuple[float, float]
    limit: int
    goal: float
    size: float

    @property
    def x(self) -> Float64Array:
        """The samples' times, with the span mapped onto −1 to 1."""
        (start, stop), t = self.span, self.samples.t
        return ((t - start) - (stop - t)) / (stop - start)


def checked_target(
    t: ArrayLike,
    z: ArrayLike,
    terms: int | None,
    tol: float | None = None,
    rtol: float | None = None,
    span: tuple[float, float] | None = None,
) -> Target:
    """The target that these arguments of `fit_drifting` describe."""
    if terms is None and tol is None and rtol is None:
        raise InputError("fit_drifting needs terms=, tol= or rtol=, to know when to stop")
    given = check_samples(t, z)
    everything = on_even_grid(given, "fit_drifting")
    # The series must cover the times both as they were given, and as they were before rounding.
    whole = min(given.start, everything.start), max(given.stop, everything.stop)
    samples, span = (everything, whole) if span is None else _within(everything, span, whole)
    size = float(scipy.linalg.norm(samples.y) / np.sqrt(len(samples.y)))
    goal = max(
        0.0 if tol is None else positive_number(tol, "tol"),
        0.0 if rtol is None else positive_number(rtol, "rtol") * size,
    )
    return Target(everything, samples, span, _term_limit(samples, terms), goal, size)


def _within(
    samples: SampledSignal, span: tuple[float, float], whole: tuple[float, float]
) -> tuple[SampledSignal, tuple[float, float]]:
    """The samples that cover the span, and the span widened to them. It must lie within `whole`."""
    ends, margin = np.asarray(span), 1e-6 * samples.step
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not ends[0] < ends[1]:
        raise InputError(f"span must be an earlier and a later time, not {span!r}")
    if ends[0] < whole[0] - margin or ends[1] > whole[1] + margin:
        raise InputError(f"the span {span} goes past the samples, {whole[0]} to {whole[1]}")
    # An end that lies in a gap takes the sample beyond it too.
    first = max(0, int(np.searchsorted(samples.t, ends[0] + margin, "right")) - 1)
    inside = samples.part(slice(first, int(np.searchsorted(samples.t, ends[1] - margin)) + 1))
    return inside, (min(inside.start, float(ends[0])), max(inside.stop, float(ends[1])))


def _term_limit(samples: SampledSignal, terms: int | None) -> int:
    """The most terms to fit, which is refused if the samples are too few.

    With over half as many unknowns as data, a series would follow the samples and not the signal.
    """
    least = 1 if terms is None else whole_number(terms, "terms", 1, MAX_TERMS)
    samples.require_count(4 * least, f"a fit of {least} terms")
    return terms or min(_TERMS_FOR_A_TOLERANCE, len(samples.t) // 4)

"""The check that a drifting fit does no worse than as many fixed frequencies, and what replaces it if not."""

from dataclasses import replace

import numpy as np

from ....model.errors import InputError
from ...naff.lines import find_lines
from ...sampling import SampledSignal
from .candidates import Spectrum, centred_values
from .least_squares import Fit, solved
from .model import BIN, PHASE_WIDTH, Model, Terms
from .rounds import Search

# Both are tuned.
_MOST_NAFF_WORK = 3.2e9  # samples × terms³, which NAFF's time follows: about 5 s
# A larger fit is not checked if this share of its terms drift so much that each would take more lines.
_DRIFTING_SHARE = 0.25


def no_worse_than_fixed(fit: Fit, samples: SampledSignal, limit: int, floor: float) -> Fit:
    """The fit, or one of at most `limit` fixed frequencies if that has the smaller error."""
    points = fit.points
    if len(points) * limit**3 <= _MOST_NAFF_WORK:
        fixed = _naff(fit, samples, limit)
    elif _drifting_share(fit) < _DRIFTING_SHARE:
        fixed = Search(points, limit, 0.0, floor, steady=True).run(Model.empty())
    else:
        return fit
    if fixed is None or fixed.error >= fit.error:
        return fit
    fixed = replace(fixed, model=_labelled(fixed.model.terms, fit.model))
    if fixed.error > floor:
        return fixed
    # These lines are the signal's own, so the search can now tell which of them are independent.
    named = Search(points, limit, 0.0, floor).run(fixed.model)
    return named if named.error <= floor else fixed


def _naff(fit: Fit, samples: SampledSignal, limit: int) -> Fit | None:
    """NAFF's lines, unweighted. Its constant counts as a term, and is left out if the fit needed none."""
    points = fit.points
    constant = points.real and bool(fit.model.terms.secular.any())
    try:
        lines = find_lines(replace(samples, y=points.y), limit - constant, window_order=0)
    except InputError:  # too few samples for it, or no term to spare
        return None
    per_time = (points.x[-1] - points.x[0]) / samples.duration
    fixed = Terms.of(np.zeros((len(lines), 0), np.int64), offsets=lines.frequencies / per_time)
    if constant:
        fixed += Terms.of(np.zeros((1, 0), np.int64))
    # The second solution removes the rounding of the first.
    return solved(solved(replace(Model.empty(), terms=fixed), points).model, points) if len(fixed) else None


def _drifting_share(fit: Fit) -> float:
    """The share of the terms whose drift is worth more than another line would be."""
    model, points = fit.model, fit.points
    drifts = model.terms.phases(model.phases) * (np.arange(PHASE_WIDTH) > 1)
    gains = np.abs(model.terms.amplitudes) ** 2 * np.minimum(centred_values(drifts).var(axis=1), 1)
    return float(
        np.mean(gains > (2 if points.real else 1) * Spectrum(points, model.residual(points)).gains.max())
    )


def _labelled(lines: Terms, model: Model) -> Model:
    """The same lines, with the multipliers of the model's terms at their frequencies, on steady phases."""
    phases = model.phases * (np.arange(PHASE_WIDTH) == 1)
    distances = np.abs(lines.offsets[:, None] - model.terms.phases(phases)[:, 1])
    matched = lines.loose & (distances.min(axis=1) < BIN / 2)
    multipliers = model.terms.multipliers[distances.argmin(axis=1)] * matched[:, None]
    for n, unit in enumerate(np.eye(len(phases), dtype=np.int64)):
        if len(own := lines.offsets[(multipliers == unit).all(axis=1)]):
            phases[n, 1] = own[np.argmin(np.abs(own - phases[n, 1]))]
    terms = replace(lines, multipliers=multipliers, offsets=lines.offsets - multipliers @ phases[:, 1])
    return Model(phases, np.minimum(model.fitted, 1), terms, model.shared).without_unused()

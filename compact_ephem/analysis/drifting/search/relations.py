"""Which lines are independent: loose terms become combinations or fundamentals, and fundamentals merge."""

from dataclasses import replace

import numpy as np

from ....numerics.array_types import Float64Array, Int64Array
from .candidates import centred_values, keys, nearby_combinations, simple_combinations
from .least_squares import Fit, refined, solved
from .model import BIN, Model

# All are tuned.
# Loose terms become fundamentals until there are so many. With more, some simple combination would match
# any line by chance.
_MOST_FUNDAMENTALS = 12
_MOST_MISMATCH = 0.1  # rad², in the mean square, between two phases that are taken for one
_HIGHEST_RELATION = 7  # Σ|c| of a relation c·Φ = 0; more take round frequencies for harmonics
_MASKING = 300  # a line this many times stronger than its neighbour may have left it as an error
_MERGING_STEPS = 3  # of Gauss–Newton, before a merger is judged


def related(fit: Fit, price: float, least_gain: float) -> Fit:
    """The fit on independent fundamentals. An unknown must gain `price`, and a fundamental `least_gain`."""
    model = _with_shared_names(_placed(fit.model, fit.points.real, price, least_gain))
    if model is not fit.model:
        fit = solved(model.without_unused(), fit.points, fit)
    while (relation := _relation(fit.model, price)) is not None:
        model = _merged(fit.model, relation, fit.points.real)
        trial = refined(solved(model, fit.points, fit), _MERGING_STEPS)
        if trial.error > fit.error + price * max(1, fit.model.fitted.sum() - model.fitted.sum()):
            break
        fit = trial
    return fit


def mismatches(phases: Float64Array, vectors: Int64Array, target: Float64Array | None = None) -> Float64Array:
    """The variance over the span of k·Φ, or of its difference from the `target` phase, for each row k."""
    values = vectors @ centred_values(phases) - (0.0 if target is None else centred_values(target))
    return np.einsum("ij,ij->i", values, values) / values.shape[1]


def _placed(model: Model, real: bool, price: float, least_gain: float) -> Model:
    """Strongest first, each loose term becomes the combination that it matches, or else a fundamental."""
    sizes, vectors = np.abs(model.terms.amplitudes) ** 2 / (2 if real else 1), None
    for term in np.argsort(-sizes):
        terms = model.terms
        if not terms.loose[term]:
            continue
        vectors = nearby_combinations(model, real) if vectors is None else vectors
        phase = terms[[term]].phases(model.phases)[0]
        near = vectors[np.abs(vectors @ model.phases[:, 1] - phase[1]) < BIN]
        near = near[~np.isin(keys(near), keys(terms.multipliers[~terms.loose & (terms.degrees == 0)]))]
        errors = mismatches(model.phases, near, phase)
        if len(matches := near[(errors < _MOST_MISMATCH) & (errors * sizes[term] < price)]):
            model = replace(
                model, terms=terms.changed(term, multipliers=matches[0], offsets=0.0, loose=False)
            )
        elif sizes[term] > least_gain and _may_be_fundamental(model, term):
            model, vectors = model.with_fundamental(phase), None
            own = model.terms.multipliers[-1]
            model = replace(
                model, terms=model.terms[:-1].changed(term, multipliers=own, offsets=0.0, loose=False)
            )
    return model


def _with_shared_names(model: Model) -> Model:
    """A fundamental that was found anew takes the place of the shared one, still unused, that it repeats."""
    used, rates = model.used, model.phases[:, 1]
    for n in np.flatnonzero(~used[: model.shared]):
        repeats = model.shared + np.flatnonzero((used & (np.abs(rates - rates[n]) < BIN))[model.shared :])
        if len(repeats):
            rows = np.arange(len(used))
            rows[n] = repeats[0]
            return _with_shared_names(model.with_fundamentals(np.delete(rows, repeats[0])))
    return model


def _may_be_fundamental(model: Model, term: int) -> bool:
    """Whether there is room for one, and the term is more than a correction to a far stronger neighbour."""
    terms = model.terms
    rates, sizes = terms.phases(model.phases)[:, 1], np.abs(terms.amplitudes)
    # A polynomial of degree p, in an amplitude or a phase, spreads a line over about p on each side.
    reach = 2 * BIN + 2 * np.maximum(
        terms.degrees.max(), ((terms.multipliers != 0) * model.fitted).max(1, initial=0)
    )
    masked = (np.abs(rates - rates[term]) < reach) & (sizes > _MASKING * sizes[term])
    return bool(model.used.sum() < _MOST_FUNDAMENTALS and not masked.any())


def _relation(model: Model, price: float) -> Int64Array | None:
    """The simplest c for which c·Φ is so nearly constant that one of its fundamentals seems not to pay."""
    vectors = simple_combinations(len(model.phases))
    vectors = vectors[vectors[:, model.shared :].any(axis=1) & (np.abs(vectors @ model.phases[:, 1]) < BIN)]
    orders = np.abs(vectors).sum(axis=1)
    errors = mismatches(model.phases, vectors)
    # The weakest fundamental gives way most. One that no term uses is known from other signals.
    give = vectors**2 @ (1 / np.where(model.weights > 0, model.weights, np.inf))
    saved = np.where((vectors != 0) & (model.fitted > 0), model.fitted, np.inf).min(axis=1, initial=np.inf)
    likely = (errors < _MOST_MISMATCH) & (errors < price * saved * give) & (orders <= _HIGHEST_RELATION)
    likely &= np.gcd.reduce(vectors, axis=1, initial=0) == 1
    if model.shared:  # these must stay as they are, so another must be a whole combination
        likely &= (np.abs(vectors[:, model.shared :]) == 1).any(axis=1)
    return vectors[likely][np.argmin(orders[likely])] if likely.any() else None


def _merged(model: Model, relation: Int64Array, real: bool) -> Model:
    """The model with one fundamental fewer, given that relation·Φ = 0."""
    phases, fitted = model.phases.copy(), model.fitted.copy()
    k, c = model.terms.multipliers.copy(), relation.copy()
    own = np.arange(len(c)) >= model.shared
    while not (own & (np.abs(c) == 1)).any():  # as with harmonics 2 and 3: Euclid's algorithm finds 1
        involved = np.flatnonzero(c)
        small, large = involved[np.argsort(np.abs(c[involved]), kind="stable")[[0, -1]]]
        times = round(c[large] / c[small])
        phases[small] += times * phases[large]
        k[:, large] -= times * k[:, small]
        c[large] -= times * c[small]
        fitted[small] = max(fitted[small], fitted[large])
    gone = int(np.argmin(np.where(own & (np.abs(c) == 1), model.weights, np.inf)))
    k -= np.outer(k[:, gone], c * c[gone])
    fitted[own & (c != 0)] = fitted[c != 0].max()
    terms = replace(model.terms, multipliers=k)
    if real:  # k and −k make the same term
        mirrored = terms.phases(phases)[:, 1] < 0
        terms = terms.changed(
            mirrored,
            multipliers=-k[mirrored],
            offsets=-terms.offsets[mirrored],
            amplitudes=terms.amplitudes[mirrored].conj(),
        )
    rows = np.c_[terms.multipliers, terms.degrees, terms.loose * np.arange(1, len(terms) + 1)]
    distinct = np.sort(np.unique(keys(rows), return_index=True)[1])
    return Model(phases, fitted, terms[distinct], model.shared).without_unused()

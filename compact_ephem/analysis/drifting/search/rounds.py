"""The search's rounds. Each refines the model, drops what no longer pays, and adds what pays most.

Terms, coefficients of phases and whole fundamentals compete by what they gain. So a fundamental's degree
rises only while a coefficient earns its share of what a term would, and a line that is a combination of
others does not become a fundamental.
"""

import math
from dataclasses import replace

from ...moments import SignalArray
from .candidates import Spectrum, short_list, steady_lines
from .crossings import uncrossed
from .growing import LEADING_SHARE, Growth
from .least_squares import SINGLE_TERMS, Fit, refined, solved
from .model import Model, Points, mean_square
from .pruning import pruned
from .relations import related
from .ridges import Ridge, strongest_ridge

# All are tuned.
# An unknown must gain this share of what the next term would: while terms are being added, and once they
# are all there. Less lets phases absorb their neighbours' beats.
_PRICE, _LAST_PRICE = 0.18, 0.08
_NOISE_MARGIN = 1.5  # it must also gain this many times what the Bayesian information criterion asks
_KEEPING_SHARE = 0.4  # of its price, for an unknown to stay; nearer 1, it would come and go in turn
_BATCH_SHARE, _SMALLEST_BATCH = 0.4, 3  # of the terms so far, added in a round; more saves rounds
_EXCHANGE_SHARE = 0.12  # of the terms, added past the limit so that as many weaker ones can go
# The search ends after so many rounds in a row that add no term, and leave the error above this share of
# the least so far.
_IDLE_ROUNDS, _PROGRESS = 2, 0.9
_MOST_ROUNDS = 120  # it only stops a search that goes in circles
_STEPS = 8  # of Gauss–Newton in a round
_OVERFITTING = 1.1  # a large fit takes a last step on all the points if its error is so much greater there
# Rounds work on at least so many points, and so many for each term, and enough for a gain to be this many
# times what chance gives; but on no more than the last number for that. More cost time in proportion.
_FEWEST_POINTS, _POINTS_PER_TERM, _CHANCE_MARGIN, _MOST_POINTS = 1024, 14, 6, 16384
# A ridge is taken if its merit is this many times that of anything else: where it leads the error, and
# where it does not. With less, a phase of high degree would follow a crowd of weak lines.
_LEADING_RIDGE_MARGIN, _RIDGE_MARGIN = 1.05, 2.0
_NO_RIDGE = 0.6  # of the error: none is sought if something else gains as much
_MOST_RIDGES = 32  # nor if there are so many fundamentals
_PHASES_FIRST = 0.3  # of the error: if the phases gain more, the terms wait until they have been refined
_FUNDAMENTAL_MARGIN = 3  # a fundamental gains this many times the highest peak that noise would have


class Search:
    """Seeks the best model of at most `limit` terms, or the smallest whose error is under `goal`.

    `floor` is the error that rounding alone leaves. A `steady` search takes only lines of fixed frequency.
    """

    def __init__(self, points: Points, limit: int, goal: float, floor: float, steady: bool = False) -> None:
        self._points, self._limit, self._steady = points, limit, steady
        self._goal, self._floor = max(goal, floor), floor
        self._thin = points.thinned(_FEWEST_POINTS)
        self._gain_share = 1.0  # the last round's best gain, over the error
        self._ridge_merit = math.inf  # that of the last ridge, if it was turned down

    def run(self, model: Model) -> Fit:
        """The fit at all the points, starting from `model`."""
        fit, best, idle = None, None, 0
        for _ in range(_MOST_ROUNDS):
            full = len(model) >= self._limit
            fit = self._simplified(self._refined(model, fit), full)
            residual = fit.model.residual(self._points)
            whole = Fit(fit.model, self._points, mean_square(residual))
            if whole.error <= self._goal and len(fit.model):
                return self._smallest(fit, whole)
            if best is None or not len(best.model) or whole.error < _PROGRESS * best.error:
                best, idle = whole, 0
            elif whole.error < best.error:
                best, idle = whole, 0 if len(whole.model) > len(best.model) else idle + 1
            else:
                idle += 1
            if idle >= _IDLE_ROUNDS * (1 if full else 2):
                break
            model = self._grown(fit, residual, full)
        assert best is not None
        return self._polished(best)

    def _polished(self, fit: Fit) -> Fit:
        """The fit, refined at all the points, and with amplitudes that no penalty has shrunk."""
        overfitted = fit.error > _OVERFITTING * mean_square(fit.model.residual(self._thin))
        if self._thin is not self._points and (overfitted or len(fit.model) < SINGLE_TERMS):
            fit = refined(fit, 1)
        return min(fit, solved(fit.model, self._points, fit, shrunk=False), key=lambda each: each.error)

    def _refined(self, model: Model, last: Fit | None) -> Fit:
        """The model fitted to as many points as it now needs."""
        significant = _CHANCE_MARGIN * math.log(len(self._points)) / self._gain_share
        wanted = max(_POINTS_PER_TERM * len(model), min(significant, _MOST_POINTS))
        wanted *= 2 if self._points.real else 1
        if wanted > len(self._thin):
            self._thin = self._points.thinned(int(1.2 * wanted))  # with some to spare, to change them seldom
        return uncrossed(refined(solved(model, self._thin, last), _STEPS))

    def _least_fundamental(self, error: float, points: Points) -> float:
        """The least gain of a fundamental that is found at these points."""
        highest_peak = 2 * error * math.log(len(self._points)) / points.numbers
        return max(_FUNDAMENTAL_MARGIN * highest_peak, self._floor)

    def _price(self, fit: Fit, term_gain: float, full: bool) -> float:
        """What one more unknown must gain: a share of a term's gain, and more than noise or rounding."""
        noise = _NOISE_MARGIN * fit.error * math.log(fit.points.numbers) / fit.points.numbers
        return max((_LAST_PRICE if full else _PRICE) * term_gain, noise, self._floor)

    def _simplified(self, fit: Fit, full: bool) -> Fit:
        term_gain = float(Spectrum(fit.points, fit.model.residual(fit.points)).gains.max())
        price = _KEEPING_SHARE * self._price(fit, term_gain, full)
        fit = pruned(fit, max(_KEEPING_SHARE * term_gain, self._floor), price, self._limit)
        return fit if self._steady else related(fit, price, self._least_fundamental(fit.error, fit.points))

    def _grown(self, fit: Fit, residual: SignalArray, full: bool) -> Model:
        model = fit.model
        spare = max(_SMALLEST_BATCH, round(_EXCHANGE_SHARE * self._limit))
        batch = min(max(_SMALLEST_BATCH, round(_BATCH_SHARE * len(model))), self._limit + spare - len(model))
        count = 2 * batch + 8  # candidates of each kind
        if self._steady:
            growth = Growth(fit, steady_lines(model, Spectrum(self._points, residual), count))
        else:
            growth = Growth(fit, short_list(model, self._points, residual, fit.points, count))
        term_gain = float(growth.term_gains().max(initial=0.0))
        merit = max(term_gain, growth.free_phases(self._price(fit, term_gain, full)))
        if ridge := self._better_ridge(fit, residual, merit):
            self._gain_share = ridge.gain / fit.error
            return model.with_fundamental(ridge.phase)
        self._gain_share = max(merit / fit.error, 1e-6) if fit.error else 1.0
        if fit.error - growth.error < _PHASES_FIRST * fit.error:
            growth.add_terms(batch, self._goal)
        return growth.model

    def _better_ridge(self, fit: Fit, residual: SignalArray, merit: float) -> Ridge | None:
        """A new drifting line in the residual, if it does clearly better than `merit`."""
        if self._steady or len(fit.model.phases) >= _MOST_RIDGES or merit >= _NO_RIDGE * fit.error:
            return None
        if merit < LEADING_SHARE * fit.error and _RIDGE_MARGIN * merit >= self._ridge_merit:
            return None  # the last one would be found, and turned down, again
        ridge = strongest_ridge(self._points, residual)
        margin = _LEADING_RIDGE_MARGIN if ridge.merit > LEADING_SHARE * fit.error else _RIDGE_MARGIN
        least = max(margin * merit, self._least_fundamental(fit.error, self._points))
        taken = ridge.degree > 1 and ridge.merit > least
        self._ridge_merit = math.inf if taken else max(ridge.merit, merit)
        return ridge if taken else None

    def _smallest(self, fit: Fit, whole: Fit) -> Fit:
        """From a fit that meets the goal at its own points and as a `whole`, one without spare terms."""
        for _ in range(_STEPS):
            fit = refined(fit, _STEPS)
            smaller = pruned(fit, self._goal, self._floor, self._limit, self._goal)
            smaller = smaller if self._steady else related(smaller, self._floor, self._goal)
            if (error := mean_square(smaller.model.residual(self._points))) > self._goal:
                break
            whole = replace(whole, model=smaller.model, error=error)
            if smaller is fit:
                break
            fit = smaller
        return whole

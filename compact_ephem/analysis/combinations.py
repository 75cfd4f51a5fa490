"""Frequencies as integer combinations of fundamentals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import InputError
from ..numerics.array_types import BoolArray, Float64Array, Int64Array
from .sampling import frequency_list

MAX_COMBINATIONS = 2_000_000  # limits memory: all of them are listed and sorted
MAX_FUNDAMENTALS = 64
# A match is ambiguous if this share of random frequencies would find one as simple. Tuned: a lower
# value flags more true matches, and a higher one passes more accidents.
_CHANCE_MATCHES = 0.1
# That share is counted within this many tolerances of the line. Tuned: wider is steadier but less local.
_CHANCE_REACH = 50


@dataclass(frozen=True, eq=False)
class Identification:
    """For each line, the simplest integer vector k for which k · fundamentals is within the tolerance.

    Attributes
    ----------
    multipliers : int array, shape (lines, fundamentals)
        The vectors k, or zeros where nothing matches. The order of k is Σ|k_n|.
    offsets : array, shape (lines,)
        The line's frequency less k · fundamentals, in radians per unit of t; NaN where nothing matches.
    matches : int array, shape (lines,)
        How many combinations lie within the tolerance.
    ambiguous : bool array, shape (lines,)
        True if another match is at most one order higher, or if combinations as simple as k lie so
        densely that one frequency in ten would match by chance.
    """

    multipliers: Int64Array
    offsets: Float64Array
    matches: Int64Array
    ambiguous: BoolArray

    @property
    def identified(self) -> BoolArray:
        """Whether each line has a match."""
        return self.matches > 0


def count_combinations(count: int, max_order: int) -> int:
    """How many vectors of `count` integers have Σ|k| ≤ `max_order`."""
    return sum(2**k * math.comb(count, k) * math.comb(max_order, k) for k in range(count + 1))


def combinations(count: int, max_order: int) -> Int64Array:
    """All vectors of `count` integers with Σ|k| ≤ `max_order`."""
    total = count_combinations(count, max_order)
    if total > MAX_COMBINATIONS:
        raise InputError(
            f"{count} fundamentals have {total:,} combinations up to order {max_order}, "
            f"and the limit is {MAX_COMBINATIONS:,}: lower max_order"
        )
    vectors = np.zeros((1, 0), np.int64)
    for _ in range(count):
        room = max_order - np.abs(vectors).sum(axis=1)
        widths = 2 * room + 1
        last = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - room - 1, widths)
        vectors = np.column_stack((np.repeat(vectors, widths, axis=0), last))
    return vectors


def identify(
    frequencies: Float64Array, fundamentals: ArrayLike, tolerances: Float64Array, max_order: int
) -> Identification:
    """Match each frequency with a combination of the fundamentals, within its own tolerance."""
    basis = frequency_list(fundamentals, "fundamentals", MAX_FUNDAMENTALS)
    vectors = combinations(len(basis), max_order)
    values = vectors @ basis
    ranks = np.argsort(values)
    vectors, values = vectors[ranks], values[ranks]
    orders = np.abs(vectors).sum(axis=1)
    first = np.searchsorted(values, frequencies - tolerances, "left")
    stop = np.searchsorted(values, frequencies + tolerances, "right")

    multipliers = np.zeros((len(frequencies), len(basis)), np.int64)
    offsets, ambiguous = np.full(len(frequencies), np.nan), np.zeros(len(frequencies), bool)
    for line in np.flatnonzero(stop > first):
        frequency, near = frequencies[line], slice(first[line], stop[line])
        best = first[line] + np.lexsort((np.abs(values[near] - frequency), orders[near]))[0]
        multipliers[line], offsets[line] = vectors[best], frequency - values[best]
        rivals = np.count_nonzero(orders[near] <= orders[best] + 1) - 1
        reach = _CHANCE_REACH * tolerances[line]
        around = slice(*np.searchsorted(values, frequency + reach * np.array([-1, 1])))
        by_chance = (np.count_nonzero(orders[around] <= orders[best]) - 1) / _CHANCE_REACH
        ambiguous[line] = rivals > 0 or by_chance > _CHANCE_MATCHES
    return Identification(multipliers, offsets, stop - first, ambiguous)

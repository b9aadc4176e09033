"""Many searches laid end to end in flat arrays, and the ranks of their candidates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Searches:
    """A candidate's place is its index in `score`: search after search, each in arrival order."""

    length: Ints  # of each search, at least 1
    score: Floats

    @cached_property
    def start(self) -> Ints:
        """The place of each search's first candidate."""
        return np.cumsum(self.length) - self.length

    @cached_property
    def search(self) -> Ints:
        """Each candidate's search."""
        return np.repeat(np.arange(len(self.length)), self.length)

    @cached_property
    def t(self) -> Ints:
        """Each candidate's step."""
        return np.arange(1, len(self.score) + 1) - self.start[self.search]

    @cached_property
    def longest(self) -> int:
        return int(self.length.max())


@dataclass(frozen=True)
class Ranks:
    """For each candidate."""

    relative: Ints  # among those seen so far
    final: Ints  # among all of its search
    tied: Flags  # whether its score equals that of a better rank in its search


def rank(searches: Searches, lower: bool, at_random: bool = False) -> Ranks:
    """Rank 1 is the highest score, or with `lower` the lowest. Ties go to the earlier, unless `at_random`."""
    among_equals = [np.random.default_rng(0).random(len(searches.score))] if at_random else []  # the sort is stable
    by_rank = np.lexsort((*among_equals, searches.score if lower else -searches.score, searches.search))
    relative, final = np.empty_like(by_rank), np.empty_like(by_rank)
    final[by_rank] = searches.t
    relative[by_rank] = 1 + _earlier_and_better(searches, final - 1)
    tied, scores = np.zeros(len(by_rank), dtype=bool), searches.score[by_rank]
    tied[by_rank[1:]] = (scores[1:] == scores[:-1]) & (searches.t[1:] > 1)
    return Ranks(relative, final, tied)


def _earlier_and_better(searches: Searches, better: Ints) -> Ints:
    """How many of the `better` candidates came earlier, listed in order of rank within each search.

    This is a stable radix sort from the top bit down, in O(rows · log longest). The candidates that share
    their higher bits lie together in arrival order, and one whose next bit is 1 counts the 0s before it.
    In each search `better` is a permutation of 0, 1, …, so those bits also say where the group begins.
    """
    start, place = searches.start[searches.search], np.arange(len(better))
    count = np.zeros_like(better)
    for bit in reversed(range((searches.longest - 1).bit_length())):
        group = start + (better >> (bit + 1) << (bit + 1))
        own = (better >> bit) & 1
        ones = np.cumsum(own) - own
        ones -= ones[group]
        zeros = place - group - ones
        origin = np.empty_like(place)
        origin[group + np.where(own, (1 << bit) + ones, zeros)] = place
        better, count = better[origin], (count + own * zeros)[origin]
    return count

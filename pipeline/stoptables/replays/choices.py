"""Follow a stored policy through many searches at once.

Past its last step it accepts whatever comes, with two exceptions. A bounded policy whose end does not force passes,
and an endless policy goes on as it was.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import polars as pl

from stoptables.model.arrays import Flags, Floats, Ints
from stoptables.replays.searches import Searches
from stoptables.results.solution import Solution

# Given the picks left: a test of whether the candidates at some places would be accepted.
Judge: TypeAlias = Callable[[int], Callable[[Ints], Flags]]

_FIRST_WINDOW = 8


def follow(policy: Judge, picks: int, searches: Searches) -> Ints:
    """The places of the candidates accepted, ascending.

    For each pick, every search looks ahead through a window that doubles until it holds a candidate to
    accept. So a row is tested a few times at most, however many picks there are.
    """
    place, end = searches.start, searches.start + searches.length
    accepted = []
    for left in range(picks, 0, -1):
        accepts, found, width = policy(left), [], _FIRST_WINDOW
        while len(place):
            sizes = np.minimum(end - place, width)
            owner, window = np.repeat(np.arange(len(place)), sizes), _runs(place, sizes)
            hit = accepts(window)
            served, first = np.unique(owner[hit], return_index=True)
            found.append(window[hit][first])
            waiting = place + sizes < end
            waiting[served] = False
            place, end, width = (place + sizes)[waiting], end[waiting], 2 * width
        accepted.append(np.concatenate(found))
        place = accepted[-1] + 1
        end = (searches.start + searches.length)[searches.search[accepted[-1]]]
        place, end = place[place < end], end[place < end]
        if not len(place):
            break
    return np.sort(np.concatenate(accepted))


def _runs(first: Ints, sizes: Ints) -> Ints:
    """first, first + 1, … for each size in turn."""
    return np.asarray(np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes))


def by_rules(solution: Solution, searches: Searches, relative: Ints) -> Judge:
    rules = solution.rules.filter(pl.col("t_from") <= searches.longest).sort("picks_left")
    picks_left, *columns = (column.to_numpy() for column in rules)
    accepts_later = not solution.cell.passes_after_end
    stride = max(solution.max_steps, searches.longest) + 1

    def with_picks(left: int) -> Callable[[Ints], Flags]:
        own = slice(*np.searchsorted(picks_left, [left, left + 1]))
        t_from, t_to, rank_from, rank_to = (column[own] for column in columns)
        # Between neighbouring edges the same rules hold. Numbering the pairs (stretch, rank) in one
        # run makes their bands disjoint intervals, of which bisection finds the only one that can fit.
        edges = np.unique(np.concatenate([t_from, t_to + 1]))
        first = np.searchsorted(edges, t_from, "right")
        spans = np.searchsorted(edges, t_to, "right") - first + 1
        base = _runs(first, spans) * stride
        low, high = (np.sort(np.append(base + np.repeat(end, spans), 0)) for end in (rank_from, rank_to))

        def accepts(places: Ints) -> Flags:
            t = searches.t[places]
            key = np.searchsorted(edges, t, "right") * stride + relative[places]
            return np.asarray(
                (key <= high[np.searchsorted(low, key, "right") - 1]) | ((t > solution.max_steps) & accepts_later)
            )

        return accepts

    return with_picks


class Thresholds:
    """A policy for offers. With `buy`, offers and thresholds are held negated, so that higher is better."""

    def __init__(self, solution: Solution, searches: Searches, buy: bool) -> None:
        self._sign, self._picks = -1 if buy else 1, solution.picks
        steps = min(solution.max_steps, searches.longest)
        stored = solution.thresholds.filter(pl.col("t") <= steps)
        left, t, threshold = (stored[name].to_numpy() for name in ("picks_left", "t", "threshold"))
        self._bars = np.full((solution.picks, steps + 1), -np.inf)  # the last column serves all later steps
        self._bars[left - 1, t - 1] = self._sign * threshold
        if solution.cell.horizon.is_endless:
            self._bars[:, -1] = self._bars[:, 0]
        elif solution.cell.passes_after_end:
            self._bars[:, -1] = np.inf
        self._column, self._offer = np.minimum(searches.t - 1, steps), self._sign * searches.score

    def policy(self, left: int) -> Callable[[Ints], Flags]:
        return lambda places: self._offer[places] > self._bars[left - 1, self._column[places]]

    def weighted_policy(self) -> Judge:
        """With weights, an offer is accepted if it beats the threshold of any free slot."""
        lowest = np.minimum.accumulate(self._bars)
        return lambda left: lambda places: self._offer[places] > lowest[left - 1, self._column[places]]

    def in_force(self, left: Ints) -> Floats:
        """The threshold that each candidate met, given the picks left then; NaN where there were none."""
        return np.where(left > 0, self._sign * self._bars[left - 1, self._column], np.nan)

    def slots(self, accepted: Ints) -> Ints:
        """For each accepted offer, the smallest j whose threshold it beats."""
        slot, offer, column = np.zeros_like(accepted), self._offer[accepted], self._column[accepted]
        for j in range(self._picks, 0, -1):
            slot[offer > self._bars[j - 1, column]] = j
        return slot


def weights_taken(weights: tuple[float, ...], slot: Ints, search: Ints) -> Floats:
    """The weight that each pick filled, when it took the slot-th largest one still free in its search."""
    first = np.searchsorted(search, search)
    turn, index = np.arange(len(slot)) - first, slot - 1
    # Put each pick's weight back, the latest first: the picks after it then count one more from there on.
    for earlier in reversed(range(int(turn.max(initial=0)))):
        later = np.flatnonzero(turn > earlier)
        index[later] += index[later] >= slot[first[later] + earlier] - 1
    return np.array(weights)[index]

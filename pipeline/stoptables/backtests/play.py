"""What a policy, the simple rules and hindsight achieve in many searches at once.

Arrays have a row for each search. Its offers stand in the order in which they are gone through, which within a step
is best first, and −∞ fills the rest of the row. A price is a negative reward. Every total is summed in that order, so
not even rounding lets a rule beat hindsight.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints


class Games(NamedTuple):
    """Searches with the same n and picks. Each option is a column."""

    offers: Floats
    t: Ints  # each offer's step, from 0
    n: int
    picks: int
    fallback: Floats  # −∞ where the end forces picks
    discount: Floats
    look_cost: Floats  # for each step until the last pick
    holding_cost: Floats  # for each step and each pick that is left at its start


class _Accounts(NamedTuple):
    """In the money of the first step."""

    gains: Floats  # from each offer, less what holding its pick cost until then
    looks: Floats  # the cost of the steps up to each offer
    unused: Floats  # as a gain, for a pick that is never used
    all_looks: Floats


def play(games: Games, thresholds: Floats) -> dict[str, Floats | Ints]:
    """`thresholds` has the axes search, picks left, step."""
    accounts, exists = _make_accounts(games), games.offers > -np.inf
    latest_first = np.argsort(np.where(exists, -games.t, 1), axis=1, kind="stable")
    is_last = exists & (np.argsort(latest_first, axis=1) < games.picks)
    # Where a series has gaps, the end forces picks at its last prices, and not only at its last steps.
    to_come = exists.sum(axis=1, keepdims=True) - np.arange(exists.shape[1])

    def accepts(left: int) -> Flags:
        is_forced = exists & (to_come <= left) & (games.fallback == -np.inf)
        beats: Flags = games.offers > np.take_along_axis(thresholds[:, left - 1], games.t, axis=1)
        return np.asarray(is_forced | beats)

    achieved, steps = _follow(games, accounts, accepts)
    return {
        "achieved": achieved,
        "steps": steps,
        "first": _follow(games, accounts, lambda _: exists)[0],
        "last": _follow(games, accounts, lambda _: is_last)[0],
        "hindsight": _choose_best(games, accounts),
    }


def _make_accounts(games: Games) -> _Accounts:
    kept = games.discount ** np.arange(games.n)
    elapsed = kept.cumsum(axis=1)
    kept_then, elapsed_then = (np.take_along_axis(each, games.t, axis=1) for each in (kept, elapsed))
    return _Accounts(
        gains=_discount(games.offers, kept_then) - games.holding_cost * elapsed_then,
        looks=games.look_cost * elapsed_then,
        unused=(_discount(games.fallback, kept[:, -1:]) - games.holding_cost * elapsed[:, -1:])[:, 0],
        all_looks=games.look_cost[:, 0] * elapsed[:, -1],
    )


def _discount(amounts: Floats, kept: Floats) -> Floats:
    return np.asarray(amounts * np.where(amounts == -np.inf, 1, kept))  # `kept` can underflow to 0


def _follow(games: Games, accounts: _Accounts, accepts: Callable[[int], Flags]) -> tuple[Floats, Ints]:
    """What a rule achieves, and the steps that it takes. It says which offers it accepts with so many picks left."""
    count, width = games.offers.shape
    search, places = np.arange(count), np.arange(width)
    total, place, unused = np.zeros(count), np.full(count, -1), np.zeros(count, np.int64)
    for left in range(games.picks, 0, -1):
        is_open = accepts(left) & (places > place[:, None]) & (unused == 0)[:, None]
        place = is_open.argmax(axis=1)
        is_found = is_open[search, place]
        total += np.where(is_found, accounts.gains[search, place], 0)
        unused += ~is_found
    at_end = total + np.maximum(unused, 1) * accounts.unused - accounts.all_looks
    achieved = np.where(unused, at_end, total - accounts.looks[search, place])
    return achieved, np.where(unused, games.n, games.t[search, place] + 1)


def _choose_best(games: Games, accounts: _Accounts) -> Floats:
    """The most that any choice of offers achieves. `so_far[:, j]` is the best total from the first j offers."""
    count, width = games.offers.shape
    so_far, best = np.zeros((count, width + 1)), np.full(count, -np.inf)
    for unused in range(games.picks, 0, -1):
        best = np.maximum(best, so_far[:, -1] + unused * accounts.unused - accounts.all_looks)
        ending = so_far[:, :-1] + accounts.gains  # with one more pick, which is this offer
        so_far[:, 0], so_far[:, 1:] = -np.inf, np.maximum.accumulate(ending, axis=1)
    return np.asarray(np.maximum(best, (ending - accounts.looks).max(axis=1)))

"""The expected reward of a candidate of relative rank r at step t.

The next candidate beats this one with chance r/(t+1), and so moves it to relative rank r+1. That
gives the reward at one step from the reward at the next.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.horizons import Ending
from stoptables.exact.steps import Choice, Step
from stoptables.model.cell import Cell
from stoptables.model.errors import find


@dataclass(frozen=True)
class Listed:
    """A reward for each of the first ranks, and 0 for the rest."""

    t: int
    rewards: Sequence[Number]
    zero: Number

    def at(self, rank: int) -> Number:
        return self.rewards[rank - 1] if rank <= len(self.rewards) else self.zero

    def above(self, bar: Number) -> Choice:
        runs = [(r, r) for r, reward in enumerate(self.rewards, 1) if reward > bar]
        gain = sum((self.rewards[r - 1] for r, _ in runs), self.zero)
        if len(self.rewards) < self.t and bar < 0:
            runs.append((len(self.rewards) + 1, self.t))
        bands: list[tuple[int, int]] = []
        for low, high in runs:
            bands.append((bands.pop()[0] if bands and bands[-1][1] == low - 1 else low, high))
        count = sum(high - low + 1 for low, high in bands)
        return Choice((self.zero + count) / self.t, gain / self.t, tuple(bands))


@dataclass(frozen=True)
class Rising:
    """The reward Σ factor·r(r+1)…(r+m−1) over the terms (m, factor), which falls as r grows."""

    t: int
    terms: Sequence[tuple[int, Number]]
    zero: Number

    def at(self, rank: int) -> Number:
        return sum(factor * rising(rank, m) for m, factor in self.terms)

    def above(self, bar: Number) -> Choice:
        count = bisect_left(range(1, self.t + 1), True, key=lambda rank: self.at(rank) <= bar)
        gain = sum(factor * (rising(count, m + 1) // (m + 1)) for m, factor in self.terms)
        return Choice((self.zero + count) / self.t, gain / self.t, ((1, count),) if count else ())


def rising(start: int, factors: int) -> int:
    return math.perm(start + factors - 1, factors)


# The plain solver's own statement of each kind: its rewards from rank 1 on, or its loss as the terms of a `Rising`.
REWARDS: dict[str, Callable[[Cell], Sequence[float]]] = {
    "best": lambda cell: [1],
    "top_k": lambda cell: [1] * cell.k,
    "kth_best": lambda cell: [0] * (cell.k - 1) + [1],
    "rank_reward": lambda cell: cell.problem.reward,
}
LOSSES: dict[str, Callable[[Cell], Sequence[tuple[int, int]]]] = {
    "expected_rank": lambda cell: [(1, -1)],
    "squared_rank": lambda cell: [(2, -1), (1, 1)],  # the square of r is r(r+1) - r
    "rising_rank": lambda cell: [(cell.k, -1)],
}


def listed_rewards(cell: Cell) -> Sequence[float]:
    """The reward by absolute rank, which is 0 past the end. Losses and offers have none."""
    if cell.problem.law != "rewards":
        return ()
    return find("kind of problem in the plain solver", cell.problem.kind, REWARDS)(cell)


def loss_terms(cell: Cell) -> Sequence[tuple[int, int]]:
    return find("kind of problem in the plain solver", cell.problem.kind, LOSSES)(cell)


def rank_steps(cell: Cell, horizon: Sequence[Ending], arithmetic: Arithmetic) -> Iterator[Step[Listed | Rising]]:
    """The steps of a rank problem, last first."""
    return (_loss_steps if cell.problem.law == "losses" else _reward_steps)(cell, horizon, arithmetic)


def _reward_steps(cell: Cell, horizon: Sequence[Ending], arithmetic: Arithmetic) -> Iterator[Step[Listed]]:
    zero = arithmetic.read(0)
    final = [arithmetic.read(reward) for reward in listed_rewards(cell)[: len(horizon)]]
    totals = list(accumulate(final))
    now = [zero] * len(final)
    for t in range(len(horizon), 0, -1):
        ends, goes_on = horizon[t - 1]
        later, ranks = [*now, zero], min(t, len(final))
        now = more = [(r * later[r] + (t + 1 - r) * later[r - 1]) / (t + 1) for r in range(1, ranks + 1)]
        if ends:
            now = [ends * final[i] + goes_on * more[i] for i in range(ranks)]
        mean = totals[ranks - 1] / t
        yield Step(t, Listed(t, now, zero), Listed(t, more, zero), mean, mean)


def _loss_steps(cell: Cell, horizon: Sequence[Ending], arithmetic: Arithmetic) -> Iterator[Step[Rising]]:
    zero = arithmetic.read(0)
    now = final = [(m, arithmetic.read(factor)) for m, factor in loss_terms(cell)]
    for t in range(len(horizon), 0, -1):
        ends, goes_on = horizon[t - 1]
        # Moving from r to r+1 multiplies r(r+1)…(r+m−1) by (r+m)/r, so on average by (t+1+m)/(t+1).
        more = [(m, factor * (t + 1 + m) / (t + 1)) for m, factor in now]
        now = [(m, ends * own + goes_on * later) for (m, own), (_, later) in zip(final, more, strict=True)]
        mean = sum(factor * rising(t + 1, m) / (m + 1) for m, factor in final)
        yield Step(t, Rising(t, now, zero), Rising(t, more, zero), mean, mean)

"""What accepting gains at each step of a horizon. A loss or a price is a negative gain. Arrays are indexed by t − 1.

A gain is E[the candidate's reward; accepted]. If `miss` is last, a candidate who turns out to be the last is had
either way, so that case is counted in `last` and not in the gain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.cell import Cell
from stoptables.model.problems import Problem
from stoptables.solver import distributions, hazards
from stoptables.solver.evaluate.best_offers import best_of
from stoptables.solver.evaluate.offer_sums import sum_past
from stoptables.solver.evaluate.rank_sums import Sums, sum_ranks


class Endings(NamedTuple):
    h: Floats  # P(N = t given N ≥ t)
    keep: Floats  # 1 − h


class Play(NamedTuple):
    """What a policy does, by picks left and step."""

    chance: Floats  # of accepting
    gain: Floats


def find_endings(cell: Cell, endless_steps: int = 1) -> Endings:
    """For every step that is solved. An endless horizon gets `endless_steps`, of which the last repeats for ever."""
    if cell.horizon.is_endless:
        return Endings(np.zeros(endless_steps), np.ones(endless_steps))
    n, k, picks = (np.array([x]) for x in (cell.n, cell.k, cell.picks))
    odds = hazards.lay_out(cell.problem, cell.horizon, n, k, picks).odds
    odds = odds if odds.size else np.zeros(cell.n)
    h, keep = odds / (1 + odds), 1 / (1 + odds)
    h[-1], keep[-1] = 1, 0
    return Endings(h, keep)


@dataclass(frozen=True, eq=False)
class Gains:
    problem: Problem
    endings: Endings
    blind: Floats  # the mean reward of a blind draw, if the sequence ends here
    last: Floats  # the mean reward of this step's candidate, if it does

    @property
    def steps(self) -> Ints:
        return np.arange(1, len(self.blind) + 1)

    @property
    def unused(self) -> Floats:
        """u, what an unused pick is worth if the sequence ends here."""
        if self.problem.draws_blind:
            return self.blind
        return np.full(len(self.blind), (self.problem.fallback or 0.0) * (-1 if self.problem.minimises else 1))

    @cached_property
    def any_gain(self) -> Floats:
        """The gain of accepting whatever comes."""
        raise NotImplementedError

    @cached_property
    def best_gain(self) -> Floats:
        """The gain of accepting the best so far."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class RankGains(Gains):
    own: Sums  # of the rewards, if the sequence ends at that step
    later: Sums  # of the mean rewards, if it goes on

    def of_bands(self, t: Ints, low: Ints, high: Ints) -> Floats:
        """The gain of accepting the relative ranks low..high at each of the steps t."""
        h, keep = self.endings
        at_end = 0 if self.problem.miss == "last" else h[t - 1] * self.own(t, low, high)
        return np.asarray((at_end + keep[t - 1] * self.later(t, low, high)) / t)

    @cached_property
    def any_gain(self) -> Floats:
        return self.of_bands(self.steps, np.ones_like(self.steps), self.steps)

    @cached_property
    def best_gain(self) -> Floats:
        return self.of_bands(self.steps, np.ones_like(self.steps), np.ones_like(self.steps))


class OfferGains(Gains):
    def of_offers(self, accepted: Floats) -> Floats:
        """The gain, given E[reward; accepted]."""
        return self.endings.keep * accepted if self.problem.miss == "last" else accepted

    def of_thresholds(self, thresholds: Floats) -> Play:
        chance, taken = sum_past(distributions.lay_out(self.problem), thresholds, self.problem.buy)
        return Play(chance, self.of_offers(-taken if self.problem.buy else taken))

    @cached_property
    def any_gain(self) -> Floats:
        return self.of_offers(self.last)

    @cached_property
    def best_gain(self) -> Floats:
        best = best_of(self.problem.offers[0], len(self.blind), self.problem.buy)
        return self.of_offers((-best if self.problem.buy else best) / self.steps)


def find_gains(problem: Problem, k: int, endings: Endings) -> Gains:
    t = np.arange(1, len(endings.h) + 1)
    if problem.sees_offers:
        means = np.array([offers.mean for offers in problem.offers]) * (-1 if problem.buy else 1)
        return OfferGains(problem, endings, *by_step(means, len(t)))
    own, later = sum_ranks(problem, k, *endings)
    blind = own(t, np.ones_like(t), t) / t
    return RankGains(problem, endings, blind, blind, own, later)


def by_step(means: Floats, steps: int) -> tuple[Floats, Floats]:
    """`blind` and `last`, from the mean reward of each step's offer, or of every step's."""
    so_far = np.cumsum(means) / np.arange(1, len(means) + 1)
    return so_far.take(np.arange(steps), mode="clip"), means.take(np.arange(steps), mode="clip")

"""Policies as they are followed under a horizon that they were not made for.

A policy does not know the truth: the end forces it only where its own plan ends. `Policy` says what it does after that.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import join_ranges
from stoptables.model.cell import Cell
from stoptables.model.reserve import raise_to_reserve
from stoptables.results.policy import OfferPolicy, Policy
from stoptables.solver.evaluate.gains import Gains, OfferGains, Play, RankGains


@dataclass(frozen=True)
class Plan:
    cell: Cell  # that it was made for
    last: int  # the last step that it covers

    def play(self, gains: Gains) -> Play:
        raise NotImplementedError

    def _finish(self, play: Play, gains: Gains) -> Play:
        """Fill in the steps past the last."""
        policy = Policy(self.cell, self.last, None, None)
        if not policy.accepts_later:
            play.chance[:, self.last :] = play.gain[:, self.last :] = 0
        elif self.last < len(gains.blind) and not policy.repeats and self.cell.problem.reserve is None:
            play.chance[:, self.last :], play.gain[:, self.last :] = 1, gains.any_gain[self.last :]
        return play

    def _forced(self, gains: Gains) -> NDArray[np.bool_]:
        left = np.arange(1, self.cell.picks + 1)[:, None]
        return np.asarray((gains.steps > self.last - left) & self.cell.end_forces)


@dataclass(frozen=True)
class Rules(Plan):
    rows: Mapping[str, Any]

    def play(self, gains: Gains) -> Play:
        assert isinstance(gains, RankGains)
        rules, steps = self.rows, len(gains.blind)
        lengths = np.maximum(np.minimum(rules["t_to"], steps) - rules["t_from"] + 1, 0).astype(np.int64)
        s, low, high = (np.repeat(rules[x], lengths).astype(np.int64) for x in ("picks_left", "rank_from", "rank_to"))
        t = join_ranges(rules["t_from"].astype(np.int64), lengths)
        low, high = np.minimum(low, t + 1), np.minimum(high, t)
        shape, places = (self.cell.picks, steps), (s - 1) * steps + t - 1
        count, gain = (
            np.bincount(places, terms, math.prod(shape)).astype(float).reshape(shape)
            for terms in (high - low + 1, gains.of_bands(t, low, high))
        )
        return self._finish(Play(count / gains.steps, gain), gains)


@dataclass(frozen=True)
class Thresholds(Plan):
    rows: Mapping[str, Any]

    def play(self, gains: Gains) -> Play:
        assert isinstance(gains, OfferGains)
        last = int(self.rows["t"].max())  # a user's rows can end before the last step that they claim
        policy, left = OfferPolicy(self.cell, last, None, self.rows), np.arange(1, self.cell.picks + 1)[:, None]
        problem = self.cell.problem
        thresholds = raise_to_reserve(policy.find_thresholds(gains.steps, left), problem.reserve, problem.buy)
        return Plan(self.cell, last)._finish(gains.of_thresholds(thresholds), gains)


@dataclass(frozen=True)
class OneThreshold(Plan):
    """Accept each offer that beats one threshold."""

    threshold: float

    def play(self, gains: Gains) -> Play:
        assert isinstance(gains, OfferGains)
        anything = np.inf if self.cell.problem.buy else -np.inf
        thresholds = np.where(self._forced(gains), anything, self.threshold)
        thresholds[:, self.last :] = self.threshold if self.cell.horizon.is_endless else anything
        thresholds = raise_to_reserve(thresholds, self.cell.problem.reserve, self.cell.problem.buy)
        return self._finish(gains.of_thresholds(thresholds), gains)


@dataclass(frozen=True)
class Cutoff(Plan):
    """Pass `skip` candidates, then accept each that is the best so far."""

    skip: int

    def play(self, gains: Gains) -> Play:
        t, forced = gains.steps, self._forced(gains)
        chance = np.where(forced, 1.0, (t > self.skip) / t)
        gain = np.where(forced, gains.any_gain, (t > self.skip) * gains.best_gain)
        return self._finish(Play(chance, gain), gains)


def plan_of(cell: Cell, answers: Mapping[str, Mapping[str, Any]]) -> Plan:
    """From the columns of `solutions` and of the policy."""
    last = int(answers["solutions"]["max_steps"][0])
    return (
        Thresholds(cell, last, answers["thresholds"])
        if cell.problem.sees_offers
        else Rules(cell, last, answers["rules"])
    )

"""Candidates drawn at random for a stored policy to decide on.

No sequence is written out. Steps are grouped in blocks; a trial jumps to the next candidate that its
block might accept, and the policy says whether that one is accepted. The work therefore grows with
the picks, and not with n.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from stoptables.audit.samplers import Array, OfferSampler, sample_offers, score_ranks
from stoptables.model.cell import Cell
from stoptables.results.policy import POLICY_COLUMNS

Columns: TypeAlias = Any  # a polars frame, or a mapping of names to arrays


def _edges(max_steps: int) -> Array:
    """First steps of blocks, and the step after the last. Chances change fastest near either end."""
    near = np.geomspace(1, max_steps + 1, 200).round()
    edges = np.concatenate([near, max_steps + 2 - near, np.linspace(1, max_steps + 1, 1000)])
    return np.unique(edges.astype(np.int64))


def next_pick(game: "Ranks | Offers", s: int, seen: Array, length: Array, decline: float) -> tuple[Array, Array, Array]:
    """For each trial, the next candidate picked, or else its last: step, observation and whether it is picked."""
    edges, chances = game.blocks(s)
    rates = -np.log1p(-np.minimum(chances, 1 - 1e-16) * (1 - decline))  # a jump passes over those who would decline
    clock = np.concatenate([[0], np.cumsum(rates * np.diff(edges))])
    t, observed, accepted = seen.copy(), np.zeros(len(seen)), np.zeros(len(seen), dtype=bool)
    while (who := np.flatnonzero(~accepted & (t < length))).size:
        due = np.interp(t[who] + 1, edges, clock) + game.rng.exponential(size=who.size)
        block = np.searchsorted(clock, due, side="right") - 1
        inside = block < len(rates)
        step, block = length[who], block[inside]
        wait = (due[inside] - clock[block]) // rates[block]
        step[inside] = np.minimum(edges[block] + wait, edges[block + 1] - 1)
        t[who] = step = np.clip(step, t[who] + 1, length[who])
        # The last candidate is drawn from all, because `miss` may take it even if the policy does not.
        is_last = step == length[who]
        observed[who], accepted[who] = game.meet(step, is_last)
        if decline:
            accepted[who] &= ~is_last | (game.rng.random(who.size) >= decline)
    return t, observed, accepted


class Ranks:
    """Relative ranks, met by stored rules. `blocks` sets the number of picks left for `meet`."""

    def __init__(self, cell: Cell, max_steps: int, rules: Columns, rng: np.random.Generator) -> None:
        self.cell, self.rng, self.grid = cell, rng, _edges(max_steps)
        columns = np.array([np.asarray(rules[name], dtype=np.int64) for name in POLICY_COLUMNS["rules"]])
        self.rules = np.maximum(columns[:, np.lexsort((columns[3], columns[0]))], 1)

    def blocks(self, s: int) -> tuple[Array, Array]:
        first, last, low, high = self.rules[1:, slice(*np.searchsorted(self.rules[0], [s, s + 1]))]
        self.edges = np.unique(np.concatenate([self.grid, first, last + 1]))
        start = np.searchsorted(self.edges, first)
        spans = np.maximum(np.searchsorted(self.edges, last + 1) - start, 0)
        rule = np.repeat(np.arange(len(first)), spans)
        block = np.arange(len(rule)) - (np.cumsum(spans) - spans - start)[rule]
        order = np.argsort(block, kind="stable")
        rule, block = rule[order], block[order]
        # The accepted ranks of all blocks are numbered in one run: band by band, and block by block.
        self.low = np.append(low[rule], 0)
        self.before = np.concatenate([[0], np.cumsum(np.maximum(high - low + 1, 0)[rule])])
        self.opening = self.before[np.searchsorted(block, np.arange(len(self.edges) + 1))]
        return self.edges, np.diff(self.opening)[:-1] / self.edges[:-1]

    def meet(self, t: Array, is_last: Array) -> tuple[Array, Array]:
        block = np.searchsorted(self.edges, t, side="right") - 1
        count = self.opening[block + 1] - self.opening[block]
        # Number the t ranks with the accepted ones first. A jump has already ruled out some of the others.
        place = (self.rng.random(len(t)) * np.where(is_last, t, t * count / self.edges[block])).astype(np.int64)
        accepted = place < count
        number = self.opening[block] + np.where(accepted, place, 0)
        band = np.searchsorted(self.before, number, side="right") - 1
        rank = np.where(accepted, self.low[band] + number - self.before[band], place - count + 1)
        band, end = np.searchsorted(self.before, [self.opening[block], self.opening[block + 1]])
        while (who := np.flatnonzero(is_last & ~accepted & (band < end) & (self.low[band] <= rank))).size:
            rank[who] += self.before[band[who] + 1] - self.before[band[who]]  # step over an accepted band
            band[who] += 1
        return np.minimum(rank, t), accepted

    def settle(self, t: Array, rank: Array, length: Array) -> Array:
        """The final rank. Each later candidate beats this one with a chance that is Beta(r, t+1−r)."""
        return np.asarray(rank + self.rng.binomial(length - t, self.rng.beta(rank, t + 1 - rank)))

    def blind(self, length: Array) -> Array:
        return self.rng.integers(1, length + 1)

    def score(self, rank: Array) -> Array:
        return score_ranks(self.cell, rank)

    def reaches(self, rank: Array, level: float) -> Array:
        return rank <= level

    def bounds(self, longest: int) -> tuple[float, float, float]:
        if self.cell.problem.has_losses:
            least, most = score_ranks(self.cell, np.array([1, longest]))
            return least, most, 1.0
        last_rewarded = int(self.cell.problem.outline(self.cell.k).ranks)
        rewards = score_ranks(self.cell, np.arange(1, last_rewarded + 2))
        return rewards.min(), rewards.max(), np.abs(rewards).max()


class Offers:
    """Offers, met by stored thresholds. `blocks` sets the number of picks left for `meet`."""

    def __init__(self, cell: Cell, max_steps: int, thresholds: Columns, rng: np.random.Generator) -> None:
        self.rng, self.sign = rng, -1 if cell.problem.buy else 1
        self.samplers = [sample_offers(offers, self.sign) for offers in cell.problem.offers]
        self.edges = np.arange(1, max_steps + 2) if cell.problem.by_step else _edges(max_steps)
        s, t, threshold = (np.asarray(thresholds[name]) for name in ("picks_left", "t", "threshold"))
        self.bars = np.full((cell.picks, max_steps + 1), np.inf)  # where nothing is stored, pass
        kept = (s >= 1) & (s <= cell.picks) & (t >= 1) & (t <= max_steps) & ~np.isnan(threshold)
        self.bars[s[kept] - 1, t[kept] - 1] = self.sign * threshold[kept]

    def blocks(self, s: int) -> tuple[Array, Array]:
        self.bar = self.bars[s - 1]
        self.chances = self.by_step(lambda own: own.chance, self.edges, np.minimum.reduceat(self.bar, self.edges - 1))
        return self.edges, self.chances[:-1]

    def meet(self, t: Array, is_last: Array) -> tuple[Array, Array]:
        among = np.where(is_last, 1, self.chances[np.searchsorted(self.edges, t, side="right") - 1])
        offer = self.draw(t, self.rng.random(len(t)) * among)
        return offer, self.sign * offer > self.bar[np.minimum(t, len(self.bar)) - 1]

    def draw(self, t: Array, chance: Array) -> Array:
        """The offer at each step that is beaten with that chance."""
        return self.by_step(lambda own: own.offer, t, np.clip(chance, 1e-300, 1 - 1e-16))

    def by_step(self, method: Callable[[OfferSampler], Callable[[Array], Array]], t: Array, given: Array) -> Array:
        """Apply to each number the method of its own step's sampler."""
        place, found = np.minimum(t, len(self.samplers)) - 1, np.zeros(len(t))
        order = np.argsort(place, kind="stable")
        for who in filter(len, np.split(order, np.flatnonzero(np.diff(place[order])) + 1)):
            found[who] = method(self.samplers[place[who[0]]])(given[who])
        return found

    def settle(self, t: Array, offer: Array, length: Array) -> Array:
        return offer

    def score(self, offer: Array) -> Array:
        return offer

    def reaches(self, offer: Array, level: float) -> Array:
        return self.sign * offer >= self.sign * level

    def blind(self, length: Array) -> Array:
        return self.draw(self.rng.integers(1, length + 1), self.rng.random(len(length)))

    def bounds(self, longest: int) -> tuple[float, float, float]:
        ends = [end for sampler in self.samplers for end in sampler.span()]
        return min(ends), max(ends), max(sampler.offers.size for sampler in self.samplers)

"""Candidates drawn at random for a stored policy to decide on.

No sequence is written out. Steps are grouped in blocks; a trial jumps to the next candidate that its
block might accept, and the policy says whether that one is accepted. The work therefore grows with
the picks, and not with n.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.model.offers import Distribution
from stoptables.results.solution import POLICY_COLUMNS

Array: TypeAlias = NDArray[Any]
Columns: TypeAlias = Any  # a polars frame, or a mapping of names to arrays


def _edges(max_steps: int) -> Array:
    """First steps of blocks, and the step after the last. Chances change fastest near either end."""
    near = np.geomspace(1, max_steps + 1, 200).round()
    edges = np.concatenate([near, max_steps + 2 - near, np.linspace(1, max_steps + 1, 1000)])
    return np.unique(edges.astype(np.int64))


def next_pick(game: "Ranks | Offers", s: int, seen: Array, length: Array) -> tuple[Array, Array, Array]:
    """For each trial, the next candidate accepted, or else its last: step, observation and decision."""
    edges, chances = game.blocks(s)
    rates = -np.log1p(-np.minimum(chances, 1 - 1e-16))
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
        # The last candidate is drawn whole, because `miss` may take it even if the policy does not.
        observed[who], accepted[who] = game.meet(step, whole=step == length[who])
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

    def meet(self, t: Array, whole: Array) -> tuple[Array, Array]:
        block = np.searchsorted(self.edges, t, side="right") - 1
        count = self.opening[block + 1] - self.opening[block]
        # Number the t ranks with the accepted ones first. A jump has already ruled out some of the others.
        place = (self.rng.random(len(t)) * np.where(whole, t, t * count / self.edges[block])).astype(np.int64)
        accepted = place < count
        number = self.opening[block] + np.where(accepted, place, 0)
        band = np.searchsorted(self.before, number, side="right") - 1
        rank = np.where(accepted, self.low[band] + number - self.before[band], place - count + 1)
        band, end = np.searchsorted(self.before, [self.opening[block], self.opening[block + 1]])
        while (who := np.flatnonzero(whole & ~accepted & (band < end) & (self.low[band] <= rank))).size:
            rank[who] += self.before[band[who] + 1] - self.before[band[who]]  # step over an accepted band
            band[who] += 1
        return np.minimum(rank, t), accepted

    def settle(self, t: Array, rank: Array, length: Array) -> tuple[Array, Array]:
        """Each later candidate beats this one with a chance that is Beta(r, t+1−r)."""
        final = rank + self.rng.binomial(length - t, self.rng.beta(rank, t + 1 - rank))
        return self.score(final), final == 1

    def blind(self, length: Array) -> Array:
        return self.score(self.rng.integers(1, length + 1).astype(float))

    def score(self, rank: Array) -> Array:
        problem, k = self.cell.problem, self.cell.k
        if problem.reward:
            return np.append(problem.reward, 0)[np.minimum(rank.astype(np.int64) - 1, len(problem.reward))]
        if problem.law == "rewards":
            return np.asarray(rank == k if problem.kind == "kth_best" else rank <= k, dtype=float)
        factors = [rank] * 2 if problem.kind == "squared_rank" else [rank + i for i in range(k)]
        return np.asarray(np.prod(factors, axis=0))

    def bounds(self, longest: int) -> tuple[float, float, float]:
        if self.cell.problem.law == "costs":
            least, most = self.score(np.array([1.0, longest]))
            return least, most, 1.0
        rewards = (0.0, *(self.cell.problem.reward or (1.0,)))
        return min(rewards), max(rewards), max(map(abs, rewards))


class _Law:
    """Offers by their chance of being beaten. With `buy` (a sign of -1), lower offers beat higher ones."""

    def __init__(self, offers: Distribution, sign: int) -> None:
        self.offers, self.family, self.sign = offers, offers.family, sign
        self.worst, self.best = offers.span[::sign]
        self.values = np.array(offers.values[::-sign])  # best first
        self.shares = np.cumsum([0, *offers.weights[::-sign]]) / (sum(offers.weights) or 1)

    def chance(self, bar: Array) -> Array:
        """The chance that sign × offer is above the bar."""
        sign, width, given = self.sign, abs(self.best - self.worst), self.offers.parameters
        if self.family == "values":
            return np.asarray(self.shares[np.searchsorted(-sign * self.values, -bar)])
        if self.family == "integers":
            return np.asarray(np.clip((sign * self.best - np.floor(bar)) / (width + 1), 0, 1))
        if self.family == "uniform":
            return np.clip((sign * self.best - bar) / width, 0, 1)
        if self.family == "exponential":
            x = np.maximum(sign * bar, 0) / given[0]
            return np.asarray(np.exp(-x) if sign > 0 else -np.expm1(-x))
        x = sign * bar if self.family == "normal" else np.log(np.maximum(sign * bar, 5e-324))
        return np.array([math.erfc(z / math.sqrt(2)) / 2 for z in sign * (x - given[0]) / given[1]])

    def offer(self, chance: Array) -> Array:
        """The offer that is beaten with this chance."""
        sign, width, given = self.sign, abs(self.best - self.worst), self.offers.parameters
        chance = np.clip(chance, 1e-300, 1 - 1e-16)
        if self.family == "values":
            return self.values[np.searchsorted(self.shares[1:-1], chance, side="right")]
        if self.family in ("integers", "uniform"):
            return self.best - sign * (np.floor(chance * (width + 1)) if self.offers.discrete else chance * width)
        if self.family == "exponential":
            return np.asarray(-given[0] * (np.log(chance) if sign > 0 else np.log1p(-chance)))
        x = given[0] - sign * given[1] * np.array(list(map(NormalDist().inv_cdf, chance.tolist())))
        return np.asarray(x if self.family == "normal" else np.exp(x))

    def span(self) -> tuple[float, float]:
        """Bounds past which lies less than 1e-30 of the mean, which the tolerance covers."""
        given = self.offers.parameters
        if self.family == "normal":
            return given[0] - 12 * given[1], given[0] + 12 * given[1]
        if self.family == "lognormal":
            return 0, math.exp(min(given[0] + given[1] * (given[1] + 12), 400))
        return (0, 80 * given[0]) if self.family == "exponential" else self.offers.span


class Offers:
    """Offers, met by stored thresholds. `blocks` sets the number of picks left for `meet`."""

    def __init__(self, cell: Cell, max_steps: int, thresholds: Columns, rng: np.random.Generator) -> None:
        self.rng, self.sign = rng, -1 if cell.problem.buy else 1
        self.laws = [_Law(offers, self.sign) for offers in cell.problem.offers]
        self.edges = np.arange(1, max_steps + 2) if cell.problem.by_step else _edges(max_steps)
        s, t, threshold = (np.asarray(thresholds[name]) for name in ("picks_left", "t", "threshold"))
        self.bars = np.full((cell.picks, max_steps + 1), np.inf)  # where nothing is stored, pass
        kept = (s >= 1) & (s <= cell.picks) & (t >= 1) & (t <= max_steps) & ~np.isnan(threshold)
        self.bars[s[kept] - 1, t[kept] - 1] = self.sign * threshold[kept]

    def blocks(self, s: int) -> tuple[Array, Array]:
        self.bar = self.bars[s - 1]
        self.chances = self.by_law(_Law.chance, self.edges, np.minimum.reduceat(self.bar, self.edges - 1))
        return self.edges, self.chances[:-1]

    def meet(self, t: Array, whole: Array) -> tuple[Array, Array]:
        among = np.where(whole, 1, self.chances[np.searchsorted(self.edges, t, side="right") - 1])
        offer = self.by_law(_Law.offer, t, self.rng.random(len(t)) * among)
        return offer, self.sign * offer > self.bar[np.minimum(t, len(self.bar)) - 1]

    def by_law(self, method: Callable[[_Law, Array], Array], t: Array, given: Array) -> Array:
        """Apply to each number the method of its own step's law."""
        law, found = np.minimum(t, len(self.laws)) - 1, np.zeros(len(t))
        order = np.argsort(law, kind="stable")
        for who in filter(len, np.split(order, np.flatnonzero(np.diff(law[order])) + 1)):
            found[who] = method(self.laws[law[who[0]]], given[who])
        return found

    def settle(self, t: Array, offer: Array, length: Array) -> tuple[Array, Array]:
        return offer, np.zeros(len(t), dtype=bool)

    def blind(self, length: Array) -> Array:
        return self.by_law(_Law.offer, self.rng.integers(1, length + 1), self.rng.random(len(length)))

    def bounds(self, longest: int) -> tuple[float, float, float]:
        ends = [end for law in self.laws for end in law.span()]
        return min(ends), max(ends), max(law.offers.size for law in self.laws)

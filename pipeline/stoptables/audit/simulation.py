"""Play a stored policy on simulated sequences, and hold its stored figures to the results.

No sequence is written out. Steps are grouped in blocks; a trial jumps to the next candidate that its
block might accept, and the policy says whether that one is accepted. The work therefore grows with
the picks, and not with n.

The test is a bet. If X ≥ L has a mean of at most μ, the product of 1 + λ·((X−L)/(μ−L) − 1) over the
trials has a mean of at most 1 for each λ in [0, 1), so by Markov's inequality it reaches 1/δ with
chance at most δ. That holds however heavy the tail of X. The mirror image tests the other side.

Where X is bounded tightly, as chances are, this finds an error of about seven standard errors. A side
is blind to errors below about 25/trials of the distance to its bound. So it finds a rank cost or a
lognormal gain that is stored too low, but at large n not one that is stored too high: a rare huge
result could explain that. It does not show that a policy is optimal, nor find a rule that is off by a
step or that is seldom reached. Solving the cell again does.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.offers import Distribution

Array: TypeAlias = NDArray[Any]
Columns: TypeAlias = Any  # a polars frame, or a mapping of names to arrays

FALSE_ALARM = 1e-9  # for a cell, over all its figures
_TOLERANCE = 1e-9  # of stored figures, relative to their scale
_BETS = np.concatenate([0.5 ** np.arange(1, 13), [0.75, 0.9, 0.99]])
_RULE_COLUMNS = ("picks_left", "t_from", "t_to", "rank_from", "rank_to")


@dataclass(frozen=True)
class Results:
    """One figure's result in each trial, and bounds on it. NaN marks a trial that outlasted the policy."""

    samples: Array
    least: float
    most: float
    scale: float = 1.0


def trials_for(cell: Cell) -> int:
    """As many trials as take about a second at most."""
    work = cell.picks * (1 + len(cell.problem.weights) // 100)
    return max(100, min(50_000, 10**6 // work))


def play(cell: Cell, max_steps: int, rules: Columns, thresholds: Columns, trials: int, seed: int) -> dict[str, Results]:
    """The results for each stored figure. Rank problems play `rules`, and offers play `thresholds`."""
    problem, rng = cell.problem, np.random.default_rng(seed)
    # What lies past the steps that are solved is far below the tolerance.
    longest = max(max_steps, int(limits.steps(problem, cell.horizon, cell.n, cell.k, cell.picks)))
    length = np.minimum(_lengths(cell.horizon, cell.n, trials, rng), longest)
    game = _Offers(cell, max_steps, thresholds, rng) if problem.offers else _Ranks(cell, max_steps, rules, rng)
    weights = np.array(problem.weights or [1 / cell.picks if problem.law == "costs" else 1.0] * cell.picks)
    free = np.tile(problem.weights, (trials, 1))
    total, best = np.zeros(trials), np.zeros(trials)
    seen, left = np.zeros(trials, dtype=np.int64), np.full(trials, cell.picks)
    for s in range(cell.picks, 0, -1):
        who = np.flatnonzero((left == s) & (seen < length))
        t, observed, accepted = _next_pick(game, s, seen[who], length[who])
        reward, is_best = game.settle(t, observed, length[who])
        weight = weights[0]
        if problem.weights and isinstance(game, _Offers):
            slot = np.argmax(observed > game.bars[:s, np.minimum(t, max_steps + 1) - 1], axis=0)
            weight, own = free[who, slot], free[who, :s]
            free[who, : s - 1] = np.where(np.arange(s - 1) < slot[:, None], own[:, :-1], own[:, 1:])
        taken = accepted | (problem.miss == "last")
        total[who] += weight * reward * taken
        best[who] += is_best & accepted
        if problem.miss != "nothing":
            ended = t == length[who]  # one blind draw stands for all the unused picks
            total[who[ended]] += weight * (s - taken[ended]) * game.blind(t[ended])
        seen[who], left[who] = t, s - accepted
    known = np.where(seen > max_steps, np.nan, 1.0)
    low, high, size = game.bounds(longest)
    ends = np.outer(weights, [low, high, 0] if problem.miss == "nothing" else [low, high])
    cost = problem.cost if problem.minimises else -problem.cost
    least = float(ends.min(axis=1).sum()) + min(cost, cost * longest)
    most = float(ends.max(axis=1).sum()) + max(cost, cost * longest)
    scale = size * float(np.abs(weights).sum()) + problem.cost
    results = {
        "value": Results(known * (total + cost * seen), least, most, scale),
        "expected_stop": Results(known * seen, 1, longest),
        "p_miss": Results(known * (left > 0), 0, 1),
    }
    return results if problem.offers else {**results, "p_best": Results(known * best, 0, cell.picks)}


def judge(results: Mapping[str, Results], stored: Mapping[str, Any]) -> list[str]:
    """The stored figures that the results refute, in words."""
    enough = math.log(2 * len(results) * len(_BETS) / FALSE_ALARM)
    faults = []
    for name, each in results.items():
        claim = math.nan if stored[name] is None else float(stored[name])
        too_low = _evidence(each.samples, claim, each.least, each.scale)
        too_high = _evidence(-each.samples, -claim, -each.most, each.scale)
        if max(too_low, too_high) > enough:
            known = each.samples[~np.isnan(each.samples)]
            mean = known.mean() if known.size else math.nan
            faults.append(f"{name} is stored as {claim:.9g}, but {known.size:,} plays average {mean:.6g}")
    return faults


def _evidence(samples: Array, claim: float, least: float, scale: float) -> float:
    """The log of the best winnings from betting that the mean is above the claim."""
    room = claim - least + _TOLERANCE * max(abs(claim), abs(least), scale, 1e-300)
    if not 0 < room < math.inf:
        return math.inf
    # fmax also counts an unknown result as the least possible, which can only lose the bet.
    returns = np.fmax(samples - least, 0) / room - 1
    return max(float(np.log1p(bet * returns).sum()) for bet in _BETS)


def _lengths(horizon: Horizon, n: int, count: int, rng: np.random.Generator) -> Array:
    """Draws of N. To have N ≥ 1, draw when the first candidate comes, and then how many follow."""
    family, p, u = horizon.family, horizon.parameter, rng.random(count)
    if family == "fixed" or (family == "binomial" and p == 1):
        return np.full(count, n)
    if family == "uniform":
        return rng.integers(int(p), n + 1, count)
    if family == "geometric":
        return rng.geometric(1 / n, count)
    if family == "power_hazard":
        lasting = np.cumsum(-np.log(-np.expm1(-p * np.log(np.arange(n, 1, -1)))))
        return 1 + np.searchsorted(lasting, -np.log1p(-u))
    if family == "weights":
        return rng.choice(horizon.lengths, count, p=np.divide(horizon.weights, sum(horizon.weights)))
    if family == "mix":
        shares = np.array([part.weight for part in horizon.parts])
        counts = zip(horizon.parts, rng.multinomial(count, shares / shares.sum()), strict=True)
        return np.concatenate([_lengths(part.horizon, part.n, own, rng) for part, own in counts])
    rate = -n * math.log1p(-p) if family == "binomial" else n if family == "poisson" else p * math.log1p(n / p)
    rest = np.maximum(1 + np.log1p(u * math.expm1(-rate)) / rate, 0)  # the share of time after the first
    if family == "binomial":
        return np.asarray(1 + rng.binomial(np.minimum(rest * n, n - 1).astype(np.int64), p))
    if family == "poisson":
        return 1 + rng.poisson(n * rest)
    # A negative binomial is a Poisson number of logarithmic batches.
    return np.asarray(rng.logseries(n / (n + p), count) + rng.poisson(rng.gamma(p * rest, n / p)))


def _edges(max_steps: int) -> Array:
    """First steps of blocks, and the step after the last. Chances change fastest near either end."""
    near = np.geomspace(1, max_steps + 1, 200).round()
    edges = np.concatenate([near, max_steps + 2 - near, np.linspace(1, max_steps + 1, 1000)])
    return np.unique(edges.astype(np.int64))


def _next_pick(game: "_Ranks | _Offers", s: int, seen: Array, length: Array) -> tuple[Array, Array, Array]:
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


class _Ranks:
    """Relative ranks, met by stored rules. `blocks` sets the number of picks left for `meet`."""

    def __init__(self, cell: Cell, max_steps: int, rules: Columns, rng: np.random.Generator) -> None:
        self.cell, self.rng, self.grid = cell, rng, _edges(max_steps)
        columns = np.array([np.asarray(rules[name], dtype=np.int64) for name in _RULE_COLUMNS])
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


class _Offers:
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

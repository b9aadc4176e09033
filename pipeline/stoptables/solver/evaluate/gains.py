"""What a policy that is given, and need not be optimal, gains at each step of a cell's horizon.

The gain at step t is E[Y; accepted], where Y = A − h·m is what accepting adds to passing: m is the
candidate's own reward if `miss` is last, and an unused pick's otherwise. All is in rewards, so a
cost or a price is negative. Arrays are indexed by t − 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stoptables.model.cell import Cell
from stoptables.solver import costs, distributions, hazards, rewards
from stoptables.solver.anchored import ZERO, Anchored
from stoptables.solver.distributions import OfferRow, OfferTable
from stoptables.solver.evaluate.best_offers import best_of
from stoptables.solver.hazards import Floats, Ints
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.tails import atom_at, count_up_to, offer_at, split_density


@dataclass(frozen=True)
class Worth:
    h: Floats
    keep: Floats  # 1 − h
    blind: Floats  # u, an unused pick's worth if the sequence ends here
    first: Floats  # the same for the first unused pick, which may take the last candidate
    whole: Floats  # the gain of accepting whatever comes
    record: Floats | None  # the gain of accepting the best so far; None where that has no closed form
    bands: Callable[[Ints, Ints, Ints], Floats] | None  # the gain of the ranks low..high at each step t
    beating: Callable[[Floats], tuple[Floats, Floats]] | None  # chance and gain past thresholds[s, t]


def worth(cell: Cell) -> Worth:
    n, k, picks = (np.array([x]) for x in (cell.n, cell.k, cell.picks))
    steps = hazards.lay_out(cell.problem, cell.horizon, n, k, picks)
    odds = steps.odds if steps.odds.size else np.zeros(cell.n)
    h, keep = odds / (1 + odds), 1 / (1 + odds)
    h[-1], keep[-1] = 1, 0
    return _of_offers(cell, h, keep) if cell.problem.law == "offers" else _of_ranks(cell, h, keep)


def _of_ranks(cell: Cell, h: Floats, keep: Floats) -> Worth:
    t = np.arange(1, len(h) + 1)
    one = np.ones_like(t)
    # Σ over a band of q(r), and of the mean reward given that the sequence goes on.
    own, later = (_reward_sums if cell.problem.law == "rewards" else _cost_sums)(cell, h, keep)
    blind = own(t, one, t) / t * (cell.problem.miss != "nothing")

    def bands(t: Ints, low: Ints, high: Ints) -> Floats:
        at_end = 0 if cell.problem.miss == "last" else own(t, low, high) - blind[t - 1] * (high - low + 1)
        return np.asarray((h[t - 1] * at_end + keep[t - 1] * later(t, low, high)) / t)

    return Worth(h, keep, blind, blind, bands(t, one, t), bands(t, one, one), bands, None)


_Sums = Callable[[Ints, Ints, Ints], Floats]


def _reward_sums(cell: Cell, h: Floats, keep: Floats) -> tuple[_Sums, _Sums]:
    q = np.concatenate([[0.0], rewards.by_rank(cell.problem, cell.k)[: len(h)], [0.0]])
    sums = np.cumsum(q)

    def own(t: Ints, low: Ints, high: Ints) -> Floats:
        return np.asarray(sums.take(high, mode="clip") - sums.take(low - 1, mode="clip"))

    def later(t: Ints, low: Ints, high: Ints) -> Floats:
        found = np.zeros(len(t))
        _band_sums(q, q.copy(), h, keep, np.argsort(-t, kind="stable"), t, low, high, found)
        return found

    return own, later


@kernel
def _band_sums(
    q: Floats, G: Floats, h: Floats, keep: Floats, order: Ints, at: Ints, low: Ints, high: Ints, found: Floats
) -> None:
    done = 0
    for t in range(h.size, 0, -1):
        ranks = min(q.size - 2, t)
        for r in range(1, ranks + 1):
            G[r] = (r * G[r + 1] + (t + 1 - r) * G[r]) / (t + 1)
        while done < order.size and at[order[done]] == t:
            for r in range(low[order[done]], min(high[order[done]], ranks) + 1):
                found[order[done]] += G[r]
            done += 1
        for r in range(1, ranks + 1):
            G[r] = h[t - 1] * q[r] + keep[t - 1] * G[r] if abs(G[r]) > 1e-250 else h[t - 1] * q[r]


def _cost_sums(cell: Cell, h: Floats, keep: Floats) -> tuple[_Sums, _Sums]:
    orders, b = costs.terms(cell.problem, np.array([cell.k]))
    m = int(orders[0])

    def sums(upper: Floats, lower: Floats, t: Ints, low: Ints, high: Ints) -> Floats:
        def rising(order: int) -> Floats:
            ends = np.stack([high, low - 1]).astype(float)
            products = ends / (order + 1)
            for i in range(1, order + 1):
                products *= ends + i
            return np.asarray(products[0] - products[1])

        return np.asarray(b * lower[t - 1] * rising(1) - upper[t - 1] * rising(m))

    upper, lower, one = np.empty(len(h)), np.empty(len(h)), np.ones(len(h))
    _coefficients(m, h, keep, upper)
    _coefficients(1, h, keep, lower)
    return partial(sums, one, one), partial(sums, upper, lower)


@kernel
def _coefficients(m: int, h: Floats, keep: Floats, found: Floats) -> None:
    """Of r^(m) at each step, given that the sequence goes on."""
    coefficient = 1.0
    for t in range(h.size, 0, -1):
        found[t - 1] = coefficient * (t + 1 + m) / (t + 1)
        coefficient = h[t - 1] + keep[t - 1] * found[t - 1]


def _of_offers(cell: Cell, h: Floats, keep: Floats) -> Worth:
    problem, table = cell.problem, distributions.lay_out(cell.problem)
    sense, t = -1.0 if problem.buy else 1.0, np.arange(1, len(h) + 1)
    mean = sense * table.distinct["mean"].real[table.by_step].take(t - 1, mode="clip")
    blind = sense * table.unused.real.take(t - 1, mode="clip")

    def gain(chance: Floats, accepted: Floats) -> Floats:
        return keep * accepted if problem.miss == "last" else accepted - h * blind * chance

    def beating(thresholds: Floats) -> tuple[Floats, Floats]:
        chance, taken = np.empty_like(thresholds), np.empty_like(thresholds)
        _past(table, thresholds, problem.buy, chance, taken)
        return chance, gain(chance, sense * taken)

    record = None if problem.by_step else gain(1 / t, sense * best_of(problem.offers[0], len(h), problem.buy) / t)
    first = mean if problem.miss == "last" else blind
    return Worth(h, keep, blind, first, gain(np.ones(len(h)), mean), record, None, beating)


@kernel
def _past(table: OfferTable, thresholds: Floats, buy: bool, chance: Floats, taken: Floats) -> None:
    """The chance of an offer past each threshold, and E[X; past it]."""
    for s in range(thresholds.shape[0]):
        for t in range(thresholds.shape[1]):
            offers, x = table.distinct[table.by_step[min(t, table.by_step.size - 1)]], thresholds[s, t]
            if np.isinf(x):
                chance[s, t], taken[s, t] = (1.0, offers.mean.real) if (x > 0) == buy else (0.0, 0.0)
            elif offers.discrete:
                chance[s, t], taken[s, t] = _past_atoms(table, offers, x, buy)
            else:
                chance[s, t], taken[s, t] = _past_density(offers, x, buy)


@piece
def _past_atoms(table: OfferTable, offers: OfferRow, x: float, buy: bool) -> tuple[float, float]:
    """Measured from the worst offer that is accepted, so that one far off on the other side costs no digits."""
    worst = count_up_to(table, offers, x)
    if buy:
        worst -= 2 if offer_at(table, offers, worst - 1) == x else 1
    if not 0 <= worst < offers.count:
        return 0.0, 0.0
    if worst == (offers.count - 1 if buy else 0):
        return 1.0, offers.mean.real
    atom = atom_at(table, offers, worst)
    chance = atom.chance + (atom.under if buy else atom.over)
    return chance, atom.offer.real * chance + (-atom.short if buy else atom.excess)


@piece
def _past_density(offers: OfferRow, x: float, buy: bool) -> tuple[float, float]:
    """Each part of the mean comes from the lesser tail, so that a threshold far from the offers costs no digits."""
    tails = split_density(offers, Anchored(complex(x), ZERO), buy).tails
    if tails.above <= 0.5:
        upper = x * tails.above + tails.excess
        lower = offers.centre.real + tails.capped - x * tails.above
    else:
        lower = x * tails.below - tails.short
        upper = offers.mean.real - lower
    return (tails.below, lower) if buy else (tails.above, upper)

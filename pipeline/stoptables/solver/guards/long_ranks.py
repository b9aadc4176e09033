"""What ranks are worth in long decimals, for `rank_ties.py`. The caller's context sets the digits."""

from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from math import perm
from typing import NamedTuple, TypeAlias

from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.notation import decimal
from stoptables.solver.guards.decimals import LongRecursion, long_hazards, to_decimal

Bands: TypeAlias = list[tuple[int, int]]  # of ranks, each from and to

_ZERO = Decimal(0)


class Rewards(NamedTuple):
    """The worth of relative ranks 1..K; later ranks are worth 0."""

    listed: list[Decimal]

    def step_back(self, t: int) -> "Rewards":
        G = [*self.listed, _ZERO]
        return Rewards([(r * G[r] + (t + 1 - r) * G[r - 1]) / (t + 1) for r in range(1, min(len(G) - 1, t) + 1)])

    def blend(self, keep: Decimal, final: "Rewards", h: Decimal) -> "Rewards":
        return Rewards([h * q + keep * G for q, G in zip(final.listed, self.listed, strict=False)])

    def above(self, bar: Decimal, t: int) -> Bands:
        bands = [(r, r) for r, A in enumerate(self.listed, 1) if A > bar]
        return [*bands, (len(self.listed) + 1, t)] if bar < 0 and len(self.listed) < t else bands

    def mean(self, t: int) -> Decimal:
        return sum(self.listed[:t], _ZERO) / t

    def excess(self, P: Decimal, t: int) -> Decimal:
        return sum((A - P for A in self.listed if A > P), max(-P, _ZERO) * (t - len(self.listed))) / t


class Losses(NamedTuple):
    """The worth lower·r − upper·r(r+1)…(r+m−1) of relative rank r, which falls as r grows."""

    upper: Decimal
    lower: Decimal
    m: int

    def step_back(self, t: int) -> "Losses":
        return Losses(self.upper * (t + 1 + self.m) / (t + 1), self.lower * (t + 2) / (t + 1), self.m)

    def blend(self, keep: Decimal, final: "Losses", h: Decimal) -> "Losses":
        return Losses(h * final.upper + keep * self.upper, h * final.lower + keep * self.lower, self.m)

    def above(self, bar: Decimal, t: int) -> Bands:
        cutoff = self._cutoff(bar, t)
        return [(1, cutoff)] if cutoff else []

    def mean(self, t: int) -> Decimal:
        return self._sum(t) / t

    def excess(self, P: Decimal, t: int) -> Decimal:
        cutoff = self._cutoff(P, t)
        return (self._sum(cutoff) - P * cutoff) / t

    def _cutoff(self, bar: Decimal, t: int) -> int:
        upper, lower, m = self
        return bisect_left(range(1, t + 1), True, key=lambda r: lower * r - upper * perm(r + m - 1, m) <= bar)

    def _sum(self, cutoff: int) -> Decimal:
        upper, lower, m = self
        return lower * (cutoff * (cutoff + 1) // 2) - upper * (perm(cutoff + m, m + 1) // (m + 1))


def clear_leads(cell: Cell, last: int, rounding: Decimal) -> Iterator[tuple[int, list[Bands]]]:
    """For each step from `last` back, and each number of picks left, the ranks that surely beat passing.

    Such a rank leads by more than `rounding`, as a share of the spread of results, and more than the cut of an
    unbounded horizon could account for. Picks that the end forces are left out.
    """
    problem, bounded = cell.problem, cell.horizon.ends_by(cell.n)
    recursion = LongRecursion(cell, cell.picks)
    fallback = to_decimal(decimal(problem.fallback or 0.0)) * (-1 if problem.has_losses else 1)
    spread = Decimal(float(limits.log_spread(problem, cell.k, cell.picks, last))).exp() * last
    final = G = _final_worth(cell, last)
    cut = _ZERO if bounded else spread
    for t, h, keep in long_hazards(cell, last):
        cut, if_more = cut * keep if t < last else cut, G.step_back(t)
        G = if_more.blend(keep, final, h) if h else if_more  # type: ignore[arg-type]
        A, u = if_more if problem.miss == "last" else G, final.mean(t) if h and problem.draws_blind else fallback
        margin = spread * rounding + (cut / keep if keep else cut)
        yield t, [A.above(P + margin, t) for P in recursion.step_back(t, h, keep, u, u, A)]


def _final_worth(cell: Cell, last: int) -> Rewards | Losses:
    if cell.problem.has_losses:
        m, b = cell.problem.loss_terms(cell.k)
        return Losses(Decimal(1), to_decimal(decimal(b)), m)
    return Rewards([to_decimal(decimal(reward)) for reward in cell.problem.rewards(cell.k)[:last].tolist()])

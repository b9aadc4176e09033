"""Where a stored policy departs from the exact one.

An exact tie must pass. A decision that involves only discrete offers must be the exact one. Otherwise either
decision will do where accepting and passing differ by less than ALLOWANCE of their distance from both the
best and the worst reward. Even then, p_pick must be that of the exact policy.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from stoptables.exact.arithmetic import Number
from stoptables.exact.figures import Rule, Threshold, rule_rows
from stoptables.exact.induction import ExactPolicy
from stoptables.exact.offers import Discrete, offer_steps
from stoptables.exact.ranks import Rising, listed_rewards, loss_terms, rank_steps
from stoptables.model.cell import Cell
from stoptables.model.notation import spell

ALLOWANCE = Fraction(1, 10**12)
TOLERANCE = 1e-9  # for thresholds and p_pick as numbers

Fault: TypeAlias = tuple[int, int, str]  # picks_left, t, and what is wrong there


class Comparison:
    """One stored policy held against the exact one. Use it inside the arithmetic's context."""

    def __init__(self, policy: ExactPolicy, p_pick: list[list[Number]], max_steps: int, strict: bool) -> None:
        self.policy, self.cell, self.max_steps = policy, policy.cell, max_steps
        self.allowance = policy.arithmetic.read(0 if strict else ALLOWANCE)
        self.extremes = _extremes(policy)
        self.p_pick = p_pick  # [t - 1][picks_left - 1]
        # Decisions after this step have no allowance.
        offers = self.cell.problem.offers
        self.last_allowed = max((t for t, each in enumerate(offers, 1) if not each.discrete), default=0)
        if not offers:
            self.last_allowed = max_steps

    def first_fault(self, rules: Sequence[Rule], thresholds: Sequence[Threshold]) -> str | None:
        fault = None
        if rules and sorted(rules) != rule_rows(self.policy, self.max_steps):
            fault = min(self._stray_rules(rules), default=None) or min(self._ranks(rules), default=None)
        if thresholds:
            for check in (self._coverage, self._atoms, self._thresholds, self._p_pick):
                fault = fault or min(check(thresholds), default=None)
        return None if fault is None else "at picks_left={} t={}, {}".format(*fault)

    def _stray_rules(self, rules: Sequence[Rule]) -> Iterator[Fault]:
        for s, first, last, low, high in rules:
            inside = 1 <= s <= self.cell.picks and 1 <= first <= last <= self.max_steps and 1 <= low <= high
            if not inside or self.cell.problem.law == "offers":
                yield s, first, f"the rule for steps {first}..{last}, ranks {low}..{high} is outside the cell"

    def _ranks(self, rules: Sequence[Rule]) -> Iterator[Fault]:
        stored = defaultdict(list)
        for s, first, last, low, high in rules:
            for t in range(max(first, low), last + 1):
                stored[s, t].append((low, min(high, t)))
        for step in rank_steps(self.cell, self.policy.horizon, self.policy.arithmetic):
            if (t := step.t) > self.max_steps:
                continue
            judged = step.if_more if self.cell.problem.miss == "last" else step.candidate
            for s, exact in enumerate(self.policy.decisions[t - 1], 1):
                bands = sorted(stored.get((s, t), ()))
                if any(before[1] >= after[0] for before, after in pairwise(bands)):
                    yield s, t, "rules overlap"
                    continue
                for rank in _in_one_only(bands, exact.bands):
                    if verdict := self._verdict(s, t, judged.at(rank), step.candidate.at(rank)):
                        yield s, t, f"relative rank {rank} is {verdict}"
                        break

    def _coverage(self, thresholds: Sequence[Threshold]) -> Iterator[Fault]:
        wanted = {(s + 1, t + 1) for s in range(self.cell.picks) for t in range(self.max_steps)}
        for s, t, _, _ in thresholds:
            if (s, t) not in wanted:
                yield s, t, "a threshold is stored twice, or is outside the cell"
            wanted.discard((s, t))
        yield from ((s, t, "no threshold is stored") for s, t in wanted)

    def _atoms(self, thresholds: Sequence[Threshold]) -> Iterator[Fault]:
        if self.cell.problem.law != "offers":
            return
        arithmetic, sign = self.policy.arithmetic, -1 if self.cell.problem.buy else 1
        candidates = {step.t: step.candidate for step in offer_steps(self.cell, self.max_steps, arithmetic)}
        for s, t, threshold, _ in thresholds:
            offers, exact = candidates[t], self.policy.decisions[t - 1][s - 1].threshold
            if not isinstance(offers, Discrete):
                continue
            # A lookup compares doubles, so the stored side does too.
            first = bisect_right(offers.atoms, sign * threshold, key=float)
            wanted = 0 if exact == -math.inf else bisect_right(offers.atoms, exact + arithmetic.tie)
            if first != wanted:
                # Of the atoms in dispute, only the nearest can tie, and the farthest differs most.
                for atom in (offers.atoms[min(first, wanted)], offers.atoms[max(first, wanted) - 1]):
                    if verdict := self._verdict(s, t, atom, atom):
                        yield s, t, f"the offer {spell(sign * atom)} is {verdict}"

    def _thresholds(self, thresholds: Sequence[Threshold]) -> Iterator[Fault]:
        sign, least = -1 if self.cell.problem.buy else 1, TOLERANCE * _scale(self.cell)
        for s, t, stored, _ in thresholds:
            exact = sign * float(self.policy.decisions[t - 1][s - 1].threshold)
            if not math.isclose(stored, exact, rel_tol=TOLERANCE, abs_tol=least):
                yield s, t, f"the threshold is {stored!r}, but should be {exact!r}"

    def _p_pick(self, thresholds: Sequence[Threshold]) -> Iterator[Fault]:
        for s, t, _, stored in thresholds:
            exact = float(self.p_pick[t - 1][s - 1])
            if not abs(stored - exact) <= TOLERANCE:
                yield s, t, f"p_pick is {stored!r}, but should be {exact!r}"

    def _verdict(self, s: int, t: int, judged: Number, reward: Number) -> str | None:
        """What is wrong with deciding against the exact policy, if anything.

        `judged` is what has to beat the threshold, and `reward` is what accepting earns.
        """
        threshold = self.policy.decisions[t - 1][s - 1].threshold
        if threshold == -math.inf:
            return "passed, but the end forces accepting"
        lead = judged - threshold
        if abs(lead) <= self.policy.arithmetic.tie:
            return "accepted, but it ties with passing, and a tie passes"
        if self.cell.problem.miss == "last":
            lead *= self.policy.horizon[t - 1].goes_on
        distance = min(abs(reward - extreme) for extreme in self.extremes)
        if t <= self.last_allowed and abs(lead) < self.allowance * distance:
            return None
        return "passed, but accepting is better" if lead > 0 else "accepted, but passing is better"


def _in_one_only(*policies: Iterable[tuple[int, int]]) -> Iterator[int]:
    """The ranks that one set of bands holds and the other does not."""
    edges = sorted(edge for bands in policies for low, high in bands for edge in (low, high + 1))
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from range(start, stop)


def _extremes(policy: ExactPolicy) -> list[Number]:
    """The worst and the best reward, or the one of them that is finite."""
    cell, read, steps = policy.cell, policy.arithmetic.read, len(policy.horizon)
    if cell.problem.law == "losses":
        return [Rising(steps, loss_terms(cell), 0).at(rank) for rank in (steps, 1)]
    if cell.problem.law == "rewards":
        rewards = [0, *listed_rewards(cell)]
    else:
        rewards = [-end if cell.problem.buy else end for each in cell.problem.offers for end in each.span]
        if cell.problem.miss == "nothing":
            rewards.append(0)
    finite = [end for end in (min(rewards), max(rewards)) if math.isfinite(end)]
    return [read(end) for end in finite or (-2 * _scale(cell), 2 * _scale(cell))]


def _scale(cell: Cell) -> float:
    problem = cell.problem
    sizes = [offers.size for offers in problem.offers] or [abs(reward) for reward in problem.reward] or [1.0]
    return max(*sizes, problem.cost, abs(problem.fallback or 0))

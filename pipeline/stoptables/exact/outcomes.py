"""The chance that a policy ends with a candidate at least as good as some level, by following it forward."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from stoptables.exact.arithmetic import Number
from stoptables.exact.figures import Course
from stoptables.exact.induction import ExactPolicy
from stoptables.exact.offers import Discrete, offer_steps
from stoptables.exact.ranks import rank_steps
from stoptables.exact.steps import Candidate


class _Chances(NamedTuple):
    """Of a good candidate at one step. The lists are by picks left, less one."""

    accepted: list[Number]  # that this one is accepted, and is good in the end
    passed_as_last: list[Number]  # that this one is passed, and is good if no other comes
    blind: Number  # that a blind draw is good, if no other comes


def find_outcome(policy: ExactPolicy, course: Course, level: float) -> Number:
    """With several picks it is the expected number of such candidates. Call this inside the arithmetic's context."""
    problem, total = policy.cell.problem, policy.arithmetic.read(0)
    taken = 1 - policy.arithmetic.read(problem.decline)
    steps = list(_of_offers(policy, level) if problem.sees_offers else _of_ranks(policy, int(level)))
    if policy.cell.horizon.is_endless:  # each pick is made sooner or later
        return sum(
            good / decision.chance for good, decision in zip(steps[0].accepted, policy.decisions[0], strict=True)
        )
    for t, good in enumerate(steps):
        for i, reached in enumerate(course.reached[t]):
            total += reached * taken * good.accepted[i]
            if problem.draws_blind:
                unused_first = (1 - taken * policy.decisions[t][i].chance) * good.blind
                first = good.passed_as_last[i] if problem.miss == "last" else unused_first
                total += reached * policy.horizon[t].ends * (first + i * good.blind)
    return total


def _of_ranks(policy: ExactPolicy, level: int) -> Iterator[_Chances]:
    cell, one = policy.cell, policy.arithmetic.read(1)
    top = replace(cell, problem=replace(cell.problem, kind="top_k"), k=min(level, len(policy.horizon)))
    for step in reversed(list(rank_steps(top, policy.horizon, policy.arithmetic))):
        t, good, accepted, passed = step.t, min(level, step.t), [], []
        for decision in policy.decisions[t - 1]:
            ranks = [rank for low, high in decision.bands for rank in range(low, min(high, good) + 1)]
            accepted.append(one * sum(map(step.candidate.at, ranks)) / t)
            passed.append(one * (good - len(ranks)) / t)
        yield _Chances(accepted, passed, step.blind)


def _of_offers(policy: ExactPolicy, level: float) -> Iterator[_Chances]:
    reward = policy.arithmetic.read(-level if policy.cell.problem.buy else level)
    steps = reversed(list(offer_steps(policy.cell, len(policy.horizon), policy.arithmetic)))
    goods = [_at_least(step.candidate, reward) for step in steps]
    for t, (good, so_far) in enumerate(zip(goods, accumulate(goods), strict=True), 1):
        # Those accepted and those that are good are both the best offers, so one set holds the other.
        accepted = [min(good, decision.chance) for decision in policy.decisions[t - 1]]
        yield _Chances(accepted, [good - each for each in accepted], so_far / t)


def _at_least(candidate: Candidate, reward: Number) -> Number:
    if isinstance(candidate, Discrete):
        return candidate.from_atom(bisect_left(candidate.atoms, reward)).chance
    return candidate.above(reward).chance

"""The chance of ending with a candidate at least as good as some level.

That is the value of the cell's policy under another reward: 1 for such a candidate, with no cost, discount or fallback.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.problems import Problem
from stoptables.solver import distributions
from stoptables.solver.answers import Answers
from stoptables.solver.evaluate.gains import Endings, OfferGains, Play, by_step, find_endings, find_gains
from stoptables.solver.evaluate.offer_sums import sum_past
from stoptables.solver.evaluate.plans import Plan, plan_of
from stoptables.solver.evaluate.walk import walk
from stoptables.solver.segments import solve_cell

# The most that what is done past the policy's last step may add to a chance.
_UNSEEN = 2e-10


def find_outcomes(cell: Cell, answers: Answers, levels: Sequence[float]) -> list[float]:
    """For each level. `answers` are the cell's own rows."""
    plan, endings = plan_of(cell, answers), find_endings(cell)
    if not cell.horizon.is_endless and cell.picks * np.prod(endings.keep[: plan.last]) > _UNSEEN:
        # The rows stop where little value is left, which need not be where little chance is left.
        spread = math.exp(float(limits.log_spread(cell.problem, cell.k, cell.picks, cell.n)))
        cell = replace(cell, problem=replace(cell.problem, epsilon=min(spread, 1) * _UNSEEN / cell.picks / 2))
        plan, endings = plan_of(cell, solve_cell(cell)), find_endings(cell)
    problem = cell.problem
    counting = replace(
        problem,
        miss=problem.miss if problem.draws_blind else "nothing",
        fallback=None,
        cost=0.0,
        discount=1.0,
        weights=(),
    )
    chances = (_of_offers if problem.sees_offers else _of_ranks)(counting, plan, endings, levels)
    return [min(max(chance, 0.0), float(cell.picks)) for chance in chances]


def _of_ranks(counting: Problem, plan: Plan, endings: Endings, levels: Sequence[float]) -> list[float]:
    chances = []
    for level in levels:
        gains = find_gains(replace(counting, kind="top_k", reward=()), int(min(level, len(endings.h))), endings)
        chances.append(float(walk(gains, plan.play(gains)).from_step[0]))
    return chances


def _of_offers(counting: Problem, plan: Plan, endings: Endings, levels: Sequence[float]) -> list[float]:
    accepted, chances = plan.play(find_gains(plan.cell.problem, 1, endings)).chance, []
    table = distributions.lay_out(plan.cell.problem)
    for level in levels:
        just_worse = math.nextafter(level, math.inf if counting.buy else -math.inf)
        good, _ = sum_past(table, np.full((1, len(counting.offers)), just_worse), counting.buy)
        gains = OfferGains(counting, endings, *by_step(good[0], len(endings.h)))
        # Those accepted and those that are good are both the best offers, so one set holds the other.
        play = Play(accepted, gains.of_offers(np.minimum(accepted, gains.last)))
        chances.append(float(walk(gains, play).from_step[0]))
    return chances

"""Backward induction on totals.

V_t(s) is the most that s picks can still earn, on average, once step t is reached. Write h for the
chance that this step is the last, u for the worth of an unused pick, G for the candidate's expected
reward, β for the discount and d for the chance of being declined. Unless `miss` is `last`,

    W(s)   = h·s·u + (1−h)·β·V_{t+1}(s)
    V_t(s) = d·W(s) + (1−d)·E max(G + W(s−1), W(s)) − cost

With `last`, the last candidate is had whatever is decided, so the decision counts only if more come.
With G' for the expected reward in that case, and W(s) = β·V_{t+1}(s),

    V_t(s) = h·(mean of the last candidate + (s−1)·u) + (1−h)·E max(G' + W(s−1), W(s)) − cost

V(0) is 0. A tie passes, and where the end forces, the first term of the max is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.horizons import Ending, endings
from stoptables.exact.offers import offer_steps
from stoptables.exact.ranks import rank_steps
from stoptables.exact.steps import Bands, Candidate, Step
from stoptables.model.cell import Cell


class StatePolicy(NamedTuple):
    threshold: Number  # the reward to beat; -inf where the end forces
    chance: Number  # of accepting
    bands: Bands


@dataclass(frozen=True)
class ExactPolicy:
    cell: Cell
    arithmetic: Arithmetic
    horizon: list[Ending]  # [t - 1]
    decisions: list[list[StatePolicy]]  # [t - 1][picks_left - 1]
    value: Number


def induct(cell: Cell, steps: int, arithmetic: Arithmetic) -> ExactPolicy:
    """The optimal policy when N is at most `steps`. Call this inside the arithmetic's context."""
    problem, read = cell.problem, arithmetic.read
    horizon = endings(cell.horizon, cell.n, steps, arithmetic)
    cost, beta, taken = read(problem.cost) * _shares(cell), read(problem.discount), 1 - read(problem.decline)
    fallback = read(problem.fallback or 0) * (-1 if problem.minimises else 1)
    totals = [read(0)] * (cell.picks + 1)
    decisions, lowest = [], find_lowest_bar(cell, arithmetic)
    for step in _steps(cell, horizon, arithmetic):
        ends, goes_on = horizon[step.t - 1]
        unused = step.blind if problem.draws_blind else fallback
        if problem.miss == "last":
            candidate, after = step.if_more, [beta * total for total in totals]
        else:
            candidate = step.candidate
            after = [ends * s * unused + goes_on * beta * total for s, total in enumerate(totals)]
        totals, row = [totals[0]], []
        for s in range(1, cell.picks + 1):
            forced = s > steps - step.t and not problem.may_pass_last
            threshold = -math.inf if forced else max(after[s] - after[s - 1], lowest)
            chance, gain, bands = candidate.above(threshold if forced else threshold + arithmetic.tie)
            total = taken * (gain + chance * after[s - 1]) + (1 - taken * chance) * after[s]
            if problem.miss == "last":
                total = ends * (step.if_last + (s - 1) * unused) + goes_on * total
            totals.append(total - cost)
            row.append(StatePolicy(threshold, chance, bands))
        decisions.append(row)
    return ExactPolicy(cell, arithmetic, horizon, decisions[::-1], add_up_picks(cell, totals, arithmetic))


def find_lowest_bar(cell: Cell, arithmetic: Arithmetic) -> Number:
    """The reward just short of the reserve, if there is one."""
    if (reserve := cell.problem.reserve) is None:
        return -math.inf
    return arithmetic.read(math.nextafter(-reserve if cell.problem.buy else reserve, -math.inf)) - 2 * arithmetic.tie


def add_up_picks(cell: Cell, totals: list[Number], arithmetic: Arithmetic) -> Number:
    """The value, from V(0), …, V(picks) at the first step."""
    # The s largest weights together take the offers that s plain picks would take.
    weights = [arithmetic.read(weight) for weight in cell.problem.weights] or [1] * cell.picks
    total = sum(weight * (totals[s + 1] - totals[s]) for s, weight in enumerate(weights))
    return (-total if cell.problem.minimises else total) / _shares(cell)


def _shares(cell: Cell) -> int:
    """Losses are averaged over the picks at the end, and the cost of looking is not."""
    return cell.picks if cell.problem.has_losses else 1


def _steps(cell: Cell, horizon: list[Ending], arithmetic: Arithmetic) -> Iterator[Step[Candidate]]:
    if cell.problem.law == "offers":
        return offer_steps(cell, len(horizon), arithmetic)
    return rank_steps(cell, horizon, arithmetic)

"""Backward induction on totals.

V_t(s) is the most that s picks can still earn, on average, once step t is reached. Write h for the
chance that this step is the last, u for the worth of an unused pick, and G for the candidate's
expected reward. Unless `miss` is `last`,

    W(s)   = h·s·u + (1−h)·V_{t+1}(s)
    V_t(s) = E max(G + W(s−1), W(s)) − cost

With `last`, the last candidate is had whatever is decided, so the decision counts only if more come.
With G' for the expected reward in that case,

    V_t(s) = h·(mean of the last candidate + (s−1)·u) + (1−h)·E max(G' + V_{t+1}(s−1), V_{t+1}(s)) − cost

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


class Decision(NamedTuple):
    threshold: Number  # the reward to beat; -inf where the end forces
    chance: Number  # of accepting
    bands: Bands


@dataclass(frozen=True)
class Policy:
    cell: Cell
    arithmetic: Arithmetic
    horizon: list[Ending]  # [t - 1]
    decisions: list[list[Decision]]  # [t - 1][picks_left - 1]
    value: Number


def induct(cell: Cell, steps: int, arithmetic: Arithmetic) -> Policy:
    """The optimal policy when N is at most `steps`. Call this inside the arithmetic's context."""
    problem, zero = cell.problem, arithmetic.read(0)
    horizon = endings(cell.horizon, cell.n, steps, arithmetic)
    # Rank costs are averaged over the picks at the end, and the cost of looking is not.
    shares = cell.picks if problem.law == "costs" else 1
    cost = arithmetic.read(problem.cost) * shares
    totals = [zero] * (cell.picks + 1)
    decisions = []
    for step in _steps(cell, horizon, arithmetic):
        ends, goes_on = horizon[step.t - 1]
        unused = zero if problem.miss == "nothing" else step.blind
        if problem.miss == "last":
            candidate, after = step.if_more, totals
        else:
            candidate = step.candidate
            after = [ends * s * unused + goes_on * total for s, total in enumerate(totals)]
        totals, row = [zero], []
        for s in range(1, cell.picks + 1):
            forced = s > steps - step.t
            threshold = -math.inf if forced else after[s] - after[s - 1]
            chance, gain, bands = candidate.above(threshold if forced else threshold + arithmetic.tie)
            total = gain + chance * after[s - 1] + (1 - chance) * after[s]
            if problem.miss == "last":
                total = ends * (step.if_last + (s - 1) * unused) + goes_on * total
            totals.append(total - cost)
            row.append(Decision(threshold, chance, bands))
        decisions.append(row)
    # The s largest weights together take the offers that s plain picks would take.
    weights = [arithmetic.read(weight) for weight in problem.weights] or [1] * cell.picks
    total = sum(weight * (totals[s + 1] - totals[s]) for s, weight in enumerate(weights))
    value = (-total if problem.minimises else total) / shares
    return Policy(cell, arithmetic, horizon, decisions[::-1], value)


def _steps(cell: Cell, horizon: list[Ending], arithmetic: Arithmetic) -> Iterator[Step[Candidate]]:
    if cell.problem.law == "offers":
        return offer_steps(cell, len(horizon), arithmetic)
    return rank_steps(cell, horizon, arithmetic)

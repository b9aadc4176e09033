"""The plain solver's policy for a search with no last step, by improving a policy until it stays the same.

If s picks take the offers above some bar, which come with chance c and have the mean g (with 0 for the others), then

    V(s) = (1−d)·(g + c·β·V(s−1)) + (1 − (1−d)·c)·β·V(s) − cost

That gives V(s), and β·(V(s) − V(s−1)) is a bar at least as good.
"""

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.horizons import Ending
from stoptables.exact.induction import ExactPolicy, StatePolicy, add_up_picks, find_lowest_bar
from stoptables.exact.offers import offer_steps
from stoptables.exact.steps import Candidate
from stoptables.model.cell import Cell


def induct_endless(cell: Cell, arithmetic: Arithmetic) -> ExactPolicy:
    """Its steps go on until the search has ended but for a chance of epsilon, and of 1/10."""
    read, problem = arithmetic.read, cell.problem
    candidate, totals, row = next(offer_steps(cell, 1, arithmetic)).candidate, [read(0)], []
    for _ in range(cell.picks):
        decision, total = _improve(cell, candidate, totals[-1], arithmetic)
        row.append(decision)
        totals.append(total)
    steps = count_steps(cell, row, read(min(problem.epsilon, 0.1)), arithmetic)
    horizon = [Ending(read(0), read(1))] * steps
    return ExactPolicy(cell, arithmetic, horizon, [row] * steps, add_up_picks(cell, totals, arithmetic))


def _improve(cell: Cell, candidate: Candidate, fewer: Number, arithmetic: Arithmetic) -> tuple[StatePolicy, Number]:
    """The decision and V(s), given V(s−1)."""
    read, problem = arithmetic.read, cell.problem
    beta, taken, bar = read(problem.discount), 1 - read(problem.decline), find_lowest_bar(cell, arithmetic)
    lowest = bar
    chance, gain, _ = candidate.above(bar)
    while True:
        earned = taken * (gain + chance * beta * fewer) - read(problem.cost)
        total = earned / (1 - beta + taken * chance * beta)
        before, bar = bar, max(beta * (total - fewer), lowest)
        chance, gain, _ = candidate.above(bar + arithmetic.tie)
        if bar - arithmetic.tie <= before:
            return StatePolicy(bar, chance, ()), total


def count_steps(cell: Cell, row: list[StatePolicy], level: Number, arithmetic: Arithmetic) -> int:
    """The least t at which P(T > t) is at most `level`."""
    picked = [decision.chance * (1 - arithmetic.read(cell.problem.decline)) for decision in row]
    looking: list[Number] = [0] * (cell.picks - 1) + [1]
    steps = 0
    while sum(looking) > level * (1 + arithmetic.tie_of_chances):
        arriving = [mass * chance for mass, chance in zip(looking[1:], picked[1:], strict=True)] + [0]
        looking = [mass * (1 - chance) + more for mass, chance, more in zip(looking, picked, arriving, strict=True)]
        steps += 1
    return steps


def endless_moments(policy: ExactPolicy) -> tuple[Number, Number]:
    """The mean and the variance of T, which is a sum of geometric waits."""
    picked = [
        decision.chance * (1 - policy.arithmetic.read(policy.cell.problem.decline)) for decision in policy.decisions[0]
    ]
    return sum(1 / chance for chance in picked), sum((1 - chance) / chance**2 for chance in picked)

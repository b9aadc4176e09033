"""What pictures show that the tables do not store: a candidate's worth, and the distribution of the stopping time.

Both follow from the stored policy and definitions, with no optimising. Entry t − 1 of an array is for step t.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Floats
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.segments import Segments
from stoptables.results.policy import Rows
from stoptables.results.solution import Solution

_MOST_STEPS = 10**7
_MOST_WORK = 10**8  # steps × picks, or steps × ranks


class Ending(NamedTuple):
    reached: Floats  # P(N ≥ t)
    ends: Floats  # P(N = t given N ≥ t)
    goes_on: Floats  # 1 − ends, without cancellation


class Stopping(NamedTuple):
    """The two ways in which T = t."""

    picked: Floats  # the last pick is made
    missed: Floats  # the sequence ends with a pick unused


def as_floats(rows: Rows, picks_left: int) -> list[Floats]:
    """The columns of `rules` or `thresholds` after picks_left, for one picks_left."""
    return [np.asarray(column, np.float64) for column in rows.select(picks_left).values()]


def accepted(solution: Solution, picks_left: int, low: float = 1, high: float = math.inf) -> Floats:
    """How many of the relative ranks low..high the rules accept at each step."""
    t_from, t_to, rank_from, rank_to = as_floats(solution.policy.rules, picks_left)
    ranks = np.maximum(np.minimum(rank_to, high) - np.maximum(rank_from, low) + 1, 0)
    size = solution.max_steps + 1
    changes = np.bincount(t_from.astype(int) - 1, ranks, size) - np.bincount(t_to.astype(int), ranks, size)
    return np.cumsum(changes, dtype=np.float64)[:-1]


def ending(cell: Cell, passes: int = 1) -> Ending:
    """The horizon, as far into its tail as the cell is solved. `passes` over it count against the limit."""
    last = int(limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks))
    for amount, limit, what in (
        (last, _MOST_STEPS, "steps"),
        (last * passes, _MOST_WORK, "units of work (steps x picks, or steps x ranks)"),
    ):
        if amount > limit:
            raise InputError(f"this picture of {cell} needs {amount:,} {what}, and the limit is {limit:,}")
    if cell.horizon.is_endless:
        return Ending(np.ones(last), np.zeros(last), np.ones(last))
    mass = cell.horizon.masses(cell.n, last).logs()
    tail = np.logaddexp.accumulate(mass[::-1])[::-1]
    return Ending(np.exp(tail - tail[0]), np.exp(mass - tail), np.exp(np.append(tail[1:], -np.inf) - tail))


def stopping_chances(solution: Solution) -> Stopping:
    """Up to max_steps. What an unbounded horizon has beyond that is left out."""
    cell = solution.cell
    if cell.problem.has_rate:
        return _stopping_with_rate(solution)
    reached, ends, goes_on = (part[: solution.max_steps] for part in ending(cell, cell.picks))
    if cell.problem.sees_offers:
        picked = as_floats(solution.policy.thresholds, 1)[2]
        searching = _scan(goes_on, -goes_on * picked, 1.0)[:-1]  # P(T ≥ t)
        return Stopping(picked, ends * np.maximum(searching - picked, 0))
    t = np.arange(1, solution.max_steps + 1)
    picking, waiting = np.zeros(len(t)), np.zeros(len(t))
    for left in range(cell.picks, 0, -1):
        chance = np.minimum(accepted(solution, left) / t, 1) * (1 - cell.problem.decline)
        # Of having `left` picks before each step, and after the last, were the sequence never to end.
        holding = _scan(1 - chance, picking, float(left == cell.picks))
        picking, waiting = holding[:-1] * chance, waiting + holding[1:]
    return Stopping(reached * picking, reached * ends * waiting)


def _stopping_with_rate(solution: Solution) -> Stopping:
    """A step can use several picks, which `p_pick` does not tell, so the cell is solved again."""
    from stoptables.solver.arrivals import solve_arrivals

    ((_, course),) = solve_arrivals(Segments.of(solution.cell.problem), solution.n, solution.picks, outlook=False)
    ends = course.ends[: solution.max_steps, 0]
    missed = np.append(np.zeros(len(ends) - 1), course.p_miss)
    return Stopping(np.maximum(ends - missed, 0), missed)


def worth(solution: Solution, ranks: Sequence[int]) -> dict[int, Floats]:
    """The expected reward of accepting each relative rank, to set against the stored threshold.

    As there, a loss is a negative reward. The expectation is given N ≥ t. With miss = last it is given
    N > t, as a candidate who turns out to be the last is taken either way. NaN where there is no such case.
    """
    from stoptables.solver.evaluate.rank_sums import sum_ranks

    cell, problem = solution.cell, solution.cell.problem
    _, ends, goes_on = ending(cell, 1 if problem.has_losses else min(rewarded_ranks(cell), cell.n))
    own, later = sum_ranks(problem, cell.k, ends, goes_on)
    found = {}
    for rank in ranks:
        t = np.arange(rank, solution.max_steps + 1)
        band = t, np.full_like(t, rank), np.full_like(t, rank)
        found[rank] = np.full(solution.max_steps, np.nan)
        if problem.miss == "last":
            found[rank][t - 1] = np.where(t < len(ends), later(*band), np.nan)
        else:
            found[rank][t - 1] = ends[t - 1] * own(*band) + goes_on[t - 1] * later(*band)
    return found


def rewarded_ranks(cell: Cell) -> int:
    """The rank past which every reward is 0."""
    return int(cell.problem.outline(cell.k).ranks)


def _scan(a: Floats, b: Floats, first: float) -> Floats:
    """x[0] = first, and x[i+1] = a[i]·x[i] + b[i].

    The steps are cut into √n blocks that advance side by side, as a loop over each would take seconds.
    """
    count, width = len(a), math.isqrt(len(a)) + 1
    a, b = (np.pad(x, (0, -count % width)).reshape(-1, width).T.copy() for x in (a, b))
    for i in range(1, width):
        b[i] += a[i] * b[i - 1]
        a[i] *= a[i - 1]
    starts = [first]
    for factor, term in zip(a[-1, :-1], b[-1, :-1], strict=True):
        starts.append(factor * starts[-1] + term)
    return np.append(first, (a * starts + b).T.ravel()[:count])

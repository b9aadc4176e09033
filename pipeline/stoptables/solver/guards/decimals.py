"""The recursion in long decimals, which settles the calls that doubles cannot make, for ranks and for offers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from typing import Protocol

from stoptables.model.cell import Cell
from stoptables.solver import recursion
from stoptables.solver.recursion import NO_END, Stage, StepRule

# The step rule as plain Python, which takes any numbers.
_weigh, _pick_worth = recursion.weigh.py_func, recursion.pick_worth.py_func  # type: ignore[attr-defined]


class Candidate(Protocol):
    """What accepting at step t is worth, A. A loss or a price is a negative reward."""

    def mean(self, t: int) -> Decimal: ...

    def excess(self, P: Decimal, t: int) -> Decimal:
        """E max(A − P, 0)."""


def keeping_digits(digits: int) -> AbstractContextManager[Context]:
    """Inside this, decimals have that many digits and cannot underflow."""
    return localcontext(Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX))


def to_decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def long_hazards(cell: Cell, last: int) -> Iterator[tuple[int, Decimal, Decimal]]:
    """t, h and 1 − h, from step `last` back."""
    tail, zero, one = Decimal(0), Decimal(0), Decimal(1)
    for t, mass in zip(range(last, 0, -1), cell.horizon.long_masses(cell.n, last, to_decimal), strict=True):
        yield (t, mass / (mass + tail), tail / (mass + tail)) if mass else (t, zero, one)
        tail += mass


class LongRecursion:
    """For a cell's first `picks` picks. The caller's context sets the digits."""

    def __init__(self, cell: Cell, picks: int) -> None:
        self.rule, self.end = StepRule.in_numbers(cell.problem, to_decimal), cell.n if cell.end_forces else NO_END
        if cell.problem.has_losses:  # the value is the mean loss of a pick, and the cost is not shared out
            self.rule = self.rule._replace(cost=self.rule.cost * cell.picks)
        self.D = [Decimal(0)] * picks

    def step_back(self, t: int, h: Decimal, keep: Decimal, u: Decimal, last: Decimal, A: Candidate) -> list[Decimal]:
        """The P_t(s) that are not forced. `last` is the candidate's mean reward if the sequence ends with it."""
        rule, D, stage = self.rule, self.D, Stage(t, self.end, bool(h), keep, h * u, h * last)
        thresholds, excess_before = [], Decimal(0)
        for s, later in enumerate(D, 1):
            pick = _weigh(rule, stage, s, later)
            if pick.forced:  # and with more picks than this, the step is never reached
                D[s - 1] = _pick_worth(rule, stage, pick, A.mean(t) - excess_before)
                break
            excess = A.excess(pick.P, t)
            D[s - 1], excess_before = _pick_worth(rule, stage, pick, pick.P + excess - excess_before), excess
            thresholds.append(pick.P)
        return thresholds

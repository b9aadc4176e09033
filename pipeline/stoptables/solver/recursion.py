"""The step rule: how a miss, a look's cost, a discount, declines and a forcing end enter the one recursion.

Condition on having reached step t. Let h = P(N = t given N ≥ t), u be the worth of an unused pick, and
D_t(s) the worth of the s-th pick in hand. Let Y be what accepting adds to passing if the search ends here:
the candidate's expected reward less h·m, where m is its own reward if `miss` is last, and u otherwise.
Let β be the discount, and d the chance of being declined. A fallback is the u of a miss that gets no candidate.

    θ_t(s) = (1−h)·β·D_{t+1}(s),    θ_t(0) = +∞,    θ_t(s) = −∞ where the end forces
    D_t(s) = h·u + d·θ_t(s) + (1−d)·E clip(Y, θ_t(s), θ_t(s−1))

Accept when Y > θ_t(s). `reference.py` runs exactly this. The kernels measure both sides as the column
`threshold` does, which saves work on every rank:

    miss is not last:   A = Y + h·u,      P = θ + h·u,      D = d·P(s) + (1−d)·E clip(A, P(s), P(s−1))
    miss is last:       A = Y / (1−h),    P = θ / (1−h),    D = h·u + (1−h)·E clip(A, P(s), P(s−1))

So A is the candidate's expected reward, given N > t if `miss` is last. The cost of a look comes off D_t(1),
after which the P need not be in order. Every kernel takes one step for one pick in the same way:

    pick = weigh(rule, stage, s, D[s])
    clipped = E clip(A, pick.P, P(s−1)), which is all that differs between kernels
    D[s] = pick_worth(rule, stage, pick, clipped)

These pieces take plain floats or Lanes, and their `py_func` takes any numbers.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from stoptables.model.notation import decimal
from stoptables.model.problems import FALLBACK, Problem
from stoptables.solver.jit.compiler import piece, shared_piece
from stoptables.solver.jit.lanes import where

Number: TypeAlias = Any  # a float, or Lanes
Flag: TypeAlias = Any  # a bool, or a Mask

NOTHING, RANDOM, LAST = 0, 1, 2
MISS_CODES = {"nothing": NOTHING, "random": RANDOM, "last": LAST, FALLBACK: NOTHING}  # NOTHING gets no candidate

NO_END = 2.0**62  # the `end` of a horizon that has no last step


class Shares(NamedTuple):
    """Two weights that add up to 1. Each is rounded by itself, so the smaller keeps all its digits."""

    kept: Number
    lost: Number

    @staticmethod
    def of(kept: Fraction, read: Callable[[Fraction], Number]) -> "Shares":
        return Shares(read(kept), read(1 - kept))


_WHOLE = Shares(1.0, 0.0)


class StepRule(NamedTuple):
    """The options of a problem that act at every step."""

    miss: int
    cost: float  # of a look, in the kernel's own unit; negative in a kernel where less is better
    discount: Shares = _WHOLE  # β and 1 − β
    taken: Shares = _WHOLE  # 1 − d and d

    @staticmethod
    def of(problem: Problem, unit: float = 1.0) -> "StepRule":
        if problem.discount == 1 and not problem.decline:
            return StepRule(MISS_CODES[problem.miss], problem.cost / unit)
        return StepRule.in_numbers(problem, float)._replace(cost=problem.cost / unit)

    @staticmethod
    def in_numbers(problem: Problem, read: Callable[[Fraction], Number]) -> "StepRule":
        """The rule in the numbers that `read` makes of the decimals that the user wrote."""
        discount, taken = Shares.of(decimal(problem.discount), read), Shares.of(1 - decimal(problem.decline), read)
        return StepRule(MISS_CODES[problem.miss], read(decimal(problem.cost)), discount, taken)


class Stage(NamedTuple):
    """What the horizon says of step t."""

    t: int
    end: Number  # the last step if the horizon has one, and otherwise NO_END
    can_end: bool  # False promises that h is 0, and saves the arithmetic
    keep: Number  # 1 − h
    hu: Number  # h·u
    h_last: Number  # h times the mean reward of this step's candidate; h·u unless steps differ
    nothing: Number = 0  # a reward of 0, to which a discount draws, in a kernel that measures from elsewhere


class Pick(NamedTuple):
    """The s-th pick in hand at one step."""

    s: int
    P: Number  # what A must beat, unless the pick is forced
    forced: Flag


@piece
def rescale(rule: StepRule, factor: float) -> StepRule:
    """The rule for a kernel whose numbers are `factor` times as large."""
    return StepRule(rule.miss, rule.cost * factor, rule.discount, rule.taken)


@piece
def with_miss(rule: StepRule, miss: int) -> StepRule:
    return StepRule(miss, rule.cost, rule.discount, rule.taken)


@piece
def without_cost(rule: StepRule) -> StepRule:
    """For a rule whose cost is 0 already: as a constant, that drops out of the compiled loop."""
    return StepRule(rule.miss, 0.0, rule.discount, rule.taken)


@piece
def without_discount(rule: StepRule) -> StepRule:
    """The same for a rule that can have no discount."""
    return StepRule(rule.miss, rule.cost, Shares(1.0, 0.0), rule.taken)


@shared_piece
def mix(shares: Shares, kept: Number, lost: Number) -> Number:
    """The weighted mean. Only the smaller weight is used, as rounding in the larger would add up over the steps."""
    if shares.lost < shares.kept:
        return kept + shares.lost * (lost - kept)
    return lost + shares.kept * (kept - lost)


@piece
def weigh(rule: StepRule, stage: Stage, s: int, later: Number) -> Pick:
    """The threshold of the s-th pick, which is worth `later` at the next step."""
    if rule.discount.lost:
        later = mix(rule.discount, later, stage.nothing)
    P = stage.hu + stage.keep * later if stage.can_end and rule.miss != LAST else later
    return Pick(s, P, stage.end < stage.t + s)


@piece
def pick_worth(rule: StepRule, stage: Stage, pick: Pick, clipped: Number) -> Number:
    """D_t(s), given E clip(A, P(s), P(s−1))."""
    worth = mix(rule.taken, clipped, pick.P) if rule.taken.lost else clipped
    if stage.can_end and rule.miss == LAST:  # one unused pick takes this candidate, and the others are blind
        worth = (stage.h_last if pick.s == 1 else stage.hu) + stage.keep * worth
    if pick.s == 1 and rule.cost:
        worth = worth - rule.cost
    return worth


@piece
def uncross(crossed: Flag, P: Number, before: Number, between: Number) -> Number:
    """E clip(A, P, before), from the mean of A clipped to lie `between` the two in whichever order they are.

    Where they have `crossed`, E clip stands for before + E max(A, P) − E max(A, before).
    """
    return where(crossed, P + before - between, between)

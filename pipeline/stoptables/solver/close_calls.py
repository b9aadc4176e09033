"""Settle the decisions on discrete offers that the kernel is unsure of.

The recursion is run again in decimals, from the last step to the earliest such decision, with more digits
each time. A threshold is a fraction with a known bound on its denominator. So once there are digits
enough, a threshold that still cannot be told from an atom is that atom, and the tie passes.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.atoms import Atoms, atoms_of
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.notation import decimal
from stoptables.solver.distributions import mean_of, unused_worths
from stoptables.solver.hazards import Floats
from stoptables.solver.long_hazards import masses_backward
from stoptables.solver.recursion import NO_END, Stage, StepRule, pick_worth, weigh

_FIRST_DIGITS = 57
_SPARE_DIGITS = 27  # cover the rounding that the longest cell can gather
_MOST_WORK = 10**11  # steps × picks × digits, which is some minutes

_weigh, _pick_worth = weigh.py_func, pick_worth.py_func  # type: ignore[attr-defined]


def settle(cell: Cell, stored: int, unsure: NDArray[np.bool_], threshold: Floats, chance: Floats) -> None:
    """Rewrite the `unsure` entries of the two tables. All three are indexed by [s − 1, t − 1]."""
    problem, last = cell.problem, unsure.shape[1]
    bounded = cell.horizon.ends_by(cell.n)
    if not bounded:
        # Figures follow the policy past the stored steps, where the kernel's cut can turn a tie. This cut is
        # so much further out that it moves nothing within the first digits, and those decide.
        unsure[:, stored:] = True
        last = int(limits.steps(problem, cell.horizon, cell.n, 1, cell.picks, depth=2))
    elif problem.by_step:
        # A threshold that depends on continuous offers is no such fraction. There the kernel's tie stands.
        unsure[:, : max((t for t, offers in enumerate(problem.offers) if not offers.discrete), default=0)] = False
    digits, enough = _FIRST_DIGITS, None
    while unsure.any():
        picks = int(np.flatnonzero(unsure.any(axis=1))[-1]) + 1
        first = int(np.argmax(unsure.any(axis=0))) + 1
        if (last - first + 1) * picks * digits > _MOST_WORK:
            raise InputError(f"{cell}: a threshold at step {first} is too near an offer to settle within the limits")
        with localcontext(Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
            margin = Decimal(_size(cell)).scaleb(_SPARE_DIGITS - digits)
            for s, t, atoms, P in _thresholds(cell, picks, first, last):
                if t <= unsure.shape[1] and unsure[s - 1, t - 1]:
                    at = s - 1, t - 1
                    threshold[at], chance[at], unsure[at] = _decide(atoms, P, margin, problem.buy)
        if not bounded or not unsure.any():
            return
        enough = enough or _enough_digits(cell, first)
        if digits >= enough:
            return
        digits = min(4 * digits, enough)


def _size(cell: Cell) -> float:
    return max(offers.size for offers in cell.problem.offers) + cell.problem.cost or 1.0


def _read(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def _exact_unused(cell: Cell) -> list[Fraction]:
    means = {offers: mean_of(offers) for offers in set(cell.problem.offers)}
    return unused_worths(cell.problem, [means[offers] for offers in cell.problem.offers])


def _thresholds(cell: Cell, picks: int, first: int, last: int) -> Iterator[tuple[int, int, Atoms, Decimal]]:
    """s, t, the offers and P_t(s), for each state from the last step back to `first` that is not forced."""
    problem, unused = cell.problem, _exact_unused(cell)
    cost = _read(decimal(problem.cost))
    rule = StepRule.of(problem)._replace(cost=-cost if problem.buy else cost)  # type: ignore[arg-type]
    end = last if cell.horizon.ends_by(cell.n) else NO_END
    D, tail = [Decimal(0)] * (picks + 1), Decimal(0)
    for t, mass in zip(range(last, first - 1, -1), masses_backward(cell.horizon, cell.n, last, _read), strict=False):
        if problem.by_step or t == last:
            j = min(t, len(unused)) - 1
            atoms, u = atoms_of(problem.offers[j]), _read(unused[j])
            mean = Decimal(atoms.sum_below(len(atoms.offers))) / (atoms.total * atoms.unit)
        h, keep = mass / (mass + tail), tail / (mass + tail)
        stage, tail = Stage(t, end, mass > 0, keep, h * u, h * mean), mass + tail
        gain_before = Decimal(0)
        for s in range(1, picks + 1):
            pick = _weigh(rule, stage, s, D[s])
            if pick.forced:
                D[s] = _pick_worth(rule, stage, pick, mean - gain_before)
                break
            yield s, t, atoms, pick.P
            gain = _gain(atoms, pick.P, problem.buy)
            D[s], gain_before = _pick_worth(rule, stage, pick, pick.P + gain - gain_before), gain


def _count_up_to(atoms: Atoms, units: Decimal) -> int:
    return bisect_right(atoms.offers, math.floor(units))


def _gain(atoms: Atoms, P: Decimal, buy: bool) -> Decimal:
    """E[X − P; accepted]."""
    units = P * atoms.unit
    count = _count_up_to(atoms, units)
    weight, total = atoms.weight_below(count), atoms.sum_below(count)
    if not buy:
        weight, total = atoms.total - weight, atoms.sum_below(len(atoms.offers)) - total
    return (total - units * weight) / (atoms.total * atoms.unit)


def _decide(atoms: Atoms, P: Decimal, margin: Decimal, buy: bool) -> tuple[float, float, bool]:
    """The threshold to store, the chance of beating it, and whether an atom is within `margin`, and so passes."""
    surely_below = bisect_left(atoms.offers, math.ceil((P - margin) * atoms.unit))
    perhaps_below = _count_up_to(atoms, (P + margin) * atoms.unit)
    count = surely_below if buy else perhaps_below
    under = atoms.offers[count - 1] / atoms.unit if count else -math.inf
    over = atoms.offers[count] / atoms.unit if count < len(atoms.offers) else math.inf
    close, below = surely_below < perhaps_below, atoms.weight_below(count)
    if buy:
        return over if close else min(max(float(P), math.nextafter(under, over)), over), below / atoms.total, close
    threshold = under if close else min(max(float(P), under), math.nextafter(over, under))
    return threshold, (atoms.total - below) / atoms.total, close


def _enough_digits(cell: Cell, first: int) -> int:
    """Digits that show any difference between an atom and a threshold from step `first` on.

    P_t(s)·P(N ≥ t) is built by sums, and by one division at each step by the total weight of its offers.
    So its denominator divides the product of those totals and of the denominators of the given numbers.
    """
    problem, steps = cell.problem, cell.n - first + 1
    # A power that is not whole gives doubles here, and a tie is then what agrees to these digits.
    masses = list(map(Fraction, islice(masses_backward(cell.horizon, cell.n, cell.n, Fraction), steps)))
    tail = sum(masses) * math.lcm(*(mass.denominator for mass in masses))
    every = [atoms_of(offers) for offers in problem.offers[-steps:]]
    totals = sum(math.log10(atoms.total) for atoms in every) * (1 if problem.by_step else steps)
    given = [decimal(problem.cost), *_exact_unused(cell)[-steps:]]
    unit = math.lcm(*(number.denominator for number in given), *(atoms.unit for atoms in every))
    digits = totals + math.log10(unit * tail.numerator) + math.log10(_size(cell))
    return math.ceil(digits) + _SPARE_DIGITS + 2

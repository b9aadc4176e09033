"""Settle the decisions on discrete offers that the kernel is unsure of.

The recursion is run again in decimals, from the last step to the earliest such decision, with more digits
each time. A threshold is a fraction with a known bound on its denominator. So once there are digits
enough, a threshold that still cannot be told from an atom is that atom, and the tie passes.
"""

import logging
import math
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model import limits
from stoptables.model.arrays import Floats
from stoptables.model.atoms import Atoms, Exact, count_up_to, exact_mean, measure_tail
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError
from stoptables.model.notation import decimal
from stoptables.model.offer_families import atoms_of
from stoptables.solver.distributions import unused_worths
from stoptables.solver.guards.decimals import LongRecursion, keeping_digits, long_hazards, to_decimal

_FIRST_DIGITS = 57
_SPARE_DIGITS = 27  # cover the rounding that the longest cell can gather
_AT_REST = Decimal("1e-15")  # of the margin: steps that move a threshold less than this add up to less than all of it
_MOST_WORK = 10**11  # steps × picks × digits, which is some minutes


class Calls(NamedTuple):
    """A cell's decisions. All three are indexed by [s − 1, t − 1]."""

    unsure: NDArray[np.bool_]
    threshold: Floats
    chance: Floats

    def write(self, s: int, steps: int | NDArray[np.bool_], decision: tuple[float, float, bool]) -> None:
        self.threshold[s - 1, steps], self.chance[s - 1, steps], self.unsure[s - 1, steps] = decision


class LongOffers(NamedTuple):
    """Those of one step, as the `Candidate` of the recursion in decimals."""

    atoms: Atoms
    sign: int  # −1 for prices
    average: Decimal
    u: Decimal

    @staticmethod
    def at(cell: Cell, t: int, unused: list[Fraction]) -> "LongOffers":
        atoms, sign = atoms_of(cell.problem.offers[t - 1]), -1 if cell.problem.buy else 1
        return LongOffers(atoms, sign, sign * to_decimal(exact_mean(atoms)), sign * to_decimal(unused[t - 1]))

    def mean(self, t: int) -> Decimal:
        return self.average

    def excess(self, P: Decimal, t: int) -> Decimal:
        return measure_tail(self.atoms, P, self.sign)[1]


def settle(cell: Cell, stored: int, unsure: NDArray[np.bool_], threshold: Floats, chance: Floats) -> None:
    """Rewrite the `unsure` entries of the two tables."""
    problem, last, calls = cell.problem, unsure.shape[1], Calls(unsure, threshold, chance)
    bounded = cell.horizon.ends_by(cell.n)
    if not bounded:
        # Figures follow the policy past the stored steps, where the kernel's cut can turn a tie. This cut is
        # so much further out that it moves nothing within the first digits, and those decide.
        unsure[:, stored:] = True
        last = int(limits.steps(problem, cell.horizon, cell.n, 1, cell.picks, depth=2))
    elif problem.by_step:
        # A threshold that depends on continuous offers is no such fraction. There the kernel's tie stands.
        unsure[:, : max((t for t, offers in enumerate(problem.offers) if not offers.discrete), default=0)] = False
    else:
        _settle_by_symmetry(cell, calls)
    digits, enough = _FIRST_DIGITS, None
    while unsure.any():
        picks = int(np.flatnonzero(unsure.any(axis=1))[-1]) + 1
        first = int(np.argmax(unsure.any(axis=0))) + 1
        if not cell.horizon.has_long_masses(cell.n, last):
            logging.getLogger("stoptables").warning(
                f"{cell}: at step {first}, an offer is within rounding of the threshold, and the horizon is known too "
                "roughly to tell whether they tie. The policy passes. If they do not, only `value` is sure to stand."
            )
            return
        if (last - first + 1) * picks * digits > _MOST_WORK:
            raise InputError(f"{cell}: a threshold at step {first} is too near an offer to settle within the limits")
        with keeping_digits(digits):
            _settle_in_decimals(cell, calls, picks, first, last, Decimal(_size(cell)).scaleb(_SPARE_DIGITS - digits))
        if not bounded or not unsure.any():
            return
        enough = enough or _enough_digits(cell, first)
        if digits >= enough:
            return
        digits = min(4 * digits, enough)


def _settle_by_symmetry(cell: Cell, calls: Calls) -> None:
    """With m steps to come, turning a symmetric cell upside down swaps P(s) and P(m + 1 − s).

    So the middle threshold is the mean offer. Decimals would need m digits or so to show that.
    """
    s = np.arange(1, min(cell.picks, cell.n // 2) + 1)
    middle = s[calls.unsure[s - 1, cell.n - 2 * s]].tolist()
    if middle and _is_symmetric(cell, atoms := atoms_of(cell.problem.offers[0])):
        threshold, chance, _ = decide_exactly(atoms, exact_mean(atoms), Fraction(0), cell.problem.buy)
        for pick in middle:
            calls.write(pick, cell.n - 2 * pick, (threshold, chance, False))


def _is_symmetric(cell: Cell, atoms: Atoms) -> bool:
    """Whether the offers are, the end forces, and all that draws on a threshold draws it towards their mean."""
    problem, mean = cell.problem, exact_mean(atoms)
    if problem.cost or problem.decline or not atoms.symmetric:
        return False
    if problem.fallback is not None:  # one that is no better than any offer gives the thresholds of a forcing end
        least, greatest = problem.offers[0].span
        useless = problem.fallback >= greatest if problem.buy else problem.fallback <= least
        return useless and cell.horizon.is_fixed and problem.discount == 1
    return mean == 0 or (problem.discount == 1 and (cell.horizon.is_fixed or problem.draws_blind))


def _settle_in_decimals(cell: Cell, calls: Calls, picks: int, first: int, last: int, margin: Decimal) -> None:
    """The caller's context sets the digits. A call that is closer than `margin` passes, and stays unsure."""
    recursion, buy, sign = LongRecursion(cell, picks), cell.problem.buy, -1 if cell.problem.buy else 1
    unused = unused_worths(cell.problem)
    offers = LongOffers.at(cell, len(unused), unused)
    if hazard := cell.horizon.record.constant_hazard(cell.n):  # one threshold serves for all steps
        for s, P in enumerate(_come_to_rest(recursion, offers, hazard, last, margin * _AT_REST), 1):
            calls.write(s, calls.unsure[s - 1].copy(), decide_exactly(offers.atoms, sign * P, margin, buy))
        return
    wanted = set(np.flatnonzero(calls.unsure.any(axis=0)).tolist())
    for t, h, keep in islice(long_hazards(cell, last), last - first + 1):
        if cell.problem.by_step:
            offers = LongOffers.at(cell, t, unused)
        thresholds = recursion.step_back(t, h, keep, offers.u, offers.average, offers)
        for s, P in enumerate(thresholds if t - 1 in wanted else (), 1):
            if calls.unsure[s - 1, t - 1]:
                calls.write(s, t - 1, decide_exactly(offers.atoms, sign * P, margin, buy))


def _come_to_rest(
    recursion: LongRecursion, offers: LongOffers, hazard: Fraction, most_steps: int, stillness: Decimal
) -> list[Decimal]:
    """The thresholds under a constant hazard, once a step moves none by more than `stillness`."""
    step = 1, to_decimal(hazard), to_decimal(1 - hazard), offers.u, offers.average, offers
    thresholds = recursion.step_back(*step)
    for _ in range(most_steps):
        later, thresholds = thresholds, recursion.step_back(*step)
        if all(abs(a - b) <= stillness for a, b in zip(later, thresholds, strict=True)):
            break
    return thresholds


def _size(cell: Cell) -> float:
    problem = cell.problem
    return max(offers.size for offers in problem.offers) + problem.cost + abs(problem.fallback or 0) or 1.0


def decide_exactly(atoms: Atoms, P: Exact, margin: Exact, buy: bool) -> tuple[float, float, bool]:
    """The threshold to store, the chance of beating it, and whether an atom is within `margin`, and so passes."""
    surely_below, perhaps_below = count_up_to(atoms, P - margin, strictly=True), count_up_to(atoms, P + margin)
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

    P_t(s)·P(N ≥ t) is built by sums, and by one division at each step by the total weight of its offers and
    the denominators of β and d. So its denominator divides the product of those and of the given numbers' own.
    """
    problem, steps = cell.problem, cell.n - first + 1
    # A power that is not whole gives doubles here, and a tie is then what agrees to these digits.
    masses = list(map(Fraction, islice(cell.horizon.long_masses(cell.n, cell.n, Fraction), steps)))
    tail = sum(masses) * math.lcm(*(mass.denominator for mass in masses))
    every = [atoms_of(offers) for offers in problem.offers[-steps:]]
    totals = sum(math.log10(atoms.total) for atoms in every) * (1 if problem.by_step else steps)
    totals += steps * math.log10(decimal(problem.discount).denominator * decimal(problem.decline).denominator)
    given = [decimal(problem.cost), *unused_worths(cell.problem)[-steps:]]
    unit = math.lcm(*(number.denominator for number in given), *(atoms.unit for atoms in every))
    digits = totals + math.log10(unit * tail.numerator) + math.log10(_size(cell))
    return math.ceil(digits) + _SPARE_DIGITS + 2

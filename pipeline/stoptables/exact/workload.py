"""Which cells fractions can solve, and roughly how long the plain solver takes.

Times are counts of operations, priced by the length of their numbers as measured on one core. They
come from formulas, so the same cell is admitted or refused on every machine.
"""

import math
from dataclasses import replace
from math import log10

from stoptables.exact.arithmetic import count_digits, log_factorial
from stoptables.exact.families import find_twin
from stoptables.exact.precision import cut, listed_ranks, settings
from stoptables.exact.ranks import listed_rewards
from stoptables.model.cell import Cell
from stoptables.model.endless import bound_steps
from stoptables.model.reserve import without_reserve

EXACT_SECONDS = 20
EXACT_DIGITS = 10**6


def irrational_part(cell: Cell) -> str | None:
    """Why the answer is no fraction, if it is none."""
    if cell.problem.market:
        return f"{cell.problem.market} is solved only in floating point"
    if cell.horizon.is_endless:
        (offers,) = cell.problem.offers
        return None if offers.discrete else f"with no last step, {offers.name} offers lead to irrational numbers"
    if not cell.horizon.ends_by(cell.n):
        return f"the horizon {cell.horizon.name} has no last step"
    for offers in cell.problem.offers:
        if not offers.discrete and offers.family != "uniform":
            return f"{offers.name} offers lead to irrational numbers"
    return find_twin(cell.horizon, cell.n).irrational_part()


def is_rational(cell: Cell) -> bool:
    return irrational_part(cell) is None


def fits_exactly(cell: Cell) -> bool:
    """Whether `solve_exactly` takes the cell."""
    return is_rational(cell) and exact_seconds(cell) <= EXACT_SECONDS


def effort(cell: Cell) -> float:
    """Rough seconds for the quicker of the two solvers that take the cell."""
    if cell.problem.market:
        return math.inf
    max_steps = cut(cell, cell.n, log10(cell.problem.epsilon)) if cell.is_cut else cell.n
    return min(close_seconds(cell, max_steps), exact_seconds(cell) if fits_exactly(cell) else math.inf)


def exact_seconds(cell: Cell) -> float:
    """Rough seconds for `solve_exactly`, on the high side. Infinite past EXACT_DIGITS."""
    problem, n = cell.problem, cell.n
    each_step = count_digits([problem.discount]) + count_digits([problem.decline])
    if cell.horizon.is_endless:
        return _endless_seconds(cell, each_step)
    twin = find_twin(cell.horizon, n)
    horizon = twin.digits() + n * each_step
    given = count_digits([problem.cost, problem.fallback or 0, *listed_rewards(cell)]) + count_digits(problem.weights)
    ranks = min(listed_ranks(cell), n)
    entries = ranks * (n - ranks / 2)
    states = n * cell.picks
    if problem.law == "offers":
        given += count_digits(x for each in problem.offers for x in (*each.values, *each.parameters))
        digits = horizon + given + _offer_digits(cell, horizon / n + given)
        reward_digits = given
    else:
        reward_digits = horizon + given + log_factorial(n) - log_factorial(max(n - ranks - cell.k - 1, 0))
        digits = reward_digits + log_factorial(n) * (1 - 0.8 / cell.picks**0.5)
    if digits > EXACT_DIGITS:
        return math.inf
    if any(offers.family == "uniform" for offers in problem.offers):
        states = 20 * cell.picks  # the digits double with each step, so only the last few count
    atoms = sum(len(offers.values) for offers in problem.offers)
    random = not cell.horizon.is_fixed
    return (4 if twin.long_hazards else 1) * (
        states * (30 + 10 * random) * _fraction_seconds(digits)
        + entries * (4 + 3 * random + cell.picks) * _fraction_seconds(reward_digits)
        + states * (problem.law == "losses") * math.log2(2 * n) * _fraction_seconds(digits) / 2
        + atoms * 30 * _fraction_seconds(given)
    )


def _endless_seconds(cell: Cell, each_step: float) -> float:
    """The chances of each state are fractions that grow with every step."""
    (offers,) = cell.problem.offers
    steps = bound_steps(without_reserve(cell.problem), cell.picks)
    digits = steps * (each_step + _offer_digits(replace(cell, n=1), 0))
    return 30 * _fraction_seconds(digits) * steps * cell.picks + len(offers.values) * 30 * _fraction_seconds(20)


def close_seconds(cell: Cell, max_steps: int) -> float:
    """Rough seconds for `solve_closely`."""
    problem = cell.problem
    steps, arithmetic = settings(cell, max_steps)
    digits = arithmetic.digits or 0
    add = 2e-7 + 1.5e-9 * digits
    multiply = add + 1.2e-11 * digits * min(digits, 5000)
    mix = add if cell.horizon.is_fixed else multiply
    ranks = min(listed_ranks(cell), steps)
    state = 40 * add + 4 * multiply + 4 * mix
    if problem.law == "losses":
        state += math.log2(2 * steps) * (6 + cell.k / 2) * add
    families = {offers.family for offers in problem.offers}
    if families & {"normal", "lognormal"}:
        state += 1000 * multiply
    elif "exponential" in families or (cell.horizon.bounded and find_twin(cell.horizon, cell.n).irrational_part()):
        state += 200 * multiply
    entry = 5 * add + 2 * mix + cell.picks * 1.5 * add
    atoms = sum(len(offers.values) for offers in problem.offers)
    step = 30 * add + 6 * mix + cell.picks * state
    return steps * step + ranks * (steps - ranks / 2) * entry + atoms * 80 * add


def _fraction_seconds(digits: float) -> float:
    return 2e-6 + 6e-9 * digits + 4e-12 * digits**2


def _offer_digits(cell: Cell, each_step: float) -> float:
    """Digits that the offers add. A discrete one multiplies the denominator, and a uniform one squares it."""
    total = 0.0
    for offers in reversed(cell.problem.offers):
        repeats = 1 if cell.problem.by_step else cell.n
        if offers.family == "uniform":
            total = (total + each_step + 0.3) * 2.0 ** min(repeats, 100)
        elif offers.family == "integers":
            total += repeats * log10(offers.span[1] - offers.span[0] + 1)
        else:
            weights = offers.record.list_offers(offers)[1]
            total += repeats * (count_digits(weights) + log10(len(weights)))
    return total

"""How many digits, and how many steps, a cell needs if decimals are to decide as fractions would.

Two decisions can differ only in an event of tiny chance, such as all of the best k coming first. So
the digits are counted from the rarest such event, and from the least that can be at stake in it.
Everything here is a base-10 logarithm, from a formula.
"""

import math
from decimal import Decimal
from itertools import pairwise
from math import log10

from stoptables.exact.arithmetic import Arithmetic, count_digits, log_factorial
from stoptables.exact.families import find_twin
from stoptables.exact.ranks import listed_rewards, loss_terms
from stoptables.model.cell import Cell
from stoptables.model.endless import bound_steps
from stoptables.model.offer_families import Distribution

# Digits between the least real difference and a tie, and again between a tie and rounding.
_MARGIN = 20


def settings(cell: Cell, max_steps: int) -> tuple[int, Arithmetic]:
    """The steps to solve, and the decimals to solve them in."""
    if cell.horizon.is_endless:
        return _endless_settings(cell)
    bounded = cell.horizon.ends_by(cell.n)
    depth = _depth(cell, cell.n if bounded else max_steps + cell.picks + listed_ranks(cell))
    depth += _option_digits(cell, cell.n if bounded else cell.picks + listed_ranks(cell) + 1)
    tie = math.floor(_least_stake(cell) - depth - _MARGIN)
    steps = cell.n if bounded else cut(cell, max_steps, tie)
    digits = math.ceil(_greatest_stake(cell, steps) + log10(steps) - tie) + _MARGIN
    # A threshold that is raised by a tie moves each step's chance a little, and that adds up.
    tie_of_chances = math.ceil(log10(steps) - depth - _MARGIN)
    return steps, Arithmetic(digits, Decimal(f"1e{tie}"), Decimal(f"1e{tie_of_chances}"))


def _endless_settings(cell: Cell) -> tuple[int, Arithmetic]:
    """Each pick's threshold can come nearer to an offer than the one before did."""
    (offers,) = cell.problem.offers
    steps = int(bound_steps(cell.problem, cell.picks))
    depth = _option_digits(cell, cell.picks) + (cell.picks * _atom_digits(offers)[0] if offers.discrete else 0)
    tie = math.floor(_least_stake(cell) - depth - _MARGIN)
    digits = math.ceil(_greatest_stake(cell, steps) + 2 * log10(steps) - tie) + _MARGIN
    return steps, Arithmetic(digits, Decimal(f"1e{tie}"), Decimal(f"1e-{_MARGIN}"))


def _option_digits(cell: Cell, steps: int) -> float:
    """Digits by which a discount and declines can shrink a difference over this many steps."""
    problem = cell.problem
    shrinking = [problem.discount, 1 - problem.decline, problem.decline or 1]
    return -steps * sum(map(log10, shrinking)) + count_digits([problem.discount, problem.decline])


def listed_ranks(cell: Cell) -> int:
    """How many ranks have a reward of their own."""
    return len(listed_rewards(cell))


def _depth(cell: Cell, steps: int) -> float:
    """Digits in the chance of the rarest event that can settle a decision."""
    window = min(cell.picks + listed_ranks(cell) + 1, steps)
    horizon = find_twin(cell.horizon, cell.n)
    wait, ending, lasting = horizon.rarity(steps, window)
    if cell.problem.law == "rewards":
        # The rewarded ranks come in given places and order, and each pick meets a record.
        places = log_factorial(steps) - log_factorial(steps - min(listed_ranks(cell), steps))
        if cell.horizon.bounded and min(listed_rewards(cell)) < max(cell.problem.fallback or 0, 0):
            # A penalty can be waited out, unless the sequence lasts and every candidate risks it.
            places += log_factorial(steps) + horizon.rarity(steps, steps).lasting
        return places + (cell.picks + 1) * log10(steps) + ending + lasting
    if discrete := [_atom_digits(offers) for offers in cell.problem.offers if offers.discrete]:
        # Each pick meets a given offer, and an extreme one stays away until the sequence can end.
        meets, avoids = max(each[0] for each in discrete), max(each[1] for each in discrete)
        depth = window * meets + (wait + window) * avoids + ending + lasting
        problem = cell.problem
        if cell.horizon.ends_by(cell.n) and (
            problem.cost or problem.discount < 1 or problem.by_step or not cell.horizon.is_fixed
        ):
            # A threshold can then creep up on any offer. All that keeps it off may be the chance that the
            # sequence lasts and that every offer is passed, and the passed offer may be the rarest.
            depth = max(depth, (steps + window) * meets + ending + horizon.rarity(steps, steps).lasting)
        return depth
    # Rank costs and continuous offers never come near the best or the worst by luck alone.
    return log10(steps) + lasting


def _atom_digits(offers: Distribution) -> tuple[float, float]:
    """Digits in the chance of meeting the rarest atom, and of avoiding the likelier extreme."""
    low, high = offers.span
    if low == high:
        return 0, 0
    if offers.family == "integers":
        return log10(high - low + 1), log10(1 + 1 / (high - low))
    values, weights = offers.record.list_offers(offers)
    pairs = list(zip(values, weights, strict=True))
    avoiding = min(sum(weight for value, weight in pairs if value != end) for end in (low, high))
    return log10(sum(weights) / min(weights)), log10(sum(weights) / avoiding)


def _least_stake(cell: Cell) -> float:
    """The least difference between two of the problem's own numbers."""
    problem = cell.problem
    numbers = {0.0, problem.cost, problem.fallback or 0.0, *listed_rewards(cell)}
    for offers in problem.offers:
        numbers |= {*offers.values, *offers.parameters}
        if offers.family == "lognormal":
            mu, sigma = offers.parameters
            numbers.add(math.exp(max(mu - 10 * sigma, -600)) * min(sigma, 1))
    return log10(min([1, *(b - a for a, b in pairwise(sorted(numbers)))]))


def _greatest_stake(cell: Cell, steps: int) -> float:
    """A bound on any total, when there are this many candidates."""
    problem = cell.problem
    if problem.law == "losses":
        power = max(degree for degree, _ in loss_terms(cell))
        most = power * log10(steps + power)
    else:
        sizes = [offers.size * steps for offers in problem.offers] + [max(map(abs, listed_rewards(cell)), default=0)]
        most = log10(max([1, *sizes]))
    return max(most, log10(1 + problem.cost * steps + abs(problem.fallback or 0))) + log10(2 * cell.picks)


def cut(cell: Cell, max_steps: int, worth: float) -> int:
    """A length so unlikely, even once max_steps is reached, that all beyond it is worth less than `worth`."""
    steps, horizon = max(max_steps, cell.n) + cell.picks, find_twin(cell.horizon, cell.n)
    bound = horizon.log_mass(steps) + worth
    # One factor of `steps` covers the sum over the tail, and one the sum of errors over steps.
    while horizon.log_mass(steps) + _greatest_stake(cell, steps) + 2 * log10(steps) > bound:
        steps += 1 + steps // 32
    return steps

"""How many digits, and how many steps, a cell needs if decimals are to decide as fractions would.

Two decisions can differ only in an event of tiny chance, such as all of the best k coming first. So
the digits are counted from the rarest such event, and from the least that can be at stake in it.
Everything here is a base-10 logarithm, from a formula.
"""

import math
from decimal import Decimal
from itertools import pairwise
from math import log10

from stoptables.exact.arithmetic import Arithmetic
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.offers import Distribution

# Digits between the least real difference and a tie, and again between a tie and rounding.
_MARGIN = 20


def settings(cell: Cell, max_steps: int) -> tuple[int, Arithmetic]:
    """The steps to solve, and the decimals to solve them in."""
    bounded = cell.horizon.ends_by(cell.n)
    depth = _depth(cell, cell.n if bounded else max_steps + cell.picks + listed_ranks(cell))
    tie = math.floor(_least_stake(cell) - depth - _MARGIN)
    steps = cell.n if bounded else cut(cell, max_steps, tie)
    digits = math.ceil(_greatest_stake(cell, steps) + log10(steps) - tie) + _MARGIN
    # A threshold that is raised by a tie moves each step's chance a little, and that adds up.
    tie_of_chances = math.ceil(log10(steps) - depth - _MARGIN)
    return steps, Arithmetic(digits, Decimal(f"1e{tie}"), Decimal(f"1e{tie_of_chances}"))


def listed_ranks(cell: Cell) -> int:
    """How many ranks have a reward of their own."""
    return (len(cell.problem.reward) or cell.k) if cell.problem.law == "rewards" else 0


def log_factorial(n: float) -> float:
    return math.lgamma(n + 1) / math.log(10)


def _depth(cell: Cell, steps: int) -> float:
    """Digits in the chance of the rarest event that can settle a decision."""
    window = min(cell.picks + listed_ranks(cell) + 1, steps)
    wait, ending, lasting = _rarity(cell.horizon, cell.n, steps, window)
    if cell.problem.law == "rewards":
        # The rewarded ranks come in given places and order, and each pick meets a record.
        places = log_factorial(steps) - log_factorial(steps - min(listed_ranks(cell), steps))
        if cell.horizon.bounded and min(cell.problem.reward, default=0) < 0:
            # A penalty can be waited out, unless the sequence lasts and every candidate risks it.
            places += log_factorial(steps) + _rarity(cell.horizon, cell.n, steps, steps)[2]
        return places + (cell.picks + 1) * log10(steps) + ending + lasting
    if discrete := [_atom_digits(offers) for offers in cell.problem.offers if offers.discrete]:
        # Each pick meets a given offer, and an extreme one stays away until the sequence can end.
        meets, avoids = max(each[0] for each in discrete), max(each[1] for each in discrete)
        return window * meets + (wait + window) * avoids + ending + lasting
    # Rank costs and continuous offers never come near the best or the worst by luck alone.
    return log10(steps) + lasting


def _atom_digits(offers: Distribution) -> tuple[float, float]:
    """Digits in the chance of meeting the rarest atom, and of avoiding the likelier extreme."""
    low, high = offers.span
    if low == high:
        return 0, 0
    if offers.family == "integers":
        return log10(high - low + 1), log10(1 + 1 / (high - low))
    pairs = list(zip(offers.values, offers.weights, strict=True))
    avoiding = min(sum(weight for value, weight in pairs if value != end) for end in (low, high))
    total = sum(offers.weights)
    return log10(total / min(offers.weights)), log10(total / avoiding)


def _rarity(horizon: Horizon, n: int, steps: int, window: int) -> tuple[int, float, float]:
    """The longest wait for a step that can be the last, then digits in the least hazard above 0, and in
    the least chance above 0 of lasting `window` steps more."""
    family, p = horizon.family, horizon.parameter
    if family == "fixed" or (family == "binomial" and p == 1):
        return n, 0, 0
    if family == "uniform":
        return int(p), log10(n), log10(n)
    if family == "binomial":
        return 1, -n * log10(1 - p), min(window * log10(n / p), -n * log10(p))
    if family == "power_hazard":
        return 1, p * log10(n), -window * log10(-math.expm1(-p * math.log(2)))
    if family == "poisson":
        return 1, n * log10(math.e), window * log10(2 + steps / n)
    if family == "geometric":
        return 1, log10(n), window * log10(1 + 1 / max(n - 1, 1))
    if family == "negative_binomial":
        return 1, (p + 1) * math.log1p(n / p) / math.log(10) + log10(n), window * log10(3 + 2 * p / n)
    if family == "weights":
        least = log10(sum(horizon.weights) / min(horizon.weights))
        return max(b - a for a, b in pairwise([0, *sorted(horizon.lengths)])), least, least
    total = sum(part.weight for part in horizon.parts)
    least = max(
        log10(total / part.weight) + sum(_rarity(part.horizon, part.n, part.n, part.n)[1:]) for part in horizon.parts
    )
    return n, least, least


def _least_stake(cell: Cell) -> float:
    """The least difference between two of the problem's own numbers."""
    problem = cell.problem
    numbers = {0.0, problem.cost, *problem.reward}
    for offers in problem.offers:
        numbers |= {*offers.values, *offers.parameters}
        if offers.family == "lognormal":
            mu, sigma = offers.parameters
            numbers.add(math.exp(max(mu - 10 * sigma, -600)) * min(sigma, 1))
    return log10(min([1, *(b - a for a, b in pairwise(sorted(numbers)))]))


def _greatest_stake(cell: Cell, steps: int) -> float:
    """A bound on any total, when there are this many candidates."""
    problem = cell.problem
    if problem.law == "costs":
        power = 2 if problem.kind == "squared_rank" else cell.k
        most = power * log10(steps + power)
    else:
        sizes = [offers.size * steps for offers in problem.offers] + list(map(abs, problem.reward))
        most = log10(max([1, *sizes]))
    return max(most, log10(1 + problem.cost * steps)) + log10(2 * cell.picks)


def cut(cell: Cell, max_steps: int, worth: float) -> int:
    """A length so unlikely, even once max_steps is reached, that all beyond it is worth less than `worth`."""
    steps = max(max_steps, cell.n) + cell.picks
    bound = _log_mass(cell.horizon, cell.n, steps) + worth
    # One factor of `steps` covers the sum over the tail, and one the sum of errors over steps.
    while _log_mass(cell.horizon, cell.n, steps) + _greatest_stake(cell, steps) + 2 * log10(steps) > bound:
        steps += 1 + steps // 32
    return steps


def _log_mass(horizon: Horizon, n: int, t: int) -> float:
    """P(N = t) for an unbounded horizon, up to a constant factor."""
    if horizon.family == "geometric":
        return t * math.log1p(-1 / n) / math.log(10)
    if horizon.family == "poisson":
        return t * log10(n) - log_factorial(t)
    r = horizon.parameter
    # The difference of two log-factorials cancels when r is huge; each factor is then close to r.
    growth = log_factorial(t + r - 1) - log_factorial(r) if r < 1e6 * t else (t - 1) * log10(r + t / 2)
    return growth - log_factorial(t) - t * math.log1p(r / n) / math.log(10)

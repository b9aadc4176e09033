"""The policy for a search with no last step: the recursion's fixed point, one threshold for each pick.

With V(s) the most that s picks can earn, the threshold θ of the s-th pick is β·(V(s) − V(s−1)), and solves

    (1−d)·E(X − θ)⁺ = (1−β)·(V(s−1) + θ/β) + cost

The two sides differ by a convex function of θ, so Newton's method rises to the root from the first step on. For
discrete offers it arrives there exactly. This is in the model because the size of the cell depends on it.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from stoptables.model.errors import InputError
from stoptables.model.notation import decimal
from stoptables.model.problems import Problem

# With a smaller chance of a pick at each step, the steps to store would pass every limit.
_LEAST_CHANCE = 1e-9
MOST_PICKS = 10**4  # a search takes a step for each, so more would pass the limit on rows
_PLACES = 2**120  # for continuous offers, a threshold is kept to this fraction of its mean excess


class Reservation(NamedTuple):
    """What is done at every step with some number of picks left. With `buy`, a price is a negative reward."""

    threshold: Fraction  # the reward to beat
    chance: Fraction  # that an offer beats it
    total: Fraction  # V(s)


def find_reservations(problem: Problem, picks: int) -> list[Reservation]:
    """For 1..picks picks left. The list ends early at a pick that would never be made."""
    found = _found_so_far(problem)
    while len(found) < picks and (not found or found[-1].chance > 0):
        # Threads may race here. Each works out the same entry, and puts it in the same place.
        known = len(found)
        found[known : known + 1] = [_find_next(problem, found[known - 1] if known else None)]
    return [reservation for reservation in found[:picks] if reservation.chance > 0]


@lru_cache(maxsize=8)
def _found_so_far(problem: Problem) -> list[Reservation]:
    return []


def _find_next(problem: Problem, before: Reservation | None) -> Reservation:
    (offers,), sign = problem.offers, -1 if problem.buy else 1
    beta, taken = decimal(problem.discount), 1 - decimal(problem.decline)
    total_before = before.total if before else Fraction(0)
    fixed_part, slope = (1 - beta) * total_before + decimal(problem.cost), (1 - beta) / beta
    threshold = before.threshold if before else sign * Fraction(offers.mean) - Fraction(offers.size or 1)
    rising = False
    while True:
        chance, excess = offers.record.tail(offers, threshold, sign)
        if (
            rising
            and taken * chance < _LEAST_CHANCE
            and (chance or not offers.discrete)
            and not _is_hopeless(problem, fixed_part)
        ):
            raise InputError(
                f"under the horizon endless, {problem.name} would wait over {1 / _LEAST_CHANCE:,.0f} steps for a pick, "
                "which is past the limit on steps, whatever epsilon is. Give a larger cost, or a smaller discount"
            )
        step = (taken * excess - fixed_part - slope * threshold) / (taken * chance + slope)
        if rising and step <= (0 if offers.discrete or not chance else excess / chance / 10**15):
            return Reservation(threshold, chance, total_before + threshold / beta)
        threshold, rising = threshold + step, True
        if chance and not offers.discrete:
            unit = Fraction(2) ** math.frexp(excess / chance)[1] / _PLACES
            threshold = round(threshold / unit) * unit


def _is_hopeless(problem: Problem, fixed_part: Fraction) -> bool:
    """Whether even the best offer is no better than never picking."""
    best, beta = problem.offers[0].span[1], decimal(problem.discount)
    return beta < 1 and math.isfinite(best) and decimal(best) <= -fixed_part * beta / (1 - beta)


def bound_steps(problem: Problem, picks: int) -> float:
    """A number of steps by which the search has ended but for a chance of epsilon, and of 1/10."""
    if picks > MOST_PICKS:
        return picks
    chances = [float(each.chance) * (1 - problem.decline) for each in find_reservations(problem, picks)]
    # The wait for each pick is at most 1 more than an exponential time with one of these means.
    means = [-1 / math.log1p(-chance) if chance < 1 else 0.0 for chance in chances]
    depth = -math.log(min(problem.epsilon, 0.1))
    each_alone = sum(means) * (depth + math.log(picks))
    by_bernstein = (
        sum(means) + math.sqrt(2 * depth * sum(mean * mean for mean in means)) + depth * max(means, default=0)
    )
    return picks + math.ceil(min(each_alone, by_bernstein))

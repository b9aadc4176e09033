"""A horizon as the chance, at each step, that the sequence ends there."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.model.horizons import Horizon
from stoptables.model.notation import decimal


class Ending(NamedTuple):
    ends: Number  # P(N = t given N ≥ t), the hazard
    goes_on: Number  # P(N > t given N ≥ t), kept apart because 1 - hazard can cancel


def endings(horizon: Horizon, n: int, steps: int, arithmetic: Arithmetic) -> list[Ending]:
    """One for each of the steps. An unbounded horizon is taken given N ≤ steps."""
    mass = masses(horizon, n, steps, arithmetic)
    tail = list(accumulate(reversed(mass), initial=arithmetic.read(0)))[::-1]
    return [Ending(mass[i] / tail[i], tail[i + 1] / tail[i]) for i in range(steps)]


def masses(horizon: Horizon, n: int, steps: int, arithmetic: Arithmetic) -> list[Number]:
    """Numbers in proportion to P(N = 1), ..., P(N = steps)."""
    read, family = arithmetic.read, horizon.family
    zero, one, parameter = read(0), read(1), read(horizon.parameter)

    def by_ratio(next_over_this: Callable[[int], Number]) -> list[Number]:
        return list(accumulate(range(1, steps), lambda mass, t: mass * next_over_this(t), initial=one))

    if family == "fixed" or (family == "binomial" and parameter == 1):
        return [zero] * (n - 1) + [one]
    if family == "uniform":
        return [one if t >= parameter else zero for t in range(1, n + 1)]
    if family == "binomial":
        odds = parameter / read(1 - decimal(horizon.parameter))
        return by_ratio(lambda t: odds * (n - t) / (t + 1))
    if family == "poisson":
        return by_ratio(lambda t: one * n / (t + 1))
    if family == "geometric":
        return by_ratio(lambda t: one * (n - 1) / n)
    if family == "negative_binomial":
        return by_ratio(lambda t: (t + parameter) * n / ((t + 1) * (n + parameter)))
    mass = [zero] * n
    if family == "power_hazard":
        reached = one
        for t in range(1, n + 1):
            mass[t - 1] = reached / read(n - t + 1) ** parameter
            reached -= mass[t - 1]
    for length, weight in zip(horizon.lengths, horizon.weights, strict=True):
        mass[length - 1] += read(weight)
    for part in horizon.parts:
        own = masses(part.horizon, part.n, part.n, arithmetic)
        share = read(part.weight) / sum(own)
        for i, amount in enumerate(own):
            mass[i] += share * amount
    return mass

"""A horizon as the chance, at each step, that the sequence ends there."""

from itertools import accumulate
from typing import NamedTuple

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.families import find_twin
from stoptables.model.horizons import Horizon


class Ending(NamedTuple):
    ends: Number  # P(N = t given N ≥ t), the hazard
    goes_on: Number  # P(N > t given N ≥ t), kept apart because 1 - hazard can cancel


def endings(horizon: Horizon, n: int, steps: int, arithmetic: Arithmetic) -> list[Ending]:
    """One for each of the steps. An unbounded horizon is taken given N ≤ steps."""
    mass = find_twin(horizon, n).masses(steps, arithmetic)
    tail = list(accumulate(reversed(mass), initial=arithmetic.read(0)))[::-1]
    return [Ending(mass[i] / tail[i], tail[i + 1] / tail[i]) for i in range(steps)]

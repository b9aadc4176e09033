"""The plain solver's own statement of each family of horizons. It shares no arithmetic with `model/families.py`."""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from math import log10
from typing import NamedTuple

from stoptables.exact.arithmetic import Arithmetic, Number, count_digits, log_factorial
from stoptables.model.errors import find
from stoptables.model.horizons import Horizon
from stoptables.model.notation import decimal, spell


class Rarity(NamedTuple):
    """How rare a horizon's events can be, which sets the length of decimals. Bounds may be on the high side."""

    wait: int  # the longest wait for a step that can be the last
    ending: float  # digits in the least hazard above 0
    lasting: float  # digits in the least chance above 0 of lasting a window of steps more


class Twin:
    """A family gives `masses` and `rarity`. One that is unbounded also gives `log_mass`."""

    long_hazards = False  # whether the hazards are long fractions themselves, which slows each product

    def __init__(self, horizon: Horizon, n: int) -> None:
        self.horizon, self.n, self.parameter = horizon, n, horizon.parameter

    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        """Numbers in proportion to P(N = 1), ..., P(N = steps)."""
        raise NotImplementedError

    def rarity(self, steps: int, window: int) -> Rarity:
        raise NotImplementedError

    def log_mass(self, t: int) -> float:
        """The base-10 logarithm of P(N = t), up to a constant."""
        raise NotImplementedError

    def digits(self) -> float:
        """Roughly how many the horizon adds to a fraction."""
        return count_digits(self.horizon.weights) + log10(self.n) + self.n / 2

    def irrational_part(self) -> str | None:
        """Why the masses are no fractions, if they are none."""
        return None


def _by_ratio(steps: int, one: Number, next_over_this: Callable[[int], Number]) -> list[Number]:
    return list(accumulate(range(1, steps), lambda mass, t: mass * next_over_this(t), initial=one))


class Fixed(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        return [arithmetic.read(0)] * (self.n - 1) + [arithmetic.read(1)]

    def rarity(self, steps: int, window: int) -> Rarity:
        return Rarity(self.n, 0, 0)

    def digits(self) -> float:
        return 0


class Uniform(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        zero, one = arithmetic.read(0), arithmetic.read(1)
        return [one if t >= self.parameter else zero for t in range(1, self.n + 1)]

    def rarity(self, steps: int, window: int) -> Rarity:
        return Rarity(int(self.parameter), log10(self.n), log10(self.n))


class Binomial(Twin):
    long_hazards = True

    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        if self.parameter == 1:
            return Fixed(self.horizon, self.n).masses(steps, arithmetic)
        odds = arithmetic.read(self.parameter) / arithmetic.read(1 - decimal(self.parameter))
        return _by_ratio(steps, arithmetic.read(1), lambda t: odds * (self.n - t) / (t + 1))

    def rarity(self, steps: int, window: int) -> Rarity:
        n, p = self.n, self.parameter
        if p == 1:
            return Rarity(n, 0, 0)
        return Rarity(1, -n * log10(1 - p), min(window * log10(n / p), -n * log10(p)))

    def digits(self) -> float:
        return self.n * count_digits([self.parameter])


class PowerHazard(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        reached, alpha, masses = arithmetic.read(1), arithmetic.read(self.parameter), []
        for t in range(1, self.n + 1):
            masses.append(reached / arithmetic.read(self.n - t + 1) ** alpha)
            reached -= masses[-1]
        return masses

    def rarity(self, steps: int, window: int) -> Rarity:
        alpha = self.parameter
        return Rarity(1, alpha * log10(self.n), -window * log10(-math.expm1(-alpha * math.log(2))))

    def digits(self) -> float:
        # For the powers 1 and 2 the product of 1 - hazard telescopes.
        return self.n if self.parameter <= 2 else self.parameter * log_factorial(self.n)

    def irrational_part(self) -> str | None:
        if self.n > 1 and not self.parameter.is_integer():
            return f"the power {spell(self.parameter)} in power_hazard is not a whole number"
        return None


class Poisson(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        one = arithmetic.read(1)
        return _by_ratio(steps, one, lambda t: one * self.n / (t + 1))

    def rarity(self, steps: int, window: int) -> Rarity:
        return Rarity(1, self.n * log10(math.e), window * log10(2 + steps / self.n))

    def log_mass(self, t: int) -> float:
        return t * log10(self.n) - log_factorial(t)


class Geometric(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        one = arithmetic.read(1)
        return _by_ratio(steps, one, lambda t: one * (self.n - 1) / self.n)

    def rarity(self, steps: int, window: int) -> Rarity:
        return Rarity(1, log10(self.n), window * log10(1 + 1 / max(self.n - 1, 1)))

    def log_mass(self, t: int) -> float:
        return t * math.log1p(-1 / self.n) / math.log(10)


class NegativeBinomial(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        n, r = self.n, arithmetic.read(self.parameter)
        return _by_ratio(steps, arithmetic.read(1), lambda t: (t + r) * n / ((t + 1) * (n + r)))

    def rarity(self, steps: int, window: int) -> Rarity:
        n, r = self.n, self.parameter
        return Rarity(1, (r + 1) * math.log1p(n / r) / math.log(10) + log10(n), window * log10(3 + 2 * r / n))

    def log_mass(self, t: int) -> float:
        r = self.parameter
        # The difference of two log-factorials cancels when r is huge; each factor is then close to r.
        growth = log_factorial(t + r - 1) - log_factorial(r) if r < 1e6 * t else (t - 1) * log10(r + t / 2)
        return growth - log_factorial(t) - t * math.log1p(r / self.n) / math.log(10)


class Weights(Twin):
    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        masses = [arithmetic.read(0)] * self.n
        for length, weight in zip(self.horizon.lengths, self.horizon.weights, strict=True):
            masses[length - 1] += arithmetic.read(weight)
        return masses

    def rarity(self, steps: int, window: int) -> Rarity:
        least = log10(sum(self.horizon.weights) / min(self.horizon.weights))
        return Rarity(max(b - a for a, b in pairwise([0, *sorted(self.horizon.lengths)])), least, least)


class Mix(Twin):
    long_hazards = True

    def __init__(self, horizon: Horizon, n: int) -> None:
        super().__init__(horizon, n)
        self.parts = [(part.weight, find_twin(part.horizon, part.n)) for part in horizon.parts]

    def masses(self, steps: int, arithmetic: Arithmetic) -> list[Number]:
        masses = [arithmetic.read(0)] * self.n
        for weight, part in self.parts:
            own = part.masses(part.n, arithmetic)
            share = arithmetic.read(weight) / sum(own)
            for i, amount in enumerate(own):
                masses[i] += share * amount
        return masses

    def rarity(self, steps: int, window: int) -> Rarity:
        total = sum(weight for weight, _ in self.parts)
        least = max(log10(total / weight) + sum(part.rarity(part.n, part.n)[1:]) for weight, part in self.parts)
        return Rarity(self.n, least, least)

    def digits(self) -> float:
        return count_digits(weight for weight, _ in self.parts) + sum(part.digits() for _, part in self.parts)

    def irrational_part(self) -> str | None:
        return next(filter(None, (part.irrational_part() for _, part in self.parts)), None)


TWINS: dict[str, type[Twin]] = {
    "fixed": Fixed,
    "uniform": Uniform,
    "binomial": Binomial,
    "power_hazard": PowerHazard,
    "poisson": Poisson,
    "geometric": Geometric,
    "negative_binomial": NegativeBinomial,
    "weights": Weights,
    "mix": Mix,
}


def find_twin(horizon: Horizon, n: int) -> Twin:
    return find("horizon family in the plain solver", horizon.family, TWINS)(horizon, n)

"""The distribution of an offer, as a reward: with `buy` that is the price with its sign turned."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal, getcontext
from itertools import accumulate

import mpmath

from stoptables.exact.arithmetic import Arithmetic, Number
from stoptables.exact.steps import Candidate, Choice, Step
from stoptables.model.cell import Cell
from stoptables.model.errors import find
from stoptables.model.offer_families import Distribution

# Further out than this, a tail is too small for any figure to feel, and might underflow even a Decimal.
_FARTHEST = 10**6


class Discrete:
    """An offer that is one of `atoms`, which ascend."""

    atoms: Sequence[Number]

    def from_atom(self, first: int) -> Choice:
        """The atoms from this index up."""
        raise NotImplementedError

    def above(self, bar: Number) -> Choice:
        return self.from_atom(bisect_right(self.atoms, bar))


class Integers(Discrete):
    def __init__(self, low: Number, high: Number) -> None:
        self.atoms = range(int(low), int(high) + 1)
        self.low, self.high = low, high

    def from_atom(self, first: int) -> Choice:
        chance = (self.high - self.low + 1 - first) / len(self.atoms)
        return Choice(chance, chance * (self.low + first + self.high) / 2)


class Values(Discrete):
    def __init__(self, values: Sequence[Number], weights: Sequence[Number]) -> None:
        pairs = sorted(zip(values, weights, strict=True), reverse=True)
        self.atoms = [value for value, _ in reversed(pairs)]
        self.masses = list(accumulate((weight for _, weight in pairs), initial=0))[::-1]
        self.gains = list(accumulate((value * weight for value, weight in pairs), initial=0))[::-1]

    def from_atom(self, first: int) -> Choice:
        return Choice(self.masses[first] / self.masses[0], self.gains[first] / self.masses[0])


class Uniform:
    def __init__(self, low: Number, high: Number) -> None:
        self.low, self.high = low, high

    def above(self, bar: Number) -> Choice:
        least = min(max(bar, self.low), self.high)
        chance = (self.high - least) / (self.high - self.low)
        return Choice(chance, chance * (least + self.high) / 2)


class Normal:
    def __init__(self, mean: Decimal, sd: Decimal) -> None:
        self.mean, self.sd = mean, sd

    def above(self, bar: Number) -> Choice:
        z = (Decimal(bar) - self.mean) / self.sd
        chance = _standard_normal("ncdf", -z)
        return Choice(chance, self.mean * chance + self.sd * _standard_normal("npdf", z))


class Exponential:
    def __init__(self, mean: Decimal, sign: int) -> None:
        self.mean, self.sign = mean, sign

    def above(self, bar: Number) -> Choice:
        x = min(max(self.sign * Decimal(bar), Decimal(0)), _FARTHEST * self.mean)
        chance = (-x / self.mean).exp()
        gain = chance * (x + self.mean)
        return Choice(chance, gain) if self.sign > 0 else Choice(1 - chance, gain - self.mean)


class Lognormal:
    def __init__(self, mu: Decimal, sigma: Decimal, sign: int) -> None:
        self.mu, self.sigma, self.sign = mu, sigma, sign
        self.mean = (mu + sigma**2 / 2).exp()

    def above(self, bar: Number) -> Choice:
        x = max(self.sign * Decimal(bar), Decimal(0))
        z = (x.ln() - self.mu) / self.sigma
        chance = _standard_normal("ncdf", -self.sign * z)
        share = _standard_normal("ncdf", self.sign * (self.sigma - z))
        return Choice(chance, self.sign * self.mean * share)


def _standard_normal(function: str, z: Decimal) -> Decimal:
    if z.is_infinite():
        return Decimal(function == "ncdf" and z > 0)
    with mpmath.workdps(getcontext().prec):
        return Decimal(str(getattr(mpmath, function)(mpmath.mpf(str(min(max(z, -_FARTHEST), _FARTHEST))))))


# For each family with parameters, its twin from the sign and those parameters.
TWINS: dict[str, Callable[..., Candidate]] = {
    "uniform": lambda sign, a, b: Uniform(*sorted([sign * a, sign * b])),
    "normal": lambda sign, mean, sd: Normal(sign * mean, sd),
    "exponential": lambda sign, mean: Exponential(mean, sign),
    "lognormal": lambda sign, mu, sigma: Lognormal(mu, sigma, sign),
    "integers": lambda sign, a, b: Integers(*sorted([sign * a, sign * b])),
}


def offer_candidate(offers: Distribution, buy: bool, arithmetic: Arithmetic) -> Candidate:
    read, sign = arithmetic.read, -1 if buy else 1
    if offers.family == "values":
        return Values([sign * read(value) for value in offers.values], list(map(read, offers.weights)))
    return find("distribution of offers", offers.family, TWINS)(sign, *map(read, offers.parameters))


def offer_steps(cell: Cell, steps: int, arithmetic: Arithmetic) -> Iterator[Step[Candidate]]:
    """The steps of a problem of offers, last first."""
    candidates = [offer_candidate(offers, cell.problem.buy, arithmetic) for offers in cell.problem.offers]
    means = [candidate.above(-math.inf).gain for candidate in candidates]
    totals = list(accumulate(means))
    for t in range(steps, 0, -1):
        i = t - 1 if cell.problem.by_step else 0
        yield Step(t, candidates[i], candidates[i], means[i], totals[i] / (i + 1))

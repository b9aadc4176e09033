"""The distribution that offers follow. Each family has one record here, with its checks and mathematics.

A family is stated twice more, apart from this, so that it can be checked: in `exact/offers.py` and in
`audit/samplers.py`. A discrete family needs nothing else. A continuous one also needs its tails as compiled code,
in `solver/densities.py`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache

from stoptables.model import atoms
from stoptables.model.errors import find
from stoptables.model.notation import LARGEST, decimal, spell, spell_call

# A double holds every whole number up to here, with room for a threshold between neighbours.
_LARGEST_INTEGER = 10**15
_MOST_LISTED_INTEGERS = 100_000
_TOO_ALIKE = "the offers differ too little for a stored threshold to tell them apart; subtract their common part"


@dataclass(frozen=True)
class Distribution:
    """One of OFFER_FAMILIES with its parameters, or the family `values`."""

    family: str
    parameters: tuple[float, ...] = ()
    values: tuple[float, ...] = ()  # ascending, and may repeat
    weights: tuple[float, ...] = ()  # one for each value, positive, and not normalised
    sampled: bool = field(default=False, compare=False)  # whether the values are rows of data, so that others can come
    steps: tuple[int, ...] = ()  # for a series, the step of each value

    @property
    def record(self) -> OfferFamily:
        return _UNNAMED.get(self.family) or find("distribution of offers", self.family, OFFER_FAMILIES)

    @property
    def name(self) -> str:
        return self.record.spell(self)

    @property
    def discrete(self) -> bool:
        return self.record.discrete

    @property
    def is_listed(self) -> bool:
        """Whether its offers are few enough to be gone through one by one."""
        return self.discrete and (bool(self.values) or len(self.possible) <= _MOST_LISTED_INTEGERS)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest offer."""
        return self.record.span(self)

    @cached_property
    def possible(self) -> Sequence[float]:
        """If it is discrete, the offers that can come, ascending."""
        return self.record.list_values(self)

    @cached_property
    def mean(self) -> float:
        return self.record.mean(self)

    @cached_property
    def size(self) -> float:
        """An upper bound on E|X|."""
        return self.record.size(self)

    def stored_fields(self) -> dict[str, object]:
        fields = {"family": self.family, "parameters": self.parameters, "values": self.values, "weights": self.weights}
        later = {"sampled": self.sampled, "steps": self.steps}
        return {**fields, **{name: value for name, value in later.items() if value}}


class OfferFamily:
    name: str
    parameters: tuple[str, ...] = ()  # their names
    example: tuple[float, ...] = ()  # values of them, for tests
    default: tuple[float, ...] | None = None  # the values that may be left out
    discrete = False

    @property
    def usage(self) -> str:
        return f"{self.name}({','.join(self.parameters)})"

    def spell(self, offers: Distribution) -> str:
        return spell_call(self.name, offers.parameters)

    def fault(self, offers: Distribution) -> str | None:
        """What is wrong with the parameters, if anything."""
        raise NotImplementedError

    def span(self, offers: Distribution) -> tuple[float, float]:
        """The least and the greatest offer."""
        raise NotImplementedError

    def mean(self, offers: Distribution) -> float:
        raise NotImplementedError

    def size(self, offers: Distribution) -> float:
        """An upper bound on E|X|. A family whose span has no end must give its own."""
        return max(map(abs, self.span(offers)))

    def tail(self, offers: Distribution, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
        """P(sign·X > bar) and E(sign·X − bar)⁺, where the sign is −1 for a price. A continuous family gives its own."""
        return atoms.measure_tail(self.count_atoms(offers), bar, sign)

    def list_offers(self, offers: Distribution) -> tuple[Sequence[float], Sequence[float]]:
        """For a discrete family: the offers that can come, ascending, and their weights, which are above 0."""
        raise NotImplementedError(f"the family {self.name} does not list its offers")

    def list_values(self, offers: Distribution) -> Sequence[float]:
        """Those offers without their weights. A family with too many to list gives a range."""
        return self.list_offers(offers)[0]

    def count_atoms(self, offers: Distribution) -> atoms.Atoms:
        """Those offers in whole numbers. A family with too many to list gives its own."""
        return list_atoms(offers)


def _normal_above(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


class Uniform(OfferFamily):
    name = "uniform"
    parameters, example, default = ("a", "b"), (2, 5), (0.0, 1.0)

    def fault(self, offers: Distribution) -> str | None:
        a, b = offers.parameters
        return None if a < b else "a must be below b"

    def span(self, offers: Distribution) -> tuple[float, float]:
        a, b = offers.parameters
        return a, b

    def mean(self, offers: Distribution) -> float:
        return sum(offers.parameters) / 2

    def tail(self, offers: Distribution, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
        worst, best = sorted(sign * decimal(end) for end in offers.span)
        least = min(max(bar, worst), best)
        chance = (best - least) / (best - worst)
        return chance, chance * ((least + best) / 2 - bar)


class Normal(OfferFamily):
    name = "normal"
    parameters, example = ("mean", "sd"), (10, 3)

    def fault(self, offers: Distribution) -> str | None:
        mean, sd = offers.parameters
        if sd <= 0:
            return "sd must be above 0"
        return _TOO_ALIKE if sd < 1e-9 * abs(mean) else None

    def span(self, offers: Distribution) -> tuple[float, float]:
        return -math.inf, math.inf

    def mean(self, offers: Distribution) -> float:
        return offers.parameters[0]

    def size(self, offers: Distribution) -> float:
        return sum(map(abs, offers.parameters))

    def tail(self, offers: Distribution, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
        mean, sd = map(decimal, offers.parameters)
        z = float((bar - sign * mean) / sd)
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return Fraction(_normal_above(z)), sd * Fraction(density - z * _normal_above(z))


class Exponential(OfferFamily):
    name = "exponential"
    parameters, example = ("mean",), (4,)

    def fault(self, offers: Distribution) -> str | None:
        return None if offers.mean > 0 else "mean must be above 0"

    def span(self, offers: Distribution) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self, offers: Distribution) -> float:
        return offers.parameters[0]

    def size(self, offers: Distribution) -> float:
        return offers.mean

    def tail(self, offers: Distribution, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
        mean = decimal(offers.mean)
        z = float(max(sign * bar, Fraction(0)) / mean)
        if sign > 0:
            return Fraction(math.exp(-z)), mean * Fraction(math.exp(-z)) + max(-bar, Fraction(0))
        short = z * z / 2 * (1 - z / 3 + z * z / 12) if z < 1e-4 else z + math.expm1(-z)  # which would cancel
        return Fraction(-math.expm1(-z)), mean * Fraction(short)


class Lognormal(OfferFamily):
    name = "lognormal"
    parameters, example = ("mu", "sigma"), (1, 0.5)

    def fault(self, offers: Distribution) -> str | None:
        mu, sigma = offers.parameters
        if sigma <= 0:
            return "sigma must be above 0"
        if sigma < 1e-6:
            return _TOO_ALIKE
        if abs(mu) + sigma**2 / 2 > math.log(LARGEST):
            return f"offers would pass {LARGEST:g} in size; mu and sigma describe the logarithm of an offer"
        return None

    def span(self, offers: Distribution) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self, offers: Distribution) -> float:
        mu, sigma = offers.parameters
        return math.exp(mu + sigma**2 / 2)

    def size(self, offers: Distribution) -> float:
        return offers.mean

    def tail(self, offers: Distribution, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
        mu, sigma = offers.parameters
        z = (math.log(sign * bar) - mu) / sigma if sign * bar > 0 else -math.inf
        chance, share = (Fraction(_normal_above(sign * x)) for x in (z, z - sigma))
        return chance, sign * Fraction(offers.mean) * share - bar * chance


class Integers(OfferFamily):
    name = "integers"
    parameters, example = ("a", "b"), (1, 6)
    discrete = True

    def fault(self, offers: Distribution) -> str | None:
        a, b = offers.parameters
        if not all(end.is_integer() and abs(end) <= _LARGEST_INTEGER for end in (a, b)):
            return f"a and b must be whole numbers, at most {_LARGEST_INTEGER:.0e} in size"
        return None if a <= b else "a must be at most b"

    def span(self, offers: Distribution) -> tuple[float, float]:
        a, b = offers.parameters
        return a, b

    def mean(self, offers: Distribution) -> float:
        return sum(offers.parameters) / 2

    def list_values(self, offers: Distribution) -> range:
        return range(int(offers.span[0]), int(offers.span[1]) + 1)

    def count_atoms(self, offers: Distribution) -> atoms.Atoms:
        return atoms.Integers(*offers.span)


class Values(OfferFamily):
    """A list of values with their weights, as typed or as read from a file."""

    name = "values"
    discrete = True

    def spell(self, offers: Distribution) -> str:
        return f"{len(offers.values)} values from {spell(offers.values[0])} to {spell(offers.values[-1])}"

    def span(self, offers: Distribution) -> tuple[float, float]:
        return offers.values[0], offers.values[-1]

    def mean(self, offers: Distribution) -> float:
        total = math.fsum(value * weight for value, weight in zip(offers.values, offers.weights, strict=True))
        return total / math.fsum(offers.weights)

    def list_offers(self, offers: Distribution) -> tuple[Sequence[float], Sequence[float]]:
        return offers.values, offers.weights


class Summary(OfferFamily):
    """All that a lookup reads of a segment's values. It serves to decide and to describe, and cannot be solved."""

    name = "summary"
    parameters = ("count", "least", "greatest", "mean")

    def spell(self, offers: Distribution) -> str:
        return "{} values from {} to {}".format(*map(spell, offers.parameters))

    def span(self, offers: Distribution) -> tuple[float, float]:
        return offers.parameters[1], offers.parameters[2]

    def mean(self, offers: Distribution) -> float:
        return offers.parameters[3]


# Those that are asked for by name.
OFFER_FAMILIES: dict[str, OfferFamily] = {
    family.name: family for family in (Uniform(), Normal(), Exponential(), Lognormal(), Integers())
}
VALUES, SUMMARY = Values(), Summary()
_UNNAMED = {family.name: family for family in (VALUES, SUMMARY)}


@lru_cache(maxsize=4)
def list_atoms(offers: Distribution) -> atoms.Listed:
    return atoms.Listed(*offers.record.list_offers(offers))


def atoms_of(offers: Distribution) -> atoms.Atoms:
    return offers.record.count_atoms(offers)

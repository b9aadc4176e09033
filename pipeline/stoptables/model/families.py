"""The families of horizons. Each has one record here, with its help, its checks and its mathematics.

A family is stated twice more, apart from this, so that it can be checked: in `exact/families.py` and in
`audit/samplers.py`.
"""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.model.errors import InputError
from stoptables.model.masses import STEPS_AT_ONCE, Masses, Multiply, multiply_by_logs
from stoptables.model.notation import decimal, parse_whole, spell

Number: TypeAlias = Any  # a Decimal or a Fraction
Reader: TypeAlias = Callable[[Fraction], Number]

_LARGEST_COUNT = 2**50  # a larger double can be whole by rounding alone


class Family:
    """A family gives `ratios`, or else `masses`. One that is not `bounded` also gives `tail_point`."""

    name: str
    meaning: str  # {} stands for the parameter
    parameter: str | None = None  # its name, if there is one
    example: float | None = None  # a value of the parameter, for help and tests
    default: float | None = None  # the value that may be left out
    largest: float = math.inf  # the parameter is above 0, and at most this
    is_chance = False  # whether the parameter may be written as a percentage
    n_place: int | None = None  # where textbooks put n among the family's arguments, if they do
    bounded = True  # whether N is at most n
    steady = False  # whether the hazard hardly changes, so that every step rounds the same way
    equal_masses = False  # whether every length from `least_n` to n is as likely

    def check(self, parameter: float) -> None:
        """Refuse a parameter that the family cannot have."""
        if not 0 < parameter <= self.largest:
            limit = f" and at most {spell(self.largest)}" if self.largest < math.inf else ""
            raise InputError(f"{self.parameter} in {self.name} must be above 0{limit}, not {spell(parameter)}")

    def describe(self, parameter: float) -> str:
        return self.meaning.format(spell(parameter))

    def least_n(self, parameter: float) -> int:
        return 1

    def ends_by(self, n: int) -> bool:
        """Whether N is at most this n."""
        return self.bounded

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        """For N = 1..last, where `last` is above 1. If the family is bounded it is n, and N = n must have mass."""
        ratios = np.arange(1.0, last)
        for first in range(0, last, STEPS_AT_ONCE):
            some = ratios[first : first + STEPS_AT_ONCE]
            some[:] = self.ratios(parameter, n, some)
        return multiply(ratios)

    def ratios(self, parameter: float, n: int, t: Floats) -> Floats:
        """P(N = t + 1) / P(N = t), which must be above 0."""
        raise NotImplementedError(f"the family {self.name} gives neither ratios nor masses")

    def tail_point(self, parameter: float, n: Floats, depth: Floats) -> Floats:
        """A length that N passes with chance at most e^-depth."""
        raise NotImplementedError(f"the family {self.name} is unbounded, and gives no tail_point")

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        """Unrounded numbers in proportion to P(N = last), P(N = last − 1), …, P(N = 1), for settling close calls.

        They follow from `ratios` in plain arithmetic, or from `masses` that are whole. Any other family may give them.
        """
        if _has_plain_ratios(self, parameter, n):
            return _by_ratios(self, parameter, n, last, read)
        if (masses := _whole_masses(self, parameter, n, last)) is None:
            raise NotImplementedError(f"the masses of {self.name} are known only as rounded doubles")
        return (read(Fraction(mass)) for mass in reversed(masses))

    def has_long_masses(self, parameter: float, n: int, last: int) -> bool:
        own = type(self).long_masses is not Family.long_masses
        return own or _has_plain_ratios(self, parameter, n) or _whole_masses(self, parameter, n, last) is not None

    def constant_hazard(self, n: int) -> Fraction | None:
        """The hazard, if every step has the same."""
        return None


def _whole_masses(record: Family, parameter: float, n: int, last: int) -> list[int] | None:
    mantissas, exponents = record.masses(parameter, n, last, multiply_by_logs) if last > 1 else Masses.of(np.ones(1))
    if abs(exponents).max() > 100:
        return None
    masses = np.ldexp(mantissas, exponents)
    return None if masses.max() > _LARGEST_COUNT or np.any(masses % 1) else list(map(int, masses))


def _has_plain_ratios(record: Family, parameter: float, n: int) -> bool:
    """Whether the family is stated by `ratios` alone, and those take fractions and decimals as they do doubles."""
    if type(record).masses is not Family.masses:
        return False
    try:
        return all(
            isinstance(record.ratios(kind(repr(parameter)), kind(n), kind(1)), kind)  # type: ignore[arg-type]
            for kind in (Fraction, Decimal)
        )
    except (TypeError, AttributeError, ZeroDivisionError):
        return False


def _by_ratios(record: Family, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
    mass, given, size = read(Fraction(1)), read(decimal(parameter)), read(Fraction(n))
    ratios, kind = record.ratios, type(mass)
    for t in range(last - 1, 0, -1):
        yield mass
        mass /= ratios(given, size, kind(t))
    yield mass


def _certainly(n: int) -> Masses:
    masses = Masses.of(np.zeros(n))
    masses.mantissas[-1] = 1
    return masses


def _bernstein(mean: Floats, variance: Floats, scale: Floats | float, log_none: Floats, depth: Floats) -> Floats:
    """A tail point by Bernstein's inequality. `log_none` is log P(N = 0), as the horizon is given N ≥ 1."""
    depth = depth - np.log(-np.expm1(log_none))
    return np.asarray(mean + np.sqrt(2 * variance * depth) + scale * depth)


class Fixed(Family):
    name = "fixed"
    meaning = "N is n"
    n_place = 0

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        return _certainly(n)

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        return chain([read(Fraction(1))], repeat(read(Fraction(0)), n - 1))


class Uniform(Family):
    name = "uniform"
    meaning = "N is equally likely to be any of {}..n"
    parameter, example, default = "low", 20, 1
    n_place, equal_masses = 1, True

    def check(self, parameter: float) -> None:
        parse_whole("low in uniform", parameter)

    def least_n(self, parameter: float) -> int:
        return int(parameter)

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        masses = Masses.of(np.zeros(n))
        masses.mantissas[int(parameter) - 1 :] = 1
        return masses

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        early = int(parameter) - 1
        return chain(repeat(read(Fraction(1)), n - early), repeat(read(Fraction(0)), early))


class Binomial(Family):
    name = "binomial"
    meaning = "N is Binomial(n, {}), given N >= 1"
    parameter, example, largest = "p", 0.8, 1
    is_chance, n_place = True, 0

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        return _certainly(n) if parameter == 1 else super().masses(parameter, n, last, multiply)

    def ratios(self, parameter: float, n: int, t: Floats) -> Floats:
        return (n - t) * parameter / ((t + 1) * float(1 - decimal(parameter)))

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        mass, odds_against = read(Fraction(1)), 1 / decimal(parameter) - 1
        for t in range(n, 0, -1):
            yield mass
            mass = mass * (t * odds_against.numerator) / ((n - t + 1) * odds_against.denominator)


class PowerHazard(Family):
    name = "power_hazard"
    meaning = "P(N = j given N >= j) is (n-j+1)^-{}"
    parameter, example = "alpha", 2
    largest = 100  # past this, the ratio 2^alpha of the last two masses leaves the range of a double

    def ratios(self, parameter: float, n: int, t: Floats) -> Floats:
        return -np.expm1(-parameter * np.log(n - t + 1)) * np.exp(parameter * np.log1p(1 / (n - t)))

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        tail, power = read(Fraction(1)), read(decimal(parameter))
        yield tail
        for left in range(2, n + 1):
            mass = tail / (read(Fraction(left)) ** power - 1)
            tail += mass
            yield mass


class Poisson(Family):
    name = "poisson"
    meaning = "N is Poisson with rate n, given N >= 1"
    n_place = 0
    bounded = False

    def ratios(self, parameter: float, n: int, t: Floats) -> Floats:
        return n / (t + 1)

    def tail_point(self, parameter: float, n: Floats, depth: Floats) -> Floats:
        return _bernstein(n, n, 1 / 3, -n, depth)


class Geometric(Family):
    name = "geometric"
    meaning = "N is geometric on 1, 2, ... with mean n"
    n_place = 0
    bounded, steady = False, True

    def ends_by(self, n: int) -> bool:
        return n == 1  # a mean of 1 leaves no other length

    def constant_hazard(self, n: int) -> Fraction:
        return Fraction(1, n)

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        # A product of equal, rounded ratios would drift to the horizon of another n.
        logs = np.arange(last, dtype=np.float64)
        logs *= math.log1p(-1 / n) / math.log(2)
        return Masses.of_logs(logs)

    def tail_point(self, parameter: float, n: Floats, depth: Floats) -> Floats:
        return n * depth

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        mass = read(Fraction(1))
        for _ in range(last):
            yield mass
            mass = mass * n / max(n - 1, 1)


class NegativeBinomial(Family):
    name = "negative_binomial"
    meaning = "N is negative binomial with mean n and variance n + n^2/{}, given N >= 1"
    parameter, example = "r", 5
    bounded, steady = False, True

    def ratios(self, parameter: float, n: int, t: Floats) -> Floats:
        return (t + parameter) * n / ((t + 1) * (n + parameter))

    def tail_point(self, parameter: float, n: Floats, depth: Floats) -> Floats:
        r = parameter
        return _bernstein(n, n + n * n / r, 1 + n / r, -r * np.log1p(n / r), depth)


class Endless(Family):
    """It has no n and no masses, and is solved as a fixed point: see `model/endless.py`."""

    name = "endless"
    meaning = "candidates never run out"
    bounded = False


# Those that are asked for by name. All but `endless` are swept over n.
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (Fixed(), Uniform(), Binomial(), PowerHazard(), Poisson(), Geometric(), NegativeBinomial(), Endless())
}

"""Discrete offers in whole numbers, so that nothing about them is rounded. An atom is an offer that can come."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeVar

import numpy as np

from stoptables.model.arrays import Floats

Exact = TypeVar("Exact", Fraction, Decimal)

_SURE_DIGITS = 15  # no two decimals this short are the same double
_EXACT_IN_DOUBLES = 2**53


class Atoms(Protocol):
    """The i-th least offer is `offers[i] / unit`, and chances are counted out of `total`."""

    unit: int
    total: int

    @property
    def offers(self) -> Sequence[int]: ...

    @property
    def symmetric(self) -> bool:
        """Whether an offer is as likely to be any amount above the mean as that amount below it."""

    def count_to(self, units: int) -> int:
        """How many of `offers` are at most this."""

    def weight_below(self, count: int) -> int:
        """The weight of the least `count` offers."""

    def sum_below(self, count: int) -> int:
        """The sum of weight times offer over the least `count` offers."""


class Integers:
    def __init__(self, least: float, greatest: float) -> None:
        self.offers = range(int(least), int(greatest) + 1)
        self.unit, self.total = 1, len(self.offers)
        self.symmetric = True

    def count_to(self, units: int) -> int:
        return min(max(units - self.offers.start + 1, 0), self.total)

    def weight_below(self, count: int) -> int:
        return count

    def sum_below(self, count: int) -> int:
        return count * self.offers.start + count * (count - 1) // 2


class Listed:
    """Its arrays are of int64 where a double holds every sum and product exactly, and otherwise of Python's ints."""

    def __init__(self, ascending: Sequence[float], their_weights: Sequence[float]) -> None:
        values, starts = np.unique(np.array(ascending, float), return_index=True)
        given, places = np.unique(np.array(their_weights, float), return_inverse=True)
        counted, self.unit = _count_in_one_unit(values)
        weights = _count_in_one_unit(given)[0][places]
        largest = 4 * max(int(abs(counted).max()), self.unit) * int(weights.max()) * len(weights)
        if largest >= _EXACT_IN_DOUBLES:
            counted, weights = counted.astype(object), weights.astype(object)
        weights = np.add.reduceat(weights, starts)
        self.counted = counted
        self.offers: list[int] = counted.tolist()
        self.weights, self.sums = np.cumsum(np.append(0, weights)), np.cumsum(np.append(0, weights * counted))
        self.total = int(self.weights[-1])

    @property
    def symmetric(self) -> bool:
        return all(np.array_equal(gaps, gaps[::-1]) for gaps in (np.diff(self.counted), np.diff(self.weights)))

    def count_to(self, units: int) -> int:
        return bisect_right(self.offers, units)

    def weight_below(self, count: int) -> int:
        return int(self.weights[count])

    def sum_below(self, count: int) -> int:
        return int(self.sums[count])


def _count_in_one_unit(numbers: Floats) -> tuple[Any, int]:
    """Each number, read as the decimal that its user wrote, times a unit that makes them all whole; and the unit."""
    size = float(abs(numbers).max())
    for unit in (10**places for places in range(_SURE_DIGITS) if size * 10**places < 10**_SURE_DIGITS):
        counted = np.rint(numbers * unit)
        if np.array_equal(counted / unit, numbers):
            return counted.astype(np.int64), unit
    ratios = [Decimal(repr(x)).as_integer_ratio() for x in numbers.tolist()]
    unit = math.lcm(*{bottom for _, bottom in ratios})
    return np.array([top * (unit // bottom) for top, bottom in ratios], object), unit


def count_up_to(atoms: Atoms, x: Exact, *, strictly: bool = False) -> int:
    """How many offers are at most x, or `strictly` below it."""
    units = x * atoms.unit
    return atoms.count_to(math.ceil(units) - 1 if strictly else math.floor(units))


def measure_tail(atoms: Atoms, bar: Exact, sign: int) -> tuple[Exact, Exact]:
    """P(sign·X > bar) and E(sign·X − bar)⁺."""
    count = count_up_to(atoms, bar) if sign > 0 else count_up_to(atoms, -bar, strictly=True)
    weight, total = atoms.weight_below(count), atoms.sum_below(count)
    if sign > 0:
        weight, total = atoms.total - weight, atoms.sum_below(len(atoms.offers)) - total
    number = type(bar)
    chance = number(weight) / atoms.total
    return chance, number(sign * total) / (atoms.total * atoms.unit) - chance * bar


def exact_mean(atoms: Atoms) -> Fraction:
    return Fraction(atoms.sum_below(len(atoms.offers)), atoms.total * atoms.unit)


def reservation_value(atoms: Atoms, cost: Fraction, buy: bool) -> Fraction:
    """The threshold x at which one more look gains just its cost: E(X − x)⁺ is `cost`, or E(x − X)⁺ with `buy`."""
    size, target = len(atoms.offers), cost * atoms.total * atoms.unit

    def best(count: int) -> tuple[int, int]:
        """The weight and the sum of the best `count` offers."""
        if buy:
            return atoms.weight_below(count), atoms.sum_below(count)
        return atoms.total - atoms.weight_below(size - count), atoms.sum_below(size) - atoms.sum_below(size - count)

    def gain_over_next(count: int) -> int:
        weight, total = best(count)
        return abs(total - weight * atoms.offers[count if buy else size - count - 1])

    weight, total = best(bisect_left(range(size), math.ceil(target), lo=1, key=gain_over_next))
    return (total + target if buy else total - target) / (weight * atoms.unit)

"""Discrete offers in whole numbers, so that nothing about them is rounded. An atom is an offer that can come."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol

from stoptables.model.arrays import Floats, np
from stoptables.model.errors import find

if TYPE_CHECKING:
    from stoptables.model.offers import Distribution


class Atoms(Protocol):
    """The i-th least offer is `offers[i] / unit`, and chances are counted out of `total`."""

    unit: int
    total: int

    @property
    def offers(self) -> Sequence[int]: ...

    def weight_below(self, count: int) -> int:
        """The weight of the least `count` offers."""

    def sum_below(self, count: int) -> int:
        """The sum of weight times offer over the least `count` offers."""


class Integers:
    def __init__(self, offers: Distribution) -> None:
        self.offers = range(int(offers.span[0]), int(offers.span[1]) + 1)
        self.unit, self.total = 1, len(self.offers)

    def weight_below(self, count: int) -> int:
        return count

    def sum_below(self, count: int) -> int:
        return count * self.offers.start + count * (count - 1) // 2


class Listed:
    def __init__(self, offers: Distribution) -> None:
        values, starts = np.unique(offers.values, return_index=True)
        given, places = np.unique(offers.weights, return_inverse=True)
        counted, self.unit = _count_in_one_unit(values)
        weights = np.add.reduceat(_count_in_one_unit(given)[0][places], starts)
        self.offers: list[int] = counted.tolist()
        self.weights, self.sums = np.cumsum(np.append(0, weights)), np.cumsum(np.append(0, weights * counted))
        self.total = int(self.weights[-1])

    def weight_below(self, count: int) -> int:
        return int(self.weights[count])

    def sum_below(self, count: int) -> int:
        return int(self.sums[count])


def _count_in_one_unit(numbers: Floats) -> tuple[Any, int]:
    """Each number, read as the decimal that its user wrote, times a unit that makes them all whole; and the unit."""
    ratios = [Decimal(repr(x)).as_integer_ratio() for x in numbers.tolist()]
    unit = math.lcm(*{bottom for _, bottom in ratios})
    return np.array([top * (unit // bottom) for top, bottom in ratios], object), unit


@lru_cache(maxsize=4)
def list_atoms(offers: Distribution) -> Listed:
    return Listed(offers)


def atoms_of(offers: Distribution) -> Atoms:
    readers: dict[str, Callable[[Distribution], Atoms]] = {"integers": Integers, "values": list_atoms}
    return find("discrete distribution", offers.family, readers)(offers)


def count_up_to(atoms: Atoms, x: Fraction, *, strictly: bool = False) -> int:
    """How many offers are at most x, or `strictly` below it."""
    units = x * atoms.unit
    return bisect_left(atoms.offers, math.ceil(units)) if strictly else bisect_right(atoms.offers, math.floor(units))


def beat_atoms(atoms: Atoms, bar: Fraction, sign: int) -> tuple[Fraction, Fraction]:
    """P(sign·X > bar) and E(sign·X − bar)⁺."""
    count = count_up_to(atoms, sign * bar, strictly=sign < 0)
    weight, total = atoms.weight_below(count), atoms.sum_below(count)
    if sign > 0:
        weight, total = atoms.total - weight, atoms.sum_below(len(atoms.offers)) - total
    chance = Fraction(weight, atoms.total)
    return chance, Fraction(sign * total, atoms.total * atoms.unit) - chance * bar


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

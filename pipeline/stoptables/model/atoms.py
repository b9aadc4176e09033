"""Discrete offers in whole numbers, so that nothing about them is rounded. An atom is an offer that can come."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints, Lists
from stoptables.model.digits import Decimals, read_decimals

Exact = TypeVar("Exact", Fraction, Decimal)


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


class Tally(NamedTuple):
    """Lists of offers, laid end to end, with equal offers joined. The sums run on from one list to the next.

    They are of int64 where that holds them, and otherwise of Python's ints.
    """

    edges: Ints  # the i-th atom is values[edges[i] : edges[i + 1]]
    offers: Decimals
    weights: NDArray[Any]  # of the atoms before the i-th
    sums: NDArray[Any]  # of weight times offer, likewise

    @staticmethod
    def of(values: Lists, weights: Decimals | None) -> "Tally":
        """Each list ascends, and has a value. Without weights, they are equally likely."""
        starts = np.ones(len(values.flat) + 1, bool)
        starts[1:-1] = values.flat[1:] != values.flat[:-1]
        starts[values.starts] = True
        edges = starts.nonzero()[0]
        offers = read_decimals(values.flat[edges[:-1]])
        before = edges if weights is None else _add_up(weights.counted, np.ones(1, np.int64))[edges]
        return Tally(edges, offers, before, _add_up(offers.counted, before[1:] - before[:-1]))


def _add_up(numbers: NDArray[Any], times: NDArray[Any]) -> NDArray[Any]:
    """0, and each running sum of number times `times`, which are above 0."""
    most = int(times.max())
    if numbers.dtype != object and int(abs(numbers).max()) * most * len(numbers) >= 2**61:
        numbers = numbers.astype(object)
    return np.concatenate([[0], (numbers if most == 1 else numbers * times).cumsum()])


class Listed:
    def __init__(self, ascending: Sequence[float], their_weights: Sequence[float]) -> None:
        values = Lists(np.array(ascending, float), np.array([len(ascending)]))
        _, offers, self.weights, self.sums = Tally.of(values, read_decimals(np.array(their_weights, float)))
        self.counted, self.unit, self.total = offers.counted, offers.unit, int(self.weights[-1])
        self.offers: list[int] = self.counted.tolist()

    @property
    def symmetric(self) -> bool:
        return all(np.array_equal(gaps, gaps[::-1]) for gaps in (np.diff(self.counted), np.diff(self.weights)))

    def count_to(self, units: int) -> int:
        return bisect_right(self.offers, units)

    def weight_below(self, count: int) -> int:
        return int(self.weights[count])

    def sum_below(self, count: int) -> int:
        return int(self.sums[count])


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

"""Discrete offers as kernels see them, for many distributions at once.

What a threshold can settle on is worked out exactly, from running sums of whole numbers. The tails at each atom
are sums of positive terms in 31 digits, rounded once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints, Lists
from stoptables.model.atoms import Tally
from stoptables.model.digits import read_decimals
from stoptables.solver.guards.anchored import Anchor
from stoptables.solver.guards.ratios import Ratios
from stoptables.solver.jit.compiler import kernel
from stoptables.solver.jit.lanes import LaneFormat, Lanes, lane
from stoptables.solver.jit.memory import Room, Row, reserve, rows

INTEGERS, VALUES = -1, -2  # beside the families of `densities.py`

_PRECISE = LaneFormat(1, precise=True)
_MOST_PROBES = 16  # a search takes hardly longer for this many at once than for one


class Atom(NamedTuple):
    """An offer that can come. Its last four fields are those of `Tails`, at this offer."""

    offer: Anchor
    under: float  # the chance of a lesser offer
    chance: float
    over: float
    short: float
    excess: float
    capped: float
    raised: float


ATOM = np.dtype(list(Atom.__annotations__.items()), align=True)


class Discrete(Protocol):
    """Several distributions. Each array has an entry for each, on its last axis, and sums are of Python's ints."""

    count: Ints  # of atoms
    unit: int

    def offer(self, i: Ints) -> NDArray[Any]:
        """The i-th least, counting from 0, in units."""

    def add_up(self, count: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        """The weight of the least `count` offers, and their sum of weight times offer."""

    def describe(self) -> dict[str, Any]:
        """The fields of their rows in `OfferTable.distinct` that depend on no option."""


class Ranges:
    """Of whole numbers, each as likely as the next."""

    def __init__(self, spans: Sequence[tuple[float, float]]) -> None:
        self.least, self.greatest = np.array(spans, np.int64).T
        self.count, self.unit = self.greatest - self.least + 1, 1

    def offer(self, i: Ints) -> NDArray[Any]:
        return np.asarray(self.least + i, object)

    def add_up(self, count: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        weight = count.astype(object)
        return weight, weight * (2 * self.least + count - 1) // 2

    def describe(self) -> dict[str, Any]:
        count, middle = self.count.astype(object), (self.count - 1) // 2
        under, over = middle.astype(object), count - 1 - middle
        return {
            "family": INTEGERS,
            "scale": 1 / count,
            "least": self.least,
            "greatest": self.greatest,
            "centre": self.least + middle,
            "capped": over * (over + 1) / (2 * count),
            "raised": -under * (under + 1) / (2 * count),
        }


class Samples:
    """Lists of values that ascend. `weights` has one for each value, unless they are all equally likely."""

    def __init__(self, values: Lists, weights: NDArray[np.float64] | None) -> None:
        given, exact = None, np.empty(0, complex)
        if weights is not None:
            given = read_decimals(weights)
            exact = weights + 1j * given.residues
        self.tally = edges, offers, before, _ = Tally.of(values, given)
        self.first, ends = edges.searchsorted(values.starts), edges.searchsorted(values.starts + values.sizes)
        self.count, self.unit = ends - self.first, offers.unit
        self.median = before.searchsorted((before[self.first] + before[ends] + 1) // 2) - 1
        self.atoms = np.empty(len(edges) - 1, ATOM)
        self.atoms["offer"] = values.flat[edges[:-1]] + 1j * offers.residues
        room = reserve(_PRECISE, Memory(*[int(self.count.max())] * 4))
        _tabulate(_PRECISE, self.first, self.median, ends, edges, exact, room, self.atoms)

    def offer(self, i: Ints) -> NDArray[Any]:
        return np.asarray(self.tally.offers.counted[self.first + i], object)

    def add_up(self, count: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        first, end, (_, _, weights, sums) = self.first, self.first + count, self.tally
        return (weights[end] - weights[first]).astype(object), (sums[end] - sums[first]).astype(object)

    def describe(self) -> dict[str, Any]:
        offers, median = self.atoms["offer"], self.atoms[self.median]
        return {
            "family": VALUES,
            "first": self.first,
            "least": offers[self.first],
            "greatest": offers[self.first + self.count - 1],
            "centre": median["offer"],
            "capped": median["excess"],
            "raised": 0.0 - median["short"],
        }


def find_mean(offers: Discrete) -> Ratios:
    total, everything = offers.add_up(offers.count)
    return Ratios(everything, total * offers.unit)


def find_break_even(offers: Discrete, buy: bool, fixed: Ratios, slope: Ratios) -> tuple[Ratios, Ratios]:
    """The reward θ at which E(X − θ)⁺ = fixed + slope·θ, and the chance of beating it. A price is a negative reward.

    Where both terms are 0 there is no one such reward, and the chance is 0.
    """
    size, (total, everything) = offers.count, offers.add_up(offers.count)

    def add_up_best(count: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        weight, amount = offers.add_up(count if buy else size - count)
        return (weight, -amount) if buy else (total - weight, everything - amount)

    # Search for how many offers beat θ: the least count for which the next best offer does not.
    low, high, probes = np.zeros_like(size), size, max(_MOST_PROBES // len(size), 1)
    scale, level = fixed.bottom * slope.bottom, fixed.top * slope.bottom * total * offers.unit
    rise, shares = slope.top * fixed.bottom * total, np.arange(1, probes + 1)[:, None]
    while (low < high).any():
        counts = np.minimum(low + (high - low) * shares // (probes + 1), size - 1)
        (weight, amount), reward = (
            add_up_best(counts),
            -offers.offer(counts) if buy else offers.offer(size - 1 - counts),
        )
        enough = (amount - weight * reward) * scale >= level + rise * reward
        low, high = np.where(enough, low, counts + 1).max(axis=0), np.where(enough, counts, high).min(axis=0)
    weight, amount = add_up_best(low)
    divisor = Ratios(weight, total) + slope
    divisor = Ratios(np.maximum(divisor.top, 1), divisor.bottom)
    return (Ratios(amount, total * offers.unit) - fixed) / divisor, Ratios(weight, total)


class Memory(NamedTuple):
    """By atom, within one list."""

    weight: Row
    gap: Row  # to the next atom
    below: Row  # the chance of an offer below that gap
    above: Row


@kernel
def _tabulate(
    zero: Lanes,
    first: Ints,
    median: Ints,
    ends: Ints,
    edges: Ints,
    weights: NDArray[np.complex128],
    room: Room,
    table: NDArray[Any],
) -> None:
    """Fill in all but the offers. `edges` are those of a Tally, and without `weights` each value counts once."""
    weight, gap, below, above = rows(zero, room)
    for j in range(first.size):
        atoms, total = table[first[j] : ends[j]], zero
        for i in range(atoms.size):
            start, end = edges[first[j] + i], edges[first[j] + i + 1]
            weight[i] = zero + (0 if weights.size else end - start)
            for given in weights[start:end]:
                weight[i] += zero + given.real + given.imag
            here, following = atoms[i].offer, atoms[min(i + 1, atoms.size - 1)].offer
            gap[i] = (zero + following.real - here.real) + (zero + following.imag - here.imag)
            total += weight[i]
        share = 1.0 / total
        under = over = short = excess = zero
        for i in range(atoms.size):
            weight[i] *= share
            atoms[i].under, atoms[i].chance, atoms[i].short = lane(under, 0), lane(weight[i], 0), lane(short, 0)
            below[i] = under = under + weight[i]
            short += gap[i] * under
        for i in range(atoms.size - 1, -1, -1):
            above[i], excess = over, excess + gap[i] * over
            atoms[i].over, atoms[i].excess = lane(over, 0), lane(excess, 0)
            over += weight[i]
        capped = raised = zero
        for i in range(median[j] - first[j], atoms.size):
            atoms[i].capped, atoms[i].raised = lane(capped, 0), lane(raised, 0)
            capped, raised = capped + gap[i] * above[i], raised + gap[i] * below[i]
        capped = raised = zero
        for i in range(median[j] - first[j] - 1, -1, -1):
            capped, raised = capped - gap[i] * above[i], raised - gap[i] * below[i]
            atoms[i].capped, atoms[i].raised = lane(capped, 0), lane(raised, 0)

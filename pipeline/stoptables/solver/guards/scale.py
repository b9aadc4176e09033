"""Rewards by rank as their kernel measures them.

A double cannot tell 1 − 1e-19 from 1, so each cell is solved twice, side by side: with rewards measured
from the worst in the first half of the lanes, and from the best in the second. Each decision is read from
the copy in which the threshold is nearer to 0. A set of lanes, or of cells, is the bits of an integer.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.solver.jit.compiler import piece
from stoptables.solver.jit.lanes import Lanes, bits, lane, swap, width

# Rewards are scaled to at most 1 and kept this far from 0, so that no row fills with denormals.
_FLOOR = 1e-300
_MOST_RESIDUES = 100_000


class Scale(NamedTuple):
    worst: float
    best: float
    unit: float  # a power of two
    floor: float

    @staticmethod
    def of(worst: float, best: float, cost: float, wide: bool) -> "Scale":
        unit = 2.0 ** math.frexp(max(best - worst, abs(best), abs(worst), cost))[1]
        return Scale(worst, best, unit, 0.0 if wide else _FLOOR)

    def measure(self, rewards: Floats) -> Floats:
        """Both copies of the rewards, one after the other."""
        heights, depths = _subtract(rewards, self.worst), _subtract(rewards, self.best)
        return np.concatenate(
            [np.where(heights, heights / self.unit, self.floor), np.where(depths, depths / self.unit, -self.floor)]
        )


def _subtract(values: Floats, origin: float) -> Floats:
    """values − origin, as between the decimals that the user wrote: 1000.3 − 1000.2 is 0.1."""
    if origin % 1 == 0 and not np.count_nonzero(values % 1):
        return values - origin
    both = np.append(values, origin)
    residues = np.zeros(len(both))
    inexact = np.flatnonzero(both != np.rint(both))
    if len(inexact) <= _MOST_RESIDUES:  # a longer list is measured data, and has no exact ties to keep
        residues[inexact] = [float(Decimal(repr(x)) - Decimal(x)) for x in both[inexact].tolist()]
    return np.asarray((values - origin) + (residues[:-1] - residues[-1]))


@piece
def read_back(scale: Scale, x: Lanes, i: int) -> float:
    """The i-th cell of x, in the user's own terms."""
    from_worst: float = lane(x, i)
    from_best: float = lane(x, i + width(x) // 2)
    if abs(from_worst) <= abs(from_best):
        return scale.worst + from_worst * scale.unit if abs(from_worst) > 2 * scale.floor else scale.worst
    return scale.best + from_best * scale.unit if abs(from_best) > 2 * scale.floor else scale.best


@piece
def nearer_copies(size: Lanes) -> int:
    """For each cell, the lane in which `size` is smaller."""
    half: int = width(size) // 2
    every = (1 << half) - 1
    from_worst: int = bits(size <= swap(size)) & every
    return from_worst | (every ^ from_worst) << half


@piece
def cells_of(zero: Lanes, lanes: int) -> int:
    half: int = width(zero) // 2
    return (lanes | lanes >> half) & ((1 << half) - 1)


@piece
def lanes_of(zero: Lanes, cells: int) -> int:
    half: int = width(zero) // 2
    return cells | cells << half

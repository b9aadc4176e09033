"""Rewards by rank as their kernel measures them.

A double cannot tell 1 − 1e-19 from 1, so each cell is solved twice, side by side: with rewards measured
from the worst in the first half of the lanes, and from the best in the second. Each decision is read from
the copy in which the threshold is nearer to 0. A set of lanes, or of cells, is the bits of an integer.
"""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.solver.jit.compiler import piece
from stoptables.solver.jit.lanes import Lanes, bits, lane, swap, width
from stoptables.solver.recursion import distances

# Rewards are scaled to at most 1 and kept this far from 0, so that no row fills with denormals.
_FLOOR = 1e-300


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
        heights, depths = distances(rewards, self.worst), distances(rewards, self.best)
        return np.concatenate(
            [np.where(heights, heights / self.unit, self.floor), np.where(depths, depths / self.unit, -self.floor)]
        )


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

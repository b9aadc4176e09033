"""Which cells of a batch are solved side by side. This changes speed only, never a result."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints
from stoptables.solver.hazards import Hazards
from stoptables.solver.jit.compiler import piece
from stoptables.solver.jit.lanes import LaneFormat, Lanes, gather, width


class Seats(NamedTuple):
    """For each lane, its cell's place in the batch, and where that cell's odds start."""

    places: Ints
    starts: Ints

    @staticmethod
    def of(lanes: LaneFormat) -> "Seats":
        return Seats(np.zeros(lanes.width, np.int64), np.zeros(lanes.width, np.int64))


class Block(NamedTuple):
    """The cells that are in the lanes now."""

    places: Ints
    starts: Ints
    filled: int  # how many cells there are; spare lanes repeat the last
    last: Lanes
    lasts: Ints  # the same by place in the batch
    top: int  # the greatest `last`
    tabled: bool  # whether any has its thresholds stored


def groups(*keys: NDArray[Any]) -> Iterator[tuple[list[Any], Ints]]:
    """Each distinct combination of the keys, with the places that have it."""
    if len(keys[0]) == 1 or not any(np.count_nonzero(key != key[0]) for key in keys):
        yield [key.item(0) for key in keys], np.arange(len(keys[0]))
        return
    order = np.lexsort(keys)
    changes = np.zeros(len(order) - 1, bool)
    for key in keys:
        ordered = key[order]
        changes |= ordered[1:] != ordered[:-1]
    for places in np.split(order, np.flatnonzero(changes) + 1):
        yield [key[places[0]].item() for key in keys], places


def blocks(places: Ints, last: Ints, wide: int) -> Iterator[tuple[int, Ints]]:
    """The cells to solve `wide` at a time, and those to solve alone, each with that number.

    A block runs as long as its longest cell, so it pays only where the others are of like length.
    """
    if len(places) <= 2 or wide == 1:
        yield 1, places
        return
    firsts = np.arange(0, len(places), wide)
    pays = np.add.reduceat(last[places], firsts) > 2 * np.maximum.reduceat(last[places], firsts)
    together = np.repeat(pays, wide)[: len(places)]
    for count, members in ((wide, places[together]), (1, places[~together])):
        if len(members):
            yield count, members


@piece
def seat(zero: Lanes, seats: Seats, members: Ints, side_by_side: int, hazards: Hazards, base: Ints) -> Block:
    """Put the first members in the lanes, and again in any further lanes. `base` is that of Findings."""
    filled, top, tabled = min(side_by_side, members.size), 0, False
    for i in range(width(zero)):
        c = members[min(i % side_by_side, filled - 1)]
        seats.places[i], seats.starts[i] = c, hazards.start[c]
        top = max(top, hazards.last[c])
        tabled |= base[c] >= 0
    last = gather(zero, hazards.last, seats.places, 0)
    return Block(seats.places, seats.starts, filled, last, hazards.last, top, tabled)

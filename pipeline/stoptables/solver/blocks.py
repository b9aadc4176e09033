"""Which cells of a batch are solved side by side. This changes speed only, never a result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.solver.hazards import Ints


def groups(*keys: NDArray[Any]) -> Iterator[tuple[list[Any], Ints]]:
    """Each distinct combination of the keys, with the places that have it."""
    if len(keys[0]) == 1:
        yield [key.item() for key in keys], np.zeros(1, np.int64)
        return
    order = np.lexsort(keys)
    changes = np.zeros(len(order) - 1, bool)
    for key in keys:
        ordered = key[order]
        changes |= ordered[1:] != ordered[:-1]
    for places in np.split(order, np.flatnonzero(changes) + 1):
        yield [key[places[0]].item() for key in keys], places


def blocks(cells: Ints, last: Ints, wide: int) -> Iterator[tuple[int, Ints]]:
    """The cells to solve `wide` at a time, and those to solve alone, each with that number.

    A block runs as long as its longest cell, so it pays only where the others are of like length.
    """
    if len(cells) <= 2 or wide == 1:
        yield 1, cells
        return
    firsts = np.arange(0, len(cells), wide)
    pays = np.add.reduceat(last[cells], firsts) > 2 * np.maximum.reduceat(last[cells], firsts)
    together = np.repeat(pays, wide)[: len(cells)]
    for count, members in ((wide, cells[together]), (1, cells[~together])):
        if len(members):
            yield count, members

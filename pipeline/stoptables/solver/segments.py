"""Solve a batch of cells of many segments, under one horizon."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stoptables.model.arrays import Flags, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.segments import Segments
from stoptables.solver.batch import Answers, merge, renumber, solve_batch, solve_offers
from stoptables.solver.evaluate.outlook import find_outlook


def solve_segments(
    segments: Segments,
    horizon: Horizon,
    place: Ints,
    n: Ints,
    k: Ints,
    picks: Ints,
    thresholds: Flags,
    outlook: bool = False,
) -> Answers:
    """As `solve_batch`, where `place` ascends, and says which segment each cell is of.

    Under a bounded horizon, the segments that have a sample of offers are solved all at once.
    """
    parts = []
    for cells, some, among in _divide(segments, horizon, place):
        if some.values.sizes.any():
            solved = solve_offers(some, horizon, among, n[cells], picks[cells])
        else:
            solved = solve_batch(some.problem, horizon, n[cells], k[cells], picks[cells], thresholds[cells])
        if outlook:
            solved["outlook"] = find_outlook(some, horizon, among, n[cells], picks[cells], solved)
        parts.append(renumber(solved, cells))
    return merge(parts)


def _divide(segments: Segments, horizon: Horizon, place: Ints) -> Iterator[tuple[Ints, Segments, Ints]]:
    """Cells that are solved together, with their segments, and each one's place among those."""
    together = (segments.values.sizes[place] > 0) & (horizon.bounded and not segments.problem.offers)
    if (cells := np.flatnonzero(together)).size:
        used, among = np.unique(place[cells], return_inverse=True)
        yield cells, segments if len(used) == len(segments) else segments.take(used), among
    alone = np.flatnonzero(~together)
    for first, end in pairwise(np.flatnonzero(np.diff(place[alone], prepend=-1, append=-1)).tolist()):
        yield alone[first:end], Segments.of(segments.problem_at(place[alone[first]])), np.zeros(end - first, np.int64)

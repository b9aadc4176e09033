"""Solve a batch of cells of many segments, under one horizon."""

from itertools import pairwise

import numpy as np

from stoptables.model.arrays import Flags, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.segments import Segments
from stoptables.solver.batch import Answers, merge, renumber, solve_batch, solve_offers


def solve_segments(
    segments: Segments, horizon: Horizon, place: Ints, n: Ints, k: Ints, picks: Ints, thresholds: Flags
) -> Answers:
    """As `solve_batch`, where `place` ascends, and says which segment each cell is of.

    Under a bounded horizon, the segments that have a sample of offers are solved all at once.
    """
    together, parts = (segments.values.sizes[place] > 0) & (horizon.bounded and not segments.problem.offers), []
    if (cells := np.flatnonzero(together)).size:
        used, among = np.unique(place[cells], return_inverse=True)
        sampled = segments if len(used) == len(segments) else segments.take(used)
        parts.append(renumber(solve_offers(sampled, horizon, among, n[cells], picks[cells]), cells))
    alone = np.flatnonzero(~together)
    for first, end in pairwise(np.flatnonzero(np.diff(place[alone], prepend=-1, append=-1)).tolist()):
        cells = alone[first:end]
        problem = segments.problem_at(place[cells[0]])
        parts.append(
            renumber(solve_batch(problem, horizon, n[cells], k[cells], picks[cells], thresholds[cells]), cells)
        )
    return merge(parts)

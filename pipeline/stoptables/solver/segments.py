"""Solve a batch of cells of many segments, under one horizon."""

from itertools import pairwise

import numpy as np

from stoptables.model.arrays import Flags, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.segments import Segments
from stoptables.solver.batch import Answers, solve_batch


def solve_segments(
    segments: Segments, horizon: Horizon, place: Ints, n: Ints, k: Ints, picks: Ints, thresholds: Flags
) -> Answers:
    """As `solve_batch`, where `place` ascends, and says which segment each cell is of."""
    edges, parts = np.flatnonzero(np.diff(place, prepend=-1, append=-1)).tolist(), []
    for first, end in pairwise(edges):
        columns = (column[first:end] for column in (n, k, picks, thresholds))
        parts.append(solve_batch(segments.problem_at(place[first]), horizon, *columns))  # type: ignore[arg-type]
        for rows in parts[-1].values() if first else ():
            rows["cell"] = rows["cell"] + first
    if len(parts) == 1:
        return parts[0]
    return {
        table: {name: np.concatenate([part[table][name] for part in parts]) for name in columns}
        for table, columns in parts[0].items()
    }

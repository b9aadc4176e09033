"""Solve a batch of cells of many segments, under one horizon.

A rate and a series have solvers in plain NumPy. The compiler is loaded only for the rest.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stoptables.model.arrays import Flags, Ints
from stoptables.model.cell import Cell
from stoptables.model.horizons import Horizon
from stoptables.model.reserve import raise_to_reserve, replace_worse_offers
from stoptables.model.segments import Segments
from stoptables.solver.answers import Answers, merge, renumber
from stoptables.solver.arrivals import solve_arrivals
from stoptables.solver.courses import find_groups, tabulate
from stoptables.solver.series import solve_series


def solve_cell(cell: Cell, thresholds: bool = False, outlook: bool = False) -> Answers:
    if cell.problem.market or cell.problem.reserve is not None or outlook:
        place, n, k, picks = np.array([[0], [cell.n], [cell.k], [cell.picks]])
        return solve_segments(Segments.of(cell.problem), cell.horizon, place, n, k, picks, np.ones(1, bool), outlook)
    from stoptables.solver import batch

    return batch.solve_cell(cell, thresholds)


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
    """As `solve_batch`, where `place` ascends, and says which segment each cell is of."""
    reserve, buy, parts = segments.options["reserve"][place], segments.problem.buy, []
    has_rate, is_series, has_reserve = segments.has_rate[place], segments.is_series[place], ~np.isnan(reserve)
    is_plain = has_rate | is_series
    for cells in find_groups(n * is_plain, picks * is_plain, has_rate, is_series, has_reserve):
        first, (own, among) = cells[0], _narrow(segments, place[cells])
        if is_plain[first]:
            size = int(n[first]), int(picks[first])
            courses = solve_arrivals(own, *size, outlook) if has_rate[first] else solve_series(own, *size)
            parts += [tabulate(course, cells[some], buy) for some, course in courses]
        else:
            own = replace_worse_offers(own) if has_reserve[first] else own
            solved = _solve_compiled(own, horizon, among, n[cells], k[cells], picks[cells], thresholds[cells], outlook)
            parts.append(renumber(solved, cells))
    answers = merge(parts)
    if has_reserve.any():
        rows = answers["thresholds"]
        rows["threshold"] = raise_to_reserve(rows["threshold"], reserve[rows["cell"]], buy)
    return answers


def _solve_compiled(
    segments: Segments, horizon: Horizon, place: Ints, n: Ints, k: Ints, picks: Ints, thresholds: Flags, outlook: bool
) -> Answers:
    """Under a bounded horizon, the segments that have a sample of offers are solved all at once."""
    from stoptables.solver.batch import solve_batch, solve_offers
    from stoptables.solver.evaluate.outlook import find_outlook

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
        yield cells, *_narrow(segments, place[cells])
    alone = np.flatnonzero(~together)
    for first, end in pairwise(np.flatnonzero(np.diff(place[alone], prepend=-1, append=-1)).tolist()):
        yield alone[first:end], Segments.of(segments.problem_at(place[alone[first]])), np.zeros(end - first, np.int64)


def _narrow(segments: Segments, place: Ints) -> tuple[Segments, Ints]:
    """Only the segments at these places, and the places among them."""
    used, among = np.unique(place, return_inverse=True)
    return segments if len(used) == len(segments) else segments.take(used), among

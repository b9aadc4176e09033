"""Rules as kernels write them down, going back through the steps, and their order in the table."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Ints
from stoptables.solver.jit.compiler import kernel, piece

PICKS_LEFT, T_FROM, T_TO, RANK_FROM, RANK_TO = range(5)


class Log(NamedTuple):
    """Rules as (place in the batch, picks_left, t_from, t_to, rank_from, rank_to). `used` runs on past the end."""

    rows: NDArray[np.int32]
    used: Ints

    @staticmethod
    def with_room(rows: int) -> "Log":
        return Log(np.empty((rows, 6), np.int32), np.zeros(1, np.int64))


class Decisions(NamedTuple):
    """A reward kernel's at the latest step, from which changes of rule are found. Picks left count from 0."""

    accepting: Ints  # [s, r]: the lanes that accept rank r
    read: Ints  # [s]: the lanes that were read
    bands: Ints  # for `revise`, by cell, picks left and rank

    @staticmethod
    def with_room(cells: int, picks: int, ranks: int) -> "Decisions":
        bands = np.zeros(2 * cells * picks * ranks, np.int64)
        return Decisions(np.zeros((picks, ranks), np.int64), np.zeros(picks, np.int64), bands)


class Rules(NamedTuple):
    """Sorted rules. Those of cell c with s picks left run from edges[base[c] + s − 1] to the next edge."""

    places: NDArray[np.int32]  # in the batch
    columns: NDArray[np.int32]
    base: Ints
    edges: Ints

    @staticmethod
    def with_room(rows: int, picks: Ints) -> "Rules":
        ends = np.add.accumulate(picks)
        edges = np.zeros(ends.item(-1) + 1, np.int64)
        return Rules(np.empty(rows, np.int32), np.empty((5, rows), np.int32), ends - picks, edges)


@piece
def revise(log: Log, bands: Ints, at: int, c: int, s: int, t: int, rank_from: int, rank_to: int) -> None:
    """Note that at step t the band that starts at `rank_from` ends at `rank_to`, or is absent if that is 0.

    bands[at] is where it ended at step t + 1, and bands[at + 1] is the last step at which it did so.
    """
    if bands[at] == rank_to:
        return
    if bands[at]:
        i, rows = log.used[0], log.rows
        if i < len(rows):
            rows[i, 0], rows[i, 1], rows[i, 2] = c, s, t + 1
            rows[i, 3], rows[i, 4], rows[i, 5] = bands[at + 1], rank_from, bands[at]
        log.used[0] = i + 1
    bands[at], bands[at + 1] = rank_to, t


@piece
def log_bands(log: Log, decisions: Decisions, i: int, bit: int, c: int, s: int, t: int, reach: int) -> None:
    """Turn the decisions in one lane, for ranks 1..`reach`, into the bands of the block's i-th cell."""
    picks, entries = decisions.accepting.shape
    end = 0
    for r in range(min(reach + 1, entries - 1), 0, -1):
        if r > min(reach, t) or not decisions.accepting[s - 1, r] & bit:
            end = 0
        elif not end:
            end = t if r == entries - 1 else r
        inner = r > 1 and decisions.accepting[s - 1, r - 1] & bit
        revise(log, decisions.bands, 2 * ((i * picks + s - 1) * entries + r), c, s, t, r, 0 if inner else end)


def sort(log: Log, picks: Ints) -> Rules:
    used = log.used.item()
    rules = Rules.with_room(used, picks)
    _sort(log.rows[:used], *rules)
    return rules


@kernel
def _sort(
    rows: NDArray[np.int32], places: NDArray[np.int32], columns: NDArray[np.int32], base: Ints, edges: Ints
) -> None:
    """A counting sort by cell and picks_left, within which the log already has t_from falling."""
    for i in range(len(rows)):
        edges[base[rows[i, 0]] + rows[i, 1] - 1] += 1
    for group in range(1, edges.size):
        edges[group] += edges[group - 1]
    for i in range(len(rows)):
        group = base[rows[i, 0]] + rows[i, 1] - 1
        edges[group] -= 1
        places[edges[group]] = rows[i, 0]
        for column in range(5):
            columns[column, edges[group]] = rows[i, column + 1]
    for group in range(edges.size - 1):  # order the bands that start at one step
        for i in range(edges[group] + 1, edges[group + 1]):
            while i > edges[group] and columns[T_FROM, i - 1] == columns[T_FROM, i]:
                longer = columns[T_TO, i - 1] - columns[T_TO, i]
                if longer < 0 or (longer == 0 and columns[RANK_FROM, i - 1] < columns[RANK_FROM, i]):
                    break
                for column in range(T_TO, 5):
                    columns[column, i - 1], columns[column, i] = columns[column, i], columns[column, i - 1]
                i -= 1

"""The cells whose policies differ, and how far their thresholds moved."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stoptables.changes.streams import Stream, align
from stoptables.model.offer_families import Distribution
from stoptables.model.problems import Problem
from stoptables.results.schema import SIZES

_TOLERANCE = 1e-9
CELL = ("segment", *SIZES)  # a cell within one problem and horizon, in the order of its files
# The columns that decide. Rows are stored in the order of the first DEPTH.
DECIDING = {
    "rules": (*CELL, "picks_left", "t_from", "t_to", "rank_from", "rank_to"),
    "thresholds": (*CELL, "picks_left", "t", "threshold"),
}
DEPTH = len(CELL) + 2


def differs(name: str) -> pl.Expr:
    """Whether a number is further than the tolerance from its twin NAME_new, or only one of the two is null."""
    old, new = pl.col(name), pl.col(f"{name}_new")
    near = (old - new).abs() <= _TOLERANCE * pl.min_horizontal(old.abs(), new.abs())
    return ~(old.eq_missing(new) | (near & old.is_finite() & new.is_finite()).fill_null(False))


def compare_rules(old: Stream, new: Stream) -> Iterator[pl.DataFrame]:
    """The cells that have a rule on one side only, in order, and with the columns of `compare_thresholds`."""
    for _, before, after in align(old, new):
        if not before.equals(after):
            lone = [one.join(other, before.columns, "anti") for one, other in ((before, after), (after, before))]
            yield pl.concat(lone).select(CELL).unique().sort(CELL).with_columns(moved=True, move=0.0)


def compare_thresholds(
    old: Stream, new: Stream, problems: Callable[[pl.DataFrame], set[Problem]]
) -> Iterator[pl.DataFrame]:
    """The cells with other thresholds, in order: whether one `moved` enough to count, and the largest finite `move`.

    However little it moves, a threshold that crosses a possible offer changes a decision, as when a tie turns.
    `problems` gives those of either side in which some such rows might.
    """
    was, now = pl.col("threshold"), pl.col("threshold_new")
    for _, before, after in align(old, new):
        if not before.equals(after):
            both = before.join(after, before.columns[:DEPTH], "full", suffix="_new", coalesce=True)
            both = both.filter(was.ne_missing(now)).with_columns(moved=differs("threshold"), move=(now - was).abs())
            close = both.filter(~pl.col("moved").any().over(CELL))
            crossing = [
                some.with_columns(moved=True)
                for problem in (problems(close) if len(close) else ())
                for some in _find_crossings(close.filter(segment=problem.segment), problem)
            ]
            yield sum_up_moves(pl.concat([both, *crossing]))


def sum_up_moves(rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each cell."""
    move = pl.col("move")
    return rows.group_by(CELL).agg(pl.col("moved").any(), move.filter(move.is_finite()).max()).sort(CELL)


def _find_crossings(rows: pl.DataFrame, problem: Problem) -> Iterator[pl.DataFrame]:
    if problem.by_step:
        steps = rows.filter(pl.col("t") <= len(problem.offers)).group_by("t")
        groups = [(problem.offers[t - 1], some) for (t,), some in steps]
    else:
        groups = [(problem.offers[0], rows)]
    for offers, some in groups:
        if offers.discrete:
            old, new = (_count_below(offers, some[x].to_numpy(), problem.buy) for x in ("threshold", "threshold_new"))
            yield some.filter(pl.Series(old != new))


def _count_below(offers: Distribution, thresholds: NDArray[np.float64], buy: bool) -> NDArray[np.generic]:
    """How many possible offers lie on the low side of each threshold. A tie passes, so it is low unless buying."""
    if not isinstance(offers.possible, range):
        return np.searchsorted(offers.possible, thresholds, "left" if buy else "right")
    least, greatest = offers.span  # of whole numbers
    highest = np.ceil(thresholds) - 1 if buy else np.floor(thresholds)
    return np.asarray(np.clip(highest - least + 1, 0, greatest - least + 1))

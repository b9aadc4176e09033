"""Signs that a file of offers promises more than it can keep. None changes a result."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints, Lists
from stoptables.model.errors import quote
from stoptables.model.notation import spell_count
from stoptables.model.problems import Problem
from stoptables.results.figures import Solved
from stoptables.results.policy import Columns

if TYPE_CHECKING:
    import polars as pl

FEW = 5  # a policy rests on few rows if under so many beat its first threshold
_ALIKE, _ERRORS = 0.4, 4  # a rank correlation must pass the first, and so many standard errors

_log = logging.getLogger("stoptables")


def warn_if_alike(rows: "pl.DataFrame", file: str) -> None:
    """For offers that are taken to be independent. `rows` has each `segment` with its `values` in order."""
    import polars as pl

    if "weights" in rows.columns:
        return
    rows = rows.filter(pl.col("values").list.len() > _ERRORS**2)
    correlations, sizes = _correlate_neighbours(rows["values"]), rows["values"].list.len().to_numpy()
    rows = rows.with_columns(correlation=correlations).filter(correlations > np.maximum(_ALIKE, _ERRORS / sizes**0.5))
    changes = pl.col("values").list.diff()
    rows = rows.filter(changes.list.min() < 0, changes.list.max() > 0)  # a sorted file says nothing of the order
    for segment, correlation in rows.select("segment", "correlation").head(1).iter_rows():
        where = f" in {spell_count(len(rows), 'segment')}, such as {quote(segment)}" if segment else ""
        _log.warning(
            "%s: neighbouring rows are alike%s (rank correlation %.2f), but offers are taken to be independent, so the "
            "value may promise far too much. If prices follow one another, give `persistence` (--persistence fit). If "
            "the rows are of different goods, give `by` (--by). `backtest` shows what the policy would have earned.",
            *(file, where, correlation),
        )


def _correlate_neighbours(column: "pl.Series") -> Floats:
    """For each list, the correlation of each entry's rank with the next one's."""
    import polars as pl

    sizes = column.list.len().to_numpy().astype(float)
    if not len(sizes):
        return sizes
    ranks = column.list.eval(pl.element().rank() - (pl.len() + 1) / 2).explode().to_numpy()  # which sum to 0
    ends = np.cumsum(sizes).astype(np.int64)
    starts, products = np.append(0, ends[:-1]), np.append(ranks[:-1] * ranks[1:], 0)
    products[ends - 1] = 0
    first, last, pairs, squares = ranks[starts], ranks[ends - 1], sizes - 1, np.add.reduceat(ranks * ranks, starts)
    spreads = (squares - first**2 * sizes / pairs) * (squares - last**2 * sizes / pairs)
    return np.asarray((np.add.reduceat(products, starts) - first * last / pairs) / np.sqrt(np.maximum(spreads, 1)))


def is_sample(problem: Problem) -> bool:
    """Whether its first offer is drawn from the rows of an unweighted file, with no regard to their order."""
    offers = problem.offers[0] if problem.offers else None
    return bool(offers and offers.sampled and not problem.is_series and min(offers.weights) == max(offers.weights) == 1)


def find_first_thresholds(thresholds: Columns, picks: Ints) -> Floats:
    """Of each cell in a solver's rows, with all its picks left."""
    first = np.flatnonzero(thresholds["t"] == 1)
    return np.asarray(
        thresholds["threshold"][first[thresholds["picks_left"][first] == picks[thresholds["cell"][first]]]]
    )


def rests_on_few(values: Lists, places: Ints, thresholds: Floats, buy: bool) -> Flags:
    """For each first threshold. `places` says which of the ascending lists it is for."""
    starts, sizes = values.starts[places], values.sizes[places]
    if buy:
        beats = values.flat.take(starts + FEW - 1, mode="clip") < thresholds
    else:
        beats = values.flat.take(starts + sizes - FEW, mode="clip") > thresholds
    return np.asarray(np.isfinite(thresholds) & ((sizes < FEW) | ~beats))


def warn_if_few(problem: Problem, threshold: float) -> None:
    """For one policy, given its first threshold."""
    if is_sample(problem) and np.isfinite(threshold):
        values = np.array(problem.offers[0].values)
        if (count := int((values < threshold if problem.buy else values > threshold).sum())) < FEW:
            warn_of_few(
                f": {count} of the {len(values):,} offers {'beats' if count == 1 else 'beat'} its first threshold"
            )


def warn_of_few(where: str) -> None:
    _log.warning("The policy rests on few rows%s. `solve --interval` shows how far its value could be off.", where)


def warn_of_solution(solution: Solved) -> None:
    if is_sample(solution.cell.problem):
        first = solution.policy.thresholds.select(solution.picks)["threshold"][0]
        warn_if_few(solution.cell.problem, float(first))


def describe_interval(solution: Solved) -> Iterator[str]:
    if solution.interval:
        low, high = (f"{end:,.0f}" if 1e5 <= abs(end) < 1e15 else f"{end:,.6g}" for end in solution.interval)
        yield f"With the rows resampled, the value is from {low} to {high} nine times in ten."
        yield "That cannot know of offers better than any seen, nor of a market that changes."

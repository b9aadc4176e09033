"""How far a value could be off because the offers are only a sample: the same cell, solved for many resamples."""

from dataclasses import replace

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Lists
from stoptables.model.cell import Cell, make_cell
from stoptables.model.errors import InputError, within
from stoptables.model.segments import Segments
from stoptables.solver.progress import watching

MOST_WORK = 10**7  # for one resample: its rows, and ten for each state
_RESAMPLES, _FEWEST_RESAMPLES = 1000, 200
_USUAL_WORK = 2 * 10**7  # past this in all, there are fewer resamples
_BATCH_WORK = 2**21
_SEED = 0


def check_interval(cell: Cell) -> None:
    problem = cell.problem
    if problem.is_series:
        raise InputError("interval resamples the rows, which would lose the order of a series. Use backtest")
    if problem.by_step or not (problem.offers and problem.offers[0].values):
        raise InputError("interval resamples past offers, so it needs `offers` (--offers) as a file, a frame or a list")
    if set(problem.offers[0].weights) != {1}:
        raise InputError("interval needs a row for each offer, so it does not go with a column of weights, or chances")
    if (work := _count_work(cell)) > MOST_WORK:
        raise InputError(
            f"{cell} needs {work:,} units of work (rows + 10 x steps x picks) for each resample, "
            f"and the limit for an interval is {MOST_WORK:,}"
        )


def _count_work(cell: Cell) -> int:
    states = limits.steps(cell.problem, cell.horizon, cell.n, cell.k, cell.picks) * cell.picks
    return len(cell.problem.offers[0].values) + 10 * int(states)


def find_interval(cell: Cell) -> tuple[float, float]:
    """The 5% and 95% points of `value`."""
    from stoptables.solver.segments import solve_segments

    work, random, values = _count_work(cell), np.random.default_rng(_SEED), list[float]()
    wanted = min(max(_USUAL_WORK // work, _FEWEST_RESAMPLES), _RESAMPLES)
    with watching(f"{wanted:,} resamples of {cell}", None), within("a resample of the rows has no policy"):
        while count := min(wanted - len(values), max(_BATCH_WORK // work, 1)):
            resamples, ones = _resample(cell, count, random), np.ones(count, np.int64)
            for place in range(count) if cell.horizon.is_endless else ():  # its offers may never end a search
                limits.check(make_cell(resamples.problem_at(place), cell.horizon, None, None, cell.picks), True)
            found = solve_segments(
                resamples, cell.horizon, np.arange(count), cell.n * ones, ones, cell.picks * ones, ones > 0
            )
            values += found["solutions"]["value"].tolist()
    low, high = np.quantile(values, [0.05, 0.95]).tolist()
    return low, high


def _resample(cell: Cell, count: int, random: np.random.Generator) -> Segments:
    rows = np.array(cell.problem.offers[0].values)
    drawn = rows[np.sort(random.integers(len(rows), size=(count, len(rows))), axis=1)]
    copies = Segments.of(replace(cell.problem, offers=())).take(np.zeros(count, np.int64))
    options = dict(copies.options)
    if "rate" in cell.problem.fitted:  # a count of arrivals is itself a matter of chance
        options["rate"] = options["rate"] * random.gamma(len(rows), 1 / len(rows), count)
    return replace(copies, values=Lists(drawn.ravel(), np.full(count, len(rows))), options=options)

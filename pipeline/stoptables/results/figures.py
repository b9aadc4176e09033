"""A solved cell's key, figures and policy. `Solution` adds the ways to show them, and says what each means."""

from dataclasses import dataclass, field, fields
from typing import Any

from stoptables.model.cell import Cell, Key
from stoptables.model.problems import Problem
from stoptables.results.policy import Policy, Rows


@dataclass(frozen=True)
class Solved:
    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    value: float
    skip: int
    islands: int
    expected_stop: float
    stop_sd: float
    stop_p50: int
    stop_p90: int
    p_miss: float
    p_best: float | None
    mean_rank: float | None
    max_steps: int
    error_bound: float
    # These two are for the package's own use, and are not part of the public API.
    cell: Cell = field(repr=False, compare=False)
    policy: Policy = field(repr=False, compare=False)
    stored: bool = field(default=False, compare=False)  # whether it came from the tables
    outcome_rows: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)  # see `outcomes`
    segment: str = ""
    outlook_rows: Rows = field(default=Rows("outlook", None), repr=False, compare=False)
    interval: tuple[float, float] | None = field(default=None, compare=False)


SOLUTION_COLUMNS = tuple(column.name for column in fields(Solved) if column.compare)
FIGURES = tuple(name for name in SOLUTION_COLUMNS if name not in Key._fields)


def is_below_fallback(problem: Problem, row: Any) -> Any:
    """Whether a search is worth less than taking the fallback at once, by more than rounding or a cut could explain.

    `row` gives a cell's figures, picks, cost and fallback by name, as numbers or as the columns of a frame.
    """
    at_once = row["fallback"] * (1 if problem.has_losses else sum(problem.weights) if problem.weights else row["picks"])
    shortfall = (row["value"] - at_once) * (1 if problem.minimises else -1)
    return shortfall > row["error_bound"] + 1e-12 * (abs(at_once) + row["cost"] * row["expected_stop"])

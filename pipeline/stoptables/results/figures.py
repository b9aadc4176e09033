"""A solved cell's key, figures and policy. `Solution` adds the ways to show them, and says what each means."""

from dataclasses import dataclass, field, fields

from stoptables.model.cell import Cell, Key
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

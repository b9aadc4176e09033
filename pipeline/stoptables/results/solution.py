"""A solved cell, as `solve` and `lookup` both return it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stoptables.model.cell import Cell
from stoptables.results.policy import POLICY_COLUMNS as POLICY_COLUMNS
from stoptables.results.policy import Columns, Policy, policy_type

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Solution:
    """The columns of `solutions`, and the policy. With `exact=True` the figures are fractions."""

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

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name in (*SOLUTION_COLUMNS, "stored", "options"))
        return f"Solution({', '.join(shown)})"

    def __str__(self) -> str:
        """The policy and its figures in words, as the command prints them."""
        from stoptables.results.words import describe

        return "\n".join(describe(self))

    def _repr_html_(self) -> str:
        from stoptables.results.html import show_solution

        return show_solution(self)

    @property
    def options(self) -> dict[str, Any]:
        """The problem's options that it was solved with, defaults included, as the table `problems` shows them."""
        return self.cell.problem.option_columns

    @cached_property
    def rules(self) -> pl.DataFrame:
        """Accept relative rank r at step t exactly when a row contains (t, r). Empty for offers."""
        return self.policy.rules.frame()

    @cached_property
    def thresholds(self) -> pl.DataFrame:
        """A row for each picks_left and step. For a rank problem it is empty unless it was asked for."""
        return self.policy.thresholds.frame(exact=isinstance(self.value, Fraction))

    @cached_property
    def outcomes(self) -> pl.DataFrame:
        """For each `level` asked for or stored, the `chance` of ending with a candidate at least that good."""
        import polars as pl

        levels, chances = [level for level, _ in self.outcome_rows], [chance for _, chance in self.outcome_rows]
        figure = pl.Object if isinstance(self.value, Fraction) else pl.Float64
        return pl.DataFrame([pl.Series("level", levels, pl.Float64), pl.Series("chance", chances, figure)])

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        """Whether to accept at step t, having observed this relative rank or this offer."""
        return self.policy.accepts(t, observed, picks_left)


SOLUTION_COLUMNS = tuple(column.name for column in fields(Solution) if column.compare)
FIGURES = SOLUTION_COLUMNS[SOLUTION_COLUMNS.index("value") :]  # those that follow the key


def make_solution(
    cell: Cell, figures: Mapping[str, Any], rules: Columns | None, thresholds: Columns | None
) -> Solution:
    """From the columns of `solutions` that follow the key, and those of the policy."""
    policy = policy_type(cell.problem)(cell, figures["max_steps"], rules, thresholds)
    key = cell.problem.name, cell.n, cell.k, cell.picks, cell.horizon.name
    return Solution(*key, **figures, cell=cell, policy=policy)


def solution_row(solution: Solution) -> dict[str, Any]:
    """Its row of `solutions`."""
    return {name: getattr(solution, name) for name in SOLUTION_COLUMNS}

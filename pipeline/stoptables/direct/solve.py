"""One cell, solved now."""

import math
from fractions import Fraction
from typing import Any

from stoptables.inputs.call import ask
from stoptables.model import limits
from stoptables.model.cell import Cell
from stoptables.model.errors import failing
from stoptables.model.notation import flag
from stoptables.results.solution import POLICY_COLUMNS, SOLUTION_COLUMNS, Solution


def solve(
    problem: str,
    n: int | None = None,
    k: int | str | None = None,
    picks: int | None = None,
    horizon: object = None,
    *,
    thresholds: bool = False,
    exact: bool = False,
    **options: Any,
) -> Solution:
    """The optimal policy for one cell, and its figures. No tables are needed.

    The options are a problem's (miss, reward, offers, offers_by_step, weights, buy, cost, epsilon), a
    data file's (column, weight_column, sheet, decimal, encoding), and `grid`, a file whose named
    problems and horizons may be used. `thresholds` adds them for a rank problem. `exact` gives fractions.
    """
    cell = ask(problem, n, k, picks, horizon, options).cell
    thresholds = flag("thresholds", thresholds) or cell.problem.sees_offers
    limits.check(cell, thresholds)
    with failing(f"cannot solve {cell}"):
        figures, policy = (_in_fractions if flag("exact", exact) else _in_doubles)(cell, thresholds)
    return Solution(**cell.key, **figures, _about=cell.problem.about, _policy=policy)  # type: ignore[arg-type]


def _in_doubles(cell: Cell, thresholds: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    from stoptables.solver.batch import solve_cell

    answers = solve_cell(cell, thresholds)
    figures = {name: column.item() for name, column in answers.pop("solutions").items() if name != "cell"}
    return {name: None if math.isnan(figure) else figure for name, figure in figures.items()}, answers


def _in_fractions(cell: Cell, thresholds: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    from stoptables.exact import solve_exactly

    found = solve_exactly(cell)
    figures = {name: getattr(found, name) for name in SOLUTION_COLUMNS if hasattr(found, name)}
    rows: dict[str, Any] = {"rules": found.rules, "thresholds": found.thresholds if thresholds else []}
    policy = {
        table: {name: [row[i] for row in rows[table]] for i, name in enumerate(columns)}
        for table, columns in POLICY_COLUMNS.items()
    }
    return {**figures, "stop_sd": math.sqrt(found.stop_variance), "error_bound": Fraction(0)}, policy

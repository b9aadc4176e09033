"""A solution, printed in each format."""

from typing import Any

from stoptables.cli.options import Format
from stoptables.cli.output import print_csv, print_record, print_rows, say
from stoptables.results.policy import Rows
from stoptables.results.schema import TABLES
from stoptables.results.solution import Solution, solution_row
from stoptables.results.words import describe

_LONG = 50_000  # rows of a policy that repay loading polars to print them


def print_solution(
    solution: Solution, form: Format, thresholds_asked: bool = False, outlook_asked: bool = False
) -> None:
    policy = solution.policy
    if form is Format.table:
        say(describe(solution))
        if thresholds_asked and policy.rows is not policy.thresholds:
            say([""])
            print_rows(policy.thresholds.names, policy.thresholds, form)
        if outlook_asked:
            say([""])
            print_rows(solution.outlook_rows.names, solution.outlook_rows, form)
    elif form is Format.json:
        lists = {policy.table: _objects(solution, policy.rows)}
        if policy.thresholds and policy.rows is not policy.thresholds:
            lists["thresholds"] = _objects(solution, policy.thresholds)
        later = {"stored": solution.stored, "options": solution.options}
        outcomes = [{"level": level, "chance": chance} for level, chance in solution.outcome_rows]
        row = solution_row(solution)
        newest = {
            "outcomes": outcomes,
            "segment": row.pop("segment"),
            "outlook": _objects(solution, solution.outlook_rows),
            "interval": solution.interval,
        }
        print_record(row | lists | later | newest, form)
    elif outlook_asked:  # as the table `outlook` has them
        *key, segment = solution.cell.key
        rows = solution.outlook_rows
        print_rows([column.name for column in TABLES["outlook"].columns], ((*key, *row, segment) for row in rows), form)
    else:
        _print_as_csv(solution, policy.thresholds if thresholds_asked else policy.rows)


def _is_long(solution: Solution, rows: Rows) -> bool:
    return len(rows) > _LONG and isinstance(solution.value, float)


def _print_as_csv(solution: Solution, rows: Rows) -> None:
    """With the key before each row and the figures after it."""
    key = {name: value for name, value in solution.cell.key._asdict().items() if name != "segment"}
    figures = {name: figure for name, figure in solution_row(solution).items() if name not in key}
    if solution.interval:
        figures["interval_low"], figures["interval_high"] = solution.interval
    header = [*key, *rows.names, *figures]
    if _is_long(solution, rows):
        import polars as pl

        print_csv(rows.frame().with_columns(**{name: pl.lit(x) for name, x in (key | figures).items()})[header])
    else:
        print_rows(header, ((*key.values(), *row, *figures.values()) for row in rows), Format.csv)


def _objects(solution: Solution, rows: Rows) -> Any:
    return rows.frame() if _is_long(solution, rows) else (dict(zip(rows.names, row, strict=True)) for row in rows)

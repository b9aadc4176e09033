"""A solution, printed in each format."""

from typing import Any

from stoptables.cli.options import Format
from stoptables.cli.output import print_csv, print_record, print_rows, say
from stoptables.cli.words import describe
from stoptables.results.solution import POLICY_COLUMNS, Solution

_LONG = 50_000  # rows of a policy that repay loading polars to print them


def print_solution(solution: Solution, form: Format, thresholds_first: bool = False) -> None:
    offers = solution._about["kind"] == "offers"
    tables = ["rules"] * (not offers) + ["thresholds"] * bool(solution._count("thresholds"))
    figures = solution._figures()
    if form is Format.table:
        say(describe(solution))
        if thresholds_first and not offers:
            say([""])
            print_rows(POLICY_COLUMNS["thresholds"], solution._rows("thresholds"), form)
    elif form is Format.json:
        print_record(figures | {name: _objects(solution, name) for name in tables}, form)
    else:
        _print_policy(solution, tables[-thresholds_first])


def _print_policy(solution: Solution, name: str) -> None:
    """As CSV, with the key before each row and the figures after it."""
    figures = solution._figures()
    names, values = list(figures), list(figures.values())
    header = [*names[:5], *POLICY_COLUMNS[name], *names[5:]]
    if solution._count(name) > _LONG and isinstance(solution.value, float):
        import polars as pl

        print_csv(getattr(solution, name).with_columns(**{x: pl.lit(figures[x]) for x in names})[header])
    else:
        print_rows(header, ((*values[:5], *row, *values[5:]) for row in solution._rows(name)), Format.csv)


def _objects(solution: Solution, name: str) -> Any:
    if solution._count(name) > _LONG and isinstance(solution.value, float):
        return getattr(solution, name)
    return (dict(zip(POLICY_COLUMNS[name], row, strict=True)) for row in solution._rows(name))

"""The command that walks forward through a problem's own data."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import format_table, print_csv, print_rows, say
from stoptables.inputs.keywords import CALL_OPTIONS

if TYPE_CHECKING:
    from stoptables.backtests.verdict import Backtest


@o.with_flags(CALL_OPTIONS)
def backtest(
    context: Context,
    problem: Annotated[str, Argument(metavar="PROBLEM", help="offers, or a problem of offers that --grid defines.")],
    window: Annotated[
        Text, text("LENGTH", "What each policy is fitted on: a number of steps, or a time such as 60d. It is needed.")
    ] = None,
    n: Annotated[Text, text("N", "The steps in a search. Default: each segment's own, or the grid's.", "--n")] = None,
    picks: o.Picks = None,
    horizon: Annotated[Text, text("H", "It can only be fixed.")] = None,
    segment: Annotated[Text, text("NAME", "The one segment to test. Default: all of them.")] = None,
    min_rows: Annotated[Text, text("N", "Skip a window with fewer rows. Default: the grid's, or 10.")] = None,
    output: Annotated[Text, text("FILE", "Also draw the results, in this .png, .svg or .pdf file.")] = None,
    form: o.Output = Format.table,
    **options: Any,
) -> None:
    """See whether a policy earns what it promises, on your own past offers.

    After the first --window, the rows are cut into searches of n steps. Each is played by a policy that is fitted on
    just the window before it. --format csv or json prints every search. No tables are needed.

    \b
    Example:
      stoptables backtest offers --offers data/examples/power.csv --column price --buy --n 24 --cycle 24 --window 168
    """
    if form is Format.table:
        from stoptables.backtests.backtest import run_backtest

        say(_describe(run_backtest(problem, n, window, picks, horizon, segment, min_rows, output, options)))
        return
    frame = stoptables.backtest(**o.call_arguments(context))
    if form is Format.csv:
        print_csv(frame)
    else:
        print_rows(frame.columns, frame.iter_rows(), form)


def _describe(test: "Backtest") -> Iterator[str]:
    import polars as pl

    from stoptables.backtests.verdict import MEANINGS, give_verdict

    meanings = {**MEANINGS, "steps": "how long the policy's search took"}
    rows = [(name, *_round(*test.estimate(pl.col(name))), meaning) for name, meaning in meanings.items()]
    yield from (test.title, "", *format_table(["", "mean", "standard error", "meaning"], rows), "")
    if test.skipped:
        yield from (f"Searches skipped: {test.skipped.total():,}.", "")
    if test.segments > 1 and len(short := test.find_shortfalls()):
        yield "The segments that fell furthest short of their promise. Among many, some do so by chance."
        yield from (*format_table(short.columns, [(*row[:2], *_round(*row[2:])) for row in short.iter_rows()]), "")
    yield from give_verdict(test)


def _round(*figures: float | None) -> list[float | None]:
    """To six digits, and the last, which is a standard error, to two."""
    digits = [6] * (len(figures) - 1) + [2]
    return [None if x is None else float(f"{x:.{count}g}") for x, count in zip(figures, digits, strict=True)]

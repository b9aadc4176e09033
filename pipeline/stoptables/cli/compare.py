"""The command that prices rules of thumb and wrong guesses."""

from typing import Annotated

from typer import Context

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import format_table, print_rows, say
from stoptables.inputs.keywords import CALL_OPTIONS


@o.with_flags(CALL_OPTIONS)
def compare(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    true_horizon: Annotated[list[str] | None, text("H", "The horizon that N really follows. May repeat.")] = None,
    true_n: Annotated[list[str] | None, text("N", "Its n: once, or once for each. Default: the plan's.")] = None,
    skip: Annotated[
        list[str] | None,
        text("M", "Add your rule: pass M, or a share such as 37%, then accept the best so far. May repeat."),
    ] = None,
    threshold: Annotated[Text, text("X", "Add your rule: accept any offer that beats X.")] = None,
    policy: Annotated[Text, text("FILE", "Add any policy, as JSON in the form that solve prints.")] = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Price rules of thumb, and a wrong guess of the horizon.

    --n and --horizon are the plan. Every value is exact, and no tables are needed.

    \b
    Examples:
      stoptables compare expected_rank --n 10
      stoptables compare best --n 100 --true-horizon poisson --true-n 60
    """
    frame = stoptables.compare(**o.call_arguments(context))
    if form is not Format.table:
        print_rows(frame.columns, frame.iter_rows(), form)
        return
    say(
        [
            "Planned for {problem} with n = {n}, k = {k}, picks = {picks}, {horizon} horizon.".format_map(
                frame.row(0, named=True)
            )
        ]
    )
    for (name, size), rows in frame.group_by("true_horizon", "true_n", maintain_order=True):
        shown = rows.select("policy", "skip", "value", "regret", "expected_stop", "p_miss")
        say(
            [
                "",
                f"If the truth is {name}{f' with n = {size}' if size else ''}:",
                *format_table(shown.columns, shown.rows()),
            ]
        )

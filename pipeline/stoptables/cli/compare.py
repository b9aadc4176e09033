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
    segment: o.Segment = None,
    true_horizon: Annotated[
        list[str] | None, text("H", "The horizon that the candidates really follow. It may be repeated.")
    ] = None,
    true_n: Annotated[
        list[str] | None, text("N", "The real n. Give one, or one for each --true-horizon. Default: --n.")
    ] = None,
    skip: Annotated[
        list[str] | None,
        text(
            "M",
            "Add a rule: pass M candidates, or a share such as 37%, then accept the best so far. It may be repeated.",
        ),
    ] = None,
    threshold: Annotated[
        list[str] | None, text("X", "Add a rule: accept any offer that beats X. It may be repeated.")
    ] = None,
    policy: Annotated[Text, text("FILE", "Add any policy, from JSON like that of `solve --format json`.")] = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Show what a rule of thumb or a wrong guess loses.

    Each policy is made for --n and --horizon, and scored under --true-n and --true-horizon. Its regret is how much
    worse it does than the best policy. Nothing is simulated, and no tables are needed.

    \b
    Examples:
      stoptables compare expected_rank --n 10
      stoptables compare best --n 100 --true-horizon poisson --true-n 60
    """
    frame = stoptables.compare(**o.call_arguments(context))
    if form is not Format.table:
        print_rows(frame.columns, frame.iter_rows(), form)
        return
    heading = "Planned for {problem}, segment {segment!r}," if frame["segment"][0] else "Planned for {problem}"
    heading += " with n = {n}, k = {k}, picks = {picks}, {horizon} horizon."
    say([heading.format_map(frame.row(0, named=True))])
    for (name, size), rows in frame.group_by("true_horizon", "true_n", maintain_order=True):
        shown = rows.select("policy", "skip", "value", "regret", "expected_stop", "p_miss")
        truth = f"{name} with n = {size}" if size else name
        say(["", f"If the truth is {truth}:", *format_table(shown.columns, shown.rows())])

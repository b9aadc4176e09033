"""The command that shows a stored policy."""

from typer import Context

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.solution import print_solution


def lookup(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.Horizon = None,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Show a stored policy and its figures.

    \b
    Example:
      stoptables lookup top_k --n 100 --k 5
    """
    with stoptables.connect(tables) as dataset:
        print_solution(dataset.lookup(**o.call_arguments(context)), form)

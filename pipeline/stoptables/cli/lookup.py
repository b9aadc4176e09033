"""The command that shows a stored policy."""

from typer import Context

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.solution import print_solution
from stoptables.inputs.keywords import CALL_OPTIONS, given_options


@o.with_flags(CALL_OPTIONS)
def lookup(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    segment: o.Segment = None,
    solve: o.Solve = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Show the best policy and how well it does, from the tables.

    If you give an option that changes the problem, the policy is worked out now instead.

    \b
    Examples:
      stoptables lookup top_k --n 100 --k 5
      stoptables lookup top_k --n 12345 --k 77 --solve
    """
    with stoptables.connect(tables, solve=solve or bool(given_options(options))) as dataset:
        print_solution(dataset.lookup(**o.call_arguments(context, but=("solve",))), form)

"""The command that solves one cell now."""

from typing import Annotated

from typer import Context, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.solution import print_solution
from stoptables.inputs.keywords import CALL_OPTIONS


@o.with_flags(CALL_OPTIONS)
def solve(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    segment: o.Segment = None,
    thresholds: Annotated[
        bool, Option("--thresholds", help="Also give a rank problem's threshold at each step.")
    ] = False,
    exact: Annotated[bool, Option("--exact", help="Give exact fractions. This works only for small problems.")] = False,
    outcomes: o.Outcomes = None,
    outlook: Annotated[
        bool, Option("--outlook", help="For offers, also give what is still to come from each step on.")
    ] = False,
    interval: Annotated[
        bool, Option("--interval", help="Resample the past offers, to show how far the value could be off.")
    ] = False,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Work out the best policy now. No tables are needed.

    \b
    Examples:
      stoptables solve best --n 10 --exact
      stoptables solve offers --n 300 --offers "integers(1,100)" --cost 1
    """
    print_solution(stoptables.solve(**o.call_arguments(context)), form, thresholds, outlook)

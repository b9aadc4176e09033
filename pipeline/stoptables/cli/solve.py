"""The command that solves one cell now."""

from typing import Annotated

from typer import Context, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.solution import print_solution


def solve(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    miss: o.Miss = None,
    reward: o.Reward = None,
    offers: o.Offers = None,
    offers_by_step: o.OffersByStep = None,
    weights: o.Weights = None,
    buy: o.Buy = False,
    cost: o.Cost = None,
    epsilon: o.Epsilon = None,
    thresholds: Annotated[bool, Option("--thresholds", help="Give a rank problem's thresholds too.")] = False,
    exact: Annotated[bool, Option("--exact", help="Give fractions, for small cells with rational inputs.")] = False,
    grid: o.Grid = None,
    column: o.Column = None,
    weight_column: o.WeightColumn = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    form: o.Output = Format.table,
) -> None:
    """Solve one cell now. No tables are needed.

    \b
    Examples:
      stoptables solve best --n 10 --exact
      stoptables solve offers --n 300 --offers "integers(1,100)" --cost 1
    """
    print_solution(stoptables.solve(**o.call_arguments(context)), form, thresholds)

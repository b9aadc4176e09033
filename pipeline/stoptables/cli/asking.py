"""Commands that answer a question about a cell."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

from typer import Context, Option, Typer

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_csv, print_record, print_rows, say, show, table
from stoptables.cli.words import describe
from stoptables.results.solution import POLICY_COLUMNS, Solution

app = Typer()

_LONG = 50_000  # rows of a policy that repay loading polars to print them


def _arguments(context: Context) -> dict[str, Any]:
    """A command's options are the keyword arguments of the call that it wraps."""
    return {name: value for name, value in context.params.items() if name not in ("form", "tables") and value != ()}


def _print_solution(solution: Solution, form: Format, thresholds_first: bool = False) -> None:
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


@app.command()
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
        _print_solution(dataset.lookup(**_arguments(context)), form)


@app.command()
def decide(
    context: Context,
    problem: o.Problem,
    t: Annotated[str, text("T", "The step: 1 for the first candidate.", "--t")],
    rank: Annotated[Text, text("R", "The candidate's rank among those seen: 1 if the best so far.")] = None,
    offer: Annotated[Text, text("X", "The offer.")] = None,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.Horizon = None,
    picks_left: Annotated[Text, text("S", "Picks not yet used. Default: all.")] = None,
    free: Annotated[Text, text("LIST", "With weights: those whose slots are still free.")] = None,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Accept or pass this candidate, by a stored policy. The exit code is 0 either way.

    \b
    Example:
      stoptables decide top_k --n 100 --k 5 --t 60 --rank 2
    """
    with stoptables.connect(tables) as dataset:
        decision = asdict(dataset.decide(**_arguments(context)))
    if form is Format.table:
        say([_verdict(decision)])
    else:
        print_record(decision, form)


def _verdict(d: Mapping[str, Any]) -> str:
    seen = f"relative rank {d['observed']}"
    if d["threshold"] is not None:
        bar = (
            "the end forces a pick"
            if abs(d["threshold"]) == float("inf")
            else f"the threshold is {show(d['threshold'], 'threshold')}"
        )
        seen = f"offer {show(d['observed'])}; {bar}"
    slot = ""
    if d["slot"]:
        slot = f" It takes free weight number {d['slot']}, counting from the largest"
        slot += "." if d["weight"] is None else f": {show(d['weight'])}."
    return f"{'Accept' if d['accept'] else 'Pass'} candidate {d['t']} ({seen}).{slot}"


@app.command()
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
    _print_solution(stoptables.solve(**_arguments(context)), form, thresholds)


@app.command()
def compare(
    context: Context,
    problem: o.Problem,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    true_horizon: Annotated[list[str] | None, text("H", "The horizon that N really follows. May repeat.")] = None,
    true_n: Annotated[list[str] | None, text("N", "Its n: once, or once for each. Default: the plan's.")] = None,
    skip: Annotated[Text, text("M", "Add your rule: pass M, then accept the best so far.")] = None,
    threshold: Annotated[Text, text("X", "Add your rule: accept any offer that beats X.")] = None,
    policy: Annotated[Text, text("FILE", "Add any policy, as JSON in the form that solve prints.")] = None,
    miss: o.Miss = None,
    reward: o.Reward = None,
    offers: o.Offers = None,
    offers_by_step: o.OffersByStep = None,
    weights: o.Weights = None,
    buy: o.Buy = False,
    cost: o.Cost = None,
    epsilon: o.Epsilon = None,
    grid: o.Grid = None,
    column: o.Column = None,
    weight_column: o.WeightColumn = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    form: o.Output = Format.table,
) -> None:
    """Price rules of thumb, and a wrong guess of the horizon.

    --n and --horizon are the plan. Every value is exact, and no tables are needed.

    \b
    Examples:
      stoptables compare expected_rank --n 10
      stoptables compare best --n 100 --true-horizon poisson --true-n 60
    """
    frame = stoptables.compare(**_arguments(context))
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
        say(["", f"If the truth is {name} with n = {size}:", *table(shown.columns, shown.rows())])

"""The command that accepts or passes one candidate."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

from typer import Context

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record, say, show
from stoptables.inputs.keywords import CALL_OPTIONS, given_options


@o.with_flags(CALL_OPTIONS)
def decide(
    context: Context,
    problem: o.Problem,
    t: Annotated[
        Text, text("T", "Which candidate or day this is: 1 for the first. Optional under endless.", "--t")
    ] = None,
    rank: Annotated[Text, text("R", "The candidate's rank among those seen so far, where 1 is the best.")] = None,
    offer: Annotated[Text, text("X", "What the candidate offers, if the problem is offers.")] = None,
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    segment: o.Segment = None,
    picks_left: Annotated[Text, text("S", "How many picks you have not yet used. Default: all.")] = None,
    free: Annotated[Text, text("LIST", "If the problem has weights, those whose slots are still free.")] = None,
    solve: o.Solve = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Say whether to accept or pass one candidate.

    Give --t, and either --rank or --offer. The exit code is 0 whichever the answer is.

    The policy comes from the tables. If you give an option that changes the problem, it is worked out now instead.

    \b
    Examples:
      stoptables decide top_k --n 100 --k 5 --t 60 --rank 2
      stoptables decide offers --n 10 --offers "normal(300,40)" --t 3 --offer 345
    """
    with stoptables.connect(tables, solve=solve or bool(given_options(options))) as dataset:
        decision = dataset.decide(**o.call_arguments(context, but=("solve",)))
    if form is Format.table:
        say([_verdict(asdict(decision), decision._turn)])
    else:
        print_record(asdict(decision), form)


def _describe_threshold(threshold: float) -> str:
    if math.isinf(threshold):
        return "the end forces a pick"
    for side, toward in (("below", math.inf), ("above", -math.inf)):  # as it is beside a reserve
        beside = math.nextafter(threshold, toward)
        if beside == float(f"{beside:.12g}") and threshold and (not beside or threshold != float(f"{threshold:.12g}")):
            return f"the threshold is just {side} {show(beside + 0.0)}"
    return f"the threshold is {show(threshold, 'threshold')}"


def _verdict(d: Mapping[str, Any], turn: str) -> str:
    seen = f"relative rank {d['observed']}"
    if d["threshold"] is not None:
        seen = f"offer {show(d['observed'])}; {_describe_threshold(d['threshold'])}"
    slot = ""
    if d["slot"]:
        slot = f" It takes free weight number {d['slot']}, counting from the largest"
        slot += "." if d["weight"] is None else f": {show(d['weight'])}."
    which = turn if turn == "candidate" else f"the offer of {turn}"
    return f"{'Accept' if d['accept'] else 'Pass'} {which} {d['t']} ({seen}).{slot}"

"""The arguments and options that commands share. Numbers arrive as text, and the API checks them."""

import math
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Context, Option

from stoptables.model.errors import InputError
from stoptables.model.notation import real


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False)


Text = str | None

Problem = Annotated[
    str,
    Argument(
        metavar="PROBLEM",
        help="best, top_k, kth_best, expected_rank, squared_rank, rising_rank, rank_reward, offers, "
        "or a name from a grid.",
    ),
]
N = Annotated[Text, text("N", "The number of candidates. A named horizon has its own.", "--n")]
K = Annotated[Text, text("K", "For top_k, kth_best and rising_rank: a number, or a share of n such as 10%.", "--k")]
Picks = Annotated[Text, text("P", "How many candidates may be accepted. Default: 1.")]
HORIZONS = (
    "fixed (default), uniform, uniform(20), binomial(0.8), power_hazard(2), poisson, geometric, "
    "negative_binomial(5), or a name from a grid"
)
Horizon = Annotated[Text, text("H", HORIZONS + ".")]
HorizonOrFile = Annotated[Text, text("H", HORIZONS + "; or a FILE of observed lengths.")]
Tables = Annotated[Text, text("DIR", "The dataset. Default: $STOPTABLES_TABLES, or data/tables.")]
Output = Annotated[Format, Option("--format", help="How to print the result.")]

Miss = Annotated[Text, text("M", "What an unused pick is worth if the sequence ends: nothing, random or last.")]
Reward = Annotated[Text, text("LIST", "For rank_reward: rewards by rank, such as 100,50,20, or a FILE.")]
Offers = Annotated[
    Text,
    text(
        "D",
        "uniform(a,b), normal(mean,sd), exponential(mean), lognormal(mu,sigma), integers(a,b), "
        "a list such as 1,2,5, or a FILE.",
    ),
]
OffersByStep = Annotated[Text, text("D;D;...", "A distribution for each step.")]
Weights = Annotated[Text, text("LIST", "Each pick fills a slot, and earns its weight times the offer.")]
Buy = Annotated[bool, Option("--buy", help="Lower offers are better.")]
Cost = Annotated[Text, text("C", "The cost of each candidate seen, in the unit of the value.")]
Epsilon = Annotated[Text, text("E", "The error allowed from cutting an unbounded horizon. Default: 1e-10.")]
Grid = Annotated[Text, text("FILE", "A grid whose named problems and horizons may be used.")]

Column = Annotated[Text, text("NAME", "The file's column, by header or position. FILE:NAME does the same.")]
WeightColumn = Annotated[Text, text("NAME", "The file's column of counts or probabilities, or none.")]
Sheet = Annotated[Text, text("NAME", "The workbook's sheet.")]
Decimal = Annotated[Text, text("MARK", "The file's decimal mark, . or ,")]
Encoding = Annotated[Text, text("NAME", "The file's encoding, such as cp1252.")]

Wait = Annotated[bool, Option("--wait", help="Wait for another build instead of exiting 4.")]
Timeout = Annotated[Text, text("SECONDS", "Wait, but only this long.", "--wait-for")]


def parse_wait(wait: bool, seconds: str | None) -> float:
    if wait and seconds is not None:
        raise InputError("give --wait or --wait-for, not both")
    return real("--wait-for", seconds) if seconds is not None else math.inf if wait else 0


def call_arguments(context: Context) -> dict[str, Any]:
    """A command's options are the keyword arguments of the call that it wraps."""
    return {name: value for name, value in context.params.items() if name not in ("form", "tables") and value != ()}

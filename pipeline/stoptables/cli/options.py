"""The arguments and options that commands share. Numbers arrive as text, and the API checks them."""

import inspect
import math
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Annotated, Any, TypeVar

from typer import Argument, Context, Option

from stoptables.model.errors import InputError
from stoptables.model.horizons import example_horizons
from stoptables.model.kinds import KINDS
from stoptables.model.notation import parse_number
from stoptables.model.options import Form
from stoptables.model.options import Option as Declared


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def text(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False)


Text = str | None
Command = TypeVar("Command", bound=Callable[..., None])

_WITH_K = ", ".join(name for name, kind in KINDS.items() if kind.has_k)
Problem = Annotated[str, Argument(metavar="PROBLEM", help=f"{', '.join(KINDS)}, or a name from a grid.")]
N = Annotated[Text, text("N", "The number of candidates. A named horizon has its own.", "--n")]
K = Annotated[Text, text("K", f"For {_WITH_K}: a number, or a share of n such as 10%.", "--k")]
Picks = Annotated[Text, text("P", "How many candidates may be accepted. Default: 1.")]
HORIZONS = f"How many candidates come: {', '.join(example_horizons())}, or a name from a grid. Default: fixed"
Horizon = Annotated[Text, text("H", HORIZONS + ".")]
HorizonOrFile = Annotated[Text, text("H", HORIZONS + ". It may be a file of observed lengths.")]
Tables = Annotated[
    Text, text("DIR", "The dataset: a folder, or s3://BUCKET/FOLDER. Default: $STOPTABLES_TABLES, or data/tables.")
]
Output = Annotated[Format, Option("--format", help="How to print the result.")]

Solve = Annotated[bool, Option("--solve", help="Solve a cell that is not stored. No tables are needed.")]

Outcomes = Annotated[Text, text("LIST", "Ranks or offers, such as 1,3,10: the chance of ending at least that well.")]
Wait = Annotated[bool, Option("--wait", help="Wait for another build instead of exiting 4.")]
Timeout = Annotated[Text, text("SECONDS", "Wait, but only this long.", "--wait-for")]


def parse_wait(wait: bool, seconds: str | None) -> float:
    if wait and seconds is not None:
        raise InputError("give --wait or --wait-for, not both")
    return parse_number("--wait-for", seconds) if seconds is not None else math.inf if wait else 0


def call_arguments(context: Context, but: tuple[str, ...] = ()) -> dict[str, Any]:
    """A command's options are the keyword arguments of the call that it wraps."""
    return {
        name: value for name, value in context.params.items() if name not in (*but, "form", "tables") and value != ()
    }


def with_flags(options: Mapping[str, Declared]) -> Callable[[Command], Command]:
    """Give a command a flag for each of these options, in place of its `**options`."""

    def add_flags(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD]
        flags = [_flag(name, option) for name, option in options.items()]
        command.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return add_flags


def _flag(name: str, option: Declared) -> inspect.Parameter:
    spelled, keyword = "--" + name.replace("_", "-"), inspect.Parameter.KEYWORD_ONLY
    if option.form is Form.FLAG:
        return inspect.Parameter(
            name, keyword, default=False, annotation=Annotated[bool, Option(spelled, help=option.help)]
        )
    return inspect.Parameter(
        name, keyword, default=None, annotation=Annotated[Text, text(option.metavar, option.help, spelled)]
    )

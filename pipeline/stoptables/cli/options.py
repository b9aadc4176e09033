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
_AIMS = "\n".join(f"{name}: {kind.aim}" for name, kind in KINDS.items())
Problem = Annotated[
    str,
    Argument(metavar="PROBLEM", help=f"What you aim for. It is a name that a grid defines, or one of:\n\n\b\n{_AIMS}"),
]
N = Annotated[
    Text,
    text(
        "N",
        "The number of candidates, or of steps with --rate. Leave it out if the horizon is endless or your own.",
        "--n",
    ),
]
K = Annotated[Text, text("K", f"The k in {_WITH_K}. It may be a share of n, such as 10%.", "--k")]
Picks = Annotated[Text, text("P", "How many candidates you may accept. Default: 1.")]
HORIZONS = (
    "How the number of candidates is distributed. The default, fixed, means exactly n. It is one of "
    f"{', '.join(example_horizons())}, or a name that a grid defines. poisson counts candidates, not time: see --rate."
)
HorizonOrFile = Annotated[Text, text("H", f"{HORIZONS} It may also be a file of the numbers who came in the past.")]
Segment = Annotated[Text, text("NAME", "For a problem that has segments, the name of one, such as West/Model 3.")]
Tables = Annotated[
    Text,
    text("DIR", "Where the tables are: a folder, or s3://BUCKET/FOLDER. Default: $STOPTABLES_TABLES, or data/tables."),
]
Output = Annotated[Format, Option("--format", help="How to print the result.")]
Solve = Annotated[bool, Option("--solve", help="If the answer is not stored, work it out now. No tables are needed.")]
Outcomes = Annotated[
    Text, text("LIST", "Give the chance of ending at least as well as each of these ranks or offers, such as 1,3,10.")
]
Wait = Annotated[bool, Option("--wait", help="If another build is running, wait for it. Otherwise the exit code is 4.")]
Timeout = Annotated[Text, text("SECONDS", "Wait as --wait does, but only this long.", "--wait-for")]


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

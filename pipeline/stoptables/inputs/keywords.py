"""The keywords with which a call or a command defines its problem."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypedDict, TypeVar, get_args

from stoptables.datafiles.source import FileOptions
from stoptables.model.errors import InputError, unknown
from stoptables.model.families import FAMILIES
from stoptables.model.kinds import KINDS
from stoptables.model.options import Form, Option, ProblemOptions, declared_in

Function = TypeVar("Function", bound=Callable[..., Any])


class SampleOptions(TypedDict, total=False):
    """How the rows of a file of offers are grouped, ordered and trimmed."""

    by: Annotated[
        str | Sequence[str] | None,
        Option(Form.TEXT, "NAMES", "The columns whose values name a segment, which gets its own offers: region,model."),
    ]
    order_by: Annotated[
        str | int | None, Option(Form.TEXT, "NAME", "Sort the rows by this column of dates or numbers.")
    ]
    trim: Annotated[
        str | float | None,
        Option(Form.TEXT, "SHARE", "Leave out this share of the lowest offers, and of the highest, such as 1%."),
    ]


SAMPLE_OPTIONS = declared_in(SampleOptions)


class CallOptions(ProblemOptions, FileOptions, SampleOptions, total=False):
    """The keywords with which a call defines its problem."""

    grid: Annotated[
        str | os.PathLike[str] | None,
        Option(Form.TEXT, "FILE", "A grid file, whose problems and horizons you can then name."),
    ]


CALL_OPTIONS = declared_in(CallOptions)
# Keywords that belong to a neighbouring call.
_ELSEWHERE = {
    "solve": "Give solve=True to `connect`.",
    "tables": "Give it to `connect`.",
    "observed": "`decide` takes rank, or offer.",
    **dict.fromkeys(("n", "k", "picks", "horizon", "segment"), "`decide_all` takes it as a column of the frame."),
    **dict.fromkeys(("outcomes", "thresholds", "exact", "interval", "outlook"), "`solve` takes it."),
}


def showing_options(function: Function) -> Function:
    """Spell out the `**options` of a function in its signature and its docstring, for `help` and for notebooks.

    In the docstring's Args, `**options` stands for them, and `**cell` for the key.
    """
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD]
    shown = [name for name in CALL_OPTIONS if name not in signature.parameters]
    hints = {name: get_args(CallOptions.__annotations__[name])[0] for name in shown}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hints[name]) for name in shown
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    if function.__doc__:  # `python -OO` drops docstrings
        doc = inspect.cleandoc(function.__doc__).replace("**cell", "\n    ".join(_explain_cell()))
        function.__doc__ = doc.replace("**options", "\n    ".join(_explain_options(shown)))
    return function


def _explain_cell() -> Iterator[str]:
    yield "problem: What to aim for. It is a name from a grid, or one of these:"
    yield from (f'    "{name}": {kind.aim}' for name, kind in KINDS.items())
    yield "n: The number of candidates, or the size of a random horizon. A named horizon has its own."
    with_k = ", ".join(name for name, kind in KINDS.items() if kind.has_k)
    yield f'k: A number, or a share of n such as "10%". Only for {with_k}.'
    yield "picks: How many candidates may be accepted. The default is 1, or the number of weights."
    yield 'horizon: How N, the number of candidates who come, is distributed. The default is "fixed".'
    for name, family in FAMILIES.items():
        usage = f"{name}({family.parameter})" if family.parameter else name
        plain = "" if family.default is None else f'; "{name}" alone has {family.parameter} = {family.default:g}'
        yield f'    "{usage}": {family.meaning.format(family.parameter)}{plain}'
    yield "    It may also be a name from a grid. For a cell that is solved now, it may be observed lengths, as a file"
    yield '    or a list; or the table that a grid would give, such as {"weights": [0, 1, 3]} for N = 1, 2, 3.'
    yield 'segment: For a problem that has segments, the name of one, such as "West/Model 3".'


def _explain_options(names: list[str]) -> Iterator[str]:
    for name in names:
        option = CALL_OPTIONS[name]
        yield f"{name}: {option.help}"
        if option.details:
            yield f"    {option.details}"


def given_options(keywords: Mapping[str, object]) -> dict[str, Any]:
    """Those that are not None, or False for a flag. An unknown keyword is refused."""
    given: dict[str, Any] = {}
    for name, value in keywords.items():
        if name in _ELSEWHERE:
            raise InputError(f"unknown option {name!r}. {_ELSEWHERE[name]}")
        if name not in CALL_OPTIONS:
            raise unknown("option", name, ["n", "k", "picks", "horizon", "segment", *CALL_OPTIONS])
        if value is not None and not (value is False and CALL_OPTIONS[name].form is Form.FLAG):
            given[name] = value
    return given

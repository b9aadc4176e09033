"""The keywords with which a call or a command defines its problem."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar, get_args

from stoptables.datafiles.source import FileOptions
from stoptables.model.errors import unknown
from stoptables.model.options import Form, Option, ProblemOptions, declared_in

Function = TypeVar("Function", bound=Callable[..., Any])


class CallOptions(ProblemOptions, FileOptions, total=False):
    """The keywords with which a call defines its problem."""

    grid: Annotated[
        str | os.PathLike[str] | None,
        Option(Form.TEXT, "FILE", "A grid whose named problems and horizons may be used."),
    ]


CALL_OPTIONS = declared_in(CallOptions)


def showing_options(function: Function) -> Function:
    """Spell out the `**options` of a function in its signature and its docstring, for `help` and for notebooks."""
    signature = inspect.signature(function)
    own = [parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD]
    shown = [name for name in CALL_OPTIONS if name not in signature.parameters]
    hints = {name: get_args(CallOptions.__annotations__[name])[0] for name in shown}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hints[name]) for name in shown
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    meanings = "\n        ".join(f"{name}: {CALL_OPTIONS[name].help}" for name in shown)
    function.__doc__ = function.__doc__ and function.__doc__.replace("**options", meanings)
    return function


def given_options(keywords: Mapping[str, object]) -> dict[str, Any]:
    """Those that are not None, or False for a flag. An unknown keyword is refused."""
    given: dict[str, Any] = {}
    for name, value in keywords.items():
        if name not in CALL_OPTIONS:
            raise unknown("option", name, ["n", "k", "picks", "horizon", *CALL_OPTIONS])
        if value is not None and not (value is False and CALL_OPTIONS[name].form is Form.FLAG):
            given[name] = value
    return given

"""The `stoptables` command: its subcommands, signals and exit codes."""

import gc
import io
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from importlib import import_module
from itertools import dropwhile
from typing import Annotated, Any, NoReturn

from typer import Exit, Option, Typer, TyperException
from typer.main import get_command

from stoptables.cli.help import Command
from stoptables.cli.output import say
from stoptables.cli.progress import Reporter, tell
from stoptables.cli.streams import prepare_streams
from stoptables.model.errors import InputError, StoptablesError

# Each is the function of that name in the module of that name.
COMMANDS = (
    "lookup",
    "decide",
    "solve",
    "compare",
    "sql",
    "export",
    "replay",
    "backtest",
    "plot",
    "build",
    "verify",
    "status",
    "diff",
    "rollback",
)
_QUIET = ("--quiet", "-q")


def _make_app(commands: Iterable[str]) -> Typer:
    app = Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_stoptables)
    for name in commands:
        app.command(cls=Command)(getattr(import_module(f"stoptables.cli.{name}"), name))
    return app


def __getattr__(name: str) -> Typer:
    """`app` has every command. It is made on demand, as a run needs only the command that it names."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _make_app(COMMANDS)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say([version("stoptables")])
        raise Exit


def _keep_quiet(asked: bool) -> None:
    if asked:
        logging.getLogger("stoptables").setLevel(logging.WARNING)


def _stoptables(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    quiet: Annotated[
        bool,
        Option(*_QUIET, callback=_keep_quiet, help="Print only results, warnings and errors."),
    ] = False,
) -> None:
    """Work out when to stop: which of the candidates who arrive one at a time you should accept.

    `solve` answers one question now. `build` stores the answers to many as tables, and `lookup`, `decide` and `sql`
    read them. One question, with its problem, n, k, picks and horizon, is called a cell.

    \b
    Examples:
      stoptables solve best --n 100
      stoptables build
      stoptables lookup top_k --n 100 --k 5

    Exit codes: 0 done, 1 failed, 2 bad input, 3 not in the tables, 4 another build holds the dataset,
    5 a check stopped the build.
    """


def _share_quiet(group: Any) -> None:
    """`--quiet` may stand before the command's name, or among its options."""
    flag = copy(next(option for option in group.params if option.name == "quiet"))
    flag.expose_value = False
    for command in group.commands.values():
        command.params.append(flag)


class _Interrupted(BaseException):
    """Not a KeyboardInterrupt, which typer would turn into an exit code of its own."""


def _refuse_repeats(group: Any, words: list[str]) -> None:
    """The parser would keep the last of `--rank 1 --rank 9`, and answer a question that was not meant."""
    flags = [word.partition("=")[0] for word in words]
    for option in group.commands[words[0]].params if words and words[0] in group.commands else ():
        if option.opts[0].startswith("--") and not option.multiple and flags.count(option.opts[0]) > 1:
            raise InputError(f"{option.opts[0]} is given more than once")


def _leave_at_once(number: int, _: object) -> NoReturn:
    try:
        for handler in logging.getLogger("stoptables").handlers:
            handler.flush()
        tell(f"error: interrupted by {signal.Signals(number).name}")
    finally:
        os._exit(1)


def _run_change(words: list[str]) -> int:
    """A build or a rollback that has switched `current` has succeeded, even if its report cannot be written."""
    from stoptables.store.writing import ENDING

    code = _run(words, is_ending=lambda: ENDING.reached)
    if code and ENDING.switched_to:
        tell(f"warning: {ENDING.switched_to} is current all the same.")
        return 0
    return code


def _run(words: list[str], is_ending: Callable[[], bool] = lambda: False) -> int:
    caught: list[str] = []

    def interrupt(number: int, _: object) -> None:
        if not is_ending():
            caught.append(f"interrupted by {signal.Signals(number).name}")
            raise _Interrupted(caught[0])

    # These two have nothing to tidy, and the compiler that they load can swallow an exception.
    at_once = words[:1] in (["solve"], ["compare"])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _leave_at_once if at_once else interrupt)
    try:
        command = get_command(_make_app([name for name in words[:1] if name in COMMANDS] or COMMANDS))
        _share_quiet(command)
        _refuse_repeats(command, words)
        return int(command(prog_name="stoptables", standalone_mode=False) or 0)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except TyperException as error:
        # A usage error repeats what was typed, so it goes through `tell` like any other message.
        error.show(usage := io.StringIO())  # type: ignore[attr-defined]
        tell(usage.getvalue().rstrip())
        return error.exit_code
    except BaseException as error:
        if caught or isinstance(error, StoptablesError | OSError):  # a library may wrap the interruption
            tell(f"error: {caught[0] if caught else error}")
        else:
            tell(traceback.format_exc().rstrip())
        return error.exit_code if isinstance(error, StoptablesError) and not caught else 1


def _start_quickly() -> None:
    """For commands whose time goes on imports."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy would start a busy thread for each core
    gc.set_threshold(200_000)  # imports make many objects, and hardly any garbage


def main() -> NoReturn:
    if sys.argv[1:2] in (["lookup"], ["decide"]):
        _start_quickly()
    prepare_streams()
    logger = logging.getLogger("stoptables")
    logger.addHandler(Reporter())
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    sys.set_int_max_str_digits(0)  # exact fractions are long
    words = list(dropwhile(lambda word: word in _QUIET, sys.argv[1:]))
    code = _run_change(words) if words[:1] in (["build"], ["rollback"]) else _run(words)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now. A normal exit would wait for an interrupted kernel's thread, and spend
    # a fifth of a second unloading the compiler.
    os._exit(code)

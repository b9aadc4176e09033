"""The `stoptables` command: its subcommands, signals and exit codes."""

import io
import logging
import os
import signal
import sys
import traceback
from contextlib import suppress
from typing import Annotated, Any, NoReturn

from typer import Exit, Option, Typer, TyperException
from typer.main import get_command

from stoptables.cli.build import build
from stoptables.cli.compare import compare
from stoptables.cli.decide import decide
from stoptables.cli.export import export
from stoptables.cli.lookup import lookup
from stoptables.cli.output import say
from stoptables.cli.plot import plot
from stoptables.cli.progress import Reporter, tell
from stoptables.cli.replay import replay
from stoptables.cli.rollback import rollback
from stoptables.cli.solve import solve
from stoptables.cli.sql import sql
from stoptables.cli.status import status
from stoptables.cli.streams import prepare_streams
from stoptables.cli.verify import verify
from stoptables.model.errors import InputError, StoptablesError

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (lookup, decide, solve, compare, sql, export, replay, plot, build, verify, status, rollback):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say([version("stoptables")])
        raise Exit


@app.callback()
def _stoptables(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exactly optimal policies for secretary problems: solve them, store them, look them up.

    \b
    Example:
      stoptables build
      stoptables lookup top_k --n 100 --k 5

    Exit codes: 0 done, 1 failed, 2 bad input, 3 not in the tables, 4 another build holds the dataset.
    """


class _Interrupted(BaseException):
    """Not a KeyboardInterrupt, which typer would turn into an exit code of its own."""


def _refuse_repeats(group: Any, words: list[str]) -> None:
    """The parser would keep the last of `--rank 1 --rank 9`, and answer a question that was not meant."""
    flags = [word.partition("=")[0] for word in words]
    for option in group.commands[words[0]].params if words and words[0] in group.commands else ():
        if option.opts[0].startswith("--") and not option.multiple and flags.count(option.opts[0]) > 1:
            raise InputError(f"{option.opts[0]} is given more than once")


def _run() -> int:
    caught: list[str] = []

    def interrupt(number: int, _: object) -> None:
        caught.append(f"interrupted by {signal.Signals(number).name}")
        raise _Interrupted(caught[0])

    # A compiled loop in this thread does not see Python's handlers, and these two have nothing to tidy.
    at_once = sys.argv[1:2] in (["solve"], ["compare"])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL if at_once else interrupt)
    try:
        command = get_command(app)
        _refuse_repeats(command, sys.argv[1:])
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


def main() -> NoReturn:
    prepare_streams()
    logger = logging.getLogger("stoptables")
    logger.addHandler(Reporter())
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    sys.set_int_max_str_digits(0)  # exact fractions are long
    code = _run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now. A normal exit would wait for an interrupted kernel's thread, and spend
    # a fifth of a second unloading the compiler.
    os._exit(code)

"""Calls to a library that hangs in a forked child, as obstore does: the child lacks the threads that it started."""

import functools
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from stoptables.store.unforked import answer; answer()"
_first_caller: int | None = None  # the process that has the threads


def unforked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """In a child of a process that has made such a call, each is made by a new process instead."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        global _first_caller
        _first_caller = _first_caller or os.getpid()
        if _first_caller == os.getpid():
            return function(*arguments, **options)
        return _ask_new_process(functools.partial(call, *arguments, **options))

    return call


def _ask_new_process(call: Callable[[], Result]) -> Result:
    import subprocess

    command = [sys.executable, "-c", _PROGRAM, *sys.path]
    done = subprocess.run(command, input=pickle.dumps(call), capture_output=True, check=False)
    if done.returncode or not done.stdout:
        raise OSError(f"a forked process reaches a bucket by starting {sys.executable}, and that failed")
    outcome: Result | OSError = pickle.loads(done.stdout)
    if isinstance(outcome, OSError):
        raise outcome
    return outcome


def answer() -> None:
    """Be that new process."""
    try:
        outcome: Any = pickle.load(sys.stdin.buffer)()
    except OSError as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)

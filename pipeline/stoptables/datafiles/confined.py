"""Calls in a process of their own, with limits on time and memory.

A workbook or a condition of a few bytes can make calamine or DuckDB ask for any amount of either. Neither library
can be stopped midway from Python, and calamine aborts its process when it is refused memory.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from stoptables.datafiles import file_limits
from stoptables.model.errors import InputError, StoptablesError, quote

Result = TypeVar("Result")
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}  # each thread's stack counts as memory


def call_confined(what: str, seconds: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`. `what` names the work in the error for passing a limit."""
    memory = file_limits.MAX_MEMORY
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(memory), str(seconds)],
            input=pickle.dumps((function, arguments)),
            capture_output=True,
            timeout=seconds,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{what} takes longer than the limit of {seconds} seconds.") from None
    complaint = child.stderr.decode(errors="replace").strip()
    if child.returncode not in (0, 1) or "MemoryError" in complaint:  # 1 is an exception, and all else a crash
        raise InputError(f"{what} was stopped. It may need more memory than the limit of {memory / 1e9:g} GB.")
    if child.returncode:
        raise StoptablesError(f"{what} failed: {quote(complaint.rpartition(chr(10))[2])}")
    result: Result | InputError = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def _limit_resources(memory: int, seconds: int) -> None:
    """The limit on processor time ends a child whose parent was killed."""
    try:
        import resource
    except ImportError:  # Windows, where only the parent's clock limits the child
        return
    for kind, limit in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_CPU, 2 * seconds), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a lower limit is in force already
            resource.setrlimit(kind, (limit, limit))


def _answer_call() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answer
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = function(*arguments)
    except InputError as error:
        result = error
    with answer:
        pickle.dump(result, answer)


if __name__ == "__main__":
    _limit_resources(*map(int, sys.argv[1:]))
    _answer_call()

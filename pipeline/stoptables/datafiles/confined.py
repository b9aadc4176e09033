"""Calls in a process of their own, with limits on time and memory.

A workbook or a condition of a few bytes can make calamine or DuckDB ask for any amount of either. Neither library
can be stopped midway from Python, and calamine aborts its process when it is refused memory.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from stoptables.datafiles import file_limits
from stoptables.model.errors import InputError, StoptablesError, quote

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}  # each thread's stack counts as memory
_READY = b"ready"  # before each call, which shows that the child is a Python


@contextmanager
def confine(what: str, seconds: int) -> Iterator[Callable[..., Any]]:
    """Gives `call(function, *arguments)`. All calls share one process, and each may take `seconds`."""

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        assert child.stdin
        assert child.stdout
        deadline = time.monotonic() + seconds
        (clock := threading.Timer(seconds, child.kill)).start()
        try:
            if child.stdout.read(len(_READY)) != _READY and time.monotonic() < deadline:
                raise _lacks_python(what)
            pickle.dump((function, arguments), child.stdin, protocol=5)
            child.stdin.flush()
            result = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            if time.monotonic() >= deadline:
                raise InputError(f"{what} takes longer than the limit of {seconds} seconds.") from None
            raise _explain_end(what, child.wait(), log) from None
        finally:
            clock.cancel()
        if isinstance(result, InputError):
            raise result
        return result

    with tempfile.TemporaryFile() as log:
        child = _start(what, seconds, log)
        try:
            yield call
        finally:
            child.kill()
            with suppress(OSError), child:  # closes the pipes, and waits
                pass


def _start(what: str, seconds: int, log: IO[bytes]) -> "subprocess.Popen[bytes]":
    if sys.executable and not getattr(sys, "frozen", False):
        command = [sys.executable, "-P", "-m", __name__, str(file_limits.MAX_MEMORY), str(seconds)]
        settings = {**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with suppress(FileNotFoundError, PermissionError):
            return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, env=settings)
    raise _lacks_python(what)


def _lacks_python(what: str) -> StoptablesError:
    return StoptablesError(
        f"{what} needs a Python process of its own, but sys.executable ({quote(sys.executable)}) is no Python "
        "interpreter, as happens where Python is embedded. Set it to one, or load the rows yourself and give a frame."
    )


def _explain_end(what: str, code: int, log: IO[bytes]) -> StoptablesError:
    log.seek(0)
    complaint = log.read().decode(errors="replace").strip()
    if code == 1 and "MemoryError" not in complaint:  # 1 is an exception, and all else a crash
        return StoptablesError(f"{what} failed: {quote(complaint.rpartition(chr(10))[2])}")
    limit = file_limits.MAX_MEMORY / 1e9
    return InputError(f"{what} was stopped. It may need more memory than the limit of {limit:g} GB.")


def _answer_calls(memory: int, seconds: int) -> None:
    with suppress(ImportError):  # on Windows, only the parent's clock limits the child
        import resource

        # The limit on processor time ends a child whose parent was killed.
        limits = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CPU: 3 * seconds, resource.RLIMIT_CORE: 0}
        for kind, limit in limits.items():
            with suppress(ValueError, OSError):  # a lower limit is in force already
                resource.setrlimit(kind, (limit, limit))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    while True:
        answers.write(_READY)
        answers.flush()
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            result = function(*arguments)
        except InputError as error:
            result = error
        pickle.dump(result, answers)


if __name__ == "__main__":
    _answer_calls(*map(int, sys.argv[1:]))

"""Long solves: a word at the start, progress on the way, and a prompt end on Ctrl-C.

Compiled code does not see Python's signals. So while a solve is watched, each kernel runs in a thread of its own,
and the caller waits where it can be interrupted. The two share `progress`: the step that the kernel has reached,
and a flag that tells it to give up. A kernel that never calls `report_step` is left to finish in the background.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from stoptables.model.arrays import Ints
from stoptables.model.limits import Forecast

_STEP, _STOP = range(2)
_WORTH_WATCHING = 0.02  # seconds by the forecast, which does not know if the cell will be solved again
_QUIET_SECONDS = 2.0  # before the first word of progress
_SECONDS_BETWEEN_RECORDS, _SECONDS_BETWEEN_LINES = 0.5, 5.0
_SECONDS_TO_STOP = 1.0
_LONG_SECONDS, _MANY_BYTES = 60, 10**9

_logger = logging.getLogger("stoptables")


class Pass(NamedTuple):
    """One run over the steps."""

    name: str
    first: int
    last: int
    progress: Ints

    @property
    def share(self) -> float | None:
        """How much of it is done; None if no kernel has said."""
        step = int(self.progress[_STEP])
        return abs(step - self.first) / max(abs(self.last - self.first), 1) if step else None


class _Watch:
    def __init__(self, what: str) -> None:
        self.what, self.started, self.over = what, time.monotonic(), threading.Event()
        self.now = Pass("", 0, 0, np.zeros(2, np.int64))

    def report(self) -> None:
        """Log the progress until the solve is over: often at DEBUG level, for a bar, and now and then at INFO.

        A program that has set up no logging gets the latter on standard error.
        """
        pause, next_line = _QUIET_SECONDS, 0.0
        while not self.over.wait(pause):
            share, seconds, pause = self.now.share, time.monotonic() - self.started, _SECONDS_BETWEEN_RECORDS
            done = "" if share is None else f", {share:.0%} of {self.now.name}"
            message, level = f"Solving {self.what}: {seconds:.0f} s{done}.", logging.DEBUG
            if seconds >= next_line:
                level, next_line = logging.INFO, seconds + _SECONDS_BETWEEN_LINES
            if _logger.hasHandlers():
                _logger.log(level, "%s", message, extra={"share": share})
            elif level == logging.INFO:
                with suppress(OSError, ValueError, AttributeError):  # the stream may be closed, or None
                    sys.stderr.write(message + "\n")


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


def watching(what: object, forecast: Forecast | None) -> AbstractContextManager[None]:
    """Watch the solving that is done inside, unless the forecast says that it is over at once."""
    if _watch.get() or (forecast and forecast.seconds < _WORTH_WATCHING):
        return nullcontext()
    return _keep_watch(what, forecast)


@contextmanager
def _keep_watch(what: object, forecast: Forecast | None) -> Iterator[None]:
    if forecast and (forecast.seconds >= _LONG_SECONDS or forecast.bytes >= _MANY_BYTES):
        _logger.warning(f"{what} may take {_spell(forecast)}. Ctrl-C stops it.")
    watch = _Watch(str(what))
    reporter = threading.Thread(target=watch.report, name="stoptables-progress", daemon=True)
    token = _watch.set(watch)
    try:
        reporter.start()
        yield
    finally:
        _watch.reset(token)
        watch.over.set()
        if reporter.is_alive():
            reporter.join()
        if time.monotonic() - watch.started >= _QUIET_SECONDS:
            for handler in _logger.handlers:
                handler.flush()  # which takes the command's bar down


def _spell(forecast: Forecast) -> str:
    seconds, size = forecast
    duration = f"{seconds / 60:.0f} minutes" if seconds >= 90 else f"{max(seconds, 2):.0f} seconds"
    return f"about {duration}" + (f" and {size / 1e9:.1f} GB of memory" if size >= _MANY_BYTES else "")


def begin_pass(name: str, first: int, last: int) -> Ints:
    """The `progress` of kernels that go from step `first` to step `last`."""
    progress = np.zeros(2, np.int64)
    if watch := _watch.get():
        watch.now = Pass(name, first, last, progress)
    return progress


def run_interruptibly(kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    watch = _watch.get()
    if not watch:
        return kernel(*arguments)
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(kernel(*arguments))
        except BaseException as error:
            result.set_exception(error)

    try:
        # A daemon, as a kernel that is being compiled cannot be stopped, and must not keep the program alive.
        threading.Thread(target=run, name="stoptables-kernel", daemon=True).start()
        while not wait([result], timeout=0.1).done:  # on Windows, a wait without end sees no Ctrl-C
            pass
    except BaseException:
        watch.now.progress[_STOP] = 1
        wait([result], timeout=_SECONDS_TO_STOP)
        raise
    return result.result()

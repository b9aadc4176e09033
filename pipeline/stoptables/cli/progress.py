"""What the package logs, on standard error: notes, warnings, and the progress of a build or a long solve."""

import logging
import sys
import time
from contextlib import suppress
from typing import Any

from stoptables.cli.output import escape_controls
from stoptables.model.paths import hide_secrets

_SECONDS_BETWEEN_LINES = 5


def tell(message: str) -> None:
    with suppress(OSError):  # a closed log must not fail a build
        print(escape_controls(hide_secrets(message)), file=sys.stderr, flush=True)


class Reporter(logging.Handler):
    """Progress is a bar on a terminal, and a plain line now and then anywhere else."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._started, self._last_line = time.monotonic(), -float("inf")

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "share"):  # of one cell's solve
            if sys.stderr.isatty() or self._bar:
                self._draw(record.share or 0.0, escape_controls(record.getMessage()))
            elif record.levelno >= logging.INFO:
                tell(record.getMessage())
            return
        if not hasattr(record, "progress"):
            tell(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())
            return
        share, done, cells = record.progress
        if sys.stderr.isatty() or self._bar:
            self._draw(share, f"{done:,}/{cells:,} cells, {share:.0%} of work")
        elif (now := time.monotonic()) - self._last_line >= (0 if done == cells else _SECONDS_BETWEEN_LINES):
            self._last_line = float("inf") if done == cells else now
            tell(f"Solved {done:,} of {cells:,} cells ({share:.0%} of the work) in {now - self._started:.0f} s.")

    def _draw(self, share: float, counts: str) -> None:
        if not self._bar:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            columns = TextColumn("{task.description}", markup=False), BarColumn()
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share, description=counts)

    def flush(self) -> None:
        """Take the bar down."""
        if self._bar:
            self._bar.stop()
        self._bar = None

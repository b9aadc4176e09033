"""The standard streams, made safe to use whatever the caller did with them."""

import os
import sys


def prepare_streams() -> None:
    # A closed stream's number would go to the next file opened, and a library's message into that file.
    # Output is opened for reading, so that a result that nobody can get is still a failure.
    for number, name, access, mode in (
        (0, "stdin", os.O_RDONLY, "r"),
        (1, "stdout", os.O_RDONLY, "w"),
        (2, "stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, access), number)
            setattr(sys, name, os.fdopen(number, mode, errors="backslashreplace"))
    # Data in a file or a pipe is UTF-8 whatever the locale.
    sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")  # type: ignore[union-attr]

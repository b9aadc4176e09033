"""Locks on files. The operating system lets go of one however its process ends.

A lock belongs to an open file, and a fork shares open files. So a child that outlived a build would hold
the dataset for as long as it ran, unless it closes its copy at once, as it does here.
"""

import fcntl
import os
import threading
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Self
from weakref import WeakSet

_PRIVATE = WeakSet[FileIO]()  # the files that a child closes
_OPENING = threading.RLock()  # a fork waits until a new file is among them


class FileLock:
    """An open file to lock. If it is `inherited`, a forked child holds the lock too, until both have closed it."""

    def __init__(self, path: Path, mode: str, *, inherited: bool = False) -> None:
        with _OPENING:
            self._file = FileIO(path, mode)
            if not inherited:
                _PRIVATE.add(self._file)

    def take(self) -> bool:
        """Hold it alone, and say whether that could be done now."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def share(self) -> None:
        """Hold it beside other sharers, waiting for anyone who holds it alone."""
        fcntl.flock(self._file, fcntl.LOCK_SH)

    def close(self) -> None:
        if self._file in _PRIVATE and not self._file.closed:
            # A child may not have closed its copy yet, and one that a C library forked never will.
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _close_in_child() -> None:
    global _OPENING
    _OPENING = threading.RLock()
    for file in list(_PRIVATE):
        file.close()  # not unlocked, as that would unlock it for the parent too


os.register_at_fork(
    before=lambda: _OPENING.acquire(), after_in_parent=lambda: _OPENING.release(), after_in_child=_close_in_child
)

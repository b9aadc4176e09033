"""All that the store asks of the operating system: locks, syncs, links and renames.

Where there is no `fcntl`, as on Windows, these are not counted on either: links to folders, syncs of folders,
forks, and renaming a file that is open.
"""

import errno
import os
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar
from weakref import WeakSet

try:
    import fcntl

    POSIX = True
except ImportError:
    POSIX = False

if TYPE_CHECKING:
    from filelock import BaseFileLock

Result = TypeVar("Result")

_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EXDEV, errno.EMLINK, errno.EINVAL, errno.EACCES, None)
_PATIENCE_SECONDS = 2.0
_PRIVATE = WeakSet[FileIO]()  # the files that a forked child closes
_OPENING = threading.RLock()  # a fork waits until a new file is among them


class FileLock:
    """An open file to lock. The operating system lets go of the lock however its process ends.

    A lock belongs to an open file, and a fork shares open files. So a child closes its copy at once, or it would
    hold a dataset for as long as it ran. If the lock is `inherited`, both hold it until both have closed it.
    """

    def __init__(self, path: Path, mode: str, *, inherited: bool = False) -> None:
        self._path = path
        self._sibling: BaseFileLock | None = None
        with _OPENING:
            self._file = FileIO(path, mode)
            if not inherited:
                _PRIVATE.add(self._file)

    def take(self) -> bool:
        """Hold it alone, and say whether that could be done now."""
        if not POSIX:
            return self._take_sibling()
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _take_sibling(self) -> bool:
        """filelock removes the file that it locks, so it gets one of its own. It is too slow to load everywhere."""
        import filelock

        self._sibling = self._sibling or filelock.FileLock(f"{self._path}.held", thread_local=False)
        for _ in range(2):  # on a system with no locks at all, the first try may only clear a dead holder's file
            with suppress(filelock.Timeout):
                self._sibling.acquire(blocking=False)
                return True
        return False

    def pin(self) -> None:
        """Keep `rename_unless_pinned` from the file. On Windows, having it open does that."""
        if POSIX:
            fcntl.flock(self._file, fcntl.LOCK_SH)

    def close(self) -> None:
        if self._sibling:
            self._sibling.release(force=True)
        elif POSIX and self._file in _PRIVATE and not self._file.closed:
            # A child may not have closed its copy yet, and one that a C library forked never will.
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def rename_held(self, source: Path, target: Path) -> None:
        """Rename the folder that the file is in. Windows does that only once nobody has the file open, we included."""
        if not POSIX:
            self.close()
        source.rename(target)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _close_in_child() -> None:
    global _OPENING
    _OPENING = threading.RLock()
    for file in list(_PRIVATE):
        file.close()  # not unlocked, as that would unlock it for the parent too


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _OPENING.acquire(), after_in_parent=lambda: _OPENING.release(), after_in_child=_close_in_child
    )


def rename_unless_pinned(source: Path, target: Path) -> bool:
    if not POSIX:
        try:
            source.replace(target)
        except PermissionError:
            return False
        return True
    with FileLock(source, "r+b") as lock:
        if free := lock.take():
            source.replace(target)
        return free


def outlast_readers(operation: Callable[[], Result]) -> Result:
    """Windows refuses a file for the moment that a reader, a virus scanner or a rename has it. So try again."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not POSIX and time.monotonic() < deadline:
        with suppress(PermissionError):
            return operation()
        time.sleep(0.02)
    return operation()


def replace(source: Path, target: Path) -> None:
    """Rename over a file, a link or an empty folder."""
    if not POSIX and target.is_dir():  # Windows renames over no folder, and over no link to one
        (target.unlink if target.is_symlink() else target.rmdir)()
    outlast_readers(lambda: source.replace(target))


def sync(path: Path, *, fully: bool = False) -> None:
    """Hand a file's bytes, or a folder's entries, to the disk.

    On macOS the disk may then hold them in its own cache. `fully` empties that, of all that was synced before too.
    """
    if not POSIX and path.is_dir():
        return  # Windows cannot open a folder
    descriptor = os.open(path, os.O_RDONLY if POSIX else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if fully and POSIX and hasattr(fcntl, "F_FULLFSYNC"):
            with suppress(OSError):  # not every file system has it
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        # Some network file systems have nothing to sync in a folder, and say so.
        if not (path.is_dir() and error.errno in (errno.EINVAL, errno.ENOTSUP)):
            raise
    finally:
        os.close(descriptor)


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name, or where there are no hard links a synced copy."""
    if not (hasattr(os, "link") and _try_link(lambda: os.link(source, target))):
        copy(source, target)


def copy(source: Path, target: Path) -> None:
    try:
        shutil.copyfile(source, target)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = str(target)  # shutil names the source
        raise
    sync(target)


def point(pointer: Path, folder: str) -> None:
    """Make a link to a folder, or where none can be renamed into place a file that names the folder."""
    if not (POSIX and _try_link(lambda: pointer.symlink_to(folder, target_is_directory=True))):
        pointer.write_bytes(f"{folder}\n".encode())


def _try_link(link: Callable[[], None]) -> bool:
    try:
        link()
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        return False
    return True


def is_own(path: Path) -> bool:
    """Whether this user owns it. Windows has no user ids, and leaves that to its permissions."""
    return not hasattr(os, "geteuid") or path.stat().st_uid == os.geteuid()

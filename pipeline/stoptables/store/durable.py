"""File operations that a crash cannot leave half done."""

import errno
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stoptables.store.snapshots import WORK

# Every file that a build puts in the work folder is named like this, and no other is removed from it.
WORK_NAME = re.compile(r"[0-9a-f]{24}\.([a-z]+\.parquet|json|npz|tmp)")


def sync(path: Path) -> None:
    """Put a file's bytes, or a folder's entries, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems have nothing to sync in a folder, and say so.
        if not (path.is_dir() and error.errno in (errno.EINVAL, errno.ENOTSUP)):
            raise
    finally:
        os.close(descriptor)


@contextmanager
def replacing(folder: Path, target: Path, *, synced: bool = True) -> Iterator[Path]:
    """A path in the dataset's work folder to write at. What is written there then replaces `target`."""
    (folder / WORK).mkdir(exist_ok=True)
    scratch = folder / WORK / f"{secrets.token_hex(12)}.tmp"
    try:
        yield scratch
        if synced and not scratch.is_symlink():
            sync(scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

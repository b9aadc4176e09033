"""File operations that a crash cannot leave half done."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stoptables.store.backend import WORK
from stoptables.store.system import replace, sync

# Every file that a build puts in the work folder is named like this, and no other is removed from it.
WORK_NAME = re.compile(r"[0-9a-f]{24}\.([a-z]+\.parquet|json|npz|tmp)")


@contextmanager
def replacing(folder: Path, target: Path, *, synced: bool = True) -> Iterator[Path]:
    """A path in the dataset's work folder to write at. What is written there then replaces `target`."""
    (folder / WORK).mkdir(exist_ok=True)
    scratch = folder / WORK / f"{secrets.token_hex(12)}.tmp"
    try:
        yield scratch
        if synced and not scratch.is_symlink():
            sync(scratch)
        replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)

"""One writer at a time, in a folder that holds nothing but a dataset."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stoptables.model.errors import BusyError, InputError, quote
from stoptables.store.snapshots import CURRENT, LOCK, SNAPSHOTS, is_snapshot, list_snapshots
from stoptables.store.system import FileLock

# What an empty folder holds all the same, on a fresh volume or in a repository.
_HARMLESS = frozenset({".DS_Store", ".gitignore", ".gitkeep", "lost+found", "Thumbs.db", "desktop.ini"})
_SIDECAR = "._"  # macOS keeps a file's attributes under this prefix on other systems' disks


def require_dataset(folder: Path) -> None:
    """Refuse a folder that is neither new, empty nor a dataset."""
    for place in (folder, *folder.parents):
        if os.path.lexists(place) and not place.is_dir():
            raise InputError(f"{place} is not a folder")
    for place in (folder.resolve(), *folder.resolve().parents):
        if is_snapshot(place):
            raise InputError(f"{place} is a snapshot, which never changes. Name the dataset's own folder.")
    if not folder.exists():
        return
    names = {entry.name for entry in folder.iterdir() if not entry.name.startswith(_SIDECAR)} - _HARMLESS
    if names and LOCK not in names and not list_snapshots(folder):
        raise InputError(
            f"{folder} holds {quote(min(names))} and is not a dataset. Name a new or empty folder with --tables."
        )
    if (folder / CURRENT).is_dir() and not (folder / CURRENT).is_symlink():
        raise InputError(
            f"{folder / CURRENT} is a folder, as after a copy that followed links. It can be read but not "
            f"refreshed: replace it with a link to the newest of {folder / SNAPSHOTS}."
        )


@contextmanager
def writing(folder: Path, wait: float) -> Iterator[None]:
    """Hold the dataset. The operating system lets go of the lock however the process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / LOCK, "ab") as lock:
        deadline, said = time.monotonic() + wait, False
        while not lock.take():
            if time.monotonic() >= deadline:
                raise BusyError(f"another build holds {folder}. Try later, or add --wait.")
            if not said:
                logging.getLogger("stoptables").info("Waiting for the build that holds %s.", folder)
            said = True
            time.sleep(0.05)
        yield

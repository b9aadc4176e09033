"""Changing a dataset in a folder, one writer at a time.

A snapshot's manifest is called a draft while the snapshot is being made or removed. So a folder with
a manifest is complete, and a folder with a draft says exactly which of its files are ours to delete.
"""

import errno
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from stoptables.model.errors import BusyError, StoptablesError
from stoptables.store.backend import CURRENT, LOCK, SNAPSHOTS, Snapshot, Writer, name_next
from stoptables.store.durable import replacing
from stoptables.store.folder import Folder
from stoptables.store.manifest import MANIFEST, File, Manifest, encode, read_manifest
from stoptables.store.system import FileLock, link_or_copy, point, rename_unless_pinned, replace, sync

_DRAFT = "manifest.draft"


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


class FolderWriter(Writer):
    """Its maker holds the lock."""

    def __init__(self, dataset: Folder) -> None:
        self._dataset, self.workplace = dataset, dataset.folder
        self._snapshots = dataset.folder / SNAPSHOTS

    def prepare(self) -> None:
        """Taking the lock has shown that the folder can be written."""

    def name_snapshot(self, now: datetime) -> str:
        return name_next(self._dataset.list_snapshots(), now)

    def publish(self, manifest: Manifest, sources: Mapping[str, Path | File], before: Snapshot | None) -> None:
        home = self._snapshots / manifest.snapshot
        home.mkdir(parents=True)
        try:
            with replacing(self.workplace, home / _DRAFT) as scratch:
                scratch.write_bytes(encode(manifest))
            for path, source in sources.items():
                if isinstance(source, File):
                    assert before
                    source = before.fetch(source)
                (home / path).parent.mkdir(parents=True, exist_ok=True)
                link_or_copy(source, home / path)
            for place in _list_folders(home, manifest):
                sync(place, fully=place == home)
            replace(home / _DRAFT, home / MANIFEST)
        except BaseException:
            with suppress(OSError):
                _remove(home)
            raise
        for place in (home, self._snapshots):
            sync(place)
        sync(self.workplace, fully=True)
        self.switch(manifest.snapshot)

    def switch(self, name: str) -> None:
        with suppress(StoptablesError, FileNotFoundError, PermissionError):
            if leaving := self._dataset.read_current():
                os.utime(self._snapshots / leaving)  # its readers' grace period starts now
        with replacing(self.workplace, self.workplace / CURRENT) as scratch:
            point(scratch, f"{SNAPSHOTS}/{name}")
            self.switching_to = name
        self._switched = True
        sync(self.workplace, fully=True)

    def _became_current(self, name: str) -> bool:
        return self._dataset.read_current() == name

    def retire(self, keep: int, grace: float) -> None:
        kept = self._dataset.list_kept(self._dataset.read_current(), keep)
        for name in self._dataset.list_snapshots():
            home = self._snapshots / name
            if name in kept or home.is_symlink():
                continue
            # Skip a snapshot that a reader has open, and one whose manifest cannot say which files are ours.
            with suppress(StoptablesError):
                if (home / MANIFEST).exists():
                    if grace and self._read_clock() - home.stat().st_mtime < grace:
                        continue
                    read_manifest(home / MANIFEST)
                    if not rename_unless_pinned(home / MANIFEST, home / _DRAFT):
                        continue
                _remove(home)

    def _read_clock(self) -> float:
        """The time by which files are stamped. On a network file system it is the server's, not ours."""
        os.utime(self.workplace / LOCK)
        return (self.workplace / LOCK).stat().st_mtime


def _list_folders(home: Path, manifest: Manifest) -> list[Path]:
    """The snapshot's folders, deepest first."""
    inside = {parent for file in manifest.files for parent in Path(file.path).parents}
    return [home / place for place in sorted(inside, key=lambda place: -len(place.parts))]


def _remove(home: Path) -> None:
    """Delete what a draft lists. Anything else stays, with the folders that hold it."""
    folders = [home]
    if (home / _DRAFT).exists():
        manifest = read_manifest(home / _DRAFT)
        for file in manifest.files:
            (home / file.path).unlink(missing_ok=True)
        folders = _list_folders(home, manifest)
    for place in folders:
        if place == home:
            (home / _DRAFT).unlink(missing_ok=True)
        try:
            place.rmdir()
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                raise

"""Making a snapshot, switching to it, and removing old ones. The caller holds the lock.

A snapshot's manifest is called a draft while the snapshot is being made or removed. So a folder with
a manifest is complete, and a folder with a draft says exactly which of its files are ours to delete.
"""

import errno
import os
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from stoptables.model.errors import StoptablesError
from stoptables.store.durable import replacing, sync
from stoptables.store.manifest import MANIFEST, Manifest, encode, read_manifest
from stoptables.store.snapshots import CURRENT, SNAPSHOTS, list_snapshots, read_current
from stoptables.store.system import FileLock

_DRAFT = "manifest.draft"
_NO_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EXDEV, errno.EMLINK, errno.EINVAL, errno.EACCES, None)


def name_snapshot(folder: Path, now: datetime) -> str:
    last = max((int(name.partition("-")[0]) for name in list_snapshots(folder)), default=0)
    return f"{last + 1:06d}-{now.astimezone(UTC):%Y%m%dT%H%M%SZ}"


def publish(folder: Path, manifest: Manifest, sources: Mapping[str, Path]) -> None:
    """Make the snapshot from files that are already synced, and switch to it."""
    home = folder / SNAPSHOTS / manifest.snapshot
    home.mkdir(parents=True)
    try:
        with replacing(folder, home / _DRAFT) as scratch:
            scratch.write_bytes(encode(manifest))
        for file in manifest.files:
            (home / file.path).parent.mkdir(parents=True, exist_ok=True)
            _link(sources[file.path], home / file.path)
        for place in _list_folders(home, manifest):
            sync(place)
        (home / _DRAFT).replace(home / MANIFEST)
    except BaseException:
        with suppress(OSError):
            _remove(home)
        raise
    for place in (home, home.parent, folder):
        sync(place)
    switch(folder, manifest.snapshot)


def switch(folder: Path, name: str) -> None:
    """Point `current` at a snapshot, in one rename."""
    with suppress(StoptablesError, FileNotFoundError, PermissionError):
        if leaving := read_current(folder):
            os.utime(folder / SNAPSHOTS / leaving)  # its readers' grace period starts now
    with replacing(folder, folder / CURRENT) as scratch:
        try:
            scratch.symlink_to(f"{SNAPSHOTS}/{name}", target_is_directory=True)
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            scratch.write_text(f"{SNAPSHOTS}/{name}\n")
    sync(folder)


def retire(folder: Path, keep: int, grace: float) -> None:
    """Remove snapshots but the current one and its parents, `keep` in all, and those that may have readers."""
    kept, name = set[str](), read_current(folder)
    with suppress(FileNotFoundError, StoptablesError):
        while name and name not in kept and len(kept) < keep:
            kept.add(name)
            name = read_manifest(folder / SNAPSHOTS / name / MANIFEST).parent
    for name in list_snapshots(folder):
        home = folder / SNAPSHOTS / name
        if name in kept or home.is_symlink():
            continue
        # Skip a snapshot that a reader has open, and one whose manifest cannot say which files are ours.
        with suppress(StoptablesError):
            if (home / MANIFEST).exists():
                if time.time() - home.stat().st_mtime < grace:
                    continue
                read_manifest(home / MANIFEST)
                with FileLock(home / MANIFEST, "r+b") as pin:
                    if not pin.take():
                        continue
                    (home / MANIFEST).replace(home / _DRAFT)
            _remove(home)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        shutil.copyfile(source, target)
        sync(target)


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

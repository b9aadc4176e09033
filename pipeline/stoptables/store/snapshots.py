"""Finding and opening snapshots. This is all of the store that a reader needs.

DIR/current          a link to a snapshot, or a file that names it where there are no links
DIR/snapshots/NAME/  manifest.json and the tables; never changed once published
DIR/work/            what an unfinished build has solved
DIR/stoptables.lock  held by the one writer; it also marks the folder as a dataset
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

from stoptables.model.errors import NotStoredError, StoptablesError
from stoptables.model.paths import parse_path
from stoptables.store.manifest import MANIFEST, SNAPSHOT_NAME, File, Manifest, read_manifest
from stoptables.store.system import FileLock

CURRENT, SNAPSHOTS, WORK, LOCK = "current", "snapshots", "work", "stoptables.lock"

Place: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """Where tables are. A reader only passes it to `open_snapshot`, or names it in a message."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def contains(self, path: Path) -> bool:
        """Whether a path on this machine lies inside it."""
        return path.resolve().is_relative_to(self.path.resolve())


@dataclass(frozen=True)
class Snapshot:
    """An open snapshot. No clean-up removes it until it is closed or its process ends."""

    folder: Path
    manifest: Manifest
    _pin: FileLock

    def close(self) -> None:
        self._pin.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fetch(self, file: File) -> Path:
        """A path on this machine to one file of the manifest. It can be read until the snapshot is closed."""
        return self.folder / file.path

    def fetch_all(self) -> Path:
        """A folder on this machine with every file and the manifest. It can be read until the snapshot is closed."""
        return self.folder

    def contains(self, path: Path) -> bool:
        """Whether a path on this machine lies inside the snapshot."""
        return Location(self.folder).contains(path)

    def find_faults(self, *, deep: bool) -> dict[str, str]:
        """What is wrong with each file that is not as it was written."""
        found = {file.path: file.fault(self.folder / file.path, deep=deep) for file in self.manifest.files}
        return {path: fault for path, fault in found.items() if fault}

    def find_strays(self) -> list[str]:
        """The files in the snapshot's folder that its manifest does not list."""
        listed = {Path(MANIFEST), *(Path(file.path) for file in self.manifest.files)}
        folders = {folder for path in listed for folder in path.parents}

        def walk(folder: Path) -> Iterator[Path]:
            try:
                entries = list((self.folder / folder).iterdir())
            except PermissionError:  # all that can be named is the folder
                yield from {folder} - folders
                return
            for entry in entries:
                path = folder / entry.name
                if path in listed:
                    continue
                # A stray link is named and not followed, as it can lead anywhere.
                if entry.is_dir() and (path in folders or not entry.is_symlink()):
                    yield from walk(path)
                else:
                    yield path

        return sorted(path.as_posix() for path in walk(Path()))

    def require_intact(self, *, deep: bool = False) -> None:
        """A missing file would read as a policy that passes, so a reader refuses the snapshot."""
        for path, fault in self.find_faults(deep=deep).items():
            raise StoptablesError(
                f"{self.folder / path} {fault}. Delete it if it is there, and run `stoptables build`."
            )


def locate_tables(given: Place | None) -> Location:
    if given:
        return Location(parse_path("the tables' folder", given).absolute())
    return Location(parse_path("STOPTABLES_TABLES", os.environ.get("STOPTABLES_TABLES") or "data/tables").absolute())


def read_current(folder: Path) -> str | None:
    """The name of the dataset's current snapshot; None before the first is published."""
    pointer = folder / CURRENT
    try:
        target = str(pointer.readlink()) if pointer.is_symlink() else pointer.read_text("ascii", "replace")
    except (FileNotFoundError, NotADirectoryError):
        return None
    name = target.strip().rpartition("/")[2]
    if not SNAPSHOT_NAME.fullmatch(name):
        raise StoptablesError(f"{pointer} does not name a snapshot. Mend it with `stoptables rollback --to NAME`.")
    return name


def list_snapshots(folder: Path) -> list[str]:
    """Oldest first, with any that is half written or half removed."""
    with suppress(FileNotFoundError, NotADirectoryError):
        entries = (folder / SNAPSHOTS).iterdir()
        names = [entry.name for entry in entries if SNAPSHOT_NAME.fullmatch(entry.name) and entry.is_dir()]
        return sorted(names, key=lambda name: (int(name.partition("-")[0]), name))
    return []


def is_snapshot(place: Path) -> bool:
    """A dataset stays a dataset though someone has copied a snapshot's files into its folder."""
    return (place / MANIFEST).is_file() and (place / "solutions").is_dir() and not list_published(place)


def list_published(folder: Path) -> list[str]:
    return [name for name in list_snapshots(folder) if (folder / SNAPSHOTS / name / MANIFEST).exists()]


def open_snapshot(place: Location | Path, *, inherited: bool = True) -> Snapshot:
    """The current snapshot of a dataset, or the snapshot that `place` is or is a copy of.

    A forked child can go on reading it, and so keeps it from clean-ups too, unless `inherited` is false.
    """
    for _ in range(5):  # a clean-up can take a snapshot between our finding it and pinning it
        folder = _locate(place.path if isinstance(place, Location) else place)
        with suppress(FileNotFoundError):
            pin = FileLock(folder / MANIFEST, "rb", inherited=inherited)
            try:
                with suppress(OSError):  # without locks, the grace period protects readers
                    pin.share()
                return Snapshot(folder, read_manifest(folder / MANIFEST), pin)
            except BaseException:
                pin.close()
                raise
    raise StoptablesError(f"{folder / MANIFEST} is missing. `stoptables build` goes on from the newest that is left.")


def _locate(place: Path) -> Path:
    """The link is resolved once, here: reading through it while it is switched would mix snapshots."""
    if place.name == CURRENT and (place.is_symlink() or place.is_file()) and (place.parent / SNAPSHOTS).is_dir():
        place = place.parent
    if is_snapshot(place):
        return place.resolve()
    if (place / CURRENT).is_dir() and not (place / CURRENT).is_symlink():  # a copy that followed the link
        return (place / CURRENT).resolve()
    if name := read_current(place):
        return place.resolve() / SNAPSHOTS / name
    if published := list_published(place):
        raise NotStoredError(
            f"{place} has no current snapshot. Restore one: `stoptables rollback --to {published[-1]}`."
        )
    raise NotStoredError(
        f"there are no tables in {place}. Build them with `stoptables build`, or name their folder with "
        "--tables. `stoptables solve` answers without tables."
    )

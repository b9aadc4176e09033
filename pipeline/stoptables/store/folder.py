"""A dataset in a folder, as readers see it. `current` is a link, or a file where there are no links."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from stoptables.model.errors import InputError, NotStoredError, StoptablesError
from stoptables.store.backend import (
    CURRENT,
    LOCK,
    SNAPSHOTS,
    Location,
    Snapshot,
    parse_pointer,
    refuse_snapshot,
    require_empty,
    sort_snapshots,
)
from stoptables.store.manifest import MANIFEST, File, Manifest, read_manifest
from stoptables.store.system import FileLock, outlast_readers


class FolderSnapshot(Snapshot):
    def __init__(self, folder: Path, inherited: bool) -> None:
        self.folder, self.name = folder, folder.name
        self.dataset = Folder(folder.parent.parent) if folder.parent.name == SNAPSHOTS else None
        self._pin = FileLock(folder / MANIFEST, "rb", inherited=inherited)
        try:
            with suppress(OSError):  # without locks, the grace period protects readers
                self._pin.pin()
            self.manifest = read_manifest(folder / MANIFEST)
        except BaseException:
            self._pin.close()
            raise

    def locate(self, path: str = "") -> str:
        return str(self.folder / path)

    def fetch(self, file: File) -> Path:
        return self.folder / file.path

    def fetch_all(self) -> Path:
        return self.folder

    def contains(self, path: Path) -> bool:
        return Folder(self.folder).contains(path)

    def check(self, files: Sequence[File], *, deep: bool) -> list[str | None]:
        return [file.fault(self.folder / file.path, deep=deep) for file in files]

    def find_strays(self) -> list[str]:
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

    def close(self) -> None:
        self._pin.close()


class Folder(Location):
    folder: Path

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __str__(self) -> str:
        return str(self.folder)

    def open(self, name: str | None = None, *, inherited: bool = False) -> FolderSnapshot:
        for _ in range(5):  # a clean-up can take a snapshot between our finding it and pinning it
            home = self.folder.resolve() / SNAPSHOTS / name if name else self._find_home()
            with suppress(FileNotFoundError):
                return FolderSnapshot(home, inherited)
        raise StoptablesError(f"{home / MANIFEST} is missing. `stoptables build` goes on from the newest that is left.")

    def _find_home(self) -> Path:
        """The link is resolved once, here: reading through it while it is switched would mix snapshots."""
        place = self.folder
        if place.name == CURRENT and (place.is_symlink() or place.is_file()) and (place.parent / SNAPSHOTS).is_dir():
            return Folder(place.parent)._find_home()
        if self._is_snapshot():
            return place.resolve()
        if self._followed_link():
            return (place / CURRENT).resolve()
        if name := self.read_current():
            return place.resolve() / SNAPSHOTS / name
        if place.is_file():
            raise NotStoredError(
                f"{place} is a file, and tables are a folder. An exported database is for other programs."
            )
        raise self.explain_no_tables()

    def _is_snapshot(self) -> bool:
        """A dataset stays a dataset though someone has copied a snapshot's files into its folder."""
        return (self.folder / MANIFEST).is_file() and (self.folder / "solutions").is_dir() and not self.list_published()

    def _followed_link(self) -> bool:
        """Whether this is a copy that made a folder of `current`."""
        return (self.folder / CURRENT).is_dir() and not (self.folder / CURRENT).is_symlink()

    def read_current(self) -> str | None:
        pointer = self.folder / CURRENT
        try:
            if pointer.is_symlink():
                return parse_pointer(str(pointer.readlink()), pointer)
            return parse_pointer(outlast_readers(lambda: pointer.read_text("ascii", "replace")), pointer)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def list_snapshots(self) -> list[str]:
        """Oldest first, with any that is half written or half removed."""
        with suppress(FileNotFoundError, NotADirectoryError):
            names = sort_snapshots(entry.name for entry in (self.folder / SNAPSHOTS).iterdir())
            return [name for name in names if (self.folder / SNAPSHOTS / name).is_dir()]
        return []

    def list_published(self) -> list[str]:
        return [name for name in self.list_snapshots() if (self.folder / SNAPSHOTS / name / MANIFEST).exists()]

    def read_manifest(self, name: str) -> Manifest:
        return read_manifest(self.folder / SNAPSHOTS / name / MANIFEST)

    def require_dataset(self) -> None:
        folder = self.folder
        for place in (folder, *folder.parents):
            if os.path.lexists(place) and not place.is_dir():
                raise InputError(f"{place} is not a folder")
        for place in (folder.resolve(), *folder.resolve().parents):
            if Folder(place)._is_snapshot():
                refuse_snapshot(place)
        names = [entry.name for entry in folder.iterdir()] if folder.exists() else []
        if LOCK not in names and not self.list_snapshots():
            require_empty(folder, names)
        if self._followed_link():
            raise InputError(
                f"{folder / CURRENT} is a folder, as after a copy that followed links. It can be read but not "
                f"refreshed: replace it with a link to the newest of {folder / SNAPSHOTS}."
            )

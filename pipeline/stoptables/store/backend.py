"""What a folder and a bucket both offer. They hold a dataset in the same way:

current          names the snapshot that readers get
snapshots/NAME/  manifest.json and the tables; never changed once published
work/            what a build has under way
stoptables.lock  marks the place as a dataset; in a folder, the one writer holds it
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn, Self

from stoptables.model.errors import InputError, NotStoredError, StoptablesError, quote
from stoptables.store.manifest import SNAPSHOT_NAME, File, Manifest

CURRENT, SNAPSHOTS, WORK, LOCK = "current", "snapshots", "work", "stoptables.lock"

# What an empty folder holds all the same, on a fresh volume or in a repository.
_HARMLESS = frozenset({".DS_Store", ".gitignore", ".gitkeep", "lost+found", "Thumbs.db", "desktop.ini"})
_SIDECAR = "._"  # macOS keeps a file's attributes under this prefix on other systems' disks


class Snapshot(ABC):
    """An open snapshot. In a folder, no clean-up removes it until it is closed or its process ends."""

    manifest: Manifest
    name: str  # of its folder
    dataset: Location | None  # None for a copy that stands alone

    @abstractmethod
    def locate(self, path: str = "") -> str:
        """The path or address of the snapshot, or of something in it, for people and for other engines."""

    @abstractmethod
    def fetch(self, file: File) -> Path:
        """A path on this machine to one file of the manifest. It can be read until the snapshot is closed."""

    @abstractmethod
    def fetch_all(self) -> Path:
        """A folder on this machine with every file and the manifest. It can be read until the snapshot is closed."""

    @abstractmethod
    def contains(self, path: Path) -> bool:
        """Whether a path on this machine lies inside the snapshot."""

    @abstractmethod
    def check(self, files: Sequence[File], *, deep: bool) -> list[str | None]:
        """What is wrong with each of these files where it is stored, if anything. Only `deep` reads them."""

    @abstractmethod
    def find_strays(self) -> list[str]:
        """The files in the snapshot's folder that its manifest does not list."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def find_faults(self, *, deep: bool) -> dict[str, str]:
        """What is wrong with each file that is not as it was written."""
        files = list(self.manifest.files)
        return {file.path: fault for file, fault in zip(files, self.check(files, deep=deep), strict=True) if fault}

    def require_intact(self, *, deep: bool = False) -> None:
        """A missing file would read as a policy that passes, so a reader refuses the snapshot."""
        for path, fault in self.find_faults(deep=deep).items():
            self.refuse(path, fault)

    def refuse(self, path: str, fault: str) -> NoReturn:
        raise StoptablesError(f"{self.locate(path)} {fault}. Delete it if it is there, and run `stoptables build`.")


class Location(ABC):
    """Where tables are. A reader only passes it to `open_snapshot`, or names it in a message."""

    folder: Path | None  # None unless it is on this machine

    def contains(self, path: Path) -> bool:
        """Whether a path on this machine lies inside it."""
        return self.folder is not None and path.resolve().is_relative_to(self.folder.resolve())

    @abstractmethod
    def open(self, name: str | None = None, *, inherited: bool = False) -> Snapshot:
        """The published snapshot of that name. By default the current one, or the snapshot that this place is."""

    @abstractmethod
    def read_current(self) -> str | None:
        """The name of the dataset's current snapshot; None before the first is published."""

    @abstractmethod
    def list_published(self) -> list[str]:
        """The names of the whole snapshots, oldest first."""

    @abstractmethod
    def read_manifest(self, name: str) -> Manifest:
        """Raises FileNotFoundError if the snapshot has none."""

    @abstractmethod
    def require_dataset(self) -> None:
        """Refuse a place that is neither new, empty nor a dataset."""

    def list_kept(self, current: str | None, keep: int) -> set[str]:
        """The current snapshot and its parents, `keep` in all."""
        kept, name = set[str](), current
        with suppress(FileNotFoundError, StoptablesError):
            while name and name not in kept:
                kept.add(name)
                name = self.read_manifest(name).parent if len(kept) < keep else None
        return kept

    def explain_no_tables(self) -> NotStoredError:
        if published := self.list_published():
            return NotStoredError(
                f"{self} has no current snapshot. Restore one: `stoptables rollback --to {published[-1]}`."
            )
        if Path(str(self)).parent.name == "snapshots":
            return NotStoredError(f"there is no snapshot {self}. A build keeps only as many as its --keep says.")
        return NotStoredError(
            f"there are no tables in {self}. Build them with `stoptables build`, or name their folder with "
            "--tables (in Python, `tables`). `stoptables solve` answers without tables."
        )


class Writer(ABC):
    """The changes that can be made to a dataset."""

    workplace: Path  # a folder on this machine, in whose `work` new files wait
    switching_to: str | None = None  # set just before `current` is touched
    _switched = False

    @abstractmethod
    def prepare(self) -> None:
        """Fail now, before anything is solved, if nothing could be published."""

    @abstractmethod
    def name_snapshot(self, now: datetime) -> str: ...

    @abstractmethod
    def publish(self, manifest: Manifest, sources: Mapping[str, Path | File], before: Snapshot | None) -> None:
        """Make the snapshot and switch to it. Each file comes from a new, synced one, or from a file of `before`."""

    @abstractmethod
    def switch(self, name: str) -> None:
        """Point `current` at a snapshot, in one step."""

    def has_switched(self) -> bool:
        """Whether its switch was made. One that was cut short, or whose answer was lost, may have been."""
        return self._switched or (self.switching_to is not None and self._became_current(self.switching_to))

    @abstractmethod
    def _became_current(self, name: str) -> bool: ...

    @abstractmethod
    def retire(self, keep: int, grace: float) -> None:
        """Remove snapshots but the current one and its parents, `keep` in all, and those that may be in use."""


def parse_pointer(text: str, pointer: object) -> str:
    """The name of the snapshot that `current` points at."""
    name = text.strip().replace("\\", "/").rpartition("/")[2]
    if not SNAPSHOT_NAME.fullmatch(name):
        raise StoptablesError(f"{pointer} does not name a snapshot. Mend it with `stoptables rollback --to NAME`.")
    return name


def sort_snapshots(names: Iterable[str]) -> list[str]:
    """Those that are names of snapshots, oldest first."""
    return sorted(filter(SNAPSHOT_NAME.fullmatch, names), key=lambda name: (int(name.partition("-")[0]), name))


def name_next(names: Iterable[str], now: datetime) -> str:
    last = max((int(name.partition("-")[0]) for name in names), default=0)
    return f"{last + 1:06d}-{now.astimezone(UTC):%Y%m%dT%H%M%SZ}"


def refuse_snapshot(place: object) -> NoReturn:
    raise InputError(f"{place} is a snapshot, which never changes. Name the dataset's own folder.")


def require_empty(place: object, entries: Iterable[str]) -> None:
    """For a place that is no dataset yet."""
    if names := {name for name in entries if not name.startswith(_SIDECAR)} - _HARMLESS:
        raise InputError(
            f"{place} holds {quote(min(names))} and is not a dataset. Name a new or empty folder with --tables."
        )

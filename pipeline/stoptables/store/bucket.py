"""A dataset in a bucket, as readers see it. `current` is a small object that names the snapshot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

from stoptables.model.errors import InputError, StoptablesError, failing
from stoptables.store.backend import (
    CURRENT,
    LOCK,
    SNAPSHOTS,
    WORK,
    Location,
    Snapshot,
    parse_pointer,
    refuse_snapshot,
    require_empty,
    sort_snapshots,
)
from stoptables.store.cache import Mirror
from stoptables.store.manifest import MANIFEST, MISSING, SNAPSHOT_NAME, File, Manifest, decode_manifest
from stoptables.store.objects import Entry, Objects, Stored, run_together

_ADDRESS = re.compile(r"(\w+)://([a-zA-Z0-9][\w.-]{0,254})((?:/[^/@?#\\\x00-\x1f\x7f\ud800-\udfff]+)*)/?", re.ASCII)
_IN_SNAPSHOT = re.compile(rf"(.*/)?{SNAPSHOTS}/{SNAPSHOT_NAME.pattern}/")


class GoneError(StoptablesError):
    """A clean-up removed a snapshot while it was in use."""

    def __init__(self, address: object) -> None:
        super().__init__(
            f"the snapshot {address} is gone, as after a build that removed it. Open the tables again, or call "
            "refresh(). Only a build's --grace keeps an old snapshot for its readers in a bucket."
        )


class Bucket(Location):
    """A folder in a bucket."""

    folder = None

    def __init__(self, objects: Objects, prefix: str) -> None:
        self.objects, self.prefix = objects, prefix  # which is empty or ends in /

    @classmethod
    def parse(cls, address: str) -> Bucket:
        parts = _ADDRESS.fullmatch(address)
        if not parts or {".", ".."} & set(parts[3].split("/")) or len(address) > 700:
            scheme = address.partition(":")[0].lower()  # any other part could be a secret
            raise InputError(
                f"a bucket's address is {scheme}://BUCKET or {scheme}://BUCKET/FOLDER, with no login, no query, and "
                "no part that is empty, . or .. in it. Keys and settings go in environment variables."
            )
        return cls(Objects(parts[1].lower(), parts[2]), f"{parts[3]}/"[1:])

    def __str__(self) -> str:
        return f"{self.objects.address}/{self.prefix}".rstrip("/")

    def enter(self, *names: str) -> Bucket:
        return Bucket(self.objects, self.prefix + "".join(f"{name}/" for name in names))

    @property
    def parent(self) -> Bucket:
        return Bucket(self.objects, self.prefix.removesuffix(f"{self.name}/"))

    @property
    def name(self) -> str:
        return PurePosixPath(self.prefix).name

    def read(self, path: str) -> Stored | None:
        return self.objects.read(self.prefix + path)

    def list_objects(self) -> dict[str, Entry]:
        """By their paths. The empty objects that some tools make for folders are left out."""
        entries = self.objects.list_below(self.prefix)
        folders = {str(folder) for path in entries for folder in PurePosixPath(path).parents}
        return {path: entry for path, entry in entries.items() if entry.bytes or path not in folders}

    def open(self, name: str | None = None, *, inherited: bool = False) -> BucketSnapshot:
        for _ in range(3):  # a clean-up can take a snapshot between our finding it and reading its manifest
            if not (wanted := name or self.read_current()):
                return self._open_other(inherited)
            home = self.enter(SNAPSHOTS, wanted)
            if stored := home.read(MANIFEST):
                return BucketSnapshot(home, stored.data, inherited)
            if name:
                raise GoneError(home)
        raise StoptablesError(f"{home}/{MANIFEST} is missing. `stoptables build` goes on from the newest that is left.")

    def _open_other(self, inherited: bool) -> BucketSnapshot:
        """A snapshot itself, a copy of a dataset that followed its link, or a dataset's `current`."""
        for home in (self, self.enter(CURRENT)):
            if stored := home.read(MANIFEST):
                return BucketSnapshot(home, stored.data, inherited)
        if self.name == CURRENT and self.parent.read_current():
            return self.parent.open(inherited=inherited)
        raise self.explain_no_tables()

    def read_current(self) -> str | None:
        return self.name_current(self.read(CURRENT))

    def name_current(self, pointer: Stored | None) -> str | None:
        return parse_pointer(pointer.data.decode("ascii", "replace"), f"{self}/{CURRENT}") if pointer else None

    def list_published(self) -> list[str]:
        """Not those with a draft, which are being made or removed, unless that is the current one."""
        # Drafts are listed last, since one is there before its manifest is.
        paths, marks = self.enter(SNAPSHOTS).list_objects(), self.enter(WORK).list_objects()
        names = sort_snapshots(name for name, _, rest in (path.partition("/") for path in paths) if rest == MANIFEST)
        drafts = {name for name in names if f"{name}.draft" in marks}
        with suppress(StoptablesError):
            drafts -= {self.read_current()} if drafts else set()
        return [name for name in names if name not in drafts]

    def read_manifest(self, name: str) -> Manifest:
        home = self.enter(SNAPSHOTS, name)
        if not (stored := home.read(MANIFEST)):
            raise FileNotFoundError(f"{home}/{MANIFEST} is missing")
        return decode_manifest(stored.data, f"{home}/{MANIFEST}")

    def require_outside_snapshots(self) -> None:
        if inside := _IN_SNAPSHOT.match(self.prefix):
            refuse_snapshot(Bucket(self.objects, inside[0]))
        if self.name == CURRENT and self.parent.read(CURRENT):
            refuse_snapshot(self)

    def require_dataset(self) -> None:
        self.require_outside_snapshots()
        names = self.objects.list_names(self.prefix)
        if LOCK not in names and not (SNAPSHOTS in names and self.list_published()):
            if {MANIFEST, "solutions"} <= names:
                refuse_snapshot(self)
            require_empty(self, names)


class BucketSnapshot(Snapshot):
    """Its files are fetched when they are first asked for, and stay until it is closed."""

    def __init__(self, home: Bucket, manifest: bytes, inherited: bool) -> None:
        self.home, self.name, self._stored_manifest = home, home.name, manifest
        self.dataset = home.parent.parent if home.parent.name == SNAPSHOTS else None
        self.manifest = decode_manifest(manifest, self.locate(MANIFEST))
        self._mirror = Mirror(inherited)

    def locate(self, path: str = "") -> str:
        return f"{self.home}/{path}".rstrip("/")

    def fetch(self, file: File) -> Path:
        self._fetch_missing([file])
        return self._mirror.folder / file.path

    def fetch_all(self) -> Path:
        self._fetch_missing(list(self.manifest.files))
        if not (self._mirror.folder / MANIFEST).exists():
            with failing("cannot read the tables"):
                self._mirror.write(MANIFEST, self._stored_manifest)
        return self._mirror.folder

    def _fetch_missing(self, files: Sequence[File]) -> None:
        with failing("cannot read the tables"):
            missing = [file for file in files if not (self._mirror.folder / file.path).exists()]
            cached = run_together(self._mirror.take_cached, missing)
            missing = [file for file, found in zip(missing, cached, strict=True) if not found]
            for file, fault in zip(missing, self.check(missing, deep=True), strict=True):
                if fault:
                    self.refuse(file.path, fault)

    def contains(self, path: Path) -> bool:
        return path.resolve().is_relative_to(self._mirror.folder.resolve())

    def check(self, files: Sequence[File], *, deep: bool) -> list[str | None]:
        """A deep check downloads, since a sound copy in the cache says nothing of the bucket."""
        if not files:
            return []
        if deep:
            try:
                faults = run_together(self._download, files)
            finally:
                self._mirror.evict()
        else:
            sizes = self._sizes
            faults = [file.fault_of_size(sizes.get(file.path)) for file in files]
        if MISSING in faults and not self.home.read(MANIFEST):
            raise GoneError(self.home)
        return faults

    def _download(self, file: File) -> str | None:
        try:
            return self._mirror.take_download(file, partial(self.home.objects.download, self.home.prefix + file.path))
        except FileNotFoundError:
            return MISSING

    @cached_property
    def _sizes(self) -> dict[str, int]:
        return {path: entry.bytes for path, entry in self.home.list_objects().items()}

    def find_strays(self) -> list[str]:
        return sorted(self._sizes.keys() - {MANIFEST, *(file.path for file in self.manifest.files)})

    def close(self) -> None:
        self._mirror.close()

"""A dataset's snapshots: what there is, and going back to an earlier one."""

from contextlib import suppress
from dataclasses import dataclass

from stoptables.model.errors import InputError, StoptablesError, failing, unknown
from stoptables.store.folder_writer import switch
from stoptables.store.lock import require_dataset, writing
from stoptables.store.manifest import MANIFEST, Manifest, read_manifest
from stoptables.store.snapshots import (
    SNAPSHOTS,
    Place,
    list_published,
    list_snapshots,
    locate_tables,
    open_snapshot,
    read_current,
)


@dataclass(frozen=True)
class SnapshotStatus:
    snapshot: str
    created: str
    cells: int
    bytes: int  # snapshots share unchanged files, so together they take less than the sum
    current: bool


@dataclass(frozen=True)
class Coverage:
    problem: str
    horizon: str
    cells: int
    n_from: int
    n_to: int
    bytes: int


@dataclass(frozen=True)
class Status:
    snapshot: str
    path: str  # the snapshot's real folder, for outside readers
    format: int
    cells: int
    bytes: int
    files: int
    grids: tuple[str, ...]
    damaged: tuple[str, ...]  # files that are missing or of the wrong size
    snapshots: tuple[SnapshotStatus, ...]
    coverage: tuple[Coverage, ...]
    strays: tuple[str, ...]  # files that the manifest does not list, which other engines may read as rows


def status(tables: Place | None = None) -> Status:
    """The dataset's snapshots, what the current one covers, and any damaged or stray files in it."""
    with failing("cannot read the tables"), open_snapshot(locate_tables(tables), inherited=False) as snapshot:
        now, manifests = snapshot.manifest, []
        for name in list_snapshots(snapshot.folder.parent.parent):
            with suppress(FileNotFoundError, StoptablesError):
                manifests.append(read_manifest(snapshot.folder.parent / name / MANIFEST))
        coverage = (
            Coverage(
                p.problem,
                p.horizon,
                p.cells,
                p.parts[0].n_from,
                p.parts[-1].n_to,
                sum(file.bytes for part in p.parts for file in part.files),
            )
            for p in now.partitions
        )
        return Status(
            now.snapshot,
            str(snapshot.folder),
            now.format,
            now.cells,
            _count_bytes(now),
            len(list(now.files)),
            tuple(grid.argument for grid in now.grids),
            tuple(snapshot.find_faults(deep=False)),
            tuple(
                SnapshotStatus(m.snapshot, m.created, m.cells, _count_bytes(m), m == now) for m in manifests or [now]
            ),
            tuple(coverage),
            tuple(snapshot.find_strays()),
        )


def _count_bytes(manifest: Manifest) -> int:
    return sum(file.bytes for file in manifest.files)


def rollback(tables: Place | None = None, *, to: str | None = None, wait: float = 0) -> str:
    """Make the snapshot before the current one current, or the one named. Returns its name."""
    folder = locate_tables(tables).path
    with failing("the rollback failed"):
        require_dataset(folder)
        if not list_snapshots(folder):
            open_snapshot(folder).close()  # raises, and says that there are no tables
        with writing(folder, wait):
            published = list_published(folder)
            if to is None:
                now = read_current(folder) or ""
                try:
                    to = read_manifest(folder / SNAPSHOTS / now / MANIFEST).parent
                except InputError:
                    raise
                except (StoptablesError, FileNotFoundError):  # a damaged manifest is a reason to go back
                    to = max((name for name in published if name < now or not now), default=None)
                if to not in published:
                    raise InputError(f"no snapshot before {now or 'the current one'} is kept in {folder}")
            if to not in published:
                raise unknown("snapshot", to, published)
            with open_snapshot(folder / SNAPSHOTS / to, inherited=False) as snapshot:
                for path, fault in snapshot.find_faults(deep=False).items():
                    raise StoptablesError(f"cannot go back to {to}: {path} {fault}")
            switch(folder, to)
            return to

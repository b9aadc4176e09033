"""A dataset's snapshots: what there is, and going back to an earlier one."""

import math
from contextlib import suppress
from dataclasses import dataclass

from stoptables.model.errors import InputError, StoptablesError, failing, unknown
from stoptables.store.backend import Location, Writer
from stoptables.store.manifest import Manifest
from stoptables.store.snapshots import Place, locate_tables


@dataclass(frozen=True)
class SnapshotStatus:
    snapshot: str
    created: str
    cells: int
    bytes: int  # in a folder, snapshots share unchanged files, so together they take less than the sum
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
    path: str  # the snapshot's real folder or address, for outside readers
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
    with failing("cannot read the tables"), locate_tables(tables).open() as snapshot:
        now, manifests = snapshot.manifest, _read_manifests(snapshot.dataset) if snapshot.dataset else []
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
            snapshot.locate(),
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


def _read_manifests(dataset: Location) -> list[Manifest]:
    manifests = []
    for name in dataset.list_published():
        with suppress(FileNotFoundError, StoptablesError):
            manifests.append(dataset.read_manifest(name))
    return manifests


def _count_bytes(manifest: Manifest) -> int:
    return sum(file.bytes for file in manifest.files)


def rollback(tables: Place | None = None, *, to: str | None = None, wait: float = 0) -> str:
    """Make the snapshot before the current one current, or the one named. Returns its name."""
    dataset = locate_tables(tables)

    def go_back(writer: Writer) -> str:
        published = dataset.list_published()
        name = _find_previous(dataset, published) if to is None else to
        if name not in published:
            raise unknown("snapshot", name, published)
        with dataset.open(name) as snapshot:
            for path, fault in snapshot.find_faults(deep=False).items():
                raise StoptablesError(f"cannot go back to {name}: {path} {fault}")
        writer.switch(name)
        return name

    with failing("the rollback failed"):
        dataset.require_dataset()
        if not dataset.list_published():
            dataset.open().close()  # raises, and says that there are no tables
        return dataset.write(go_back, math.inf if wait is True else wait)


def _find_previous(dataset: Location, published: list[str]) -> str:
    now = dataset.read_current() or ""
    try:
        previous = dataset.read_manifest(now).parent
    except InputError:
        raise
    except (StoptablesError, FileNotFoundError):  # a damaged manifest is a reason to go back
        previous = max((name for name in published if name < now or not now), default=None)
    if previous is None or previous not in published:
        raise InputError(f"no snapshot before {now or 'the current one'} is kept in {dataset}")
    return previous

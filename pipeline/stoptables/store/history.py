"""A dataset's snapshots: what there is, and going back to an earlier one."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from stoptables.model.errors import InputError, StoptablesError, failing, unknown
from stoptables.model.notation import parse_seconds
from stoptables.store.backend import Location, Snapshot, Writer, sort_snapshots
from stoptables.store.manifest import Manifest
from stoptables.store.snapshots import Place, locate_tables
from stoptables.store.writing import change_dataset


@dataclass(frozen=True)
class SnapshotStatus:
    """One published version of a dataset, as listed in `Status.snapshots`.

    Attributes:
        snapshot: Its name, which `rollback` and `diff` take.
        created: When it was made.
        cells: How many cells it holds.
        bytes: The size of its files. In a folder, snapshots share unchanged files, so they take less than the sum.
        current: Whether it is the one that readers get.

    Example:
        >>> import stoptables
        >>> status = stoptables.status()
        >>> [each.snapshot for each in status.snapshots if each.current] == [status.snapshot]
        True
    """

    snapshot: str
    created: str
    cells: int
    bytes: int
    current: bool


@dataclass(frozen=True)
class Coverage:
    """What is stored for one problem and horizon, as listed in `Status.coverage`.

    Attributes:
        problem, horizon: Their names.
        cells: How many cells are stored.
        n_from, n_to: The least and the greatest n. Not every n between them need be stored.
        bytes: The size of their files.

    Example:
        >>> import stoptables
        >>> any(each.problem == "best" for each in stoptables.status().coverage)
        True
    """

    problem: str
    horizon: str
    cells: int
    n_from: int
    n_to: int
    bytes: int


@dataclass(frozen=True)
class Status:
    """What a dataset holds, as `status` returns it.

    Attributes:
        snapshot: The name of the current snapshot, which is the version that readers get.
        path: That snapshot's real folder or address, for other programs to read.
        format: The version of the layout of its tables.
        cells, bytes, files: How much it holds.
        grids: The grids that it was built from.
        damaged: Its files that are missing or of the wrong size.
        snapshots: A SnapshotStatus for each snapshot that is kept.
        coverage: A Coverage for each problem and horizon.
        strays: Files in its folder that its manifest does not list. Other engines may read them as rows.
        segments, kept: How many segments have a policy, and how many of those keep older offers after a failed check.
        oldest_kept: The snapshot that first held the oldest of those offers. It is None if no segment is kept.

    Example:
        >>> import stoptables
        >>> status = stoptables.status()
        >>> status.damaged, status.strays
        ((), ())
    """

    snapshot: str
    path: str
    format: int
    cells: int
    bytes: int
    files: int
    grids: tuple[str, ...]
    damaged: tuple[str, ...]
    snapshots: tuple[SnapshotStatus, ...]
    coverage: tuple[Coverage, ...]
    strays: tuple[str, ...]
    segments: int = 0
    kept: int = 0
    oldest_kept: str | None = None

    def __repr__(self) -> str:
        lists = ("grids", "snapshots", "coverage", "damaged", "strays")
        counts = ", ".join(f"{name}=<{len(getattr(self, name))} listed>" for name in lists)
        return f"Status(snapshot={self.snapshot!r}, cells={self.cells}, bytes={self.bytes}, {counts})"


def status(tables: Place | None = None) -> Status:
    """List a dataset's snapshots, what the current one covers, and any damaged or stray files in it.

    This looks only at the files' names and sizes, and at the table `segments`. `verify` checks the rest.

    Args:
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.

    Returns:
        A Status.

    Example:
        >>> import stoptables
        >>> stoptables.status("data/tables").damaged
        ()
    """
    with failing("cannot read the tables"), locate_tables(tables).open() as snapshot:
        now, manifests = snapshot.manifest, _read_manifests(snapshot.dataset) if snapshot.dataset else []
        coverage = (
            Coverage(
                p.problem,
                p.horizon,
                p.cells,
                min(part.n_from for part in p.parts),
                max(part.n_to for part in p.parts),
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
            *count_segments(snapshot),
        )


def count_segments(snapshot: Snapshot) -> tuple[int, int, str | None]:
    """How many have a policy, how many are kept, and since when the oldest is. A damaged table counts none."""
    if any(file.table == "segments" and file.rows for file in snapshot.manifest.others):
        from stoptables.store.parquet import read_small_table

        with suppress(StoptablesError):
            statuses, since = read_small_table(snapshot, "segments", ["status", "since"]).to_pydict().values()
            oldest = next(iter(sort_snapshots(filter(None, since))), None)
            return len(statuses) - statuses.count("left_out"), statuses.count("kept"), oldest
    return 0, 0, None


def _read_manifests(dataset: Location) -> list[Manifest]:
    manifests = []
    for name in dataset.list_published():
        with suppress(FileNotFoundError, StoptablesError):
            manifests.append(dataset.read_manifest(name))
    return manifests


def _count_bytes(manifest: Manifest) -> int:
    return sum(file.bytes for file in manifest.files)


def rollback(tables: Place | None = None, *, to: str | None = None, wait: float = 0) -> str:
    """Undo a build, by making an earlier snapshot the current one.

    Args:
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.
        to: The name or the number of a snapshot that is kept. The default is the one that the current one was
            built from.
        wait: The seconds to wait for a running build, or True for as long as it takes.

    Returns:
        The name of the snapshot that is now current.

    Raises:
        BusyError: A build still holds the dataset after `wait`.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> first = stoptables.build("hiring.toml", tables="hiring")
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..11"}]')
        >>> second = stoptables.build("hiring.toml", tables="hiring")
        >>> stoptables.rollback("hiring") == first.snapshot
        True
    """
    dataset, wait = locate_tables(tables), parse_seconds("wait", wait)

    def go_back(writer: Writer) -> None:
        published = dataset.list_published()
        name = _find_previous(dataset, published) if to is None else _complete_name(str(to), published)
        if name not in published:
            raise unknown("snapshot", name, published)
        with dataset.open(name) as snapshot:
            for path, fault in snapshot.find_faults(deep=False).items():
                raise StoptablesError(f"cannot go back to {name}: {path} {fault}")
        writer.switch(name)
        logging.getLogger("stoptables").info("Rolled back to %s. Exports stay as they are until made again.", name)

    with failing("the rollback failed"):
        dataset.require_dataset()
        if not dataset.list_published():
            dataset.open().close()  # raises, and says that there are no tables
        return str(change_dataset(dataset, go_back, wait))


def _complete_name(given: str, published: list[str]) -> str:
    """A snapshot may be named by its number alone."""
    matching = [name for name in published if name.partition("-")[0].lstrip("0") == given.lstrip("0")]
    return matching[0] if len(matching) == 1 else given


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

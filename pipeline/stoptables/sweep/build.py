"""A build from end to end: grids, plan, solve, publish."""

import logging
import math
import time
import tomllib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from stoptables.model.errors import InputError, failing, quote
from stoptables.model.notation import parse_whole
from stoptables.results.schema import TABLES
from stoptables.store.durable import replacing
from stoptables.store.folder_writer import name_snapshot, publish, retire
from stoptables.store.lock import require_dataset, writing
from stoptables.store.manifest import FORMAT, File, Manifest, Part, Partition, name_partition, upgrade_part
from stoptables.store.snapshots import (
    SNAPSHOTS,
    Place,
    Snapshot,
    list_published,
    locate_tables,
    open_snapshot,
    read_current,
)
from stoptables.store.work import Work
from stoptables.sweep.cluster import join_cluster
from stoptables.sweep.meanings import meanings
from stoptables.sweep.plan import Change, Disk, NewPart, Update, plan
from stoptables.sweep.targets import Wanted, digest_briefly, gather
from stoptables.sweep.workers import check_choice, start_threads

_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Report:
    """What a build did, or in a dry run would do. Counts are of cells."""

    snapshot: str | None  # that is current now; None after a dry run on a new dataset
    cells: int
    solved: int
    reused: int
    dropped: int
    skipped: int
    seconds: float
    published: bool
    dry_run: bool
    plan: tuple[Change, ...]  # for each problem and horizon that changes


def build(
    *grids: Place | list[Place] | tuple[Place, ...],
    tables: Place | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    prune: bool = False,
    rebuild: bool = False,
    wait: float = 0,
    keep: int = 3,
    grace: float = 3600,
) -> Report:
    """Bring the dataset up to date with the grids named and those that it remembers.

    `wait` is the seconds to wait for another build, or True for as long as it takes. `keep` snapshots
    stay, and so does any that was current in the last `grace` seconds.
    """
    started, folder = time.perf_counter(), locate_tables(tables).path
    named = [one for given in grids for one in (given if isinstance(given, list | tuple) else [given])]
    workers, keep = None if workers is None else parse_whole("workers", workers), parse_whole("keep", keep)
    if (workers or 0) > _MOST_WORKERS:
        raise InputError(f"workers must be at most {_MOST_WORKERS}, not {workers}")
    for what, seconds in (("wait", wait), ("grace", grace)):
        if not isinstance(seconds, int | float) or not seconds >= 0:
            raise InputError(f"{what} must be 0 or more seconds, not {quote(seconds)}")
    check_choice(workers, scheduler)
    with failing("the build failed"), ExitStack() as held:
        require_dataset(folder)
        # Bad input is found before the folder is made or the lock is taken.
        current = read_current(folder)
        before = _open_base(folder, held)
        wanted = gather(named, folder, before.manifest if before else None, prune)
        if not dry_run:
            held.enter_context(writing(folder, math.inf if wait is True else wait))
            if read_current(folder) != current:  # another build came first
                if before:
                    before.close()
                current, before = read_current(folder), _open_base(folder, held)
                wanted = gather(named, folder, before.manifest if before else None, prune)
        work = Work(folder)
        updates = plan(wanted, before.manifest if before else None, _survey_disk(before, work), rebuild)
        changed = not (before and before.folder.name == current and _is_up_to_date(before, wanted, updates))
        if changed and not dry_run:
            _refresh(folder, before, wanted, updates, workers, scheduler)
        if not dry_run:
            if before:
                before.close()
            _tidy(work, keep, grace)
        cells, solved, dropped = (
            sum(getattr(one.change, name) for one in updates) for name in ("cells", "solved", "dropped")
        )
        counts = (cells, solved, cells - solved, dropped, wanted.skipped)
        changes = tuple(update.change for update in updates if not update.unchanged)
        seconds = round(time.perf_counter() - started, 3)
        return Report(read_current(folder), *counts, seconds, changed and not dry_run, dry_run, changes)


def _open_base(folder: Path, held: ExitStack) -> Snapshot | None:
    """The snapshot to go on from. A lost `current` must not cost the dataset its grids."""
    current, published = read_current(folder), list_published(folder)
    if current in published:
        return held.enter_context(open_snapshot(folder, inherited=False))
    if current or published:
        start = f"going on from {published[-1]}" if published else "starting anew, with no grid remembered"
        logging.getLogger("stoptables").warning("%s has lost its current snapshot; %s.", folder, start)
    if not published:
        return None
    return held.enter_context(open_snapshot(folder / SNAPSHOTS / published[-1], inherited=False))


def _survey_disk(before: Snapshot | None, work: Work) -> Disk:
    @cache
    def intact(part: Part, deep: bool) -> bool:
        return bool(before and not any(file.fault(before.folder / file.path, deep=deep) for file in part.files))

    return Disk(intact, work.read_part, work.has_batch)


def _is_up_to_date(before: Snapshot, wanted: Wanted, updates: Sequence[Update]) -> bool:
    """Grids are compared as parsed, so that an edit to a comment publishes nothing."""
    old, new = ([(g.name, g.path, tomllib.loads(g.text)) for g in gs] for gs in (before.manifest.grids, wanted.grids))
    same = before.manifest.format == FORMAT and old == new and all(update.unchanged for update in updates)
    return same and not before.find_faults(deep=False)


def _refresh(
    folder: Path,
    before: Snapshot | None,
    wanted: Wanted,
    updates: Sequence[Update],
    workers: int | None,
    scheduler: str | None,
) -> None:
    from stoptables.sweep.execute import execute

    work, new = Work(folder), [part for update in updates for part in update.parts if isinstance(part, NewPart)]
    solving = any(update.change.solved for update in updates)
    with join_cluster(scheduler) if scheduler and solving else start_threads(workers) as pool:
        written = execute(new, pool, before.folder if before else None, work)
    partitions, sources = [], {}
    for update in updates:
        if target := update.target:
            names, parts = (target.problem.name, target.horizon.name), []
            for planned in update.parts:
                part = written[planned.id] if isinstance(planned, NewPart) else planned
                waiting = part.id in written or work.read_part(part.id) == part
                parts.append(upgrade_part(part, *names))
                for old, file in zip(part.files, parts[-1].files, strict=True):
                    sources[file.path] = (
                        work.locate(part.id, file.table) if waiting or not before else before.fetch(old)
                    )
            partitions.append(Partition(*names, target.recipe, target.products, tuple(parts)))
    now = datetime.now(UTC)
    origin = (name_snapshot(folder, now), before.folder.name if before else None, now.isoformat(timespec="seconds"))
    manifest = Manifest(FORMAT, *origin, wanted.grids, tuple(partitions), ())
    others = _write_small_files(work, wanted, manifest)
    sources |= {file.path: place for file, place in others.items()}
    publish(folder, replace(manifest, others=tuple(others)), sources)


def _write_small_files(work: Work, wanted: Wanted, manifest: Manifest) -> dict[File, Path]:
    """The small tables, and a file without rows for each other table that would have none to read."""
    from importlib.metadata import version

    from stoptables.store.parquet import write_rows

    origin = {name: getattr(manifest, name) for name in ("snapshot", "parent", "created", "format", "cells")}
    rows = {**meanings(wanted.targets), "snapshot": [{**origin, "version": version("stoptables")}]}
    filled, first, id = {file.table for file in manifest.files}, wanted.targets[0], digest_briefly("small tables")
    files = {}
    for table in [name for name in TABLES if name not in filled]:
        with replacing(work.dataset, work.locate(id, table)) as scratch:
            write_rows(scratch, table, rows.get(table, []))
        home = name_partition(table, first.problem.name, first.horizon.name) if TABLES[table].by_cell else table
        files[work.describe(id, table, home, "", len(rows.get(table, [])))] = work.locate(id, table)
    return files


def _tidy(work: Work, keep: int, grace: float) -> None:
    """The dataset is up to date by now, so a clean-up that fails is left for the next build."""
    try:
        work.clear()
        retire(work.dataset, keep, grace)
    except OSError as error:
        logging.getLogger("stoptables").warning("Old files could not all be removed: %s", error)

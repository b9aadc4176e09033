"""A build from end to end: grids, plan, solve, publish."""

import logging
import math
import time
import tomllib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

from stoptables.model.errors import InputError, failing, quote
from stoptables.model.notation import parse_whole
from stoptables.store.backend import Location, Snapshot, Writer
from stoptables.store.manifest import FORMAT, Part, Remembered
from stoptables.store.snapshots import Place, locate_tables
from stoptables.store.work import Work
from stoptables.sweep.plan import Change, Disk, Update, plan
from stoptables.sweep.targets import Wanted, gather
from stoptables.sweep.workers import check_choice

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
    stay, and so does any that was current in the last `grace` seconds. `tables` is a folder, or an address such as
    "s3://bucket/folder". In a bucket, to wait is to go again if another build publishes first.
    """
    started, dataset = time.perf_counter(), locate_tables(tables)
    named = [one for given in grids for one in (given if isinstance(given, list | tuple) else [given])]
    workers, keep = None if workers is None else parse_whole("workers", workers), parse_whole("keep", keep)
    if (workers or 0) > _MOST_WORKERS:
        raise InputError(f"workers must be at most {_MOST_WORKERS}, not {workers}")
    for what, seconds in (("wait", wait), ("grace", grace)):
        if not isinstance(seconds, int | float) or not seconds >= 0:
            raise InputError(f"{what} must be 0 or more seconds, not {quote(seconds)}")
    check_choice(workers, scheduler)

    def bring_up_to_date(writer: Writer) -> Report:
        start.catch_up()
        work = Work(writer.workplace)
        updates, published = start.plan(work, rebuild), None
        if not start.is_up_to_date(updates):
            from stoptables.sweep.refresh import refresh

            published = refresh(writer, start.before, start.wanted, updates, workers, scheduler)
        start.close()
        _tidy(writer, work, keep, grace)
        return _report(start, updates, published, started, dry_run=False)

    with failing("the build failed"), ExitStack() as held:
        dataset.require_dataset()
        start = _Start(dataset, named, prune, held)  # bad input is found before anything is made or locked
        if dry_run:
            updates = start.plan(Work(dataset.folder) if dataset.folder else None, rebuild)
            return _report(start, updates, None, started, dry_run=True)
        return dataset.write(bring_up_to_date, math.inf if wait is True else wait)


class _Start:
    """What a build starts from: the snapshot before it, and the cells that the grids ask for."""

    def __init__(self, dataset: Location, named: Sequence[Place], prune: bool, held: ExitStack) -> None:
        self._dataset, self._named, self._prune = dataset, named, prune
        self.before: Snapshot | None = None
        held.callback(self.close)
        self._read()

    def _read(self) -> None:
        self.current = self._dataset.read_current()
        self.before = _open_base(self._dataset, self.current)
        manifest = self.before.manifest if self.before else None
        self.wanted: Wanted = gather(self._named, self._dataset.folder, manifest, self._prune)

    def catch_up(self) -> None:
        """Start from what another build has published since, if one has."""
        if self._dataset.read_current() != self.current:
            self.close()
            self._read()

    def close(self) -> None:
        if self.before:
            self.before.close()

    def plan(self, work: Work | None, rebuild: bool) -> list[Update]:
        @cache
        def intact(part: Part, deep: bool) -> bool:
            return bool(self.before and not any(self.before.check(part.files, deep=deep)))

        disk = Disk(intact, work.read_part, work.has_batch) if work else Disk(intact, lambda _: None, lambda _: False)
        return plan(self.wanted, self.before.manifest if self.before else None, disk, rebuild)

    def is_up_to_date(self, updates: Sequence[Update]) -> bool:
        if not self.before or self.before.name != self.current or self.before.manifest.format != FORMAT:
            return False
        old, new = self.before.manifest.grids, self.wanted.grids
        same_grids = len(old) == len(new) and all(map(self._is_same_grid, old, new))
        return same_grids and all(update.unchanged for update in updates) and not self.before.find_faults(deep=False)

    def _is_same_grid(self, old: Remembered, new: Remembered) -> bool:
        """An edit to a comment publishes nothing. Nor, in a bucket, does a job that is checked out in a new folder."""
        same_place = old.path == new.path or (not self._dataset.folder and old.relative == new.relative)
        return old.name == new.name and same_place and tomllib.loads(old.text) == tomllib.loads(new.text)


def _open_base(dataset: Location, current: str | None) -> Snapshot | None:
    """The snapshot to go on from. A lost `current` must not cost the dataset its grids."""
    published = dataset.list_published()
    if current in published:
        return dataset.open()  # by now a newer one, if another build has removed that
    if (current or published) and dataset.read_current() == current:  # or else another build has moved on
        start = f"going on from {published[-1]}" if published else "starting anew, with no grid remembered"
        logging.getLogger("stoptables").warning("%s has lost its current snapshot; %s.", dataset, start)
    return dataset.open(published[-1]) if published else None


def _tidy(writer: Writer, work: Work, keep: int, grace: float) -> None:
    """The dataset is up to date by now, so a clean-up that fails is left for the next build."""
    try:
        work.clear()
        writer.retire(keep, grace)
    except OSError as error:
        logging.getLogger("stoptables").warning("Old files could not all be removed: %s", error)


def _report(start: _Start, updates: Sequence[Update], published: str | None, started: float, dry_run: bool) -> Report:
    cells, solved, dropped = (
        sum(getattr(update.change, name) for update in updates) for name in ("cells", "solved", "dropped")
    )
    counts = (cells, solved, cells - solved, dropped, start.wanted.skipped)
    changes = tuple(update.change for update in updates if not update.unchanged)
    seconds = round(time.perf_counter() - started, 3)
    return Report(published or start.current, *counts, seconds, published is not None, dry_run, changes)

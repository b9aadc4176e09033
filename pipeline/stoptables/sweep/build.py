"""A build from end to end: grids, plan, solve, publish."""

import logging
import time
import tomllib
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache

from stoptables.model.errors import InputError, StoptablesError, failing
from stoptables.model.notation import parse_flag, parse_seconds, parse_whole, to_list
from stoptables.store.backend import Location, Snapshot, Writer
from stoptables.store.manifest import FORMAT, Part, Remembered
from stoptables.store.snapshots import Place, locate_tables
from stoptables.store.work import Work
from stoptables.store.writing import change_dataset
from stoptables.sweep.plan import Change, Disk, Update, plan
from stoptables.sweep.targets import FailedCheck, Wanted, gather
from stoptables.sweep.workers import check_choice

_MOST_WORKERS = 1024


@dataclass(frozen=True)
class Report:
    """What `build` did, or in a dry run would do.

    Attributes:
        snapshot: The name of the snapshot that is current now. It is None after a dry run on a new dataset.
        cells: How many cells the grids ask for.
        solved, reused: How many of those were solved, and how many were kept from before.
        dropped: How many cells were removed, as no grid asks for them now.
        skipped: How many of the grids' combinations were left out as impossible, such as a k above n.
        seconds: How long it took.
        published: Whether a new snapshot was made.
        dry_run: Whether this was only a plan.
        plan: A Change for each problem and horizon that changes.
        checks: A FailedCheck for each check that a segment failed.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> report = stoptables.build("hiring.toml", tables="hiring", dry_run=True)
        >>> report.solved, report.published
        (10, False)
    """

    snapshot: str | None
    cells: int
    solved: int
    reused: int
    dropped: int
    skipped: int
    seconds: float
    published: bool
    dry_run: bool
    plan: tuple[Change, ...]
    checks: tuple[FailedCheck, ...] = ()

    def __repr__(self) -> str:
        names = ("snapshot", "cells", "solved", "reused", "dropped", "skipped", "seconds", "published", "dry_run")
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        failed = f", checks=<{len(self.checks)} listed>" if self.checks else ""
        return f"Report({shown}, plan=<{len(self.plan)} listed>{failed})"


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
    accept: bool = False,
) -> Report:
    """Make a dataset, or bring it up to date. Only the cells that are new or stale are solved.

    A grid is a TOML file that lists the cells to store. The dataset remembers its grids, and each build covers those
    as well as the ones named.

    Args:
        grids: Grid files, or "standard" or "paper" for the shipped grids. A new dataset gets both if none is named.
        tables: A folder, or an address such as "s3://bucket/folder". The default is $STOPTABLES_TABLES, or else
            data/tables.
        workers: How many threads to solve on. The default is one for each core that may be used.
        scheduler: The address of a Dask cluster to solve on instead.
        dry_run: Whether only to report the plan, and write nothing.
        prune: Whether to forget the grids that are not named, and drop their cells.
        rebuild: Whether to solve every cell again.
        wait: The seconds to wait for another build, or True for as long as it takes. In a bucket, to wait is to
            start again if another build publishes first.
        keep: How many snapshots to keep. A snapshot is one published version of the dataset.
        grace: Also keep any snapshot that was current within this many seconds.
        accept: Whether to publish new offers however far they move a threshold, and to drop the segments that are
            gone from both the data and the settings.

    Returns:
        A Report of what was done.

    Raises:
        InputError: A grid or an argument is wrong. Nothing was written.
        BusyError: Another build still holds the dataset after `wait`.
        CheckError: A segment failed a check whose `on_fail` is "stop". Nothing was written.

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("hiring.toml").write_text('sweep = [{problem = "best", n = "1..10"}]')
        >>> stoptables.build("hiring.toml", tables="hiring").solved
        10
        >>> stoptables.build(tables="hiring").solved
        0
    """
    started, dataset = time.perf_counter(), locate_tables(tables)
    named = [one for given in grids for one in to_list(given)]
    workers, keep = None if workers is None else parse_whole("workers", workers), parse_whole("keep", keep)
    if (workers or 0) > _MOST_WORKERS:
        raise InputError(f"workers must be at most {_MOST_WORKERS}, not {workers}")
    wait, grace = parse_seconds("wait", wait), parse_seconds("grace", grace)
    check_choice(workers, scheduler)
    updates: list[Update] = []

    def bring_up_to_date(writer: Writer) -> None:
        nonlocal updates
        start.catch_up()
        work = Work(writer.workplace)
        updates = start.plan(work, rebuild)
        if not start.is_up_to_date(updates):
            from stoptables.sweep.refresh import refresh

            refresh(writer, start.before, start.wanted, updates, workers, scheduler)
        start.close()
        if start.wanted.segmented:
            from stoptables.sweep.shortfalls import warn_of_shortfalls

            with suppress(StoptablesError), dataset.open() as snapshot:  # the build has succeeded, whatever this meets
                warn_of_shortfalls(start.wanted, snapshot)
        _tidy(writer, work, keep, grace)

    with failing("the build failed"), ExitStack() as held:
        dataset.require_dataset()
        # Bad input is found before anything is made or locked.
        start = _Start(dataset, named, prune, parse_flag("accept", accept), held)
        if dry_run:
            updates = start.plan(Work(dataset.folder) if dataset.folder else None, rebuild)
            return _report(start, updates, None, started, dry_run=True)
        published = change_dataset(dataset, bring_up_to_date, wait)
        return _report(start, updates, published, started, dry_run=False)


class _Start:
    """What a build starts from: the snapshot before it, and the cells that the grids ask for."""

    def __init__(self, dataset: Location, named: Sequence[Place], prune: bool, accept: bool, held: ExitStack) -> None:
        self._dataset, self._named, self._prune, self._accept = dataset, named, prune, accept
        self.before: Snapshot | None = None
        held.callback(self.close)
        self._read()

    def _read(self) -> None:
        self.current = self._dataset.read_current()
        self.before = _open_base(self._dataset, self.current)
        manifest = self.before.manifest if self.before else None
        self.wanted: Wanted = gather(self._named, self._dataset.folder, manifest, self._prune, self._list_published)
        if self.wanted.segmented:
            from stoptables.sweep.checks import check_segments  # it loads polars

            self.wanted = check_segments(self.wanted, self.before, self._accept)

    def _list_published(self, problem: str) -> list[str]:
        from stoptables.sweep.checks import list_published

        return list_published(self.before, problem)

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
        if not (same_grids and all(update.unchanged for update in updates)) or self.before.find_faults(deep=False):
            return False
        if not self.wanted.segmented:
            return True
        from stoptables.sweep.checks import has_same_segments

        return has_same_segments(self.wanted, self.before)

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
    return Report(
        published or start.current, *counts, seconds, published is not None, dry_run, changes, start.wanted.failed
    )

"""Carrying out a plan: solve what it lacks, write the small tables, and publish."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from stoptables.store.backend import Snapshot, Writer
from stoptables.store.manifest import FORMAT, File, Manifest, Part, Partition
from stoptables.store.work import Work
from stoptables.sweep.cluster import join_cluster
from stoptables.sweep.execute import execute
from stoptables.sweep.few_rows import FewRows
from stoptables.sweep.meanings import meanings
from stoptables.sweep.plan import NewPart, Update
from stoptables.sweep.targets import Wanted
from stoptables.sweep.workers import start_threads


def refresh(
    writer: Writer,
    before: Snapshot | None,
    wanted: Wanted,
    updates: Sequence[Update],
    workers: int | None,
    scheduler: str | None,
) -> None:
    writer.prepare()
    work = Work(writer.workplace)
    new = [part for update in updates for part in update.parts if isinstance(part, NewPart)]
    # What a failed build left for other grids may be what filled the disk.
    ids = {part.id for update in updates for part in update.parts}
    work.clear(keeping=ids | {batch.id for part in new for batch in part.batches})
    solving = any(update.change.solved for update in updates)
    with join_cluster(scheduler) if scheduler and solving else start_threads(workers) as pool:
        written = execute(new, pool, before, work, few := FewRows(wanted))
    few.warn()
    from stoptables.store.parquet import write_others  # pyarrow loads while the first jobs run

    partitions, sources = _list_partitions(updates, written, work)
    now = datetime.now(UTC)
    origin = (writer.name_snapshot(now), before.name if before else None, now.isoformat(timespec="seconds"))
    manifest = Manifest(FORMAT, *origin, wanted.grids, partitions, ())
    described = {**manifest.origin, "version": version("stoptables")}
    others = write_others(work, manifest, {**meanings(wanted, manifest.snapshot), "snapshot": [described]})
    sources |= {file.path: place for file, place in others.items()}
    writer.publish(replace(manifest, others=tuple(others)), sources, before)


def _list_partitions(
    updates: Sequence[Update], written: Mapping[str, Part], work: Work
) -> tuple[tuple[Partition, ...], dict[str, Path | File]]:
    """With where each file comes from: the work folder, or a file of the snapshot before."""
    partitions, sources = [], dict[str, Path | File]()
    for update in updates:
        if (target := update.target) and update.parts:
            names, parts = (target.problem.name, target.horizon.name), []
            for planned in update.parts:
                part = written[planned.id] if isinstance(planned, NewPart) else planned
                waiting = part.id in written or work.read_part(part.id) == part
                parts.append(part)
                sources |= {file.path: work.locate(part.id, file.table) if waiting else file for file in part.files}
            partitions.append(Partition(*names, target.recipe, target.products, tuple(parts)))
    return tuple(partitions), sources

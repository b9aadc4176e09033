"""An export as plain Parquet. It is a snapshot of today's format, which every reader takes."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from stoptables.exports.selection import Selection
from stoptables.results.schema import STORED, TABLES
from stoptables.store.manifest import FORMAT, MANIFEST, File, Manifest, Part, Partition, digest, encode, name_partition
from stoptables.store.scratch import using_scratch
from stoptables.store.snapshots import Snapshot, open_snapshot
from stoptables.store.system import copy, link_or_copy, sync
from stoptables.store.work import Work


@contextmanager
def opening_as_folder(selection: Selection, *, samples: bool = True) -> Iterator[Snapshot]:
    """What `write_folder` gives, for another kind of export to read."""
    with using_scratch(Path(tempfile.gettempdir())) as scratch:
        write_folder(selection, scratch / "tables", link_or_copy, samples=samples)
        with open_snapshot(scratch / "tables", inherited=False) as snapshot:
            yield snapshot


def write_folder(
    selection: Selection, folder: Path, bring: Callable[[Path, Path], None] = copy, *, samples: bool = True
) -> None:
    snapshot, stored = selection.snapshot, selection.snapshot.manifest
    # Small tables that still say what is true are kept as they are. A grid's text tells of cells that a part lacks.
    others = stored.others if selection.is_complete and stored.format == FORMAT else ()
    grids = stored.grids if selection.is_complete else ()
    manifest = replace(stored, format=FORMAT, grids=grids, partitions=selection.partitions, others=others)
    sources = list(manifest.files)
    for source, fault in zip(sources, snapshot.check(sources, deep=True), strict=True):
        if fault:
            snapshot.refuse(source.path, fault)
    if stored.format == FORMAT:
        for file in sources:
            (folder / file.path).parent.mkdir(parents=True, exist_ok=True)
            bring(snapshot.fetch(file), folder / file.path)
    else:
        manifest = replace(manifest, partitions=tuple(_upgrade(snapshot, p, folder) for p in selection.partitions))
    if not others:
        manifest = replace(manifest, others=_write_others(selection, manifest, folder, samples))
    (folder / MANIFEST).write_bytes(encode(manifest))
    sync(folder / MANIFEST)
    for inside in {parent for file in manifest.files for parent in Path(file.path).parents}:
        sync(folder / inside)


def _upgrade(snapshot: Snapshot, partition: Partition, folder: Path) -> Partition:
    """Write an older format's files again, with the columns that they lack."""
    from stoptables.store.parquet import CheckedFile

    def rewrite(part: Part, file: File) -> File:
        home = name_partition(file.table, partition.problem, partition.horizon)
        (folder / home).mkdir(parents=True, exist_ok=True)
        CheckedFile(snapshot, file).rewrite(draft := folder / home / "draft")
        sync(draft)
        sha256 = digest(draft)
        new = File(f"{home}/{part.n_from:09d}-{sha256[:16]}.parquet", file.rows, draft.stat().st_size, sha256)
        draft.rename(folder / new.path)
        return new

    parts = (replace(part, files=tuple(rewrite(part, file) for file in part.files)) for part in partition.parts)
    return replace(partition, parts=tuple(parts))


def _write_others(selection: Selection, manifest: Manifest, folder: Path, samples: bool) -> tuple[File, ...]:
    """The small tables, with the rows that the manifest's cells need."""
    import polars as pl

    from stoptables.store.parquet import CheckedFile, read_small_table, write_others

    snapshot, tables = selection.snapshot, STORED if samples else TABLES
    rows = {name: pl.DataFrame(read_small_table(snapshot, name)) for name, x in tables.items() if not x.by_cell}
    horizons = {partition.horizon for partition in selection.partitions}
    for file in replace(manifest, partitions=selection.partitions).files:
        if file.table == "comparisons":
            horizons |= set(CheckedFile(snapshot, file).read(["true_horizon"])[0].to_pylist())
    kept = {"problem": [partition.problem for partition in selection.partitions], "horizon": list(horizons)}
    described = {"version": next(iter(rows.pop("snapshot")["version"]), None), **manifest.origin}
    rows = {name: frame.filter(pl.nth(0).is_in(kept[frame.columns[0]])) for name, frame in rows.items()}
    with using_scratch(Path(tempfile.gettempdir())) as scratch:
        files = write_others(Work(scratch), manifest, {**rows, "snapshot": [described]})
        for file, place in files.items():
            (folder / file.path).parent.mkdir(parents=True)
            copy(place, folder / file.path)
    return tuple(files)

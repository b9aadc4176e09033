"""An export as plain Parquet. It is a snapshot of today's format, which every reader takes."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from stoptables.exports.selection import Selection
from stoptables.results.schema import STORED
from stoptables.store.manifest import FORMAT, MANIFEST, File, Manifest, encode, upgrade_part
from stoptables.store.scratch import using_scratch
from stoptables.store.snapshots import Snapshot, open_snapshot
from stoptables.store.system import copy, link_or_copy, sync
from stoptables.store.work import Work


@contextmanager
def opening_as_folder(selection: Selection) -> Iterator[Snapshot]:
    """What `write_folder` gives, for another kind of export to read."""
    with using_scratch(Path(tempfile.gettempdir())) as scratch:
        write_folder(selection, scratch / "tables", link_or_copy)
        with open_snapshot(scratch / "tables", inherited=False) as snapshot:
            yield snapshot


def write_folder(selection: Selection, folder: Path, bring: Callable[[Path, Path], None] = copy) -> None:
    snapshot, stored = selection.snapshot, selection.snapshot.manifest
    partitions = tuple(
        replace(p, parts=tuple(upgrade_part(part, p.problem, p.horizon) for part in p.parts))
        for p in selection.partitions
    )
    # Small tables that still say what is true are kept as they are. A grid's text tells of cells that a part lacks.
    others = stored.others if selection.is_complete and stored.format == FORMAT else ()
    grids = stored.grids if selection.is_complete else ()
    manifest = replace(stored, format=FORMAT, grids=grids, partitions=partitions, others=others)
    sources = list(replace(stored, partitions=selection.partitions, others=others).files)
    for source, fault in zip(sources, snapshot.check(sources, deep=True), strict=True):
        if fault:
            snapshot.refuse(source.path, fault)
    for source, file in zip(sources, manifest.files, strict=True):
        (folder / file.path).parent.mkdir(parents=True, exist_ok=True)
        bring(snapshot.fetch(source), folder / file.path)
    if not others:
        manifest = replace(manifest, others=_write_others(snapshot, manifest, folder))
    (folder / MANIFEST).write_bytes(encode(manifest))
    sync(folder / MANIFEST)
    for inside in {parent for file in manifest.files for parent in Path(file.path).parents}:
        sync(folder / inside)


def _write_others(snapshot: Snapshot, manifest: Manifest, folder: Path) -> tuple[File, ...]:
    """The small tables, with the rows that the manifest's cells need."""
    import polars as pl

    from stoptables.store.parquet import CheckedFile, read_small_table, write_others

    rows = {name: pl.DataFrame(read_small_table(snapshot, name)) for name, x in STORED.items() if not x.by_cell}
    names = {(p.problem, p.horizon) for p in manifest.partitions}
    horizons = {horizon for _, horizon in names}
    for partition in snapshot.manifest.partitions:
        for file in (file for part in partition.parts for file in part.files):
            if file.table == "comparisons" and (partition.problem, partition.horizon) in names:
                horizons |= set(CheckedFile(snapshot, file).read(["true_horizon"])[0].to_pylist())
    kept = {"problem": [problem for problem, _ in names], "horizon": list(horizons)}
    described = {"version": next(iter(rows.pop("snapshot")["version"]), None), **manifest.origin}
    rows = {name: frame.filter(pl.nth(0).is_in(kept[frame.columns[0]])) for name, frame in rows.items()}
    with using_scratch(Path(tempfile.gettempdir())) as scratch:
        files = write_others(Work(scratch), manifest, {**rows, "snapshot": [described]})
        for file, place in files.items():
            (folder / file.path).parent.mkdir(parents=True)
            copy(place, folder / file.path)
    return tuple(files)

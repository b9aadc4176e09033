"""An export as plain Parquet. It is a snapshot of today's format, which every reader takes."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from stoptables.exports.selection import Selection
from stoptables.results.schema import TABLES
from stoptables.store.manifest import FORMAT, MANIFEST, File, Manifest, digest, encode, name_partition, upgrade_part
from stoptables.store.scratch import using_scratch
from stoptables.store.snapshots import Snapshot, open_snapshot
from stoptables.store.system import link_or_copy, sync

Row = dict[str, Any]


def _copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)
    sync(target)


@contextmanager
def opening_as_folder(selection: Selection) -> Iterator[Snapshot]:
    """What `write_folder` gives, for another kind of export to read."""
    with using_scratch(Path(tempfile.gettempdir())) as scratch:
        write_folder(selection, scratch / "tables", link_or_copy)
        with open_snapshot(scratch / "tables", inherited=False) as snapshot:
            yield snapshot


def write_folder(selection: Selection, folder: Path, bring: Callable[[Path, Path], None] = _copy) -> None:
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
    """The small tables, and a file without rows for each other table that would have none to read."""
    filled, first = {file.table for file in manifest.files}, manifest.partitions[0]
    small = {name: _read_small_table(snapshot, name) for name, table in TABLES.items() if not table.by_cell}
    problems = {p.problem for p in manifest.partitions}
    horizons = {p.horizon for p in manifest.partitions} | _list_true_horizons(manifest, folder)
    small["problems"] = [row for row in small["problems"] if row["problem"] in problems]
    small["horizons"] = [row for row in small["horizons"] if row["horizon"] in horizons]
    small["snapshot"] = [{**next(iter(small["snapshot"]), {"version": None}), **manifest.origin}]
    homes = {name: name if name in small else name_partition(name, first.problem, first.horizon) for name in TABLES}
    return tuple(_write_file(folder, homes[name], name, small.get(name, [])) for name in TABLES if name not in filled)


def _read_small_table(snapshot: Snapshot, table: str) -> list[Row]:
    files = [file for file in snapshot.manifest.others if file.table == table]
    defaults = {column.name: column.default for column in TABLES[table].columns}
    return [defaults | row for file in files for row in _read_parquet(snapshot.fetch_checked(file)).to_pylist()]


def _list_true_horizons(manifest: Manifest, folder: Path) -> set[str]:
    paths = [folder / file.path for file in manifest.files if file.table == "comparisons"]
    return {name for path in paths for name in _read_parquet(path, ["true_horizon"]).column(0).unique().to_pylist()}


def _read_parquet(path: Path, columns: list[str] | None = None) -> Any:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        return pq.ParquetFile(file).read(columns)


def _write_file(folder: Path, home: str, table: str, rows: Sequence[Mapping[str, object]]) -> File:
    from stoptables.store.parquet import write_rows

    (folder / home).mkdir(parents=True)
    write_rows(draft := folder / home / "draft", table, rows)
    sync(draft)
    sha256 = digest(draft)
    file = File(f"{home}/{sha256[:16]}.parquet", len(rows), draft.stat().st_size, sha256)
    draft.rename(folder / file.path)
    return file

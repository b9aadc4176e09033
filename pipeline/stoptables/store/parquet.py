"""Parquet files of the declared tables: the one way to write them, and the one way to read them without SQL.

pyarrow is kept to the calling thread, as a forked child has none of its pool's.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stoptables.model.errors import StoptablesError, failing
from stoptables.results.schema import STORED, Column
from stoptables.store.backend import Snapshot
from stoptables.store.durable import replacing
from stoptables.store.manifest import File, Manifest, name_partition
from stoptables.store.work import Work

Columns = Mapping[str, NDArray[Any]]

_TYPES = {
    "VARCHAR": pa.string(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    "DOUBLE[]": pa.list_(pa.float64()),
    "BIGINT[]": pa.list_(pa.int64()),
}
_ENCODINGS = {"BIGINT": "DELTA_BINARY_PACKED", "DOUBLE": "BYTE_STREAM_SPLIT"}
# A lookup decodes one row group, found by the ranges of segment and n in its statistics.
_GROUP_ROWS = {"solutions": 8192, "segments": 1024, "samples": 1024}
_DEFAULT_GROUP_ROWS = 65536
_WITH_STATISTICS = ("problem", "segment", "n", "k", "picks", "t", "t_from", "t_to")
_PLACE = Column("place", "BIGINT", "")
_OTHERS = "0" * 24  # stands for the id of a part, in the work folder


@cache
def make_schema(table: str) -> pa.Schema:
    return pa.schema(
        pa.field(c.name, _TYPES[c.type], c.nullable, {"description": c.meaning}) for c in STORED[table].in_files
    )


def write_cells(path: Path, table: str, keys: Columns, segments: pa.Array, columns: Columns) -> None:
    """Write rows whose `cell` is a place in `keys`, whose `segment` is a place in `segments`. NaN stands for null."""
    size = _GROUP_ROWS.get(table, _DEFAULT_GROUP_ROWS)

    def groups() -> Iterator[pa.Table]:
        for first in range(0, len(columns["cell"]), size):
            group = {name: column[first : first + size] for name, column in columns.items()}
            group |= {name: key.take(group["cell"]) for name, key in keys.items()}
            arrays = [_make_array(column, group[column.name]) for column in STORED[table].in_files[:-1]]
            arrays.append(segments.take(_make_array(_PLACE, group["segment"])))
            yield pa.Table.from_arrays(arrays, schema=make_schema(table))

    _write(path, table, groups())


def write_rows(path: Path, table: str, rows: Any) -> None:
    """Write a small table, or an empty one, from a list of rows or a polars frame."""
    import polars as pl

    schema = make_schema(table)
    types = pl.DataFrame(pa.Table.from_batches([], schema)).schema
    frame = rows.select(schema.names) if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, schema=types)
    # A row group holds the segments of one problem, so that its statistics say which they are.
    problems = frame.partition_by("problem") if "segment" in frame.columns and len(frame) else [frame]
    groups = (some for each in problems for some in each.iter_slices(_GROUP_ROWS.get(table, _DEFAULT_GROUP_ROWS)))
    _write(path, table, (group.to_arrow().cast(schema) for group in groups))


def write_others(work: Work, manifest: Manifest, rows: Mapping[str, Any]) -> dict[File, Path]:
    """A file for each table that the manifest has none of, from its `rows` or else empty; and where it waits."""
    filled, files = {file.table for file in manifest.files}, {}
    first = next(((p.problem, p.horizon) for p in manifest.partitions), ("offers", "fixed"))
    for table in [name for name in STORED if name not in filled]:
        with replacing(work.dataset, work.locate(_OTHERS, table)) as scratch:
            write_rows(scratch, table, rows.get(table, []))
        home = name_partition(table, *first) if STORED[table].by_cell else table
        files[work.describe(_OTHERS, table, home, "", len(rows.get(table, [])))] = work.locate(_OTHERS, table)
    return files


def damaged(place: object, fault: str) -> StoptablesError:
    return StoptablesError(f"{place} {fault}\n`stoptables verify` checks the tables for damage.")


class CheckedFile:
    """A file of a snapshot, which must match its digest before any of it is believed.

    Parquet's own checksums leave out the footer, and a wrong statistic there would hide rules, which reads
    as a policy that passes. They do catch damage to the rows that comes after the first read.
    """

    def __init__(self, snapshot: Snapshot, file: File) -> None:
        self._snapshot, self._file, self._checked = snapshot, file, False

    @contextmanager
    def open(self, coded: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
        with failing("cannot read the tables"):
            path = self._snapshot.fetch(self._file)
            if fault := self._file.fault(path, deep=not self._checked):
                raise damaged(path, f"{fault}. Delete it if it is there, and run `stoptables build`.")
            self._checked = True
            with path.open("rb") as source:
                try:
                    yield pq.ParquetFile(
                        source, read_dictionary=coded, pre_buffer=False, page_checksum_verification=True
                    )
                except (pa.ArrowException, OSError) as error:
                    raise damaged(path, f"cannot be read: {error}") from None

    def read(
        self, columns: Sequence[str] | None = None, groups: Sequence[int] | None = None, coded: Sequence[str] = ()
    ) -> pa.Table:
        """These columns of these row groups, or by default all. What an older format lacks is filled in.

        The columns of text that are `coded` come as a dictionary and its indices.
        """
        names = list(columns or make_schema(self._file.table).names)
        with self.open(coded) as parquet:
            held = [name for name in names if name in parquet.schema_arrow.names]
            table = parquet.read_row_groups(groups or range(parquet.num_row_groups), held, use_threads=False)
        for column in STORED[self._file.table].in_files if held != names else ():
            if column.name in names and column.name not in held:
                filled = pa.repeat(pa.scalar(column.default, _TYPES[column.type]), table.num_rows)
                table = table.append_column(column.name, filled)
        return table.select(names)

    def read_bounds(self, columns: Sequence[str], end: str) -> list[tuple[Any, ...]]:
        """For each row group, the "min" or the "max" of each column, None if it lacks that; and then its rows."""
        with self.open() as parquet:
            places = [parquet.schema.names.index(x) if x in parquet.schema.names else None for x in columns]
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            return [
                (*(None if i is None else getattr(group.column(i).statistics, end) for i in places), group.num_rows)
                for group in groups
            ]

    def rewrite(self, path: Path) -> None:
        """Write its rows as today's format has them."""
        schema = make_schema(self._file.table)
        _write(path, self._file.table, (group.cast(schema) for group in self.read_groups(schema.names)))

    def read_groups(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """As `read`, a row group at a time."""
        with self.open() as parquet:
            count = parquet.num_row_groups
        return (self.read(columns, [group]) for group in range(count))


def read_small_table(snapshot: Snapshot | None, table: str, columns: Sequence[str] | None = None) -> pa.Table:
    """A table that is one file. It has no rows in a format that lacks it, or if there is no snapshot."""
    for file in snapshot.manifest.others if snapshot else ():
        if snapshot and file.table == table:
            return CheckedFile(snapshot, file).read(columns)
    return pa.Table.from_batches([], make_schema(table)).select(columns or make_schema(table).names)


def _make_array(column: Column, values: NDArray[Any]) -> pa.Array:
    if column.type == "VARCHAR":
        return pa.array(values, pa.string())
    # pa.array would import pandas, which takes longer than writing a million rows.
    data = np.ascontiguousarray(values, np.int64 if column.type == "BIGINT" else np.float64)
    valid = pa.py_buffer(np.packbits(~np.isnan(data), bitorder="little")) if column.nullable else None
    return pa.Array.from_buffers(_TYPES[column.type], len(data), [valid, pa.py_buffer(data)])


def _write(path: Path, table: str, groups: Iterator[pa.Table]) -> None:
    columns = STORED[table].in_files
    options = {
        "compression": "zstd",
        "use_dictionary": [c.name for c in columns if c.type == "VARCHAR"],
        "column_encoding": {c.name: _ENCODINGS[c.type] for c in columns if c.type in _ENCODINGS},
        "write_statistics": [c.name for c in columns if c.name in _WITH_STATISTICS],
        "write_page_checksum": True,
    }
    with path.open("wb") as file, pq.ParquetWriter(file, make_schema(table), **options) as writer:
        for group in groups:
            writer.write_table(group, row_group_size=max(group.num_rows, 1))

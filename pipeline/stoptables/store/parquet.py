"""Parquet files of the declared tables."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stoptables.results.schema import TABLES, Column

Columns = Mapping[str, NDArray[Any]]

_TYPES = {
    "VARCHAR": pa.string(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "BOOLEAN": pa.bool_(),
    "DOUBLE[]": pa.list_(pa.float64()),
}
_ENCODINGS = {"BIGINT": "DELTA_BINARY_PACKED", "DOUBLE": "BYTE_STREAM_SPLIT"}
# A lookup decodes one row group, found by the range of n in its statistics.
_GROUP_ROWS = {"solutions": 8192}
_DEFAULT_GROUP_ROWS = 65536


@cache
def make_schema(table: str) -> pa.Schema:
    return pa.schema(
        pa.field(c.name, _TYPES[c.type], c.nullable, {"description": c.meaning}) for c in TABLES[table].in_files
    )


def write_cells(path: Path, table: str, keys: Columns, columns: Columns) -> None:
    """Write rows whose `cell` is a place in `keys`. NaN in a nullable column is written as null."""
    size = _GROUP_ROWS.get(table, _DEFAULT_GROUP_ROWS)

    def groups() -> Iterator[pa.RecordBatch]:
        for first in range(0, len(columns["cell"]), size):
            group = {name: column[first : first + size] for name, column in columns.items()}
            group |= {name: key.take(group["cell"]) for name, key in keys.items()}
            arrays = [_make_array(column, group[column.name]) for column in TABLES[table].in_files]
            yield pa.RecordBatch.from_arrays(arrays, schema=make_schema(table))

    _write(path, table, groups())


def write_rows(path: Path, table: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Write a small table, or an empty one."""
    import polars as pl

    schema = make_schema(table)
    frame = pl.DataFrame(rows, schema=pl.from_arrow(pa.Table.from_batches([], schema)).schema)  # type: ignore[union-attr]
    _write(path, table, iter(frame.to_arrow().cast(schema).to_batches()))


def read_columns(path: Path) -> dict[str, NDArray[Any]]:
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read()
    columns = {name: table[name].to_numpy() for name in table.column_names}
    return {name: column.astype(str) if column.dtype == object else column for name, column in columns.items()}


def _make_array(column: Column, values: NDArray[Any]) -> pa.Array:
    if column.type == "VARCHAR":
        return pa.array(values, pa.string())
    # pa.array would import pandas, which takes longer than writing a million rows.
    data = np.ascontiguousarray(values, np.int64 if column.type == "BIGINT" else np.float64)
    valid = pa.py_buffer(np.packbits(~np.isnan(data), bitorder="little")) if column.nullable else None
    return pa.Array.from_buffers(_TYPES[column.type], len(data), [valid, pa.py_buffer(data)])


def _write(path: Path, table: str, groups: Iterator[pa.RecordBatch]) -> None:
    columns = TABLES[table].in_files
    options = {
        "compression": "zstd",
        "use_dictionary": [c.name for c in columns if c.type == "VARCHAR"],
        "column_encoding": {c.name: _ENCODINGS[c.type] for c in columns if c.type in _ENCODINGS},
        "write_statistics": [c.name for c in columns if c.name in ("n", "k", "picks", "t", "t_from", "t_to")],
        "write_page_checksum": True,
    }
    with path.open("wb") as file, pq.ParquetWriter(file, make_schema(table), **options) as writer:
        for group in groups:
            writer.write_batch(group, row_group_size=max(group.num_rows, 1))

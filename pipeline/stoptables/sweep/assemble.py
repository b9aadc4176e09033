"""A part's files, from its solved batches and the stored rows that it reuses. Cheap checks come first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from stoptables.model.errors import StoptablesError
from stoptables.results.schema import CELL_TABLES, SIZES, TABLES
from stoptables.store import parquet
from stoptables.store.backend import Snapshot
from stoptables.store.durable import replacing
from stoptables.store.manifest import Part, name_partition
from stoptables.store.work import Rows, Work
from stoptables.sweep.cells import CELL
from stoptables.sweep.plan import NewPart
from stoptables.sweep.targets import EXTRAS


def assemble(new: NewPart, solved: Mapping[str, Rows], snapshot: Snapshot | None, work: Work) -> Part:
    segments = pl.Series(new.target.segments.names, dtype=pl.String)
    pieces = [_place_rows(solved.get(b.id) or work.read_batch(b.id), b.cells["cell"].to_numpy()) for b in new.batches]
    pieces += [_copy_rows(part, cells, segments, snapshot) for part, cells in new.copies if snapshot]
    rows = {table: _join_rows([p[table] for p in pieces if table in p], bool(new.copies)) for table in CELL_TABLES}
    names = new.target.problem.name, new.target.horizon.name
    if fault := _find_fault(new.cells, rows):
        raise StoptablesError(f"nothing was published: among the rows of {names[0]} under {names[1]}, {fault}")
    keys = {name: new.cells[name].to_numpy().astype(np.int64) for name in CELL}
    first, files = int(keys["n"].min()), []
    for table, columns in rows.items():
        if count := len(columns["cell"]):
            with replacing(work.dataset, work.locate(new.id, table)) as scratch:
                parquet.write_cells(scratch, table, keys, segments.to_arrow().cast(pa.string()), columns)
            files.append(work.describe(new.id, table, name_partition(table, *names), f"{first:09d}-", count))
    ends = segments.gather(keys["segment"][[0, -1]])
    part = Part(new.id, len(new.cells), first, int(keys["n"].max()), tuple(files), *ends)
    work.keep_part(part, [batch.id for batch in new.batches])
    return part


def _place_rows(rows: Rows, places: NDArray[Any]) -> Rows:
    return {table: {**columns, "cell": places.take(columns["cell"])} for table, columns in rows.items()}


def _copy_rows(part: Part, cells: pl.DataFrame, segments: pl.Series, snapshot: Snapshot) -> Rows:
    wanting = {
        "thresholds": cells.filter("thresholds"),
        **{table: cells.filter(pl.col(name) != 0) for name, table in EXTRAS.items()},
    }
    rows = {}
    for file in part.files:
        stored = pl.DataFrame(parquet.CheckedFile(snapshot, file).read())
        place = pl.col("segment").cast(pl.Enum(segments), strict=False).to_physical().cast(pl.UInt32)
        stored = stored.with_columns(place, pl.col(SIZES).cast(pl.Int32))
        found = stored.join(wanting.get(file.table, cells).select("cell", *CELL), CELL, maintain_order="left")
        rows[file.table] = {column.name: _to_numpy(column) for column in found.drop(CELL)}
    return rows


def _to_numpy(column: pl.Series) -> NDArray[Any]:
    return column.to_numpy().astype(str) if column.dtype == pl.String else column.to_numpy()


def _join_rows(pieces: list[dict[str, Any]], mixed: bool) -> dict[str, Any]:
    if len(pieces) <= 1:
        return pieces[0] if pieces else {"cell": np.empty(0, np.uint32)}
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    if not mixed:  # batches alone are already in key order
        return columns
    order = np.argsort(columns["cell"], kind="stable")
    return {name: column[order] for name, column in columns.items()}


def _find_fault(cells: pl.DataFrame, rows: Rows) -> str | None:
    solutions, places = rows["solutions"], np.arange(len(cells) + 1, dtype=np.uint32)
    if not np.array_equal(solutions["cell"], places[:-1]):
        return "the solutions are not one for each cell"
    for table, columns in rows.items():
        if (columns["cell"][1:] < columns["cell"][:-1]).any():
            return f"the {table} are out of order"
        for column in TABLES[table].own if len(columns["cell"]) else ():
            if column.type == "DOUBLE" and not column.nullable:
                values = columns[column.name]
                if (np.isnan(values) if column.name == "threshold" else ~np.isfinite(values)).any():
                    return f"a {column.name} is not a number"
    count = {table: np.diff(columns["cell"].searchsorted(places)) for table, columns in rows.items()}
    states = solutions["max_steps"] * cells["picks"].to_numpy() * cells["thresholds"].to_numpy()
    if (count["thresholds"] != states).any():
        return "a cell has not one threshold for each step and picks_left"
    if ((count["rules"] + count["thresholds"] == 0) & (solutions["islands"] > 0)).any():
        return "a solution has no policy"
    for name, table in EXTRAS.items():
        if ((count[table] > 0) != (cells[name].to_numpy() > 0)).any():
            return f"a cell lacks its {table}"
    return None

"""The tables as an export to a database reads them: through the views, a few rows at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from duckdb import DuckDBPyConnection

from stoptables.exports.folder import opening_as_folder
from stoptables.exports.selection import Selection
from stoptables.results.schema import SIZES, TABLES, Column, Table
from stoptables.serve.database import open_database, translating

# A database without DuckDB's functions cannot work the view out, so it gets the rows.
ACCEPTS = Table(
    "accepts",
    "Every policy. Accept exactly when a row has t BETWEEN t_from AND t_to AND observed BETWEEN low AND high.",
    (
        *(column for column in TABLES["rules"].own if column.name in ("picks_left", "t_from", "t_to")),
        Column("low", "DOUBLE", "The least relative rank or offer that is accepted. -1e308 stands for no limit."),
        Column("high", "DOUBLE", "The greatest relative rank or offer that is accepted. 1e308 stands for no limit."),
    ),
)
EXPORTED = (*TABLES.values(), ACCEPTS)

# The segment comes after the sizes, so that a query without it, for a problem without segments, is quick too.
CELL = ("problem", "horizon", *SIZES, "segment")
BY_SEGMENT = ("problem", "segment", "horizon")  # an index of solutions, which finds a segment's n and picks
PRIMARY_KEYS = {
    "solutions": CELL,
    "rules": (*CELL, "picks_left", "t_from", "rank_from"),
    "thresholds": (*CELL, "picks_left", "t"),
    "comparisons": (*CELL, "true_horizon", "true_n", "policy"),
    "outcomes": (*CELL, "level"),
    "outlook": (*CELL, "picks_left", "t"),
    "accepts": (*CELL, "picks_left", "t_from", "low"),
    "segments": ("problem", "segment"),
    "problems": ("problem",),
    "horizons": ("horizon",),
    "snapshot": ("snapshot",),
}
_BATCH_ROWS = 16384


@contextmanager
def opening_views(selection: Selection) -> Iterator[DuckDBPyConnection]:
    """A database whose views hold just the selected cells, from files that have matched their digests."""
    with ExitStack() as cleanup, translating():
        if selection.is_complete:
            snapshot = selection.snapshot
            snapshot.require_intact(deep=True)
        else:
            snapshot = cleanup.enter_context(opening_as_folder(selection, samples=False))
        views = open_database(snapshot.fetch_all(), cleanup, manifest=snapshot.manifest)
        # Each file is read once and in order, so nothing is worth keeping or reading ahead.
        views.execute("SET threads = 1; SET enable_external_file_cache = false; SET parquet_metadata_cache = false")
        yield views


def read_batches(views: DuckDBPyConnection, table: Table, brackets: str) -> Iterator[Any]:
    """A table's rows as Arrow batches. A list comes as text, between the two `brackets`."""
    columns = (
        f"translate(\"{column.name}\"::VARCHAR, '[]', '{brackets}')"
        if column.type == "DOUBLE[]"
        else f'"{column.name}"'
        for column in table.columns
    )
    yield from views.sql(f"SELECT {', '.join(columns)} FROM {table.name}").to_arrow_reader(_BATCH_ROWS)


def join_names(names: tuple[str, ...]) -> str:
    """Names of our own columns, as any SQL lists them."""
    return ", ".join(f'"{name}"' for name in names)

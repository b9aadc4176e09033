"""An export as one SQLite file. Each table is stored in the order of its key, so a decision is one search."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from stoptables.exports.rows import BY_SEGMENT, EXPORTED, PRIMARY_KEYS, join_names, opening_views, read_batches
from stoptables.exports.selection import Selection
from stoptables.model.errors import StoptablesError
from stoptables.results.schema import Table, Type

_TYPES: dict[Type, str] = {
    "VARCHAR": "TEXT",
    "BIGINT": "INTEGER",
    "DOUBLE": "REAL",
    "BOOLEAN": "INTEGER",
    "DOUBLE[]": "TEXT",  # JSON
}
_MOST_PARAMETERS = 999  # of a statement, in any SQLite


def write_sqlite(selection: Selection, file: Path) -> None:
    try:
        with opening_views(selection) as views, closing(sqlite3.connect(file, isolation_level=None)) as database:
            # Nobody sees the file until it is whole and synced, so it needs no journal.
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
            for table in EXPORTED:
                _create(database, table)
                for batch in read_batches(views, table, "[]"):
                    _insert(database, table, batch)
            database.execute(f"CREATE INDEX solutions_by_segment ON solutions ({join_names(BY_SEGMENT)})")
            database.execute("COMMIT")
    except sqlite3.Error as error:
        raise StoptablesError(f"the export failed: {error}") from None


def _create(database: sqlite3.Connection, table: Table) -> None:
    """SQLite keeps the statement's text, comments and all, and shows it as the table's schema."""
    # No NOT NULL: SQLite 3.40's integrity check finds nulls that are not there if the key ends in the last column.
    lines = [f'"{c.name}" {_TYPES[c.type]} /* {c.meaning} */' for c in table.columns]
    body = ",\n    ".join([*lines, f"PRIMARY KEY ({join_names(PRIMARY_KEYS[table.name])})"])
    database.execute(f"CREATE TABLE {table.name} ( -- {table.meaning}\n    {body}\n) WITHOUT ROWID")


def _insert(database: sqlite3.Connection, table: Table, batch: Any) -> None:
    """Many rows to a statement, which takes half the time of one row each."""
    width = batch.num_columns
    values: list[object] = [None] * (width * batch.num_rows)
    for place, column in enumerate(batch.columns):
        values[place::width] = column.to_pylist() if column.null_count else column.to_numpy(False).tolist()
    row, step = f"({', '.join('?' * width)})", _MOST_PARAMETERS // width * width
    for first in range(0, len(values), step):
        some = values[first : first + step]
        database.execute(f"INSERT INTO {table.name} VALUES {', '.join([row] * (len(some) // width))}", some)

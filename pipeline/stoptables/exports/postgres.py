"""An export into one schema of a PostgreSQL database, in one transaction.

Rows are deleted and copied in. No table is dropped, so views and grants on it survive. None is truncated either,
which would block readers, and would show an empty table to a transaction that began earlier.
"""

import hashlib
import re

import pyarrow as pa
import pyarrow.csv
from duckdb import DuckDBPyConnection
from psycopg import IsolationLevel
from psycopg.sql import SQL, Identifier, Literal

from stoptables.exports.postgres_address import Connection, connecting, name_database
from stoptables.exports.rows import CELL, EXPORTED, PRIMARY_KEYS, opening_views, read_batches
from stoptables.exports.selection import Selection
from stoptables.model.errors import InputError, quote
from stoptables.results.schema import Column, Table, Type

# The comment on each schema and table that an export made starts with this. Later releases must know it too.
_MARK = "Written by stoptables export."
_SCHEMA_NAME = re.compile(r"(?!pg_)[^\x00-\x1f\ud800-\udfff]+")
_LONGEST_NAME = 63  # bytes; PostgreSQL cuts a longer one short
_TYPES: dict[Type, str] = {
    "VARCHAR": "text",
    "BIGINT": "bigint",
    "DOUBLE": "double precision",
    "BOOLEAN": "boolean",
    "DOUBLE[]": "double precision[]",
}

_SCHEMA = "SELECT coalesce(obj_description(oid, 'pg_namespace'), '') FROM pg_namespace WHERE nspname = %s"
_RELATION = """
    SELECT c.oid, c.relkind = 'r' AND starts_with(obj_description(c.oid, 'pg_class'), %s)
    FROM pg_class c JOIN pg_namespace s ON s.oid = c.relnamespace WHERE s.nspname = %s AND c.relname = %s
"""
_COLUMNS = """
    SELECT attname, format_type(atttypid, atttypmod), atthasdef OR attidentity <> ''
    FROM pg_attribute WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
"""
_CASCADES = """
    SELECT conname, conrelid::regclass::text FROM pg_constraint
    WHERE contype = 'f' AND confrelid = %s AND confdeltype IN ('c', 'n', 'd')
"""


def load_postgres(selection: Selection, address: str, schema: str | None) -> str:
    """Replace the schema's rows, and return the database's address without its login."""
    schema = "stoptables" if schema is None else schema
    if not (isinstance(schema, str) and _SCHEMA_NAME.fullmatch(schema) and len(schema.encode()) <= _LONGEST_NAME):
        raise InputError(f"a schema's name has 1 to {_LONGEST_NAME} bytes and no pg_ in front, unlike {quote(schema)}")
    with connecting(address) as connection, opening_views(selection) as views:
        _begin(connection, schema)
        _claim_schema(connection, schema)
        # Every refusal comes before the first row is copied.
        lacking = {table.name: _find_lacking(connection, schema, table) for table in EXPORTED}
        # A new column locks its table's readers out until the end, so such a table goes last.
        for table in sorted(EXPORTED, key=lambda table: bool(lacking[table.name])):
            _load(connection, Identifier(schema, table.name), table, lacking[table.name], views)
        connection.commit()
        return name_database(connection)


def _begin(connection: Connection, schema: str) -> None:
    """Wait for any other export into the schema. At this level of isolation, what it wrote is then seen."""
    connection.isolation_level = IsolationLevel.READ_COMMITTED
    # A policy that hid rows from the DELETE would leave them among the new ones; this makes it an error.
    connection.execute("SET LOCAL search_path = pg_catalog; SET LOCAL row_security = off; SET CONSTRAINTS ALL DEFERRED")
    lock = int.from_bytes(hashlib.sha256(f"{_MARK}{schema}".encode()).digest()[:8], signed=True)
    connection.execute("SELECT pg_advisory_xact_lock(%s::bigint)", [lock])


def _claim_schema(connection: Connection, schema: str) -> None:
    found = connection.execute(_SCHEMA, [schema]).fetchone()
    if found is None:
        connection.execute(SQL("CREATE SCHEMA {0}; COMMENT ON SCHEMA {0} IS {1}").format(Identifier(schema), _MARK))
    elif not found[0].startswith(_MARK):
        raise InputError(
            f"the schema {quote(schema)} was not made by an export. Name another with --schema, or hand this one "
            f"over: COMMENT ON SCHEMA {Identifier(schema).as_string(connection)} IS '{_MARK}'"
        )


def _find_lacking(connection: Connection, schema: str, table: Table) -> list[Column] | None:
    """The columns that our table lacks, or None if it is not there. Refuses one whose rows are not ours to replace."""
    found, name = connection.execute(_RELATION, [_MARK, schema, table.name]).fetchone(), f"{schema}.{table.name}"
    if found is None:
        return None
    oid, ours = found
    if not ours:
        raise InputError(f"{name} was not made by an export. Rename it, or name another schema with --schema.")
    for constraint, child in connection.execute(_CASCADES, [oid]).fetchall():
        raise InputError(
            f"replacing the rows of {name} would change {child}, through its foreign key {constraint}. "
            "Make that key DEFERRABLE, with no ON DELETE action."
        )
    wanted = {column.name: column for column in table.columns}
    for column, stored_type, fills_itself in connection.execute(_COLUMNS, [oid]).fetchall():
        if column in wanted:
            if stored_type != (needed := _TYPES[wanted.pop(column).type]):
                raise InputError(f"{name}.{column} has the type {stored_type}, and must have {needed}")
        elif not fills_itself and _has_values(connection, Identifier(schema, table.name), column):
            raise InputError(
                f"{name}.{column} holds values that this export would lose. If a later release wrote them, upgrade "
                "stoptables. Otherwise move them to a table of your own, and drop the column."
            )
    return list(wanted.values())


def _has_values(connection: Connection, name: Identifier, column: str) -> bool:
    query = SQL("SELECT 1 FROM ONLY {} WHERE {} IS NOT NULL LIMIT 1").format(name, Identifier(column))
    return connection.execute(query).fetchone() is not None


def _load(
    connection: Connection, name: Identifier, table: Table, lacking: list[Column] | None, views: DuckDBPyConnection
) -> None:
    if lacking is None:
        comment = Literal(f"{_MARK} {table.meaning}")
        connection.execute(SQL("CREATE TABLE {0} (); COMMENT ON TABLE {0} IS {1}").format(name, comment))
    else:
        connection.execute(SQL("DELETE FROM ONLY {}").format(name))
    # No column is NOT NULL, as a later format may need a null in it.
    for column in table.columns if lacking is None else lacking:
        adding = SQL("ALTER TABLE {0} ADD COLUMN {1} {2}; COMMENT ON COLUMN {0}.{1} IS {3}")
        connection.execute(adding.format(name, Identifier(column.name), SQL(_TYPES[column.type]), column.meaning))
    _copy_rows(connection, name, table, views)
    if lacking is None:  # an index is made sooner over rows that are there
        key = PRIMARY_KEYS.get(table.name)
        indexing = SQL("ALTER TABLE {} ADD PRIMARY KEY ({})" if key else "CREATE INDEX ON {} ({})")
        if key or table.by_cell:
            connection.execute(indexing.format(name, SQL(", ").join(map(Identifier, key or CELL))))
    connection.execute(SQL("ANALYZE {}").format(name))


def _copy_rows(connection: Connection, name: Identifier, table: Table, views: DuckDBPyConnection) -> None:
    """Arrow's CSV has every digit of a double, quotes all text, and leaves a null empty, as COPY reads it."""
    columns = SQL(", ").join(Identifier(column.name) for column in table.columns)
    with connection.cursor().copy(SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(name, columns)) as copy:
        for batch in read_batches(views, table, "{}"):
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
            copy.write(text.getvalue().to_pybytes())

"""An export into one schema of a PostgreSQL database, in one transaction.

Rows are deleted and copied in. No table is dropped, so views and grants on it survive. None is truncated either,
which would block readers, and would show an empty table to a transaction that began earlier.
"""

import hashlib
import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.csv
from duckdb import DuckDBPyConnection
from psycopg import IsolationLevel
from psycopg.errors import LockNotAvailable
from psycopg.sql import SQL, Composable, Identifier

from stoptables.exports.postgres_address import Connection, connecting, name_database
from stoptables.exports.postgres_schema import MARK, TYPES, Destination, find_destination, name_function
from stoptables.exports.rows import BY_SEGMENT, EXPORTED, PRIMARY_KEYS, opening_views, read_batches
from stoptables.exports.selection import Selection
from stoptables.model.errors import InputError, quote
from stoptables.results.schema import SEGMENT, Table
from stoptables.serve.database import query_text

_SCHEMA_NAME = re.compile(r"(?!pg_)[^\x00-\x1f\ud800-\udfff]+")
_LONGEST_NAME = 63  # bytes; PostgreSQL cuts a longer one short
# A role's or a server's limits are meant for an application's queries. Each is given with the release that brought it.
_TIMEOUTS = {
    "statement_timeout": 0,
    "lock_timeout": 0,
    "idle_in_transaction_session_timeout": 0,
    "transaction_timeout": 17,
}
_SCHEMA = "SELECT coalesce(obj_description(oid, 'pg_namespace'), '') FROM pg_namespace WHERE nspname = %s"
_ARGUMENTS = "text, bigint, double precision, text, bigint, bigint, bigint, text, bigint"  # of the function


def load_postgres(selection: Selection, address: str, schema: str | None) -> str:
    """Replace the schema's rows, and return the database's address without its login."""
    schema = "stoptables" if schema is None else schema
    if not (isinstance(schema, str) and _SCHEMA_NAME.fullmatch(schema) and len(schema.encode()) <= _LONGEST_NAME):
        raise InputError(f"a schema's name has 1 to {_LONGEST_NAME} bytes and no pg_ in front, unlike {quote(schema)}")
    with connecting(address) as connection:
        _begin(connection, schema)
        _claim_schema(connection, schema)
        function = name_function(connection, schema)
        with opening_views(selection) as views:
            _load_all(connection, schema, views)
        _define_function(connection, schema, function)
        connection.commit()
        return name_database(connection)


def _begin(connection: Connection, schema: str) -> None:
    """Wait for any other export into the schema. At this level of isolation, what it wrote is then seen."""
    connection.isolation_level = IsolationLevel.READ_COMMITTED
    for name, since in _TIMEOUTS.items():
        if connection.info.server_version >= since * 10_000 and name not in connection.info.options:
            connection.execute(SQL("SET LOCAL {} = 0").format(Identifier(name)))
    # A policy that hid rows from the DELETE would leave them among the new ones; this makes it an error.
    connection.execute("SET LOCAL search_path = pg_catalog; SET LOCAL row_security = off; SET CONSTRAINTS ALL DEFERRED")
    lock = int.from_bytes(hashlib.sha256(f"{MARK}{schema}".encode()).digest()[:8], signed=True)
    connection.execute("SELECT pg_advisory_xact_lock(%s::bigint)", [lock])


def _claim_schema(connection: Connection, schema: str) -> None:
    found = connection.execute(_SCHEMA, [schema]).fetchone()
    if found is None:
        connection.execute(SQL("CREATE SCHEMA {0}; COMMENT ON SCHEMA {0} IS {1}").format(Identifier(schema), MARK))
    elif not found[0].startswith(MARK):
        raise InputError(
            f"the schema {quote(schema)} was not made by an export. Name another with --schema, or hand this one "
            f"over: COMMENT ON SCHEMA {Identifier(schema).as_string(connection)} IS '{MARK}'"
        )


def _load_all(connection: Connection, schema: str, views: DuckDBPyConnection) -> None:
    def has_segments(table: Table) -> bool:
        return bool(views.sql(f"SELECT 1 FROM {table.name} WHERE segment <> '' LIMIT 1").fetchall())

    # Every refusal comes before the first row is copied.
    destinations = [find_destination(connection, schema, table, has_segments) for table in EXPORTED]
    # Altering a table locks its readers out until the end, so such tables go last.
    altered = [one for one in destinations if one.is_altered]
    for destination in destinations:
        if not destination.is_altered:
            _load(connection, destination, views)
    _lock_together(connection, [one.name for one in altered])
    for destination in altered:
        _load(connection, destination, views)


def _lock_together(connection: Connection, names: list[Identifier]) -> None:
    """Never wait for one table while holding another, as that could deadlock with a reader of both."""
    while names:
        place = 0
        try:
            with connection.transaction():
                for place, name in enumerate(names):
                    connection.execute(SQL("LOCK ONLY {} NOWAIT" if place else "LOCK ONLY {}").format(name))
            return
        except LockNotAvailable:
            if not place:
                raise
            names = names[place:] + names[:place]


def _load(connection: Connection, destination: Destination, views: DuckDBPyConnection) -> None:
    name, table = destination.name, destination.table
    if destination.is_new:
        connection.execute(
            SQL("CREATE TABLE {0} (); COMMENT ON TABLE {0} IS {1}").format(name, f"{MARK} {table.meaning}")
        )
        _add_columns(connection, destination)
        _copy_rows(connection, name, table, views)
        _add_indexes(connection, destination)  # that is quicker over rows that are there
    else:
        # The DELETE comes after these. It needs a key if the table is published, and it can leave a foreign key's
        # checks pending, after which the table cannot be altered.
        _add_columns(connection, destination)
        _add_indexes(connection, destination)
        connection.execute(SQL("DELETE FROM ONLY {}").format(name))
        _copy_rows(connection, name, table, views)
    connection.execute(SQL("ANALYZE {}").format(name))


def _add_columns(connection: Connection, destination: Destination) -> None:
    """None is NOT NULL, as a later format may need a null in it. Rows from before segments get ''."""
    for column in destination.lacking:
        kind = SQL("text DEFAULT ''" if column == SEGMENT else TYPES[column.type])
        adding = SQL("ALTER TABLE {0} ADD COLUMN {1} {2}; COMMENT ON COLUMN {0}.{1} IS {3}")
        connection.execute(adding.format(destination.name, Identifier(column.name), kind, column.meaning))


def _add_indexes(connection: Connection, destination: Destination) -> None:
    name, table = destination.name, destination.table
    if destination.replicates_by_old_key:
        connection.execute(SQL("ALTER TABLE {} REPLICA IDENTITY DEFAULT").format(name))
    if destination.old_key:
        connection.execute(SQL("ALTER TABLE {} DROP CONSTRAINT {}").format(name, Identifier(destination.old_key)))
    if destination.needs_key:
        connection.execute(SQL("ALTER TABLE {} ADD PRIMARY KEY ({})").format(name, _join(PRIMARY_KEYS[table.name])))
    if table.name == "solutions" and SEGMENT in destination.lacking:
        connection.execute(SQL("CREATE INDEX ON {} ({})").format(name, _join(BY_SEGMENT)))


def _join(columns: Iterable[str]) -> Composable:
    return SQL(", ").join(map(Identifier, columns))


def _define_function(connection: Connection, schema: str, name: Identifier) -> None:
    """Replacing it keeps the views and grants on it."""
    connection.execute(SQL(query_text("postgres")).format(function=name, schema=Identifier(schema)))
    comment = f"{MARK} Whether to accept what is observed at step t."
    connection.execute(SQL("COMMENT ON FUNCTION {}({}) IS {}").format(name, SQL(_ARGUMENTS), comment))


def _copy_rows(connection: Connection, name: Identifier, table: Table, views: DuckDBPyConnection) -> None:
    """Arrow's CSV has every digit of a double, quotes all text, and leaves a null empty, as COPY reads it."""
    columns = _join(column.name for column in table.columns)
    with connection.cursor().copy(SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(name, columns)) as copy:
        for batch in read_batches(views, table, "{}"):
            text = pa.BufferOutputStream()
            pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
            copy.write(text.getvalue().to_pybytes())

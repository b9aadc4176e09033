"""A DuckDB database that opens on first use, and opens again in a forked child."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import duckdb

from stoptables.model.errors import StoptablesError, failing
from stoptables.serve.database import open_database, translating
from stoptables.serve.newer_views import NEWER_VIEWS
from stoptables.store.snapshots import Snapshot

# Whatever is defined again gets a new oid.
_WITHIN_REACH = """
    SELECT lower(name), oid
    FROM (
        SELECT database_name, schema_name, function_name, function_oid, internal FROM system.duckdb_functions()
        UNION ALL SELECT database_name, schema_name, view_name, view_oid, internal FROM system.duckdb_views()
        UNION ALL SELECT database_name, schema_name, table_name, table_oid, internal FROM system.duckdb_tables()
    ) entries(database_name, schema_name, name, oid, internal)
    WHERE NOT internal AND system.in_search_path(database_name, schema_name)
"""


class Catalog:
    """Whether the names of our macros, and of all that they read, still mean what we defined.

    Asking DuckDB takes longer than a query, so it is asked only around a statement that could change the answer.
    """

    def __init__(self) -> None:
        self._defined: set[tuple[str, int]] | None = None
        self._is_as_defined: bool | None = True

    def expect_change(self, connection: duckdb.DuckDBPyConnection) -> None:
        """Call this before such a statement."""
        if self._defined is None:
            self._defined = {row for row in connection.execute(_WITHIN_REACH).fetchall() if row[0] not in NEWER_VIEWS}
        self._is_as_defined = None

    def is_as_defined(self, connection: duckdb.DuckDBPyConnection) -> bool:
        if self._is_as_defined is None:
            names = {name for name, _ in self._defined or ()}
            with suppress(duckdb.Error):  # as in a failed transaction
                found = {row for row in connection.execute(_WITHIN_REACH).fetchall() if row[0] in names}
                self._is_as_defined = found == self._defined
        return bool(self._is_as_defined)


class Session:
    """A database in memory over one snapshot. Two sessions share no setting, table or transaction."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._closed = snapshot, False
        self._start()

    def _start(self) -> None:
        self._turn, self._cleanup = threading.RLock(), ExitStack()
        self._connection: duckdb.DuckDBPyConnection | None = None
        self.catalog = Catalog()

    @contextmanager
    def using(self, *, users_sql: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """The connection, for one thread at a time, with DuckDB's errors as this package's."""
        with self._turn:
            if self._closed:
                raise StoptablesError("the tables are closed")
            if self._connection is None:
                # The manifest on disk may have been replaced since the snapshot was opened.
                with failing("cannot read the tables"):
                    folder, manifest = self._snapshot.fetch_all(), self._snapshot.manifest
                    self._connection = open_database(folder, self._cleanup, manifest=manifest, macros=True)
            with translating(users_sql=users_sql):
                yield self._connection

    def close(self) -> None:
        with self._turn:
            self._closed, self._connection = True, None
            self._cleanup.close()

    def leave_to_parent(self) -> None:
        """In a forked child, give up the inherited database, so that the next use opens another.

        The child has none of the database's threads, and using, closing or freeing it would wait for
        them. So it gets a reference that is never released, not even when Python exits.
        """
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((self._connection, self._cleanup)))
        self._start()

"""A DuckDB database that opens on first use, and opens again in a forked child."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import duckdb

from stoptables.model.errors import StoptablesError, failing
from stoptables.serve.database import open_database, query_text, translating
from stoptables.store.snapshots import Snapshot

# Listing a file takes as long as copying this many cells, and opening one as long as listing this many.
_CELLS_FOR_A_FILE, _FILES_IN_A_QUERY = 200, 100
_MOST_COPIED = 2_000_000  # cells, at about 160 bytes each


class Session:
    """A database in memory over one snapshot. Two sessions share no setting, table or transaction."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._closed = snapshot, False
        self._start()

    def _start(self) -> None:
        self._turn, self._cleanup = threading.RLock(), ExitStack()
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._has_macros, self._listed, self._copied = False, 0, False

    @contextmanager
    def using(self, *, macros: bool = False, users_sql: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """The connection, for one thread at a time, with DuckDB's errors as this package's."""
        with self._turn:
            if self._closed:
                raise StoptablesError("the tables are closed")
            if self._connection is None:
                # The manifest on disk may have been replaced since the snapshot was opened.
                files = [file.path for file in self._snapshot.manifest.files]
                with failing("cannot read the tables"):
                    self._connection = open_database(self._snapshot.fetch_all(), self._cleanup, listed=files)
            if macros and not self._has_macros:  # a plain lookup does without them, and starts sooner
                with translating():
                    self._connection.execute(query_text("macros"))
                self._has_macros = True
            if macros:
                self._consider_copying(self._connection)
            with translating(users_sql=users_sql):
                yield self._connection

    def _consider_copying(self, connection: duckdb.DuckDBPyConnection) -> None:
        """Give the macros `solutions` in memory, once queries have spent about as long listing its files."""
        manifest = self._snapshot.manifest
        self._listed += _FILES_IN_A_QUERY + len(manifest.partitions)
        if manifest.cells <= min(_CELLS_FOR_A_FILE * self._listed, _MOST_COPIED) and not self._copied:
            self._copied = True
            with suppress(duckdb.Error):  # as in a user's failed transaction; the view still works
                connection.execute("CREATE TABLE memory.main._copy AS FROM memory.main._solutions")
                connection.execute("CREATE OR REPLACE VIEW memory.main._solutions AS FROM memory.main._copy")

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

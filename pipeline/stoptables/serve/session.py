"""A DuckDB database that opens on first use, and opens again in a forked child."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import duckdb

from stoptables.model.errors import StoptablesError, failing
from stoptables.serve.database import define_macros, define_shortcuts, open_database, translating
from stoptables.store.snapshots import Snapshot


class Session:
    """A database in memory over one snapshot. Two sessions share no setting, table or transaction."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._closed = snapshot, False
        self._start()

    def _start(self) -> None:
        self._turn, self._cleanup = threading.RLock(), ExitStack()
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._has_macros = False

    @contextmanager
    def using(self, *, macros: bool = False, users_sql: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """The connection, for one thread at a time, with DuckDB's errors as this package's."""
        with self._turn:
            if self._closed:
                raise StoptablesError("the tables are closed")
            manifest, opening = self._snapshot.manifest, self._connection is None
            if self._connection is None:
                # The manifest on disk may have been replaced since the snapshot was opened.
                with failing("cannot read the tables"):
                    folder = self._snapshot.fetch_all()
                    self._connection = open_database(folder, self._cleanup, manifest=manifest, macros=macros)
            if macros and not self._has_macros:
                with translating():
                    if not opening:
                        define_macros(self._connection)
                    define_shortcuts(self._connection, manifest)
                self._has_macros = True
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

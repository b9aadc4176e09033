"""One SQL statement whose rows are streamed, for which nothing that a lookup needs is loaded.

It takes no shortcut, as loading the reader takes longer than a macro does once.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import duckdb

from stoptables.model.errors import failing
from stoptables.serve.session import Session
from stoptables.serve.statements import prepare
from stoptables.store.snapshots import Place, locate_tables, open_snapshot


@contextmanager
def open_statement(
    tables: Place | None, query: str, parameters: object
) -> Iterator[tuple[duckdb.DuckDBPyConnection, str, Any]]:
    """A database, the text to run there and the values to bind."""
    with ExitStack() as cleanup:
        with failing("cannot read the tables"):
            snapshot = cleanup.enter_context(open_snapshot(locate_tables(tables)))
            snapshot.require_intact()
        with closing(Session(snapshot)) as session, session.using(users_sql=True) as connection:
            yield connection, *prepare(connection, query, parameters)

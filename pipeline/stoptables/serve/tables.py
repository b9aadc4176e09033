"""An open dataset: lookups, decisions and SQL."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self, Unpack

from stoptables.inputs.keywords import CallOptions, given_options, showing_options
from stoptables.model.errors import InputError, NotStoredError, StoptablesError, failing, quote
from stoptables.model.notation import parse_flag, parse_number
from stoptables.results.decision import Decision
from stoptables.results.solution import Solution
from stoptables.serve.answers import Answer
from stoptables.serve.keys import Asked
from stoptables.serve.reading import Reading
from stoptables.store.snapshots import Location, Place, locate_tables, open_snapshot

if TYPE_CHECKING:
    import duckdb
    import polars as pl

_CACHE_MB = 256


def connect(tables: Place | None = None, *, solve: bool = False, cache_mb: float = _CACHE_MB) -> Tables:
    """Open a dataset, a snapshot or a copy of one. It stays on its snapshot until `refresh`.

    Args:
        tables: Where it is. The default is $STOPTABLES_TABLES, or data/tables.
        solve: Whether `lookup`, `decide` and `decide_all` solve a cell that is not stored. Nothing is written,
            and there need be no dataset.
        cache_mb: The most memory, in megabytes, that is kept to make `lookup` and `decide` quick.
    """
    return Tables(locate_tables(tables), solve=solve, cache_mb=cache_mb)


def find_solution(tables: Tables, asked: Asked, options: Mapping[str, Any], *, solve: bool = False) -> Solution:
    """As `lookup`, for callers that solve on request although the connection was opened without `solve`."""
    return tables._answer(asked, options, solve=solve).make_solution()


class Tables:
    """Made by `connect`. Threads may share it, and a forked child may go on using it."""

    def __init__(self, place: Location, *, solve: bool = False, cache_mb: float = _CACHE_MB) -> None:
        self._place, self._solves = place, parse_flag("solve", solve)
        self._memory = parse_number("cache_mb", cache_mb) * 10**6
        if self._memory < 0:
            raise InputError(f"cache_mb cannot be negative, not {quote(cache_mb)}")
        self._reading = Reading(place, self._memory, optional=self._solves)
        self._make_locks()
        _CONNECTIONS.add(self)

    def _make_locks(self) -> None:
        # Whoever needs both takes them in this order. `lookup` and `decide` take neither.
        self._sql_turn, self._decide_all_turn = threading.RLock(), threading.RLock()

    @property
    def snapshot(self) -> str | None:
        """The name of the snapshot that this connection reads. None if it only solves, for want of a dataset."""
        return self._reading.snapshot.manifest.snapshot if self._reading.snapshot else None

    def refresh(self) -> bool:
        """Move to the current snapshot, and say whether that is another. If so, tables made in SQL are gone."""
        with self._sql_turn, self._decide_all_turn, failing("cannot read the tables"):
            old = self._reading
            old.require_open()
            try:
                with open_snapshot(self._place) as newest:
                    if old.snapshot and newest.manifest == old.snapshot.manifest:
                        return False
            except NotStoredError:
                if old.snapshot:
                    raise
                return False
            self._reading = Reading(self._place, self._memory, optional=False)
            old.close()
            return True

    def close(self) -> None:
        with self._sql_turn, self._decide_all_turn:
            self._reading.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @showing_options
    def lookup(
        self,
        problem: str,
        n: int | None = None,
        k: int | str | None = None,
        picks: int | None = None,
        horizon: object = None,
        **options: Unpack[CallOptions],
    ) -> Solution:
        """A cell with its policy. One that is not stored raises NotStoredError, unless the connection solves.

        Given any of these options, the cell is solved now:
        **options
        """
        # The types are there because True == 1, and yet only 1 is a number.
        asked = problem, n, k, picks, horizon, type(n), type(k), type(picks)
        try:
            answer = None if options else self._reading.answers.get(asked)
        except TypeError:  # something in it cannot be hashed
            answer = None
        return (answer or self._answer(asked, options)).make_solution()

    @showing_options
    def decide(
        self,
        problem: str,
        n: int | None = None,
        k: int | str | None = None,
        picks: int | None = None,
        horizon: object = None,
        *,
        t: int,
        rank: int | None = None,
        offer: float | None = None,
        picks_left: int | None = None,
        free: Sequence[float] | str | None = None,
        **options: Unpack[CallOptions],
    ) -> Decision:
        """Accept or pass at step t, given a relative `rank` or an `offer`. `free` lists the weights still free.

        Given any of these options, the cell is solved now:
        **options
        """
        # As in `lookup`. A shared method would add a tenth to the time of a decision.
        asked = problem, n, k, picks, horizon, type(n), type(k), type(picks)
        try:
            answer = None if options else self._reading.answers.get(asked)
        except TypeError:
            answer = None
        return (answer or self._answer(asked, options, t)).decide(t, rank, offer, picks_left, free)

    def _answer(self, asked: Asked, options: Mapping[str, Any], t: object = None, *, solve: bool = False) -> Answer:
        given = given_options(options) if options else options
        while True:
            reading = self._reading
            try:
                return reading.answer(asked, given, solve or self._solves, t)
            except StoptablesError:
                if reading is self._reading:  # or else another thread's `refresh` took the snapshot away midway
                    raise

    def decide_all(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The macro `decide_all` on a polars, pandas or Arrow frame, with a warning of offers out of range.

        If the connection solves, it also decides the rows whose cells are not stored.
        """
        from stoptables.serve.frames import to_polars
        from stoptables.serve.many import decide_rows

        with self._decide_all_turn:
            return to_polars(decide_rows(self._reading, rows, self._solves))

    def sql(self, query: str, parameters: Sequence[object] | Mapping[str, object] | None = None) -> pl.DataFrame:
        """Run SQL, or the shipped query of that name. A mapping given to a shipped query sets its variables.

        Calls share one database, which `lookup`, `decide` and `decide_all` do not use.
        """
        import polars as pl

        from stoptables.serve.frames import to_polars

        with self._statement(query, parameters) as (connection, text, values):
            result = connection.sql(text, params=values)
            return pl.DataFrame() if result is None else to_polars(result.to_arrow_table())

    @contextmanager
    def _statement(self, query: str, parameters: object) -> Iterator[tuple[duckdb.DuckDBPyConnection, str, Any]]:
        """The users' database, with the text to run there and the values to bind."""
        from stoptables.serve.statements import prepare

        with self._sql_turn, self._reading.open_session("sql").using(macros=True, users_sql=True) as connection:
            yield connection, *prepare(connection, query, parameters)


_CONNECTIONS: weakref.WeakSet[Tables] = weakref.WeakSet()


def _after_fork() -> None:
    """A child has only the thread that forked, so a lock that another thread held would never be released."""
    for tables in _CONNECTIONS:
        tables._make_locks()
        tables._reading.mend_after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

"""An open dataset: lookups, decisions and SQL."""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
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
    """Open a dataset, to look up its policies and to query it. `build` makes one.

    Args:
        tables: The dataset's folder or address. The default is $STOPTABLES_TABLES, or else data/tables.
            It may also be one snapshot, or a copy of one.
        solve: Whether `lookup`, `decide` and `decide_all` solve a cell that is not stored. Nothing is written,
            and there need be no dataset.
        cache_mb: The most memory, in megabytes, that is kept to make `lookup` and `decide` quick.

    Returns:
        A Tables, which stays on the snapshot that is current now until you call its `refresh`.

    Raises:
        NotStoredError: There is no dataset there, and `solve` is false.

    Example:
        >>> import stoptables
        >>> with stoptables.connect("data/tables") as tables:
        ...     tables.lookup("best", n=100).skip
        37
    """
    return Tables(locate_tables(tables), solve=solve, cache_mb=cache_mb)


def using_tables(tables: Place | Tables | None, solve: bool) -> AbstractContextManager[Tables]:
    """A caller's own connection, which stays open, or else a new one."""
    return nullcontext(tables) if isinstance(tables, Tables) else connect(tables, solve=solve)


def find_location(tables: Place | Tables | None) -> Location:
    return tables._place if isinstance(tables, Tables) else locate_tables(tables)


def find_solution(tables: Tables, asked: Asked, options: Mapping[str, Any], *, solve: bool = False) -> Solution:
    """As `lookup`, for callers that solve on request although the connection was opened without `solve`.

    A segment's problem comes with all its offers.
    """
    solution = tables._answer(asked, options, solve=solve).make_solution()
    if not (solution.stored and solution.segment):
        return solution
    problem = tables._reading.require_stored().read_problem(solution.problem, solution.segment, whole=True)
    return replace(solution, cell=replace(solution.cell, problem=problem))


class Tables:
    """An open dataset, as `connect` returns it. Use it in a `with` block, or call `close` when you are done.

    Threads may share it, and a forked child may go on using it.

    Example:
        >>> import stoptables
        >>> with stoptables.connect() as tables:
        ...     tables.decide("best", n=100, t=38, rank=1).accept
        True
    """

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
        """Which snapshot this connection reads. A snapshot is one published version of the dataset.

        Returns:
            Its name, or None if there is no dataset and the connection only solves.

        Example:
            >>> import stoptables
            >>> with stoptables.connect() as tables:
            ...     tables.snapshot == stoptables.status().snapshot
            True
        """
        return self._reading.snapshot.manifest.snapshot if self._reading.snapshot else None

    def refresh(self) -> bool:
        """Move to the dataset's current snapshot, as after a build or a rollback.

        Returns:
            Whether that is another snapshot. If it is, any tables that you made in `sql` are gone.

        Example:
            >>> import stoptables
            >>> with stoptables.connect() as tables:
            ...     tables.refresh()
            False
        """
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
        """Let go of the snapshot, so that a later build may remove it. Solutions that were looked up stay usable.

        Example:
            >>> import stoptables
            >>> tables = stoptables.connect()
            >>> solution = tables.lookup("best", n=100)
            >>> tables.close()
            >>> solution.accepts(t=38, observed=1)
            True
        """
        with self._sql_turn, self._decide_all_turn:
            self._reading.close()

    def __repr__(self) -> str:
        return f"Tables(snapshot={self.snapshot!r}, solve={self._solves})"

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
        *,
        segment: str | None = None,
        **options: Unpack[CallOptions],
    ) -> Solution:
        """Read a stored policy and its figures. Given any argument after `segment`, the cell is solved now instead.

        Args:
            **cell
            **options

        Returns:
            A Solution, which stays usable after the connection is closed.

        Raises:
            NotStoredError: The cell is not stored, and the connection was opened without `solve`.

        Example:
            >>> import stoptables
            >>> with stoptables.connect() as tables:
            ...     round(tables.lookup("top_k", n=100, k=5).value, 4)
            0.8692
        """
        # The types are there because True == 1, and yet only 1 is a number.
        asked = problem, n, k, picks, horizon, segment, type(n), type(k), type(picks)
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
        t: int | None = None,
        rank: int | None = None,
        offer: float | None = None,
        picks_left: int | None = None,
        free: Sequence[float] | str | None = None,
        segment: str | None = None,
        **options: Unpack[CallOptions],
    ) -> Decision:
        """Accept or pass one candidate. Given any argument after `segment`, the cell is solved now, not read.

        Args:
            **cell
            t: The step. The first candidate is step 1. Under the horizon endless it may be left out.
            rank: For a rank problem, the candidate's rank among those seen so far, where 1 is the best.
            offer: For offers, the candidate's value.
            picks_left: How many picks are not yet used. The default is all of them.
            free: With weights, those that are still free, so that the answer can name the one to fill.
            **options

        Returns:
            A Decision, which is true exactly when it accepts.

        Raises:
            NotStoredError: The step is past the policy's last, or the cell is neither stored nor to be solved.

        Example:
            >>> import stoptables
            >>> with stoptables.connect() as tables:
            ...     tables.decide("top_k", n=100, k=5, t=60, rank=2)
            Decision(accept=True, t=60, observed=2, picks_left=1)
        """
        # As in `lookup`. A shared method would add a tenth to the time of a decision.
        asked = problem, n, k, picks, horizon, segment, type(n), type(k), type(picks)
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

    @showing_options
    def decide_all(self, rows: pl.DataFrame, **options: Unpack[CallOptions]) -> pl.DataFrame:
        """Accept or pass many candidates at once. One warning covers all offers outside their distribution's range.

        If the connection solves, it also decides the rows whose cells are not stored. Given any argument after `rows`,
        every cell is solved now with those options.

        Args:
            rows: A polars, pandas or Arrow frame with the columns `problem`, `t` and `observed`, which is the relative
                rank or the offer. `n`, `k`, `picks`, `horizon` and `picks_left` take their defaults if absent or null.
                `segment` is read in the rows of a problem that has segments.
                A pandas index is left out, so use `reset_index()` to keep it.
            **options

        Returns:
            A polars frame of those rows, with `accept`, `slot` and `reason` in place of any columns of those names.
            Where a row cannot be decided, `accept` is null and `reason` says why. `slot` is for a problem with weights.

        Example:
            >>> import polars as pl, stoptables
            >>> rows = pl.DataFrame({"problem": "best", "n": 100, "t": [37, 38], "observed": 1})
            >>> with stoptables.connect() as tables:
            ...     tables.decide_all(rows).select("t", "accept").rows()
            [(37, False), (38, True)]
        """
        from stoptables.serve.frames import to_polars
        from stoptables.serve.many import decide_rows

        with self._decide_all_turn:
            return to_polars(decide_rows(self._reading, rows, self._solves, given_options(options)))

    def sql(self, query: str, parameters: Sequence[object] | Mapping[str, object] | None = None) -> pl.DataFrame:
        """Run SQL on the tables, in DuckDB.

        Calls share one database, which `lookup`, `decide` and `decide_all` do not use.

        Args:
            query: The SQL, or the name of a ready query such as "coverage".
            parameters: A list of values for each `?`, or a dict of values for each `$name`. A frame in that dict is a
                table of that name, for this call. For a ready query, the dict holds its settings.

        Returns:
            A polars frame, which is empty if the statement has no result.

        Example:
            >>> import stoptables
            >>> with stoptables.connect() as tables:
            ...     tables.sql("SELECT skip FROM solution('best', ?)", [100]).item()
            37
        """
        import polars as pl

        from stoptables.serve.frames import check_frame_names, registering, split_frames, to_polars

        frames, others = split_frames(parameters)
        with self._statement(query, others) as (connection, text, values):
            check_frame_names(connection, frames)
            with registering(connection, frames):
                result = connection.sql(text, params=values)
                return pl.DataFrame() if result is None else to_polars(result.to_arrow_table())

    @contextmanager
    def _statement(self, query: str, parameters: object) -> Iterator[tuple[duckdb.DuckDBPyConnection, str, Any]]:
        """The users' database, with the text to run there and the values to bind."""
        from stoptables.serve.shortcuts import take_shortcuts
        from stoptables.serve.statements import prepare

        with self._sql_turn, self._reading.open_session("sql").using(users_sql=True) as connection:
            text, values = prepare(connection, query, parameters)
            yield connection, take_shortcuts(self._reading, connection, text, values), values


_CONNECTIONS: weakref.WeakSet[Tables] = weakref.WeakSet()


def _after_fork() -> None:
    """A child has only the thread that forked, so a lock that another thread held would never be released."""
    for tables in _CONNECTIONS:
        tables._make_locks()
        tables._reading.mend_after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)

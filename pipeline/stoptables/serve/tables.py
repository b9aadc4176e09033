"""An open dataset: lookups, decisions and SQL."""

from __future__ import annotations

import json
import logging
import os
import re
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import duckdb

from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, failing, quote
from stoptables.model.horizons import Horizon, restore_horizon
from stoptables.model.notation import parse_numbers, parse_whole, spell
from stoptables.model.problems import Problem, restore_problem
from stoptables.results.decision import Decision
from stoptables.results.policy import as_columns, read_offer
from stoptables.results.solution import SOLUTION_COLUMNS, Solution, make_solution
from stoptables.serve.keys import POLICY_QUERIES, WHERE_KEY, Names, not_stored
from stoptables.serve.session import Session
from stoptables.serve.statements import prepare
from stoptables.store.snapshots import Location, Place, locate_tables, open_snapshot

if TYPE_CHECKING:
    import polars as pl

_log = logging.getLogger("stoptables")
# A longer policy is fetched as arrays. A shorter one is quicker without loading NumPy.
_FEW_STATES = 20_000
_OFFERS_OUTSIDE = """
    SELECT count(*) OVER (), _problem, _t, _observed
    FROM (
        SELECT problem::VARCHAR AS _problem, _whole(t) AS _t, _number(observed) AS _observed
        FROM _frame WHERE accept IS NOT NULL AND problem::VARCHAR IN (SELECT _name FROM _ranges)
    )
    WHERE _outside(_problem, _t, _observed) ORDER BY ALL LIMIT 1
"""


def connect(tables: Place | None = None) -> Tables:
    """Open a dataset, a snapshot or a copy of one. It stays on its snapshot until `refresh`."""
    return Tables(locate_tables(tables))


@contextmanager
def open_statement(
    tables: Place | None, query: str, parameters: object
) -> Iterator[tuple[duckdb.DuckDBPyConnection, str, Any]]:
    """For one statement whose rows are streamed: a database, the text to run there and the values to bind."""
    # `connect` would also open the database for lookups.
    with Tables(locate_tables(tables), _lazily=True) as dataset, dataset._statement(query, parameters) as statement:
        yield statement


class _Reading:
    """An open snapshot, with a database for the package's queries and another for users' SQL."""

    def __init__(self, place: Location, *, lazily: bool = False) -> None:
        self._names: Names | None = None
        self._definitions: dict[tuple[str, str], Any] = {}
        with failing("cannot read the tables"), ExitStack() as cleanup:
            self.snapshot = cleanup.enter_context(open_snapshot(place))
            self.snapshot.require_intact()
            self.own, self.users = Session(self.snapshot), Session(self.snapshot)
            cleanup.callback(self.own.close)
            cleanup.callback(self.users.close)
            if not lazily:  # tables that cannot be read fail here, and not at the first lookup
                self.names()
            self.close = cleanup.pop_all().close

    def names(self) -> Names:
        if self._names is None:
            with self.own.using() as connection:
                found = connection.execute("SELECT * EXCLUDE (definition) FROM problems")
                columns = [column[0] for column in found.description]
                problems = {row[0]: dict(zip(columns, row, strict=True)) for row in found.fetchall()}
                named = connection.execute("SELECT horizon, family, only_n FROM horizons WHERE only_n > 0").fetchall()
            self._names = Names(problems, {name: Horizon(name, family, n=n) for name, family, n in named})
        return self._names

    def problem(self, name: str) -> Problem:
        return self._restore("problem", name, restore_problem)  # type: ignore[no-any-return]

    def horizon(self, name: str) -> Horizon:
        return self._restore("horizon", name, restore_horizon)  # type: ignore[no-any-return]

    def _restore(self, what: str, name: str, restore: Callable[[Any], Any]) -> Any:
        """A definition can hold a large data file, so each is read once, when it is first needed."""
        if (what, name) not in self._definitions:
            with self.own.using() as connection:
                found = connection.execute(f"SELECT definition FROM {what}s WHERE {what} = ?", [name]).fetchall()
            self._definitions[what, name] = restore(json.loads(found[0][0]))
        return self._definitions[what, name]


class Tables:
    """Made by `connect`. Threads may share it, and a forked child may go on using it."""

    def __init__(self, place: Location, *, _lazily: bool = False) -> None:
        self._place, self._reading = place, _Reading(place, lazily=_lazily)
        self._make_locks()
        _CONNECTIONS.add(self)

    def _make_locks(self) -> None:
        # Whoever needs both takes the turn for SQL first, so that no lookup waits for a user's query.
        self._sql_turn, self._turn = threading.RLock(), threading.RLock()

    @property
    def snapshot(self) -> str:
        """The name of the snapshot that this connection reads."""
        return self._reading.snapshot.manifest.snapshot

    def refresh(self) -> bool:
        """Move to the current snapshot, and say whether that is another. If so, tables made in SQL are gone."""
        with self._sql_turn, self._using(), failing("cannot read the tables"):
            with open_snapshot(self._place) as newest:
                moved = newest.manifest != self._reading.snapshot.manifest
            if moved:
                old, self._reading = self._reading, _Reading(self._place)
                old.close()
            return moved

    def close(self) -> None:
        with self._sql_turn, self._turn:
            self._reading.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def lookup(
        self,
        problem: str,
        n: int | None = None,
        k: int | str | None = None,
        picks: int | None = None,
        horizon: str | None = None,
    ) -> Solution:
        """A stored cell with its policy. One that is not stored raises NotStoredError."""
        with self._using() as connection:
            key = self._names.key(problem, n, k, picks, horizon)
            figures = self._figures(key)
            policy = {}
            for table, query in POLICY_QUERIES.items():
                found, long = connection.execute(query, key), figures["max_steps"] * figures["picks"] > _FEW_STATES
                policy[table] = found.fetchnumpy() if long else as_columns(table, found.fetchall())
            cell = Cell(self._reading.problem(problem), self._reading.horizon(key[4]), *key[1:4])
            return make_solution(cell, {name: x for name, x in figures.items() if name not in cell.key}, **policy)

    def decide(
        self,
        problem: str,
        n: int | None = None,
        k: int | str | None = None,
        picks: int | None = None,
        horizon: str | None = None,
        *,
        t: int,
        rank: int | None = None,
        offer: float | None = None,
        picks_left: int | None = None,
        free: Sequence[float] | str | None = None,
    ) -> Decision:
        """Accept or pass at step t, given a relative `rank` or an `offer`. `free` lists the weights still free."""
        with self._using(macros=True) as connection:
            key = self._names.key(problem, n, k, picks, horizon)
            self._figures(key)
            about = self._names.problems[problem]
            needed, other = ("offer", rank) if about["kind"] == "offers" else ("rank", offer)
            if other is not None or (rank is None and offer is None):
                raise InputError(f"{problem} decides on the candidate's {needed}: give --{needed}, and only that")
            observed = read_offer(offer) if rank is None else parse_whole("rank", rank)
            left = None if picks_left is None else parse_whole("picks_left", picks_left)
            weights = None if free is None else _free_weights(free, about["weights"], left)
            row = connection.execute(
                "FROM decide($1, $2, $6, $7, k := $3, picks := $4, horizon := $5, picks_left := $8)",
                [
                    *key,
                    float(parse_whole("t", t)),
                    float(observed),
                    float(len(weights) if weights else left or key[3]),
                ],
            ).fetchall()[0]
        decision = replace(Decision(*row), observed=observed)
        if decision.outside:
            _log.warning("%s. The decision assumes that distribution.", _outside(about, decision.t, observed))
        return replace(decision, weight=weights[decision.slot - 1]) if weights and decision.slot else decision

    def decide_all(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The macro `decide_all` on a polars, pandas or Arrow frame, with a warning of offers out of range."""
        from stoptables.serve.frames import for_duckdb, to_polars

        columns = {str(name).lower() for name in getattr(rows, "column_names", getattr(rows, "columns", ()))}
        if missing := [name for name in ("problem", "t", "observed") if name not in columns]:
            raise InputError(f"decide_all takes a frame with problem, t and observed; not found: {', '.join(missing)}")
        with self._using(macros=True, users_sql=True) as connection:
            with _registered(connection, for_duckdb(rows)):
                decided = connection.sql("FROM decide_all('_frame')").to_arrow_table()
            with _registered(connection, decided):
                outside = connection.execute(_OFFERS_OUTSIDE).fetchall()
            for count, problem, t, offer in outside:
                example = _outside(self._names.problems[problem], t, offer)
                _log.warning("%s. Rows with such an offer: %s of %s.", example, f"{count:,}", f"{len(decided):,}")
        return to_polars(decided)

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
        with self._sql_turn, self._reading.users.using(macros=True, users_sql=True) as connection:
            yield connection, *prepare(connection, query, parameters)

    @contextmanager
    def _using(self, *, macros: bool = False, users_sql: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        """The package's own database. The snapshot stays the same while it is held."""
        with self._turn, self._reading.own.using(macros=macros, users_sql=users_sql) as connection:
            yield connection

    @property
    def _names(self) -> Names:
        with self._turn:
            return self._reading.names()

    def _figures(self, key: tuple[str, int, int, int, str]) -> dict[str, Any]:
        def fetch(query: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
            with self._using() as connection:
                return connection.execute(query, parameters).fetchall()

        for row in fetch(f"SELECT {', '.join(SOLUTION_COLUMNS)} FROM solutions WHERE {WHERE_KEY}", key):
            return dict(zip(SOLUTION_COLUMNS, row, strict=True))
        heading = re.compile(rf"\b(problems\.{key[0]}|horizons\.{re.escape(key[4])})\b")
        grids = sorted(self._reading.snapshot.manifest.grids, key=lambda grid: -len(set(heading.findall(grid.text))))
        raise not_stored(key, self._names, [grid.argument for grid in grids], fetch)


_CONNECTIONS: weakref.WeakSet[Tables] = weakref.WeakSet()


def _after_fork() -> None:
    """A child has only the thread that forked, so a lock that another thread held would never be released."""
    for tables in _CONNECTIONS:
        tables._make_locks()
        tables._reading.own.leave_to_parent()
        tables._reading.users.leave_to_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def _registered(connection: duckdb.DuckDBPyConnection, frame: object) -> Iterator[None]:
    connection.register("_frame", frame)
    try:
        yield
    finally:
        connection.unregister("_frame")


def _outside(about: Mapping[str, Any], t: int, offer: float) -> str:
    """Name the distribution whose range an offer is outside of."""
    distributions = about["offers"].split(";")
    distribution = f"{distributions[t - 1]} at step {t}" if len(distributions) > 1 else distributions[0]
    return (
        f"the offer {spell(offer)} is out of range for the problem {about['problem']!r}, which expects {distribution}"
    )


def _free_weights(free: object, weights: Sequence[float] | None, picks_left: int | None) -> list[float]:
    if not weights:
        raise InputError("free goes only with a problem that has weights")
    given = sorted(parse_numbers("free", free), reverse=True)
    if Counter(given) - Counter(weights):
        raise InputError(f"free must be some of the problem's weights, {quote(weights)}")
    if picks_left not in (None, len(given)):
        raise InputError(f"picks_left is {picks_left}, but {len(given)} weights are free")
    return given

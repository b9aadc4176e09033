"""An open dataset: lookups, decisions and SQL."""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb

from stoptables.model.errors import InputError, StoptablesError, failing, quote, unknown
from stoptables.model.horizons import Horizon
from stoptables.model.notation import reals, whole
from stoptables.results.solution import POLICY_COLUMNS, SOLUTION_COLUMNS, Solution, finite_offer
from stoptables.serve.database import open_database, query_text, ready_queries, translating
from stoptables.serve.keys import POLICY_QUERIES, WHERE_KEY, Names, not_stored
from stoptables.store.snapshots import Place, open_snapshot, tables_folder

if TYPE_CHECKING:
    import polars as pl

# A longer policy is fetched as arrays. A shorter one is quicker without loading NumPy.
_FEW_STATES = 20_000
# Listing a file takes as long as copying this many cells, and opening one as long as listing this many.
_CELLS_FOR_A_FILE, _FILES_IN_A_QUERY = 200, 100
_MOST_COPIED = 2_000_000  # cells, at about 160 bytes each


@dataclass(frozen=True)
class Decision:
    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    t: int
    observed: float
    picks_left: int
    accept: bool
    threshold: float | None  # for offers
    slot: int | None  # with weights, an accepted offer takes the slot-th largest free weight,
    weight: float | None  # which is this, if the free weights are known


def connect(tables: Place | None = None) -> Tables:
    """Open a dataset, a snapshot or a copy of one. It stays on its snapshot until `refresh`."""
    return Tables(tables_folder(tables))


class Tables:
    """Made by `connect`. Threads may share it; their calls take turns."""

    def __init__(self, place: Path) -> None:
        self._place, self._turn = place, threading.RLock()
        self._cleanup: ExitStack | None = None
        self._open()

    def _open(self) -> None:
        with failing("cannot read the tables"), ExitStack() as cleanup:
            snapshot = cleanup.enter_context(open_snapshot(self._place))
            snapshot.require_whole()
            connection = open_database(snapshot.folder, cleanup)
            with translating():
                found = connection.execute("SELECT * EXCLUDE (definition) FROM problems")
                columns = [column[0] for column in found.description]
                problems = {row[0]: dict(zip(columns, row, strict=True)) for row in found.fetchall()}
                named = connection.execute("SELECT horizon, family, only_n FROM horizons WHERE only_n > 0").fetchall()
            self.close()
            self._names = Names(problems, {name: Horizon(name, family, n=n) for name, family, n in named})
            self._snapshot, self._connection, self._has_macros = snapshot, connection, False
            self._cleanup, self._listed, self._copied = cleanup.pop_all(), 0, False

    @property
    def snapshot(self) -> str:
        """The name of the snapshot that this connection reads."""
        return self._snapshot.manifest.snapshot

    def refresh(self) -> bool:
        """Move to the current snapshot, and say whether that is another. If so, tables made in SQL are gone."""
        with self._using(), failing("cannot read the tables"):
            with open_snapshot(self._place) as newest:
                moved = newest.manifest != self._snapshot.manifest
            if moved:
                self._open()
            return moved

    def close(self) -> None:
        with self._turn:
            if self._cleanup:
                self._cleanup.close()
            self._cleanup = None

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
            for table, columns in POLICY_COLUMNS.items():
                found = connection.execute(POLICY_QUERIES[table], key)
                if figures["max_steps"] * figures["picks"] > _FEW_STATES:
                    policy[table] = found.fetchnumpy()
                else:
                    rows = found.fetchall()
                    policy[table] = {name: [row[i] for row in rows] for i, name in enumerate(columns)}
            return Solution(**figures, _about=self._names.problems[problem], _policy=policy)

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
            observed = finite_offer(offer) if rank is None else whole("rank", rank)
            left = None if picks_left is None else whole("picks_left", picks_left)
            weights = None if free is None else _free_weights(free, about["weights"], left)
            row = connection.execute(
                "FROM decide($1, $2, $6, $7, k := $3, picks := $4, horizon := $5, picks_left := $8)",
                [
                    *key,
                    float(whole("t", t)),
                    float(observed),
                    float(len(weights) if weights else left or key[3]),
                ],
            ).fetchall()[0]
        decision = replace(Decision(*row), observed=observed)
        return replace(decision, weight=weights[decision.slot - 1]) if weights and decision.slot else decision

    def decide_all(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The macro `decide_all` on a polars, pandas or Arrow frame."""
        columns = {str(name).lower() for name in getattr(rows, "column_names", getattr(rows, "columns", ()))}
        if missing := [name for name in ("problem", "t", "observed") if name not in columns]:
            raise InputError(f"decide_all takes a frame with problem, t and observed; not found: {', '.join(missing)}")
        with self._using(macros=True, users_sql=True) as connection:
            connection.register("_frame", rows)
            try:
                return _frame(connection.sql("FROM decide_all('_frame')"))
            finally:
                connection.unregister("_frame")

    def sql(self, query: str, parameters: Sequence[object] | Mapping[str, object] | None = None) -> pl.DataFrame:
        """Run SQL, or the shipped query of that name. A mapping given to a shipped query sets its variables."""
        with self._statement(query, parameters) as (connection, text, values):
            return _frame(connection.sql(text, params=values))

    @contextmanager
    def _statement(self, query: str, parameters: object) -> Iterator[tuple[duckdb.DuckDBPyConnection, str, Any]]:
        if not isinstance(query, str) or not query.strip():
            raise InputError(f"the query must be SQL or a shipped query's name, not {quote(query)}")
        with self._using(macros=True, users_sql=True) as connection:
            if re.fullmatch(r"[\w.-]+", query) and query.lower() not in (
                "begin",
                "commit",
                "rollback",
                "checkpoint",
            ):
                query, parameters = _ready(connection, query, parameters), None
            yield connection, query, _plain(parameters)

    @contextmanager
    def _using(self, *, macros: bool = False, users_sql: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
        with self._turn:
            if not self._cleanup:
                raise StoptablesError("the tables are closed")
            if macros and not self._has_macros:  # a plain lookup does without them, and starts sooner
                with translating():
                    self._connection.execute(query_text("macros"))
                self._has_macros = True
            if macros:
                self._consider_copying()
            with translating(users_sql=users_sql):
                yield self._connection

    def _consider_copying(self) -> None:
        """Give the macros `solutions` in memory, once queries have spent about as long listing its files."""
        manifest = self._snapshot.manifest
        self._listed += _FILES_IN_A_QUERY + len(manifest.partitions)
        if manifest.cells <= min(_CELLS_FOR_A_FILE * self._listed, _MOST_COPIED) and not self._copied:
            self._copied = True
            with suppress(duckdb.Error):  # as in a user's failed transaction; the view still works
                self._connection.execute("CREATE TABLE memory.main._copy AS FROM memory.main._solutions")
                self._connection.execute("CREATE OR REPLACE VIEW memory.main._solutions AS FROM memory.main._copy")

    def _figures(self, key: tuple[str, int, int, int, str]) -> dict[str, Any]:
        def fetch(query: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
            return self._connection.execute(query, parameters).fetchall()

        for row in fetch(f"SELECT {', '.join(SOLUTION_COLUMNS)} FROM solutions WHERE {WHERE_KEY}", key):
            return dict(zip(SOLUTION_COLUMNS, row, strict=True))
        heading = re.compile(rf"\b(problems\.{key[0]}|horizons\.{re.escape(key[4])})\b")
        grids = sorted(self._snapshot.manifest.grids, key=lambda grid: -len(set(heading.findall(grid.text))))
        raise not_stored(key, self._names, [grid.argument for grid in grids], fetch)


def _plain(given: Any) -> Any:
    """Parameters with NumPy's values as Python's, as DuckDB binds only those."""
    if isinstance(given, Mapping):
        return {name: _plain(value) for name, value in given.items()}
    if isinstance(given, list | tuple):
        return [_plain(value) for value in given]
    return given.tolist() if hasattr(given, "tolist") else given


def _frame(result: duckdb.DuckDBPyRelation | None) -> pl.DataFrame:
    import polars as pl

    return pl.DataFrame() if result is None else result.pl()


def _free_weights(free: object, weights: Sequence[float] | None, picks_left: int | None) -> list[float]:
    if not weights:
        raise InputError("free goes only with a problem that has weights")
    given = sorted(reals("free", free), reverse=True)
    if Counter(given) - Counter(weights):
        raise InputError(f"free must be some of the problem's weights, {quote(weights)}")
    if picks_left not in (None, len(given)):
        raise InputError(f"picks_left is {picks_left}, but {len(given)} weights are free")
    return given


def _ready(connection: duckdb.DuckDBPyConnection, name: str, settings: object) -> str:
    """A shipped query's text, with its variables set."""
    if name not in ready_queries():
        raise unknown("query", name, ready_queries())
    text = query_text(name)
    variables = sorted(set(re.findall(r"getvariable\('(\w+)'\)", text)))
    given = settings or {}
    if not isinstance(given, Mapping) or (given and not variables):
        raise InputError(f"{name} takes {'settings by name: ' + ', '.join(variables) if variables else 'no settings'}")
    for setting in given.keys() - variables:
        raise unknown(f"setting of {name}", setting, variables)
    for variable in variables:
        connection.execute(f"SET VARIABLE {variable} = ?", _plain([given.get(variable)]))
    return text

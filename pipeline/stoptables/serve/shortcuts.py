"""A call of `solution`, `policy` or `decide` with constant arguments goes straight to its cell's files.

DuckDB plans a macro over every file of the tables, and over every spelling that an argument could have. That takes
many times as long as reading the cell, and grows with the dataset. So such a call is replaced by one of
queries/one_cell.sql. Whatever is unusual, wrong or not stored is left to the macro, which says why.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import duckdb

from stoptables.model.cell import settle_k
from stoptables.model.errors import InputError
from stoptables.model.horizons import parse_horizon
from stoptables.serve.calls import Call, find_calls
from stoptables.serve.database import literal
from stoptables.serve.tokens import Token

_KEY_OPTIONS = ("k", "picks", "horizon")
# Each macro's arguments: those that it needs, in order, and those that it takes by name.
_MACROS = {
    "solution": (("problem", "n"), _KEY_OPTIONS),
    "policy": (("problem", "n"), _KEY_OPTIONS),
    "decide": (("problem", "n", "t", "observed"), (*_KEY_OPTIONS, "picks_left")),
}
_REDEFINITION = re.compile(rf"\b(macro|function) (table )?(if (not )?exists )?(\w+ \. )*({'|'.join(_MACROS)})\b")
_LARGEST = 2**53  # a double holds every whole number up to here


class _UnusualError(Exception):
    """The call is left as it is."""


class _Part(NamedTuple):
    """A row of the table `_parts`."""

    problem: str
    horizon: str
    n_from: int
    n_to: int
    files: list[str]
    usual_n: int | None
    usual_picks: int
    offers: bool


@dataclass(frozen=True)
class _Cell:
    parts: Sequence[_Part]  # those of its partition that could hold it
    n: int
    k: int
    picks: int

    def spell_files(self, table: str) -> str:
        """As a list in SQL. A file's path ends with its table, its two partition folders and its name."""
        files = [file for part in self.parts for file in part.files if file.split("/")[-4] == table]
        if not files:
            raise _UnusualError
        return f"[{', '.join(map(literal, files))}]"

    def spell(self, table: str) -> str:
        """The arguments with which each macro of one_cell.sql starts."""
        problem, horizon = literal(self.parts[0].problem), literal(self.parts[0].horizon)
        return f"{self.spell_files(table)}, {problem}, {self.n}, {self.k}, {self.picks}, {horizon}"


def take_shortcuts(connection: duckdb.DuckDBPyConnection, query: str, tokens: Sequence[Token], values: object) -> str:
    """A query with the same result, for these values of its parameters."""
    if _REDEFINITION.search(" ".join(token.word for token in tokens)):
        # The user's own macro may take the name of ours, and without this table no call is replaced.
        connection.execute("DROP TABLE IF EXISTS memory.main._parts")
    text = query.encode()
    for call in reversed(list(find_calls(tokens, values, _MACROS))):
        try:
            text = text[: call.start] + _replace(connection, call).encode() + text[call.end :]
        except (_UnusualError, InputError, duckdb.CatalogException):
            continue
    return text.decode()


def _replace(connection: duckdb.DuckDBPyConnection, call: Call) -> str:
    needed, optional = _MACROS[call.name]
    if len(call.positional) != len(needed) or call.named.keys() - optional:
        raise _UnusualError
    given = {**dict.fromkeys(optional), **dict(zip(needed, call.positional, strict=True)), **call.named}
    cell = _locate(connection, given)
    stored = connection.execute(
        f"SELECT max_steps FROM read_parquet({cell.spell_files('solutions')}, hive_partitioning = false) "
        f"WHERE n = {cell.n} AND k = {cell.k} AND picks = {cell.picks}"
    ).fetchall()
    if not stored:
        raise _UnusualError
    sees, table = ("offer", "thresholds") if cell.parts[0].offers else ("rank", "rules")
    unused = f"[{', '.join(call.parameters)}]"
    if call.name == "solution":
        return f"_one_cell({cell.spell('solutions')}, {unused})"
    if call.name == "policy":
        return f"_one_{sees}_policy({cell.spell(table)}, {unused})"
    return f"_one_{sees}_decision({cell.spell(table)}, {_spell_state(cell, stored[0][0], given)}, {unused})"


def _locate(connection: duckdb.DuckDBPyConnection, given: Mapping[str, Any]) -> _Cell:
    problem, horizon = _read_text(given["problem"]), _read_text(given["horizon"], "fixed")
    parts = _find_parts(connection, problem, horizon) or _find_parts(
        connection, problem, parse_horizon(horizon, {}).name
    )
    if not parts:
        raise _UnusualError
    n = _read_whole(given["n"], parts[0].usual_n)
    k = settle_k(_read_text(given["k"]), n) if isinstance(given["k"], str) else _read_whole(given["k"], 1)
    picks = _read_whole(given["picks"], parts[0].usual_picks)
    return _Cell([part for part in parts if part.n_from <= n <= part.n_to], n, k, picks)


def _find_parts(connection: duckdb.DuckDBPyConnection, problem: str, horizon: str) -> list[_Part]:
    found = connection.execute(f"FROM _parts WHERE problem = {literal(problem)} AND horizon = {literal(horizon)}")
    return [_Part(*row) for row in found.fetchall()]


def _spell_state(cell: _Cell, max_steps: int, given: Mapping[str, Any]) -> str:
    """The step, what is observed and the picks left."""
    t, left = _read_whole(given["t"], most=max_steps), _read_whole(given["picks_left"], cell.picks, most=cell.picks)
    if not cell.parts[0].offers:
        return f"{t}, {_read_whole(given['observed'], most=t)}, {left}"
    offer = given["observed"]
    if not ((type(offer) is float and math.isfinite(offer)) or (type(offer) is int and abs(offer) <= _LARGEST)):
        raise _UnusualError
    return f"{t}, '{offer!r}', {left}"


def _read_whole(given: Any, usual: int | None = None, *, most: int = _LARGEST) -> int:
    number = usual if given is None else given
    if number is None or type(number) not in (int, float) or not 1 <= number <= most or number % 1:
        raise _UnusualError
    return int(number)


def _read_text(given: object, usual: str | None = None) -> str:
    text = usual if given is None else given
    if not isinstance(text, str) or not (text.isascii() and text.isprintable()):
        raise _UnusualError
    return text

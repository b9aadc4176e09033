"""A call of `solution`, `policy` or `decide` with constant arguments is answered by the reader that `lookup` uses.

DuckDB plans a macro over every file of the tables, and over every spelling that an argument could have. That takes
many times as long as reading the cell, and grows with the dataset. So the call is handed its rows, as constants.
Whatever is unusual, wrong or not stored is left to the macro, which says why.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import duckdb

from stoptables.model.errors import InputError, NotStoredError
from stoptables.results.policy import Policy
from stoptables.results.schema import KEY_NAMES, TABLES
from stoptables.serve.database import literal
from stoptables.serve.reading import Reading

_CELL = ("problem", "n", "k", "picks", "horizon")
_KEY_OPTIONS = ("k", "picks", "horizon", "segment")
# Each macro's arguments: those that it needs, in order, and those that it takes by name.
_ARGUMENTS = {
    "solution": (("problem", "n"), _KEY_OPTIONS),
    "policy": (("problem", "n"), _KEY_OPTIONS),
    "decide": (("problem", "n", "t", "observed"), (*_KEY_OPTIONS, "picks_left")),
}
_RESULTS = {
    "solution": [column.name for column in TABLES["solutions"].columns],
    "policy": [*_CELL, "picks_left", "t_from", "t_to", "rank_from", "rank_to", "threshold", "segment"],
    "decide": [*_CELL, "t", "observed", "picks_left", "accept", "threshold", "slot", "weight", "outside", "segment"],
}
_TYPES = {
    **{column.name: column.type for table in ("solutions", "rules", "thresholds") for column in TABLES[table].columns},
    **{"observed": "DOUBLE", "accept": "BOOLEAN", "slot": "BIGINT", "weight": "DOUBLE", "outside": "BOOLEAN"},
}
_OPENING = re.compile(rf'\b({"|".join(_ARGUMENTS)})"?\s*\('.encode(), re.IGNORECASE)
_LITERALS = {"STRING": str, "INTEGER": int, "NUMERIC": float, "NULL_LITERAL": lambda _: None}
_LARGEST = 2**53  # a double holds every whole number up to here
_MOST_ROWS = 10_000  # the macro reads a longer policy sooner than it can be spelled out


class _UnusualError(Exception):
    """The call is left as it is."""


def take_shortcuts(reading: Reading, connection: duckdb.DuckDBPyConnection, query: str, values: object) -> str:
    """A query with the same result, for these values of its parameters. Every statement must pass through here."""
    catalog, text = reading.open_session("sql").catalog, query.encode()
    # Any other kind of statement might keep its text, as CREATE VIEW does, or change what a name means.
    if not _is_one_select(connection, query):
        catalog.expect_change(connection)
    elif _OPENING.search(text) and catalog.is_as_defined(connection):
        for call in _parse_calls(connection, query):
            opening = _OPENING.search(text, call["query_location"])
            if opening and text[call["query_location"] : opening.start()] in (b"", b'"'):
                with suppress(_UnusualError, InputError, NotStoredError):
                    name = call["function"]["function_name"].lower()
                    rows = _answer(reading, name, _read_arguments(name, call["function"]["arguments"], values))
                    answered = f"_answered({literal(rows)}, ".encode()
                    text = text[: call["query_location"]] + answered + text[opening.end() :]
    return text.decode()


def _is_one_select(connection: duckdb.DuckDBPyConnection, query: str) -> bool:
    try:
        return [one.type for one in connection.extract_statements(query)] == [duckdb.StatementType.SELECT]
    except duckdb.Error:
        return False


def _parse_calls(connection: duckdb.DuckDBPyConnection, query: str) -> list[dict[str, Any]]:
    """The calls of our macros in DuckDB's own tree of the query, from the last to the first."""
    try:
        [(tree,)] = connection.execute(f"SELECT system.json_serialize_sql({literal(query)})").fetchall()
        return sorted(_find_calls(json.loads(tree)), key=lambda call: -call["query_location"])
    except (duckdb.Error, RecursionError):  # as in a failed transaction, of which the query itself will tell
        return []


def _find_calls(node: Any) -> Iterator[dict[str, Any]]:
    """An expression has a `class`. Its text may be a column's name, so the calls inside it stay."""
    if isinstance(node, list):
        for child in node:
            yield from _find_calls(child)
    elif isinstance(node, dict) and "class" not in node:
        if node.get("type") != "TABLE_FUNCTION":
            yield from _find_calls(list(node.values()))
        elif ".".join(node["function"]["qualified_name"]["path"]).lower() in _ARGUMENTS:
            yield node


def _read_arguments(macro: str, arguments: list[dict[str, Any]], values: object) -> dict[str, Any]:
    """Each argument's value, by name."""
    needed, optional = _ARGUMENTS[macro]
    names = [argument["name"].lower() for argument in arguments]
    unnamed, named = names[: len(needed)], names[len(needed) :]
    if unnamed != [""] * len(needed) or len(set(named).intersection(optional)) < len(named):
        raise _UnusualError
    constants = [_read_constant(argument["expression"], values) for argument in arguments]
    given: dict[str, Any] = dict.fromkeys(optional) | dict(zip([*needed, *named], constants, strict=True))
    if not all(_is_read_alike(name, value) for name, value in given.items()):
        raise _UnusualError
    return given


def _is_read_alike(name: str, value: Any) -> bool:
    """Whether Python and SQL make the same of an argument. Python knows more digits, for one."""
    if type(value) is not str:
        return value is None or (type(value) in (int, float) and abs(value) <= _LARGEST and name != "segment")
    return value.isprintable() if name == "segment" else value.isascii() and name in KEY_NAMES


def _read_constant(expression: dict[str, Any], values: Any) -> Any:
    if isinstance(values, list):
        values = {str(number): value for number, value in enumerate(values, 1)}
    with suppress(KeyError, ValueError):
        if expression["class"] == "CONSTANT":
            return _LITERALS[expression["literal"]["kind"]](expression["literal"].get("text"))  # type: ignore[operator]
        if expression["class"] == "PARAMETER" and isinstance(values, Mapping):
            return values[expression["identifier"]]
    raise _UnusualError


def _answer(reading: Reading, macro: str, given: dict[str, Any]) -> str:
    """A query of constants that gives the call's rows."""
    t = None if macro == "policy" else given.get("t", 1)  # with a step, a long policy is not read whole
    answer = reading.answer(tuple(given[name] for name in KEY_NAMES), {}, solve=False, t=t)
    if macro == "solution":
        columns = vars(answer.make_solution())
    elif macro == "policy":
        columns = vars(answer.make_solution()) | _list_policy(answer.policy)
    elif t is None:
        raise _UnusualError
    else:
        rank, offer = (given["observed"], None) if answer.policy.observes == "rank" else (None, given["observed"])
        columns = vars(answer.decide(t, rank, offer, given["picks_left"], None, warn=False))
    return "SELECT " + ", ".join(f"{_spell(columns.get(name), _TYPES[name])} AS {name}" for name in _RESULTS[macro])


def _list_policy(policy: Policy) -> dict[str, list[Any]]:
    """The columns that apply, in the macro's order of rows."""
    if not 0 < len(policy.rows) <= _MOST_ROWS:
        raise _UnusualError
    columns = dict(zip(policy.rows.names, map(list, zip(*sorted(policy.rows), strict=True)), strict=True))
    return columns | {"t_from": columns["t"], "t_to": columns["t"]} if "t" in columns else columns


def _spell(value: object, kind: str) -> str:
    """Through text, from which DuckDB reads back the very same double."""
    if isinstance(value, list):
        return f"unnest('{value}'::{kind}[])"
    return f"{'NULL' if value is None else literal(str(value))}::{kind}"

"""What a user gives to `sql`: their own text or a ready query's name, and its parameters."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import duckdb

from stoptables.model.errors import InputError, quote, unknown
from stoptables.serve.database import query_text, ready_queries
from stoptables.serve.newer_views import give_way

_ONE_WORD_STATEMENTS = ("abort", "begin", "checkpoint", "commit", "end", "rollback")


def prepare(connection: duckdb.DuckDBPyConnection, query: object, parameters: object) -> tuple[str, Any]:
    """The text to run, and the values to bind. A ready query's variables are set on the connection."""
    if not isinstance(query, str) or not query.strip():
        raise InputError(f"the query must be SQL or a ready query's name, not {quote(query)}")
    if re.fullmatch(r"[\w.-]+", query) and query.lower() not in _ONE_WORD_STATEMENTS:
        return _ready(connection, query, parameters), None
    values = _plain(parameters)
    if not (values is None or isinstance(values, Iterable)):
        raise InputError(f"parameters must be a list or a dict, not {quote(parameters)}")
    give_way(connection, query)
    return query, values


def _plain(given: Any) -> Any:
    """Parameters with NumPy's values as Python's, as DuckDB binds only those."""
    if isinstance(given, Mapping):
        return {name: _plain(value) for name, value in given.items()}
    if isinstance(given, list | tuple):
        return [_plain(value) for value in given]
    return given.tolist() if hasattr(given, "tolist") else given


def _ready(connection: duckdb.DuckDBPyConnection, name: str, settings: object) -> str:
    """A ready query's text, with its variables set."""
    if name not in ready_queries():
        raise unknown("query", name, ready_queries())
    text = query_text(name)
    variables = sorted(set(re.findall(r"getvariable\('(?!stoptables_)(\w+)'\)", text)))
    given = settings or {}
    if not isinstance(given, Mapping) or (given and not variables):
        raise InputError(f"{name} takes {'settings by name: ' + ', '.join(variables) if variables else 'no settings'}")
    for setting in given.keys() - variables:
        raise unknown(f"setting of {name}", setting, variables)
    for variable in variables:
        connection.execute(f"SET VARIABLE {variable} = ?", _plain([given.get(variable)]))
    return text

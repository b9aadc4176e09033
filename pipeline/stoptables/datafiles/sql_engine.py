"""DuckDB's part in a `where` condition: parsing and evaluating it. Both run in a confined process."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from stoptables.model.errors import InputError, quote

if TYPE_CHECKING:
    import duckdb
    import pyarrow

Node: TypeAlias = dict[str, Any]  # of DuckDB's syntax tree

_SEALED: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "threads": 1,
    "lock_configuration": True,
}
_QUERY = "SELECT 1 WHERE "


def parse_condition(text: str) -> Node:
    """The tree of the text, which must add nothing to a query but its condition."""
    with _connect() as database:
        given, bare = _parse(database, _QUERY + text), _parse(database, _QUERY + "true")
    if given["error"]:
        raise InputError(f"{quote(text)} is not a SQL condition: {given['error_message'].splitlines()[0][:200]}.")
    query = given["statements"][0]["node"]
    condition: Node = query.get("where_clause")
    query["where_clause"] = bare["statements"][0]["node"]["where_clause"]
    if given["statements"] != bare["statements"]:
        raise InputError(f"{quote(text)} is more than one condition. Give only what would follow WHERE.")
    return condition


def evaluate_condition(condition: Node, cells: "pyarrow.Table") -> "pyarrow.ChunkedArray":
    """True, false or null for each row."""
    with _connect() as database:
        query = _parse(database, "SELECT 1 FROM cells")
        query["statements"][0]["node"]["select_list"] = [condition]
        [(text,)] = database.execute("SELECT json_deserialize_sql(?)", [json.dumps(query)]).fetchall()
        database.register("cells", cells)
        answer = database.sql(text)
        if [str(kind) for kind in answer.types] != ["BOOLEAN"]:
            raise InputError("the condition must be true or false for each row, as in price > 0.")
        return answer.to_arrow_table().column(0)


def _parse(database: "duckdb.DuckDBPyConnection", query: str) -> Node:
    [(tree,)] = database.execute("SELECT json_serialize_sql(?)", [query]).fetchall()
    parsed: Node = json.loads(tree)
    return parsed


@contextmanager
def _connect() -> Iterator["duckdb.DuckDBPyConnection"]:
    import duckdb

    try:
        with duckdb.connect(":memory:", config=_SEALED) as database:
            yield database
    except RecursionError:
        raise InputError("the condition is nested too deeply.") from None
    except (duckdb.Error, OSError, UnicodeError) as error:  # an error in the rows can arrive by way of Arrow
        cause = re.sub(r"^[\w ]+ Error: |\.? You might need.*| - an explicit cast.*", "", str(error).split("\n")[0])
        raise InputError(f"the condition cannot be worked out: {cause[:300].rstrip('.')}.") from None

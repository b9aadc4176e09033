"""Views that came after the first release give way to a user's own tables of the same names."""

import re
from contextlib import suppress

import duckdb

# views.sql defines each as all of a private view, whose name starts with _.
NEWER_VIEWS = ("accepts", "outcomes", "outlook", "segments", "snapshot")
# The words before a name that is made, dropped or given. A temporary table hides our view without help.
_CLAIM = r"((create|replace|recursive|drop) (table|view)( if( not)? exists)?|rename to) (memory \. )?(main \. )?"
_IS_OURS = """
    SELECT contains(sql, ' FROM _' || $1 || ';')
    FROM (
        SELECT database_name, schema_name, view_name AS name, sql FROM duckdb_views()
        UNION ALL SELECT database_name, schema_name, table_name, '' FROM duckdb_tables()
    )
    WHERE database_name = 'memory' AND schema_name = 'main' AND lower(name) = $1
"""


def give_way(connection: duckdb.DuckDBPyConnection, statement: str) -> None:
    """Drop our view before a statement that claims its name. Bring it back for any other, if the name is free."""
    words = _list_words(statement)
    for name in (name for name in NEWER_VIEWS if name in words):
        claim = re.search(rf"\b{_CLAIM}{name}\b(?! \.)", " ".join(words))
        claimed = claim is not None and not claim[0].startswith("drop view")
        with suppress(duckdb.Error):  # as in a failed transaction, of which the statement itself will tell
            holder = connection.execute(_IS_OURS, [name]).fetchall()
            if claimed and holder == [(True,)]:
                connection.execute(f"DROP VIEW memory.main.{name}")
            elif not claimed and not holder:
                connection.execute(f"CREATE VIEW memory.main.{name} AS FROM _{name}")


def _list_words(statement: str) -> list[str]:
    """By DuckDB's tokenizer, as its parser shows the tree only of a SELECT. A string or a quoted name is one word."""
    text, tokens = statement.encode(), duckdb.tokenize(statement)
    ends = [*(start for start, _ in tokens[1:]), len(text)]
    return [
        text[start:end].decode().strip().strip("'\"").lower().replace(" ", "_")
        for (start, kind), end in zip(tokens, ends, strict=False)
        if kind != duckdb.token_type.comment
    ]

"""A statement cut into words by DuckDB's own tokenizer, so that no comment or string is taken for SQL."""

from typing import NamedTuple

import duckdb


class Token(NamedTuple):
    start: int  # in the statement's UTF-8
    text: str

    @property
    def word(self) -> str:
        """A keyword or a name as DuckDB compares them."""
        return self.text.strip('"').lower()


def tokenize(statement: str) -> list[Token]:
    """Every token but the comments."""
    encoded, found = statement.encode(), duckdb.tokenize(statement)
    ends = [*(start for start, _ in found[1:]), len(encoded)]
    return [
        Token(start, encoded[start:end].decode().strip())
        for (start, kind), end in zip(found, ends, strict=False)
        if kind != duckdb.token_type.comment
    ]

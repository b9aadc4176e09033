"""Rows that sum up the others. Read as data they would pass for one very large observation."""

import math
import re

import polars as pl

from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, quote

_SUMS = "(?:grand |sub[- ]?)?totals?|sum|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|somme|totaal|totale|suma"
_SUMS += "|summa|razem|итого|всего|合計|合计|总计"
_MEANS = "average|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
_OTHERS = r"min|max|minimum|maximum|count|all|overall|std|stdev|std\.? dev|standard deviation"
_CERTAIN = rf"(?i)^\W*(?:{_SUMS})\W*$"
# Also the start of a firm's name, a grade ("average") or a person ("Max"), so the row must show more.
# It has no \b, which is many times slower on text that is not ASCII.
_POSSIBLE = rf"(?i)^\W*(?:{_SUMS}|{_MEANS}|{_OTHERS})(?:\W|$)|(?:^|\W)(?:{_SUMS}|{_MEANS})\W*$"
_FIX = "Remove the row: only observations belong in the table."


def check_labels(table: Table) -> None:
    for column in table.columns:
        if (at := first(column.text.str.contains(_CERTAIN))) is not None:
            raise _labelled(table, column, at)


def check_values(
    table: Table, column: Column, values: pl.Series, by_value: bool = True, keep: str = "move it up"
) -> None:
    """Refuse rows whose label is doubtful or missing, where their place or their value gives them away."""
    last = len(values) - 1
    for labels in table.columns:
        possible = labels.text.str.contains(_POSSIBLE).fill_null(False)
        rows = possible.arg_true()
        for at in rows.tail(20):
            word = re.search(rf"(?i)\b(?:{_SUMS}|{_MEANS})\b", labels.text[at])
            closes = at > 0 and rows[0] == len(values) - len(rows) > 0 and labels is table.columns[0]
            if _lacks_cells(table, at, ~possible) or (word and (closes or _sums_up(values, at))):
                raise _labelled(table, labels, at)

    if by_value and (what := _sums_up(values, last)):
        gap = table.rows[last] > table.rows[last - 1] + 1 and table.rows[last - 1] == table.rows[0] + last - 1
        apart = gap or _lacks_cells(table, last, table.rows < table.rows[last])
        # A short list such as 1, 2, 3, 6 may end in its own sum by chance; a long one does not.
        if apart or (what == "sum" and (values.head(last) != 0).sum() >= 5):
            raise InputError(
                f"{table.place(last, column)}: {quote(column.text[last])} is the {what} of the rows above, "
                f"so it looks like a total. Remove the row, or {keep} if it is an observation."
            )


def _labelled(table: Table, column: Column, at: int) -> InputError:
    return InputError(f"row {table.rows[at]}: {quote(column.text[at])} marks a summary of other rows. {_FIX}")


def _lacks_cells(table: Table, at: int, usual: pl.Series) -> bool:
    """Whether the row leaves blank a column that all the usual rows fill."""
    return usual.sum() >= 2 and any(
        column.text[at] is None and not column.text.filter(usual).has_nulls() for column in table.columns
    )


def _sums_up(values: pl.Series, at: int) -> str | None:
    above = values.head(at)
    if at < 2 or values[at] == 0 or (above == values[at]).all():
        return None
    total = float(above.sum())
    if math.isclose(values[at], total, rel_tol=1e-9):
        return "sum"
    return "mean" if math.isclose(values[at], total / at, rel_tol=1e-5) else None

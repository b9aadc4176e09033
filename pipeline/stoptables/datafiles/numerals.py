"""Cells to numbers. The decimal mark is settled once for all the columns read, never cell by cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from stoptables.datafiles import patterns
from stoptables.datafiles.source import option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, quote

_OTHER = {".": ",", ",": "."}
_DIGITS = f"[.,]?[0-9][0-9.,{patterns.SPACES}{patterns.APOSTROPHES}]*{patterns.EXPONENT}"
_CAUSES = (
    (r"^#UNCALCULATED!$", "a formula that was never calculated. Open the workbook and save it again"),
    (patterns.FORMULA_ERROR, "{} is a formula error, not a number. Mend the formula or remove the row"),
    (patterns.NOT_FINITE, "{} is not a finite number. Correct it or remove the row"),
    (patterns.BOOLEAN, "{} is a true/false value, not a number"),
    (patterns.DATE, "{} is a date or a time, not a number"),
)


@dataclass(frozen=True)
class _Spelled:
    """A column, with the cells that are numbers under each decimal mark."""

    column: Column
    text: pl.Series  # null where the number is stored as such
    fits: dict[str, pl.Series]
    is_plain: bool


def read_columns(
    table: Table, columns: Sequence[Column], decimal: str | None, weights: Column | None = None
) -> tuple[list[pl.Series], list[str]]:
    """Each column as finite floats, and notes on how they were read. Only `weights` may be percentages."""
    spelled = [_spelled(table, column) for column in columns]
    if decimal is None and table.widths is not None and len(table.columns) == 1:
        _check_not_spaced_columns(table, columns[0])
    mark = decimal or _decimal_mark(table, spelled)
    notes: list[str] = []
    values = [_values(table, one, mark, one.column is weights, notes) for one in spelled]
    if mark == "," and any(one.text.str.contains("[.,]").any() for one in spelled):
        notes.append("decimal comma")
    return values, notes


def _spelled(table: Table, column: Column) -> _Spelled:
    if (at := first(column.text.is_null())) is not None:
        raise InputError(f"{table.place(at, column)}: the value is blank. Fill it in or remove the row.")
    text = column.text
    if column.stored is not None:
        text = pl.select(pl.when(column.stored.is_null()).then(text)).to_series()
    is_plain = bool(text.str.contains(patterns.PLAIN).all())
    fits = {mark: text.str.contains(patterns.NUMBER_WITH[mark]).fill_null(True) for mark in ".,"}
    if (at := first(~fits["."] & ~fits[","])) is not None:
        raise InputError(f"{table.place(at, column)}: {_cause(table, column, at)}.")
    return _Spelled(column, text, fits, is_plain)


def _cause(table: Table, column: Column, at: int) -> str:
    text: str = column.text[at]
    for pattern, cause in _CAUSES:
        if re.match(pattern, text):
            return cause.format(quote(text))
    if text == column.name:
        return "the header is repeated. Remove the row, or keep each table in a file of its own"
    cause = f"{quote(text)} is not a number. Correct it or remove the row"
    if at == 0 and text[0].isalpha() and not re.search(r"\d", text) and not re.match(patterns.MISSING, text):
        cause += f". If this row is the header, name the column with {option('column')}"
    if not text.isascii() and any(note.startswith("encoding") for note in table.notes):
        cause += f". If it looks garbled, give the file's {option('encoding')}"
    return cause


def _check_not_spaced_columns(table: Table, column: Column) -> None:
    one_word = column.name is not None and " " not in column.name
    if not one_word and column.text.str.contains("^[0-9]{1,3}(?: [1-9][0-9]{2})+$").all():
        raise InputError(
            f"{table.place(0, column)}: {quote(column.text[0])} could be one number or several. Divide "
            f"columns with commas or tabs; if spaces group thousands, give {option('decimal')}."
        )


def _decimal_mark(table: Table, spelled: list[_Spelled]) -> str:
    def example(mark: str) -> str | None:
        for one in spelled:
            if (at := first(one.fits[mark] & ~one.fits[_OTHER[mark]])) is not None:
                return f"{quote(one.text[at])} in {table.place(at, one.column)}"
        return None

    dot, comma = example("."), example(",")
    if dot and comma:
        raise InputError(f"decimal marks are mixed: {dot} needs '.', and {comma} needs ','. Use one for all.")
    if dot or comma:
        return "." if dot else ","

    # What is left is like 1.250 or 1,250: a number either way, and a thousand times apart.
    for one in spelled:
        open_ = one.text.str.contains("[0-9][.,][0-9]").fill_null(False)
        if (at := first(open_)) is None:
            continue
        doubtful = one.text.filter(open_)
        if table.separator == "," and one.is_plain:
            continue
        # Those who put these signs first group with commas, and do not price to three places.
        if doubtful.str.contains(f"^[({patterns.MINUS}]?(?:US)?[$£¥₹][0-9]+,[0-9]{{3}}[)]?$").all():
            continue
        raise InputError(
            f"{table.place(at, one.column)}: the mark in {quote(one.text[at])} could separate decimals or "
            f"thousands, and no other value settles it. Give the file's decimal mark: "
            f"{option('decimal', '.')} or {option('decimal', ',')}."
        )
    return "."


def _values(table: Table, spelled: _Spelled, mark: str, is_weight: bool, notes: list[str]) -> pl.Series:
    column, text = spelled.column, spelled.text
    if (at := first(~spelled.fits[mark])) is not None:
        raise InputError(
            f"{table.place(at, column)}: {quote(text[at])} is not a number when the decimal mark is "
            f"{mark!r}. Correct it, or change {option('decimal')}."
        )
    if spelled.is_plain and mark == ".":
        values = text.cast(pl.Float64)
    else:
        values = _signed(_without_currency(table, column, text, notes), mark)
        values = values / 100 if _is_percent(table, column, is_weight) else values
        if text.str.contains("(", literal=True).any():
            notes.append("amounts in brackets are negative")
    if column.stored is not None:
        values = column.stored.zip_with(column.stored.is_not_null(), values)
    if (at := first(~values.is_finite())) is not None:
        raise InputError(
            f"{table.place(at, column)}: {quote(column.text[at])} is not a finite number. Correct it or remove the row."
        )
    return values


def _without_currency(table: Table, column: Column, text: pl.Series, notes: list[str]) -> pl.Series:
    signs = text.str.extract(patterns.CURRENCY, 0)
    start = first(signs.is_not_null())
    if start is None:
        return text
    if (at := first(signs != signs[start])) is not None:
        raise InputError(
            f"{table.place(at, column)}: currencies are mixed: {quote(text[at])} here, and "
            f"{quote(text[start])} in row {table.rows[start]}. Convert them to one."
        )
    notes.append(f"amounts in {signs[start]}")
    return text.str.replace(signs[start], "", literal=True)


def _signed(text: pl.Series, mark: str) -> pl.Series:
    groupers = [*patterns.SPACES, *patterns.APOSTROPHES, _OTHER[mark]]
    digits = text.str.extract(_DIGITS, 0).str.replace_many([*groupers, mark], [""] * len(groupers) + ["."])
    values = digits.cast(pl.Float64)
    negative = text.str.contains(f"^[^0-9]*[({patterns.MINUS}]").fill_null(False)
    return (0.0 - values).zip_with(negative, values)


def _is_percent(table: Table, column: Column, is_weight: bool) -> bool:
    percent = column.text.str.contains("%", literal=True)
    at = first(percent)
    if at is None:
        return False
    if not is_weight:
        raise InputError(
            f"{table.place(at, column)}: {quote(column.text[at])} could be meant as a share of 1 or of 100. "
            "Write plain numbers, without the percent sign."
        )
    if (bare := first(~percent & column.text.str.contains("[1-9]"))) is not None:
        raise InputError(
            f"{table.place(bare, column)}: {quote(column.text[bare])} has no percent sign, but "
            f"{quote(column.text[at])} in row {table.rows[at]} has. Write all the weights one way."
        )
    return True

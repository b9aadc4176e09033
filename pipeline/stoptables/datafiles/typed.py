"""A column that chooses or orders rows, as the dates or numbers that it holds."""

from dataclasses import dataclass

import polars as pl

from stoptables.datafiles import dates, headings, numerals, patterns
from stoptables.datafiles.missing import find_marks
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import within
from stoptables.model.notation import spell_count


@dataclass(frozen=True)
class Typed:
    """Text has neither dates nor numbers, and 20240131 under the header `date` is both. Other cells are null."""

    dates: pl.Series | None = None
    numbers: pl.Series | None = None
    unread: str | None = None  # a remark on the cells that are neither of the column's type nor missing


def read_typed(table: Table, column: Column, source: Source) -> Typed:
    filled = ~find_marks(column, source)
    sample = column.sample_of(filled)
    if not len(sample):
        return Typed(numbers=pl.repeat(None, len(filled), dtype=pl.Float64, eager=True))
    days = numbers = None
    if holds_dates(column, sample):
        days = read_days(
            column if filled.all() else column.pick(lambda cells: cells.set(~filled, None)), source.date_order
        )
    if 5 * sample.str.contains(patterns.NUMBER).sum() >= len(sample):
        numbers = numerals.read_numbers_among(table, column, filled, source.decimal)
        if column.cells.dtype.is_integer() and (numbers.abs() < 2**63).all():  # long ids stay exact
            numbers = column.cells.cast(pl.Int64).set(~filled, None)
        elif ((numbers == numbers.floor()) & (numbers.abs() < 2**53)).all():
            numbers = numbers.cast(pl.Int64)
        elif column.is_text and column.text.filter(numbers.is_not_null()).str.contains("^[0-9]{1,18}$").all():
            numbers = column.text.set(numbers.is_null(), None).cast(pl.Int64)
    values, kind = (numbers, "numbers") if days is None else (days, "dates")
    if values is None or (at := first(others := filled & values.is_null())) is None:
        return Typed(days, numbers)
    count = spell_count(int(others.sum()), "other cell")
    return Typed(days, numbers, f"{column.label} holds {kind} and {count}, such as {table.show(at, column)}")


def read_days(column: Column, order: str | None, in_utc: bool = False) -> pl.Series:
    """A column's dates, or times if any has one. A time is the local one that is written, unless `in_utc`."""
    cells = column.cells
    if isinstance(cells.dtype, pl.Datetime):
        moments = (cells.dt.convert_time_zone("UTC") if in_utc else cells).dt.replace_time_zone(None)
        return dates.drop_midnight(moments.dt.cast_time_unit("us"))
    if cells.dtype == pl.Date:
        return cells
    with within(column.label):
        return column.encode().map(lambda text: dates.read_dates(text, order, in_utc))


def holds_dates(column: Column, sample: pl.Series) -> bool:
    """Whether most of the sample is dates. Bare digits are dates only under a header that says so."""
    sample = sample.gather_every(len(sample) // 100 + 1)
    may_be_digits = headings.is_dated(column.name)
    found = sum(dates.is_date(text) and (may_be_digits or not patterns.is_number(text)) for text in sample)
    return 2 * found > len(sample)

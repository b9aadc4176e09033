"""A column that chooses or orders rows: the dates or numbers that it holds, and the order that they give."""

from dataclasses import dataclass, replace

import polars as pl

from stoptables.datafiles import dates, headings, numerals, patterns
from stoptables.datafiles.source import Source, option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError, within
from stoptables.model.notation import spell_count

_TIME_OF_DAY = "^[0-9]{1,2}:[0-9]{2}"


@dataclass(frozen=True)
class Typed:
    """Text has neither dates nor numbers, and 20240131 under the header `date` is both. Other cells are null."""

    dates: pl.Series | None = None
    numbers: pl.Series | None = None
    unread: str | None = None  # a remark on the cells that are neither of the column's type nor missing


def read_typed(table: Table, column: Column, source: Source) -> Typed:
    filled = ~numerals.find_marks(column, source)
    sample = column.sample_of(filled)
    if not len(sample):
        return Typed(numbers=pl.repeat(None, len(filled), dtype=pl.Float64, eager=True))
    days = numbers = None
    if _holds_dates(column, sample):
        marked = column if filled.all() else column.pick(lambda cells: cells.set(~filled, None))
        days = _read_days(marked, source.date_order)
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


def _read_days(column: Column, order: str | None, in_utc: bool = False) -> pl.Series:
    """A column's dates, or times if any has one. A time is the local one that is written, unless `in_utc`."""
    cells = column.cells
    if isinstance(cells.dtype, pl.Datetime):
        moments = (cells.dt.convert_time_zone("UTC") if in_utc else cells).dt.replace_time_zone(None)
        return dates.drop_midnight(moments.dt.cast_time_unit("us"))
    if cells.dtype == pl.Date:
        return cells
    cells, codes = column.encode()
    with within(column.label):
        return replace(column, cells=cells, codes=codes).map(lambda text: dates.read_dates(text, order, in_utc))


def _holds_dates(column: Column, sample: pl.Series) -> bool:
    """Whether most of the sample is dates. Bare digits are dates only under a header that says so."""
    sample = sample.gather_every(len(sample) // 100 + 1)
    may_be_digits = headings.is_dated(column.name)
    found = sum(dates.is_date(text) and (may_be_digits or not patterns.is_number(text)) for text in sample)
    return 2 * found > len(sample)


def read_times(column: Column, source: Source, in_utc: bool = False) -> pl.Series | None:
    """The dates or times of day in a column, unless it holds neither."""
    column = column.as_labels()
    if column.sample.str.contains(_TIME_OF_DAY).all() and column.text.str.contains(_TIME_OF_DAY).all():
        return dates.read_dates("2000-01-01 " + column.text, None, in_utc)
    return _read_days(column, source.date_order, in_utc) if _holds_dates(column, column.sample) else None


def read_order(table: Table, column: Column, source: Source) -> pl.Series:
    """The indexes of the rows, sorted by a column of dates, times of day or numbers. Ties keep their order."""
    column = column.as_labels()
    keys = None if column.is_numeric else read_times(column, source, in_utc=True)
    if keys is None:
        numbers = read_typed(table, column, replace(source, missing=())).numbers
        keys = pl.repeat(None, len(table.rows), eager=True) if numbers is None else numbers
    table.refuse(column, keys.is_null(), f"is no date or number, which {option('order_by')} needs in every row.")
    return keys.rename("key").to_frame().with_row_index().sort("key", maintain_order=True)["index"]


def warn_of_falling_dates(table: Table, searches: pl.Series, source: Source) -> list[str]:
    """Many exports put the newest row first. A column of dates that rises shows that this one does not."""
    warnings = []
    for column in table.columns:
        if len(column.sample) < 2 or not _holds_dates(column, column.sample):
            continue
        try:
            readings = [_read_days(column, source.date_order, in_utc=True)]
        except InputError:
            readings = [_read_days(column, order, in_utc=True) for order in ("dmy", "mdy")]
        falls, rises = min(_count_steps(reading, searches) for reading in readings)
        if rises and not falls:
            return []
        # Dates in no order, such as those of birth, say nothing of arrival unless they are headed as the row's own.
        if falls > 3 * rises or (falls and headings.plain(column.name) in headings.DATES):
            warnings.append(
                f"the dates in {column.label} fall, but rows are taken to be in the order of arrival. "
                f"To sort them by date, name the column with {option('order_by')}."
            )
    return warnings[:1]


def _count_steps(moments: pl.Series, searches: pl.Series) -> tuple[int, int]:
    """How often a date is before, and how often after, the one above it in its search."""
    frame = pl.DataFrame({"search": searches, "moment": moments.to_physical()}).drop_nulls()
    steps = frame.select(pl.col("moment").diff().over("search")).to_series()
    return int((steps < 0).sum()), int((steps > 0).sum())

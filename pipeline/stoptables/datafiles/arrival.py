"""The order in which the rows arrived."""

from dataclasses import replace

import polars as pl

from stoptables.datafiles import dates, headings
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table
from stoptables.datafiles.typed import holds_dates, read_days, read_typed
from stoptables.model.errors import InputError

ORDER_BY = "`order_by` (--order-by)"
_TIME_OF_DAY = "^[0-9]{1,2}:[0-9]{2}"


def read_order(table: Table, column: Column, source: Source) -> pl.Series:
    """The indexes of the rows, sorted by a column of dates, times of day or numbers. Ties keep their order."""
    column = column.as_labels()
    if column.sample.str.contains(_TIME_OF_DAY).all() and column.text.str.contains(_TIME_OF_DAY).all():
        keys = dates.read_dates("2000-01-01 " + column.text, None, in_utc=True)
    elif holds_dates(column, column.sample) and not column.is_numeric:
        keys = read_days(column, source.date_order, in_utc=True)
    else:
        numbers = read_typed(table, column, replace(source, missing=())).numbers
        keys = pl.repeat(None, len(table.rows), eager=True) if numbers is None else numbers
    table.refuse(column, keys.is_null(), f"is no date or number, which {ORDER_BY} needs in every row.")
    return keys.rename("key").to_frame().with_row_index().sort("key", maintain_order=True)["index"]


def read_times(column: Column, source: Source) -> pl.Series | None:
    """The times as they are written, of a column that `read_order` takes. Plain numbers have none."""
    column = column.as_labels()
    if column.sample.str.contains(_TIME_OF_DAY).all():
        times = dates.read_dates("2000-01-01 " + column.text, None)
    elif holds_dates(column, column.sample):
        times = read_days(column, source.date_order)
    else:
        return None
    return None if times.has_nulls() else times


def warn_of_falling_dates(table: Table, searches: pl.Series, source: Source) -> list[str]:
    """Many exports put the newest row first. A column of dates that rises shows that this one does not."""
    warnings = []
    for column in table.columns:
        if len(column.sample) < 2 or not holds_dates(column, column.sample):
            continue
        try:
            readings = [read_days(column, source.date_order, in_utc=True)]
        except InputError:
            readings = [read_days(column, order, in_utc=True) for order in ("dmy", "mdy")]
        falls, rises = min(_count_steps(reading, searches) for reading in readings)
        if rises and not falls:
            return []
        # Dates in no order, such as those of birth, say nothing of arrival unless they are headed as the row's own.
        if falls > 3 * rises or (falls and headings.plain(column.name) in headings.DATES):
            warnings.append(
                f"the dates in {column.label} fall, but rows are taken to be in the order of arrival. "
                f"To sort them by date, name the column with {ORDER_BY}."
            )
    return warnings[:1]


def _count_steps(moments: pl.Series, searches: pl.Series) -> tuple[int, int]:
    """How often a date is before, and how often after, the one above it in its search."""
    frame = pl.DataFrame({"search": searches, "moment": moments.to_physical()}).drop_nulls()
    steps = frame.select(pl.col("moment").diff().over("search")).to_series()
    return int((steps < 0).sum()), int((steps > 0).sum())

"""The form that every kind of file is brought into: numbered rows, and columns of trimmed text."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from stoptables.datafiles.patterns import NUMBER, PADDING
from stoptables.model.errors import quote


@dataclass(frozen=True)
class Column:
    position: int  # from 1, counting empty columns too
    text: pl.Series  # null where blank
    stored: pl.Series | None = None  # Float64 where the file holds a number as such, and not its spelling
    name: str | None = None

    @property
    def label(self) -> str:
        return f"column {quote(self.name) if self.name else self.position}"

    @cached_property
    def sample(self) -> pl.Series:
        """Filled cells from all along the column: enough to tell what kind it is."""
        filled = self.text.drop_nulls()
        return filled.gather_every(len(filled) // 2000 + 1)

    @cached_property
    def is_numeric(self) -> bool:
        """A low bar, so that a column with many bad values is refused rather than passed over."""
        return len(self.sample) > 0 and 5 * self.sample.str.contains(NUMBER).sum() >= len(self.sample)


@dataclass(frozen=True)
class Table:
    rows: pl.Series  # each row's number in the file, from 1
    columns: tuple[Column, ...]
    widths: pl.Series | None = None  # fields in each row of a text file
    separator: str | None = None
    sheet: str | None = None
    notes: tuple[str, ...] = ()  # what the reader decided, for the summary

    def where(self, keep: pl.Series) -> "Table":
        if keep.all():
            return self
        columns = tuple(
            replace(c, text=c.text.filter(keep), stored=None if c.stored is None else c.stored.filter(keep))
            for c in self.columns
        )
        widths = None if self.widths is None else self.widths.filter(keep)
        return replace(self, rows=self.rows.filter(keep), columns=columns, widths=widths)

    def without_empty_rows(self) -> "Table":
        filled = pl.repeat(False, len(self.rows), eager=True)
        for column in self.columns:
            filled = filled | column.text.is_not_null()
        return self.where(filled)

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def place(self, index: int, column: Column) -> str:
        return f"row {self.rows[index]}, {column.label}"


def trimmed(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(PADDING).replace("", None)


def row_numbers(count: int, start: int = 1) -> pl.Series:
    return pl.int_range(start, start + count, dtype=pl.Int64, eager=True)


def first(mask: pl.Series) -> int | None:
    """The index of the first true entry."""
    found = mask.arg_true()
    return int(found[0]) if len(found) else None


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"

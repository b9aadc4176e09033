"""The form that every kind of file is brought into: numbered rows, and columns of trimmed text."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from stoptables.datafiles.patterns import NUMBER, NUMBER_WITH, PADDING
from stoptables.model.errors import InputError, quote


class NoRowsError(InputError):
    """A file has a header and nothing more. Among several files, that is no fault."""


@dataclass(frozen=True)
class Column:
    position: int  # from 1, counting empty columns too
    text: pl.Series  # null where blank
    stored: pl.Series | None = None  # Float64 where the file holds a number as such, and not its spelling
    name: str | None = None
    absent_from: str | None = None  # one of several files that lacks the column
    is_whole: bool = False  # whether it holds lengths

    @property
    def label(self) -> str:
        return f"column {quote(self.name) if self.name else self.position}"

    @cached_property
    def sample(self) -> pl.Series:
        return sample_of(self.text)

    @cached_property
    def is_numeric(self) -> bool:
        """A low bar, so that a column with many bad values is refused rather than passed over."""
        return len(self.sample) > 0 and 5 * self.sample.str.contains(NUMBER).sum() >= len(self.sample)

    @cached_property
    def spelled(self) -> pl.Series:
        """The text, but null where a number is stored as such."""
        return self.text if self.stored is None else self.text.set(self.stored.is_not_null(), None)

    @cached_property
    def fits(self) -> dict[str, pl.Series]:
        """For each decimal mark, the cells that spell a number with it."""
        return {mark: self.spelled.str.contains(pattern).fill_null(False) for mark, pattern in NUMBER_WITH.items()}

    @cached_property
    def is_number(self) -> pl.Series:
        spells = self.fits["."] | self.fits[","]
        return spells if self.stored is None else spells | self.stored.is_finite().fill_null(False)


@dataclass(frozen=True)
class JoinedFile:
    """One of the files whose rows a table joins."""

    name: str
    has_points: bool


@dataclass(frozen=True)
class Table:
    rows: pl.Series  # each row's number in its file, from 1
    columns: tuple[Column, ...]
    widths: pl.Series | None = None  # fields in each row of a text file
    separator: str | None = None
    sheet: str | None = None
    notes: tuple[str, ...] = ()  # what the reader decided, for the summary
    has_header: bool = False  # whether the format itself names the columns
    has_points: bool = False  # whether it is a format in which a bare 1.250 has a decimal point
    files: tuple[JoinedFile, ...] = ()  # none for a single file
    file_of: pl.Series | None = None  # each row's index in `files`

    def where(self, keep: pl.Series) -> "Table":
        if keep.all():
            return self

        def kept(cells: pl.Series | None) -> pl.Series | None:
            return None if cells is None else cells.filter(keep)

        columns = tuple(replace(c, text=c.text.filter(keep), stored=kept(c.stored)) for c in self.columns)
        return replace(
            self, rows=self.rows.filter(keep), columns=columns, widths=kept(self.widths), file_of=kept(self.file_of)
        )

    def without_empty_rows(self) -> "Table":
        filled = pl.repeat(False, len(self.rows), eager=True)
        for column in self.columns:
            filled = filled | column.text.is_not_null()
        return self.where(filled)

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def spans(self) -> Iterator[slice]:
        """The indexes of each file's rows."""
        start = 0
        for length in [len(self.rows)] if self.file_of is None else self.file_of.rle().struct.field("len"):
            yield slice(start, start + length)
            start += length

    def file(self, index: int) -> JoinedFile:
        return JoinedFile("", self.has_points) if self.file_of is None else self.files[int(self.file_of[index])]

    def row(self, index: int) -> str:
        name = self.file(index).name
        return f"row {self.rows[index]}" + (f" of {name}" if name else "")

    def place(self, index: int, column: Column) -> str:
        return f"{self.row(index)}, {column.label}"

    def show(self, index: int, column: Column) -> str:
        text = column.text[index]
        return f"{'a blank' if text is None else quote(text)} in {self.row(index)}"


def make_column(position: int, cells: list[Any]) -> Column:
    """A column from the values that a workbook or JSON stores."""
    # `type`, because a boolean is an int to `isinstance`. A huge int keeps its digits as text.
    numbers = [cell if type(cell) is float or (type(cell) is int and abs(cell) < 2**53) else None for cell in cells]
    texts = [str(c) if n is None and c is not None else None for c, n in zip(cells, numbers, strict=True)]
    stored = pl.Series(numbers, dtype=pl.Float64)
    try:
        others = pl.Series(texts, dtype=pl.String)
    except (UnicodeError, TypeError):
        raise InputError(f"column {position} holds text that is not valid Unicode.") from None
    spelled = stored.cast(pl.String).str.strip_suffix(".0")
    return Column(position, spelled.zip_with(stored.is_not_null(), trimmed(others)), stored)


def sample_of(text: pl.Series) -> pl.Series:
    """Filled cells from all along a column: enough to tell what kind it is."""
    filled = text.drop_nulls()
    return filled.gather_every(len(filled) // 2000 + 1)


def trimmed(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(PADDING).replace("", None)


def row_numbers(count: int, start: int = 1) -> pl.Series:
    return pl.int_range(start, start + count, dtype=pl.Int64, eager=True)


def first(mask: pl.Series) -> int | None:
    """The index of the first true entry."""
    found = mask.arg_true()
    return int(found[0]) if len(found) else None

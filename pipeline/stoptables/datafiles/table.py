"""The form that every kind of file is brought into: numbered rows, and columns of cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from stoptables.datafiles.patterns import NUMBER, NUMBER_WITH, PADDING
from stoptables.datafiles.source import option
from stoptables.model.errors import InputError, quote

ALONG_A_ROW = "If the values run along a row, put each in a row of its own, as only columns are read"


class NoRowsError(InputError):
    """There is no row to use. Among several files, or where checks will judge it, that is no fault."""

    @classmethod
    def caused(cls, error: BaseException | None) -> bool:
        """Whether the error is one of these, perhaps with its place put before it."""
        return error is not None and (isinstance(error, cls) or cls.caused(error.__context__))


@dataclass(frozen=True)
class Column:
    position: int  # from 1, counting empty columns too
    cells: pl.Series  # trimmed text, or the numbers or dates of Parquet; null where blank
    mixed: pl.Series | None = None  # beside text, the numbers that the file holds as such
    name: str | None = None
    codes: pl.Series | None = None  # if cells are shared between rows, each row's index among them
    head: pl.Series | None = None  # the first cells of a column that was left unread
    labels: "Column | None" = None  # the cells for `as_labels`, where those differ
    fault: str | None = None  # why it cannot be used: a file or a row lacks it, or it was left unread
    is_whole: bool = False  # whether it holds lengths
    is_key: bool = False  # whether it names segments or folders, and so is never guessed to hold anything else

    @property
    def label(self) -> str:
        return f"column {quote(self.name) if self.name else self.position}"

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == pl.String

    def __getitem__(self, index: int) -> str | None:
        cell: str | None = self.pick(lambda cells: cells.slice(index, 1)).text[0]
        return cell

    def pick(self, choose: Callable[[pl.Series], pl.Series]) -> "Column":
        """Some of the rows."""
        column = replace(self, labels=self.labels and self.labels.pick(choose))
        column = column if self.mixed is None else replace(column, mixed=choose(self.mixed))
        if self.codes is None:
            return replace(column, cells=choose(self.cells))
        return replace(column, codes=choose(self.codes))

    def as_labels(self) -> "Column":
        """As it chooses, groups or orders rows: a merged cell is then in every row that it covers."""
        other = self.labels
        return replace(self, cells=other.cells, mixed=other.mixed, codes=other.codes, labels=None) if other else self

    def encode(self) -> tuple[pl.Series, pl.Series]:
        """The cells that rows share, and each row's index among them."""
        return encode(self.cells) if self.codes is None else (self.cells, self.codes)

    def map(self, function: Callable[[pl.Series], pl.Series]) -> pl.Series:
        """A function of each row's text, worked out once for a cell that rows share."""
        if self.codes is None:
            return function(self.cells.cast(pl.String))
        if len(self.codes) < len(self.cells):
            return function(self.cells.gather(self.codes).cast(pl.String))
        return function(self.cells.cast(pl.String)).gather(self.codes)

    def has(self, pattern: str) -> pl.Series:
        """The cells that are text, and match."""
        if not self.is_text:
            return pl.repeat(False, len(self.is_blank), eager=True)
        found = self.map(lambda text: text.str.contains(pattern)).fill_null(False)
        return found if self.mixed is None else found & self.mixed.is_null()

    @cached_property
    def text(self) -> pl.Series:
        return self.map(lambda text: text)

    @cached_property
    def is_blank(self) -> pl.Series:
        return self.cells.is_null() if self.codes is None else self.cells.is_null().gather(self.codes).fill_null(True)

    @cached_property
    def stored(self) -> pl.Series | None:
        """Float64 where the file holds a number as such, and not its spelling."""
        if not self.cells.dtype.is_numeric():
            return self.mixed
        if self.cells.dtype.is_float() and self.cells.dtype != pl.Float64:
            # By way of its spelling, a 32-bit 0.1 is 0.1 and not 0.10000000149.
            spelled = self.cells.to_frame().lazy().cast(pl.String).cast(pl.Float64)
            return spelled.collect(engine="streaming").to_series().rechunk()
        return self.cells.cast(pl.Float64)

    @cached_property
    def sample(self) -> pl.Series:
        return self.sample_of(~self.is_blank) if self.head is None else self.head

    def sample_of(self, keep: pl.Series) -> pl.Series:
        """The text of cells from all along the column: enough to tell what kind it is."""
        indexes = keep.arg_true()
        return self.pick(lambda cells: cells.gather(indexes.gather_every(len(indexes) // 2000 + 1))).text

    @cached_property
    def is_numeric(self) -> bool:
        """A low bar, so that a column with many bad values is refused rather than passed over."""
        return len(self.sample) > 0 and 5 * self.sample.str.contains(NUMBER).sum() >= len(self.sample)

    @cached_property
    def fits(self) -> dict[str, pl.Series]:
        """For each decimal mark, the cells that spell a number with it."""
        return {mark: self.has(pattern) for mark, pattern in NUMBER_WITH.items()}

    @cached_property
    def is_spelled(self) -> pl.Series:
        return self.fits["."] | self.fits[","]

    @cached_property
    def is_number(self) -> pl.Series:
        return self.is_spelled if self.stored is None else self.is_spelled | self.stored.is_finite().fill_null(False)


@dataclass(frozen=True)
class Table:
    rows: pl.Series  # each row's number in its file, from 1
    columns: tuple[Column, ...]
    widths: pl.Series | None = None  # fields in each row of a text file
    separator: str | None = None
    is_cut: bool = False  # whether its last line has no line end
    sheet: str | None = None
    notes: tuple[str, ...] = ()  # what the reader decided, for the summary
    has_header: bool = False  # whether the format itself names the columns
    has_points: bool = False  # whether it is a format in which a bare 1.250 has a decimal point
    files: tuple[tuple[str, bool], ...] = ()  # if several are joined, the name and `has_points` of each
    file_of: pl.Series | None = None  # each row's index in `files`

    def where(self, keep: pl.Series) -> "Table":
        if keep.all():
            return self
        columns = tuple(column.pick(lambda cells: cells.filter(keep)) for column in self.columns)
        widths, file_of = (None if each is None else each.filter(keep) for each in (self.widths, self.file_of))
        return replace(self, rows=self.rows.filter(keep), columns=columns, widths=widths, file_of=file_of)

    @property
    def has_guessed_encoding(self) -> bool:
        return any(note.startswith("encoding") for note in self.notes)

    def replacing(self, *columns: Column) -> "Table":
        new = {column.position: column for column in columns}
        return replace(self, columns=tuple(new.get(column.position, column) for column in self.columns))

    def without_empty_rows(self) -> "Table":
        filled = pl.repeat(False, len(self.rows), eager=True)
        for column in self.columns:
            filled = filled | ~column.is_blank
        return self.where(filled)

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def spans(self) -> Iterator[slice]:
        """The indexes of each file's rows."""
        start = 0
        for length in [len(self.rows)] if self.file_of is None else self.file_of.rle().struct.field("len"):
            yield slice(start, start + length)
            start += length

    def file(self, index: int) -> tuple[str, bool]:
        return ("", self.has_points) if self.file_of is None else self.files[int(self.file_of[index])]

    def row(self, index: int) -> str:
        name, _ = self.file(index)
        return f"row {self.rows[index]}" + (f" of {name}" if name else "")

    def place(self, index: int, column: Column) -> str:
        return f"{self.row(index)}, {column.label}"

    def refuse(self, column: Column, bad: pl.Series, cause: str) -> None:
        """Raise an error for the first bad cell, if there is one."""
        if (at := first(bad)) is not None:
            cell = "a blank" if column[at] is None else quote(column[at])
            raise InputError(f"{self.place(at, column)}: {cell} {cause}")

    def show(self, index: int, column: Column) -> str:
        text = column[index]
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


def choose_table(noun: str, tables: Mapping[str, Table]) -> tuple[str, Table]:
    """Of a file's sheets, members or lists, the only one that is not just text, with its name."""
    names = list(tables) if len(tables) == 1 else [name for name, table in tables.items() if not _is_text(table)]
    if len(names) != 1:
        raise refuse_several(noun, names or list(tables))
    name, others = names[0], [quote(other) for other in tables if other != names[0]]
    return name, tables[name].noting(f"{noun}s of text not read: {list_some(others)}") if others else tables[name]


def refuse_several(noun: str, names: Sequence[str]) -> InputError:
    found = list_some([quote(name) for name in names])
    return InputError(f"several {noun}s could hold the table: {found}. Name one with {option('sheet')}.")


def _is_text(table: Table) -> bool:
    """A page of notes may hold a stray number, such as a year, but no column of them."""
    numbers = [int(column.sample.str.contains(NUMBER).sum()) for column in table.columns]
    filled = sum(len(column.sample) for column in table.columns)
    return max(numbers, default=0) <= 1 and 5 * sum(numbers) <= filled


def list_some(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def encode(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct cells, and each row's index among them."""
    distinct = cells.drop_nulls().unique(maintain_order=True)
    codes = pl.int_range(len(distinct), dtype=pl.UInt32, eager=True)
    return distinct, cells.replace_strict(distinct, codes, default=None) if len(distinct) else codes.clear(len(cells))


def trimmed(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(PADDING).replace("", None)


def row_numbers(count: int, start: int = 1) -> pl.Series:
    return pl.int_range(start, start + count, dtype=pl.Int32, eager=True)


def first(mask: pl.Series) -> int | None:
    """The index of the first true entry."""
    found = mask.arg_true()
    return int(found[0]) if len(found) else None

"""Which rows are read: those that `where` chooses, apart from totals and rows with no key or no value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from stoptables.datafiles import column_choice, numerals, totals
from stoptables.datafiles.condition import choose_rows
from stoptables.datafiles.source import REFUSE, SKIP, Source, option
from stoptables.datafiles.table import Column, NoRowsError, Table, first
from stoptables.model.errors import InputError
from stoptables.model.notation import spell_count


@dataclass
class Reading:
    """The rows that are read, with the numbers of each column that was asked for, and what there is to say of them."""

    source: Source
    table: Table
    columns: Sequence[Column]  # of the whole table: the values, and then their weights if they have any
    what: str
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    series: list[pl.Series] = field(default_factory=list)
    chosen: Table | None = None  # the segments' names in the rows that `where` keeps, unless all of those are usable

    def narrow(self, column: Column) -> Column:
        """A column of the whole table, with only these rows."""
        return next(other for other in self.table.columns if other.position == column.position)

    def report(self, others: Iterable[Column | None], list_all: bool = False) -> tuple[str, tuple[str, ...]]:
        """The summary and the warnings. `others` are the further columns that were used."""
        used = {column.position for column in (*self.columns, *others) if column is not None}
        unused = (column for column in self.table.columns if column.position not in used)
        unread = [column for column in unused if len(column.sample) and (list_all or column.is_numeric)]
        notes = [*self.table.notes, *self.notes, *([f"not read: {column_choice.listed(unread)}"] if unread else [])]
        name, values = self.source.describe(self.table.sheet, is_short=True), self.series[0]
        low, high = values[[values.arg_min() or 0, values.arg_max() or 0]]
        lead = f"{name}: {self.what}, {spell_count(len(values), 'row')}, from {low:.15g} to {high:.15g}"
        return "; ".join([lead, *notes]), tuple(f"{name}: {warning}" for warning in self.warnings)


def read_rows(
    table: Table, columns: Sequence[Column], keys: Sequence[Column], found: totals.Totals, source: Source
) -> Reading:
    chosen, warnings = choose_rows(table, columns, source)
    read = Reading(source, table, columns, columns[0].label, warnings)
    if source.where is not None:
        read.notes.append(f"{spell_count(int((~chosen).sum()), 'row')} left out by `where`")
    named = _skip_blanks(read, keys, chosen)
    observed, summaries, doubts = totals.leave_out(table, found, named)
    read.notes += summaries
    keep = _skip_missing(read, observed)
    series, spellings, marks = numerals.read_columns(table, columns, keep, source)
    absent = int((observed & ~keep).sum())
    if columns[0].is_whole and REFUSE not in source.missing and (at := first(series[0] == 0)) is not None:
        empty = (series[0] == 0).fill_null(False)
        keep &= ~empty
        if not keep.any():
            raise InputError(f"every length in {columns[0].label} is 0, which leaves nothing to decide.")
        count = spell_count(int(empty.sum()), "search", "searches")
        read.notes.append(f"{count} of length 0 skipped ({'first ' if empty.sum() > 1 else ''}in {table.row(at)})")
    _check_enough(read, int(keep.sum()), absent)
    read.notes += spellings
    read.warnings += doubts + marks
    if keys and (len(columns) > 1 or keep.sum() < named.sum()):
        read.chosen = replace(table, columns=tuple(keys)).where(named)
    read.table = table.where(keep)
    for column, values in zip(columns, series, strict=True):
        # Numbers that the file stores as such are in the kept rows already.
        stored = None if column.is_text else read.narrow(column).stored
        read.series.append(values.filter(keep) if stored is None else stored)
    return read


def _skip_blanks(read: Reading, keys: Sequence[Column], keep: pl.Series) -> pl.Series:
    """The rows of `keep` that name their segment. NA may be a country."""
    notes, total = [], int(keep.sum())
    for key in keys:
        if (at := first(blank := keep & key.is_blank)) is not None:
            count = spell_count(int(blank.sum()), "row")
            notes.append(f"{count} with a blank in {key.label} skipped (first in {read.table.row(at)})")
            keep &= ~blank
    if not keep.any():
        raise NoRowsError(f"no row names its segment: {'; '.join(notes)}.")
    if _are_many(total - int(keep.sum()), total):
        read.warnings.append(f"{'; '.join(notes)}.")
    read.notes += notes
    return keep


def _skip_missing(read: Reading, keep: pl.Series) -> pl.Series:
    """The rows of `keep` that have a value in each of the columns."""
    for column in read.columns:
        numerals.check_calculated(read.table, column, keep)
    for column in () if REFUSE in read.source.missing else read.columns:
        lacking = numerals.find_marks(column, read.source)
        if SKIP in read.source.missing:
            lacking |= ~column.is_number
        lacking &= keep
        if (at := first(lacking)) is not None:
            count, cell = spell_count(int(lacking.sum()), "missing value"), read.table.show(at, column)
            place = "" if column is read.columns[0] else f" in {column.label}"
            read.notes.append(f"{count}{place} skipped ({'first ' if lacking.sum() > 1 else ''}{cell})")
            keep &= ~lacking
    return keep


def _check_enough(read: Reading, present: int, absent: int) -> None:
    """A column that is mostly gaps is more often the wrong column, or a failed export, than a sample."""
    place, share = " or ".join(c.label for c in read.columns), f"{absent:,} of the {absent + present:,} values"
    fix = "If that is as it should be, give"
    if not present:
        raise NoRowsError(f"every value in {place} is missing.")
    if absent > present and not read.source.missing:
        raise InputError(f"{share} in {place} are missing, which is more than half. {fix} {option('missing', SKIP)}.")
    if _are_many(absent, absent + present) and not read.source.missing:
        read.warnings.append(f"{share} are missing, and are skipped. {fix} {option('missing', 'NA')}.")


def _are_many(absent: int, total: int) -> bool:
    """A few gaps are only noted. Many may be a failing export, which a quiet nightly job must hear of."""
    return absent >= 5 and absent > 0.1 * total

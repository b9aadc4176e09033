"""Values that are missing, and what the option `missing` makes of them."""

import re
from collections.abc import Sequence

import polars as pl

from stoptables.datafiles import patterns
from stoptables.datafiles.source import REFUSE, SKIP, Source, option
from stoptables.datafiles.table import Column, NoRowsError, Table, first
from stoptables.model.errors import InputError
from stoptables.model.notation import spell_count

_FEW, _USUAL_SHARE = 5, 0.1


def find_marks(column: Column, source: Source) -> pl.Series:
    """The cells that are blank, or hold a usual mark or one of the user's."""
    found = column.is_blank | column.has(patterns.MISSING)
    marks = [mark.strip().lower() for mark in source.missing if mark not in (SKIP, REFUSE)]
    # The mark -999 is also written -999.0 or -999,00.
    numbers = [float(mark) for mark in marks if re.match(patterns.PLAIN, mark)]

    def is_marked(text: pl.Series) -> pl.Series:
        spelled = text.str.replace(",(0{1,2}|0{4,})$", "").cast(pl.Float64, strict=False)
        return text.str.to_lowercase().is_in(marks) | spelled.is_in(numbers)

    if column.stored is not None:
        numbers += [float(mark) for mark in marks if mark in ("inf", "-inf")]
        found |= (column.stored.is_nan() | column.stored.is_in(numbers)).fill_null(False)
    if marks and not column.cells.dtype.is_numeric():
        found |= column.map(is_marked).fill_null(False)
    return found


def skip_blanks(table: Table, keys: Sequence[Column], keep: pl.Series) -> tuple[pl.Series, list[str], list[str]]:
    """The rows of `keep` that name their segment, with notes and warnings. NA may be a country."""
    notes, total = [], int(keep.sum())
    for key in keys:
        if (at := first(blank := keep & key.is_blank)) is not None:
            count = spell_count(int(blank.sum()), "row")
            notes.append(f"{count} with a blank in {key.label} skipped (first in {table.row(at)})")
            keep &= ~blank
    if not keep.any():
        raise NoRowsError(f"no row names its segment: {'; '.join(notes)}.")
    return keep, notes, [f"{'; '.join(notes)}."] if _are_many(total - int(keep.sum()), total) else []


def _are_many(absent: int, total: int) -> bool:
    return absent >= _FEW and absent > _USUAL_SHARE * total


def skip_missing(
    table: Table, columns: Sequence[Column], keep: pl.Series, source: Source
) -> tuple[pl.Series, list[str]]:
    """The rows of `keep` that have a value in each of the columns, and notes on the others."""
    if REFUSE in source.missing:
        return keep, []
    notes = []
    for column in columns:
        lacking = find_marks(column, source)
        if SKIP in source.missing:
            lacking |= ~column.is_number
        lacking &= keep
        if (at := first(lacking)) is not None:
            count = spell_count(int(lacking.sum()), "missing value")
            place = "" if column is columns[0] else f" in {column.label}"
            notes.append(f"{count}{place} skipped ({'first ' if lacking.sum() > 1 else ''}{table.show(at, column)})")
            keep &= ~lacking
    return keep, notes


def check_enough(columns: Sequence[Column], present: int, absent: int, source: Source) -> None:
    """A column that is mostly gaps is more often the wrong column, or a failed export, than a sample."""
    place = " or ".join(column.label for column in columns)
    if not present:
        raise NoRowsError(f"every value in {place} is missing.")
    if absent > present and not source.missing:
        raise InputError(
            f"{absent:,} of the {absent + present:,} values in {place} are missing, which is more than half. "
            f"If that is as it should be, give {option('missing', SKIP)}."
        )


def warn_of_many(present: int, absent: int, source: Source) -> list[str]:
    """A few gaps are only noted. Many may be a failing export, which a quiet nightly job must hear of."""
    if source.missing or not _are_many(absent, absent + present):
        return []
    return [
        f"{absent:,} of the {absent + present:,} values are missing, and are skipped. "
        f"If that is as it should be, give {option('missing', 'NA')}."
    ]

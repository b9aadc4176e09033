"""Values that are missing, and what the option `missing` makes of them."""

import re
from collections.abc import Sequence

import polars as pl

from stoptables.datafiles import patterns
from stoptables.datafiles.source import REFUSE, SKIP, Source, option
from stoptables.datafiles.table import Column, Table, first
from stoptables.model.errors import InputError
from stoptables.model.notation import spell_count

_FEW, _USUAL_SHARE = 5, 0.1


def find_marks(column: Column, source: Source) -> pl.Series:
    """The cells that are blank, or hold a usual mark or one of the user's."""
    found = column.text.str.contains(patterns.MISSING).fill_null(True)
    if marks := [mark.strip().lower() for mark in source.missing if mark not in (SKIP, REFUSE)]:
        found |= column.text.str.to_lowercase().is_in(marks).fill_null(True)
        # The mark -999 is also written -999.0 or -999,00.
        if numbers := [float(mark) for mark in marks if re.match(patterns.PLAIN, mark)]:
            spelled = column.text.str.replace(",(0{1,2}|0{4,})$", "")
            found |= spelled.cast(pl.Float64, strict=False).is_in(numbers).fill_null(False)
    return found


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
        raise InputError(f"every value in {place} is missing.")
    if absent > present and not source.missing:
        raise InputError(
            f"{absent:,} of the {absent + present:,} values in {place} are missing, which is more than half. "
            f"If that is as it should be, give {option('missing', SKIP)}."
        )


def warn_of_many(present: int, absent: int, source: Source) -> list[str]:
    """A few gaps are only noted. Many may be a failing export, which a quiet nightly job must hear of."""
    if source.missing or absent < _FEW or absent <= _USUAL_SHARE * (absent + present):
        return []
    return [
        f"{absent:,} of the {absent + present:,} values are missing, and are skipped. "
        f"If that is as it should be, give {option('missing', 'NA')}."
    ]

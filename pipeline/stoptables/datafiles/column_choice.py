"""Which columns to read. One is taken without being named only where no other could be meant."""

import difflib
from collections.abc import Iterable

import polars as pl

from stoptables.datafiles import headings, patterns, totals
from stoptables.datafiles.source import Source, option
from stoptables.datafiles.table import ALONG_A_ROW, Column, Table, list_some, row_numbers
from stoptables.model.errors import InputError, quote


def find_headed(table: Table, name: str) -> list[Column]:
    """The columns with this header, or failing that with one that differs only in case, spacing or punctuation."""
    found = [c for c in table.columns if c.name == name.strip()]
    for form in (headings.folded, headings.plain):
        found = found or [c for c in table.columns if c.name and form(name) and form(c.name) == form(name)]
    return found


def may_need(column: Column, source: Source) -> bool:
    """From a column's first rows, whether an option may name it, or it may hold offers, weights or totals' labels."""
    options = (source.column, source.weight_column, source.order_by, source.where, *source.by)
    words, header = " ".join(headings.plain(text) for text in options), headings.plain(column.name)
    position = str(column.position)
    if not header or f" {header} " in f" {words} " or any(text and text.strip() == position for text in options):
        return True
    if f'"{position}"' in (source.where or "") or (source.weight_column is None and header in headings.WEIGHTS):
        return True
    may_be_numbers = not len(sample_values(column)) or column.sample.str.contains(patterns.NUMBER).any()
    if source.column is None and (may_be_numbers or headings.without_unit(column.name) in headings.VALUES["offers"]):
        return True
    return column.has(totals.LABEL).any()


def named(table: Table, name: str, key: str) -> Column:
    """The column that the option `key` names, by its header or its position."""
    found = find_headed(table, name)
    at_position = [c for c in table.columns if str(c.position) == name.strip()]
    if len({c.position for c in found + at_position}) > 1:
        positions = " or ".join(str(p) for p in sorted({c.position for c in found + at_position}))
        raise InputError(
            f"{quote(name)} could be column {positions}. Give {option(key)} a position, or rename a header."
        )
    if found or at_position:
        return check_usable((found or at_position)[0])

    names = [column.name for column in table.columns if column.name]
    if not names:
        raise InputError(
            f"there is no column {quote(name)}: no header was found. "
            f"Give {option(key)} a position from 1 to {len(table.columns)}."
        )
    folded = {headings.folded(header): header for header in names}
    nearest = difflib.get_close_matches(headings.folded(name)[:100], folded, n=1)
    hint = f" Did you mean {quote(folded[nearest[0]])}?" if nearest else ""
    if key == "column" and name.strip() in table.columns[0].sample:
        hint += f" It labels a row. {ALONG_A_ROW}."
    if table.has_guessed_encoding and not "".join(names).isascii():
        hint += f" If the headers look garbled, give the file's {option('encoding')}."
    raise InputError(f"there is no column {quote(name)} for {option(key)}.{hint} Found: {listed(table.columns)}.")


def is_declined(table: Table, name: str | None) -> bool:
    """Whether an option says "none", to do without a column that would be found by its header."""
    taken = any(headings.plain(column.name) == "none" for column in table.columns)
    return name is not None and headings.folded(name) == "none" and not taken


def headed(columns: Iterable[Column], words: frozenset[str], fix: str) -> Column | None:
    """The one column whose header is among `words`, if there is any."""
    found = [column for column in columns if headings.plain(column.name) in words and not column.is_key]
    if len(found) > 1:
        raise InputError(f"columns {listed(found)} could each be meant. {fix}")
    return check_usable(found[0]) if found else None


def value_column(table: Table, role: str, taken: Iterable[Column | None], may_weigh: bool) -> Column:
    """The only column of numbers, apart from those `taken` and, if `may_weigh`, plainly named weights."""
    others = {column.position for column in taken if column is not None}
    free = [c for c in table.columns if c.position not in others and not c.is_key and (c.name or len(c.sample))]
    # A column headed as the values counts even if none can be read, or its neighbour would take its place.
    found = [
        column
        for column in free
        if (column.is_numeric or headings.without_unit(column.name) in headings.VALUES[role])
        and not _is_row_label(table, column)
    ]
    if may_weigh:
        found = [column for column in found if headings.plain(column.name) not in headings.WEIGHTS] or found
    if not found and len(free) == 1:
        return check_usable(free[0])
    found = found or [c for c in free if _is_sparse_numeric(c) and not _is_row_label(table, c)]
    if not found:
        raise InputError(
            f"no column of numbers was found in rows {table.rows[0]} to {table.rows[-1]}. "
            f"Found: {listed(table.columns)}. Name one with {option('column')} to see what is wrong with it."
        )
    if len(found) > 1:
        raise _several(table, list(map(check_usable, found)), may_weigh)
    column = found[0]
    doubtful = headings.is_key(column.name) or headings.plain(column.name) in headings.WEIGHTS
    if doubtful and len(free) > 1:
        raise InputError(
            f"the header of {column.label} suggests that it does not hold the values. "
            f"Name the column that does with {option('column')}. Found: {listed(table.columns)}."
        )
    return check_usable(column)


def warn_of_choice(table: Table, source: Source, role: str, column: Column, weight: Column | None) -> list[str]:
    """Where a column that was not named may be the wrong one."""
    warnings = []
    others = [c for c in table.columns if c is not column and c is not weight and not c.is_key and len(c.sample)]
    if weight and source.weight_column is None and others and headings.plain(weight.name) in headings.MEASURES:
        warnings.append(
            f"{weight.label} is used as weights, which say how often each value occurs. If it is something else, "
            f"give {option('weight_column', 'none')}. If it is right, name it with {option('weight_column')}."
        )
    is_headed = headings.without_unit(column.name) in headings.VALUES[role]
    for other in others if source.column is None else ():
        sample = sample_values(other)
        if other.is_numeric or not len(sample) or headings.is_dated(other.name):
            continue
        priced = sample.str.contains(f"^.{{0,12}}(?:{patterns.CURRENCY} ?[0-9]|[0-9] ?{patterns.CURRENCY}(?:\\W|$))")
        units = sample.str.extract(r"^[0-9][0-9.,' ]*(/?[\p{L}/]+)$").drop_nulls()
        has_unit = 2 * len(units) > len(sample) > 1 and units.n_unique() <= min(3, len(units) - 1)
        if 2 * priced.sum() > len(sample) or (not is_headed and (has_unit or _is_sparse_numeric(other))):
            warnings.append(
                f"{column.label} was read, but {other.label} looks like numbers with text or gaps, such as "
                f"{quote(sample[0])}. Name the one that you mean with {option('column')}."
            )
    return warnings[:3]


def sample_values(column: Column) -> pl.Series:
    """A column's sample, without the marks for a missing value."""
    return column.sample.filter(~column.sample.str.contains(patterns.MISSING))


def _is_sparse_numeric(column: Column) -> bool:
    sample = sample_values(column)
    return 2 * sample.str.contains(patterns.NUMBER).sum() > len(sample)


def check_usable(column: Column) -> Column:
    if column.fault is not None:
        raise InputError(column.fault)
    return column


def _is_row_label(table: Table, column: Column) -> bool:
    """Dates written as numbers, and the unheaded row numbers that pandas and R put first."""
    if headings.plain(column.name) in headings.DATES or column.name == headings.ROW_NAMES:
        return True
    if column.position > 1 or headings.plain(column.name) not in ("", "unnamed 0"):
        return False
    if not any(other.name and other.is_numeric for other in table.columns[1:]):
        return False
    return all(
        any(
            column.text[span].eq_missing(row_numbers(span.stop - span.start, start).cast(str)).all() for start in (0, 1)
        )
        for span in table.spans()
    )


def _several(table: Table, found: list[Column], may_weigh: bool) -> InputError:
    fix = f"Name the one to read with {option('column')}"
    if may_weigh:
        fix += f", and any counts or probabilities with {option('weight_column')}"
    if table.separator == "," and not any(column.name for column in table.columns):
        fix += f". If the commas are inside numbers, give the decimal mark with {option('decimal')}"
    is_series = len(found) > 2 and not any(column.name and column.name[0].isalpha() for column in found)
    if is_series or len(found) > len(table.rows):
        fix += f". {ALONG_A_ROW}"
    return InputError(f"from row {table.rows[0]} on, columns {listed(found)} could each hold the values. {fix}.")


def listed(columns: Iterable[Column]) -> str:
    return list_some([quote(c.name) if c.name else str(c.position) for c in columns if c.name or len(c.sample)])

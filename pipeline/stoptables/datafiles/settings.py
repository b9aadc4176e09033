"""A small table of settings, one row for each segment."""

import logging
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

import polars as pl

from stoptables.datafiles import column_choice, groups, headings, numerals, totals
from stoptables.datafiles.condition import choose_rows
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table
from stoptables.model.errors import InputError, quote
from stoptables.model.options import OPTIONS, Form

SEGMENT = "segment"
_WHOLE = ("n", "picks")
_NUMBERS = (Form.NUMBER, Form.CHANCE)


def read(table: Table, source: Source) -> pl.DataFrame:
    table = table.replacing(*(column.as_labels() for column in table.columns))  # a merged setting is every row's
    keys = {c.position: name for name in (SEGMENT, *source.by) for c in column_choice.find_headed(table, name)}
    forms = {headings.plain(name): option.form for name, option in OPTIONS.items()}
    table = table.replacing(*(replace(c, is_whole=headings.plain(c.name) in _WHOLE) for c in table.columns))
    numeric = [c.position for c in table.columns if c.is_whole or forms.get(headings.plain(c.name)) in _NUMBERS]
    keep, warnings = _choose_rows(table, source, keys, [at for at in numeric if at not in keys])
    table = table.where(keep)
    others = [c for c in table.columns if c.position not in keys]
    used = [c for c in others if c.position in numeric]
    for column in table.columns:
        if column.position in keys or headings.plain(column.name) in (*forms, *_WHOLE):
            numerals.check_calculated(table, column_choice.check_usable(column))
    for warning in warnings + numerals.warn_of_points(table, used, table.rows.is_not_null(), source.decimal):
        logging.getLogger("stoptables").warning("%s: %s", source.describe(is_short=True), warning)
    texts = dict(zip((c.position for c in used), numerals.undress(table, used, source.decimal), strict=True))
    for column in others:
        # The offers 100,200 are two, and a column that is no setting may hold anything.
        if column.position not in texts and forms.get(headings.plain(column.name)) != Form.DISTRIBUTION:
            with suppress(InputError):
                texts[column.position] = numerals.undress(table, [*used, column], source.decimal)[-1]
    frame = {"row": table.rows.cast(pl.Int64)}
    for column in table.columns:
        name = keys.get(column.position, column.name)
        if name in frame and name != "row":
            raise InputError(f"two columns are headed {quote(name)}. Remove one.")
        if name or len(column.sample):
            text = _read_names(table, column) if column.position in keys else texts.get(column.position, column.text)
            frame[name if name and name != "row" else f"column {column.position}"] = text
    return pl.DataFrame(frame)


def _choose_rows(table: Table, source: Source, keys: Container[int], numeric: list[int]) -> tuple[pl.Series, list[str]]:
    """The rows that `where` keeps, apart from units and totals, with a warning for those."""
    keep, warnings = choose_rows(table, [], source)
    columns = [column for column in table.columns if column.position in numeric]
    is_nameless = all(headings.plain(c[0]) in ("", *headings.UNITS) for c in table.columns if c.position in keys)
    if is_nameless and any(c[0] for c in columns) and not any(c.is_number[0] for c in columns):
        keep &= pl.int_range(len(keep), eager=True) > 0
        warnings.append(f"{table.row(0)} is taken for a row of units, and skipped.")
    for column in columns:
        certain = totals.find_totals(table, column, source.decimal, None).certain
        keep, notes, _ = totals.leave_out(table, totals.Totals(certain), keep)
        warnings += notes
    return keep, warnings


def _read_names(table: Table, column: Column) -> pl.Series:
    names = groups.spell_names(column)
    groups.check_names(table, names)
    return names.text

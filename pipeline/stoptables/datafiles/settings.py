"""A small table of settings, one row for each segment."""

import logging
from contextlib import suppress
from dataclasses import replace

import polars as pl

from stoptables.datafiles import column_choice, groups, headings, numerals
from stoptables.datafiles.condition import choose_rows
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, Table
from stoptables.model.errors import InputError, quote
from stoptables.model.options import OPTIONS, Form

SEGMENT = "segment"
_WHOLE = ("n", "picks")
_NUMBERS = (Form.NUMBER, Form.CHANCE)


def read(table: Table, source: Source) -> pl.DataFrame:
    table = table.where(choose_rows(table, [], source)[0])
    table = table.replacing(*(column.as_labels() for column in table.columns))  # a merged setting is every row's
    keys = {c.position: name for name in (SEGMENT, *source.by) for c in column_choice.find_headed(table, name)}
    forms = {headings.plain(name): option.form for name, option in OPTIONS.items()}
    others = [c for c in table.columns if c.position not in keys]
    others = [replace(c, is_whole=headings.plain(c.name) in _WHOLE) for c in others]
    used = [c for c in others if c.is_whole or forms.get(headings.plain(c.name)) in _NUMBERS]
    for column in table.columns:
        if column.position in keys or headings.plain(column.name) in (*forms, *_WHOLE):
            numerals.check_calculated(table, column_choice.check_usable(column))
    for warning in numerals.warn_of_points(table, used, table.rows.is_not_null(), source.decimal):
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


def _read_names(table: Table, column: Column) -> pl.Series:
    names = groups.spell_names(column)
    groups.check_names(table, names)
    return names.text

"""Choosing among the tables in one file: a workbook's sheets, an archive's files, or the lists in JSON."""

from collections.abc import Mapping, Sequence

from stoptables.datafiles import patterns
from stoptables.datafiles.source import option
from stoptables.datafiles.table import Table
from stoptables.model.errors import InputError, quote


def choose_table(noun: str, tables: Mapping[str, Table]) -> tuple[str, Table]:
    """The only table that is not just text, with its name."""
    names = list(tables) if len(tables) == 1 else [name for name, table in tables.items() if not _is_text(table)]
    if len(names) != 1:
        raise refuse_several(noun, names or list(tables))
    name, others = names[0], [other for other in tables if other != names[0]]
    return name, tables[name].noting(f"{noun}s of text not read: {_list(others)}") if others else tables[name]


def refuse_several(noun: str, names: Sequence[str]) -> InputError:
    return InputError(f"several {noun}s could hold the table: {_list(names)}. Name one with {option('sheet')}.")


def _list(names: Sequence[str]) -> str:
    return ", ".join(map(quote, names[:10])) + (f" and {len(names) - 10} more" if len(names) > 10 else "")


def _is_text(table: Table) -> bool:
    """A page of notes may hold a stray number, such as a year, but no column of them."""
    numbers = [int(column.sample.str.contains(patterns.NUMBER).sum()) for column in table.columns]
    filled = sum(len(column.sample) for column in table.columns)
    return max(numbers, default=0) <= 1 and 5 * sum(numbers) <= filled

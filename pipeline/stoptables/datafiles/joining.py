"""The tables of several files as one. Columns are matched by their headers, or else by position."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from stoptables.datafiles import file_limits, headings
from stoptables.datafiles.table import Column, JoinedFile, Table
from stoptables.model.errors import InputError

_Key = tuple[str, int]
_MOST_NOTES = 5


def join_tables(names: Sequence[str], tables: Sequence[Table]) -> Table:
    keyed = [_key_columns(table) for table in tables]
    for name, columns in zip(names, keyed, strict=True):
        if not columns.keys() & keyed[0].keys():
            raise InputError(f"{names[0]} and {name} have no column in common. Give them the same headers.")
    keys = list(dict.fromkeys(key for columns in keyed for key in columns))
    heights = [len(table.rows) for table in tables]
    file_limits.check_shape(sum(heights), len(keys))
    joined = (
        _join_columns(position, [columns.get(key) for columns in keyed], names, heights)
        for position, key in enumerate(keys, 1)
    )
    notes = [f"{note} in {name}" for name, table in zip(names, tables, strict=True) for note in table.notes]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more such notes"]
    return Table(
        rows=pl.concat([table.rows for table in tables], rechunk=True),
        columns=tuple(joined),
        notes=tuple(notes),
        files=tuple(JoinedFile(name, table.has_points) for name, table in zip(names, tables, strict=True)),
        file_of=pl.concat([pl.repeat(at, height, eager=True) for at, height in enumerate(heights)], rechunk=True),
    )


def _key_columns(table: Table) -> dict[_Key, Column]:
    """Each column by its header, and by how many before it have the same one."""
    seen: Counter[str] = Counter()
    keyed = {}
    for column in table.columns:
        header = headings.folded(column.name or "")
        keyed[header, seen[header]] = column
        seen[header] += 1
    return keyed


def _join_columns(position: int, columns: list[Column | None], names: Sequence[str], heights: list[int]) -> Column:
    def join(pieces: list[pl.Series | None], kind: type[pl.DataType]) -> pl.Series:
        filled = (
            pl.repeat(None, height, dtype=kind, eager=True) if piece is None else piece
            for piece, height in zip(pieces, heights, strict=True)
        )
        return pl.concat(filled, rechunk=True)

    stored = [column.stored if column else None for column in columns]
    return Column(
        position,
        text=join([column.text if column else None for column in columns], pl.String),
        stored=join(stored, pl.Float64) if any(piece is not None for piece in stored) else None,
        name=next(column.name for column in columns if column),
        absent_from=next((name for name, column in zip(names, columns, strict=True) if column is None), None),
    )

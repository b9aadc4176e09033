"""The files of a source as one table. Columns are matched by their headers, or else by position."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import polars as pl

from stoptables.datafiles import column_choice, file_limits, formats, headings, parquet_file
from stoptables.datafiles.parts import Part, list_parts
from stoptables.datafiles.source import Source
from stoptables.datafiles.table import Column, NoRowsError, Table, trimmed
from stoptables.model.errors import InputError, within
from stoptables.model.notation import spell_count

_Run = tuple[Sequence[Part], list[int], Table]  # files that were read together, and how many rows each has
_MOST_NOTES = 5
_FEW_ROWS = 100_000  # up to here every column is read, as any could label a total


def read_source(source: Source, role: str, others: tuple[str, ...]) -> Table:
    """In large Parquet files of offers, the columns that are not needed are left unread."""
    parts = list_parts(source.files)
    if len({part.name for part in parts}) < len(parts):
        parts = [replace(part, name=part.place) for part in parts]
    runs = list(_read_runs(parts, source, role, others))
    if not runs:
        cause = "the file has no rows" if len(parts) == 1 else "no file has any rows"
        raise NoRowsError(f"{source}: {cause if parts else 'the directory has no files to read'}.")
    if len(parts) == 1 and not parts[0].keys:
        return runs[0][2]
    with within(str(source)):
        table = _join(runs)
    filled = [part for run in runs for part in run[0]]
    empty = len(parts) - len(filled)
    table = _add_keys(table, filled)
    return table.noting(f"{spell_count(empty, 'file')} with no rows") if empty else table


def _read_runs(parts: list[Part], source: Source, role: str, others: tuple[str, ...]) -> Iterator[_Run]:
    """Neighbouring Parquet files of one schema are read together, and any other file by itself."""
    footers, total = [], 0
    for part in parts:
        footers.append(footer := _find_footer(part, source))
        total += footer.rows if footer else 0
        with within(str(source)):
            file_limits.check_parquet(total, 0, 0)
    needs = (lambda column: column_choice.may_need(column, source)) if role == "offers" and total > _FEW_ROWS else None
    filled = [(part, footer) for part, footer in zip(parts, footers, strict=True) if footer is None or footer.rows]
    rows = cells = size = 0
    for schema, group in groupby(filled, lambda pair: pair[1].schema if pair[1] else None):
        if schema is not None:
            run, files = zip(*group, strict=True)
            yield run, [file.rows for file in files], parquet_file.read_parquet(files, needs)
            continue
        for part, _ in group:
            if (table := _read_other(part, source, role, others, is_alone=len(parts) == 1)) is not None:
                rows, cells = rows + len(table.rows), cells + len(table.rows) * len(table.columns)
                size += sum(int(column.cells.estimated_size()) for column in table.columns)
                with within(str(source)):
                    file_limits.check_shape(rows, 1)
                    file_limits.check_cells(cells)
                    file_limits.check_unpacked(size)
                yield [part], [len(table.rows)], table


def _find_footer(part: Part, source: Source) -> parquet_file.Footer | None:
    start = part.read(4096)
    with within(part.place):
        if parquet_file.is_parquet(start):
            formats.check_no_sheet(source)
            return parquet_file.read_footer(part.place, part.content)
        if part.keys is not None:
            raise InputError(
                "this is not Parquet, which is all that a directory may hold. Start its name with _ to leave it out, "
                "or give a pattern such as sales/*.csv."
            )
    return None


def _read_other(part: Part, source: Source, role: str, others: tuple[str, ...], is_alone: bool) -> Table | None:
    """None for a file with no rows among others. One with no bytes at all is a failed export."""
    data = part.read()
    if not data:
        raise (NoRowsError if is_alone else InputError)(f"{part.place}: the file is empty.")
    with within(part.place):
        try:
            return formats.read_table(data, source, part.name, others, is_plain=role == "settings")
        except NoRowsError:
            if is_alone:
                raise
    return None


def _join(runs: list[_Run]) -> Table:
    names, tables = [parts[0].name for parts, _, _ in runs], [table for *_, table in runs]
    keyed = [_key_columns(table) for table in tables]
    for name, columns in zip(names, keyed, strict=True):
        if not columns.keys() & keyed[0].keys():
            raise InputError(f"{names[0]} and {name} have no column in common. Give them the same headers.")
    keys = list(dict.fromkeys(key for columns in keyed for key in columns))
    file_limits.check_shape(0, len(keys))
    if not all(table.has_header for table in tables):
        file_limits.check_cells(sum(len(table.rows) for table in tables) * len(keys))
    loaded = {key for columns in keyed for key, column in columns.items() if column.head is None}
    file_limits.check_parquet(sum(len(table.rows) for table in tables), len(loaded), 0)
    joined = [_join_columns(at, [each.get(key) for each in keyed], names, tables) for at, key in enumerate(keys, 1)]
    notes = [f"{note} in {name}" for name, table in zip(names, tables, strict=True) for note in table.notes]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more such notes"]
    heights = [height for run in runs for height in run[1]]
    return Table(
        rows=pl.concat([table.rows for table in tables], rechunk=True),
        columns=tuple(joined),
        notes=tuple(notes),
        files=tuple((part.name, table.has_points) for parts, _, table in runs for part in parts),
        file_of=pl.Series(np.repeat(np.arange(len(heights), dtype=np.uint32), heights)),
    )


def _key_columns(table: Table) -> dict[tuple[str, int], Column]:
    """Each column by its header, and by how many before it have the same one."""
    seen: Counter[str] = Counter()
    keyed = {}
    for column in table.columns:
        header = headings.folded(column.name or "")
        keyed[header, seen[header]] = column
        seen[header] += 1
    return keyed


def _join_columns(position: int, columns: list[Column | None], names: Sequence[str], tables: list[Table]) -> Column:
    def join(pieces: list[pl.Series | None]) -> pl.Series:
        model = next(piece for piece in pieces if piece is not None)
        filled = (model.clear(len(t.rows)) if p is None else p for p, t in zip(pieces, tables, strict=True))
        return pl.concat(filled, rechunk=True)

    present = [column for column in columns if column]
    faults = (
        c.fault and f"{name}: {c.fault}" if c else _describe_lack(name, present[0])
        for name, c in zip(names, columns, strict=True)
    )
    joined = replace(present[0], position=position, fault=next(filter(None, faults), None))
    if len(columns) == 1:
        return joined
    joined = replace(joined, codes=None, head=next((c.head for c in present if c.head is not None), None))
    if any(column.labels for column in present):
        joined = replace(joined, labels=_join_columns(position, [c and c.as_labels() for c in columns], names, tables))
    typed = [column if column and column.cells.dtype != pl.Null else None for column in columns]
    kinds = {column.cells.dtype for column in typed if column}
    if len(kinds) <= 1 and pl.String() not in kinds:
        return replace(joined, cells=join([c.cells if c else None for c in (typed if kinds else columns)]))
    stored = [column.stored if column else None for column in columns]
    mixed = join(stored) if any(piece is not None for piece in stored) else None
    if all(kind.is_numeric() for kind in kinds) and mixed is not None and (mixed.abs().fill_nan(0) < 2**53).all():
        return replace(joined, cells=mixed)
    return replace(joined, cells=join([column.text if column else None for column in columns]), mixed=mixed)


def _describe_lack(file: str, column: Column) -> str:
    return f"{file} has no {column.label}. Give every file the same headers."


def _add_keys(table: Table, parts: list[Part]) -> Table:
    """With a folder's Hive columns last. Each takes the place of a column of its name within the files."""
    columns = {column.position: column for column in table.columns}
    for key in dict.fromkeys(key for part in parts for key in part.keys or ()):
        old = next((c for c in table.columns if headings.folded(c.name or "") == headings.folded(key)), None)
        lacking = next((part.name for part in parts if key not in (part.keys or ())), None)
        if old is None or lacking is None:
            cells = trimmed(pl.Series([(part.keys or {}).get(key) for part in parts], dtype=pl.String))
            at = old.position if old else max(columns, default=0) + 1
            column = Column(at, cells, name=key, codes=table.file_of, is_key=True)
            columns[at] = replace(column, fault=lacking and _describe_lack(lacking, column))
    return replace(table, columns=tuple(columns.values()))

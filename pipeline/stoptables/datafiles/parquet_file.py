"""Users' Parquet files, as cells. pyarrow reads them, as it reports a damaged page where polars panics."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from stoptables.datafiles import file_limits
from stoptables.datafiles.patterns import UNREADABLE
from stoptables.datafiles.source import reporting_damage
from stoptables.datafiles.table import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError, quote, within

_HEAD = 2000


class Footer(NamedTuple):
    place: str  # the file, as messages name it
    content: Path | bytes
    rows: int
    schema: Any
    sizes: dict[str, int]  # of each column, unpacked


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and b"\0" in start


def read_footer(place: str, content: Path | bytes) -> Footer:
    with _open(content) as file:
        footer, schema = file.metadata, file.schema_arrow
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        file_limits.check_shape(0, footer.num_columns)
        if len(set(schema.names)) < len(schema.names):
            raise InputError("two columns have the same name. Rename one.")
        if footer.num_rows != sum(group.num_rows for group in groups):
            raise ValueError("its counts of rows differ")
        sizes = {
            footer.schema.column(at).path: sum(group.column(at).total_uncompressed_size for group in groups)
            for at in range(footer.num_columns)
        }
        return Footer(place, content, footer.num_rows, schema, sizes)


def read_parquet(files: Sequence[Footer], needs: Callable[[Column], bool] | None = None) -> Table:
    """Files of one schema. `needs` is asked of each column's first rows, and one that is not needed is left blank."""
    import pyarrow

    place, schema, heights = files[0].place, files[0].schema, [file.rows for file in files]
    positions = {name: at for at, name in enumerate(schema.names, 1) if not name.startswith("__index_level_")}
    flat = [name for name in positions if _is_flat(schema.field(name).type)]
    unread = {}
    if needs is not None and flat:
        with within(place), _open(files[0].content, flat) as file:
            head = pyarrow.Table.from_batches([next(file.iter_batches(_HEAD, columns=flat))])
            unread = {name: c for name in flat if not needs(c := _column(positions[name], name, head[name]))}
    names = [name for name in flat if name not in unread]
    size = sum(footer.sizes.get(name, 0) for footer in files for name in names)
    with within(place):
        file_limits.check_parquet(sum(heights), len(names), size)
    content = pyarrow.concat_tables([_read_columns(footer, names) for footer in files])
    columns, blank = [], pl.Series().clear(sum(heights))
    for name, position in positions.items():
        if name in names:
            with within(place), reporting_damage("the Parquet file"):
                columns.append(_column(position, name, content[name]))
            content = content.drop_columns(name)
        elif name in unread:
            fault = f"the first rows of column {quote(name)} do not show that it is needed. Name it by its header."
            columns.append(replace(unread[name], cells=blank, codes=None, head=unread[name].sample, fault=fault))
        else:
            codes = pl.zeros(len(blank), pl.UInt8, eager=True)
            columns.append(Column(position, pl.Series([UNREADABLE]), name=name.strip() or None, codes=codes))
    pyarrow.default_memory_pool().release_unused()
    return Table(pl.concat(map(row_numbers, heights), rechunk=True), tuple(columns), has_header=True)


def _read_columns(footer: Footer, names: list[str]) -> Any:
    with within(footer.place), _open(footer.content, names) as file:
        columns = file.read(columns=names)
        columns.validate(full=True)
        if names and columns.num_rows != footer.rows:
            raise ValueError("rows are missing")
        return columns


@contextmanager
def _open(content: Path | bytes, names: list[str] | None = None) -> Iterator[Any]:
    """pyarrow gets a stream and never the path, which it would take for an address."""
    import pyarrow.parquet

    with (
        reporting_damage("the Parquet file"),
        pyarrow.BufferReader(content) if isinstance(content, bytes) else pyarrow.OSFile(os.fsencode(content)) as stream,
    ):
        yield pyarrow.parquet.ParquetFile(
            stream, read_dictionary=names, page_checksum_verification=True, pre_buffer=False, buffer_size=2**20
        )


def _is_flat(kind: Any) -> bool:
    """Whether a column is worth loading. Lists and the like never hold the values, and can be any size."""
    name = str(kind.value_type if str(kind).startswith("dictionary") else kind)
    flat = ("int", "uint", "halffloat", "float", "double", "decimal", "string", "large_string", "bool", "null", "date")
    return name.startswith((*flat, "time")) and not name.startswith("decimal256")


def _column(position: int, name: str, chunks: Any) -> Column:
    """Text comes as its distinct values, and each row's index among them."""
    codes = None
    if str(chunks.type).startswith("dictionary"):
        whole = chunks.unify_dictionaries().combine_chunks()
        chunks, codes = whole.dictionary, pl.Series(whole.indices).cast(pl.UInt32)
    cells = pl.Series(chunks).rechunk()
    if cells.dtype != pl.String:
        return Column(position, cells if codes is None else cells.gather(codes), name=name.strip() or None)
    column = Column(position, trimmed(cells), name=name.strip() or None, codes=codes)
    # A long text that is repeated takes no room in the file.
    file_limits.check_parquet(0, 0, int(column.map(lambda text: text.str.len_bytes().cast(pl.Int64)).sum()))
    return column

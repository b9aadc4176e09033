"""A user's Parquet file, as cells."""

import io
from typing import Any

import polars as pl

from stoptables.datafiles import file_limits
from stoptables.datafiles.table import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError, quote


def read_parquet(data: bytes) -> Table:
    # pyarrow reports a damaged page as an error, where polars panics and prints a backtrace.
    import pyarrow
    import pyarrow.parquet

    try:
        footer = pyarrow.parquet.read_metadata(io.BytesIO(data))
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        file_limits.check_shape(max(footer.num_rows, sum(g.num_rows for g in groups)), footer.num_columns)
        file_limits.check_unpacked(sum(group.total_byte_size for group in groups))
        schema = footer.schema.to_arrow_schema()
        if len(set(schema.names)) < len(schema.names):
            raise InputError("two columns have the same name. Rename one.")
        flat = [field.name for field in schema if _is_flat(field.type)]
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat, page_checksum_verification=True)
        content = file.read(columns=flat)
        content.validate(full=True)
        if flat and content.num_rows != footer.num_rows:
            raise ValueError("rows are missing")
        columns = tuple(
            _column(position, field.name, pl.Series(content[field.name]))
            if field.name in flat
            else Column(position, pl.repeat(f"<{field.type}>", footer.num_rows, eager=True), name=field.name)
            for position, field in enumerate(schema, 1)
            if not field.name.startswith("__index_level_")  # pandas' own row labels
        )
    except InputError:
        raise
    except (pyarrow.ArrowException, pl.exceptions.PolarsError, OSError, ValueError) as error:
        raise InputError(f"the Parquet file is damaged ({quote(str(error))}). Write it again.") from None
    return Table(row_numbers(footer.num_rows), columns, has_header=True)


def _is_flat(kind: Any) -> bool:
    """Whether a column is worth loading. Lists and the like never hold the values, and can be any size."""
    from pyarrow import types

    if types.is_dictionary(kind):
        return _is_flat(kind.value_type)
    numbers = (
        types.is_integer,
        types.is_floating,
        types.is_decimal128,
        types.is_decimal64,
        types.is_decimal32,
    )
    texts = (types.is_string, types.is_large_string, types.is_string_view)
    others = (types.is_boolean, types.is_null, types.is_date, types.is_timestamp)
    return any(test(kind) for test in (*numbers, *texts, *others))


def _column(position: int, name: str, cells: pl.Series) -> Column:
    text = cells.cast(pl.String)
    if not cells.dtype.is_numeric():
        # A long text that is repeated takes no room in the file.
        file_limits.check_unpacked(int(text.str.len_bytes().cast(pl.Int64).sum()))
        return Column(position, trimmed(text), name=name.strip() or None)
    # By way of its spelling, a 32-bit 0.1 is 0.1 and not 0.10000000149.
    stored = (cells if cells.dtype == pl.Float64 else text).cast(pl.Float64)
    return Column(position, text, stored, name.strip() or None)

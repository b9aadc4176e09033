"""A user's Parquet file, as cells."""

import io

import polars as pl

from stoptables.inputs import file_limits
from stoptables.inputs.cells import Column, Table, row_numbers, trimmed
from stoptables.model.errors import InputError, quote


def read_parquet(data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        footer = pyarrow.parquet.read_metadata(io.BytesIO(data))
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        file_limits.check_shape(max(footer.num_rows, sum(g.num_rows for g in groups)), footer.num_columns)
        file_limits.check_unpacked(sum(group.total_byte_size for group in groups))
        # A list column can hold any number of values in few rows and bytes, and is never one to read.
        scan = pl.scan_parquet(io.BytesIO(data))
        schema = scan.collect_schema()
        frame = scan.select(
            pl.nth([at for at, kind in enumerate(schema.values()) if _is_flat(kind)])
        ).collect()
        columns = tuple(
            _column(position, frame[name] if name in frame else _opaque(name, kind, footer.num_rows))
            for position, (name, kind) in enumerate(schema.items(), 1)
            if not name.startswith("__index_level_")  # pandas' own row labels
        )
    except InputError:
        raise
    except (
        pyarrow.ArrowException,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        ValueError,
    ) as error:
        raise InputError(f"the Parquet file is damaged ({quote(str(error))}). Write it again.") from None
    return Table(row_numbers(footer.num_rows), columns)


def _is_flat(kind: pl.DataType) -> bool:
    texts = (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Null)
    return kind.is_numeric() or kind in texts or kind in (pl.Date, pl.Datetime, pl.Time)


def _opaque(name: str, kind: pl.DataType, rows: int) -> pl.Series:
    return pl.repeat(f"<{kind.base_type()}>", rows, eager=True).alias(name)


def _column(position: int, cells: pl.Series) -> Column:
    text = cells.cast(pl.String)
    name = cells.name.strip() or None
    if not cells.dtype.is_numeric():
        # A long text that is repeated takes no room in the file.
        file_limits.check_unpacked(int(text.str.len_bytes().cast(pl.Int64).sum()))
        return Column(position, trimmed(text), name=name)
    # By way of its spelling, a 32-bit 0.1 is 0.1 and not 0.10000000149.
    stored = (cells if cells.dtype == pl.Float64 else text).cast(pl.Float64)
    return Column(position, text, stored, name)

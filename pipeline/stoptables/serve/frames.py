"""Frames into and out of DuckDB.

Both ways go a column at a time. polars converts a whole frame on its pool of threads, which a forked
child lacks and would wait for without end.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa

from stoptables.datafiles.frame import is_pandas, tidy_pandas, with_index
from stoptables.model.errors import InputError, quote
from stoptables.model.notation import is_frame
from stoptables.results.schema import TABLES
from stoptables.serve.newer_views import NEWER_VIEWS

_INTERVAL = np.dtype([("months", np.int32), ("days", np.int32), ("nanoseconds", np.int64)])
_DAYS_IN_A_MONTH = 30  # as when DuckDB compares intervals
_MICROSECONDS_IN_A_DAY = 86_400 * 10**6
_TEMPORARY = "FROM system.information_schema.tables WHERE table_catalog = 'temp' AND lower(table_name) = lower(?)"


def for_duckdb(frame: Any) -> Any:
    """A user's frame, in a form that DuckDB reads without calling polars."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, pl.DataFrame):
        return tidy_pandas(frame)
    for name, kind in frame.schema.items():
        if kind == pl.Object:
            raise InputError(f"the column {quote(name)} holds Python objects, which SQL cannot read")
    return pa.table({column.name: column.to_arrow() for column in frame.get_columns()})


def split_frames(parameters: object) -> tuple[dict[str, Any], object]:
    """The frames among a query's named parameters, and the parameters without them."""
    if not isinstance(parameters, Mapping) or not any(map(is_frame, parameters.values())):
        return {}, parameters
    frames = {name: for_duckdb(with_index(value)) for name, value in parameters.items() if is_frame(value)}
    return frames, {name: value for name, value in parameters.items() if name not in frames} or None


def check_frame_names(connection: duckdb.DuckDBPyConnection, names: Iterable[object]) -> None:
    """A frame must not hide a table that the macros read, nor replace a temporary one of the user's."""
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError(f"a frame's name must be text, not {quote(name)}")
        if name.startswith("_") or name.lower() in TABLES.keys() - NEWER_VIEWS:
            raise InputError(f"the name {quote(name)} is kept for the stored tables; give the frame another")
        if connection.execute(_TEMPORARY, [name]).fetchall():
            raise InputError(f"you have a temporary table or view named {quote(name)}; give the frame another name")


@contextmanager
def registering(connection: duckdb.DuckDBPyConnection, frames: Mapping[str, Any]) -> Iterator[None]:
    """Inside this, SQL can read each frame by its name."""
    with ExitStack() as cleanup:
        for name, frame in frames.items():
            connection.register(name, frame)
            cleanup.callback(connection.unregister, name)
        yield


def restore_zones(table: pa.Table, frame: Any) -> pa.Table:
    """DuckDB gives every time in its own zone. Put the columns that came from `frame` back in theirs."""
    kinds = zip(frame.schema.names, frame.schema.types, strict=True) if isinstance(frame, pa.Table) else ()
    for name, kind in frame.dtypes.items() if is_pandas(frame) else kinds:
        place, zone = table.schema.get_field_index(str(name)), str(getattr(kind, "tz", None))
        if place >= 0 and zone != "None" and pa.types.is_timestamp(own := table.schema.types[place]):
            with suppress(ZoneInfoNotFoundError, ValueError):  # an offset such as +02:00, which polars does not take
                table = table.set_column(place, name, table[place].cast(pa.timestamp(own.unit, ZoneInfo(zone).key)))
    return table


def to_polars(table: pa.Table) -> pl.DataFrame:
    """A result that DuckDB gave as Arrow."""
    names = _distinct(table.column_names)
    return pl.DataFrame([_series(name, column) for name, column in zip(names, table.columns, strict=True)])


def _distinct(names: Iterable[str]) -> list[str]:
    """A repeated name gets a number, as in a subquery: a, a_1, a_2."""
    distinct: dict[str, str] = {}
    for name in names:
        free, repeats = name, 0
        while free.lower() in distinct:
            repeats += 1
            free = f"{name}_{repeats}"
        distinct[free.lower()] = free
    return list(distinct.values())


def _series(name: str, column: pa.ChunkedArray) -> pl.Series:
    if pa.types.is_interval(column.type):
        column = _durations(name, column.combine_chunks())
    elif not _fits_polars(column.type):
        raise InputError(
            f"polars has no type for the column {quote(name)}, which holds a UNION or a nested INTERVAL; "
            "cast it to VARCHAR"
        )
    return pl.Series(name, column)


def _fits_polars(kind: pa.DataType) -> bool:
    if pa.types.is_interval(kind) or pa.types.is_union(kind):
        return False
    return all(_fits_polars(kind.field(place).type) for place in range(kind.num_fields))


def _durations(name: str, intervals: pa.Array) -> pa.Array:
    parts = np.frombuffer(intervals.buffers()[1] or b"", _INTERVAL, intervals.offset + len(intervals))
    parts, missing = parts[intervals.offset :], intervals.is_null().to_numpy(zero_copy_only=False)
    days = np.where(missing, 0, parts["months"].astype(np.int64) * _DAYS_IN_A_MONTH + parts["days"])
    if np.any(np.abs(days) > 10**8):
        raise InputError(f"the column {quote(name)} holds an INTERVAL too long for polars; cast it to VARCHAR")
    return pa.array(days * _MICROSECONDS_IN_A_DAY + parts["nanoseconds"] // 1000, pa.duration("us"), mask=missing)

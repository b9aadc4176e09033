"""How large a data file may be. Each limit is checked before the memory that it guards is taken."""

from stoptables.model.errors import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 30_000_000
MAX_FILES = 250_000
MAX_SEGMENTS = 250_000
MAX_NAME = 500  # characters in a segment's name
# Of Parquet, only the columns that are read count.
MAX_PARQUET_ROWS = 50_000_000
MAX_PARQUET_CELLS = 400_000_000
MAX_PARQUET_BYTES = 4_000_000_000
MAX_FETCHED_BYTES = 20_000_000_000
MAX_CONDITION = 100_000  # characters
# For the process that loads a workbook or works out a condition.
MAX_MEMORY = 4_000_000_000
WORKBOOK_SECONDS = 120
CONDITION_SECONDS = 20

_FIX = "Save only the rows and columns that are needed to a new file."


def check(count: int, limit: int, unit: str, fix: str = _FIX) -> None:
    if count > limit:
        raise InputError(f"the table spans {count:,} {unit}, and the limit is {limit:,}. {fix}")


def check_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES / 1e6:g} MB. {_FIX}")


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"the data unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. {_FIX}")


def check_shape(rows: int, columns: int) -> None:
    check(rows, MAX_ROWS, "rows")
    check(columns, MAX_COLUMNS, "columns")
    check_cells(rows * columns)


def check_cells(cells: int) -> None:
    check(cells, MAX_CELLS, "cells")


def check_parquet(rows: int, columns: int, size: int) -> None:
    check(rows, MAX_PARQUET_ROWS, "rows")
    check(rows * columns, MAX_PARQUET_CELLS, "cells")
    check(size, MAX_PARQUET_BYTES, "bytes once it is unpacked")

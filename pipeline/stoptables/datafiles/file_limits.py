"""How large a data file may be. Each limit is checked before the memory that it guards is taken."""

from stoptables.model.errors import InputError

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 30_000_000

_FIX = "Save only the rows and columns that are needed to a new file."


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB. {_FIX}")


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"the file unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. {_FIX}")


def check_shape(rows: int, columns: int) -> None:
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"the table spans {count:,} {unit}, and the limit is {limit:,}. {_FIX}")

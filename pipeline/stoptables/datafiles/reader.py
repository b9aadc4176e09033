"""Users' data files (CSV, TSV, XLSX, Parquet) as horizons, offers, rewards and sequences.

A file becomes cells (`delimited`, `workbook`, `parquet_file`), the table is found among them (`layout`), and
its columns are chosen (`choosing`), read as numbers (`numerals`) and checked for their role (`roles`).
Those modules load polars, so they are imported only when a file is read.
"""

import stat
from pathlib import Path
from typing import TYPE_CHECKING

from stoptables.datafiles import file_limits
from stoptables.datafiles.encodings import decode
from stoptables.datafiles.source import Numbers, Role, Sequences, Source, option
from stoptables.model.errors import InputError, quote, within

if TYPE_CHECKING:
    from stoptables.datafiles.table import Table

__all__ = ["Numbers", "Role", "Sequences", "Source", "decode", "read_numbers", "read_sequences"]

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one locked with a password. Save it as plain XLSX or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Save the table as CSV or XLSX",
}


def read_numbers(source: Source, role: Role) -> Numbers:
    """Observed lengths, offers or rewards. Whatever is bad, or can be read two ways, is an InputError."""
    from stoptables.datafiles import roles

    with within(str(source.file)):
        table = _table(source, source.weight_column)
    with within(_place(source, table)):
        return roles.numbers(table, source, role)


def read_sequences(source: Source, search_column: str | None = None) -> Sequences:
    """One row a candidate, in arrival order, with a score and perhaps the id of its search."""
    from stoptables.datafiles import roles

    with within(str(source.file)):
        table = _table(source, search_column)
    with within(_place(source, table)):
        return roles.sequences(table, source, search_column)


def read_text(file: Path) -> str:
    """A text file in whatever encoding it was saved."""
    with within(str(file)):
        data = _content(file)
    return decode(data, str(file))


def _place(source: Source, table: "Table") -> str:
    return str(source.file) + (f", sheet {quote(table.sheet)}" if table.sheet else "")


def _table(source: Source, second_column: str | None) -> "Table":
    from stoptables.datafiles import delimited, layout, parquet_file, workbook

    if source.decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} is '.' or ',', not {quote(source.decimal)}.")
    data = _content(source.file)
    names = [name for name in (source.column, second_column) if name is not None]
    if data.startswith(b"PK\x03\x04"):
        return layout.find_table(workbook.read_workbook(data, source.sheet), names)
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"the file is {what}.")
    if source.sheet is not None:
        raise InputError(f"only an XLSX workbook has sheets. Leave out {option('sheet')}.")
    if data.startswith(b"PAR1") and b"\0" in data:
        table = parquet_file.read_parquet(data)
        if not len(table.rows):
            raise InputError("the file has no rows.")
        return table
    if (suffix := source.file.suffix.lower()) in (".xlsx", ".parquet"):
        raise InputError(f"the file is damaged, or is not {suffix} at all. If it is text, rename it to .csv.")
    return layout.find_table(delimited.read_delimited(data, source, second_column), names)


def _content(file: Path) -> bytes:
    """Readers get bytes and never the path, which they would take for a pattern or an address."""
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a directory. Name a CSV, TSV, XLSX or Parquet file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is a pipe or a device. Save the data to a file first.")
        file_limits.check_bytes(status.st_size)
        data = file.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    if not data:
        raise InputError("the file is empty.")
    return data

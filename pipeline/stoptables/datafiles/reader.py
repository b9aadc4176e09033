"""Users' data files as horizons, offers, rewards and sequences.

A file becomes cells (`formats`), and the table is found among them (`layout`). Its columns are chosen
(`column_choice`), then its rows (`condition`, `totals`, `missing`), and these are read as numbers (`numerals`) and
checked for their role (`roles`). Those modules load polars, so they are imported only when a file is read.
"""

import glob
import os
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stoptables.datafiles import file_limits
from stoptables.datafiles.encodings import decode
from stoptables.datafiles.frame import Frame
from stoptables.datafiles.source import DATE_ORDERS, REFUSE, Numbers, Role, Sequences, Source, option
from stoptables.model.errors import InputError, quote, within
from stoptables.model.notation import spell_count

if TYPE_CHECKING:
    from stoptables.datafiles.table import Table

__all__ = ["Numbers", "Role", "Sequences", "Source", "decode", "find_files", "read_numbers", "read_sequences"]


def read_numbers(source: Source, role: Role) -> Numbers:
    """Observed lengths, offers or rewards. Whatever is bad, or can be read two ways, is an InputError."""
    from stoptables.datafiles import roles

    table = _read_table(source, source.weight_column)
    with within(_name_source([str(file) for file in source.files], table)):
        return roles.numbers(table, source, role, _name_source([file.name for file in source.files], table))


def read_sequences(source: Source, search_column: str | None = None, order_by: str | None = None) -> Sequences:
    """One row a candidate, with a score and perhaps the id of its search."""
    from stoptables.datafiles import roles

    table = _read_table(source, search_column)
    with within(_name_source([str(file) for file in source.files], table)):
        name = _name_source([file.name for file in source.files], table)
        return roles.sequences(table, source, name, search_column, order_by)


def read_text(file: Path) -> str:
    """A text file in whatever encoding it was saved."""
    with within(str(file)):
        data = _content(file)
    return decode(data, str(file))


def find_files(names: Sequence[Path], folder: Path) -> tuple[Path, ...]:
    """The files that these names and patterns stand for, relative to `folder`."""
    files: dict[str, Path] = {}
    for name in names:
        found = [folder / name]
        if not os.path.lexists(found[0]) and set(str(name)) & set("*?["):
            # Unlike Path.glob, this takes an absolute pattern and passes over hidden files. ~$ is Excel's lock.
            matches = (folder / match for match in sorted(glob.glob(str(name), root_dir=folder)))  # noqa: PTH207
            found = [file for file in matches if not file.name.startswith("~$") and not file.is_dir()]
            if not found:
                raise InputError(f"{folder / name}: there is no such file, and none matches it as a pattern.")
        for file in found:
            if files.setdefault(os.path.realpath(file), file) is not file:
                raise InputError(f"{file} is given twice, so its rows would count double.")
        if len(files) > file_limits.MAX_FILES:
            raise InputError(f"{folder / name}: there are more files than the limit of {file_limits.MAX_FILES:,}.")
    return tuple(files.values())


def _name_source(names: list[str], table: "Table | None" = None) -> str:
    if len(names) > 3:
        return f"{len(names):,} files, {names[0]} to {names[-1]}"
    return ", ".join(names) + (f", sheet {quote(table.sheet)}" if table and table.sheet else "")


def _read_table(source: Source, second_column: str | None) -> "Table":
    from stoptables.datafiles import formats, joining
    from stoptables.datafiles.table import NoRowsError

    place = _name_source([str(file) for file in source.files])
    with within(place):
        _check_options(source)
    has_namesakes = len({file.name for file in source.files}) < len(source.files)
    names, tables, rows, cells, size = [], [], 0, 0, 0
    for file in source.files:
        with within(str(file)):
            try:
                table = formats.read_table(_content(file), source, file.name, second_column)
            except NoRowsError:
                if len(source.files) == 1:
                    raise
                continue
        if len(source.files) == 1:
            return table
        names.append(str(file) if has_namesakes else file.name)
        tables.append(table)
        rows, cells = rows + len(table.rows), cells + len(table.rows) * len(table.columns)
        size += sum(int(column.text.estimated_size()) for column in table.columns)
        with within(place):
            file_limits.check_shape(rows, 1)
            file_limits.check_cells(cells)
            file_limits.check_unpacked(size)
    with within(place):
        if not tables:
            raise InputError("no file has any rows.")
        joined, empty = joining.join_tables(names, tables), len(source.files) - len(tables)
    return joined.noting(f"{spell_count(empty, 'file')} with no rows") if empty else joined


def _check_options(source: Source) -> None:
    if source.decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} is '.' or ',', not {quote(source.decimal)}.")
    if source.date_order not in (None, *DATE_ORDERS):
        raise InputError(f"{option('date_order')} is dmy, mdy or ymd, not {quote(source.date_order)}.")
    if REFUSE in source.missing and len(source.missing) > 1:
        raise InputError(f"{option('missing', REFUSE)} skips nothing, so it goes with no other mark.")


def _content(file: Path | Frame) -> bytes:
    """Readers get bytes and never the path, which they would take for a pattern or an address."""
    if isinstance(file, Frame):
        return file.to_parquet()
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a directory. Name a file, or a pattern such as sales/*.csv.")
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

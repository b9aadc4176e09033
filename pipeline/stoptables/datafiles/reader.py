"""Users' data files as horizons, offers, rewards, sequences and settings.

The files of a source (`parts`) become cells (`formats`), the table is found among them (`layout`), and they are joined.
Its columns are chosen (`column_choice`), then its `rows`, and these are read as numbers (`numerals`) and checked for
their role (`roles`, `groups`). Those modules load polars, so they are imported only when a file is read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stoptables.datafiles.encodings import decode
from stoptables.datafiles.parts import Part
from stoptables.datafiles.source import DATE_ORDERS, REFUSE, Groups, Numbers, Role, Sequences, Source, option
from stoptables.model.errors import InputError, quote, within

if TYPE_CHECKING:
    import polars as pl

    from stoptables.datafiles.table import Table

__all__ = ["Groups", "Numbers", "Sequences", "Source", "decode"]


def read_groups(source: Source, *, may_be_empty: bool = False) -> Groups:
    """The offers of each segment. Whatever is bad, or can be read two ways, is an InputError."""
    import polars as pl

    from stoptables.datafiles import groups
    from stoptables.datafiles.table import NoRowsError

    try:
        with _open_table(source, "offers", source.weight_column, *source.by, source.order_by) as table:
            return groups.read_offers(table, source)
    except InputError as error:
        if not (may_be_empty and NoRowsError.caused(error)):
            raise
        empty = pl.DataFrame(schema={"segment": pl.String(), "keys": pl.String(), "values": pl.List(pl.Float64)})
        return Groups(empty, f"{source.describe(is_short=True)}: 0 rows", (str(error),))


def read_numbers(source: Source, role: Role) -> Numbers:
    """Observed lengths, rewards, or offers that have no segments."""
    from stoptables.datafiles import roles

    if source.by or (source.order_by is not None and role != "offers"):
        raise InputError(f"{source}: {option('by' if source.by else 'order_by')} does not go with this file.")
    if role == "offers":
        read = read_groups(source)
        row = read.frame.row(0, named=True)
        weights = tuple(row["weights"]) if "weights" in row else None
        return Numbers(tuple(row["values"]), weights, read.summary, read.warnings)
    with _open_table(source, role, source.weight_column) as table:
        return roles.numbers(table, source, role)


def read_sequences(source: Source, search_column: str | None = None, order_by: str | None = None) -> Sequences:
    """One row a candidate, with a score and perhaps the id of its search."""
    from stoptables.datafiles import roles

    with _open_table(source, "score", search_column) as table:
        return roles.sequences(table, source if order_by is None else replace(source, order_by=order_by), search_column)


def read_settings(source: Source) -> "pl.DataFrame":
    """`row`, and then each column as text: segments' names as `read_groups` spells them, numbers in plain digits."""
    from stoptables.datafiles import groups

    with _open_table(source, "settings", *source.by, groups.SEGMENT) as table:
        return groups.read_settings(table, source)


def read_text(file: Path) -> str:
    """A text file in whatever encoding it was saved."""
    if not (data := Part(str(file), file.name, file).read()):
        raise InputError(f"{file}: the file is empty.")
    return decode(data, str(file))


@contextmanager
def _open_table(source: Source, role: str, *others: str | None) -> Iterator["Table"]:
    """The table, whose place any error inside then names. `others` are the columns named beside that of the values."""
    from stoptables.datafiles import joining

    with within(str(source)):
        if source.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} is '.' or ',', not {quote(source.decimal)}.")
        if source.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"{option('date_order')} is dmy, mdy or ymd, not {quote(source.date_order)}.")
        if REFUSE in source.missing and len(source.missing) > 1:
            raise InputError(f"{option('missing', REFUSE)} skips nothing, so it goes with no other mark.")
    table = joining.read_source(source, role, tuple(name for name in others if name is not None))
    with within(source.describe(table.sheet)):
        yield table

"""The command that lists the cells in which two snapshots differ."""

from typing import Annotated

from typer import Argument

from stoptables.cli import options as o
from stoptables.cli.options import Format, Text
from stoptables.cli.output import print_rows


def diff(
    old: Annotated[
        Text,
        Argument(metavar="[OLD]", help="A snapshot's name, or other tables. Default: the one that NEW was built from."),
    ] = None,
    new: Annotated[Text, Argument(metavar="[NEW]", help="The same. Default: the current snapshot.")] = None,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """List the cells that differ between two snapshots.

    With no arguments, it shows what the last build added, dropped or changed.

    \b
    Example:
      stoptables build paper --tables paper-tables
      stoptables diff paper-tables data/tables
    """
    from stoptables.changes.cells import COLUMNS
    from stoptables.changes.diff import opening_changes

    with opening_changes(old, new, tables) as frames:
        print_rows(list(COLUMNS), (row for frame in frames for row in frame.iter_rows()), form)

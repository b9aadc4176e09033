"""The command that goes back to an earlier snapshot."""

from typing import Annotated

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record


def rollback(
    to: Annotated[
        Text, text("SNAPSHOT", "Its name or number in `status`. Default: the one that the current one was built from.")
    ] = None,
    tables: o.Tables = None,
    wait: o.Wait = False,
    seconds: o.Timeout = None,
    form: o.Output = Format.table,
) -> None:
    """Undo a build, by going back to an earlier snapshot.

    \b
    Example:
      stoptables rollback
    """
    print_record({"snapshot": stoptables.rollback(tables, to=to, wait=o.parse_wait(wait, seconds))}, form)

"""The command that goes back to an earlier snapshot."""

from typing import Annotated

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record


def rollback(
    to: Annotated[Text, text("SNAPSHOT", "One that status lists. Default: the one before the current.")] = None,
    tables: o.Tables = None,
    wait: o.Wait = False,
    seconds: o.Timeout = None,
    form: o.Output = Format.table,
) -> None:
    """Make an earlier snapshot current again.

    \b
    Example:
      stoptables rollback
    """
    print_record({"snapshot": stoptables.rollback(tables, to=to, wait=o.parse_wait(wait, seconds))}, form)

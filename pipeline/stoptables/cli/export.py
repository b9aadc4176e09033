"""The command that copies the tables for use elsewhere."""

from typing import Annotated

from typer import Argument, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.output import print_record


def export(
    output: Annotated[str, Argument(metavar="OUTPUT", help="A .duckdb file, or a new folder for plain Parquet.")],
    force: Annotated[bool, Option("--force", help="Replace an existing .duckdb file.")] = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Write the tables as one DuckDB file or a Parquet folder.

    \b
    Example:
      stoptables export policies.duckdb
    """
    print_record({"exported": str(stoptables.export(output, tables, force=force))}, form)

"""The command that copies the tables for use elsewhere."""

from typing import Annotated

from typer import Argument, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record

_OUTPUT = "A .duckdb or .sqlite file, a postgresql:// address, or a new folder for plain Parquet, here or in a bucket."


def export(
    output: Annotated[str, Argument(metavar="OUTPUT", help=_OUTPUT)],
    problem: Annotated[list[str] | None, text("P", "Only this problem's cells. May be repeated.", "--problem")] = None,
    horizon: Annotated[list[str] | None, text("H", "Only this horizon's cells. May be repeated.", "--horizon")] = None,
    schema: Annotated[Text, text("NAME", "The schema in PostgreSQL. Default: stoptables.")] = None,
    force: Annotated[bool, Option("--force", help="Replace an existing .duckdb or .sqlite file.")] = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Write the tables to DuckDB, SQLite, PostgreSQL or a Parquet folder.

    \b
    Examples:
      stoptables export policies.duckdb
      stoptables export policies.sqlite --problem best --horizon fixed
    """
    written = stoptables.export(
        output, tables, force=force, problem=problem or None, horizon=horizon or None, schema=schema
    )
    print_record({"exported": str(written)}, form)

"""The command that copies the tables for use elsewhere."""

from typing import Annotated

from typer import Argument, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record

_OUTPUT = "A .duckdb or .sqlite file, or a postgresql:// address. Anything else, s3:// too, is a new Parquet folder."


def export(
    output: Annotated[str, Argument(metavar="OUTPUT", help=_OUTPUT)],
    problem: Annotated[list[str] | None, text("P", "Copy only this problem. It may be repeated.")] = None,
    horizon: Annotated[list[str] | None, text("H", "Copy only this horizon. It may be repeated.")] = None,
    schema: Annotated[
        Text, text("NAME", "The schema to fill in PostgreSQL. Its old rows are replaced. Default: stoptables.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace an existing .duckdb or .sqlite file.")] = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Copy the tables to DuckDB, SQLite, PostgreSQL or a folder.

    \b
    Examples:
      stoptables export policies.duckdb
      stoptables export policies.sqlite --problem best --horizon fixed
    """
    written = stoptables.export(
        output, tables, force=force, problem=problem or None, horizon=horizon or None, schema=schema
    )
    print_record({"exported": str(written)}, form)

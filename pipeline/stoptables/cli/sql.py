"""The command that runs SQL over the tables."""

from typing import Annotated

from typer import Argument, Option

from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_rows
from stoptables.model.errors import InputError, quote
from stoptables.model.paths import parse_path


def sql(
    query: Annotated[Text, Argument(metavar="[QUERY]", help="SQL, or the name of a ready query.")] = None,
    file: Annotated[Text, text("FILE", "Read the SQL from a file.")] = None,
    settings: Annotated[
        list[str] | None,
        text("NAME=VALUE", "Set a ready query's setting, or $NAME in your SQL. It may be repeated.", "--set"),
    ] = None,
    listing: Annotated[bool, Option("--list", help="List the ready queries.")] = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Run SQL on the tables, in DuckDB.

    \b
    Examples:
      stoptables sql "FROM solution('top_k', 100, k := 5)"
      stoptables sql coverage
    """
    from stoptables.datafiles.reader import read_text
    from stoptables.serve.database import ready_queries
    from stoptables.serve.streaming import open_statement

    if (query is not None) + (file is not None) + listing > 1:
        raise InputError("give one of a query, --file and --list")
    if query is None and file is None:
        print_rows(["query", "question"], ready_queries().items(), form)
        return
    for setting in settings or ():
        if "=" not in setting:
            raise InputError(f"--set takes NAME=VALUE, not {quote(setting)}")
    named = dict(setting.split("=", 1) for setting in settings or ())
    query = query if file is None else read_text(parse_path("the SQL file", file))
    with open_statement(tables, query or "", named or None) as (connection, query, parameters):
        result = connection.execute(query, parameters)
        if result is None or not result.description:
            raise InputError("the query holds no statement")
        rows = (row for some in iter(lambda: result.fetchmany(10_000), []) for row in some)
        print_rows([column[0] for column in result.description], rows, form)

"""The command that shows a dataset's snapshots."""

from dataclasses import asdict, astuple, fields

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.output import pairs, print_record, print_rows, say, table


def status(tables: o.Tables = None, form: o.Output = Format.table) -> None:
    """Show the snapshots, their coverage and the real path.

    \b
    Example:
      stoptables status --format json
    """
    found = stoptables.status(tables)
    listed = {name: getattr(found, name) for name in ("snapshots", "coverage")}
    tabled = {name: ([f.name for f in fields(rows[0])], list(map(astuple, rows))) for name, rows in listed.items()}
    if form is Format.json:
        print_record(asdict(found), form)
    elif form is Format.csv:
        print_rows(*tabled["coverage"], form)
    else:
        facts = {name: value for name, value in asdict(found).items() if name not in listed and value != ()}
        say(pairs({name: ", ".join(value) if isinstance(value, tuple) else value for name, value in facts.items()}))
        for names, rows in tabled.values():
            say(["", *table(names, rows)])

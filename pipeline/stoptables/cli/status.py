"""The command that shows a dataset's snapshots."""

from dataclasses import asdict, astuple, fields

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format
from stoptables.cli.output import format_pairs, format_table, print_record, print_rows, say
from stoptables.cli.progress import tell

_MOST_STRAYS = 20  # that are named for a person


def status(tables: o.Tables = None, form: o.Output = Format.table) -> None:
    """Show what the tables hold, and which snapshots are kept.

    It also gives the path for other programs to read, and names any damaged or stray files.

    \b
    Example:
      stoptables status --format json
    """
    found = stoptables.status(tables)
    listed = {name: getattr(found, name) for name in ("snapshots", "coverage")}
    kinds = {"snapshots": stoptables.SnapshotStatus, "coverage": stoptables.Coverage}
    tabled = {name: ([f.name for f in fields(kinds[name])], list(map(astuple, rows))) for name, rows in listed.items()}
    if form is Format.json:
        print_record(asdict(found), form)
    elif form is Format.csv:
        print_rows(*tabled["coverage"], form)
    else:
        facts = {name: value for name, value in asdict(found).items() if name not in listed and value != ()}
        for name in ("segments", "kept", "oldest_kept"):
            if not facts[name]:
                del facts[name]
        if len(found.strays) > _MOST_STRAYS:
            facts["strays"] = (*found.strays[:_MOST_STRAYS], f"... (--format json names all {len(found.strays):,})")
        say(
            format_pairs(
                {name: ", ".join(value) if isinstance(value, tuple) else value for name, value in facts.items()}
            )
        )
        for names, rows in tabled.values():
            say(["", *format_table(names, rows)])
    if found.damaged:
        tell("warning: the current snapshot is damaged, so readers refuse it. Run `stoptables build` to repair it.")
    if found.strays:
        tell(
            f"warning: {found.path} holds stray files ({len(found.strays):,}), which its manifest does not list. "
            "stoptables ignores them, but other engines that read the folder may fail or take them for rows. "
            "Move them out of it."
        )

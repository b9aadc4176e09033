"""The command that checks whether to trust a dataset."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Exit

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, text
from stoptables.cli.output import print_record, print_rows, say


def verify(
    sample: Annotated[str, text("N", "How many cells to solve again, and how many to simulate. Default: 100.")] = "100",
    seed: Annotated[str, text("S", "Another seed draws other cells. Default: 0.")] = "0",
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Check that the tables are undamaged and right.

    It checks every file and cell. It then solves a sample again with an independent solver, and simulates a sample.
    If it finds a fault, the exit code is 1.

    \b
    Example:
      stoptables verify --sample 20
    """
    numbers: dict[str, Any] = {"sample": sample, "seed": seed}
    found = stoptables.verify(tables, **numbers)
    if form is Format.table:
        say(f"FAULT: {fault}" for fault in found.faults)
        say(
            [
                f"Checked {found.files:,} files and {found.cells:,} cells of {found.snapshot or 'the dataset'}. Solved "
                f"{found.solved_again:,} again by the plain solver, and simulated {found.simulated:,}.",
                "No fault found." if found.ok else "To repair: delete each file named, and run `stoptables build`.",
            ]
        )
        if found.kept:
            say([f"Segments that keep older offers after a failed check: {found.kept:,}."])
    elif form is Format.csv:
        print_rows(["fault"], [(fault,) for fault in found.faults], form)
    else:
        print_record(asdict(found), form)
    if not found.ok:
        raise Exit(1)

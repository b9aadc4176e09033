"""Commands that make and keep a dataset."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, astuple, fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import pairs, print_record, print_rows, say, table
from stoptables.model.errors import InputError, StoptablesError
from stoptables.model.notation import real

if TYPE_CHECKING:
    from stoptables.sweep.build import Report

app = Typer()

Wait = Annotated[bool, Option("--wait", help="Wait for another build instead of exiting 4.")]
Timeout = Annotated[Text, text("SECONDS", "Wait, but only this long.", "--wait-for")]


def _patience(wait: bool, seconds: str | None) -> float:
    if wait and seconds is not None:
        raise InputError("give --wait or --wait-for, not both")
    return real("--wait-for", seconds) if seconds is not None else math.inf if wait else 0


@app.command()
def build(
    grids: Annotated[
        list[str] | None,
        Argument(metavar="[GRID]...", help="A file, or standard or paper. Default: those remembered, or both."),
    ] = None,
    tables: o.Tables = None,
    workers: Annotated[Text, text("N", "Threads to solve on. Default: one for each core.")] = None,
    scheduler: Annotated[Text, text("ADDRESS", "Solve on this Dask cluster.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and write nothing.")] = False,
    prune: Annotated[bool, Option("--prune", help="Forget the grids that are not named.")] = False,
    rebuild: Annotated[bool, Option("--rebuild", help="Solve every cell again.")] = False,
    wait: Wait = False,
    seconds: Timeout = None,
    keep: Annotated[str, text("N", "Snapshots to keep. Default: 3.")] = "3",
    grace: Annotated[str, text("SECONDS", "Also keep any that was current this recently. Default: 3600.")] = "3600",
    form: o.Output = Format.table,
) -> None:
    """Solve the cells of grids into tables. Only what is new or stale is solved.

    \b
    Examples:
      stoptables build
      stoptables build data/examples/house.toml --dry-run
    """
    started = time.perf_counter()
    try:
        numbers: dict[str, Any] = {"workers": workers, "keep": keep, "grace": real("--grace", grace)}
        choices = {"dry_run": dry_run, "prune": prune, "rebuild": rebuild}
        patience = _patience(wait, seconds)
        report = stoptables.build(*grids or (), tables=tables, scheduler=scheduler, wait=patience, **numbers, **choices)
    except BaseException as error:
        if form is Format.json:  # a scheduler gets a report whatever happened
            counts = dict.fromkeys(("snapshot", "cells", "solved", "reused", "dropped", "skipped"))
            code = error.exit_code if isinstance(error, StoptablesError) else 1
            took = round(time.perf_counter() - started, 3)
            print_record(
                {**counts, "seconds": took, "error": str(error) or type(error).__name__, "exit_code": code},
                form,
            )
        raise
    finally:
        for handler in logging.getLogger("stoptables").handlers:
            handler.flush()
    if form is Format.table:
        say(_account(report))
    else:
        print_record({**asdict(report), "error": None, "exit_code": 0}, form)


def _account(report: "Report") -> Iterator[str]:
    if report.dry_run and report.plan:
        names = ["problem", "horizon", "cells", "to solve", "to drop", "why"]
        why = ["; ".join(f"{reason} ({n:,})" for reason, n in c.reasons.items()) for c in report.plan]
        rows = [
            (*astuple(c)[:5], reasons or ("no grid asks for them" if c.dropped else "written again"))
            for c, reasons in zip(report.plan, why, strict=True)
        ]
        yield from (*table(names, rows), "")
    verbs = ("to solve", "to reuse", "to drop") if report.dry_run else ("solved", "reused", "dropped")
    counts = zip((report.solved, report.reused, report.dropped, report.skipped), (*verbs, "skipped"), strict=True)
    parts = ", ".join(f"{count:,} {verb}" for count, verb in counts)
    yield f"{report.cells:,} cell{'s' * (report.cells > 1)}: {parts}."
    if report.dry_run:
        yield "Dry run: nothing was written."
    elif report.published:
        yield f"Published {report.snapshot} in {report.seconds:.1f} s."
    else:
        yield f"Nothing to do: {report.snapshot} is up to date."


@app.command()
def verify(
    sample: Annotated[str, text("N", "Cells to solve again, and to simulate. Default: 100.")] = "100",
    seed: Annotated[str, text("S", "Chooses the samples. Default: 0.")] = "0",
    tables: o.Tables = None,
    form: o.Output = Format.table,
) -> None:
    """Check whether to trust a dataset.

    It checks files and keys, and solves and plays a sample of cells again. A fault exits 1.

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
    elif form is Format.csv:
        print_rows(["fault"], [(fault,) for fault in found.faults], form)
    else:
        print_record(asdict(found), form)
    if not found.ok:
        raise Exit(1)


@app.command()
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


@app.command()
def rollback(
    to: Annotated[Text, text("SNAPSHOT", "One that status lists. Default: the one before the current.")] = None,
    tables: o.Tables = None,
    wait: Wait = False,
    seconds: Timeout = None,
    form: o.Output = Format.table,
) -> None:
    """Make an earlier snapshot current again.

    \b
    Example:
      stoptables rollback
    """
    print_record({"snapshot": stoptables.rollback(tables, to=to, wait=_patience(wait, seconds))}, form)

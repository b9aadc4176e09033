"""The command that makes or refreshes a dataset."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import format_table, print_record, say
from stoptables.model.errors import CheckError, StoptablesError
from stoptables.model.notation import parse_number, spell_count
from stoptables.model.paths import hide_secrets

if TYPE_CHECKING:
    from stoptables.sweep.build import Report


def build(
    grids: Annotated[
        list[str] | None,
        Argument(
            metavar="[GRID]...",
            help="A TOML file that lists the cells to store, or the shipped grid standard or paper.",
        ),
    ] = None,
    tables: o.Tables = None,
    workers: Annotated[Text, text("N", "How many threads to solve on. Default: one for each core.")] = None,
    scheduler: Annotated[Text, text("ADDRESS", "Solve on this Dask cluster.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and write nothing.")] = False,
    prune: Annotated[
        bool, Option("--prune", help="Forget the grids that you do not name, and drop their cells.")
    ] = False,
    rebuild: Annotated[bool, Option("--rebuild", help="Solve every cell again, even if it is up to date.")] = False,
    accept: Annotated[
        bool, Option("--accept", help="Override max_move this once, and drop the segments that are gone for good.")
    ] = False,
    wait: o.Wait = False,
    seconds: o.Timeout = None,
    keep: Annotated[str, text("N", "How many snapshots, or versions of the tables, to keep. Default: 3.")] = "3",
    grace: Annotated[
        str, text("SECONDS", "Also keep any snapshot that was current this recently. Default: 3600.")
    ] = "3600",
    form: o.Output = Format.table,
) -> None:
    """Make the tables, or bring them up to date.

    The tables remember their grids, and each build solves only the cells that are new or have changed. If you name no
    grid, new tables get standard and paper.

    \b
    Examples:
      stoptables build
      stoptables build data/examples/house.toml --dry-run
    """
    started = time.perf_counter()
    try:
        numbers: dict[str, Any] = {"workers": workers, "keep": keep, "grace": parse_number("--grace", grace)}
        choices = {"dry_run": dry_run, "prune": prune, "rebuild": rebuild, "accept": accept}
        patience = o.parse_wait(wait, seconds)
        report = stoptables.build(*grids or (), tables=tables, scheduler=scheduler, wait=patience, **numbers, **choices)
    except BaseException as error:
        if form is Format.json:  # a scheduler gets a report whatever happened
            counts = dict.fromkeys(("snapshot", "cells", "solved", "reused", "dropped", "skipped"))
            code = error.exit_code if isinstance(error, StoptablesError) else 1
            took = round(time.perf_counter() - started, 3)
            message = hide_secrets(str(error)) or type(error).__name__
            checks = list(map(asdict, error.checks)) if isinstance(error, CheckError) else []
            with suppress(StoptablesError):  # a report that cannot be written must not hide why the build failed
                print_record({**counts, "seconds": took, "error": message, "exit_code": code, "checks": checks}, form)
        raise
    finally:
        for handler in logging.getLogger("stoptables").handlers:
            handler.flush()
    if form is Format.table:
        say(_describe(report))
    else:
        fields = asdict(report)
        checks = fields.pop("checks")  # new fields go last
        print_record({**fields, "error": None, "exit_code": 0, "checks": checks}, form)


def _describe(report: "Report") -> Iterator[str]:
    if report.dry_run and report.plan:
        names = ["problem", "horizon", "cells", "to solve", "to drop", "why"]
        why = ["; ".join(f"{reason} ({n:,})" for reason, n in c.reasons.items()) for c in report.plan]
        rows = [
            (*astuple(c)[:5], reasons or ("no grid asks for them" if c.dropped else "written again"))
            for c, reasons in zip(report.plan, why, strict=True)
        ]
        yield from (*format_table(names, rows), "")
    verbs = ("to solve", "to reuse", "to drop") if report.dry_run else ("solved", "reused", "dropped")
    counts = zip((report.solved, report.reused, report.dropped, report.skipped), (*verbs, "skipped"), strict=True)
    parts = ", ".join(f"{count:,} {verb}" for count, verb in counts)
    yield f"{spell_count(report.cells, 'cell')}: {parts}."
    if report.skipped:
        yield "A combination is skipped if it is impossible, as when k or picks is above n."
    if actions := Counter(action for _, _, action in {(c.problem, c.segment, c.action) for c in report.checks}):
        listed = ", ".join(f"{count:,} {action.replace('_', ' ')}" for action, count in sorted(actions.items()))
        yield f"{spell_count(actions.total(), 'segment')} failed a check: {listed}."
    if report.dry_run:
        yield "Dry run: nothing was written."
    elif report.published:
        yield f"Published {report.snapshot} in {report.seconds:.1f} s."
    else:
        yield f"Nothing to do: {report.snapshot} is up to date."

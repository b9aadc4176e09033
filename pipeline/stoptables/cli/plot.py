"""The command that draws a picture from the tables."""

from typing import Annotated, Any

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record
from stoptables.inputs.keywords import CALL_OPTIONS

Many = list[str] | None


@o.with_flags(CALL_OPTIONS)
def plot(
    problem: o.Problem,
    output: Annotated[str, text("FILE", "The picture to write: .png, .svg or .pdf.")],
    kind: Annotated[
        Text,
        text(
            "KIND",
            "region (default for ranks), thresholds (default for offers), stopping, value or outcomes.",
            "--kind",
        ),
    ] = None,
    n: Annotated[
        Many, text("N", "The number of candidates. For value: a range such as 1..100, or none.", "--n")
    ] = None,
    k: Annotated[Many, text("K", "A number, or a share of n such as 10%.", "--k")] = None,
    picks: Annotated[Many, text("P", "How many candidates may be accepted. Default: 1.")] = None,
    horizon: Annotated[Many, text("H", o.HORIZONS + ".")] = None,
    solve: o.Solve = False,
    outcomes: o.Outcomes = None,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: Any,
) -> None:
    """Draw a stored policy, the law of its stopping time, or the value against n.

    With --kind value, --n, --k, --picks and --horizon may repeat. Given an option of the problem, such as
    --offers, it solves the cells now.

    \b
    Examples:
      stoptables plot top_k --n 100 --k 5 --output region.png
      stoptables plot top_k --kind value --k 2 --k 5 --output value.svg
    """
    key = n or None, k or None, picks or None, horizon or None
    written = stoptables.plot(
        problem, *key, kind=kind, output=output, tables=tables, solve=solve, outcomes=outcomes, **options
    )
    print_record({"written": str(written)}, form)

"""The command that draws a picture from the tables."""

from typing import Annotated, Any

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import print_record
from stoptables.inputs.keywords import CALL_OPTIONS

Many = list[str] | None
_KINDS = (
    "What to draw: region, the ranks accepted at each step; thresholds, which is the default for offers; stopping, "
    "how many candidates are seen; outcomes, how well the search ends; or value, the result against n."
)


@o.with_flags(CALL_OPTIONS)
def plot(
    problem: o.Problem,
    output: Annotated[str, text("FILE", "The .png, .svg or .pdf file to write.")],
    kind: Annotated[Text, text("KIND", _KINDS, "--kind")] = None,
    n: Annotated[Many, text("N", "The number of candidates. For value, a range such as 1..100.", "--n")] = None,
    k: Annotated[Many, text("K", "The problem's k. It may be a share of n, such as 10%.", "--k")] = None,
    picks: Annotated[Many, text("P", "How many candidates you may accept. Default: 1.")] = None,
    horizon: Annotated[Many, text("H", o.HORIZONS)] = None,
    segment: o.Segment = None,
    solve: o.Solve = False,
    outcomes: o.Outcomes = None,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: Any,
) -> None:
    """Draw a policy, or how well it does.

    With --kind value, you may repeat --n, --k, --picks and --horizon. Without --n it draws every stored n.

    The policy comes from the tables. If you give an option that changes the problem, it is worked out now instead.

    \b
    Examples:
      stoptables plot top_k --n 100 --k 5 --output region.png
      stoptables plot top_k --kind value --k 2 --k 5 --output value.svg
    """
    key = n or None, k or None, picks or None, horizon or None
    written = stoptables.plot(
        problem,
        *key,
        kind=kind,
        output=output,
        tables=tables,
        solve=solve,
        outcomes=outcomes,
        segment=segment,
        **options,
    )
    print_record({"written": str(written)}, form)

"""The command that runs a stored policy over the user's own sequences."""

from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

import stoptables
from stoptables.cli import options as o
from stoptables.cli.options import Format, Text, text
from stoptables.cli.output import format_table, print_csv, print_record, say
from stoptables.inputs.keywords import CALL_OPTIONS
from stoptables.model.cell import spell_key

if TYPE_CHECKING:
    from stoptables.replays.result import Replay


_SEARCHES_SHOWN = 10
_PICKS_SHOWN = 5


@o.with_flags(CALL_OPTIONS)
def replay(
    context: Context,
    problem: o.Problem,
    file: Annotated[
        str, Argument(metavar="FILE", help="One row a candidate, in arrival order: a score, and a search id.")
    ],
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    lower: Annotated[bool, Option("--lower", help="Lower scores rank better.")] = False,
    search_column: Annotated[Text, text("NAME", "The file's column of search ids, or none.")] = None,
    order_by: Annotated[Text, text("NAME", "The file's column that gives the order of arrival.")] = None,
    solve: o.Solve = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Run a stored policy over your own sequences.

    Of equal scores, the earlier ranks better. --format csv gives each decision, and json everything.
    Given an option of the problem, such as --offers, it solves the cell now. The options for reading a file are
    about FILE, except --weight-column.

    \b
    Example:
      stoptables replay top_k data/examples/searches.csv --n 20 --k 3
    """
    result = stoptables.replay(**{name: value for name, value in context.params.items() if name != "form"})
    if form is Format.table:
        say(_summary(result))
    elif form is Format.csv:
        print_csv(result.decisions)
    else:
        print_record({each.name: getattr(result, each.name) for each in fields(result)}, form)


def _summary(r: "Replay") -> Iterator[str]:
    count = len(r.searches)
    yield (
        f"{spell_key(r.problem, r.n, r.k, r.picks, r.horizon)} on {count:,} search{'es' * (count > 1)}, "
        f"{len(r.decisions):,} rows. {r.better.capitalize()} scores are better."
    )
    yield ""
    yield from format_table(
        ["mean", "achieved", "expected", "standard error"],
        [
            ("value", r.achieved, r.value, r.standard_error),
            ("candidates seen", r.seen, r.expected_stop, None),
            ("ended with a pick unused", r.missed, r.p_miss, None),
        ],
    )
    yield ""
    yield f"Ties: {r.ties:,} ({r.tie_rule})."
    yield f"Searches shorter than the horizon allows: {r.shorter:,}. Longer: {r.longer:,}."
    yield ""
    shown = r.searches.head(_SEARCHES_SHOWN)
    accepted = r.decisions.filter(r.decisions["decision"] == "accept")
    rows = []
    for search in shown.iter_rows(named=True):
        steps = accepted["t"].filter(accepted["search"] == search["search"])
        words = [*map(str, steps.head(_PICKS_SHOWN)), *["..."] * (len(steps) > _PICKS_SHOWN)]
        picks = ", ".join(words + ["the last by default"] * search["took_last"]) or "none"
        rows.append((search["search"], search["length"], search["seen"], picks, search["achieved"]))
    yield from format_table(["search", "length", "seen", "picked at step", "achieved"], rows)
    yield ""
    cut = f"These are the first {len(shown)} searches. " * (count > len(shown))
    yield f"{cut}--format csv gives each decision, and json everything."

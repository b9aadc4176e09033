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

if TYPE_CHECKING:
    from stoptables.replays.result import Replay


_SEARCHES_SHOWN = 10
_PICKS_SHOWN = 5


@o.with_flags(CALL_OPTIONS)
def replay(
    context: Context,
    problem: o.Problem,
    file: Annotated[
        str,
        Argument(metavar="FILE", help="A row for each candidate, in order of arrival, with a score and its search."),
    ],
    n: o.N = None,
    k: o.K = None,
    picks: o.Picks = None,
    horizon: o.HorizonOrFile = None,
    segment: o.Segment = None,
    lower: Annotated[bool, Option("--lower", help="Lower scores are better.")] = False,
    search_column: Annotated[Text, text("NAME", "The column that says which search a row is in, or none.")] = None,
    ties: Annotated[
        str, text("RULE", "Which of equal scores ranks better: earlier (the default) or random.")
    ] = "earlier",
    solve: o.Solve = False,
    tables: o.Tables = None,
    form: o.Output = Format.table,
    **options: object,
) -> None:
    """Show what a policy would have done in your past searches.

    --format csv prints each decision, and json prints everything. The
    options for reading a data file apply to FILE, except for --weight-column, --by and --trim.

    The policy comes from the tables. If you give an option that changes the problem, it is worked out now instead.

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


def _summary(result: "Replay") -> Iterator[str]:
    from stoptables.replays.result import MEAN_HEADINGS, list_means, name_replay

    yield from (name_replay(result), "", *format_table(MEAN_HEADINGS, list_means(result)), "")
    yield f"Ties: {result.ties:,} ({result.tie_rule})."
    yield f"Searches shorter than the horizon allows: {result.shorter:,}. Longer: {result.longer:,}."
    yield ""
    shown, accepted = result.searches.head(_SEARCHES_SHOWN), result.decisions.filter(decision="accept")
    rows = []
    for search in shown.iter_rows(named=True):
        picks = _spell_picks(accepted.filter(search=search["search"])["t"].to_list(), search["took_last"])
        rows.append((search["search"], search["length"], search["seen"], picks, search["achieved"]))
    yield from format_table(["search", "length", "seen", "picked at step", "achieved"], rows)
    yield ""
    cut = f"These are the first {len(shown)} searches. " if len(result.searches) > len(shown) else ""
    yield f"{cut}--format csv gives each decision, and json everything."


def _spell_picks(steps: list[int], took_last: bool) -> str:
    words = list(map(str, steps[:_PICKS_SHOWN]))
    if len(steps) > _PICKS_SHOWN:
        words.append("...")
    if took_last:
        words.append("the last by default")
    return ", ".join(words) or "none"

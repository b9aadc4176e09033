"""What a replay gives."""

from dataclasses import dataclass, field
from html import escape

import polars as pl

from stoptables.model.cell import Key
from stoptables.model.notation import spell_count
from stoptables.results.html import tabulate
from stoptables.results.phrases import spell_figure

MEAN_HEADINGS = ("mean", "achieved", "expected", "standard error")
RANK_TIES = "of equal scores in a search, the earlier ranks better"
RANDOM_TIES = "equal scores in a search are ranked at random"
OFFER_TIES = "an offer equal to its threshold is passed"


@dataclass(frozen=True)
class Replay:
    """What a policy achieved on your own searches, beside what was expected, as `replay` returns it.

    Attributes:
        problem, n, k, picks, horizon: The cell, which is one problem at one size.
        better: Whether "higher" or "lower" scores are better.
        achieved, value: The mean result of the searches, and its expectation.
        standard_error: That of `achieved`. It is None for a single search.
        seen, expected_stop: The mean number of candidates seen, and its expectation.
        missed, p_miss: The share of searches that ended with a pick unused, and its expectation.
        tie_rule, ties: How ties are settled, and to how many candidates that applied.
        shorter: How many searches are shorter than the horizon allows.
        longer: How many searches go on past the policy's last step.
        outside: How many offers lie outside the range of their distribution.
        searches: A polars frame with a row for each search, in order of first appearance.
        decisions: A polars frame with a row for each candidate, in order of arrival.
        segment: The segment's name. It is '' for a problem without segments.

    Example:
        >>> import stoptables
        >>> result = stoptables.replay("best", [3, 1, 5, 4, 2], n=5, solve=True)
        >>> result.decisions["decision"].to_list()
        ['pass', 'pass', 'accept', 'not reached', 'not reached']
    """

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    better: str
    achieved: float
    value: float
    standard_error: float | None
    seen: float
    expected_stop: float
    missed: float
    p_miss: float
    tie_rule: str
    ties: int
    shorter: int
    longer: int
    outside: int
    searches: pl.DataFrame = field(repr=False, compare=False)
    decisions: pl.DataFrame = field(repr=False, compare=False)
    segment: str = ""

    def __repr__(self) -> str:
        names = ["problem", "n", "k", "picks", "horizon", "achieved", "value", "standard_error"]
        names += [name for name in ("ties", "shorter", "longer", "outside") if getattr(self, name)]
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Replay({shown}, searches=<{len(self.searches)} rows>, decisions=<{len(self.decisions)} rows>)"

    def _repr_html_(self) -> str:
        rows = [(name, *("" if x is None else spell_figure(x) for x in figures)) for name, *figures in list_means(self)]
        return f"<div><p><strong>{escape(name_replay(self))}</strong></p>{tabulate([MEAN_HEADINGS, *rows])}</div>"


def name_replay(result: Replay) -> str:
    key = Key(*(getattr(result, name) for name in Key._fields)).title
    searches, rows = spell_count(len(result.searches), "search", "searches"), spell_count(len(result.decisions), "row")
    return f"{key} on {searches}, {rows}. {result.better.capitalize()} scores are better."


def list_means(result: Replay) -> list[tuple[str, float, float, float | None]]:
    """The rows under MEAN_HEADINGS."""
    return [
        ("value", result.achieved, result.value, result.standard_error),
        ("candidates seen", result.seen, result.expected_stop, None),
        ("ended with a pick unused", result.missed, result.p_miss, None),
    ]

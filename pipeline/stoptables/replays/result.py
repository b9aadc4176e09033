"""What a replay gives."""

from dataclasses import dataclass, field

import polars as pl

RANK_TIES = "of equal scores in a search, the earlier ranks better"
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

    Example:
        >>> import pathlib, stoptables
        >>> _ = pathlib.Path("scores.csv").write_text("score\\n3\\n1\\n5\\n4\\n2\\n")
        >>> result = stoptables.replay("best", "scores.csv", n=5, solve=True)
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

    def __repr__(self) -> str:
        names = ["problem", "n", "k", "picks", "horizon", "achieved", "value", "standard_error"]
        names += [name for name in ("ties", "shorter", "longer", "outside") if getattr(self, name)]
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Replay({shown}, searches=<{len(self.searches)} rows>, decisions=<{len(self.decisions)} rows>)"

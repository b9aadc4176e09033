"""What a backtest found, in means with their standard errors, and in words."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import polars as pl

from stoptables.model.notation import spell_count

MEANINGS = {
    "promised": "what each policy's window led it to expect",
    "achieved": "what it got in the search that followed",
    "first": "taking the first offers",
    "last": "taking the last offers",
    "hindsight": "the best choice, had all been known",
}
_PERIODS = 20
_FEW_SEARCHES = 10
_LARGE_GAP = 0.15  # of the promise. It is never said to have held with a larger gap, even one that may be chance.
_SEGMENTS_SHOWN = 5
_ROUNDING = 1e-9  # of the results' size. A smaller difference is none.


class Mean(NamedTuple):
    mean: float
    error: float | None  # the standard error, unless there is only one search

    def __str__(self) -> str:
        error = "" if self.error is None else f" (standard error {spell_roughly(self.error, 2)})"
        return f"{spell_roughly(abs(self.mean), 3)} a search{error}"


@dataclass(frozen=True)
class Backtest:
    problem: str
    buy: bool
    searches: pl.DataFrame
    skipped: Counter[str]

    @property
    def sign(self) -> int:
        return -1 if self.buy else 1

    @cached_property
    def segments(self) -> int:
        return self.searches["segment"].n_unique()

    @property
    def title(self) -> str:
        name, segment = self.problem, self.searches["segment"][0]
        where = f" in {self.segments:,} segments" if self.segments > 1 else f" in {segment!r}" if segment else ""
        count = spell_count(len(self.searches), "search", "searches")
        return f"Backtest of {name}: {count}{where}. {'Lower' if self.buy else 'Higher'} is better."

    @cached_property
    def _periods(self) -> pl.Series:
        """For each search, which of up to 20 stretches of its segment's time it is in."""
        count = min(self.searches["segment"].rle().struct.field("len").to_numpy().max(), _PERIODS)
        period = pl.int_range(pl.len()) * int(count) // pl.len()
        return self.searches.select(period.over("segment")).to_series()

    def estimate(self, figure: pl.Expr) -> Mean:
        """Searches that are close in time share rows and markets, even across segments, and may err together.

        So the standard error is also taken between periods, and the larger of the two is given.
        """
        frame = self.searches.select(figure=figure, period=self._periods)
        mean, errors = float(frame["figure"].to_numpy().mean()), []
        apart = frame.group_by("period", maintain_order=True).agg((pl.col("figure") - mean).sum())["figure"]
        for sums in (frame["figure"] - mean, apart):
            if len(sums) > 1:
                errors.append(math.hypot(*sums) * math.sqrt(len(sums) / (len(sums) - 1)) / len(frame))
        return Mean(mean, max(errors, default=None))

    def compare(self, other: str) -> tuple[Mean, int]:
        """By how much the policy did better than another column; and that lead's sign, or 0 if it may be chance."""
        lead = self.estimate(self.sign * (pl.col("achieved") - pl.col(other)))
        if abs(lead.mean) <= _ROUNDING * abs(self.searches[other].to_numpy()).mean():
            return Mean(0, lead.error), 0
        if lead.error is None:
            return lead, 0
        periods = self._periods.n_unique()
        freedom = (periods if periods > 1 else len(self.searches)) - 1
        if self.segments > 1:  # a few periods can raise the error, but many segments still tell much
            freedom = max(freedom, min(self.segments, _FEW_SEARCHES) - 1)
        margin = (1.96 + 2.4 / freedom + 3 / freedom**2 + 5.3 / freedom**3) * lead.error  # near Student's, for 95%
        return lead, 0 if abs(lead.mean) <= margin else 1 if lead.mean > 0 else -1

    def find_shortfalls(self) -> pl.DataFrame:
        """The segments whose mean fell furthest short of their promise."""
        short = self.sign * (pl.col("promised") - pl.col("achieved"))
        means = self.searches.group_by("segment", maintain_order=True).agg(
            pl.len().alias("searches"),
            pl.mean("promised", "achieved"),
            short.mean().alias("short by"),
            (short.std() / pl.len().sqrt()).alias("standard error"),
        )
        means = means.filter(pl.col("short by") > _ROUNDING * pl.col("promised").abs())
        return means.sort("short by", descending=True, maintain_order=True).head(_SEGMENTS_SHOWN)


def spell_roughly(figure: float, digits: int = 6) -> str:
    """With all the digits before the point."""
    return f"{figure:,.0f}" if 10 ** (digits - 1) <= abs(figure) < 1e15 else f"{figure:,.{digits}g}"


def give_verdict(test: Backtest) -> Iterator[str]:
    if len(test.searches) < _FEW_SEARCHES:
        yield f"With under {_FEW_SEARCHES} searches, only a large difference can be told from chance."
    most = test.estimate(test.sign * (pl.col("hindsight") - pl.col("first"))).mean
    yield from _judge_promise(test, most)
    gain, sign = test.compare("first")
    if sign > 0:
        yield "Waiting pays: the policy beat taking the first offer."
        yield f"  The policy was ahead by {gain}, which is {gain.mean / most:.0%} of what hindsight gains."
    else:
        proven = " that can be told from chance" if gain.mean > 0 else ""
        yield f"Waiting gains nothing{proven}: the policy did no better than taking the first offer."
        yield _spell_lead(gain, sign)
    gain, sign = test.compare("last")
    yield f"The policy {'beat' if sign > 0 else 'did no better than'} taking the last offer."
    yield _spell_lead(gain, sign)


def _judge_promise(test: Backtest, most_gain: float) -> Iterator[str]:
    lead, sign = test.compare("promised")
    promised = abs(test.estimate(pl.col("promised")).mean)
    if sign:
        yield "The promise did not hold." if sign < 0 else "The promise held, and the policy did even better."
    elif lead.error is None or abs(lead.mean) > _LARGE_GAP * max(promised, most_gain):
        yield "These searches cannot tell whether the promise held."
    else:
        yield "The promise held, as far as these searches can tell."
    share = f", or {spell_roughly(100 * abs(lead.mean) / promised, 2)}% of the promise" if promised else ""
    yield _spell_lead(lead, sign, share)


def _spell_lead(lead: Mean, sign: int, share: str = "") -> str:
    if lead.mean == 0:
        return "  The two came to the same."
    doubt = "" if sign else " That may be chance."
    return f"  The policy was {'ahead' if lead.mean > 0 else 'behind'} by {lead}{share}.{doubt}"

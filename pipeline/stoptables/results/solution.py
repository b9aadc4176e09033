"""A solved cell, as `solve` and `lookup` both return it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from stoptables.model.errors import InputError, NotStoredError, quote
from stoptables.model.notation import decimal, whole

if TYPE_CHECKING:
    import polars as pl

POLICY_COLUMNS = {
    "rules": ("picks_left", "t_from", "t_to", "rank_from", "rank_to"),
    "thresholds": ("picks_left", "t", "threshold", "p_pick"),
}


@dataclass(frozen=True)
class Solution:
    """The columns of `solutions`, and the policy. With `exact=True` the figures are fractions."""

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    value: float
    skip: int
    islands: int
    expected_stop: float
    stop_sd: float
    stop_p50: int
    stop_p90: int
    p_miss: float
    p_best: float | None
    mean_rank: float | None
    max_steps: int
    error_bound: float
    # The problem's row of `problems`, and the policy's columns as lists or arrays. A lookup from the
    # command line prints these without loading polars.
    _about: Mapping[str, Any] = field(repr=False, compare=False)
    _policy: Mapping[str, Mapping[str, Any]] = field(repr=False, compare=False)

    @cached_property
    def rules(self) -> pl.DataFrame:
        """Accept relative rank r at step t exactly when a row contains (t, r). Empty for offers."""
        return self._frame("rules")

    @cached_property
    def thresholds(self) -> pl.DataFrame:
        """A row for each picks_left and step. For a rank problem it is empty unless it was asked for."""
        return self._frame("thresholds")

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        """Whether to accept at step t, having observed this relative rank or this offer."""
        t, left = whole("t", t), self.picks if picks_left is None else whole("picks_left", picks_left)
        if left > self.picks:
            raise InputError(f"picks_left is {left}, but there are only {self.picks} picks")
        if t > self.max_steps:
            raise NotStoredError(f"step {t} is past the last step covered, {self.max_steps}")
        if self._about["kind"] == "offers":
            threshold = self._policy["thresholds"]["threshold"][(left - 1) * self.max_steps + t - 1]
            offer: float | Fraction = finite_offer(observed)
            if isinstance(threshold, Fraction):
                offer = observed if isinstance(observed, Fraction) else decimal(float(offer))
            return bool(offer < threshold if self._about["buy"] else offer > threshold)
        rank, rules = whole("the relative rank", observed), self.rules
        if rank > t:
            raise InputError(f"the relative rank at step {t} is at most {t}, not {rank}")
        in_force = (rules["picks_left"] == left) & (rules["t_from"] <= t) & (rules["t_to"] >= t)
        return bool((in_force & (rules["rank_from"] <= rank) & (rules["rank_to"] >= rank)).any())

    def _figures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SOLUTION_COLUMNS}

    def _count(self, table: str) -> int:
        return len(self._policy[table]["picks_left"])

    def _rows(self, table: str, start: int = 0, stop: int | None = None) -> Iterator[tuple[Any, ...]]:
        """Rows of plain Python values, made a slice at a time."""
        stop = self._count(table) if stop is None else stop
        for first in range(start, stop, 65536):
            parts = (self._policy[table][name][first : min(stop, first + 65536)] for name in POLICY_COLUMNS[table])
            yield from zip(*(part.tolist() if hasattr(part, "tolist") else part for part in parts), strict=True)

    def _frame(self, table: str) -> pl.DataFrame:
        import numpy as np
        import polars as pl

        figure, columns = object if isinstance(self.value, Fraction) else float, self._policy[table]
        kinds = {name: figure if name in ("threshold", "p_pick") else np.int64 for name in POLICY_COLUMNS[table]}
        return pl.DataFrame([pl.Series(name, np.asarray(columns[name], kind)) for name, kind in kinds.items()])


SOLUTION_COLUMNS = tuple(column.name for column in fields(Solution) if not column.name.startswith("_"))


def finite_offer(observed: Any) -> float:
    try:
        offer = math.nan if isinstance(observed, bool) else float(observed)
    except (TypeError, ValueError, OverflowError):
        offer = math.nan
    if not math.isfinite(offer):
        raise InputError(f"an offer must be a finite number, not {quote(observed)}")
    return offer

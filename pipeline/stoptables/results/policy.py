"""A policy: rules on relative ranks, or thresholds for offers.

In Python, only this says what a policy does: with one candidate, with arrays of them, and after its last step.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from stoptables.model.arrays import Flags, Floats, Ints, join_ranges
from stoptables.model.cell import Cell
from stoptables.model.errors import InputError, NotStoredError, quote
from stoptables.model.notation import decimal, parse_number, parse_whole
from stoptables.model.problems import Problem
from stoptables.model.reserve import raise_to_reserve

if TYPE_CHECKING:
    import polars as pl

POLICY_COLUMNS = {
    "rules": ("picks_left", "t_from", "t_to", "rank_from", "rank_to"),
    "thresholds": ("picks_left", "t", "threshold", "p_pick"),
}
ROW_COLUMNS = {**POLICY_COLUMNS, "outlook": ("picks_left", "t", "value", "p_miss", "expected_steps")}
# Lists or NumPy arrays by name, or a structured array, whose whole numbers may be too narrow for arithmetic.
Columns: TypeAlias = "Mapping[str, Any] | np.ndarray[Any, Any]"

# For one number of picks left: given the steps and what is observed there, which candidates are accepted.
Judge: TypeAlias = Callable[[Ints, Any], Flags]

_NO_ROWS = {table: dict.fromkeys(names, ()) for table, names in ROW_COLUMNS.items()}
_SLICE = 65536  # rows that are turned into Python's values at a time
_BYTES_TO_SEARCH = 1800  # of Python's objects, for each picks_left


class Rows:
    """One cell's rows of `rules`, `thresholds` or `outlook`, in order of picks_left and then of step."""

    __slots__ = ("columns", "names")

    def __init__(self, table: str, columns: Columns | None) -> None:
        self.names = ROW_COLUMNS[table]
        self.columns: Any = _NO_ROWS[table] if columns is None else columns

    def __len__(self) -> int:
        return len(self.columns["picks_left"])

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for first in range(0, len(self), _SLICE):
            slices = (self.columns[name][first : first + _SLICE] for name in self.names)
            yield from zip(*(each.tolist() if hasattr(each, "tolist") else each for each in slices), strict=True)

    @property
    def size(self) -> int:
        """In bytes."""
        if isinstance(self.columns, dict):
            return 8 * len(self.names) * len(self.columns["picks_left"])
        return int(self.columns.nbytes)

    def select(self, picks_left: int) -> dict[str, Any]:
        """The other columns of the rows with this many picks left."""
        start, stop = (bisect_left(self.columns["picks_left"], left) for left in (picks_left, picks_left + 1))
        return {name: self.columns[name][start:stop] for name in self.names[1:]}

    def frame(self, exact: bool = False) -> pl.DataFrame:
        """A new frame. If `exact`, thresholds and chances stay fractions."""
        import polars as pl

        if "t_from" in self.names and len(self):  # all are whole numbers, and one Series is quicker than five
            whole = pl.Series(np.concatenate([self.columns[name] for name in self.names], dtype=np.int64))
            return pl.DataFrame([whole.slice(i * len(self), len(self)).alias(x) for i, x in enumerate(self.names)])
        figure = object if exact else float
        types = {name: np.int64 if name in ("t", *POLICY_COLUMNS["rules"]) else figure for name in self.names}
        return pl.DataFrame(
            [pl.Series(name, np.ascontiguousarray(self.columns[name], types[name])) for name in self.names]
        )


def as_columns(table: str, rows: Sequence[Sequence[Any]]) -> Columns:
    return {name: [row[i] for row in rows] for i, name in enumerate(POLICY_COLUMNS[table])}


def view(column: Any) -> Sequence[Any]:
    """A column whose entries come as Python's own numbers, which is many times quicker than NumPy's."""
    if hasattr(column, "dtype"):
        column = (column if column.flags.c_contiguous and column.flags.aligned else column.copy()).data
    return column  # type: ignore[no-any-return]


class Policy:
    """What to do at each step up to `max_steps`, with each number of picks left. It never changes."""

    table: ClassVar[str]  # the one whose rows decide
    observes: ClassVar[str]  # what a candidate shows

    def __init__(self, cell: Cell, max_steps: int, rules: Columns | None, thresholds: Columns | None) -> None:
        self.cell, self.max_steps = cell, max_steps
        self.rules, self.thresholds = Rows("rules", rules), Rows("thresholds", thresholds)
        self._searchable: dict[int | None, Any] = {}  # by picks_left, made when first asked for

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cell, self.max_steps, self.rules.columns, self.thresholds.columns)

    @property
    def rows(self) -> Rows:
        """Those that decide."""
        return {"rules": self.rules, "thresholds": self.thresholds}[self.table]

    @property
    def size(self) -> int:
        """A bound on its bytes, with the copies that are made for searching."""
        return (self.rules.size + self.thresholds.size) * 5 // 2 + _BYTES_TO_SEARCH * self.cell.picks

    @property
    def repeats(self) -> bool:
        """Whether every step is like the first, so that the policy has no last one."""
        return self.cell.horizon.is_endless

    @property
    def accepts_later(self) -> bool:
        """Unless it repeats: whether it takes whatever meets its reserve after its last step, or passes all.

        It passes where the horizon has an end, and the end does not force a pick.
        """
        return not self.cell.passes_after_end

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        """For one candidate, whose step the policy must cover."""
        raise NotImplementedError

    def judge(self, picks_left: int, last: int) -> Judge:
        """For arrays of candidates at any steps up to `last`."""
        raise NotImplementedError

    def free_steps(self, picks_left: int) -> int:
        """The last step at which the end does not force a pick."""
        return self.max_steps - picks_left if self.cell.end_forces else self.max_steps

    def check_state(self, t: object, picks_left: object) -> tuple[int, int]:
        """The step and the picks left as whole numbers. A state that the policy does not cover is refused."""
        step = parse_whole("t", t)
        left = self.cell.picks if picks_left is None else parse_whole("picks_left", picks_left)
        if left > self.cell.picks:
            raise InputError(f"picks_left is {left}, but there are only {self.cell.picks} picks")
        if step > self.max_steps and not self.repeats:
            raise NotStoredError(f"step {step} is past the last step covered, {self.max_steps}")
        return step, left


class _Rules(NamedTuple):
    """The rules for one number of picks left."""

    t_from: Sequence[int]
    t_to: Sequence[int]
    rank_from: Sequence[int]
    rank_to: Sequence[int]
    reach: Sequence[int]  # the last step of this rule or any before it


class RankPolicy(Policy):
    """Accept relative rank r at step t exactly when a rule contains (t, r)."""

    table, observes = "rules", "rank"

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        usual = type(t) is int and type(observed) is int and (picks_left is None or type(picks_left) is int)
        if not (usual and 1 <= observed <= t <= self.max_steps and picks_left in self._searchable):
            t, picks_left = self.check_state(t, picks_left)
            observed = parse_whole("the relative rank", observed)
            if observed > t:
                raise InputError(f"the relative rank at step {t} must be from 1 to {t}, not {observed}")
            self._prepare(picks_left)
        t_from, t_to, rank_from, rank_to, reach = self._searchable[picks_left]
        i = bisect_right(t_from, t) - 1
        while i >= 0 and reach[i] >= t:
            if t <= t_to[i] and rank_from[i] <= observed <= rank_to[i]:
                return True
            i -= 1
        return False

    def judge(self, picks_left: int, last: int) -> Judge:
        columns = [np.asarray(column, np.int64) for column in self.rules.select(picks_left).values()]
        t_from, t_to, rank_from, rank_to = (column[columns[0] <= last] for column in columns)
        # Between neighbouring edges the same rules hold. Numbering the pairs (stretch, rank) in one
        # run makes their bands disjoint intervals, of which bisection finds the only one that can fit.
        edges, stride = np.unique(np.concatenate([t_from, t_to + 1])), max(self.max_steps, last) + 1
        first = np.searchsorted(edges, t_from, "right")
        spans = np.searchsorted(edges, t_to, "right") - first + 1
        base = join_ranges(first, spans) * stride
        low, high = (np.sort(np.append(base + np.repeat(end, spans), 0)) for end in (rank_from, rank_to))

        def accepts(t: Ints, rank: Ints) -> Flags:
            key = np.searchsorted(edges, t, "right") * stride + rank
            in_a_rule = key <= high[np.searchsorted(low, key, "right") - 1]
            return np.where(t > self.max_steps, self.accepts_later, in_a_rule)

        return accepts

    def _prepare(self, left: int) -> None:
        if left not in self._searchable:
            rules = self.rules.select(left)
            t_to = rules["t_to"]
            reach = np.maximum.accumulate(t_to) if hasattr(t_to, "dtype") else list(accumulate(t_to, max))
            self._searchable[left] = _Rules(*map(view, rules.values()), reach=view(reach))  # type: ignore[misc]
        if left == self.cell.picks:
            self._searchable[None] = self._searchable[left]


class OfferPolicy(Policy):
    """Accept an offer above the step's threshold, or with `buy` one below it."""

    table, observes = "thresholds", "offer"

    def accepts(self, t: int, observed: float, picks_left: int | None = None) -> bool:
        usual = type(t) is int and type(observed) in (float, int) and (picks_left is None or type(picks_left) is int)
        if not (usual and 1 <= t <= self.max_steps and -1e15 < observed < 1e15 and picks_left in self._searchable):
            t, picks_left = self.check_state(t, picks_left)
            if not isinstance(observed, Fraction):
                observed = read_offer(observed)
            self.thresholds_for(picks_left)
            t = min(t, self.max_steps)  # only a policy that repeats gets past its rows
        threshold = self._searchable[picks_left][t - 1]
        offer: float | Fraction = observed
        if type(threshold) is not type(observed):  # a double stands for the decimal that it shows
            exact = type(threshold) is Fraction
            offer = decimal(observed) if exact else float(observed)
        return bool(offer < threshold if self.cell.problem.buy else offer > threshold)

    def decide(self, t: int, offer: float, picks_left: int) -> tuple[bool, float, int | None]:
        """Whether one offer is accepted, and its threshold. With weights, it takes the slot-th largest free one."""
        problem, threshold = self.cell.problem, self.find_threshold(t, picks_left)
        if not problem.weights:
            return offer < threshold if problem.buy else offer > threshold, threshold, None
        slot = next((slot for slot in range(1, picks_left + 1) if offer > self.find_threshold(t, slot)), None)
        return slot is not None, threshold, slot

    def judge(self, picks_left: int, last: int) -> Judge:
        if self.cell.problem.weights:
            return lambda t, offers: self.find_slots(t, offers, picks_left) > 0
        beats = np.less if self.cell.problem.buy else np.greater
        return lambda t, offers: beats(offers, self.find_thresholds(t, picks_left))

    def find_slots(self, t: Ints, offers: Floats, picks_left: int) -> Ints:
        """As `decide`, for arrays, with 0 for an offer that is passed."""
        slots = np.zeros(len(offers), np.int64)
        for slot in range(picks_left, 0, -1):
            slots[offers > self.find_thresholds(t, slot)] = slot
        return slots

    def find_thresholds(self, t: Ints, picks_left: Ints | int) -> Floats:
        """For arrays of states, at any steps."""
        stored = np.asarray(self.thresholds.columns["threshold"])
        found = stored[(picks_left - 1) * self.max_steps + np.minimum(t, self.max_steps) - 1]
        problem = self.cell.problem
        later = raise_to_reserve(
            np.array(np.inf if self.accepts_later == problem.buy else -np.inf), problem.reserve, problem.buy
        )
        return np.where((t <= self.max_steps) | self.repeats, found, later)

    def find_threshold(self, t: int, picks_left: int) -> Any:
        if not (1 <= t <= self.max_steps and picks_left in self._searchable):
            self.thresholds_for(self.check_state(t, picks_left)[1])
            t = min(t, self.max_steps)
        return self._searchable[picks_left][t - 1]

    def thresholds_for(self, picks_left: int) -> Sequence[Any]:
        """Entry t − 1 is the threshold at step t."""
        if picks_left not in self._searchable:
            first = (picks_left - 1) * self.max_steps
            self._searchable[picks_left] = view(self.thresholds.columns["threshold"][first : first + self.max_steps])
        if picks_left == self.cell.picks:
            self._searchable[None] = self._searchable[picks_left]
        return self._searchable[picks_left]  # type: ignore[no-any-return]


class StepThresholds(OfferPolicy):
    """The part of a long policy that decides one step. Its rows are that step's, one for each picks_left."""

    def find_threshold(self, t: int, picks_left: int) -> Any:
        self.check_state(t, picks_left)
        return float(self.thresholds.columns["threshold"][picks_left - 1])


def policy_type(problem: Problem) -> type[Policy]:
    return OfferPolicy if problem.sees_offers else RankPolicy


def read_offer(observed: Any) -> float:
    try:
        offer = math.nan if isinstance(observed, bool) else float(observed)
    except (TypeError, ValueError, OverflowError):
        offer = math.nan
        with suppress(InputError):
            offer = parse_number("an offer", observed)  # text such as $8,550
    if not math.isfinite(offer):
        raise InputError(f"an offer must be a finite number, not {quote(observed)}")
    return offer

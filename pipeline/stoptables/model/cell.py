"""The cell, which is one question, and the key that names it."""

import math
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import NamedTuple

from stoptables.model.endless import MOST_PICKS, find_reservations
from stoptables.model.errors import InputError, quote
from stoptables.model.horizons import Horizon
from stoptables.model.notation import decimal, parse_number, parse_whole
from stoptables.model.problems import Problem
from stoptables.model.reserve import without_reserve


class Key(NamedTuple):
    """As it is stored. `results/schema.py` has a column for each field."""

    problem: str
    n: int
    k: int
    picks: int
    horizon: str
    segment: str = ""

    @property
    def title(self) -> str:
        """For a person to read, without a k or picks of 1."""
        parts = [f"n = {self.n}"] if self.n else []
        if self.k > 1:
            parts.append(f"k = {self.k}")
        if self.picks > 1:
            parts.append(f"{self.picks} picks")
        name = f"{self.problem}, segment {self.segment!r}" if self.segment else self.problem
        return f"{name} ({', '.join([*parts, f'{self.horizon} horizon'])})"

    def __str__(self) -> str:
        segment = f" segment={self.segment!r}" if self.segment else ""
        return f"{self.problem} n={self.n} k={self.k} picks={self.picks} horizon={self.horizon}{segment}"


@dataclass(frozen=True)
class Cell:
    problem: Problem
    horizon: Horizon
    n: int
    k: int = 1
    picks: int = 1

    @property
    def key(self) -> Key:
        return Key(self.problem.name, self.n, self.k, self.picks, self.horizon.name, self.problem.segment)

    @property
    def end_forces(self) -> bool:
        """Whether a candidate is accepted whatever it is once no more steps are left than picks."""
        return self.horizon.ends_by(self.n) and not self.problem.may_pass_last

    @property
    def passes_after_end(self) -> bool:
        """Whether its policy passes any candidates who come after the last that the horizon allows."""
        return self.horizon.ends_by(self.n) and self.problem.may_pass_last

    @property
    def is_cut(self) -> bool:
        """Whether its policy stops at `max_steps` although more candidates can come."""
        return not (self.horizon.ends_by(self.n) or self.horizon.is_endless)

    def __str__(self) -> str:
        return str(self.key)


def parse_segment(given: object) -> str:
    """A segment's name as it is stored, which is '' for none. A whole number or a date stands for its text."""
    if isinstance(given, Real | Decimal) and not isinstance(given, bool) and math.isfinite(given) and not given % 1:
        return str(math.floor(given))
    if given is None or isinstance(given, str | Real | date):
        return "" if given is None else str(given).strip()
    raise InputError(f"a segment is named by text such as 'West/Model 3', not {quote(given)}")


def ask_for_segment(problem: str) -> InputError:
    return InputError(f"{problem} has a policy for each segment, so name one with --segment (in Python, `segment`)")


def parse_share(k: object) -> Fraction | None:
    """The share of n that a k such as `10%` stands for; None for any other k."""
    if not (isinstance(k, str) and k.strip().endswith("%")):
        return None
    percent = decimal(parse_number("the percentage in k", k.strip()[:-1]))
    if not 0 < percent <= 100 or (percent * 10**6).denominator != 1:
        raise InputError(f"k as a share must be above 0% and at most 100%, to 6 places, not {quote(k)}")
    return percent / 100


def settle_k(k: object, n: int) -> int:
    """A whole k. A share of n is rounded down, and is at least 1."""
    part = parse_share(k)
    if part is not None:
        return max(1, math.floor(part * n))
    if isinstance(k, float) and 0 < k < 1:
        raise InputError(f'k must be a whole number from 1 up, not {k}. A share of n is written as "{100 * k:g}%"')
    return 1 if k is None else parse_whole("k", k)


def check_pair(problem: Problem, horizon: Horizon) -> None:
    """Refuse a problem and a horizon that do not go together at any n."""
    if problem.market and not (horizon.is_fixed or (horizon.is_endless and problem.has_rate)):
        allowed = "horizons fixed and endless" if problem.has_rate else "horizon fixed"
        raise InputError(f"{problem.market} goes only with the {allowed}, not with {horizon.name}")
    if problem.rate_by_step and horizon.is_endless:
        raise InputError("the horizon endless needs one rate for all steps, not a list")
    if problem.fallback is None and not horizon.is_endless and (problem.has_rate or problem.reserve is not None):
        cause = "with a rate, no offer may come" if problem.has_rate else "no offer may meet the reserve"
        raise InputError(f"{cause}, so give a fallback: what a pick is worth if it is still unused at the end")
    if problem.needs_bound and not horizon.bounded:
        option = "offers_by_step needs" if problem.by_step else "negative weights need"
        raise InputError(f"{option} a horizon with a last step, and {horizon.name} has none")
    if min(problem.weights, default=0) < 0 and problem.picks != problem.n:
        raise InputError("weights may be negative only when there is one for every step")


def find_misfit(problem: Problem, horizon: Horizon) -> str | None:
    """Why a problem has no cell under a horizon, though it may under others. A sweep skips such a pair."""
    if problem.market or problem.reserve is not None:
        check_pair(problem, horizon)  # what is ruled out there is refused, and not skipped
    if not horizon.is_endless:
        if problem.decline and problem.miss == "last":
            return (
                f"with decline, {problem.name} needs a fallback, or a miss other than its default of last: "
                "the last candidate could turn you down too"
            )
        return None
    if not problem.sees_offers:
        return "the horizon endless is for offers: among endless candidates, no rank is final"
    if problem.needs_bound:
        return "the horizon endless needs one distribution for all steps, and no negative weights"
    if not problem.cost and problem.discount == 1:
        return "the horizon endless needs a cost above 0 or a discount below 1, or waiting would always be better"
    return None


def most_endless_picks(problem: Problem, picks: int) -> int:
    """Of up to `picks` picks under the horizon endless, the most for which picking beats never picking."""
    least, greatest = problem.offers[0].span
    if problem.reserve is not None and (least > problem.reserve if problem.buy else greatest < problem.reserve):
        raise InputError("no offer meets the reserve, so under the horizon endless the search would never end")
    if problem.rate == 0:
        raise InputError("the rate is 0, so under the horizon endless the search would never end")
    if problem.discount == 1 or greatest > 0:
        return picks
    if problem.has_rate:  # each pick has its own cost, so never using it is worth the same for all
        return picks if greatest * (1 - problem.discount) > -problem.cost * problem.discount else 0
    return len(find_reservations(without_reserve(problem), picks)) if picks <= MOST_PICKS else picks


def make_cell(problem: Problem, horizon: Horizon, n: object, k: object = None, picks: object = None) -> Cell:
    """The cell that a single call asks for."""
    if problem.sees_offers and not problem.offers:
        raise InputError(f"{problem.name} has no offers to solve from, as its data failed a check")
    if misfit := find_misfit(problem, horizon):
        raise InputError(misfit)
    check_pair(problem, horizon)
    count = horizon.settle_n(problem.n if n is None and horizon.n is None else n)
    if problem.rate_by_step and problem.n != count:
        raise InputError(f"rate has {problem.n} entries, one for each step, but n is {count}")
    if problem.n not in (None, count):
        raise InputError(
            f"offers_by_step has {problem.n} distributions, one for each step, but n is {count}"
            if problem.by_step
            else f"weights may be negative only with one for every step: there are {problem.n}, and n is {count}"
        )
    rank = settle_k(k, count)
    wanted = (problem.picks or 1) if picks is None else parse_whole("picks", picks)
    if problem.picks not in (None, wanted):
        raise InputError(f"picks is the number of weights, {problem.picks}, not {wanted}")
    check_key(problem.name, problem.has_k, count, rank, wanted, has_rate=problem.has_rate)
    if horizon.is_endless and most_endless_picks(problem, wanted) < wanted:
        raise InputError(f"under the horizon endless, never picking would be as good for {problem.name} as any policy")
    return Cell(problem, horizon, count, rank, wanted)


def check_key(problem: str, has_k: bool, n: int, k: int, picks: int, *, has_rate: bool = False) -> None:
    if k != 1 and not has_k:
        raise InputError(f"{problem} has no k, but k is {k}")
    for what, value in (("k", k), ("picks", 1 if has_rate else picks)):  # a step can bring many offers
        if value > n > 0:  # the horizon endless has n = 0, and candidates enough
            raise InputError(f"{what} = {value} is more than n = {n}")

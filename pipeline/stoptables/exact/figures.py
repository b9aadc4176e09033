"""What a policy leads to, found by following it forward from the first step."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple, TypeAlias

from stoptables.exact.arithmetic import Number
from stoptables.exact.horizons import Ending
from stoptables.exact.induction import ExactPolicy

Rule: TypeAlias = tuple[int, int, int, int, int]  # picks_left, t_from, t_to, rank_from, rank_to
Threshold: TypeAlias = tuple[int, int, Number, Number]  # picks_left, t, threshold, p_pick


class Course(NamedTuple):
    p_pick: list[list[Number]]  # [t - 1][picks_left - 1]
    reached: list[list[Number]]  # the chance of meeting that candidate with those picks left
    p_stop: list[Number]  # [t - 1]
    p_miss: Number


def follow(horizon: Iterable[Ending], chances: Iterable[Sequence[Number]], picks: int) -> Course:
    """The course of a search, given the chance of a pick at each step with each number of picks left."""
    reached: list[Number] = [0] * (picks - 1) + [1]
    p_pick, met, p_stop, p_miss = [], [], [], 0
    for (ends, goes_on), chance in zip(horizon, chances, strict=False):
        picked = [reached[i] * chance[i] for i in range(picks)]
        looking = [reached[i] - picked[i] + arrived for i, arrived in enumerate([*picked[1:], 0])]
        missed = ends * sum(looking) if ends else 0
        p_pick.append(picked)
        met.append(reached)
        p_stop.append(picked[0] + missed)
        p_miss += missed
        reached = [goes_on * mass for mass in looking]
    return Course(p_pick, met, p_stop, p_miss)


def moments(course: Course) -> tuple[Number, Number]:
    """The mean and the variance of the number of candidates seen."""
    mean = sum(t * mass for t, mass in enumerate(course.p_stop, 1))
    square = sum(t * t * mass for t, mass in enumerate(course.p_stop, 1))
    return mean, abs(square - mean * mean)  # in decimals, a variance of 0 can round to either side


def quantile(course: Course, level: Number) -> int:
    return next(t for t, mass in enumerate(accumulate(course.p_stop), 1) if mass >= level)


def rank_figures(policy: ExactPolicy, course: Course) -> tuple[Number, Number | None]:
    """p_best and mean_rank."""
    p_best = ranks = count = stays_best = stretch = policy.arithmetic.read(0)
    for t in range(len(policy.horizon), 0, -1):
        ends, goes_on = policy.horizon[t - 1]
        stays_best = ends + goes_on * stays_best * t / (t + 1)
        stretch = ends + goes_on * stretch * (t + 2) / (t + 1)  # absolute rank over relative rank
        records = relative = 0
        for decision, picked in zip(policy.decisions[t - 1], course.p_pick[t - 1], strict=True):
            if picked:
                each = picked / sum(high - low + 1 for low, high in decision.bands)
                records += each * (decision.bands[0][0] == 1)
                relative += each * sum((low + high) * (high - low + 1) // 2 for low, high in decision.bands)
                count += picked
        p_best += records * stays_best
        ranks += relative * stretch
    return p_best, ranks / count if count else None


def skip_and_islands(policy: ExactPolicy, max_steps: int) -> tuple[int, int]:
    opens = [row[-1].chance > 0 for row in policy.decisions[:max_steps]]
    return [*opens, True].index(True), sum(is_open for is_open, _ in groupby(opens))


def rule_rows(policy: ExactPolicy, max_steps: int) -> list[Rule]:
    rules = []
    for s in range(1, policy.cell.picks + 1):
        since: dict[tuple[int, int], int] = {}
        for t in range(1, max_steps + 2):
            bands = policy.decisions[t - 1][s - 1].bands if t <= max_steps else ()
            rules += [(s, start, t - 1, *band) for band, start in since.items() if band not in bands]
            since = {band: since.get(band, t) for band in bands}
    return sorted(rules)


def threshold_rows(policy: ExactPolicy, course: Course, max_steps: int) -> list[Threshold]:
    sign = -1 if policy.cell.problem.buy else 1
    return [
        (s + 1, t + 1, sign * policy.decisions[t][s].threshold, course.p_pick[t][s])
        for s in range(policy.cell.picks)
        for t in range(max_steps)
    ]

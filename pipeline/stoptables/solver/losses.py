"""The backward pass for a loss that is a polynomial in the rank.

With r^(m) = r(r+1)…(r+m−1), the loss is r^(m) − b·r. A step back multiplies the coefficient of r^(m) by
(t+1+m)/(t+1), and Σ_{r≤c} r^(m) = c^(m+1)/(m+1), so a step takes a few scalars and a cutoff. Losses are
positive here, so every inequality of the recursion is turned round. A `Loss` stands for `by_rank` in
`reference.py`, and `_find_cutoff` with that sum gives its `clipped`.
"""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.arrays import Ints
from stoptables.model.problems import Problem
from stoptables.solver.findings import Findings
from stoptables.solver.guards.effort import BY_ROUNDING, TIE, Drift, Effort
from stoptables.solver.hazards import Hazards, hazard
from stoptables.solver.jit.compiler import kernel, piece, report_step
from stoptables.solver.jit.lanes import LaneFormat, Lanes, is_plain, lane
from stoptables.solver.jit.memory import Room, Row, reserve, rows
from stoptables.solver.recursion import (
    LAST,
    NO_END,
    NOTHING,
    Stage,
    StepRule,
    pick_worth,
    rescale,
    weigh,
    with_miss,
    without_cost,
    without_discount,
)
from stoptables.solver.rules import Log, revise


class Terms(NamedTuple):
    """What a batch's cells share."""

    rule: StepRule
    b: float
    fallback: float  # the loss of a miss that gets no candidate


class Setting(NamedTuple):
    """One cell."""

    c: int  # its place in the batch
    rule: StepRule
    picks: int
    last: int
    b: float
    fallback: float
    best: Lanes  # what the margin of a tie is measured from: the loss of rank 1, unless there is a fallback
    least: float  # what rounding is measured from: 0, unless the fallback is a gain
    tie: float
    rounds: bool  # whether rounding could come to change a rule


class Loss(NamedTuple):
    """A(r) = upper·r^(m) − lower·r, the expected loss of relative rank r."""

    upper: Lanes
    lower: Lanes
    m: int
    per_degree: Lanes  # 1/(m+1)


class Care(NamedTuple):
    """What a step must see to, besides the recursion."""

    error: float  # bounds the relative rounding so far
    stored: bool  # whether its rules are kept
    base: int  # that of Findings


class Memory(NamedTuple):
    D: Row  # by picks left


def solve(
    problem: Problem, k: Ints, picks: Ints, hazards: Hazards, drift: Drift, effort: Effort, log: Log, found: Findings
) -> None:
    lanes, entries = LaneFormat(1, effort.precise), max(picks.tolist()) + 1
    degrees, b = np.empty(len(k), np.int64), float(problem.loss_terms(k.item(0))[1])
    degrees[:] = limits.order(problem, k)
    room, bands = reserve(lanes, Memory(D=entries)), np.zeros(2 * entries, np.int64)
    shared = Terms(StepRule.of(problem), b, problem.fallback or 0.0)
    _solve_cells(lanes, shared, degrees, picks, hazards, drift, room, bands, log, found)


@kernel
def _solve_cells(
    zero: Lanes,
    shared: Terms,
    degrees: Ints,
    picks: Ints,
    hazards: Hazards,
    drift: Drift,
    room: Room,
    bands: Ints,
    log: Log,
    found: Findings,
) -> None:
    """bands[2·s] is the cutoff with s picks left at the latest step; see `revise`."""
    D = rows(zero, room).D
    for c in range(picks.size):
        # For constants the compiler makes leaner copies of the loop, which the commonest cells take.
        if picks[c] == 1 and degrees[c] == 1:
            _solve_cell(zero, shared, c, 1, 1, hazards, drift, D, bands, log, found)
        elif picks[c] == 1 and degrees[c] == 2 and is_plain(zero):
            _solve_cell(zero, shared, c, 2, 1, hazards, drift, D, bands, log, found)
        else:
            _solve_cell(zero, shared, c, degrees[c], picks[c], hazards, drift, D, bands, log, found)


@piece
def _solve_cell(
    zero: Lanes,
    shared: Terms,
    c: int,
    m: int,
    picks: int,
    hazards: Hazards,
    drift: Drift,
    D: Row,
    bands: Ints,
    log: Log,
    found: Findings,
) -> None:
    # The value is the mean loss of a pick, and the cost of looking is not shared out.
    rule, b, last = without_discount(rescale(shared.rule, -float(picks))), shared.b, hazards.last[c]
    # A fallback can bring the threshold down to the best loss, or through 0, and the margin must not vanish there.
    least = min(2 * shared.fallback, 0.0)
    best = zero + least if rule.miss == NOTHING else _rising(zero, 1, m) - b
    tie, rounds = TIE if found.watched[c] else drift.tie, _bound_error(drift, c, last) > TIE / 3
    for s in range(1, picks + 1):
        D[s] = zero
    final = Loss(zero + 1.0, zero + b, m, 1.0 / (zero + (m + 1)))
    setting = Setting(c, rule, picks, last, b, shared.fallback, best, least, tie, rounds)
    _go_back(zero, setting, final, hazards, drift, D, bands, log, found)
    found.value[c] = 0.0
    for s in range(1, picks + 1):
        found.value[c] += lane(D[s], 0) / picks
        revise(log, bands, 2 * s, c, s, 0, 1, 0)


@piece
def _bound_error(drift: Drift, c: int, steps: int) -> float:
    error: float = drift.root * math.sqrt(steps) + drift.linear[c] * steps
    return error


@piece
def _go_back(
    zero: Lanes,
    setting: Setting,
    A: Loss,
    hazards: Hazards,
    drift: Drift,
    D: Row,
    bands: Ints,
    log: Log,
    found: Findings,
) -> None:
    """Run the recursion from the cell's last step, whose loss is A, to its first."""
    c, rule, last = setting.c, setting.rule, setting.last
    starts, base, end = hazards.start[c:], found.base[c], float(last) if hazards.forces[c] else NO_END
    share, stored, free_until = 1.0 / (zero + (last + 1)), hazards.stored[c], 0 if rule.cost else hazards.shortest[c]
    for t in range(last, 0, -1):
        A = Loss(A.upper * (t + 1 + A.m) * share, A.lower * (t + 2) * share, A.m, A.per_degree)  # given N > t
        share = 1.0 / (zero + t)
        care = Care(_bound_error(drift, c, last - t) if setting.rounds else 0.0, t <= stored, base)
        if t < free_until:
            # While waiting is free and the sequence cannot end, earlier candidates lose no less than these.
            stage, free = Stage(t, end, False, zero + 1.0, zero, zero, zero), without_cost(rule)
            if not _weigh_picks(zero, setting, free, stage, share, A, care, D, bands, log, found):
                _tabulate_earlier(setting, t, D, found)
                break
        else:
            h, keep = hazard(zero, hazards, starts, zero + last, t)
            stage, G = _may_end(zero, setting, t, end, h, keep, A)
            # The only candidate so far is also a blind draw. Leaving out what both sides share keeps
            # the comparison sharp when the sequence is all but sure to end here.
            step_rule = with_miss(rule, LAST if t == 1 and rule.miss != NOTHING else rule.miss)
            judged, A = A if step_rule.miss == LAST else G, G
            _weigh_picks(zero, setting, step_rule, stage, share, judged, care, D, bands, log, found)
        if found.doubt[c] or (t % 16 == 0 and report_step(found.progress, t)):
            break


@piece
def _may_end(zero: Lanes, setting: Setting, t: int, end: float, h: Lanes, keep: Lanes, A: Loss) -> tuple[Stage, Loss]:
    """The stage, and the expected loss, from that given N > t."""
    if not h > 0.0:
        return Stage(t, end, False, keep, zero, zero, zero), A
    if setting.rule.miss == NOTHING:
        hu = h * setting.fallback
    else:
        hu = h * (_rising(zero, t + 1, A.m) * A.per_degree - setting.b * (t + 1) / 2)
    G = Loss(h + keep * A.upper, h * setting.b + keep * A.lower, A.m, A.per_degree)
    return Stage(t, end, True, keep, hu, hu, zero), G


@piece
def _tabulate_earlier(setting: Setting, t: int, D: Row, found: Findings) -> None:
    """The thresholds before step t, where nothing is accepted."""
    base = found.base[setting.c]
    for s in range(1, setting.picks + 1 if base >= 0 else 0):
        for earlier in range(t - 1):
            found.threshold[base + (s - 1) * setting.last + earlier] = -lane(D[s], 0)


@piece
def _weigh_picks(
    zero: Lanes,
    setting: Setting,
    rule: StepRule,
    stage: Stage,
    share: Lanes,
    A: Loss,
    care: Care,
    D: Row,
    bands: Ints,
    log: Log,
    found: Findings,
) -> bool:
    """Turn D_{t+1} into D_t; `share` is 1/t. Says if anything is accepted."""
    c, t, (error, stored, base) = setting.c, stage.t, care
    before, before_cutoff, before_sum, accepting = zero, 0, zero, False
    for s in range(1, setting.picks + 1):
        pick = weigh(rule, stage, s, D[s])
        P, cutoff = pick.P, t
        if base >= 0:
            stated = weigh(setting.rule, stage, s, D[s]).P  # under the problem's own miss
            found.threshold[base + (s - 1) * setting.last + t - 1] = -np.inf if pick.forced else -lane(stated, 0)
        if not pick.forced:
            cutoff = _find_cutoff(zero, A, P - (P - setting.best) * setting.tie, min(bands[2 * s], t), t)
            if stored and error > TIE / 3:  # P − best is at least P/3
                for r in range(cutoff, cutoff + 2):
                    if abs(_at(zero, A, r) - P) < (P - setting.least) * (error + TIE):
                        found.doubt[c] = BY_ROUNDING
            if stored and found.watched[c] and cutoff < t:
                lag = _at(zero, A, cutoff + 1) - P
                # At the last step a loss meets the fallback itself, and if they are equal, they tie.
                sure = t == setting.last and rule.miss == NOTHING and not bool(abs(lag) > 0.0)
                if lag < (P - setting.least) * TIE and not sure:
                    found.close[c] = t
        revise(log, bands, 2 * s, c, s, t, 1, cutoff)
        accepting |= cutoff > 0
        total = A.upper * _rising(zero, cutoff, A.m + 1) * A.per_degree - A.lower * (cutoff * (cutoff + 1) // 2)
        # The mean of: P(s−1) if both accept, A if only s does, P(s) if neither does.
        clipped = (before * before_cutoff + (total - before_sum) + P * (t - cutoff)) * share
        D[s] = pick_worth(rule, stage, pick, clipped)
        before, before_cutoff, before_sum = P, cutoff, total
    return accepting


@piece
def _find_cutoff(zero: Lanes, A: Loss, bar: Lanes, cutoff: int, t: int) -> int:
    """The last rank that loses less than `bar`, looking from a cutoff that is near to it."""
    low, high, stride = cutoff, cutoff + 1, 1  # in the end rank `low` is accepted, and rank `high` is not
    while low and _at(zero, A, low) >= bar:
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while low >= cutoff and high <= t and _at(zero, A, high) < bar:
        low, high, stride = high, min(high + stride, t + 1), 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _at(zero, A, middle) < bar else (low, middle)
    return low


@piece
def _at(zero: Lanes, A: Loss, r: int) -> Lanes:
    return A.upper * _rising(zero, r, A.m) - A.lower * r


@piece
def _rising(zero: Lanes, r: int, m: int) -> Lanes:
    product = zero + r
    for i in range(1, m):
        product *= r + i
    return product

"""The backward pass for a loss that is a polynomial in the rank.

With r^(m) = r(r+1)…(r+m−1), the loss is r^(m) − b·r. A step back multiplies the coefficient of r^(m) by
(t+1+m)/(t+1), and Σ_{r≤c} r^(m) = c^(m+1)/(m+1), so a step takes a few scalars and a cutoff. Losses are
positive here, so every inequality of the recursion is turned round.
"""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model import limits
from stoptables.model.problems import Problem
from stoptables.solver.hazards import Hazards, Ints, hazard
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import LaneFormat, Lanes, lane
from stoptables.solver.jit.memory import Room, Row, reserve, rows
from stoptables.solver.recursion import (
    LAST,
    NO_END,
    TIE,
    Drift,
    Found,
    Stage,
    StepRule,
    pick_worth,
    rescale,
    weigh,
    with_miss,
)
from stoptables.solver.rules import Log, revise


class Setting(NamedTuple):
    """One cell."""

    c: int  # its place in the batch
    rule: StepRule
    picks: int
    last: int
    b: float
    best: Lanes  # the loss of rank 1
    tie: float


class Loss(NamedTuple):
    """A(r) = upper·r^(m) − lower·r, the expected loss of relative rank r."""

    upper: Lanes
    lower: Lanes
    m: int
    per_degree: Lanes  # 1/(m+1)


class Memory(NamedTuple):
    D: Row  # by picks left


def terms(problem: Problem, k: Ints) -> tuple[Ints, float]:
    """m for each k, and b."""
    return np.zeros_like(k) + np.asarray(limits.order(problem, k), np.int64), float(problem.loss_terms(int(k[0]))[1])


def solve(
    problem: Problem, k: Ints, picks: Ints, hazards: Hazards, drift: Drift, precise: bool, log: Log, found: Found
) -> None:
    lanes, entries = LaneFormat(1, precise), int(picks.max()) + 1
    degrees, b = terms(problem, k)
    room, bands = reserve(lanes, Memory(D=entries)), np.zeros(2 * entries, np.int64)
    _solve_cells(lanes, StepRule.of(problem), degrees, b, picks, hazards, drift, room, bands, log, found)


@kernel
def _solve_cells(
    zero: Lanes,
    rule: StepRule,
    degrees: Ints,
    b: float,
    picks: Ints,
    hazards: Hazards,
    drift: Drift,
    room: Room,
    bands: Ints,
    log: Log,
    found: Found,
) -> None:
    """bands[2·s] is the cutoff with s picks left at the latest step; see `revise`."""
    D = rows(zero, room).D
    for c in range(picks.size):
        m, tie = degrees[c], TIE if found.watched[c] else drift.tie
        # The value is the mean loss of a pick, and the cost of looking is not shared out.
        own_rule = rescale(rule, -float(picks[c]))
        setting = Setting(c, own_rule, picks[c], hazards.last[c], b, _rising(zero, 1, m) - b, tie)
        for s in range(1, picks[c] + 1):
            D[s] = zero
        final = Loss(zero + 1.0, zero + b, m, 1.0 / (zero + (m + 1)))
        _go_back(zero, setting, final, hazards, drift, D, bands, log, found)
        found.value[c] = 0.0
        for s in range(1, picks[c] + 1):
            found.value[c] += lane(D[s], 0) / picks[c]
            revise(log, bands, 2 * s, c, s, 0, 1, 0)


@piece
def _go_back(
    zero: Lanes, setting: Setting, A: Loss, hazards: Hazards, drift: Drift, D: Row, bands: Ints, log: Log, found: Found
) -> None:
    """Run the recursion from the cell's last step, whose loss is A, to its first."""
    c, rule, last, b = setting.c, setting.rule, setting.last, setting.b
    starts, base, end = hazards.start[c:], found.base[c], float(last) if hazards.forces[c] else NO_END
    share = 1.0 / (zero + (last + 1))
    for t in range(last, 0, -1):
        h, keep = hazard(zero, hazards, starts, zero + last, t)
        A = Loss(A.upper * (t + 1 + A.m) * share, A.lower * (t + 2) * share, A.m, A.per_degree)  # given N > t
        share, can_end, hu = 1.0 / (zero + t), bool(h > 0.0), zero
        if can_end:
            hu = h * (_rising(zero, t + 1, A.m) * A.per_degree - b * (t + 1) / 2)
        stage = Stage(t, end, can_end, keep, hu, hu, zero)
        for s in range(1, setting.picks + 1 if base >= 0 else 0):
            pick = weigh(rule, stage, s, D[s])
            found.threshold[base + (s - 1) * last + t - 1] = -np.inf if pick.forced else -lane(pick.P, 0)

        # The only candidate so far is also a blind draw. Leaving out what both sides share keeps
        # the comparison sharp when the sequence is all but sure to end here.
        step_rule = with_miss(rule, LAST if t == 1 else rule.miss)
        G = Loss(h + keep * A.upper, h * b + keep * A.lower, A.m, A.per_degree) if can_end else A
        error = drift.root * math.sqrt(last - t) + drift.linear[c] * (last - t)
        judged, stored = A if step_rule.miss == LAST else G, t <= hazards.stored[c]
        accepting = _weigh_picks(zero, setting, step_rule, stage, share, judged, error, stored, D, bands, log, found)
        A = G

        # While waiting is free and the sequence cannot end, earlier candidates lose no less than these.
        if found.doubt[c] or (not accepting and t < hazards.calm[c] and not rule.cost):
            for s in range(1, setting.picks + 1 if base >= 0 else 0):
                for earlier in range(t - 1):
                    found.threshold[base + (s - 1) * last + earlier] = -lane(D[s], 0)
            break


@piece
def _weigh_picks(
    zero: Lanes,
    setting: Setting,
    rule: StepRule,
    stage: Stage,
    share: Lanes,
    A: Loss,
    error: float,
    stored: bool,
    D: Row,
    bands: Ints,
    log: Log,
    found: Found,
) -> bool:
    """Turn D_{t+1} into D_t; `share` is 1/t, and `error` bounds the relative rounding. Says if anything is accepted."""
    c, t = setting.c, stage.t
    before, before_cutoff, before_sum, accepting = zero, 0, zero, False
    for s in range(1, setting.picks + 1):
        pick = weigh(rule, stage, s, D[s])
        P, cutoff = pick.P, t
        if not pick.forced:
            cutoff = _find_cutoff(zero, A, P - (P - setting.best) * setting.tie, min(bands[2 * s], t), t)
            if stored and error > TIE / 3:  # P − best is at least P/3
                for r in range(cutoff, cutoff + 2):
                    if abs(_at(zero, A, r) - P) < P * (error + TIE):
                        found.doubt[c] = 1
            if stored and found.watched[c] and cutoff < t and _at(zero, A, cutoff + 1) - P < P * TIE:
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
    while cutoff and _at(zero, A, cutoff) >= bar:
        cutoff -= 1
    while cutoff < t and _at(zero, A, cutoff + 1) < bar:
        cutoff += 1
    return cutoff


@piece
def _at(zero: Lanes, A: Loss, r: int) -> Lanes:
    return A.upper * _rising(zero, r, A.m) - A.lower * r


@piece
def _rising(zero: Lanes, r: int, m: int) -> Lanes:
    product = zero + r
    for i in range(1, m):
        product *= r + i
    return product

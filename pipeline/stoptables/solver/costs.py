"""The backward pass for a cost that is a polynomial in the rank.

With r^(m) = r(r+1)…(r+m−1), the cost is r^(m) − b·r: m = k for rising_rank, and r² = r^(2) − r. A step
back multiplies the coefficient of r^(m) by (t+1+m)/(t+1), and Σ_{r≤c} r^(m) = c^(m+1)/(m+1), so a step
takes a few scalars and a cutoff. Costs are positive here, so every inequality of the recursion is
turned round.
"""

import math

import numpy as np

from stoptables.model import limits
from stoptables.model.problems import Problem
from stoptables.solver.hazards import Floats, Ints, Steps, hazard
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import LaneFormat, Lanes, lane, row
from stoptables.solver.recursion import LAST, MISS_CODES, TIE, Drift, Found
from stoptables.solver.rules import Log, revise


def terms(problem: Problem, k: Ints) -> tuple[Ints, float]:
    """m and b."""
    return np.zeros_like(k) + np.asarray(limits.order(problem, k), np.int64), float(problem.kind == "squared_rank")


def solve(
    problem: Problem, k: Ints, picks: Ints, steps: Steps, drift: Drift, precise: bool, log: Log, found: Found
) -> None:
    kind, most = LaneFormat(1, precise), int(picks.max()) + 1
    options = (MISS_CODES[problem.miss], problem.cost)
    room = (kind.memory(most), np.zeros(2 * most, np.int64))
    orders, b = terms(problem, k)
    _sweep(kind, orders, b, *options, picks, steps, drift, *room, log, found)


@piece
def _rising(zero: Lanes, r: int, m: int) -> Lanes:
    product = zero + r
    for i in range(1, m):
        product *= r + i
    return product


@kernel
def _sweep(
    zero: Lanes,
    orders: Ints,
    b: float,
    miss: int,
    cost: float,
    picks: Ints,
    steps: Steps,
    drift: Drift,
    memory: Floats,
    bands: Ints,
    log: Log,
    found: Found,
) -> None:
    D = row(zero, memory, 0)
    for cell in range(picks.size):
        m, last, base = orders[cell], steps.last[cell], found.base[cell]
        starts, best = steps.start[cell:], _rising(zero, 1, m) - b
        upper, lower = zero + 1.0, zero + b  # A(r) = upper·r^(m) − lower·r
        share, per_order = 1.0 / (zero + (last + 1)), 1.0 / (zero + (m + 1))
        for s in range(1, picks[cell] + 1):
            D[s] = zero
        for t in range(last, 0, -1):
            h, keep = hazard(zero, steps, starts, zero + last, t)
            upper, lower = upper * (t + 1 + m) * share, lower * (t + 2) * share
            share, hu = 1.0 / (zero + t), zero
            if h > 0.0:
                hu = h * (_rising(zero, t + 1, m) * per_order - b * (t + 1) / 2)
            # The only candidate so far is also a blind draw. Leaving out what both sides share keeps
            # the comparison sharp when the sequence is all but sure to end here.
            late = miss == LAST or t == 1
            if not late:
                upper, lower = h + keep * upper, h * b + keep * lower
            error = drift.root * math.sqrt(last - t) + drift.linear[cell] * (last - t)

            before, before_cutoff, before_sum, accepting = zero, 0, zero, False
            for s in range(1, picks[cell] + 1):
                P = D[s] if late else hu + keep * D[s]
                forced = steps.forces[cell] and s > last - t
                if base >= 0:
                    stored = D[s] if miss == LAST else hu + keep * D[s]
                    found.threshold[base + (s - 1) * last + t - 1] = -np.inf if forced else -lane(stored, 0)
                cutoff = t if forced else min(bands[2 * s], t)
                if not forced:
                    bar = P - (P - best) * TIE
                    while cutoff and upper * _rising(zero, cutoff, m) - lower * cutoff >= bar:
                        cutoff -= 1
                    while cutoff < t and upper * _rising(zero, cutoff + 1, m) - lower * (cutoff + 1) < bar:
                        cutoff += 1
                    if error > TIE / 3 and t <= steps.stored[cell]:  # P − best is at least P/3
                        for r in range(cutoff, cutoff + 2):
                            if abs(upper * _rising(zero, r, m) - lower * r - P) < P * (error + TIE):
                                found.doubt[cell] = 1
                revise(log, bands, 2 * s, cell, s, t, 1, cutoff)
                accepting |= cutoff > 0
                total = upper * _rising(zero, cutoff, m + 1) * per_order - lower * (cutoff * (cutoff + 1) // 2)
                # The mean of: P(s−1) if both accept, A if only s does, P(s) if neither does.
                worth = (before * before_cutoff + (total - before_sum) + P * (t - cutoff)) * share
                before, before_cutoff, before_sum = P, cutoff, total
                if late:
                    worth = hu + keep * worth
                D[s] = worth + cost * picks[cell] if s == 1 else worth

            if late:
                upper, lower = h + keep * upper, h * b + keep * lower
            # While the sequence cannot end, earlier candidates cost no less than these.
            if found.doubt[cell] or (not accepting and t < steps.calm[cell] and cost == 0):
                for s in range(1, picks[cell] + 1 if base >= 0 else 0):
                    for earlier in range(t - 1):
                        found.threshold[base + (s - 1) * last + earlier] = -lane(D[s], 0)
                break

        found.value[cell] = 0.0
        for s in range(1, picks[cell] + 1):
            found.value[cell] += lane(D[s], 0) / picks[cell]
            revise(log, bands, 2 * s, cell, s, 0, 1, 0)

"""The backward pass for a reward by rank that is constant past some rank K.

A is G_t(r), the expected reward of relative rank r, which is equally likely to be any of 1..t:

    G_t(r) = h·q(r) + (1−h)·[r·G_{t+1}(r+1) + (t+1−r)·G_{t+1}(r)] / (t+1)

A double cannot tell 1 − 1e-19 from 1, so each cell is solved twice, side by side: with rewards
measured from the worst in the first half of the lanes, and from the best in the second. Each
decision is read from the copy in which the threshold is nearer to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from stoptables.model.problems import Problem
from stoptables.solver.blocks import blocks, groups
from stoptables.solver.hazards import Floats, Ints, Steps, hazard
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import LaneFormat, Lanes, Row, bits, gather, lane, mask_of, row, swap, where, width
from stoptables.solver.recursion import LAST, MISS_CODES, NOTHING, TIE, Drift, Found, distances
from stoptables.solver.rules import Log, revise

_WIDE = 8  # cells side by side
_INFINITE = 1e200  # stands for ∞, but 0 times it is 0
# Rewards are scaled to at most 1 and kept this far from 0, so that no row fills with denormals.
_FLOOR = 1e-300
_UNDERFLOW = 1e-270  # a threshold this near to the floor is in doubt


class Law(NamedTuple):
    q: Floats  # two copies of: the reward of a miss, of ranks 1..K, and of every rank past K
    worst: float
    best: float
    unit: float  # of q
    cost: float
    floor: float
    underflow: float
    stake: float  # how much a step past the horizon's cut could be worth
    miss: int
    picks: int
    falling: int  # 1 if q never rises with the rank


def by_rank(problem: Problem, k: int) -> Floats:
    """The rewards of ranks 1..K, after which all are 0."""
    if problem.kind == "rank_reward":
        return np.trim_zeros(np.array(problem.reward), "b")
    return np.ones(k) if problem.kind == "top_k" else (np.arange(k) == k - 1).astype(float)


def solve(
    problem: Problem, k: Ints, picks: Ints, steps: Steps, drift: Drift, precise: bool, log: Log, found: Found
) -> None:
    drifts = drift.root * np.sqrt(steps.last) + drift.linear * steps.last
    for (rank, count), cells in groups(k, picks):
        reward = np.append(by_rank(problem, rank), 0.0)
        # Only the first ν ranks can occur, so the ends of the rewards depend on the cell.
        reach = np.minimum(steps.last[cells], len(reward)) - 1
        worst, best = np.minimum.accumulate(reward)[reach], np.maximum.accumulate(reward)[reach]
        for (low, high), among in groups(worst, best):
            ranks = min(len(reward) - 1, int(steps.last[cells[among]].max()))
            law = _law(problem, reward[:ranks], low, high, count, bool(steps.odds.size), precise)
            for side_by_side, members in blocks(cells[among], steps.last, 1 if precise else _WIDE):
                kind = LaneFormat(2 * side_by_side, precise)
                memory = kind.memory(5 * (ranks + 2) + 2 * (count + 1))
                taken = np.zeros((count, ranks + 2), np.int64)
                bands = np.zeros(2 * side_by_side * taken.size, np.int64)
                places = np.zeros((3, kind.width), np.int64)
                _sweep(kind, law, members, steps, drifts, memory, places, taken, bands, log, found)


def _law(problem: Problem, reward: Floats, worst: float, best: float, picks: int, random: bool, precise: bool) -> Law:
    miss = MISS_CODES[problem.miss] if random else NOTHING
    padded = np.concatenate([[0.0], reward, [0.0]])
    q = np.stack([distances(padded, worst), distances(padded, best)])
    unit = 2.0 ** math.frexp(max(best - worst, abs(best), abs(worst), problem.cost))[1]
    floor = 0.0 if precise else _FLOOR
    q = np.where(q == 0, [[floor], [-floor]], q / unit)
    # Equal rewards and a fixed horizon make every step a true tie, at a distance of exactly 0.
    underflow = 0.0 if precise or (worst == best and (miss != NOTHING or not random)) else _UNDERFLOW
    falling = int((padded[1:-1] >= padded[2:]).all())
    # Where no rank beats a miss, never picking is best however the horizon goes on.
    stake = (problem.cost + (0 if best == 0 and miss == NOTHING and not problem.cost else best - worst)) / unit
    return Law(q.ravel(), worst, best, unit, problem.cost / unit, floor, underflow, stake, miss, picks, falling)


@piece
def _trusted(size: Lanes, cells: int) -> int:
    """For each cell, the bit of the copy in which `size` is smaller."""
    every = (1 << cells) - 1
    from_worst: int = bits(size <= swap(size)) & every
    return from_worst | (every ^ from_worst) << cells


@piece
def _fold(lanes: int, cells: int) -> int:
    """Bits by lane as bits by cell."""
    return (lanes | lanes >> cells) & ((1 << cells) - 1)


@piece
def _reward(law: Law, x: Lanes, c: int, cells: int) -> float:
    """Cell c of x, in the user's own terms."""
    from_worst: float = lane(x, c)
    from_best: float = lane(x, c + cells)
    if abs(from_worst) <= abs(from_best):
        return law.worst + from_worst * law.unit if abs(from_worst) > 2 * law.floor else law.worst
    return law.best + from_best * law.unit if abs(from_best) > 2 * law.floor else law.best


@piece
def _note(log: Log, taken: Ints, bands: Ints, c: int, bit: int, cell: int, s: int, t: int, ranks: int) -> None:
    """Turn one lane's decisions for ranks 1..`ranks` at step t into bands. Entry K + 1 stands for all later ranks."""
    picks, entries = taken.shape
    end = 0
    for r in range(min(ranks + 1, entries - 1), 0, -1):
        if r > min(ranks, t) or not taken[s - 1, r] & bit:
            end = 0
        elif not end:
            end = t if r == entries - 1 else r
        inner = r > 1 and taken[s - 1, r - 1] & bit
        revise(log, bands, 2 * ((c * picks + s - 1) * entries + r), cell, s, t, r, 0 if inner else end)


@piece
def _look_ahead(G: Row, number: Row, ranks: int, t: int, share: Lanes) -> None:
    """Turn G_{t+1} into the bracket of the recursion: the reward of rank r at t, given that N > t."""
    this, steps = G[1], number[0] + (t + 1)
    for r in range(1, ranks + 1):
        after = G[r + 1]
        G[r] = (number[r] * after + (steps - number[r]) * this) * share
        this = after


@piece
def _may_end(G: Row, q: Row, ranks: int, h: Lanes, keep: Lanes) -> None:
    for r in range(1, ranks + 1):
        G[r] = h * q[r] + keep * G[r]


@piece
def _tabulate(law: Law, found: Found, last: Ints, cell: Ints, s: int, t: int, P: Lanes, forced: int) -> None:
    cells = width(P) // 2
    for c in range(cell.size):
        if found.base[cell[c]] >= 0 and t <= last[cell[c]]:
            at = found.base[cell[c]] + (s - 1) * last[cell[c]] + t - 1
            found.threshold[at] = -np.inf if forced >> c & 1 else _reward(law, P, c, cells)


@kernel
def _sweep(
    zero: Lanes,
    law: Law,
    members: Ints,
    steps: Steps,
    drifts: Floats,
    memory: Floats,
    places: Ints,
    taken: Ints,
    bands: Ints,
    log: Log,
    found: Found,
) -> None:
    """Solve each block of `members`. A block that is not full repeats its last cell.

    taken[s − 1, r] has a bit for each lane that accepts rank r with s picks left, and taken[s − 1, 0]
    one for each lane from which decisions are read.
    """
    cells, picks, K = width(zero) // 2, law.picks, taken.shape[1] - 2
    cell, starts, copies = places[0], places[1], places[2]
    q, q_sum, G = row(zero, memory, 0), row(zero, memory, K + 2), row(zero, memory, 2 * (K + 2))
    number, times = row(zero, memory, 3 * (K + 2)), row(zero, memory, 4 * (K + 2))  # r; how many ranks r stands for
    # `spent` is the part of D that is the cost of looks. Where it cancels the rest, it sets the scale of a tie.
    D, spent = row(zero, memory, 5 * (K + 2)), row(zero, memory, 5 * (K + 2) + picks + 1)
    for i in range(2 * cells):
        copies[i] = i // cells * (K + 2)
    for r in range(K + 2):
        q[r], number[r], times[r] = gather(zero, law.q, copies, r), zero + r, zero + 1.0
        q_sum[r] = q_sum[r - 1] + q[r] if r else zero
    every, unsorted = zero <= zero, mask_of(zero, 0 if law.falling else -1)

    for first in range(0, members.size, cells):
        filled = min(cells, members.size - first)
        top, unsolved, doubts, watchful, tabled = 0, (1 << filled) - 1, 0, False, False
        for i in range(2 * cells):
            cell[i] = members[first + min(i % cells, filled - 1)]
            starts[i], top = steps.start[cell[i]], max(top, steps.last[cell[i]])
            watchful |= drifts[cell[i]] > TIE or not steps.forces[cell[i]]
            tabled |= found.base[cell[i]] >= 0
        last, stored = gather(zero, steps.last, cell, 0), gather(zero, steps.stored, cell, 0)
        calm, drift = gather(zero, steps.calm, cell, 0), gather(zero, drifts, cell, 0)
        forces = gather(zero, steps.forces, cell, 0) > 0.0
        cut = where(forces, 0.0, last * (picks * law.stake))  # bounds what the horizon's cut changes
        for r in range(K + 2):
            G[r] = q[r]
            for s in range(picks):
                taken[s, r], D[s + 1], spent[s + 1] = 0, zero, zero

        share = 1.0 / (zero + (top + 1))
        for t in range(top, 0, -1):
            ranks, live, can_end = min(K, t), bits(last >= t) & unsolved, bool(calm <= t)
            _look_ahead(G, number, ranks, t, share)
            share, times[K + 1], h, keep, hu = 1.0 / (zero + t), zero + (t - K), zero, zero + 1.0, zero
            if can_end:
                h, keep = hazard(zero, steps, starts, last, t)
                hu = h * (q[0] if law.miss == NOTHING else (q_sum[ranks] + q[K + 1] * (t - ranks)) * share)
                if law.miss != LAST:
                    _may_end(G, q, ranks, h, keep)

            before, spent_before, accepting = zero + _INFINITE, zero + law.cost, 0
            for s in range(1, picks + 1):
                P, size = D[s], spent[s]
                if can_end and law.miss != LAST:
                    P, size = hu + keep * P, max(keep * size, abs(hu))
                size, forced = max(size, abs(P)), forces & (last < t + s)
                read = _trusted(size, cells) & (live | live << cells)
                if tabled:
                    _tabulate(law, found, steps.last, cell[:filled], s, t, P, bits(forced))
                P, margin = where(forced, -_INFINITE, P), size * TIE + 100 * law.floor
                low, high, bar = min(P, before), max(P, before), P + margin

                # Decide each rank, and sum clip(A, low, high) over those above `low`.
                total, count, over, flips, accepts, now, r = zero, zero, every, 0, 0, 0, 0
                while r < min(K + 1, t):
                    r += 1
                    A, was = G[r], taken[s - 1, r]
                    over = (over | unsorted) & (A > low)
                    total = where(over, total + min(A, high) * times[r], total)
                    count = where(over, count + times[r], count)
                    taken[s - 1, r] = now = bits(A > bar)
                    flips, accepts = flips | (now ^ was), accepts | now
                    if not was | bits(over | unsorted):  # rewards that fall leave nothing further on
                        break
                worth = (total + (t - count) * low) * share
                if s > 1:
                    worth = where(P > before, P + before - worth, worth)
                if can_end and law.miss == LAST:
                    worth = hu + keep * worth

                unsure = bits(~forced & (size < law.underflow))
                if watchful or law.cost:
                    beaten, error = zero, drift * size + cut
                    for i in range(1, r + 1):
                        beaten += where(G[i] > bar, times[i], 0.0)
                        unsure |= bits((error > margin) & (abs(G[i] - P) < error + margin))
                    mine = keep * spent[s] * share
                    spent[s], spent_before = spent_before + mine * (t - beaten), mine * beaten
                    worth -= law.cost if s == 1 else 0.0
                if unsure:
                    doubts |= _fold(unsure & read & bits(stored >= t), cells)
                D[s], before = where(mask_of(zero, live | live << cells), worth, D[s]), P

                # A band that ends at t, or did at the step after, is a new rule though no decision changed.
                flips |= (now if r == min(K + 1, t) else 0) | (taken[s - 1, t + 1] if t <= K else 0)
                changed = read & (flips | ~taken[s - 1, 0])
                taken[s - 1, 0], accepting = read, accepting | (accepts & read)
                for i in range(2 * cells if changed else 0):
                    if changed >> i & 1:
                        _note(log, taken, bands, i % cells, 1 << i, cell[i], s, t, r)

            if can_end and law.miss == LAST:
                _may_end(G, q, ranks, h, keep)
            if watchful:
                cut = max(where(last > t, cut * keep, cut), law.floor)
            if not law.cost:
                # While the sequence cannot end, earlier candidates are worth no more than these.
                unsolved &= ~(live & ~_fold(accepting, cells) & bits(calm > t))
            unsolved &= ~doubts
            if not unsolved and not tabled:
                break

        for c in range(filled):
            found.doubt[cell[c]], found.value[cell[c]] = doubts >> c & 1, 0.0
            for s in range(1, picks + 1):
                found.value[cell[c]] += _reward(law, D[s], c, cells)
                _note(log, taken, bands, c, 0, cell[c], s, 0, K + 1)

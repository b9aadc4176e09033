"""The backward pass for a reward by rank that is constant past some rank K.

A is G_t(r), the expected reward of relative rank r, which is equally likely to be any of 1..t:

    G_t(r) = h·q(r) + (1−h)·[r·G_{t+1}(r+1) + (t+1−r)·G_{t+1}(r)] / (t+1)

`_go_back` is the loop over steps in `reference.py`, and `_weigh_picks` the loop over picks. `_look_ahead` and
`_may_end` are its `by_rank`, and `_scan` with `uncross` gives its `clipped`. Entry K + 1 of a Row by rank
stands for all later ranks. Each cell takes two lanes, as `guards/scale.py` explains.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.problems import Problem
from stoptables.solver.blocks import Block, Seats, blocks, groups, seat
from stoptables.solver.findings import Findings
from stoptables.solver.guards.effort import TIE, Drift, Effort
from stoptables.solver.guards.margins import (
    Carry,
    Doubts,
    Rounding,
    carry_spent,
    look_closely,
    may_underflow,
    note_doubts,
    tie_scale,
)
from stoptables.solver.guards.scale import Scale, cells_of, lanes_of, nearer_copies, read_back
from stoptables.solver.hazards import Hazards, hazard
from stoptables.solver.jit.compiler import kernel, piece, report_step
from stoptables.solver.jit.lanes import (
    LaneFormat,
    Lanes,
    bits,
    gather,
    is_plain,
    mask_of,
    plain,
    reciprocal,
    where,
    width,
)
from stoptables.solver.jit.memory import PlainRow, Room, Row, reserve, rows
from stoptables.solver.recursion import (
    LAST,
    NO_END,
    NOTHING,
    Pick,
    Stage,
    StepRule,
    pick_worth,
    uncross,
    weigh,
    without_cost,
)
from stoptables.solver.rules import Decisions, Log, log_bands

_WIDE = 8  # cells side by side
_INFINITE = 1e200  # stands for ∞, but 0 times it is 0
_UNDERFLOW = 1e-270  # a threshold this near to the floor is in doubt


class Setting(NamedTuple):
    """What the cells of one call of the kernel have in common."""

    rule: StepRule
    scale: Scale
    K: int
    picks: int
    falling: bool  # whether q never rises with the rank
    underflow: float
    least: float  # of the distances between a reward and an end, apart from 0
    spread: float  # how much a step past the horizon's cut could be worth
    tie: float
    watched: bool  # whether to note close calls


class Memory(NamedTuple):
    q: Row  # by rank; entry 0 is the reward of a miss
    q_sum: Row  # q[0] + … + q[r]
    G: Row
    rank: PlainRow  # r itself
    times: PlainRow  # how many ranks r stands for
    D: Row  # by picks left
    spent: Row  # the part of D that is the cost of looks


class Scan(NamedTuple):
    """What a look over the ranks found. Its integers after the first are sets of lanes."""

    reach: int  # the last rank looked at; none after it is accepted
    between: Lanes  # E clip(A, low, high)
    accepting: int
    changed: int  # whose rule is not that of the step after


def solve(
    problem: Problem, k: Ints, picks: Ints, hazards: Hazards, drift: Drift, effort: Effort, log: Log, found: Findings
) -> None:
    drifts = drift.root * np.sqrt(hazards.last) + drift.linear * hazards.last
    wide = effort.wide or effort.precise
    for (rank, count), places in groups(k, picks):
        reward, watched = problem.rewards(rank), bool(found.watched[places[0]])
        for (worst, best), among in _group_by_ends(problem, reward, hazards.last, places):
            K = min(len(reward), int(hazards.last[among].max()))
            scale = Scale.of(worst, best, problem.cost, wide)
            q = np.concatenate([[problem.fallback or 0.0], reward[:K], [0.0]])
            setting = _make_setting(problem, scale, q, count, bool(hazards.odds.size), drift.tie, watched)
            for side_by_side, members in blocks(among, hazards.last, 1 if wide else _WIDE):
                lanes = LaneFormat(2 * side_by_side, effort.precise, wide)
                _run(lanes, setting, scale.measure(q), members, hazards, drifts, log, found)


def _group_by_ends(problem: Problem, reward: Floats, last: Ints, places: Ints) -> Iterator[tuple[list[float], Ints]]:
    """The worst and the best that a pick can come to, with the cells that have them. Only ν ranks can occur."""
    others = [0.0] if problem.discount < 1 else []
    if problem.may_pass_last and not problem.draws_blind:
        others.append(problem.fallback or 0.0)
    possible = np.concatenate([others, reward, [0.0]])
    if last[places].min() > len(reward):
        yield [float(possible.min()), float(possible.max())], places
        return
    reach = np.minimum(last[places] + len(others), len(possible)) - 1
    for ends, among in groups(np.minimum.accumulate(possible)[reach], np.maximum.accumulate(possible)[reach]):
        yield ends, places[among]


def _make_setting(
    problem: Problem, scale: Scale, q: Floats, picks: int, random: bool, tie: float, watched: bool
) -> Setting:
    worst, best, unit, floor = scale
    rule, may_miss, unused = StepRule.of(problem, unit), random or problem.may_pass_last, problem.fallback or 0.0
    if not may_miss:
        rule = rule._replace(miss=NOTHING)
    # Equal rewards make every step a true tie, at a distance of exactly 0, unless a miss gets something else.
    all_ties = worst == best and (rule.miss != NOTHING or not may_miss)
    # Where no rank beats a miss, never picking is best however the horizon goes on.
    waiting_is_free = not problem.cost and (problem.discount == 1 or not unused)
    never_picks = best == unused and rule.miss == NOTHING and waiting_is_free
    return Setting(
        rule=rule,
        scale=scale,
        K=len(q) - 2,
        picks=picks,
        falling=bool((q[1:-1] >= q[2:]).all()),
        underflow=0.0 if not floor or all_ties or (never_picks and problem.may_pass_last) else _UNDERFLOW,
        least=min(abs(x - end) or unit for x in set(q.tolist()) for end in (worst, best)) / unit,
        spread=(problem.cost + (0 if never_picks else best - worst)) / unit,
        tie=TIE if watched else tie,
        watched=watched,
    )


def _run(
    lanes: LaneFormat,
    setting: Setting,
    q: Floats,
    members: Ints,
    hazards: Hazards,
    drifts: Floats,
    log: Log,
    found: Findings,
) -> None:
    ranks, picks = setting.K + 2, setting.picks
    room = reserve(lanes, Memory(q=ranks, q_sum=ranks, G=ranks, rank=ranks, times=ranks, D=picks + 1, spent=picks + 1))
    decisions = Decisions.with_room(lanes.width // 2, picks, ranks)
    _solve_blocks(lanes, setting, q, members, hazards, drifts, room, Seats.of(lanes), decisions, log, found)


@kernel
def _solve_blocks(
    zero: Lanes,
    setting: Setting,
    q: Floats,
    members: Ints,
    hazards: Hazards,
    drifts: Floats,
    room: Room,
    seats: Seats,
    decisions: Decisions,
    log: Log,
    found: Findings,
) -> None:
    memory, side_by_side, K = rows(zero, room), width(zero) // 2, setting.K
    for i in range(width(zero)):
        seats.starts[i] = i // side_by_side * (K + 2)  # for now, where this lane's copy of q starts
    for r in range(K + 2):
        memory.q[r] = gather(zero, q, seats.starts, r)
        memory.rank[r], memory.times[r] = plain(zero) + r, plain(zero) + 1.0
        memory.q_sum[r] = memory.q_sum[r - 1] + memory.q[r] if r else zero

    for first in range(0, members.size, side_by_side):
        block = seat(zero, seats, members[first:], side_by_side, hazards, found.base)
        for r in range(K + 2):
            memory.G[r] = memory.q[r]
            for s in range(setting.picks):
                decisions.accepting[s, r] = 0
        for s in range(1, setting.picks + 1):
            memory.D[s], memory.spent[s], decisions.read[s - 1] = zero, zero, 0
        if is_plain(zero) and setting.picks == 1 and not setting.rule.cost:
            _go_back(zero, _with_one_free_pick(setting), block, hazards, drifts, memory, decisions, log, found)
        else:
            _go_back(zero, setting, block, hazards, drifts, memory, decisions, log, found)
        for i in range(block.filled):
            c = block.places[i]
            found.value[c] = 0.0
            for s in range(1, setting.picks + 1):
                found.value[c] += read_back(setting.scale, memory.D[s], i)
                log_bands(log, decisions, i, 0, c, s, 0, K + 1)


@piece
def _with_one_free_pick(setting: Setting) -> Setting:
    """The same setting, spelled with constants, for which the compiler makes a leaner copy of the loop."""
    rule, scale, K, _, falling, underflow, least, spread, tie, watched = setting
    return Setting(without_cost(rule), scale, K, 1, falling, underflow, least, spread, tie, watched)


@piece
def _go_back(
    zero: Lanes,
    setting: Setting,
    block: Block,
    hazards: Hazards,
    drifts: Floats,
    memory: Memory,
    decisions: Decisions,
    log: Log,
    found: Findings,
) -> None:
    """Run the recursion from the block's last step to its first. A cell that is in doubt is dropped."""
    rule, K, last = setting.rule, setting.K, block.last
    stored, shortest = gather(zero, hazards.stored, block.places, 0), gather(zero, hazards.shortest, block.places, 0)
    forces, drift = gather(zero, hazards.forces, block.places, 0) > 0.0, gather(zero, drifts, block.places, 0)
    bounded = gather(zero, hazards.bounded, block.places, 0) > 0.0
    end, cut = where(forces, last, NO_END), where(bounded, 0.0, last * (setting.picks * setting.spread))
    waiting_is_free = not rule.cost and not rule.discount.lost
    matters = setting.watched or bool((drift > TIE) | ~bounded)
    unsolved, share = (1 << block.filled) - 1, reciprocal(zero, block.top + 1)
    for t in range(block.top, 0, -1):
        ranks, live, can_end = min(K, t), bits(last >= t) & unsolved, bool(shortest <= t)
        _look_ahead(memory, ranks, t, share)
        share, memory.times[K + 1] = reciprocal(zero, t), plain(zero) + (t - K)
        h, keep, hu = zero, zero + 1.0, zero
        if can_end:
            h, keep = hazard(zero, hazards, block.starts, last, t)
            mean = (memory.q_sum[ranks] + memory.q[K + 1] * (t - ranks)) * share
            hu = h * (memory.q[0] if rule.miss == NOTHING else mean)
            if rule.miss != LAST:
                _may_end(memory, ranks, h, keep)
        stage, rounding = Stage(t, end, can_end, keep, hu, hu, memory.q[K + 1]), Rounding(matters, drift, cut)
        accepting, doubts = _weigh_picks(
            zero, setting, block, stage, share, live, rounding, memory, decisions, log, found
        )
        if can_end and rule.miss == LAST:
            _may_end(memory, ranks, h, keep)

        if (doubts.by_rounding | doubts.by_underflow | doubts.by_cut | doubts.close) and stored >= t:
            lost = doubts.by_underflow and doubts.by_underflow & may_underflow(
                zero, rule, setting.least, block, hazards, t
            )
            doubts = Doubts(doubts.by_rounding, lost, doubts.by_cut, doubts.close)
            unsolved &= ~note_doubts(zero, found, block, doubts, bits(stored >= t), t)
        if matters:
            cut = max(where(last > t, cut * keep, cut), setting.scale.floor)
        if waiting_is_free:
            # While waiting is free and the sequence cannot end, earlier candidates are worth no more than these.
            unsolved &= ~(live & ~cells_of(zero, accepting) & bits(shortest > t))
        if (not unsolved and not block.tabled) or (t % 16 == 0 and report_step(found.progress, t)):
            break


@piece
def _weigh_picks(
    zero: Lanes,
    setting: Setting,
    block: Block,
    stage: Stage,
    share: Lanes,
    live: int,
    rounding: Rounding,
    memory: Memory,
    decisions: Decisions,
    log: Log,
    found: Findings,
) -> tuple[int, Doubts]:
    """Turn D_{t+1} into D_t for the `live` cells; `share` is 1/t. Gives the lanes that accept something."""
    rule, t, D, spent = setting.rule, stage.t, memory.D, memory.spent
    before, carry, accepting = zero + _INFINITE, Carry(zero + rule.cost, zero), 0
    by_rounding = by_underflow = by_cut = close = 0
    for s in range(1, setting.picks + 1):
        pick = weigh(rule, stage, s, D[s])
        size = tie_scale(rule, stage, pick, spent[s])
        read = nearer_copies(size) & lanes_of(zero, live)
        if block.tabled:
            _tabulate(setting.scale, found, block, pick, t)
        by_underflow |= bits(~pick.forced & (size < setting.underflow)) & read
        P, margin = where(pick.forced, -_INFINITE, pick.P), size * setting.tie + 100 * setting.scale.floor
        scan = _scan(zero, setting, memory, decisions, s, t, share, min(P, before), max(P, before), P + margin)
        clipped = uncross(P > before, P, before, scan.between) if s > 1 else scan.between
        D[s] = where(mask_of(zero, lanes_of(zero, live)), pick_worth(rule, stage, pick, clipped), D[s])

        accepting |= scan.accepting & read
        if rounding.matters or rule.cost:
            error, falling_in = rounding.drift * size, read if setting.falling and not rule.cost else 0
            look = look_closely(zero, memory.G, memory.times, scan.reach, P, margin, error + rounding.cut, falling_in)
            by_rounding |= bits(look.unsure & (error >= rounding.cut)) & read
            by_cut |= bits(look.unsure & (error < rounding.cut)) & read
            close |= bits(look.tied & (size > 1000 * setting.scale.floor)) & read if setting.watched else 0
            if rule.cost:
                carry = carry_spent(rule, spent, s, t, stage.keep * share, look, carry, P, before)
        before = P
        changed, decisions.read[s - 1] = read & (scan.changed | ~decisions.read[s - 1]), read
        for i in range(width(zero) if changed else 0):
            if changed >> i & 1:
                log_bands(log, decisions, i % (width(zero) // 2), 1 << i, block.places[i], s, t, scan.reach)
    return accepting, Doubts(by_rounding, by_underflow, by_cut, close)


@piece
def _look_ahead(memory: Memory, ranks: int, t: int, share: Lanes) -> None:
    """Turn G_{t+1} into the bracket of the recursion: the reward of rank r at t, given N > t. `share` is 1/(t+1)."""
    G, rank = memory.G, memory.rank
    this, seen = G[1], rank[0] + (t + 1)
    for r in range(1, ranks + 1):
        after = G[r + 1]
        G[r] = (rank[r] * after + (seen - rank[r]) * this) * share
        this = after


@piece
def _may_end(memory: Memory, ranks: int, h: Lanes, keep: Lanes) -> None:
    """Turn that bracket into G_t."""
    for r in range(1, ranks + 1):
        memory.G[r] = h * memory.q[r] + keep * memory.G[r]


@piece
def _scan(
    zero: Lanes,
    setting: Setting,
    memory: Memory,
    decisions: Decisions,
    s: int,
    t: int,
    share: Lanes,
    low: Lanes,
    high: Lanes,
    bar: Lanes,
) -> Scan:
    """Accept each rank that is worth more than `bar`, and take the mean of clip(A, low, high)."""
    unsorted, ranks = mask_of(zero, 0 if setting.falling else -1), min(setting.K + 1, t)
    total, count, over = zero, plain(zero), mask_of(zero, -1)
    r = now = accepting = changed = 0
    while r < ranks:
        r += 1
        A, was = memory.G[r], decisions.accepting[s - 1, r]
        over = (over | unsorted) & (A > low)
        total = where(over, total + min(A, high) * memory.times[r], total)
        count = where(over, count + memory.times[r], count)
        decisions.accepting[s - 1, r] = now = bits(A > bar)
        accepting, changed = accepting | now, changed | (now ^ was)
        if not was | bits(over | unsorted):  # rewards that fall leave nothing further on
            break
    # A band that ends at t, or did at the step after, is a new rule though no decision changed.
    if r == ranks:
        changed |= now
    if t <= setting.K:
        changed |= decisions.accepting[s - 1, t + 1]
    return Scan(r, (total + (t - count) * low) * share, accepting, changed)


@piece
def _tabulate(scale: Scale, found: Findings, block: Block, pick: Pick, t: int) -> None:
    for i in range(block.filled):
        base, last = found.base[block.places[i]], block.lasts[block.places[i]]
        if base >= 0 and t <= last:
            forced = bits(pick.forced) >> i & 1
            found.threshold[base + (pick.s - 1) * last + t - 1] = -np.inf if forced else read_back(scale, pick.P, i)

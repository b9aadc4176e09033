"""The forward pass: follow a policy from the first step, and work out when it stops and what it holds.

T is the step at which the search stops. Picks left are counted from 0 here.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Floats, Ints
from stoptables.solver.blocks import Block, Seats, blocks, groups, seat
from stoptables.solver.findings import Findings
from stoptables.solver.hazards import Hazards, hazard
from stoptables.solver.jit.compiler import kernel, piece, report_step
from stoptables.solver.jit.lanes import LaneFormat, Lanes, gather, lane, root, where, width
from stoptables.solver.jit.memory import Room, Row, reserve, rows, set_lane
from stoptables.solver.progress import begin_pass
from stoptables.solver.rules import RANK_FROM, RANK_TO, T_FROM, T_TO, Rules

FIGURES = ("skip", "islands", "expected_stop", "stop_sd", "stop_p50", "stop_p90", "p_miss", "p_best", "mean_rank")
_SKIP, _ISLANDS, _MEAN, _SD, _P50, _P90, _MISS, _BEST, _RANK = range(len(FIGURES))
_COUNTS = (_SKIP, _ISLANDS, _P50, _P90)
# For each lane and picks_left: the next step at which its rules change, the next rule to start, and
# the head of the list of rules in force.
_CHANGE, _UPCOMING, _IN_FORCE = range(3)

_WIDE = 16
_NEVER = 2**62
_NEGLIGIBLE = 1e-200  # smaller chances become 0 now and then, as denormals are slow


class Memory(NamedTuple):
    """All by picks left. The last three are multiplied by the chance of not being declined."""

    state: Row  # the chance of having that many, given N ≥ t
    count: Row  # of the ranks that are accepted; for offers, t times the chance of accepting
    rank_sum: Row  # of those ranks
    has_best: Row  # 1 if rank 1 is among them


class Reader(NamedTuple):
    """A policy, and how far each lane has read it."""

    ranked: bool  # whether it is in `rules`; otherwise it is in `found.chance`
    rules: Rules
    links: NDArray[np.int32]  # for each rule in force, the next in its list
    cursors: Ints
    taken: Floats  # for each cell, the chance that a candidate who is accepted does not decline


class Held(NamedTuple):
    """What the picks made so far come to."""

    number: Lanes  # weighted by `since`
    ranks: Lanes  # times N + 1, the sum of their ranks if the sequence ends at N
    best: Lanes  # over N, the chance that one is the best


class Stop(NamedTuple):
    """Sums over the steps so far that give the distribution of T."""

    stopped: Lanes  # P(T ≤ t)
    stopped_sum: Lanes
    mean: Lanes
    variance: Lanes
    median: Lanes
    ninetieth: Lanes


def follow(
    picks: Ints, hazards: Hazards, rules: Rules, found: Findings, ranked: bool, taken: Floats
) -> dict[str, NDArray[Any]]:
    """The policy is in `rules` if `ranked`, and otherwise in `found.chance`. See `Reader` for `taken`."""
    figures, links = np.zeros((len(FIGURES), len(picks))), np.empty(len(rules.places), np.int32)
    found = Findings(*found[:-1], begin_pass("the forward pass", 1, hazards.last.item(0)))
    for (count,), places in groups(picks):
        for side_by_side, members in blocks(places, hazards.last, _WIDE if ranked else 1):
            lanes = LaneFormat(side_by_side)
            room = reserve(lanes, Memory(count, count, count, count))
            reader = Reader(ranked, rules, links, np.zeros((side_by_side, count, 3), np.int64), taken)
            _follow_blocks(lanes, members, hazards, reader, room, Seats.of(lanes), found, figures)
    return {name: figures[i].astype(np.int64) if i in _COUNTS else figures[i] for i, name in enumerate(FIGURES)}


@kernel
def _follow_blocks(
    zero: Lanes,
    members: Ints,
    hazards: Hazards,
    reader: Reader,
    room: Room,
    seats: Seats,
    found: Findings,
    figures: Floats,
) -> None:
    memory, picks = rows(zero, room), reader.cursors.shape[1]
    for first in range(0, members.size, width(zero)):
        block = seat(zero, seats, members[first:], width(zero), hazards, found.base)
        for s in range(picks):
            memory.state[s] = memory.count[s] = memory.rank_sum[s] = memory.has_best[s] = zero
        memory.state[picks - 1] = zero + 1.0
        for i in range(block.filled):
            figures[_SKIP, block.places[i]] = hazards.stored[block.places[i]]
        # P(T ≤ t) is often exactly 1/2, and rounding must not push the median one step on.
        slack = 1 + 1e-14 + 1e-15 * root(block.last)
        if picks == 1:  # for the constant, the compiler makes a leaner copy of the loop
            totals = _go_forward(zero, block, 1, hazards, slack, reader, memory, found, figures)
        else:
            totals = _go_forward(zero, block, picks, hazards, slack, reader, memory, found, figures)
        stop, missed, best, ranks, number = totals
        for i in range(block.filled):
            into = figures[:, block.places[i]]
            into[_MEAN], into[_SD] = lane(stop.mean, i), np.sqrt(lane(stop.variance, i))
            into[_P50], into[_P90] = lane(stop.median, i), lane(stop.ninetieth, i)
            into[_MISS] = min(lane(missed, i), 1.0)
            into[_BEST] = min(lane(best, i), 1.0) if reader.ranked else np.nan
            into[_RANK] = lane(ranks, i) / lane(number, i) if reader.ranked and into[_ISLANDS] else np.nan


@piece
def _go_forward(
    zero: Lanes,
    block: Block,
    picks: int,
    hazards: Hazards,
    slack: Lanes,
    reader: Reader,
    memory: Memory,
    found: Findings,
    figures: Floats,
) -> tuple[Stop, Lanes, Lanes, Lanes, Lanes]:
    """Gives T; the chances of a miss and of the best; and, in proportion, the sum of ranks and the number picked."""
    begin, shortest = _rewind(reader, block, hazards.shortest), gather(zero, hazards.shortest, block.places, 0)
    stop, held = Stop(zero, zero, zero + begin, zero, zero + begin, zero + begin), Held(zero, zero, zero)
    # `reached` is P(N ≥ t). `since` is the same given that the first pick's step was reached, so that
    # a mean rank survives when that chance underflows.
    reached = since = zero + 1.0
    missed = best = ranks = zero
    change, next_share = 0, 1.0 / begin
    for t in range(begin, block.top + 1):
        if t >= change:
            change = _read_step(reader, block, hazards, t, memory, found, figures)
        share, next_share = next_share, 1.0 / (t + 1)
        waiting, finishing, held = _pick(zero, block, picks, t, share, next_share, reached, since, held, memory, found)

        stopping = reached * finishing
        if shortest <= t:
            h, keep = hazard(zero, hazards, block.starts, block.last, t)
            ends = reached * h
            best += ends * held.best * share
            ranks += since * h * held.ranks * (t + 1)
            missed += ends * waiting
            stopping += ends * waiting
            reached, since = reached * keep, where(held.number > 0.0, since * keep, 1.0)
        stop = _add_step(stop, stopping, reached * waiting, slack)
        if t % 64 == 0:
            if report_step(found.progress, t):
                break
            reached, since = where(reached > _NEGLIGIBLE, reached, 0.0), where(since > _NEGLIGIBLE, since, 0.0)
            for s in range(picks):
                memory.state[s] = where(memory.state[s] > _NEGLIGIBLE, memory.state[s], 0.0)
    return stop, missed, best, ranks, held.number


@piece
def _pick(
    zero: Lanes,
    block: Block,
    picks: int,
    t: int,
    share: float,
    next_share: float,
    reached: Lanes,
    since: Lanes,
    held: Held,
    memory: Memory,
    found: Findings,
) -> tuple[Lanes, Lanes, Held]:
    """Decide on candidate t; the shares are 1/t and 1/(t+1).

    Gives the chances, given N ≥ t, that a pick is left afterwards and that the last is made now.
    """
    number, ranks, best = held
    waiting = picking = zero
    for s in range(picks - 1, -1, -1):
        here, chance = memory.state[s], where(memory.count[s] >= t, 1.0, memory.count[s] * share)
        memory.state[s] = here * (1.0 - chance) + picking
        waiting, picking = waiting + memory.state[s], here * chance
        number += since * picking
        # A rank r held since step t is r·(N+1)/(t+1) on average at N, and the best with chance t/N.
        ranks += here * memory.rank_sum[s] * (share * next_share)
        best += here * memory.has_best[s]
        for i in range(block.filled if block.tabled else 0):
            base, last = found.base[block.places[i]], block.lasts[block.places[i]]
            if base >= 0 and t <= last:
                found.chance[base + s * last + t - 1] = lane(reached * picking, i)  # p_pick
    return waiting, picking, Held(number, ranks, best)


@piece
def _add_step(stop: Stop, stopping: Lanes, going: Lanes, slack: Lanes) -> Stop:
    """Take in P(T = t) and P(T > t)."""
    stopped = stop.stopped + stopping
    return Stop(
        stopped,
        stop.stopped_sum + stopped,
        stop.mean + going,
        # The sum of Cov(T > i, T > t), in which nothing cancels as it would in E T² − (E T)².
        stop.variance + going * (stopped + 2.0 * stop.stopped_sum),
        where(going > 0.5 * slack, stop.median + 1.0, stop.median),
        where(going > 0.1 * slack, stop.ninetieth + 1.0, stop.ninetieth),
    )


@piece
def _rewind(reader: Reader, block: Block, shortest: Ints) -> int:
    """Put each cursor before its first rule. Gives the first step at which anything can happen."""
    rules, cursors, begin = reader.rules, reader.cursors, _NEVER
    picks = cursors.shape[1]
    for i in range(block.filled):
        c = block.places[i]
        group = rules.base[c]
        for s in range(picks):
            cursors[i, s, _CHANGE], cursors[i, s, _UPCOMING], cursors[i, s, _IN_FORCE] = 0, rules.edges[group + s], -1
        begin, first_rule = min(begin, shortest[c] if reader.ranked else 1), rules.edges[group + picks - 1]
        if first_rule < rules.edges[group + picks]:
            begin = min(begin, rules.columns[T_FROM, first_rule])
    return begin


@piece
def _read_step(
    reader: Reader, block: Block, hazards: Hazards, t: int, memory: Memory, found: Findings, figures: Floats
) -> int:
    """Load what is accepted at step t, and note where an island starts. Gives the next step at which that changes."""
    rules, cursors, change = reader.rules, reader.cursors, _NEVER
    picks = cursors.shape[1]
    for i in range(block.filled):
        c = block.places[i]
        for s in range(picks):
            if cursors[i, s, _CHANGE] <= t <= hazards.last[c]:
                if reader.ranked:
                    end = rules.edges[rules.base[c] + s + 1]
                    count, rank_sum, has_best = _accepted(rules, reader.links, cursors[i, s], end, t)
                    set_lane(memory.rank_sum, s, i, rank_sum * reader.taken[c])
                    set_lane(memory.has_best, s, i, has_best * reader.taken[c])
                else:
                    count = found.chance[found.base[c] + s * hazards.last[c] + t - 1] * t
                if s == picks - 1 and count and not lane(memory.count[s], i) and t <= hazards.stored[c]:
                    figures[_SKIP, c] = min(figures[_SKIP, c], t - 1)
                    figures[_ISLANDS, c] += 1
                set_lane(memory.count, s, i, count * reader.taken[c])
            if t < hazards.last[c]:
                change = min(change, cursors[i, s, _CHANGE])
    return change


@piece
def _accepted(rules: Rules, links: NDArray[np.int32], cursor: Ints, end: int, t: int) -> tuple[float, float, float]:
    """Move a cursor to step t. Gives how many ranks are accepted, their sum, and 1 if rank 1 is among them."""
    columns, rule = rules.columns, cursor[_UPCOMING]
    while rule < end and columns[T_FROM, rule] <= t:
        links[rule], cursor[_IN_FORCE] = cursor[_IN_FORCE], rule
        rule += 1
    cursor[_UPCOMING], cursor[_CHANGE] = rule, columns[T_FROM, rule] if rule < end else _NEVER
    count, total, has_best = 0.0, 0.0, 0.0
    rule, cursor[_IN_FORCE] = cursor[_IN_FORCE], -1
    while rule >= 0:
        following = links[rule]
        if columns[T_TO, rule] >= t:
            links[rule], cursor[_IN_FORCE] = cursor[_IN_FORCE], rule
            cursor[_CHANGE] = min(cursor[_CHANGE], columns[T_TO, rule] + 1)
            low, high = float(columns[RANK_FROM, rule]), float(columns[RANK_TO, rule])
            count += high - low + 1
            total += (high - low + 1) * (high + low) / 2
            has_best += low == 1
        rule = following
    return count, total, has_best

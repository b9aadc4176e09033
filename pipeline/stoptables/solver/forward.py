"""The forward pass: follow a policy from the first step, and work out when it stops and what it holds."""

import numpy as np
from numpy.typing import NDArray

from stoptables.solver.blocks import blocks, groups
from stoptables.solver.hazards import Floats, Ints, Steps, hazard
from stoptables.solver.jit.compiler import kernel, piece
from stoptables.solver.jit.lanes import LaneFormat, Lanes, gather, lane, row, where, width
from stoptables.solver.recursion import Found
from stoptables.solver.rules import RANK_FROM, RANK_TO, T_FROM, T_TO, Rules

FIGURES = ("skip", "islands", "expected_stop", "stop_sd", "stop_p50", "stop_p90", "p_miss", "p_best", "mean_rank")
_SKIP, _ISLANDS, _MEAN, _SD, _P50, _P90, _MISS, _BEST, _RANK = range(len(FIGURES))
# For each lane and picks_left: the next step at which its rules change, the next rule to start, and
# the head of the list of rules in force.
_CHANGE, _UPCOMING, _IN_FORCE = range(3)

_WIDE = 16
_NEVER = 2**62
_NEGLIGIBLE = 1e-200  # smaller chances become 0 now and then, as denormals are slow


def follow(picks: Ints, steps: Steps, rules: Rules, found: Found, ranked: bool) -> dict[str, Floats]:
    """The policy is in `rules` if `ranked`, and otherwise in `found.chance`."""
    figures = np.zeros((len(FIGURES), len(picks)))
    links = np.empty(rules.columns.shape[1], np.int32)
    # P(T ≤ t) is often exactly 1/2, and rounding must not push the median one step on.
    slack = 1 + 1e-14 + 1e-15 * np.sqrt(steps.last)
    for (count,), cells in groups(picks):
        for side_by_side, members in blocks(cells, steps.last, _WIDE if ranked else 1):
            kind = LaneFormat(side_by_side)
            room = kind.memory(4 * count), np.zeros((2, kind.width), np.int64)
            cursors = np.zeros((kind.width, count, 3), np.int64)
            _follow(kind, ranked, members, steps, slack, rules, links, cursors, *room, found, figures)
    return dict(zip(FIGURES, figures, strict=True))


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


@kernel
def _follow(
    zero: Lanes,
    ranked: bool,
    members: Ints,
    steps: Steps,
    slacks: Floats,
    rules: Rules,
    links: NDArray[np.int32],
    cursors: Ints,
    memory: Floats,
    places: Ints,
    found: Found,
    figures: Floats,
) -> None:
    cells, picks = width(zero), cursors.shape[1]
    cell, starts = places[0], places[1]
    # By picks left, less one: the chance of being there given N ≥ t, and what is accepted there.
    state, count = row(zero, memory, 0), row(zero, memory, picks)
    rank_sum, has_best = row(zero, memory, 2 * picks), row(zero, memory, 3 * picks)
    for first in range(0, members.size, cells):
        filled, begin, top, tabled = min(cells, members.size - first), _NEVER, 0, False
        for c in range(cells):
            cell[c] = members[first + min(c, filled - 1)]
            starts[c], top = steps.start[cell[c]], max(top, steps.last[cell[c]])
            figures[_SKIP, cell[c]], group = steps.stored[cell[c]], rules.base[cell[c]]
            tabled |= found.base[cell[c]] >= 0
            begin, rule = min(begin, steps.calm[cell[c]] if ranked else 1), rules.edges[group + picks - 1]
            if rule < rules.edges[group + picks]:
                begin = min(begin, rules.columns[T_FROM, rule])
            for s in range(picks):
                cursors[c, s, _CHANGE], cursors[c, s, _IN_FORCE] = 0, -1
                cursors[c, s, _UPCOMING] = rules.edges[group + s]
                state[s], count[s], rank_sum[s], has_best[s] = (
                    zero + (1.0 if s == picks - 1 else 0.0),
                    zero,
                    zero,
                    zero,
                )
        last, slack = gather(zero, steps.last, cell, 0), gather(zero, slacks, cell, 0)

        # Nothing happens before `begin`. `reached` is P(N ≥ t), and `since` is the same given that the
        # first pick's step was reached, so that a mean rank survives when that chance underflows.
        reached = since = zero + 1.0
        mean = median = ninetieth = zero + begin
        stopped = stopped_sum = variance = missed = best = best_held = ranks = ranks_held = number = zero
        change, next_share = 0, 1.0 / begin
        for t in range(begin, top + 1):
            if t >= change:
                change = _NEVER
                for c in range(filled):
                    for s in range(picks):
                        if cursors[c, s, _CHANGE] <= t <= steps.last[cell[c]]:
                            at = (picks + s) * cells + c  # of count[s], lane c
                            was = memory[at]
                            if ranked:
                                end = rules.edges[rules.base[cell[c]] + s + 1]
                                accepted = _accepted(rules, links, cursors[c, s], end, t)
                                memory[at], memory[at + picks * cells], memory[at + 2 * picks * cells] = accepted
                            else:
                                memory[at] = found.chance[found.base[cell[c]] + s * top + t - 1] * t
                            if s == picks - 1 and memory[at] and not was and t <= steps.stored[cell[c]]:
                                figures[_SKIP, cell[c]] = min(figures[_SKIP, cell[c]], t - 1)
                                figures[_ISLANDS, cell[c]] += 1
                        if t < steps.last[cell[c]]:
                            change = min(change, cursors[c, s, _CHANGE])

            h, keep = hazard(zero, steps, starts, last, t)
            share, next_share = next_share, 1.0 / (t + 1)
            waiting = picking = zero
            for s in range(picks - 1, -1, -1):
                here, chance = state[s], where(count[s] >= t, 1.0, count[s] * share)
                state[s] = here * (1.0 - chance) + picking
                waiting, picking = waiting + state[s], here * chance
                number += since * picking
                # A rank r held since step t is r·(N+1)/(t+1) on average at N, and the best with chance t/N.
                ranks_held += here * rank_sum[s] * (share * next_share)
                best_held += here * has_best[s]
                for c in range(filled if tabled else 0):
                    if found.base[cell[c]] >= 0 and t <= steps.last[cell[c]]:
                        at = found.base[cell[c]] + s * steps.last[cell[c]] + t - 1
                        found.chance[at] = lane(reached * picking, c)

            ends = reached * h
            best += ends * best_held * share
            ranks += since * h * ranks_held * (t + 1)
            missed += ends * waiting
            stopped += reached * picking + ends * waiting  # P(T ≤ t)
            reached, since = reached * keep, where(number > 0.0, since * keep, 1.0)
            going = reached * waiting  # P(T > t)
            mean += going
            # The sum of Cov(T > i, T > t), in which nothing cancels as it would in E T² − (E T)².
            variance += going * (stopped + 2.0 * stopped_sum)
            stopped_sum += stopped
            median += where(going > 0.5 * slack, zero + 1.0, 0.0)
            ninetieth += where(going > 0.1 * slack, zero + 1.0, 0.0)
            if t % 64 == 0:
                reached, since = (where(reached > _NEGLIGIBLE, reached, 0.0), where(since > _NEGLIGIBLE, since, 0.0))
                for s in range(picks):
                    state[s] = where(state[s] > _NEGLIGIBLE, state[s], 0.0)

        for c in range(filled):
            into = figures[:, cell[c]]
            into[_MEAN], into[_SD] = lane(mean, c), np.sqrt(lane(variance, c))
            into[_P50], into[_P90] = lane(median, c), lane(ninetieth, c)
            into[_MISS], into[_BEST] = (min(lane(missed, c), 1.0), min(lane(best, c), 1.0) if ranked else np.nan)
            into[_RANK] = lane(ranks, c) / lane(number, c) if ranked and into[_ISLANDS] else np.nan

"""How the kernel for rewards keeps watch on rounding. Nothing here changes a value.

A rank must beat its threshold by a margin, which is a share of the terms that made the threshold. Where the cost
of looks cancels a reward those terms are larger than the threshold itself, so `spent` carries their size.
"""

from typing import NamedTuple

from stoptables.solver.blocks import Block
from stoptables.solver.findings import Findings
from stoptables.solver.guards.effort import BY_CUT, BY_ROUNDING, BY_UNDERFLOW
from stoptables.solver.guards.scale import cells_of, lanes_of
from stoptables.solver.hazards import Hazards, hazard
from stoptables.solver.jit.compiler import piece
from stoptables.solver.jit.lanes import Lanes, Mask, bits, mask_of, plain, where
from stoptables.solver.jit.memory import PlainRow, Row
from stoptables.solver.recursion import LAST, Number, Pick, Stage, StepRule

_SURELY_SEEN = 1e-200


class Look(NamedTuple):
    """What a second look over the ranks found."""

    beaten: Lanes  # how many are accepted
    unsure: Mask  # where rounding could change that
    tied: Mask  # where one is passed as a tie


class Doubts(NamedTuple):
    """Sets of lanes: those whose rules could be wrong, by cause, and those that pass a rank as a tie."""

    by_rounding: int
    by_underflow: int
    by_cut: int
    close: int


class Carry(NamedTuple):
    """What one pick hands to the next of its `spent`."""

    share: Lanes  # for the ranks that it accepts
    least: Lanes  # all of it if a rank ties, as rounding may put that rank on either side


class Rounding(NamedTuple):
    """How far the numbers of a step can be from the truth."""

    matters: bool  # whether that can be enough to change a rule
    drift: Lanes  # as a share of their size
    cut: Lanes  # what the horizon's cut can add to that


@piece
def tie_scale(rule: StepRule, stage: Stage, pick: Pick, spent: Number) -> Number:
    """The size of the terms that made P, which sets the size of its rounding error.

    `spent` is the part of D_{t+1}(s) that is the cost of looks, and that can cancel the rest.
    """
    cancelled = max(stage.keep * spent, abs(stage.hu)) if stage.can_end and rule.miss != LAST else spent
    return max(cancelled, abs(pick.P))


@piece
def look_closely(
    zero: Lanes, G: Row, times: PlainRow, reach: int, P: Lanes, margin: Lanes, error: Lanes, falling_in: int
) -> Look:
    """Hold ranks 1..`reach` against P, whose `error` may be more than the `margin` by which a rank must win.

    If any lanes are `falling_in`, only they matter, G falls with the rank there, and nothing is counted.
    """
    beaten, near, tied = plain(zero), mask_of(zero, 0), mask_of(zero, 0)
    for r in range(reach, 0, -1):
        if falling_in and not bits(G[r] <= P + (error + 2 * margin)) & falling_in:
            break  # this rank wins clearly, and the better ones by more
        accepted, gap = G[r] > P + margin, abs(G[r] - P)
        beaten += where(accepted, times[r], 0.0)
        near = near | (gap < error + margin)
        tied = tied | (~accepted & (gap < 2 * margin))
    return Look(beaten, near & (error > margin), tied)


@piece
def carry_spent(
    rule: StepRule, spent: Row, s: int, t: int, weight: Lanes, look: Look, carry: Carry, P: Lanes, before: Lanes
) -> Carry:
    """Take spent[s] a step back; `weight` is (1−h)/t. `carry` is from the pick before; the result is for the next."""
    mine, picked = spent[s] * weight * rule.discount.kept, look.beaten * rule.taken.kept
    # Thresholds that have crossed cancel each other, however little of them is cost.
    crossed = where(P > before, max(abs(P), abs(before)), 0.0)
    spent[s] = max(carry.share + mine * (t - picked), max(carry.least, crossed))
    return Carry(mine * picked, where(look.tied, mine * t, 0.0))


@piece
def note_doubts(zero: Lanes, found: Findings, block: Block, doubts: Doubts, among: int, t: int) -> int:
    """Record the doubts of step t that are `among` these lanes. Gives the cells that must be solved again."""
    for i in range(block.filled):
        c, own = block.places[i], lanes_of(zero, 1 << i) & among
        if doubts.close & own:
            found.close[c] = t
        if doubts.by_rounding & own:
            found.doubt[c] |= BY_ROUNDING
        if doubts.by_underflow & own:
            found.doubt[c] |= BY_UNDERFLOW
        if doubts.by_cut & own:
            found.doubt[c] |= BY_CUT
    return cells_of(zero, (doubts.by_rounding | doubts.by_underflow | doubts.by_cut) & among)


@piece
def may_underflow(zero: Lanes, rule: StepRule, least: float, block: Block, hazards: Hazards, t: int) -> int:
    """The lanes in which a number of step t could be too small to tell from 0. In the others, what looks like 0 is 0.

    `least` is the smallest reward but 0, and no step back shrinks a number by more than the product of its weights.
    """
    beta, taken = rule.discount, rule.taken
    shrinking = beta.kept * (beta.lost or 1.0) * taken.kept * (taken.lost or 1.0)
    smallest = zero + least
    for step in range(t, block.top):
        if not (block.last > step) & (smallest > _SURELY_SEEN):
            break
        h, keep = hazard(zero, hazards, block.starts, block.last, step)
        shrunk = smallest * keep * where(h > 0.0, h, 1.0) * (shrinking / (step + 1))
        smallest = where(block.last > step, shrunk, smallest)
    lanes: int = bits(smallest <= _SURELY_SEEN)
    return lanes

"""How the kernel for rewards keeps watch on rounding. Nothing here changes a value.

A rank must beat its threshold by a margin, which is a share of the terms that made the threshold. Where the cost
of looks cancels a reward those terms are larger than the threshold itself, so `spent` carries their size.
"""

from typing import NamedTuple

from stoptables.solver.blocks import Block
from stoptables.solver.hazards import Ints
from stoptables.solver.jit.compiler import piece
from stoptables.solver.jit.lanes import Lanes, Mask, mask_of, where
from stoptables.solver.jit.memory import Row


class Look(NamedTuple):
    """What a second look over the ranks found."""

    beaten: Lanes  # how many are accepted
    unsure: Mask  # where rounding could change that
    tied: Mask  # where one is passed as a tie


class Heir(NamedTuple):
    """What one pick hands to the next of its `spent`."""

    share: Lanes  # for the ranks that it accepts
    least: Lanes  # all of it if a rank ties, as rounding may put that rank on either side


class Rounding(NamedTuple):
    """How far the numbers of a step can be from the truth."""

    matters: bool  # whether that can be enough to change a rule
    drift: Lanes  # as a share of their size
    cut: Lanes  # what the horizon's cut can add to that


@piece
def look_closely(zero: Lanes, G: Row, times: Row, reach: int, P: Lanes, margin: Lanes, error: Lanes) -> Look:
    """Hold ranks 1..`reach` against P, whose `error` may be more than the `margin` by which a rank must win."""
    beaten, near, tied = zero, mask_of(zero, 0), mask_of(zero, 0)
    for r in range(1, reach + 1):
        accepted, gap = G[r] > P + margin, abs(G[r] - P)
        beaten += where(accepted, times[r], 0.0)
        near = near | (gap < error + margin)
        tied = tied | (~accepted & (gap < 2 * margin))
    return Look(beaten, near & (error > margin), tied)


@piece
def carry_spent(spent: Row, s: int, t: int, weight: Lanes, look: Look, heir: Heir, P: Lanes, before: Lanes) -> Heir:
    """Take spent[s] a step back; `weight` is (1−h)/t. `heir` is from the pick before, and the result for the next."""
    mine = spent[s] * weight
    # Thresholds that have crossed cancel each other, however little of them is cost.
    crossed = where(P > before, max(abs(P), abs(before)), 0.0)
    spent[s] = max(heir.share + mine * (t - look.beaten), max(heir.least, crossed))
    return Heir(mine * look.beaten, where(look.tied, mine * t, 0.0))


@piece
def note_close(close: Ints, block: Block, cells: int, t: int) -> None:
    for i in range(block.filled):
        if cells >> i & 1:
            close[block.places[i]] = t

"""The step rule gives the same on floats and on Lanes."""

import pytest
from numba import njit

from stoptables.solver.guards.margins import tie_scale
from stoptables.solver.jit.lanes import LaneFormat, bits, lane
from stoptables.solver.recursion import LAST, RANDOM, Shares, Stage, StepRule, pick_worth, uncross, weigh


@njit
def one_step(zero, rule, s):
    stage = Stage(3, zero + 4.0, True, zero + 0.75, zero + 0.5, zero + 1.0, zero - 4.0)
    pick = weigh(rule, stage, s, zero + 8.0)
    clipped = uncross(pick.P > 7.0, pick.P, zero + 7.0, zero + 7.25)
    return pick.P, pick_worth(rule, stage, pick, clipped), tie_scale(rule, stage, pick, zero + 12.0), pick.forced


@njit
def in_lanes(zero, rule, s):
    P, worth, scale, forced = one_step(zero, rule, s)
    return lane(P, 1), lane(worth, 1), lane(scale, 1), bits(forced) > 0


@pytest.mark.parametrize(
    ("miss", "s", "wanted"),
    [
        (RANDOM, 1, (6.5, 7.125, 9, False)),
        (RANDOM, 2, (6.5, 7.25, 9, True)),
        (LAST, 1, (8, 1 + 0.75 * 7.75 - 0.125, 12, False)),
        (LAST, 2, (8, 0.5 + 0.75 * 7.75, 12, True)),
    ],
)
def test_one_step_by_hand(miss, s, wanted):
    rule = StepRule(miss, 0.125)
    assert one_step(0.0, rule, s) == in_lanes(LaneFormat(2), rule, s) == wanted


@pytest.mark.parametrize(
    ("discount", "decline", "P", "worth"),
    [(0.75, 0, 4.25, 7.25), (0.25, 0, -0.25, 7.25), (1, 0.25, 6.5, 7.0625), (0.75, 0.75, 4.25, 5)],
)
def test_a_discount_draws_towards_nothing_and_a_decline_towards_the_threshold(discount, decline, P, worth):
    rule = StepRule(RANDOM, 0.0, Shares(discount + 0.0, 1.0 - discount), Shares(1.0 - decline, decline + 0.0))
    assert one_step(0.0, rule, 1)[:2] == in_lanes(LaneFormat(2), rule, 1)[:2] == (P, worth)
    stage = Stage(3, 4, True, 0.75, 0.5, 1, -4)
    assert pick_worth.py_func(rule, stage, weigh.py_func(rule, stage, 1, 8), 7.25) == worth

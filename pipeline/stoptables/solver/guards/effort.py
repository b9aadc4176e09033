"""How far rounding can go, when that puts a cell in doubt, and with what the cell is then solved again."""

from typing import NamedTuple

import numpy as np

from stoptables.model.arrays import Floats, Ints
from stoptables.model.horizons import Horizon
from stoptables.model.problems import Problem

# A tie passes. Accepting must win by this share of the threshold's distance from the nearer of the
# best and the worst reward: above the rounding error, and inside the promised 1e-12.
TIE = 4e-13

# The same for precise Lanes, where the horizon and the rewards come to them without any rounding.
PRECISE_TIE = 1e-22

# What could have changed a rule of a cell that is in doubt. `Findings.doubt` is a sum of these.
BY_ROUNDING, BY_UNDERFLOW, BY_CUT = 1, 2, 4


class Effort(NamedTuple):
    """How a cell is solved. One that ends in doubt is solved again, with more of whatever it lacked."""

    precise: bool = False  # in 31 digits
    wide: bool = False  # without underflow
    depth: int = 1  # of an unbounded horizon's cut; see `limits.steps`


class Drift(NamedTuple):
    """Relative rounding error after d steps is below root·√d + linear·d.

    Once that passes TIE, a close call is a doubt, and the cell is solved again in precise Lanes. The
    constants are measured, not proved: at least twice the largest gap seen between the two kinds of Lanes.
    """

    root: float
    linear: Floats  # for each cell
    tie: float  # the margin for ranks, unless the cell is watched

    @staticmethod
    def of(problem: Problem, horizon: Horizon, n: Ints, last: Ints, precise: bool) -> "Drift":
        root, linear = (0.0, 0.0) if precise else (1e-15, 1e-18) if horizon.is_fixed else (2e-15, 1e-17)
        # A hazard that hardly changes is rounded the same way at every step, and that adds up over n steps.
        steady = n / last * 2e-16 if horizon.record.steady and not precise else np.zeros(len(n))
        if problem.discount < 1 and not precise:  # so is a worth that has settled, for as long as it is remembered
            steady += np.minimum(1 / ((1 - problem.discount) * last), 1) * 1e-16
        if 0 < problem.decline < 1e-3 and not precise:  # and a change of a few last bits
            steady += 1e-16
        unrounded = horizon.is_fixed and problem.discount == 1 and not problem.may_pass_last
        return Drift(root, linear + steady, PRECISE_TIE if precise and unrounded else TIE)

"""What every kernel shares of the one recursion.

Condition on having reached step t. With h = P(N = t given N ≥ t), u the worth of an unused pick, A what
the candidate is worth if accepted, and D_t(s) the worth of the s-th pick in hand:

    miss is nothing or random:   P(s) = h·u + (1−h)·D_{t+1}(s)
                                 D_t(s) = E clip(A, P(s), P(s−1))
    miss is last:                P(s) = D_{t+1}(s), and A is taken given N > t
                                 D_t(s) = h·u + (1−h)·E clip(A, P(s), P(s−1))

P(0) is +∞, and P(s) is −∞ where the end forces. Accept when A > P(s). A cost for each look comes
off D_t(1), after which the P need not be in order; E clip then stands for
P(s−1) + E max(A, P(s)) − E max(A, P(s−1)). The kernels differ only in the law of A.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from stoptables.model.horizons import Horizon
from stoptables.solver.hazards import Floats, Ints

NOTHING, RANDOM, LAST = 0, 1, 2
MISS_CODES = {"nothing": NOTHING, "random": RANDOM, "last": LAST}

# A tie passes. Accepting must win by this share of the threshold's distance from the nearer of the
# best and the worst reward: above the rounding error, and inside the promised 1e-12.
TIE = 4e-13

_MOST_RESIDUES = 100_000


class Drift(NamedTuple):
    """Relative rounding error after d steps is below root·√d + linear·d.

    Once that passes TIE, a close call is a doubt, and the cell is solved again in precise Lanes. The
    constants are measured, not proved: at least twice the largest gap seen between the two kinds of Lanes.
    """

    root: float
    linear: Floats  # for each cell

    @staticmethod
    def of(horizon: Horizon, n: Ints, last: Ints, precise: bool) -> "Drift":
        root, linear = (0.0, 0.0) if precise else (1e-15, 1e-18) if horizon.family == "fixed" else (2e-15, 1e-17)
        # A hazard that hardly changes is rounded the same way at every step, and that adds up over n steps.
        steady = not precise and horizon.family in ("geometric", "negative_binomial")
        return Drift(root, linear + n / last * (2e-16 if steady else 0.0))


class Found(NamedTuple):
    """What the backward pass finds for a batch."""

    value: Floats
    doubt: Ints  # 1 where rounding, underflow or the horizon's cut could have changed a rule
    base: Ints  # cell c has (s, t) at base[c] + (s−1)·ν + t − 1 below; -1 if it has no thresholds
    threshold: Floats
    chance: Floats  # of accepting (offers only), which the forward pass replaces with p_pick


def distances(values: Floats, origin: float) -> Floats:
    """values − origin, as between the decimals that the user wrote: 1000.3 − 1000.2 is 0.1."""
    if origin % 1 == 0 and not (values % 1).any():
        return values - origin
    both = np.append(values, origin)
    residues = np.zeros(len(both))
    inexact = np.flatnonzero(both != np.rint(both))
    if len(inexact) <= _MOST_RESIDUES:  # a longer list is measured data, and has no exact ties to keep
        residues[inexact] = [float(Decimal(repr(x)) - Decimal(x)) for x in both[inexact].tolist()]
    return np.asarray((values - origin) + (residues[:-1] - residues[-1]))

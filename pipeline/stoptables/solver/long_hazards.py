"""A horizon in long decimals or in fractions, from its last step backward, for the calls that doubles cannot make."""

from collections.abc import Iterator

from stoptables.model.families import Number, Reader
from stoptables.model.horizons import Horizon
from stoptables.solver.anchored import ROUNDING


def hazard_drift(horizon: Horizon) -> float:
    """Bounds the relative error that the odds in `Hazards` gather for each step that is still to come.

    A product of rounded ratios gathers some, and equal masses none.
    """
    return 0.0 if horizon.record.equal_masses else 2 * ROUNDING


def ends_alike(horizon: Horizon) -> bool:
    """Whether the hazard depends only on how many steps are left, whatever n is."""
    return horizon.is_fixed or (horizon.record.equal_masses and horizon.least_n == 1)


def masses_backward(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    return horizon.record.long_masses(horizon, n, last, read)

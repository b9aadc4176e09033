"""Hold stored figures to the results of simulated plays.

The test is a bet. If X ≥ L has a mean of at most μ, the product of 1 + λ·((X−L)/(μ−L) − 1) over the
trials has a mean of at most 1 for each λ in [0, 1), so by Markov's inequality it reaches 1/δ with
chance at most δ. That holds however heavy the tail of X. The mirror image tests the other side.

Where X is bounded tightly, as chances are, this finds an error of about seven standard errors. A side
is blind to errors below about 25/trials of the distance to its bound. So it finds a rank cost or a
lognormal gain that is stored too low, but at large n not one that is stored too high: a rare huge
result could explain that. It does not show that a policy is optimal, nor find a rule that is off by a
step or that is seldom reached. Solving the cell again does.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stoptables.audit.samplers import Array

FALSE_ALARM = 1e-9  # for a cell, over all its figures
_TOLERANCE = 1e-9  # of stored figures, relative to their scale
_BETS = np.concatenate([0.5 ** np.arange(1, 13), [0.75, 0.9, 0.99]])


@dataclass(frozen=True)
class Results:
    """One figure's result in each trial, and bounds on it. NaN marks a trial that outlasted the policy."""

    samples: Array
    least: float
    most: float
    scale: float = 1.0
    tolerance: float = 0.0  # by which the figure may be off, beside its rounding


def judge(results: Mapping[str, Results], stored: Mapping[str, Any]) -> list[str]:
    """The stored figures that the results refute, in words."""
    enough = math.log(2 * len(results) * len(_BETS) / FALSE_ALARM)
    faults = []
    for name, each in results.items():
        claim = math.nan if stored[name] is None else float(stored[name])
        too_low = _evidence(each.samples, claim + each.tolerance, each.least, each.scale)
        too_high = _evidence(-each.samples, each.tolerance - claim, -each.most, each.scale)
        if max(too_low, too_high) > enough:
            known = each.samples[~np.isnan(each.samples)]
            mean = known.mean() if known.size else math.nan
            faults.append(f"{name} is stored as {claim:.9g}, but {known.size:,} plays average {mean:.6g}")
    return faults


def _evidence(samples: Array, claim: float, least: float, scale: float) -> float:
    """The log of the best winnings from betting that the mean is above the claim."""
    room = claim - least + _TOLERANCE * max(abs(claim), abs(least), scale, 1e-300)
    if not 0 < room < math.inf:
        return math.inf
    # fmax also counts an unknown result as the least possible, which can only lose the bet.
    returns = np.fmax(samples - least, 0) / room - 1
    return max(float(np.log1p(bet * returns).sum()) for bet in _BETS)

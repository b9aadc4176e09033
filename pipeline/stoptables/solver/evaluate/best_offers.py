"""The mean of the best of t offers, which is what accepting "the best so far" at step t earns.

Equal offers are ranked at random, so the best so far is always the best of t independent draws.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from stoptables.model.arrays import Floats
from stoptables.model.errors import find
from stoptables.model.offer_families import Distribution
from stoptables.solver.jit.compiler import kernel

# The trapezoid rule on the normal scale converges geometrically: with this step it is exact to rounding
# for 10^7 draws.
_STEP = 0.04
_TOP_INTEGERS = 5000


def best_of(offers: Distribution, steps: int, least: bool) -> Floats:
    """E max of t offers, or E min if `least`, for t = 1..steps."""
    formula = find("distribution of offers", offers.family, _FORMULAS)
    return formula(offers, np.arange(1.0, steps + 1), -1 if least else 1)


def _best_end(offers: Distribution, sense: int) -> float:
    return offers.span[1 if sense > 0 else 0]


def _uniform(offers: Distribution, t: Floats, sense: int) -> Floats:
    return _best_end(offers, sense) - sense * (offers.span[1] - offers.span[0]) / (t + 1)


def _exponential(offers: Distribution, t: Floats, sense: int) -> Floats:
    return offers.mean * (np.cumsum(1 / t) if sense > 0 else 1 / t)


def _integers(offers: Distribution, t: Floats, sense: int) -> Floats:
    return _best_end(offers, sense) - sense * _below_top_integer(offers.span[1] - offers.span[0] + 1, t)


def _values(offers: Distribution, t: Floats, sense: int) -> Floats:
    """The best falls short of the end by each gap that no draw has crossed."""
    values, weights = np.array(offers.values)[::-sense], np.array(offers.weights)[::-sense]
    crossed = np.minimum(np.cumsum(weights)[:-1] / weights.sum(), 1 - 2**-53)
    return _best_end(offers, sense) - sense * _sums(np.log1p(-crossed), np.abs(np.diff(values)), t)


def _on_normal_scale(offers: Distribution, t: Floats, sense: int, logarithmic: bool) -> Floats:
    location, scale = offers.parameters
    reach = 11 + (scale if logarithmic else 0)
    z = np.arange(round(reach / _STEP), -round(reach / _STEP), -1) * _STEP
    tails = np.array([0.5 * math.erfc(abs(x) / math.sqrt(2)) for x in z])
    x = location + sense * scale * z
    density = np.exp(-z * z / 2) * _STEP / math.sqrt(2 * math.pi)
    logs = np.where(z > 0, np.log1p(-tails), np.log(tails))
    return t * _sums(logs, density * (np.exp(x) if logarithmic else x), t - 1, deepest=-700)


_FORMULAS: dict[str, Callable[[Distribution, Floats, int], Floats]] = {
    "uniform": _uniform,
    "normal": partial(_on_normal_scale, logarithmic=False),
    "exponential": _exponential,
    "lognormal": partial(_on_normal_scale, logarithmic=True),
    "integers": _integers,
    "values": _values,
}


def _below_top_integer(count: float, t: Floats) -> Floats:
    """Σ (i/count)^t over i < count: by its largest terms, or by Euler and Maclaurin while t is small."""
    top = np.arange(1, min(count, _TOP_INTEGERS))
    early = t[t < count / 100] if count > _TOP_INTEGERS else t[:0]
    series = count / (early + 1) - 0.5 + (early > 1) * early / (12 * count)
    series -= (early > 3) * early * (early - 1) * (early - 2) / (720 * count**3)
    return np.concatenate([series, _sums(np.log1p(-top / count), np.ones(len(top)), t[len(early) :])])


def _sums(logs: Floats, weights: Floats, powers: Floats, deepest: float = -50) -> Floats:
    found = np.zeros(len(powers))
    _power_sums(logs, weights, powers, float(deepest), found)
    return found


@kernel
def _power_sums(logs: Floats, weights: Floats, powers: Floats, deepest: float, found: Floats) -> None:
    """Σ weight·exp(power·log) for each power. The logs fall, so the sum stops where its terms vanish."""
    for j in range(powers.size):
        for i in range(logs.size):
            if powers[j] * logs[i] < deepest:
                break
            found[j] += weights[i] * math.exp(powers[j] * logs[i])

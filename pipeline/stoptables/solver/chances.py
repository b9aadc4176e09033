"""The chance that an offer beats a bar, for arrays of segments in plain NumPy. A price is a negative reward.

Between neighbouring knots that chance is constant for listed offers, and smooth for the rest. So a function of it
is integrated over such a piece from its values at a few nodes.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from stoptables.model.arrays import Floats, Ints, Lists, join_ranges
from stoptables.model.errors import find
from stoptables.model.limits import KNOTS
from stoptables.model.offer_families import Distribution

_erfc = np.frompyfunc(math.erfc, 1, 1)  # SciPy's takes longer to import than most solves do
_SCORES = np.linspace(-10, 10, KNOTS)  # normal scores of the knots


class Chances:
    """Arrays have a row for each segment."""

    knots: Floats  # ascending
    best: Floats  # the greatest offer
    nodes: tuple[tuple[float, float], ...]  # each is a share of the way through a piece, and its weight

    def above(self, bars: Floats) -> Floats:
        raise NotImplementedError

    def count_knots(self, bars: Floats) -> Ints:
        """How many are at most each bar."""
        found = self._keys.searchsorted(_mark_rows(bars), "right")
        return np.asarray(found - self.knots.shape[1] * np.arange(len(bars))[:, None])

    @cached_property
    def _keys(self) -> np.ndarray:
        return _mark_rows(self.knots).ravel()


def _mark_rows(numbers: Floats) -> np.ndarray:
    """NumPy orders complex numbers by their real part first, so one search serves all the rows."""
    return np.asarray(np.arange(len(numbers))[:, None] + 1j * numbers)


class ListedChances(Chances):
    nodes = ((0.0, 1.0),)

    def __init__(self, values: Lists, weights: Floats, sign: int, reserve: Floats) -> None:
        """The values ascend. An offer below the reserve, which is a reward too, beats no bar."""
        shape = len(values.sizes), int(values.sizes.max())
        row, column = np.repeat(np.arange(shape[0]), values.sizes), join_ranges(0 * values.sizes, values.sizes)
        # A short row is filled up with its greatest value, which gets no more weight.
        offers, masses = values.flat[values.starts + values.sizes - 1, None].repeat(shape[1], 1), np.zeros(shape)
        offers[row, column], masses[row, column] = values.flat, weights
        self.knots, masses = sign * offers[:, ::sign], masses[:, ::sign]
        self.best, total = self.knots[:, -1:], masses.cumsum(axis=1)[:, -1:]
        masses = np.where(self.knots < reserve, 0, masses)
        self._above = np.append(masses[:, ::-1].cumsum(axis=1)[:, ::-1] / total, 0 * total, axis=1)

    def above(self, bars: Floats) -> Floats:
        return np.asarray(self._above[np.arange(len(bars))[:, None], self.count_knots(bars)])


class SmoothChances(Chances):
    nodes = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18))  # Gauss and Legendre's

    def __init__(self, offers: Sequence[Distribution], sign: int) -> None:
        """All are of one family."""
        offer_at, self._beat = find("distribution of offers with a rate", offers[0].family, _FAMILIES)
        self._parameters, self._sign = np.array([each.parameters for each in offers]).T[:, :, None], sign
        self.best = np.array([[max(sign * end for end in each.span)] for each in offers])
        self.knots = sign * offer_at(_SCORES, *self._parameters)[:, ::sign]

    def above(self, bars: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self._beat(self._sign * bars, self._sign, *self._parameters) * (bars < self.best)


def _normal_above(z: Floats) -> Floats:
    return np.multiply(np.asarray(_erfc(z / math.sqrt(2)), np.float64), 0.5)


def _beat_uniform(x: Floats, sign: int, a: Floats, b: Floats) -> Floats:
    return np.asarray(np.clip((b - x if sign > 0 else x - a) / (b - a), 0, 1))


def _beat_exponential(x: Floats, sign: int, mean: Floats) -> Floats:
    return np.asarray(np.exp(-x.clip(0) / mean) if sign > 0 else -np.expm1(-x.clip(0) / mean))


# For each family: the offer with a normal score; and the chance of an offer above x, or with a sign of −1 below it.
_FAMILIES: dict[str, tuple[Callable[..., Floats], Callable[..., Floats]]] = {
    "uniform": (lambda z, a, b: a + (b - a) * _normal_above(-z), _beat_uniform),
    "exponential": (lambda z, mean: -mean * np.log(_normal_above(z)), _beat_exponential),
    "normal": (
        lambda z, mean, sd: mean + sd * z,
        lambda x, sign, mean, sd: _normal_above(sign * (x - mean) / sd),
    ),
    "lognormal": (
        lambda z, mu, sigma: np.exp(mu + sigma * (z + sigma * (z + 10) / 20)),  # its mean lies far up its tail
        lambda x, sign, mu, sigma: _normal_above(sign * (np.log(x.clip(0)) - mu) / sigma),
    ),
    # Too many to list, so they are as good as uniform.
    "integers": (
        lambda z, a, b: a - 0.5 + (b - a + 1) * _normal_above(-z),
        lambda x, sign, a, b: _beat_uniform(x, sign, a - 0.5, b + 0.5),
    ),
}

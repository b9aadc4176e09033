"""The simulation's own statement of each horizon family, kind of problem and distribution of offers.

It shares no arithmetic with either solver.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stoptables.model.cell import Cell
from stoptables.model.errors import find
from stoptables.model.horizons import Horizon
from stoptables.model.offer_families import Distribution

Array: TypeAlias = NDArray[Any]


def draw_lengths(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    """`count` draws of N."""
    return find("horizon family in the simulation", horizon.family, LENGTHS)(horizon, n, count, rng)


def _time_after_first(rate: float, count: int, rng: Generator) -> Array:
    """To have N ≥ 1, draw when the first candidate comes. This is the share of time left for others."""
    return np.asarray(np.maximum(1 + np.log1p(rng.random(count) * math.expm1(-rate)) / rate, 0))


def _binomial(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    if (p := horizon.parameter) == 1:
        return np.full(count, n)
    rest = _time_after_first(-n * math.log1p(-p), count, rng)
    return np.asarray(1 + rng.binomial(np.minimum(rest * n, n - 1).astype(np.int64), p))


def _power_hazard(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    lasting = np.cumsum(-np.log(-np.expm1(-horizon.parameter * np.log(np.arange(n, 1, -1)))))
    return 1 + np.searchsorted(lasting, rng.exponential(size=count))


def _negative_binomial(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    """It is a Poisson number of logarithmic batches."""
    r = horizon.parameter
    rest = _time_after_first(r * math.log1p(n / r), count, rng)
    return np.asarray(rng.logseries(n / (n + r), count) + rng.poisson(rng.gamma(r * rest, n / r)))


def _weights(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    return rng.choice(horizon.lengths, count, p=np.divide(horizon.weights, sum(horizon.weights)))


def _mix(horizon: Horizon, n: int, count: int, rng: Generator) -> Array:
    shares = np.array([part.weight for part in horizon.parts])
    counts = zip(horizon.parts, rng.multinomial(count, shares / shares.sum()), strict=True)
    return np.concatenate([draw_lengths(part.horizon, part.n, own, rng) for part, own in counts])


LENGTHS: dict[str, Callable[[Horizon, int, int, Generator], Array]] = {
    "fixed": lambda horizon, n, count, rng: np.full(count, n),
    "uniform": lambda horizon, n, count, rng: rng.integers(int(horizon.parameter), n + 1, count),
    "binomial": _binomial,
    "power_hazard": _power_hazard,
    "poisson": lambda horizon, n, count, rng: 1 + rng.poisson(n * _time_after_first(n, count, rng)),
    "geometric": lambda horizon, n, count, rng: rng.geometric(1 / n, count),
    "negative_binomial": _negative_binomial,
    "endless": lambda horizon, n, count, rng: np.full(count, 2**62),
    "weights": _weights,
    "mix": _mix,
}


def score_ranks(cell: Cell, rank: Array) -> Array:
    """The reward or the loss of each final rank."""
    score = find("kind of problem in the simulation", cell.problem.kind, SCORES)
    return np.asarray(score(cell, rank.astype(float)), dtype=float)


SCORES: dict[str, Callable[[Cell, Array], Array]] = {
    "best": lambda cell, rank: rank == 1,
    "top_k": lambda cell, rank: rank <= cell.k,
    "kth_best": lambda cell, rank: rank == cell.k,
    "expected_rank": lambda cell, rank: rank,
    "squared_rank": lambda cell, rank: rank * rank,
    "rising_rank": lambda cell, rank: np.prod([rank + i for i in range(cell.k)], axis=0),
    "rank_reward": lambda cell, rank: np.append(cell.problem.reward, 0).take(rank.astype(np.int64) - 1, mode="clip"),
}


class OfferSampler:
    """Offers by their chance of being beaten. With `buy` (a sign of -1), lower offers beat higher ones."""

    def __init__(self, offers: Distribution, sign: int) -> None:
        self.offers, self.given, self.sign = offers, offers.parameters, sign
        self.worst, self.best = offers.span[::sign]
        self.width = abs(self.best - self.worst)

    def chance(self, bar: Array) -> Array:
        """The chance that sign × offer is above the bar."""
        raise NotImplementedError

    def offer(self, chance: Array) -> Array:
        """The offer that is beaten with this chance, which is strictly between 0 and 1."""
        raise NotImplementedError

    def span(self) -> tuple[float, float]:
        """Finite bounds past which lies less than 1e-30 of the mean, which the tolerance covers."""
        return self.offers.span


class _Values(OfferSampler):
    def __init__(self, offers: Distribution, sign: int) -> None:
        super().__init__(offers, sign)
        self.values = np.array(offers.values[::-sign])  # best first
        self.shares = np.cumsum([0, *offers.weights[::-sign]]) / sum(offers.weights)

    def chance(self, bar: Array) -> Array:
        return np.asarray(self.shares[np.searchsorted(-self.sign * self.values, -bar)])

    def offer(self, chance: Array) -> Array:
        return self.values[np.searchsorted(self.shares[1:-1], chance, side="right")]


class _Integers(OfferSampler):
    def chance(self, bar: Array) -> Array:
        return np.asarray(np.clip((self.sign * self.best - np.floor(bar)) / (self.width + 1), 0, 1))

    def offer(self, chance: Array) -> Array:
        return np.asarray(self.best - self.sign * np.floor(chance * (self.width + 1)))


class _Uniform(OfferSampler):
    def chance(self, bar: Array) -> Array:
        return np.clip((self.sign * self.best - bar) / self.width, 0, 1)

    def offer(self, chance: Array) -> Array:
        return np.asarray(self.best - self.sign * chance * self.width)


class _Exponential(OfferSampler):
    def chance(self, bar: Array) -> Array:
        x = np.maximum(self.sign * bar, 0) / self.given[0]
        return np.asarray(np.exp(-x) if self.sign > 0 else -np.expm1(-x))

    def offer(self, chance: Array) -> Array:
        return np.asarray(-self.given[0] * (np.log(chance) if self.sign > 0 else np.log1p(-chance)))

    def span(self) -> tuple[float, float]:
        return 0, 80 * self.given[0]


class _Normal(OfferSampler):
    def chance(self, bar: Array) -> Array:
        scores = (bar - self.sign * self.given[0]) / self.given[1]
        return np.array([math.erfc(z / math.sqrt(2)) / 2 for z in scores])

    def offer(self, chance: Array) -> Array:
        scores = np.array(list(map(NormalDist().inv_cdf, chance.tolist())))
        return np.asarray(self.given[0] - self.sign * self.given[1] * scores)

    def span(self) -> tuple[float, float]:
        return self.given[0] - 12 * self.given[1], self.given[0] + 12 * self.given[1]


class _Lognormal(_Normal):
    def chance(self, bar: Array) -> Array:
        return super().chance(self.sign * np.log(np.maximum(self.sign * bar, 5e-324)))

    def offer(self, chance: Array) -> Array:
        return np.asarray(np.exp(super().offer(chance)))

    def span(self) -> tuple[float, float]:
        mu, sigma = self.given
        return 0, math.exp(min(mu + sigma * (sigma + 12), 400))


OFFERS: dict[str, type[OfferSampler]] = {
    "uniform": _Uniform,
    "normal": _Normal,
    "exponential": _Exponential,
    "lognormal": _Lognormal,
    "integers": _Integers,
    "values": _Values,
}


def sample_offers(offers: Distribution, sign: int) -> OfferSampler:
    return find("distribution in the simulation", offers.family, OFFERS)(offers, sign)

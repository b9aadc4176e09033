"""The continuous families of offers as kernels see them: for each, its constants and then its tails."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from stoptables.model.errors import find
from stoptables.model.notation import decimal
from stoptables.model.offer_families import Distribution
from stoptables.solver.jit.compiler import piece

UNIFORM, NORMAL, EXPONENTIAL, LOGNORMAL = range(4)

_LEAST_CHANCE = 1e-290  # a step with any chance of a pick must count as one


class Tails(NamedTuple):
    """Each is worked out by itself, as one of them can be lost in the rounding of another."""

    below: float  # P(X < x)
    above: float  # P(X > x); an offer that ties with x is on the side that passes
    short: float  # E(x − X)⁺
    excess: float  # E(X − x)⁺
    # These two sum to x − centre. For discrete offers both are 0 at the centre, which is the median.
    capped: float  # E min(X, x), less a constant
    raised: float  # E(x − X)⁺, less a constant


class Density(NamedTuple):
    """A kernel finds these in its row of offers."""

    family: int
    mean: Fraction
    scale: float
    capped: float = 0.0  # at +∞
    centre: Fraction = Fraction(0)
    mu: float = 0.0


def describe(offers: Distribution) -> Density:
    return find("distribution of offers", offers.family, _FAMILIES)(offers)


@piece
def find_tails(offers: Any, z: float, depth: float) -> Tails:
    """At z above the centre, which is `depth` below the greatest offer if there is one."""
    if offers.family == UNIFORM:
        return _uniform(z, depth, offers.scale)
    if offers.family == NORMAL:
        return _normal(z, offers.scale)
    if z <= 0:  # the other families start at 0
        return Tails(0.0, 1.0, 0.0, offers.capped - z, z, 0.0)
    if offers.family == EXPONENTIAL:
        return _exponential(z, offers.scale)
    if offers.family == LOGNORMAL:
        return _lognormal(z, offers.mu, offers.scale, offers.capped)
    raise ValueError("a family of offers has no tails")


def _describe_uniform(offers: Distribution) -> Density:
    least, greatest = map(decimal, offers.span)
    return Density(UNIFORM, (least + greatest) / 2, float(greatest - least), float(greatest - least) / 2, least)


@piece
def _uniform(height: float, depth: float, width: float) -> Tails:
    """At `height` above the least offer, which is `depth` below the greatest."""
    under, over = min(max(height, 0.0), width), min(max(depth, 0.0), width)
    below, above = under / width, over / width
    short, excess = under * below / 2 + max(-depth, 0.0), over * above / 2 + max(-height, 0.0)
    return Tails(below, above, short, excess, min(height, 0.0) + under * (1 - below / 2), short)


def _describe_normal(offers: Distribution) -> Density:
    return Density(NORMAL, decimal(offers.mean), offers.parameters[1], centre=decimal(offers.mean))


@piece
def _normal_below(score: float) -> float:
    return max(0.5 * math.erfc(-score / math.sqrt(2.0)), _LEAST_CHANCE)


@piece
def _normal(z: float, sd: float) -> Tails:
    below, above = _normal_below(z / sd), _normal_below(-z / sd)
    density = sd * math.exp(-0.5 * (z / sd) ** 2) / math.sqrt(2 * math.pi)
    short, excess = abs(density + z * below), abs(density - z * above)  # the least chance can turn a sign
    return Tails(below, above, short, excess, -excess, short)


def _describe_exponential(offers: Distribution) -> Density:
    return Density(EXPONENTIAL, decimal(offers.mean), offers.mean, offers.mean)


@piece
def _exponential(z: float, mean: float) -> Tails:
    below, above = -math.expm1(-z / mean), max(math.exp(-z / mean), _LEAST_CHANCE)
    return Tails(below, above, z - mean * below, mean * above, mean * below, z - mean * below)


def _describe_lognormal(offers: Distribution) -> Density:
    mu, sigma = offers.parameters
    return Density(LOGNORMAL, Fraction(offers.mean), sigma, offers.mean, mu=mu)


@piece
def _lognormal(z: float, mu: float, sigma: float, mean: float) -> Tails:
    score = (math.log(z) - mu) / sigma
    below, above = _normal_below(score), _normal_below(-score)
    # The shares of the mean that lie below and above z. The smaller gives the larger.
    lesser = _normal_below(-abs(score - sigma))
    under, over = (lesser, 1 - lesser) if score < sigma else (1 - lesser, lesser)
    short = z * below - mean * under
    return Tails(below, above, short, mean * over - z * above, mean * under + z * above, short)


_FAMILIES: dict[str, Callable[[Distribution], Density]] = {
    "uniform": _describe_uniform,
    "normal": _describe_normal,
    "exponential": _describe_exponential,
    "lognormal": _describe_lognormal,
}

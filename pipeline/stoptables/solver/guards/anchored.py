"""Numbers that keep their distance from an exact number nearby, however small that distance grows.

A die's threshold with a cost of 0.5 is 4 less 2^-n or so, which a double cannot tell from 4. Here it is
the anchor 4 and a rest. The rest cannot underflow and carries a bound on its own error, so its sign is
either certain or known not to be.
"""

import math
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from stoptables.solver.jit.compiler import piece
from stoptables.solver.recursion import Shares

# An exact number to 31 digits. The real part is the nearest double, and the imaginary part is what that
# leaves out: a complex number is the pair that NumPy and numba both store, subtract and compare.
Anchor: TypeAlias = complex

ROUNDING = 2.0**-52  # twice the relative error of one operation

_LEVEL = 2.0**-256
_LEVEL_OF_ZERO = 2**40
_LEAST_DOUBLE = 1e-200  # stands for anything smaller, so that it keeps its sign


def anchor_at(top: int, bottom: int) -> Anchor:
    """For top/bottom. It is an offer's anchor only if the number is that offer, even where they agree to 31 digits."""
    nearest = top / bottom
    a, b = nearest.as_integer_ratio()
    c, d = Decimal(repr(nearest)).as_integer_ratio()
    rest, lead = (top * b - a * bottom) / (bottom * b), top * d - c * bottom
    if lead and rest == (c * b - a * d) / (d * b):
        rest = math.nextafter(rest, math.inf if lead > 0 else -math.inf)
    return complex(nearest, rest)


class Bounded(NamedTuple):
    """(value ± error)·2^(−256·level)."""

    value: float
    error: float
    level: int


class Anchored(NamedTuple):
    """anchor + rest."""

    anchor: Anchor
    rest: Bounded


ZERO = Bounded(0.0, 0.0, _LEVEL_OF_ZERO)


@piece
def bounded(value: float, error: float, level: int) -> Bounded:
    """The number, at the level where its size is between 2^-256 and 1, or at level 0 if it is larger."""
    size = max(abs(value), error)
    if size >= _LEVEL and (level == 0 or size < 1):
        return Bounded(value, error, level)
    if size == 0:
        return ZERO
    while size < _LEVEL:
        value, error, size, level = value / _LEVEL, error / _LEVEL, size / _LEVEL, level + 1
    while level > 0 and size >= 1:
        value, error, size, level = value * _LEVEL, error * _LEVEL, size * _LEVEL, level - 1
    return Bounded(value, error, level)


@piece
def add(a: Bounded, b: Bounded) -> Bounded:
    if a.level > b.level:
        a, b = b, a
    if b.level > a.level + 1:
        return a  # what is left out is far below the rounding that `a` has been charged
    scale = 1.0 if a.level == b.level else _LEVEL
    value = a.value + b.value * scale
    return bounded(value, a.error + b.error * scale + ROUNDING * abs(value), a.level)


@piece
def multiply(a: Bounded, b: Bounded) -> Bounded:
    value = a.value * b.value
    error = abs(a.value) * b.error + a.error * (abs(b.value) + b.error) + ROUNDING * abs(value)
    return bounded(value, error, a.level + b.level)


@piece
def to_double(x: Bounded) -> float:
    """The value, which is 0 only if it was."""
    if x.level == 0 or x.value == 0:
        return x.value
    return x.value * _LEVEL if x.level == 1 else math.copysign(_LEAST_DOUBLE, x.value)


@piece
def error_of(x: Bounded) -> float:
    """A bound on the error of `to_double`."""
    if x.level == 0 or x.error == 0:
        return x.error
    return x.error * _LEVEL if x.level == 1 else 2 * _LEVEL**2


@piece
def measure(x: Anchored, origin: Anchor) -> Bounded:
    """x − origin."""
    if x.anchor == origin:
        return x.rest
    parts = x.anchor - origin
    gap = parts.real + parts.imag
    return add(bounded(gap, ROUNDING * (abs(gap) + abs(x.anchor.imag) + abs(origin.imag)), 0), x.rest)


@piece
def move_nearer(x: Anchored, anchor: Anchor, rest: Bounded) -> Anchored:
    """x as anchor + rest if that rest is the smaller, and otherwise as it is."""
    return Anchored(anchor, rest) if abs(to_double(rest)) < abs(to_double(x.rest)) else x


@piece
def blend(h: Bounded, u: Anchor, keep: Bounded, x: Anchored) -> Anchored:
    """h·u + keep·x, where h + keep is 1. It keeps the anchor of the heavier part."""
    if h.value == 0:
        return x
    if to_double(h) > 0.5:
        return Anchored(u, multiply(keep, measure(x, u)))
    return Anchored(x.anchor, add(multiply(h, measure(Anchored(u, ZERO), x.anchor)), multiply(keep, x.rest)))


@piece
def times(share: float, x: Bounded) -> Bounded:
    """For a share that has been rounded once."""
    return multiply(bounded(share, ROUNDING * share, 0), x)


@piece
def mix_rests(shares: Shares, kept: Bounded, lost: Bounded) -> Bounded:
    """The weighted mean, which is `recursion.mix` with a bound on its error."""
    heavy, light = (kept, lost) if shares.lost < shares.kept else (lost, kept)
    larger, smaller = max(shares.kept, shares.lost), min(shares.kept, shares.lost)
    if heavy.level:
        return add(times(larger, heavy), times(smaller, light))
    other = to_double(light)
    rounding = 4 * ROUNDING * (larger * abs(heavy.value) + smaller * abs(other))
    error = larger * heavy.error + smaller * error_of(light) + rounding
    return bounded(heavy.value + smaller * (other - heavy.value), error, 0)


@piece
def mix(shares: Shares, kept: Anchored, lost: Anchored) -> Anchored:
    """The weighted mean. It keeps the anchor of the heavier part."""
    anchor = kept.anchor if shares.lost < shares.kept else lost.anchor
    return Anchored(anchor, mix_rests(shares, measure(kept, anchor), measure(lost, anchor)))


@piece
def round_off(x: Anchored) -> float:
    return x.anchor.real + (x.anchor.imag + to_double(x.rest))

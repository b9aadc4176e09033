"""Doubles as the decimals that their user wrote, a whole array at a time: `notation.decimal` for many numbers."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Floats, Ints

_SURE_DIGITS = 15  # no two decimals this short are the same double
_MOST_DIGITS = 17  # that a double can need
_FEW, _AT_ONCE = 32, 2**14  # slices of the latter keep temporaries in the cache
_POWERS = np.array([float(10**places) for places in range(23)])  # a double holds these exactly
# With i of these at most its size, a number has _SURE_DIGITS digits at len(_POWERS) − i places.
_DECADES = np.array([float(f"1e{_SURE_DIGITS - places}") for places in range(len(_POWERS), -1, -1)])


class Decimals(NamedTuple):
    """Each is counted / unit."""

    counted: NDArray[Any]  # of int64 if none has over 15 digits, and otherwise of Python's ints
    unit: int
    residues: Floats  # the decimal less its double, rounded once


def read_decimals(numbers: Floats) -> Decimals:
    # A few numbers are enough to rule out most units.
    units, some = _POWERS[:_SURE_DIGITS], numbers[:_FEW, None]
    fit = (np.rint(some * units) / units == some).all(axis=0) & (units * abs(numbers).max() < 10**_SURE_DIGITS)
    for unit in units[fit].tolist():
        counted = np.rint(numbers * unit)
        if len(numbers) <= _FEW or (counted / unit == numbers).all():
            residues = np.zeros(len(numbers)) if unit == 1 else _round_product(numbers, unit)[1] / unit
            return Decimals(counted.astype(np.int64), int(unit), residues)
    parts = (_find_digits(numbers[first : first + _AT_ONCE]) for first in range(0, len(numbers), _AT_ONCE))
    digits, places, residues = map(np.concatenate, zip(*parts, strict=True))
    most = max(int(places.max()), 0)
    scales = np.array([10**more for more in range(most - int(places.min()) + 1)], object)
    return Decimals(digits * scales[most - places], 10**most, residues)


def _find_digits(numbers: Floats) -> tuple[Ints, Ints, Floats]:
    """Each as digits / 10^places, and its residue. Like `repr`, this takes the nearest of the shortest that fit."""
    digits, residues = np.zeros(len(numbers), np.int64), np.zeros(len(numbers))
    places = len(_POWERS) - np.searchsorted(_DECADES, abs(numbers), "right")
    known = numbers == 0
    places[known] = 0
    waiting = np.flatnonzero(~known & (places >= 0))
    for _ in range(_SURE_DIGITS, _MOST_DIGITS + 1):
        waiting = waiting[places[waiting] < len(_POWERS)]
        x, power = numbers[waiting], _POWERS[places[waiting]]
        digits[waiting], miss = _round_product(x, power)
        residues[waiting], miss, (fraction, exponent) = miss / power, abs(miss), np.frexp(x)
        # A decimal fits if it is nearer to x than to x's neighbours, which lie evenly unless x is a power of two.
        reach, even = np.ldexp(power, exponent - 54), abs(fraction) != 0.5
        known[waiting] = (miss == 0) | (even & (miss < np.minimum(reach, 0.4999)))  # halfway, two decimals would fit
        waiting = waiting[even & (miss > reach)]
        places[waiting] += 1
    for i in np.flatnonzero(~known).tolist():
        digits[i], places[i], residues[i] = _read_one(float(numbers[i]))
    return digits, places, residues


def _read_one(number: float) -> tuple[int, int, float]:
    mantissa, _, exponent = repr(number).partition("e")
    whole, _, fraction = mantissa.partition(".")
    (top, bottom), (nearest, under) = Decimal(repr(number)).as_integer_ratio(), number.as_integer_ratio()
    return (
        int(whole + fraction),
        len(fraction) - int(exponent or 0),
        (top * under - nearest * bottom) / (bottom * under),
    )


def _round_product(x: Floats, power: Floats | float) -> tuple[Ints, Floats]:
    """The whole number nearest to x·power, and by how much it is the greater. That is exact if the decimal fits."""
    product, (a, b), (c, d) = x * power, _halve(x), _halve(power)
    lost = ((a * c - product) + a * d + b * c) + b * d  # Dekker's product: just what rounding took from `product`
    whole = np.rint(product)
    more = np.rint((product - whole) + lost)
    return whole.astype(np.int64) + more.astype(np.int64), ((whole - product) + more) - lost


def _halve(x: Any) -> tuple[Any, Any]:
    """Two doubles of 26 bits that add up to x."""
    scaled = x * (2**27 + 1)
    upper = scaled - (scaled - x)
    return upper, x - upper

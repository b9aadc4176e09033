"""The numbers that the plain solver works in: fractions, or decimals of a chosen length."""

import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from typing import Any, TypeAlias

from stoptables.model.notation import decimal

# A Fraction or a Decimal, never both in one solve, which no static type can say. An infinity is a float.
Number: TypeAlias = Any


@dataclass(frozen=True)
class Arithmetic:
    """Fractions if `digits` is None, and otherwise decimals of that many digits with unlimited exponent."""

    digits: int | None = None
    tie: Number = 0  # rewards this close are equal, but for rounding
    tie_of_chances: Number = 0

    def read(self, given: float | Fraction) -> Number:
        """A number of this arithmetic. A float is read as its user wrote it."""
        ratio = decimal(given) if isinstance(given, float) else Fraction(given)
        return ratio if self.digits is None else Decimal(ratio.numerator) / ratio.denominator

    def context(self) -> AbstractContextManager[Context]:
        """Decimals keep their length only inside this."""
        return localcontext(Context(prec=self.digits, Emin=MIN_EMIN, Emax=MAX_EMAX))


def log_factorial(n: float) -> float:
    """To base 10."""
    return math.lgamma(n + 1) / math.log(10)


def count_digits(numbers: Iterable[float]) -> float:
    """Digits in the largest of some decimals, when all are written over one denominator."""
    distinct = set(numbers)
    places = math.lcm(*(decimal(x).denominator for x in distinct if x % 1))
    return math.log10(places) + math.log10(max([1, *map(abs, distinct)]))

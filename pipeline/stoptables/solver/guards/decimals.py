"""Long decimals, in which the calls that doubles cannot make are settled."""

from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction

from stoptables.solver import recursion

# The step rule as plain Python, which takes any numbers.
weigh, pick_worth = recursion.weigh.py_func, recursion.pick_worth.py_func  # type: ignore[attr-defined]


def keeping_digits(digits: int) -> AbstractContextManager[Context]:
    """Inside this, decimals have that many digits and cannot underflow."""
    return localcontext(Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX))


def to_decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator

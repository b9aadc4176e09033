from fractions import Fraction

import numpy as np
from numba import njit

from stoptables.solver.jit.lanes import LaneFormat, lane, where


@njit
def awkward(zero, x, y):
    """Three results that plain doubles lose: to rounding, to rounding in a quotient, and to underflow."""
    a, b = zero + x, zero + y
    tiny = a * 1e-200 * 1e-200 * 1e-200
    kept = where(tiny > 0.0, max(tiny, zero) / 1e-200 / 1e-200 / 1e-200, -1.0)
    return lane(a * b - x * y, 0), lane(a / b - x / y, 0), lane(abs(-kept), 0)


def test_precise_lanes_keep_what_doubles_lose():
    for x, y in np.random.default_rng(1).uniform(0.1, 1e6, (200, 2)).tolist():
        product, quotient, kept = awkward(LaneFormat(1, precise=True, wide=True), x, y)
        assert product == Fraction(x) * Fraction(y) - Fraction(x * y)
        assert abs(Fraction(quotient) - (Fraction(x) / Fraction(y) - Fraction(x / y))) < 1e-30 * x / y
        assert kept == x
        assert awkward(LaneFormat(1), x, y) == (0, 0, 1)

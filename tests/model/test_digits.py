"""Arrays of doubles are read as just the decimals that `repr` writes."""

from fractions import Fraction

import numpy as np
import pytest

from stoptables.model.digits import read_decimals

RNG = np.random.default_rng(0)
ROUND = np.concatenate([10.0 ** np.arange(-10, 20), 2.0 ** np.arange(-30, 60)])
CASES = {
    "whole": np.arange(-50.0, 50),
    "cents": RNG.normal(0, 1e4, 500).round(2),
    "a late third place": np.append(np.arange(100) / 4, 0.125),
    "raw": RNG.choice([-1, 1], 20_000) * 10 ** RNG.uniform(-10, 18, 20_000),
    "every length": np.array([float(f"{x:.{i % 17}e}") for i, x in enumerate(10 ** RNG.uniform(-9, 17, 5000))]),
    "beside round numbers": np.concatenate([[0.0], ROUND, np.nextafter(ROUND, 0), np.nextafter(ROUND, np.inf)]),
    "halfway between decimals": RNG.integers(2**48, 2**53, 3000) / 2.0 ** RNG.integers(1, 9, 3000),
    "extreme": np.array([1e-100, -1.2345678901234567e-100, 0.1, 1e100]),
}


@pytest.mark.parametrize("case", CASES)
def test_each_is_its_shortest_decimal_with_what_the_double_leaves_out(case):
    numbers = CASES[case].tolist()
    counted, unit, residues = read_decimals(CASES[case])
    written = [Fraction(repr(x)) for x in numbers]
    assert [Fraction(each, unit) for each in counted.tolist()] == written
    assert residues.tolist() == [float(exact - Fraction(x)) for exact, x in zip(written, numbers, strict=True)]

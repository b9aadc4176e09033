"""Chances that are too small for a double: `binomial(0.5)` with n = 5,000 starts at 2^-5000."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from stoptables.model.arrays import Floats, Ints

STEPS_AT_ONCE = 2**14  # a long horizon is worked on in slices, so that NumPy's temporaries stay small


class Masses(NamedTuple):
    """Numbers in proportion to P(N = 1), P(N = 2), …, each as mantissa · 2^exponent."""

    mantissas: Floats
    exponents: Ints

    @staticmethod
    def of(numbers: Floats) -> "Masses":
        return Masses(numbers, np.zeros(len(numbers), np.int64))

    @staticmethod
    def of_logs(logs: Floats) -> "Masses":
        """From base-2 logarithms. Neighbours share an exponent where they can, which the solver is quicker for."""
        if logs.min() > -256 and logs.max() <= 0:  # zeros that are never written take no memory
            return Masses.of(np.exp2(logs))
        exponents = np.ceil(logs / 256).astype(np.int64) * 256
        return Masses(np.exp2(logs - exponents), exponents)

    def normalise(self) -> "Masses":
        """The same proportions, adding up to 1."""
        mantissas, more = np.frexp(self.mantissas)
        exponents = self.exponents + more
        exponents -= exponents[mantissas > 0].max()
        return Masses(mantissas / scale_down(mantissas, exponents).sum(), exponents)

    def logs(self) -> Floats:
        """Natural logarithms, which are −∞ where there is no mass."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.mantissas) + self.exponents * np.log(2))


# Gives 1, r₁, r₁r₂, … for ratios above 0. The solver has a compiled one that rounds less than `multiply_by_logs`.
Multiply: TypeAlias = Callable[[Floats], Masses]


def multiply_by_logs(ratios: Floats) -> Masses:
    return Masses.of_logs(np.append(0.0, np.cumsum(np.log2(ratios))))


def scale_down(mantissas: Floats, exponents: Ints) -> Floats:
    """mantissa · 2^exponent, for exponents of at most 0."""
    return np.ldexp(mantissas, np.clip(exponents, -2000, 0).astype(np.int32))

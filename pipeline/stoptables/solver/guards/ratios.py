"""Arrays of fractions. They are not reduced at every step, which makes them many times quicker than Fractions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoptables.model.arrays import Floats
from stoptables.solver.guards.anchored import anchor_at

_anchor_each = np.frompyfunc(anchor_at, 2, 1)


@dataclass(frozen=True, slots=True)
class Ratios:
    """top / bottom. Each is an array of Python's ints, or one int for all, and a bottom is above 0."""

    top: Any
    bottom: Any = 1

    def __add__(self, other: "Ratios") -> "Ratios":
        return Ratios(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def __sub__(self, other: "Ratios") -> "Ratios":
        return Ratios(self.top * other.bottom - other.top * self.bottom, self.bottom * other.bottom)

    def __mul__(self, other: "Ratios") -> "Ratios":
        return Ratios(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, positive: "Ratios") -> "Ratios":
        return Ratios(self.top * positive.bottom, self.bottom * positive.top)

    def reduced(self) -> "Ratios":
        common = np.gcd(self.top, self.bottom)
        return Ratios(self.top // common, self.bottom // common)

    def rounded(self) -> Floats:
        return np.asarray(self.top / self.bottom, float)

    def anchors(self) -> NDArray[np.complex128]:
        return np.asarray(_anchor_each(self.top, self.bottom), complex)


ONE = Ratios(1)

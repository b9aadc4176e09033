"""The distribution that offers follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from stoptables.model.errors import InputError, unknown
from stoptables.model.notation import LARGEST, bind, reals, spell, spell_call, split_call

FAMILIES = {
    "uniform": ("a", "b"),
    "normal": ("mean", "sd"),
    "exponential": ("mean",),
    "lognormal": ("mu", "sigma"),
    "integers": ("a", "b"),
}
# A double holds every whole number up to here, with room for a threshold between neighbours.
_LARGEST_INTEGER = 10**15


@dataclass(frozen=True)
class Distribution:
    """One of FAMILIES with its parameters, or the family `values`."""

    family: str
    parameters: tuple[float, ...] = ()
    values: tuple[float, ...] = ()  # ascending, and may repeat
    weights: tuple[float, ...] = ()  # one for each value, positive, and not normalised

    @property
    def discrete(self) -> bool:
        return self.family in ("integers", "values")

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest offer."""
        if self.family == "values":
            return self.values[0], self.values[-1]
        if self.family in ("uniform", "integers"):
            return self.parameters[0], self.parameters[1]
        return (-math.inf if self.family == "normal" else 0.0), math.inf

    @cached_property
    def size(self) -> float:
        """An upper bound on E|X|."""
        if self.family == "lognormal":
            return math.exp(self.parameters[0] + self.parameters[1] ** 2 / 2)
        if self.family in ("normal", "exponential"):
            return sum(map(abs, self.parameters))
        return max(map(abs, self.span))

    @property
    def name(self) -> str:
        if self.family == "values":
            return f"{len(self.values)} values from {spell(self.values[0])} to {spell(self.values[-1])}"
        return spell_call(self.family, self.parameters)


STANDARD_UNIFORM = Distribution("uniform", (0.0, 1.0))


def listed(values: Sequence[float], weights: Sequence[float] | None = None) -> Distribution:
    """A distribution on the given values, equally likely unless they have weights."""
    if weights is None:
        return Distribution("values", values=tuple(sorted(values)), weights=(1.0,) * len(values))
    kept, masses = zip(*sorted(pair for pair in zip(values, weights, strict=True) if pair[1]), strict=True)
    return Distribution("values", values=kept, weights=masses)


def parse_distribution(given: object) -> Distribution:
    """A distribution from a call such as `normal(0,1)`, or from a list of equally likely values."""
    call = split_call(given) if isinstance(given, str) else None
    if call is None:
        return listed(reals("offers", given))
    family, arguments = call
    if family not in FAMILIES:
        raise unknown("distribution of offers", given, FAMILIES)
    if family == "uniform" and not arguments:
        return STANDARD_UNIFORM
    parameters = bind(family, FAMILIES[family], arguments)
    if fault := _fault(family, parameters[0], parameters[-1]):
        raise InputError(f"{spell_call(family, parameters)}: {fault}")
    return Distribution(family, parameters)


def _fault(family: str, first: float, last: float) -> str | None:
    if family == "uniform":
        return None if first < last else "a must be below b"
    if family == "integers":
        if not all(end.is_integer() and abs(end) <= _LARGEST_INTEGER for end in (first, last)):
            return f"a and b must be whole numbers, at most {_LARGEST_INTEGER:.0e} in size"
        return None if first <= last else "a must be at most b"
    if last <= 0:
        return f"{FAMILIES[family][-1]} must be above 0"
    if (family == "normal" and last < 1e-9 * abs(first)) or (family == "lognormal" and last < 1e-6):
        return "the offers differ too little for a stored threshold to tell them apart; subtract their common part"
    if family == "lognormal" and abs(first) + last**2 / 2 > math.log(LARGEST):
        return f"offers would pass {LARGEST:g} in size; mu and sigma describe the logarithm of an offer"
    return None

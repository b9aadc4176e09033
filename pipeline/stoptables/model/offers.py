"""The distribution that offers follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from stoptables.model.errors import InputError, find, unknown
from stoptables.model.notation import bind, parse_numbers, split_call
from stoptables.model.offer_families import OFFER_FAMILIES, VALUES, OfferFamily


@dataclass(frozen=True)
class Distribution:
    """One of OFFER_FAMILIES with its parameters, or the family `values`."""

    family: str
    parameters: tuple[float, ...] = ()
    values: tuple[float, ...] = ()  # ascending, and may repeat
    weights: tuple[float, ...] = ()  # one for each value, positive, and not normalised

    @property
    def record(self) -> OfferFamily:
        return VALUES if self.family == VALUES.name else find("distribution of offers", self.family, OFFER_FAMILIES)

    @property
    def name(self) -> str:
        return self.record.spell(self)

    @property
    def discrete(self) -> bool:
        return self.record.discrete

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest offer."""
        return self.record.span(self)

    @cached_property
    def mean(self) -> float:
        return self.record.mean(self)

    @cached_property
    def size(self) -> float:
        """An upper bound on E|X|."""
        return self.record.size(self)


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
        return listed(parse_numbers("offers", given))
    name, arguments = call
    if name not in OFFER_FAMILIES:
        raise unknown("distribution of offers", given, OFFER_FAMILIES)
    family = OFFER_FAMILIES[name]
    if family.default is not None and not arguments:
        return Distribution(name, family.default)
    offers = Distribution(name, bind(name, family.parameters, arguments))
    if fault := family.fault(offers):
        raise InputError(f"{offers.name}: {fault}")
    return offers

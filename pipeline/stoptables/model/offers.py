"""A distribution of offers, as users write one."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from stoptables.model.errors import InputError, quote, unknown
from stoptables.model.notation import bind, parse_chance, parse_number, parse_numbers, split_call, split_list
from stoptables.model.offer_families import OFFER_FAMILIES, Distribution

_RANGE = re.compile(r"\s*([+-]?\d+)\s*\.\.\s*([+-]?\d+)\s*")


STANDARD_UNIFORM = Distribution("uniform", (0.0, 1.0))


def listed(values: Sequence[float], weights: Sequence[float] | None = None, *, sampled: bool = False) -> Distribution:
    """A distribution on the given values, equally likely unless they have weights."""
    if weights is None:
        return Distribution("values", values=tuple(sorted(values)), weights=(1.0,) * len(values), sampled=sampled)
    kept, masses = zip(*sorted(pair for pair in zip(values, weights, strict=True) if pair[1]), strict=True)
    return Distribution("values", values=kept, weights=masses, sampled=sampled)


def listed_series(values: Sequence[float], steps: Sequence[int], *, sampled: bool = False) -> Distribution:
    """Prices, each with the number of its step."""
    ascending, their_steps = zip(*sorted(zip(values, steps, strict=True)), strict=True)
    return Distribution("values", values=ascending, weights=(1.0,) * len(values), sampled=sampled, steps=their_steps)


def parse_distribution(given: object, *, in_order: bool = False) -> Distribution:
    """A distribution from a call such as `normal(0,1)`, a range `1..6`, a list, or values with their chances.

    If `in_order`, a list is a series.
    """
    if isinstance(given, str) and (ends := _RANGE.fullmatch(given)):
        given = f"integers({ends[1]},{ends[2]})"
    call = split_call(given) if isinstance(given, str) else None
    if call is None:
        weighted = isinstance(given, Mapping) or (isinstance(given, str) and ":" in given)
        if weighted:
            return _parse_chances(given)
        values = parse_numbers("offers", given)
        return listed_series(values, range(len(values))) if in_order else listed(values)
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


def _parse_chances(given: Any) -> Distribution:
    """From text such as `100:50%,200:30%,500:20%`, or a mapping. The chances are scaled to add up to 1."""
    pairs = (
        [entry.split(":") for entry in split_list("offers", given)] if isinstance(given, str) else list(given.items())
    )
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"give every offer one chance, as in 100:0.5,200:0.3,500:0.2, not {quote(given)}")
    values = [parse_number("each offer", value) for value, _ in pairs]
    chances = [parse_chance("each offer's chance", chance) for _, chance in pairs]
    if min(chances) < 0 or max(chances) == 0:
        raise InputError("the chances of offers are 0 or more, and not all 0")
    if len({str(chance).strip().endswith("%") for (_, chance), size in zip(pairs, chances, strict=True) if size}) > 1:
        raise InputError("write all the chances of offers as percentages, or none")
    if max(chances) < 1 and not math.isclose(total := sum(chances), 1):
        logging.getLogger("stoptables").warning("The chances of offers add up to %g, and are scaled to 1.", total)
    return listed(values, chances)

"""The horizon: the distribution of the number N of candidates, always given N ≥ 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stoptables.model.errors import InputError, quote, unknown
from stoptables.model.notation import bind, spell, spell_call, split_call, whole


@dataclass(frozen=True)
class Family:
    parameter: str | None
    meaning: str
    bounded: bool = True


FAMILIES = {
    "fixed": Family(None, "N is n"),
    "uniform": Family("low", "N is equally likely to be any of {}..n"),
    "binomial": Family("p", "N is Binomial(n, {}), given N >= 1"),
    "power_hazard": Family("alpha", "P(N = j given N >= j) is (n-j+1)^-{}"),
    "poisson": Family(None, "N is Poisson with rate n, given N >= 1", bounded=False),
    "geometric": Family(None, "N is geometric on 1, 2, ... with mean n", bounded=False),
    "negative_binomial": Family(
        "r", "N is negative binomial with mean n and variance n + n^2/{}, given N >= 1", bounded=False
    ),
}
# Past this, the ratio 2^alpha of the last two masses leaves the range of a double.
_LARGEST_ALPHA = 100


@dataclass(frozen=True)
class Part:
    """One part of a mixture."""

    horizon: "Horizon"
    n: int
    weight: float


@dataclass(frozen=True)
class Horizon:
    """A family swept over n, or a named horizon, whose family is `weights` or `mix` and which has its own n."""

    name: str
    family: str
    parameter: float = 0.0
    lengths: tuple[int, ...] = ()  # may repeat, in any order
    weights: tuple[float, ...] = ()  # one for each length, positive, and not normalised
    parts: tuple[Part, ...] = ()
    n: int | None = None

    @property
    def least_n(self) -> int:
        return int(self.parameter) if self.family == "uniform" else 1

    @property
    def bounded(self) -> bool:
        """Whether N is at most n, for every n."""
        return self.family not in FAMILIES or FAMILIES[self.family].bounded

    def ends_by(self, n: int) -> bool:
        """Whether N is at most this n. A geometric N with mean 1 is always 1."""
        return self.bounded or (self.family == "geometric" and n == 1)

    @property
    def meaning(self) -> str:
        if self.family == "weights":
            return f"N follows given weights on {min(self.lengths)}..{self.n}"
        if self.family == "mix":
            parts = (f"{spell(p.weight)} x {p.horizon.name} with n={p.n}" for p in self.parts)
            return "N is a mixture: " + ", ".join(parts)
        return FAMILIES[self.family].meaning.format(spell(self.parameter))

    def settle_n(self, n: object) -> int:
        """The n of a cell, which a named horizon supplies by itself."""
        if n is None:
            if self.n is None:
                raise InputError(f"n is needed with the horizon {self.name}")
            return self.n
        count = whole("n", n)
        if self.n not in (None, count):
            raise InputError(f"the horizon {self.name} has n = {self.n}, not {count}; leave n out")
        if count < self.least_n:
            raise InputError(f"the horizon {self.name} needs n of at least {self.least_n}, not {count}")
        return count


FIXED = Horizon("fixed", "fixed")


def parse_horizon(text: object, named: Mapping[str, Horizon]) -> Horizon:
    """A horizon from any of its spellings."""
    call = split_call(text) if isinstance(text, str) else None
    if call is None:
        raise InputError(f"a horizon is a name such as uniform or binomial(0.8), not {quote(text)}")
    family, arguments = call
    if family in named and not arguments:
        return named[family]
    if family not in FAMILIES:
        raise unknown("horizon", text, [*FAMILIES, *named])
    name = FAMILIES[family].parameter
    if family == "uniform" and not arguments:
        arguments = ["1"]
    values = bind(family, [name] if name else [], arguments)
    if not name:
        return Horizon(family, family)
    value = values[0]
    if family == "uniform" and whole("low in uniform", value) == 1:
        return Horizon(family, family, value)
    most = {"binomial": 1, "power_hazard": _LARGEST_ALPHA}.get(family)
    if value <= 0 or (most and value > most):
        limit = f" and at most {most}" if most else ""
        raise InputError(f"{name} in {family} must be above 0{limit}, not {spell(value)}")
    return Horizon(spell_call(family, values), family, value)


def weighted(name: str, lengths: Sequence[int], weights: Sequence[float]) -> Horizon:
    """A horizon from lengths and their weights. Its n is the largest length that can happen."""
    if min(weights) < 0:
        raise InputError(f"a horizon's weights cannot be negative, but one is {spell(min(weights))}")
    possible = sorted((length, weight) for length, weight in zip(lengths, weights, strict=True) if weight)
    if not possible:
        raise InputError("a horizon's weights cannot all be 0")
    kept, masses = zip(*possible, strict=True)
    return Horizon(name, "weights", lengths=kept, weights=masses, n=kept[-1])


def mixture(name: str, parts: Sequence[Part]) -> Horizon:
    for part in parts:
        if part.weight < 0:
            raise InputError(f"a part's weight cannot be negative, but one is {spell(part.weight)}")
        if not part.horizon.bounded:
            raise InputError(f"{part.horizon.name} has no largest length, so it cannot be part of a mixture")
    kept = tuple(part for part in parts if part.weight)
    if not kept:
        raise InputError("a mixture needs a part with a weight above 0")
    return Horizon(name, "mix", parts=kept, n=max(part.n for part in kept))


def restore_horizon(fields: Mapping[str, Any]) -> Horizon:
    """The horizon whose stored definition this is."""
    parts = tuple(Part(restore_horizon(p["horizon"]), p["n"], p["weight"]) for p in fields["parts"])
    lists = {"lengths": tuple(fields["lengths"]), "weights": tuple(fields["weights"]), "parts": parts}
    return Horizon(**{**fields, **lists})

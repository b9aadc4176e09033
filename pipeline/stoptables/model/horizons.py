"""The horizon: the distribution of the number N of candidates, always given N ≥ 1."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from stoptables.model.errors import InputError, find, quote, unknown
from stoptables.model.families import FAMILIES, Family, Number, Reader
from stoptables.model.masses import Masses, Multiply, multiply_by_logs, scale_down
from stoptables.model.notation import (
    bind,
    decimal,
    parse_chance,
    parse_number,
    parse_whole,
    spell,
    spell_call,
    split_call,
)


@dataclass(frozen=True)
class Component:
    """One horizon in a mixture."""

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
    parts: tuple[Component, ...] = ()
    n: int | None = None  # its own, if it is not swept over n; 0 for `endless`

    @property
    def record(self) -> Family:
        if self.family in OWN_FAMILIES:
            return OWN_FAMILIES[self.family](self)
        return find("horizon family", self.family, FAMILIES)

    @property
    def is_fixed(self) -> bool:
        return self.family == FIXED.family

    @property
    def is_endless(self) -> bool:
        return self.family == ENDLESS.family

    @property
    def least_n(self) -> int:
        return 0 if self.is_endless else self.record.least_n(self.parameter)

    @property
    def bounded(self) -> bool:
        """Whether N is at most n, for every n."""
        return self.record.bounded

    @property
    def meaning(self) -> str:
        return self.record.describe(self.parameter)

    def ends_by(self, n: int) -> bool:
        """Whether N is at most this n."""
        return self.record.ends_by(n)

    def masses(self, n: int, last: int, multiply: Multiply = multiply_by_logs) -> Masses:
        """Numbers in proportion to P(N = 1), …, P(N = last). If N is at most n, `last` is n."""
        if last == 1:
            return Masses.of(np.ones(1))
        return self.record.masses(self.parameter, n, last, multiply)

    def long_masses(self, n: int, last: int, read: Reader) -> Iterator[Number]:
        """The same unrounded, from the last step backward, in the numbers that `read` makes of fractions."""
        return self.record.long_masses(self.parameter, n, last, read)

    def has_long_masses(self, n: int, last: int) -> bool:
        return self.record.has_long_masses(self.parameter, n, last)

    def shortest(self, n: int) -> int:
        """The least N that has any chance."""
        return n if self.is_fixed else 1 + int((self.masses(n, n).mantissas > 0).argmax())

    def settle_n(self, n: object) -> int:
        """The n of a cell, which a named horizon supplies by itself."""
        if self.is_endless and n not in (None, 0, "0"):
            raise InputError("the horizon endless has no last step, so leave n out")
        if n is None or self.is_endless:
            if self.n is None:
                raise InputError(
                    f"n is needed with the horizon {self.name}: say how many candidates there are. "
                    "Offers that never run out take the horizon endless, with a cost or a discount"
                )
            return self.n
        count = parse_whole("n", n)
        if self.n not in (None, count):
            raise InputError(f"the horizon {self.name} has n = {self.n}, not {count}; leave n out")
        if count < self.least_n:
            raise InputError(f"the horizon {self.name} needs n of at least {self.least_n}, not {count}")
        return count


class _Own(Family):
    """The record of one horizon that a user defined. It has no parameter, and an n of its own."""

    def __init__(self, horizon: Horizon) -> None:
        self.name, self.horizon = horizon.family, horizon


class Weights(_Own):
    def describe(self, parameter: float) -> str:
        return f"N follows given weights on {min(self.horizon.lengths)}..{self.horizon.n}"

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        return Masses.of(np.bincount(self.horizon.lengths, self.horizon.weights)[1:].astype(float))

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        masses: dict[int, Fraction] = defaultdict(Fraction)
        for length, weight in zip(self.horizon.lengths, self.horizon.weights, strict=True):
            masses[length] += decimal(weight)
        return (read(masses[t]) for t in range(n, 0, -1))


class Mix(_Own):
    def describe(self, parameter: float) -> str:
        return "N is a mixture: " + ", ".join(
            f"{spell(part.weight)} x {part.horizon.name} with n={part.n}" for part in self.horizon.parts
        )

    def masses(self, parameter: float, n: int, last: int, multiply: Multiply) -> Masses:
        mantissas, exponents = np.zeros(n), np.full(n, -(2**40))
        for part in self.horizon.parts:
            added, own = part.horizon.masses(part.n, part.n, multiply).normalise(), slice(part.n)
            top = np.where(added.mantissas > 0, np.maximum(exponents[own], added.exponents), exponents[own])
            so_far = scale_down(mantissas[own], exponents[own] - top)
            mantissas[own] = so_far + scale_down(added.mantissas * part.weight, added.exponents - top)
            exponents[own] = top
        return Masses(mantissas, exponents)

    def long_masses(self, parameter: float, n: int, last: int, read: Reader) -> Iterator[Number]:
        masses = [read(Fraction(0))] * n
        for part in self.horizon.parts:
            own = list(part.horizon.long_masses(part.n, part.n, read))
            share = read(decimal(part.weight)) / sum(own)
            for i, mass in enumerate(own, n - part.n):
                masses[i] += share * mass
        return iter(masses)

    def has_long_masses(self, parameter: float, n: int, last: int) -> bool:
        return all(part.horizon.has_long_masses(part.n, part.n) for part in self.horizon.parts)


OWN_FAMILIES: dict[str, type[_Own]] = {"weights": Weights, "mix": Mix}
FIXED = Horizon("fixed", "fixed")
ENDLESS = Horizon("endless", "endless", n=0)


def parse_horizon(text: object, named: Mapping[str, Horizon]) -> Horizon:
    """A horizon from any of its spellings."""
    call = split_call(text) if isinstance(text, str) else None
    if call is None:
        raise InputError(f"a horizon is a name such as uniform or binomial(0.8), not {quote(text)}")
    name, arguments = call
    if name in named and not arguments:
        return named[name]
    if name not in FAMILIES:
        raise unknown("horizon", text, [*FAMILIES, *named])
    family = FAMILIES[name]
    _refuse_n_among(arguments, family)
    if family.parameter is None:
        bind(name, [], arguments)
        return ENDLESS if name == ENDLESS.name else Horizon(name, name)
    if family.default is not None and not arguments:
        arguments = [spell(family.default)]
    (value,) = bind(name, [family.parameter], arguments, parse_chance if family.is_chance else parse_number)
    family.check(value)
    return Horizon(name if value == family.default else spell_call(name, [value]), name, value)


def _refuse_n_among(arguments: list[str], family: Family) -> None:
    """People write `poisson(50)` and `uniform(2,6)`. Here n is given apart, as tables are swept over it."""
    if family.n_place is None or len(arguments) != (1 if family.parameter is None else 2):
        return
    others = [argument.strip() for argument in arguments]
    n = others.pop(family.n_place).rpartition("=")[2].strip()
    spelled = f'"{family.name}({others[0]})"' if others else family.name
    example = f"--horizon {spelled} --n {n if n.isdecimal() else 'N'}"
    raise InputError(
        f"{family.name} takes n apart from its name ({family.meaning.format(family.parameter)}): write {example[:200]}"
    )


def example_horizons() -> list[str]:
    """One spelling of each family, and a second where its parameter may be left out."""
    spellings = []
    for name, family in FAMILIES.items():
        if family.parameter is None or family.default is not None:
            spellings.append(name)
        if family.example is not None:
            spellings.append(spell_call(name, [family.example]))
    return spellings


def weighted(name: str, lengths: Sequence[int], weights: Sequence[float]) -> Horizon:
    """A horizon from lengths and their weights. Its n is the largest length that can happen."""
    if min(weights) < 0:
        raise InputError(f"a horizon's weights cannot be negative, but one is {spell(min(weights))}")
    possible = sorted((length, weight) for length, weight in zip(lengths, weights, strict=True) if weight)
    if not possible:
        raise InputError("a horizon's weights cannot all be 0")
    kept, masses = zip(*possible, strict=True)
    return Horizon(name, "weights", lengths=kept, weights=masses, n=kept[-1])


def mixture(name: str, parts: Sequence[Component]) -> Horizon:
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
    parts = tuple(Component(restore_horizon(p["horizon"]), p["n"], p["weight"]) for p in fields["parts"])
    lists = {"lengths": tuple(fields["lengths"]), "weights": tuple(fields["weights"]), "parts": parts}
    return Horizon(**{**fields, **lists})

"""A horizon in long decimals or in fractions, from its last step backward, for the calls that doubles cannot make."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from stoptables.model.families import Family
from stoptables.model.horizons import Horizon
from stoptables.model.notation import decimal
from stoptables.solver.anchored import ROUNDING

Number: TypeAlias = Any  # a Decimal or a Fraction
Reader: TypeAlias = Callable[[Fraction], Number]

_LARGEST_COUNT = 2**50  # a larger double can be whole by rounding alone


def hazard_drift(horizon: Horizon) -> float:
    """Bounds the relative error that the odds in `Hazards` gather for each step that is still to come.

    A product of rounded ratios gathers some, and equal masses none.
    """
    return 0.0 if horizon.family == "uniform" else 2 * ROUNDING


def ends_alike(horizon: Horizon) -> bool:
    """Whether the hazard depends only on how many steps are left, whatever n is."""
    return horizon.is_fixed or (horizon.family == "uniform" and horizon.least_n == 1)


def constant_hazard(horizon: Horizon, n: int) -> Fraction | None:
    """The hazard, if every step has the same."""
    return Fraction(1, n) if horizon.family == "geometric" else None


def masses_backward(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    """Numbers in proportion to P(N = last), P(N = last − 1), …, P(N = 1). See `has_long_masses`."""
    if horizon.family in _OWN_WAYS:
        return _OWN_WAYS[horizon.family](horizon, n, last, read)
    if _has_plain_ratios(horizon, n):
        return _by_ratios(horizon, n, last, read)
    if (masses := _whole_masses(horizon, n, last)) is None:
        raise NotImplementedError(f"the masses of {horizon.name} are known only as rounded doubles")
    return (read(Fraction(mass)) for mass in reversed(masses))


def has_long_masses(horizon: Horizon, n: int, last: int) -> bool:
    """Whether the masses can be had without rounding, as from `ratios` in plain arithmetic or from whole `masses`."""
    if horizon.family in _OWN_WAYS:
        return all(has_long_masses(part.horizon, part.n, part.n) for part in horizon.parts)
    return _has_plain_ratios(horizon, n) or _whole_masses(horizon, n, last) is not None


def _whole_masses(horizon: Horizon, n: int, last: int) -> list[int] | None:
    mantissas, exponents = horizon.masses(n, last)
    if abs(exponents).max() > 100:
        return None
    masses = np.ldexp(mantissas, exponents)
    return None if masses.max() > _LARGEST_COUNT or np.any(masses % 1) else list(map(int, masses))


def _has_plain_ratios(horizon: Horizon, n: int) -> bool:
    """Whether the family is stated by `ratios` alone, and those take fractions and decimals as they do doubles."""
    record = horizon.record
    if type(record).masses is not Family.masses:
        return False
    try:
        return all(
            isinstance(record.ratios(kind(repr(horizon.parameter)), kind(n), kind(1)), kind)  # type: ignore[arg-type]
            for kind in (Fraction, Decimal)
        )
    except (TypeError, AttributeError, ZeroDivisionError):
        return False


def _by_ratios(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    mass, parameter, size = read(Fraction(1)), read(decimal(horizon.parameter)), read(Fraction(n))
    ratios, kind = horizon.record.ratios, type(mass)
    for t in range(last - 1, 0, -1):
        yield mass
        mass /= ratios(parameter, size, kind(t))
    yield mass


def _fixed(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    return chain([read(Fraction(1))], repeat(read(Fraction(0)), n - 1))


def _uniform(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    early = horizon.least_n - 1
    return chain(repeat(read(Fraction(1)), n - early), repeat(read(Fraction(0)), early))


def _binomial(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    mass, odds_against = read(Fraction(1)), 1 / decimal(horizon.parameter) - 1
    for t in range(n, 0, -1):
        yield mass
        mass = mass * (t * odds_against.numerator) / ((n - t + 1) * odds_against.denominator)


def _geometric(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    mass = read(Fraction(1))
    for _ in range(last):
        yield mass
        mass = mass * n / max(n - 1, 1)


def _power_hazard(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    tail, power = read(Fraction(1)), read(decimal(horizon.parameter))
    yield tail
    for left in range(2, n + 1):
        mass = tail / (read(Fraction(left)) ** power - 1)
        tail += mass
        yield mass


def _weights(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    masses: dict[int, Fraction] = defaultdict(Fraction)
    for length, weight in zip(horizon.lengths, horizon.weights, strict=True):
        masses[length] += decimal(weight)
    return (read(masses[t]) for t in range(n, 0, -1))


def _mix(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    masses = [read(Fraction(0))] * n
    for part in horizon.parts:
        own = list(masses_backward(part.horizon, part.n, part.n, read))
        share = read(decimal(part.weight)) / sum(own)
        for i, mass in enumerate(own, n - part.n):
            masses[i] += share * mass
    return iter(masses)


_OWN_WAYS = {
    "fixed": _fixed,
    "uniform": _uniform,
    "binomial": _binomial,
    "geometric": _geometric,
    "power_hazard": _power_hazard,
    "weights": _weights,
    "mix": _mix,
}

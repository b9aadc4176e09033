"""A horizon in long decimals or in fractions, from its last step backward, for the calls that doubles cannot make."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, TypeAlias

from stoptables.model.horizons import Horizon
from stoptables.model.notation import decimal
from stoptables.solver.anchored import ROUNDING

Number: TypeAlias = Any  # a Decimal or a Fraction
Reader: TypeAlias = Callable[[Fraction], Number]


def hazard_drift(horizon: Horizon) -> float:
    """Bounds the relative error that the odds in `Hazards` gather for each step that is still to come.

    A product of rounded ratios gathers some, and equal masses none.
    """
    return 0.0 if horizon.family == "uniform" else 2 * ROUNDING


def masses_backward(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    """Numbers in proportion to P(N = last), P(N = last − 1), …, P(N = 1)."""
    return _OWN_WAYS.get(horizon.family, _by_ratios)(horizon, n, last, read)


def _by_ratios(horizon: Horizon, n: int, last: int, read: Reader) -> Iterator[Number]:
    """For a family whose own `ratios` are plain arithmetic, and so take any numbers."""
    mass, parameter, size = read(Fraction(1)), read(decimal(horizon.parameter)), read(Fraction(n))
    for t in range(last - 1, 0, -1):
        yield mass
        mass /= horizon.record.ratios(parameter, size, t)  # type: ignore[arg-type]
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

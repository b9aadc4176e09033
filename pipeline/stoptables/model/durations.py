"""Lengths of time as users write them: a step such as `30min`, a rate such as `2/week`, a cycle such as `1d`."""

import re
from fractions import Fraction
from typing import NamedTuple

from stoptables.model.errors import InputError, quote
from stoptables.model.notation import decimal, is_column, parse_number, parse_numbers, parse_whole, spell_count

FIT = "fit"  # an option's value where it is to be fitted to data
DAY = "1d"
# By how each is stored: its name, its seconds and its other spellings.
_UNITS = {
    "w": ("week", 604_800, "wk"),
    "d": ("day", 86_400, "d"),
    "h": ("hour", 3600, "hr"),
    "min": ("minute", 60, "mins"),
    "s": ("second", 1, "sec"),
}
_SECONDS = {x: seconds for unit, (name, seconds, other) in _UNITS.items() for x in (unit, name, f"{name}s", other)}
_UNEVEN = {"month": 2_629_800, "months": 2_629_800, "year": 31_557_600, "years": 31_557_600}  # on average
_STEP_NAMES = {"30min": "half-hour"} | {f"1{unit}": each[0] for unit, each in _UNITS.items()}
_DURATION = re.compile(r"\s*(\d{1,9}(?:\.\d{1,9})?)?\s*([a-z]+)\s*", re.ASCII)


class Timing(NamedTuple):
    """What a problem needs to know of when its offers came."""

    step: str | None = None
    is_series: bool = False
    fits_rate: bool = False


def _read_seconds(given: object, units: dict[str, int] = _SECONDS) -> Fraction | None:
    found = _DURATION.fullmatch(given.lower()) if isinstance(given, str) else None
    return Fraction(found[1] or 1) * units[found[2]] if found and found[2] in units else None


def count_seconds(what: str, given: object) -> int:
    seconds = _read_seconds(given)
    if not seconds or seconds.denominator > 1 or seconds > 10**10:
        raise InputError(f"{what} must be a length of time such as 30min, 1h, 1d or 1w, not {quote(given)}")
    return int(seconds)


def parse_step(given: object) -> str:
    """As it is stored, in the largest unit that fits: `60min` is `1h`."""
    seconds = count_seconds("step", given)
    return next(f"{seconds // size}{unit}" for unit, (_, size, _) in _UNITS.items() if seconds % size == 0)


def name_step(step: str | None) -> str:
    """What one is called, such as "day"."""
    return _STEP_NAMES.get(step or "", "step")


def say_each(noun: str) -> str:
    return "an hour" if noun == "hour" else f"a {noun}"


def spell_steps(count: int, step: str | None) -> str:
    """How long so many steps last, in the step's unit or else in hours."""
    if step is None:
        return spell_count(count, "step")
    unit, seconds = step.lstrip("0123456789"), count * count_seconds("step", step)
    name, size, _ = _UNITS["h" if unit in ("s", "min") and seconds % 3600 == 0 else unit]
    return spell_count(seconds // size, name)


def spell_rate(rate: float, step: str | None) -> str:
    """For the shortest unit of time in which an offer is expected."""
    per = "step"
    for name, size, _ in reversed(_UNITS.values()) if step else ():
        if per == "step" or rate < 1:
            rate, per, step = rate * size / count_seconds("step", step), name, f"{size}s"
    shown = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
    return f"about {shown} offer{'' if shown == '1' else 's'} {say_each(per)}"


def is_fit(given: object) -> bool:
    return isinstance(given, str) and given.strip().lower() == FIT


def needs_step(rate: object) -> bool:
    """Whether a rate, as given, speaks of time."""
    entries = rate if isinstance(rate, list | tuple) else [rate]
    return any(is_fit(entry) or (isinstance(entry, str) and "/" in entry) for entry in entries)


def parse_rate(given: object, step: str | None) -> float | tuple[float, ...] | str:
    """The mean number of offers in a step, or in each step; or FIT."""
    if is_fit(given):
        return FIT
    if isinstance(given, str) and "/" in given and "," in given:
        given = given.split(",")
    if isinstance(given, list | tuple) and given:
        return tuple(_parse_one_rate(entry, step) for entry in given)
    if (isinstance(given, str) and "," in given) or (is_column(given) and getattr(given, "ndim", 1) != 0):
        return parse_numbers("rate", given)
    return _parse_one_rate(given, step)


def _parse_one_rate(given: object, step: str | None) -> float:
    count, per, unit = given.partition("/") if isinstance(given, str) else (given, "", "")
    seconds = _read_seconds(unit, _SECONDS | _UNEVEN)
    try:
        rate = parse_number("rate", count)
        if per and not seconds:
            raise InputError("no unit")
    except InputError:
        raise InputError(f"rate must be a number of offers such as 0.3 or 2/week, or fit, not {quote(given)}") from None
    return float(decimal(rate) * count_seconds("step", step or DAY) / seconds) if seconds else rate


def parse_cycle(given: object, step: str | None) -> float:
    """In steps."""
    if _read_seconds(given) is None:
        return float(parse_whole("cycle, unless it is a length of time such as 1d,", given))
    if step is None:
        raise InputError(f"a cycle of {quote(given)} needs a step, such as 1h. Or give the cycle as a number of steps")
    steps, rest = divmod(count_seconds("cycle", given), count_seconds("step", step))
    if rest:
        raise InputError(f"a cycle of {quote(given)} is not a whole number of steps of {step}")
    return float(steps)

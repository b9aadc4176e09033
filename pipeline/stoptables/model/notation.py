"""How names, numbers and calls such as `binomial(0.8)` are read from users and spelled for storage."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from numbers import Real
from typing import Any

from stoptables.model.errors import InputError, quote, unknown

# Squares and products of users' numbers must stay inside the range of a double.
LARGEST = 1e100
SMALLEST = 1e-100

_NAME = re.compile(r"[a-z][a-z0-9_]{0,62}")
_CALL = re.compile(r"\s*([a-z_]\w*)\s*(?:\((.*)\))?\s*", re.DOTALL | re.ASCII)
# Readers of Hive partitions would take these folder names for values that are not text.
_RESERVED = frozenset({"null", "none", "nan", "inf", "infinity", "true", "false"})


def check_name(name: str, built_in: Iterable[str]) -> str:
    """A name that a user gave to a problem or a horizon. It becomes a folder's name."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"the name {quote(name)} must be a lower-case identifier: a letter, "
            "then at most 62 letters, digits or underscores"
        )
    if name in _RESERVED or name in built_in:
        raise InputError(f"the name {name!r} is reserved; choose another")
    return name


def parse_number(what: str, value: object) -> float:
    """A finite number, given as a number or as text."""
    try:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise ValueError
        number = float(value)
    except ValueError:
        raise InputError(f"{what} must be a number, not {quote(value)}") from None
    except OverflowError:
        number = math.inf
    if number != 0 and not SMALLEST <= abs(number) <= LARGEST:
        raise InputError(f"{what} must be 0, or between {SMALLEST:g} and {LARGEST:g} in size, not {quote(value)}")
    return number + 0.0  # -0.0 and 0.0 are one number, with one spelling


def parse_numbers(what: str, values: object) -> tuple[float, ...]:
    """A list of at least one number, given as a sequence or as text such as `100,50,20`."""
    if isinstance(values, str):
        if re.search(r"\d,0\d\d(?!\d)", values):
            raise InputError(f"commas part the entries of {what}; write {quote(values)} with no thousands marks")
        values = values.strip().removeprefix("[").removesuffix("]").split(",")
    if hasattr(values, "columns"):  # iterating over a frame gives its labels
        raise InputError(f"{what} must be one column, not a whole frame")
    if not isinstance(values, Iterable) or isinstance(values, Mapping | bytes):
        raise InputError(f"{what} must be a list of numbers, not {quote(values)}")
    entry = f"each entry of {what}"
    numbers = tuple(parse_number(entry, value) for value in values)
    if not numbers:
        raise InputError(f"{what} is empty")
    return numbers


def parse_whole(what: str, value: object) -> int:
    """A whole number from 1 up. `1e6` and `1_000_000` are read too."""
    try:
        number = parse_number(what, value)
    except InputError:
        number = math.nan
    if not (number >= 1 and number.is_integer()):
        raise InputError(f"{what} must be a whole number from 1 up, not {quote(value)}")
    return int(number)


def decimal(number: float) -> Fraction:
    """The number as its user wrote it: 0.1 is one tenth, not the double nearest to that."""
    return Fraction(repr(float(number)))


def spell(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def spell_call(family: str, arguments: Sequence[float]) -> str:
    return f"{family}({','.join(map(spell, arguments))})" if arguments else family


def split_call(text: str) -> tuple[str, list[str]] | None:
    """`Binomial(p=0.80)` as `('binomial', ['p=0.80'])`; None for text of another shape."""
    match = _CALL.fullmatch(text.lower())
    if not match:
        return None
    return match[1], match[2].split(",") if match[2] and match[2].strip() else []


def bind(family: str, names: Sequence[str], arguments: Sequence[str]) -> tuple[float, ...]:
    """The arguments of a call, given by position or by name, in the order of `names`."""
    usage = InputError(f"{family} is written {family}({','.join(names)})".replace("()", ", with no arguments"))
    if len(arguments) != len(names):
        raise usage
    given: dict[str, float] = {}
    for default, argument in zip(names, arguments, strict=True):
        name, _, value = argument.rpartition("=")
        name = name.strip() or default
        if name not in names or name in given:
            raise usage
        given[name] = parse_number(f"{name} in {family}", value)
    return tuple(given[name] for name in names)


def check_table(what: str, value: object, keys: Sequence[str]) -> Mapping[str, Any]:
    """A table of settings, with no key but those known."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table with the keys {', '.join(keys)}, not {quote(value)}")
    for key in value:
        if key not in keys:
            raise unknown("key", key, keys)
    return value


def parse_flag(what: str, value: object) -> bool:
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise InputError(f"{what} must be true or false, not {quote(value)}")
    return bool(value)


def dump_definition(thing: object) -> str:
    """A problem or a horizon in full, as the JSON that a dataset stores."""
    return json.dumps(thing, default=_stored_fields)


def _stored_fields(record: Any) -> dict[str, Any]:
    if hasattr(record, "stored_fields"):
        return dict(record.stored_fields())
    return {field.name: getattr(record, field.name) for field in fields(record)}

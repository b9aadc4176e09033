"""How names, numbers and calls such as `binomial(0.8)` are read from users and spelled for storage."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

from stoptables.model.errors import InputError, quote, unknown

# Squares and products of users' numbers must stay inside the range of a double.
LARGEST = 1e100
SMALLEST = 1e-100

_NAME = re.compile(r"[a-z][a-z0-9_]{0,62}")
_CALL = re.compile(r"\s*([a-z_]\w*(?:[ -][a-z]\w*)*)\s*(?:\((.*)\))?\s*", re.DOTALL | re.ASCII)
_CURRENCIES = "$£€¥₹"
_MULTIPLIERS = {"": 0, "k": 3, "K": 3, "M": 6}
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?)[{_CURRENCIES}]?(?P<digits>(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d+)?)(?P<multiplier>[kKM]?)",
    re.ASCII,
)
_GROUP = re.compile(r"(?<=\d)(?<!\d{4}),(?=\d{3}(?!\d))")  # a comma that could be a thousands mark
_POINT_GROUPS = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+")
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


def fold_name(name: object) -> object:
    """A name as it is stored: `Top-K` is `top_k`. What is not text is left for the caller to refuse."""
    return re.sub(r"[\s-]+", "_", name.strip().lower()) if isinstance(name, str) else name


def parse_number(what: str, value: object) -> float:
    """A finite number, given as a number or as text. Text may be written as `$2,000` or `10k`."""
    try:
        if isinstance(value, bool) or not isinstance(value, Real | Decimal | str):
            raise ValueError
        number = float(_undress(value) if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{what} must be a number, not {quote(value)}") from None
    except OverflowError:
        number = math.inf
    if math.isnan(number):
        raise InputError(f"{what} must be a number, not {quote(value)}: leave out missing values")
    if number != 0 and not SMALLEST <= abs(number) <= LARGEST:
        raise InputError(f"{what} must be 0, or between {SMALLEST:g} and {LARGEST:g} in size, not {quote(value)}")
    return number + 0.0  # -0.0 and 0.0 are one number, with one spelling


def _undress(text: str) -> str:
    """The number without its currency sign, thousands marks and multiplier. Other text is left as it is."""
    if found := _DRESSED.fullmatch(text.strip(" ")):
        return f"{found['sign']}{found['digits'].replace(',', '')}e{_MULTIPLIERS[found['multiplier']]}"
    return text


def parse_chance(what: str, value: object) -> float:
    """A number that may be written as a percentage."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return parse_number(what, decimal(parse_number(what, value.strip()[:-1])) / 100)
    return parse_number(what, value)


def split_list(what: str, text: str) -> list[str]:
    """The entries of text such as `100,50,20`. Commas that could be thousands marks are refused."""
    text = text.strip().removeprefix("[").removesuffix("]")
    if re.search(r"\d,0\d\d(?!\d)", text) or (_GROUP.search(text) and re.search(f",\\s|[{_CURRENCIES}]", text)):
        plain = re.sub(r",\s+", ",", _GROUP.sub("", text))
        hint = f"write {quote(plain)}" if re.search(f",\\s|[{_CURRENCIES}]", text) else "write each one in plain digits"
        raise InputError(
            f"commas part the entries of {what}, so they cannot be thousands marks in {quote(text)}: {hint}"
        )
    return text.split(",")


def is_frame(given: object) -> bool:
    """Whether it is a table of polars, pandas or Arrow. The class is asked, as a lazy frame would work its own out."""
    return hasattr(type(given), "columns")


def is_column(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) and not is_frame(given)


def to_list(given: Any) -> list[Any]:
    """The entries of a list, an array or a column. Anything else, such as text, a dict or a frame, is one entry."""
    return list(given) if is_column(given) and getattr(given, "ndim", 1) != 0 else [given]


def parse_list(what: str, given: object) -> list[Any]:
    """One entry or several. An empty list is most likely a filter that found nothing, so it is refused."""
    if not (entries := to_list(given)):
        raise InputError(f"{what} is an empty list")
    return entries


def parse_numbers(what: str, values: object) -> tuple[float, ...]:
    """A list of at least one number, given as a sequence or as text such as `100,50,20`."""
    if isinstance(values, str):
        values = split_list(what, values)
    if is_frame(values):  # iterating over a frame gives its labels
        raise InputError(f"{what} must be one column, not a whole frame")
    if not isinstance(values, Iterable) or isinstance(values, Mapping | bytes):
        raise InputError(f"{what} must be a list of numbers, not {quote(values)}")
    entry = f"each entry of {what}"
    numbers = tuple(parse_number(entry, value) for value in values)
    if not numbers:
        raise InputError(f"{what} is empty")
    return numbers


def parse_whole(what: str, value: object) -> int:
    """A whole number from 1 up. `1e6`, `1,000,000` and `1M` are read too."""
    if type(value) is int and 1 <= value <= 2**53:
        return value
    if isinstance(value, str) and _POINT_GROUPS.fullmatch(value.strip()):
        raise InputError(
            f"the point in {what} = {quote(value)} could be a thousands mark. "
            f"Write a whole number without it, such as {value.strip().replace('.', '')}"
        )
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


def spell_count(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def spell_call(family: str, arguments: Sequence[float]) -> str:
    return f"{family}({','.join(map(spell, arguments))})" if arguments else family


def split_call(text: str) -> tuple[str, list[str]] | None:
    """`Binomial(p=0.80)` as `('binomial', ['p=0.80'])`; None for text of another shape."""
    match = _CALL.fullmatch(text.lower())
    if not match:
        return None
    return str(fold_name(match[1])), match[2].split(",") if match[2] and match[2].strip() else []


def bind(
    family: str, names: Sequence[str], arguments: Sequence[str], parse: Callable[[str, object], float] = parse_number
) -> tuple[float, ...]:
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
        given[name] = parse(f"{name} in {family}", value)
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


def parse_seconds(what: str, value: Any) -> float:
    """A time to wait. True stands for as long as it takes."""
    if value is True:
        return math.inf
    if not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{what} must be 0 or more seconds, not {quote(value)}")
    return float(value)


def dump_definition(thing: object) -> str:
    """A problem or a horizon in full, as the JSON that a dataset stores."""
    return json.dumps(thing, default=_stored_fields)


def _stored_fields(record: Any) -> dict[str, Any]:
    if hasattr(record, "stored_fields"):
        return dict(record.stored_fields())
    return {field.name: getattr(record, field.name) for field in fields(record)}

"""Finding the calls of table macros in a query whose arguments are all constants."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from stoptables.serve.tokens import Token

_QUERY_STARTS = ("select", "from", "with", "(")
_BEFORE_A_TABLE = ("from", "join", ",")
_BEFORE_A_NAMED_QUERY = ("from", "join", "as", "materialized")
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_PARAMETER = re.compile(r"[$?](\w*)", re.ASCII)


class _NotConstantError(Exception):
    """An argument is more than a plain number, text, NULL or parameter."""


@dataclass(frozen=True)
class Call:
    name: str
    start: int  # in the query's UTF-8
    end: int
    positional: tuple[object, ...]
    named: Mapping[str, object]
    parameters: tuple[str, ...]  # the arguments that are parameters, as they are written


def find_calls(tokens: Sequence[Token], values: object, names: Collection[str]) -> Iterator[Call]:
    """The calls that can be replaced by others with the same rows, and change nothing else about the query.

    There are none in any other kind of statement, as it might keep its text, as CREATE VIEW does.
    """
    words = [token.word for token in tokens]
    if not words or words[0] not in _QUERY_STARTS or ";" in words[:-1]:
        return
    # A subquery among the columns gives its own text as the column's name, so calls inside it stay.
    replaceable = [True]
    for place, (before, word) in enumerate(pairwise(["from", *words])):
        if word == "(":
            replaceable.append(replaceable[-1] and before in _BEFORE_A_NAMED_QUERY)
        elif word == ")" and len(replaceable) > 1:
            replaceable.pop()
        elif (
            word in names and before in _BEFORE_A_TABLE and replaceable[-1] and words.count(word) == _calls(words, word)
        ):
            try:
                yield _read_call(tokens, place, values)
            except _NotConstantError:
                continue


def _calls(words: Sequence[str], name: str) -> int:
    """Any other use of the name could be a reference to the call's rows, as in `decide.accept`."""
    return sum(pair == (name, "(") for pair in pairwise(words))


def _read_call(tokens: Sequence[Token], place: int, values: object) -> Call:
    named: dict[str, object] = {}
    positional, parameters, first = [], [], place + 2
    for last in range(first, len(tokens)):
        if tokens[last].text not in (",", ")"):
            continue
        name = tokens[first].word if last - first > 2 and tokens[first + 1].text in (":=", "=>") else None
        start = first if name is None else first + 2
        value = _read_constant(tokens, start, last, values)
        if name is None and not named:
            positional.append(value)
        elif name is not None and name not in named:
            named[name] = value
        else:
            break
        if tokens[start].text in ("$", "?"):
            parameters.append("".join(token.text for token in tokens[start:last]))
        if tokens[last].text == ")":
            span = tokens[place].start, tokens[last].start + 1
            return Call(tokens[place].word, *span, tuple(positional), named, tuple(parameters))
        first = last + 1
    raise _NotConstantError


def _read_constant(tokens: Sequence[Token], start: int, end: int, values: object) -> object:
    signed = tokens[start].text in ("-", "$", "?")
    text = "".join(token.text for token in tokens[start:end])
    if end - start > (2 if signed else 1):
        raise _NotConstantError
    if text.lower() == "null":
        return None
    if re.fullmatch(r"'[^']*'", text):
        return text[1:-1]
    if _NUMBER.fullmatch(text):
        return float(text)
    if parameter := _PARAMETER.fullmatch(text):
        return _read_parameter(parameter[1] or _count_marks(tokens, start), values)
    raise _NotConstantError


def _count_marks(tokens: Sequence[Token], place: int) -> str:
    """The number of a bare `?`. It is not worked out among numbered parameters."""
    marks = [(mark.text, after.text) for mark, after in pairwise(tokens[: place + 2]) if mark.text in ("$", "?")]
    if any(mark == "$" or after.isdigit() for mark, after in marks):
        raise _NotConstantError
    return str(len(marks))


def _read_parameter(name: str, values: object) -> object:
    numbered = {str(number): x for number, x in enumerate(values, 1)} if isinstance(values, list) else values
    if not isinstance(numbered, Mapping) or name not in numbered:
        raise _NotConstantError
    return numbered[name]
